"""Work out the intervals of age and duration that the cells of an SOA table cover."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from msm._typing import Array
from msm.errors import FileError
from msm.rates.data import Axis, Grid, Holds, edges_from
from msm.tables.soa.axes import Block

GridAndNotes = tuple[Grid, list[str]]


def grid_of(block: Block, holds: Holds, steps: str | None, abridged: bool) -> GridAndNotes:
    """Return a block's grid, and notes on how it was read.

    An `abridged` life table gives the probability over each step of several years.
    """
    block = _trimmed(block)
    if block.ages is None:
        axis, period, notes = _durations(block, holds)
        return Grid((axis,), block.values[0], period), notes
    ages, values, notes = block.ages, block.values, []
    by_age_only = block.spans is None and block.years is None
    edges = edges_from(ages)
    if (np.diff(ages) != 1).any() and not (by_age_only and holds == "l"):
        if by_age_only and holds == "q" and (steps == "whole" or (steps is None and abridged)):
            return _whole_steps(ages, values[:, 0], keep=steps == "whole")
        edges, values, note = _between_ages(ages, values, steps, by_age_only and holds == "q")
        notes.append(note)
    elif (np.diff(ages) != 1).any():
        notes.append("Rows are several years apart, so each q is for the whole step to the next.")
    if by_age_only:
        return Grid((Axis("age", edges),), values[:, 0]), notes
    if block.years is not None:
        if (np.diff(block.years) != 1).any():
            raise FileError("the calendar years do not go one at a time", fix="Give one `year`.")
        return Grid((Axis("age", edges), Axis("year", edges_from(block.years))), values), notes
    if block.open_ended("Select Age", ages[-1]):
        edges[-1] = np.inf
        notes.append(f"The row for age {ages[-1]:g} holds at all later ages, as described.")
    axis, period, duration_notes = _durations(block, holds)
    return Grid((Axis("age", edges), axis), values, period), notes + duration_notes


def _trimmed(block: Block) -> Block:
    """Drop blank outer rows and columns, so that `before` and `after` apply from the real ends."""
    filled = ~np.isnan(block.values)
    if not filled.any():
        raise FileError("the table has no values there")
    rows, columns = (np.flatnonzero(filled.any(axis=axis)) for axis in (1, 0))
    row_slice, column_slice = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    if block.ages is not None and block.spans is not None:
        column_slice = slice(None)  # a blank column still belongs to the select period
    return replace(
        block,
        values=block.values[row_slice, column_slice],
        ages=None if block.ages is None else block.ages[row_slice],
        spans=None if block.spans is None else block.spans[column_slice],
        years=None if block.years is None else block.years[column_slice],
    )


def _durations(block: Block, holds: Holds) -> tuple[Axis, Array | float, list[str]]:
    """Return the duration axis, the years that each probability covers, and notes."""
    assert block.spans is not None
    starts, ends = block.spans.T
    if holds == "l" and block.unit != "duration":
        note = "Each value is the number still claiming at the end of its day, month or year."
        return Axis("duration", edges_from(ends)), 1.0, [note]
    if len(gaps := np.flatnonzero(abs(starts[1:] - ends[:-1]) > 1e-9)):
        raise FileError(
            f"the durations skip from {ends[gaps[0]]:.4g} to {starts[gaps[0] + 1]:.4g} years",
            fix="Add the missing ones.",
        )
    edges, notes = np.append(starts, ends[-1]), []
    if block.ages is None and block.open_ended("Duration|Year", ends[-1]):
        edges[-1] = np.inf
        notes.append(f"The rate for year {ends[-1]:g} holds in all later years, as described.")
    if np.allclose(ends - starts, 1):
        return Axis("duration", edges), 1.0, notes
    if holds == "q":
        notes.append(
            "Each probability is for its own period, at 52 weeks and 12 months to the year. "
            "Durations count from the start of the claim."
        )
    return Axis("duration", edges), ends - starts, notes


def _whole_steps(ages: Array, values: Array, keep: bool) -> GridAndNotes:
    """Build the grid for probabilities that each cover the whole step to the next age.

    Unless `keep`, each is converted to yearly probabilities at a constant force.
    """
    edges, notes = edges_from(ages), ["Each printed probability is for the whole step to the next."]
    if values[-1] == 1:  # as a closing q, it would have all die on reaching that age
        edges, values = ages, values[:-1]
        notes.append(f"The last row, {ages[-1]:g} and over, gives no rate: the table ends there.")
    if keep:
        return Grid((Axis("age", edges),), values, np.diff(edges)), notes
    notes.append("It is spread over the years at a constant force; `steps: whole` keeps it whole.")
    widths = np.diff(edges).astype(int)
    yearly = np.repeat(np.where(widths == 1, values, 1 - (1 - values) ** (1 / widths)), widths)
    return Grid((Axis("age", np.arange(edges[0], edges[-1] + 1)),), yearly), notes


def _between_ages(
    ages: Array, values: Array, steps: str | None, may_be_whole: bool
) -> tuple[Array, Array, str]:
    """Return the age edges, the values and a note, for rows that are several years apart."""
    if steps == "interpolate":
        all_ages = np.arange(ages[0], ages[-1] + 1)
        filled = np.column_stack([np.interp(all_ages, ages, column) for column in values.T])
        return edges_from(all_ages), filled, "Rates between the printed ages are interpolated."
    if steps != "level":
        k = np.flatnonzero(np.diff(ages) != 1)[0]
        whole = ", or `whole` for the probability over each step" if may_be_whole else ""
        raise FileError(
            f"the table goes from age {ages[k]:g} to {ages[k + 1]:g}, not a year at a time",
            fix=f"Give `steps`: `level` for one rate in each band of ages, `interpolate`{whole}.",
        )
    central = ages % 5 == 2
    if central.sum() < 2 or not central[:-1][ages[:-1] > 5].all():
        return edges_from(ages), values, "Each row holds from its age up to the next."
    starts = np.maximum(np.where(central | (ages < 5), ages - 2, ages), np.append(0, ages[:-1] + 1))
    note = "The ages are central: the row for 42, say, holds from 40 up to 45."
    return np.append(starts, starts[-1] + 5), values, note
