"""The arrow notation for transitions: `a -> b`, `a, b -> c` and `any -> c`.

A state whose name holds a comma or an arrow, or is the word `any`, goes in double quotes.
"""

from __future__ import annotations

import json
import re
from functools import lru_cache

from msm.errors import ModelError

Edge = tuple[str, str]
Side = tuple[str, ...] | None  # None is `any`

_PIECE = re.compile(r'\s*(?:("(?:[^"\\]|\\.)*")\s*|((?:(?!->|→)[^,])*))(,|->|→|\Z)', re.DOTALL)


@lru_cache(maxsize=4096)
def parse_arrow(text: str) -> tuple[Side, Side]:
    """The sources and the targets.

    >>> parse_arrow("healthy, sick -> dead")
    (('healthy', 'sick'), ('dead',))
    """
    malformed = ModelError(
        f"cannot read {text[:80]!r} as a transition",
        fix="Write it as `source -> target`. Inside brackets or braces, quote one with a comma.",
    )
    sides: list[list[str | None]] = [[]]
    for piece in _PIECE.finditer(text):
        quoted, bare, separator = piece.groups()
        try:
            name = json.loads(quoted) if quoted else bare.strip()
        except ValueError:
            raise malformed from None
        sides[-1].append(None if name == "any" and not quoted else name)
        if not separator:
            break
        if separator != ",":
            sides.append([])
    if len(sides) != 2 or any("" in side or (None in side and len(side) > 1) for side in sides):
        raise malformed
    sources, targets = (tuple(name for name in side if name) or None for side in sides)
    return sources, targets


def fits(edge: Edge, text: str) -> bool:
    """Whether an edge is one of those that an arrow names."""
    sides = zip(parse_arrow(text), edge, strict=True)
    return all(side is None or end in side for side, end in sides)


def arrow(source: str, target: str) -> str:
    """The text that `parse_arrow` reads back as this one edge."""
    return f"{_quoted(source)} -> {_quoted(target)}"


def _quoted(name: str) -> str:
    plain = name != "any" and name == name.strip() and not re.search(r'^"|,|->|→', name)
    return name if plain else json.dumps(name, ensure_ascii=False)
