"""Read and write the arrow notation for transitions: `a -> b`, `a, b -> c` and `any -> c`.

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
    """Return an arrow's source states and target states. A side that is `any` is None.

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


def matches_arrow(edge: Edge, text: str) -> bool:
    """Return whether `edge` is one of the transitions that the arrow `text` names."""
    sides = zip(parse_arrow(text), edge, strict=True)
    return all(side is None or end in side for side, end in sides)


def arrow(source: str, target: str) -> str:
    """Return the arrow for one transition, quoted so that `parse_arrow` reads it back."""
    return f"{_quoted(source)} -> {_quoted(target)}"


def _quoted(name: str) -> str:
    plain = name != "any" and name == name.strip() and not re.search(r'^"|,|->|→', name)
    return name if plain else json.dumps(name, ensure_ascii=False)
