"""Printed matter as pieces that can be broken over lines, whatever the notation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

NEVER = 1_000_000


@dataclass(frozen=True)
class Piece:
    """A run that is never split. `cost` is how bad a line break ahead of it would be."""

    source: str
    width: float
    cost: int = NEVER


def joined(pieces: Sequence[Piece]) -> str:
    return "".join(piece.source for piece in pieces)


def width_of(pieces: Sequence[Piece]) -> float:
    return sum(piece.width for piece in pieces)


def opening(pieces: Sequence[Piece], cost: int) -> list[Piece]:
    """The same pieces, with a break allowed ahead of the first."""
    return [Piece(first.source, first.width, cost) for first in pieces[:1]] + list(pieces[1:])


def nested(pieces: Sequence[Piece]) -> list[Piece]:
    """The same pieces inside brackets, where any break is worse than one outside."""
    return [p if p.cost == NEVER else Piece(p.source, p.width, p.cost + 10) for p in pieces]


def break_lines(pieces: Sequence[Piece], width: float, indent: float = 0) -> list[str]:
    """Lines that fit `width`, less `indent` after the first, each ended at its cheapest break."""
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
