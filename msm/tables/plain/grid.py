"""Arrange the values of a `plain` table in a grid, with an axis for each of its keys."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from msm._typing import Array
from msm.errors import FileError
from msm.io.cells import text_of
from msm.io.header import Column
from msm.io.numbers import is_number, read_number
from msm.rates.data import Axis, Grid
from msm.schema.sources import TableKeys
from msm.tables.axes import ReadOptions, Spans, gaps, grid_of, spans_of, tabulate
from msm.tables.body import TableBody
from msm.tables.headings import axis_of, is_fixed_term
from msm.tables.labels import Label, is_label, label_of
from msm.tables.plain.keys import Key, counts_time
from msm.tables.value_column import read_rates

_TRUTH = {"false": 0.0, "true": 1.0}


def plain_grid(body: TableBody, keys: TableKeys, found: list[Key], columns: list[Column]) -> Grid:
    """Return the grid of the values in `columns`, by the keys `found`."""
    options = ReadOptions(body.file, "plain", keys.steps, None, body.notes, None)
    values = np.column_stack([read_rates(body, column) for column in columns])
    rows, positions = (index.ravel() for index in np.indices(values.shape))
    names = [re.split(r"[\\/]", key.name)[0].strip() for key in found]
    body.notes.append(f"A call takes: {', '.join(names)}.")
    read = [_spans(body, key, options) for key in found]
    body.require_unique([key.column for key in found if key.column])
    spans, table = tabulate(
        [each[rows if k.column else positions] for k, (each, _) in zip(found, read, strict=True)],
        values.ravel(),
        options,
    )
    # Ages and times keep one value through each year, as in any table.
    linear = [
        keys.steps == "interpolate"
        and not (codes or counts_time(key) or "age" in (axis_of(key.name) or ""))
        for key, (_, codes) in zip(found, read, strict=True)
    ]
    for k in np.flatnonzero(linear).tolist():
        spans[k] = replace(spans[k], ends=np.append(spans[k].starts[1:], spans[k].ends[-1]))
    grid = grid_of(spans, table, options)
    axes, table = list(grid.axes), grid.values
    for k, (name, (_, codes)) in enumerate(zip(names, read, strict=True)):
        edges = axes[k].edges
        may_be_term = is_fixed_term(name) or (name == "column" and not found[k].column)
        if may_be_term and keys.steps is None and spans[k].starts[0] > 0:
            edges, table = _with_blank_gaps(spans[k], edges, table, k)
        kept = codes[int(edges[0]) : int(edges[-1])] if codes else ()
        axes[k] = Axis("key", edges - edges[0] if codes else edges, name, kept, linear[k])
    return Grid(tuple(axes), table)


def _spans(body: TableBody, key: Key, options: ReadOptions) -> tuple[Spans, tuple[str, ...]]:
    """Return the interval that each cell of a key covers, and its texts if they are not numbers."""
    lines = [row.line for row in body.rows] if key.column else body.place.line
    if "" in key.cells:
        place = body.place_of(body.rows[key.cells.index("")]) if key.column else body.place
        raise FileError(f"'{key.name}' is blank", place, "Fill it in on every row.")
    texts = [text_of(cell) for cell in key.cells]
    lowered = [text.lower() for text in texts]
    codes: tuple[str, ...] = ()
    if set(lowered) <= set(_TRUTH):
        labels = [Label(_TRUTH[text]) for text in lowered]
    elif all(is_label(cell) or is_number(cell) for cell in key.cells):
        labels = _labels(body, key)
    else:
        spelt = dict(zip(lowered, texts, strict=True))
        codes, position = tuple(spelt.values()), {text: k for k, text in enumerate(spelt)}
        labels = [Label(position[text]) for text in lowered]
    if not codes and counts_time(key):
        return replace(spans_of("duration", labels, key.name, lines, options), kind=key.name), ()
    if any((label.unit or 1) < 1 for label in labels):
        options.notes.append(f"A call gives '{key.name}' in years, or with a unit: 13 weeks.")
    return replace(spans_of("key", labels, "", lines, options), kind=key.name), codes


def _labels(body: TableBody, key: Key) -> list[Label]:
    """Parse a key's cells, which may be percentages."""
    mark, labels = body.decimal_mark(key.column) if key.column else ".", []
    for cell in key.cells:
        number = read_number(cell, mark)
        label = label_of(cell, mark) if number is None else Label(number)
        if label is None:
            cause = f"'{text_of(cell):.40}' under '{key.name}' is not a number"
            raise FileError(cause, body.place, f"The decimal mark is taken to be '{mark}'.")
        labels.append(label)
    return labels


def _with_blank_gaps(spans: Spans, edges: Array, table: Array, along: int) -> tuple[Array, Array]:
    """Leave blank what lies between terms such as 10 and 15, since a rate is for its own term."""
    after = np.flatnonzero(gaps(spans) & (spans.ends[:-1] < spans.starts[1:]))
    if len(after) and np.isfinite(edges[-1]):
        edges = np.append(edges[:-1], spans.ends[-1])
    return np.insert(edges, after + 1, spans.ends[after]), np.insert(
        table, after + 1, np.nan, axis=along
    )
