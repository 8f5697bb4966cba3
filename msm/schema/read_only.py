"""Refuse a change inside an entry, which a model's copies share and no check would see."""

from __future__ import annotations

from typing import Any, NoReturn

from msm.errors import ModelError


class MissingEntry(ModelError, KeyError):
    """A section, or an entry, has nothing of that name. It is a KeyError too, as for any dict."""


class MissingAttribute(ModelError, AttributeError):
    """A section has no method or entry of that name. It is an AttributeError too, for `hasattr`."""


def refuse_change(key: Any, example: str) -> NoReturn:
    """Raise for a change to one `key` of an entry. `example` shows a statement that works."""
    cause = f"`{key!s:.60}` cannot be changed in place, inside its entry"
    raise ModelError(cause, fix=f"Assign the whole entry, or change some keys as in `{example}`.")


class ReadOnlyDict(dict[Any, Any]):
    """A mapping inside an entry, such as a yield curve's rates. `|` gives a changed copy."""

    def __init__(self, key: str, items: Any) -> None:
        super().__init__(items)
        self._key = key

    def _refuse(self, *args: Any, **named: Any) -> NoReturn:
        key = self._key
        refuse_change(key, f'entry |= {{"{key}": entry.{key} | {{...}}}}')

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __missing__(self, key: Any) -> Any:
        if str(key) in self:  # a term or an age is stored as text
            return self[str(key)]
        raise MissingEntry(f"{self._key}: there is no {key!r:.80}")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._key, dict(self))
