"""The dict that holds one section of a model, and has each change to it checked."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar

from msm.errors import ModelError, MsmError, suggest
from msm.schema.arrows import arrow, parse_arrow

K = TypeVar("K")
V = TypeVar("V")


class MissingEntry(ModelError, KeyError):
    """A section has no entry of that name. It is a KeyError too, as for any dict."""


class Section(dict[K, V]):
    """A model's entries by name. A transition's name is its edge, or its arrow.

    `edit(section, changes)` checks and applies the changes, in which None removes an entry.
    Code that already holds valid entries stores them with `store`, which checks nothing.
    """

    def __init__(
        self, name: str, edit: Callable[[str, Mapping[Any, Any]], None], entries: Any = ()
    ) -> None:
        super().__init__(entries)
        self._name, self._edit = name, edit

    def store(self, entries: Mapping[K, V]) -> None:
        """Set entries that are known to be valid."""
        super().update(entries)

    def discard(self, key: K) -> V | None:
        """Remove and return an entry, or None, whatever depends on it."""
        return super().pop(key, None)

    def _key(self, key: Any) -> Any:
        """Return the edge for the arrow of one transition, and any other key unchanged."""
        if isinstance(key, str) and self._name == "transitions":
            try:
                sources, targets = parse_arrow(key)
            except MsmError:
                return key
            if sources and targets and len(sources) == len(targets) == 1:
                return sources[0], targets[0]
        return key

    if TYPE_CHECKING:  # at run time, dict's own method is quicker

        def __getitem__(self, key: K | str) -> V: ...

    def __missing__(self, key: Any) -> V:
        if key in self:
            return self[self._key(key)]
        names = [arrow(*each) if isinstance(each, tuple) else str(each) for each in self]
        raise MissingEntry(f"{self._name}: there is no {key!r:.80}", fix=suggest(str(key), names))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(self._key(key))

    def get(self, key: Any, default: Any = None, /) -> Any:
        """Return an entry, or else `default`."""
        return super().get(self._key(key), default)

    def __setitem__(self, key: K | str, value: Any) -> None:
        self.update({key: value})

    def __delitem__(self, key: K | str) -> None:
        self.pop(key)

    def update(self, entries: Any = (), /, **more: Any) -> None:
        """Check several entries, and set all or none of them."""
        changes = dict(entries, **more)
        for key in (key for key, value in changes.items() if value is None):
            raise ModelError(f"{self._name}: {key!r:.80} has no value", fix="Remove it with `del`.")
        self._edit(self._name, changes)

    def __ior__(self, entries: Any) -> Self:  # type: ignore[override, misc]
        self.update(entries)
        return self

    def setdefault(self, key: Any, default: Any = None, /) -> Any:
        """Return an entry, first setting it to `default` if it is missing."""
        if key not in self:
            self[key] = default
        return self[key]

    def pop(self, key: Any, /, *default: Any) -> Any:
        """Remove and return an entry, with a warning if the rest of the graph names it."""
        if default and key not in self:
            return default[0]
        value = self[key]
        self._edit(self._name, {self._key(key): None})
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # apart from its model, a section is only a dict
