"""Break a printed formula into lines, in any notation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

NEVER = 1_000_000


@dataclass(frozen=True)
class Piece:
    """Output that is never split. `cost` is the penalty for a line break just before it."""

    source: str
    width: float
    cost: int = NEVER


def joined(pieces: Sequence[Piece]) -> str:
    """Return the pieces as one string."""
    return "".join(piece.source for piece in pieces)


def width_of(pieces: Sequence[Piece]) -> float:
    """Return the total width of the pieces."""
    return sum(piece.width for piece in pieces)


def with_break_before(pieces: Sequence[Piece], cost: int) -> list[Piece]:
    """Return the pieces with a line break allowed, at `cost`, before the first."""
    return [Piece(first.source, first.width, cost) for first in pieces[:1]] + list(pieces[1:])


def nested(pieces: Sequence[Piece]) -> list[Piece]:
    """Return the pieces with their breaks made costlier, for use inside brackets."""
    return [p if p.cost == NEVER else Piece(p.source, p.width, p.cost + 10) for p in pieces]


def break_lines(pieces: Sequence[Piece], width: float, indent: float = 0) -> list[str]:
    """Return lines that fit `width`, less `indent` after the first, each cut at its least cost."""
    lines: list[str] = []
    start = 0
    while start < len(pieces):
        room = width - indent * bool(lines)
        end, used = start + 1, pieces[start].width
        breaks = []
        while end < len(pieces):
            too_short = used < room / 6
            breaks.append((pieces[end].cost + 25 * too_short, -end))
            used += pieces[end].width
            if used > room:
                end = -min(breaks)[1]
                break
            end += 1
        lines.append(joined(pieces[start:end]).strip())
        start = end
    return lines
