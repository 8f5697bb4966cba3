"""A mapping by name, for the figures and tables of results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TypeVar

from msm.errors import ModelError, suggest

T = TypeVar("T")


class ByName(Mapping[str, T]):
    """A read-only mapping whose KeyError suggests the nearest name."""

    def __init__(self, kind: str, items: Mapping[str, T]) -> None:
        self._kind, self._items = kind, dict(items)

    def __getitem__(self, name: str) -> T:
        if name not in self._items:
            fix = suggest(str(name), self._items)
            raise _UnknownName(f"there is no {self._kind} '{name}'", fix=fix)
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


class _UnknownName(ModelError, KeyError):
    """A missing key, which can be caught as either kind of error."""
