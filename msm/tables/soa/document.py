"""Hold an SOA table as it is written, whether in XTbML or in the site's CSV export."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from msm._typing import Array
from msm.errors import FileError

MAX_CELLS = 2_000_000
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")


@dataclass(frozen=True)
class AxisDeclaration:
    """An axis as the metadata declares it. A bound that is not given is NaN."""

    names: str
    first: float
    last: float


@dataclass(frozen=True, eq=False)
class Part:
    """One table within an SOA file, as written.

    `values` has shape (rows, columns), or (rows, 1) if `columns` is None. A blank is NaN.
    """

    description: str
    scaling: float
    axes: tuple[AxisDeclaration, ...]
    rows: Array
    columns: Array | None
    values: Array


@dataclass(frozen=True, eq=False)
class Document:
    """The name, content type and parts of an SOA file."""

    name: str
    content: str
    parts: tuple[Part, ...]


def parse_number(text: str | None, what: str) -> float:
    """Return the number in a cell or a tag, or NaN if it is empty. `what` names it in errors."""
    text = (text or "").strip()
    if not text:
        return np.nan
    if len(text) > 60 or not _NUMBER.fullmatch(text):
        raise FileError(f"{what} is '{text[:40]}', not a number", fix="Correct it.")
    return float(text)


def clean_text(text: str | None) -> str:
    """Return the first 2,000 characters of `text`, with white space collapsed."""
    return " ".join((text or "")[:2000].split())


def part_from(
    description: str,
    scaling: str | None,
    axes: list[AxisDeclaration],
    cells: list[tuple[tuple[float, ...], float]],
) -> Part:
    """Build a part from its cells, each a pair of its one or two labels and its value."""
    if all(np.isnan(value) for _, value in cells):
        raise FileError("a part of the table has no values")
    depths = {len(labels) for labels, _ in cells}
    if depths not in ({1}, {2}) or not max(depths) <= len(axes) <= 2:
        raise FileError(
            f"a part declares {len(axes)} axes and nests its values {max(depths)} deep",
            fix="Only tables with one or two axes can be read.",
        )
    labels = np.array([labels for labels, _ in cells])
    if np.isnan(labels).any() or (labels != np.round(labels)).any() or abs(labels).max() > 9999:
        raise FileError("a row or a column is not headed by a whole age, duration or year")
    distinct, counts = np.unique(labels, axis=0, return_counts=True)
    if counts.max() > 1:
        twice = ", ".join(f"{label:g}" for label in distinct[counts.argmax()])
        raise FileError(f"the cell at {twice} is given twice", fix="Keep one.")
    headings, cell = zip(
        *(np.unique(column, return_inverse=True) for column in labels.T), strict=True
    )
    if np.prod([len(axis_headings) for axis_headings in headings]) > MAX_CELLS:
        raise FileError(f"a part has more than {MAX_CELLS:,} cells")
    values = np.full([len(axis_headings) for axis_headings in headings], np.nan)
    values[cell] = [value for _, value in cells]
    return Part(
        clean_text(description),
        float(np.nan_to_num(parse_number(scaling, "the scaling factor"))),
        tuple(axes),
        headings[0],
        headings[1] if len(headings) > 1 else None,
        values.reshape(len(headings[0]), -1),
    )
