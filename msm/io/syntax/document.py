"""Build plain data, with the place of each value, from what the YAML and JSON readers parse."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from msm.errors import FileError, Place

MAX_NESTING = 32

KeyPath = tuple[str | int, ...]  # the keys and positions that lead to a value

_WORDS = {
    spelling: value
    for word, value in {"": None, "~": None, "null": None, "true": True, "false": False}.items()
    for spelling in (word, word.title(), word.upper())
}
_NOT_FINITE = {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}
_INTEGER = re.compile(r"[-+]?[0-9]+")
_FLOAT = re.compile(r"[-+]?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Node:
    """A value with its place. `size` counts its values and `height` its depth, aliases expanded."""

    value: Any
    place: Place
    size: int = 1
    height: int = 0


def check_nesting(depth: int, place: Place) -> None:
    """Raise FileError if `depth` exceeds MAX_NESTING."""
    if depth > MAX_NESTING:
        raise FileError(f"the file is nested deeper than the limit of {MAX_NESTING}", place)


def parse_integer(text: str) -> int | float:
    """Parse a decimal integer. One too long for any use becomes a float, perhaps infinite."""
    return int(text) if len(text) < 300 else float(text)


def sequence(items: list[Node], place: Place) -> Node:
    """Return the node for a list of items."""
    inner: dict[Hashable, Place] = {k: item.place for k, item in enumerate(items)}
    return _container(items, [item.value for item in items], Place(place.file, place.line, inner))


def mapping(
    pairs: list[tuple[Node, Node]], place: Place, key_path: KeyPath, merged: Iterable[Node] = ()
) -> Node:
    """Return a mapping node, with entries placed at their keys. `pairs` override `merged`."""
    values: dict[str, Any] = {}
    inner: dict[Hashable, Place] = {}
    parts = [*merged]
    for part in parts:
        for name in part.value:
            values.setdefault(name, part.value[name])
            inner.setdefault(name, part.place.at(name))
    key_places: dict[str, Place] = {}
    for key, item in pairs:
        if key.value in key_places:
            raise _given_twice(key, key_places[key.value], key_path)
        key_places[key.value] = key.place
        values[key.value] = item.value
        inner[key.value] = Place(key.place.file, key.place.line, item.place.inner)
        parts += [key, item]
    return _container(parts, values, Place(place.file, place.line, inner))


def _container(parts: list[Node], value: Any, place: Place) -> Node:
    """Return the node for a list or a mapping, with its size and height taken from `parts`."""
    height = 1 + max((part.height for part in parts), default=0)
    check_nesting(height, place)
    return Node(value, place, 1 + sum(part.size for part in parts), height)


def _given_twice(key: Node, first: Place, key_path: KeyPath) -> FileError:
    subject, fix = f"the key '{key.value:.80}'", "Keep one, or join the two."
    if key_path[-1:] == ("transitions",):
        subject = f"the transition {key.value:.80}"
        fix = "Keep one, or add the two intensities in one formula."
    elif key_path[-1:] == ("cashflows",):
        subject, fix = f"the cash flow '{key.value:.80}'", "Rename one."
    return FileError(f"{subject} is given twice, first on line {first.line}", key.place, fix)


def resolve_scalar(word: str) -> Any:
    """Return an unquoted YAML 1.2 word's value. Numbers are decimal only; the rest is text.

    >>> [resolve_scalar(word) for word in ("4e-4", "010", "no", "true", "2024-01-31")]
    [0.0004, 10, 'no', True, '2024-01-31']
    """
    if word in _WORDS:
        return _WORDS[word]
    if _INTEGER.fullmatch(word):
        return parse_integer(word)
    if _FLOAT.fullmatch(word):
        return float(word)
    return _NOT_FINITE.get(word.lower(), word)
