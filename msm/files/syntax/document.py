"""Builds plain data, and the places where it was written, from what a reader finds."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from msm.errors import FileError, Place

MAX_NESTING = 32

Trail = tuple[str | int, ...]  # the keys and positions that lead to a value


@dataclass(frozen=True)
class Node:
    """A value with its place. `size` and `height` measure it with its aliases written out."""

    value: Any
    place: Place
    size: int = 1
    height: int = 0


def check_nesting(depth: int, place: Place) -> None:
    if depth > MAX_NESTING:
        raise FileError(f"the file is nested deeper than the limit of {MAX_NESTING}", place)


def integer(text: str) -> int | float:
    """A whole number in decimal. One too long for any use is a float, which may be infinite."""
    return int(text) if len(text) < 300 else float(text)


def sequence(items: list[Node], place: Place) -> Node:
    inner: dict[Hashable, Place] = {k: item.place for k, item in enumerate(items)}
    return _holding(items, [item.value for item in items], Place(place.file, place.line, inner))


def mapping(
    pairs: list[tuple[Node, Node]], place: Place, trail: Trail, merged: Iterable[Node] = ()
) -> Node:
    """A mapping whose entries are placed at their keys. Its own keys override those `merged`."""
    values: dict[str, Any] = {}
    inner: dict[Hashable, Place] = {}
    parts = [*merged]
    for part in parts:
        for name in part.value:
            values.setdefault(name, part.value[name])
            inner.setdefault(name, part.place.at(name))
    own: dict[str, Place] = {}
    for key, item in pairs:
        if key.value in own:
            raise _given_twice(key, own[key.value], trail)
        own[key.value] = key.place
        values[key.value] = item.value
        inner[key.value] = Place(key.place.file, key.place.line, item.place.inner)
        parts += [key, item]
    return _holding(parts, values, Place(place.file, place.line, inner))


def _holding(parts: list[Node], value: Any, place: Place) -> Node:
    height = 1 + max((part.height for part in parts), default=0)
    check_nesting(height, place)
    return Node(value, place, 1 + sum(part.size for part in parts), height)


def _given_twice(key: Node, first: Place, trail: Trail) -> FileError:
    subject, fix = f"the key '{key.value:.80}'", "Keep one, or join the two."
    if trail[-1:] == ("transitions",):
        subject = f"the transition {key.value:.80}"
        fix = "Keep one, or add the two intensities in one formula."
    elif trail[-1:] == ("cashflows",):
        subject, fix = f"the cash flow '{key.value:.80}'", "Rename one."
    return FileError(f"{subject} is given twice, first on line {first.line}", key.place, fix)
