"""The dict that holds one section of a model, and has each change to it checked."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from msm.errors import ModelError, MsmError, suggest
from msm.formula.callables import unwrapped
from msm.model.layer import make_layer
from msm.schema.arithmetic import Arithmetic, CallableEntry
from msm.schema.arrows import arrow, parse_arrow
from msm.schema.read_only import MissingAttribute, MissingEntry

K = TypeVar("K")
V = TypeVar("V")


def as_entries(section: str, entries: Any) -> dict[Any, Any]:
    """Return what is given for a whole section as a dict. States may be a list of names."""
    if section == "states" and not isinstance(entries, Mapping | None):
        if np.iterable(entries) and not isinstance(entries, str):
            entries = list(entries)
        if not isinstance(entries, list) or not all(isinstance(x, tuple) for x in entries):
            return {entry.key: entry.key for entry in make_layer({"states": entries})}
    try:
        return {} if entries is None else dict(entries)
    except (TypeError, ValueError):
        cause = f"{section}: expected a mapping of `key: value`, but found {entries!r:.60}"
        raise ModelError(cause) from None


class Section(Arithmetic, dict[K, V]):
    """A model's entries by name. A transition's name is its edge, or its arrow.

    `edit(section, changes)` checks and applies the changes, in which None removes an entry.
    Code that already holds valid entries stores them with `store`, which checks nothing.
    """

    _name: str
    _edit: Callable[[str, Mapping[Any, Any]], None]

    def __init__(
        self, name: str, edit: Callable[[str, Mapping[Any, Any]], None], entries: Any = ()
    ) -> None:
        super().__init__(entries)
        vars(self).update(_name=name, _edit=edit)

    def store(self, entries: Mapping[K, V]) -> None:
        """Set entries that are known to be valid."""
        super().update(entries)

    def discard(self, key: K) -> V | None:
        """Remove and return an entry, or None, whatever depends on it."""
        return super().pop(key, None)

    def _key(self, key: Any) -> Any:
        """Return the edge for the arrow of one transition, and any other key unchanged."""
        if not isinstance(key, Hashable):
            raise ModelError(f"{self._name}: expected a name, but found {key!r:.60}")
        if isinstance(key, str) and self._name == "transitions":
            try:
                sources, targets = parse_arrow(key)
            except MsmError:
                return key
            if sources and targets and len(sources) == len(targets) == 1:
                return sources[0], targets[0]
        return key

    def __getitem__(self, key: K | str) -> V:
        value: Any = dict.__getitem__(self, key)  # type: ignore[misc]
        return CallableEntry(unwrapped(value)) if callable(value) else value  # type: ignore[return-value]

    if not TYPE_CHECKING:  # `model.policy.entry_age = 50` sets that entry, not an unread attribute

        def __setattr__(self, name, value):
            self[name] = value

        def __delattr__(self, name):
            del self[name]

        def __getattr__(self, name):
            if not name.startswith("_") and name in self:
                return self[name]
            section = vars(self).get("_name", "section")
            add = "add_state(name)" if section == "states" else f"{section}[name] = value"
            fix = f"It is a dict. Add with `model.{add}`, and remove with `del`."
            if not (hasattr(list, name) or hasattr(set, name)):
                fix = "" if name.startswith("_") else suggest(name, list(map(str, self)))
            raise MissingAttribute(f"{section}: there is no method or entry '{name}'", fix=fix)

    def _calculate(self, operation: Callable[[Any], Any]) -> Any:
        fix = f"Change one entry, as in `model.{self._name}[name] *= 2`, or add some with `|=`."
        raise ModelError(f"arithmetic does not apply to the whole of `{self._name}`", fix=fix)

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
        self.update({self._key(key): value})

    def __delitem__(self, key: K | str) -> None:
        self.pop(key)

    def update(self, entries: Any = (), /, **more: Any) -> None:
        """Check several entries, and set all or none of them."""
        changes = as_entries(self._name, entries) | more
        for key in (key for key, value in changes.items() if value is None):
            if self._name != "states":
                cause = f"{self._name}: {key!r:.80} has no value"
                raise ModelError(cause, fix="Remove it with `del`.")
            changes[key] = key  # a state needs no label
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
        value = self[self._key(key)]
        self._edit(self._name, {self._key(key): None})
        return value

    def popitem(self) -> tuple[K, V]:
        """Remove the last entry, and return its name and value."""
        if not self:
            raise MissingEntry(f"{self._name}: there are no entries")
        key = next(reversed(self))
        return key, self.pop(key)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # apart from its model, a section is only a dict
