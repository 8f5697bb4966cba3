"""Gathers the warnings of a whole book, so that each is given once, with its count of rows."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msm._typing import Array
from msm.errors import MsmWarning, Place, warn

ROWS_SHOWN = 3
_FIGURE = re.compile(r"(?<=is )\d[\d.e+-]*")  # the value that a message quotes for one policy


@dataclass
class _Tally:
    warning: MsmWarning
    count: int = 0
    first: list[tuple[int, Any]] = field(default_factory=list)  # (position in the book, line)


class RowWarnings:
    """The warnings of one pass over the book at `place`.

    One that names no rows is issued when it is first met, and the others by `finish`.
    """

    def __init__(self, place: Place) -> None:
        self._place, self._offset = place, 0
        self._tallies: dict[tuple[str, Place, str], _Tally] = {}

    def add(self, warnings: Iterable[MsmWarning], lines: Array, bad: Iterable[int]) -> None:
        """Count the warnings of the next block, whose rows stand at `lines`, but not `bad` rows."""
        masks: dict[tuple[str, Place, str], Array] = {}
        for warning in warnings:
            cause, place, fix = warning.parts
            key = _FIGURE.sub("", cause), place, fix
            if key not in self._tallies:
                self._tallies[key] = _Tally(warning)
                if warning.where is None:
                    warn(cause, place, fix, type(warning))
            if warning.where is not None:
                masks[key] = masks.get(key, False) | warning.where
        left_out = list(bad)
        for key, mask in masks.items():
            mask[left_out] = False
            tally, rows = self._tallies[key], np.flatnonzero(mask)
            tally.count += len(rows)
            shown = rows[: ROWS_SHOWN - len(tally.first)]
            tally.first += [(self._offset + row, lines[row]) for row in shown]
        self._offset += len(lines)

    def finish(self) -> None:
        """Issue the warnings that name rows, in the order of their first rows."""
        counted = [tally for tally in self._tallies.values() if tally.count]
        for tally in sorted(counted, key=lambda each: each.first[0][0]):
            cause, place, fix = tally.warning.parts
            rows = describe_rows(tally.count, [line for _, line in tally.first], self._place)
            if self._place and place and place != self._place:
                rows += f" of {self._place}"
            warn(f"{cause} ({rows})", place or self._place, fix, type(tally.warning))


def describe_rows(count: int, first: list[Any], place: Place) -> str:
    """Say how many rows there are, and where the first stand in a file or a frame.

    >>> describe_rows(40, [2, 5, 9], Place("book.csv"))
    '40 policies: lines 2, 5, 9, ...'
    """
    noun = ("line" if place else "row") + "s" * (count > 1)
    listed = ("; " if any("," in str(x) for x in first) else ", ").join(
        [*map(str, first), *["..."] * (count > len(first))]
    )
    return f"{count:,} {'policy' if count == 1 else 'policies'}: {noun} {listed}"


def in_block(warning: MsmWarning, indices: Array, size: int) -> MsmWarning:
    """Turn a warning's mask of a batch, whose rows are at `indices`, into one of the block."""
    in_batch, warning.where = warning.where, None
    if np.shape(in_batch) == indices.shape:
        warning.where = np.zeros(size, dtype=bool)
        warning.where[indices] = in_batch
    return warning
