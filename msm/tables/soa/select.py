"""Decide whether the rows of an SOA select table are ages at selection or attained ages.

The format specifies ages at selection, but some tables were loaded as they were printed, with
q[x-t]+t in row x, and not all of them say so.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from msm._typing import Array
from msm.errors import FileError
from msm.tables.soa.axes import Block

_MIN_AGE = 40  # below this, rounding and the accident hump hide the pattern
_NOISE = 0.02


def by_entry_age(select: Block, ultimate: Block | None, given: str | None, deaths: bool) -> Block:
    """Return the select rates with a row for each age at selection."""
    assert select.ages is not None
    assert select.spans is not None
    if given is not None:
        attained, reason = given == "attained age", "`select_by` says"
    elif select.values.shape[1] == 1:
        return select
    elif "[x-t]+t" in select.description.replace(" ", ""):
        attained, reason = True, "the description says"
    elif deaths and ultimate is not None:
        attained, reason = _infer_attained(select, ultimate)
    else:
        attained, reason = False, "the SOA's format specifies"
    if not attained:
        return select.with_note(f"Rows are ages at selection, as {reason}.")
    if select.unit != "duration" or (np.diff(select.ages) != 1).any():
        raise FileError(
            f"the rows are attained ages, as {reason}, "
            "so ages and durations must go a year at a time",
            fix="Fill in the table for each year. "
            "Only if row x holds q[x], q[x]+1, ..., give `select_by: entry age`.",
        )
    values = np.full_like(select.values, np.nan)
    for column, start in enumerate(select.spans[:, 0].astype(int)):
        later = select.values[start:, column]
        values[: len(later), column] = later
    return replace(select, values=values).with_note(
        f"Rows are attained ages, as {reason}: they are rearranged by age at selection."
    )


def ultimate_by_attained_age(name: str, select: Block, ultimate: Block) -> Block:
    """Return the ultimate rates by attained age.

    The Manulife extensions need shifting: they file the ultimate rate under the age at selection,
    as one more column of each select row.
    """
    if "Manulife" not in name or not np.array_equal(select.ages, ultimate.ages):  # type: ignore[arg-type]
        return ultimate
    assert ultimate.ages is not None
    period = select.values.shape[1]
    return replace(ultimate, ages=ultimate.ages + period).with_note(
        f"The ultimate rates are filed by age at selection: they are moved on {period} years."
    )


def _infer_attained(select: Block, ultimate: Block) -> tuple[bool, str]:
    """Return whether the rates show the rows to be attained ages, and the reason.

    Selection wears off, so along a row the ratio of select to ultimate rises, and stays at or below
    1. Attained ages read as entry ages break the first rule; the converse tends to break the
    second.
    """
    entry, attained = (_ratios(select, ultimate, advance) for advance in (1, 0))
    if len(entry) < 5 or len(attained) < 5:
        return False, "the SOA's format specifies"
    against_entry, against_attained = (
        _selection_grows(entry),
        _selection_grows(attained) | _exceeds_ultimate(attained),
    )
    if against_attained.mean() > 0.1:
        return False, "the select rates would otherwise not lead up to the ultimate ones"
    if not against_entry.any():
        return False, "the SOA's format specifies, and the rates agree"
    if against_entry.sum() >= 3 and not against_attained.any():
        return True, "only then does selection wear off with duration"
    raise FileError(
        "the rates do not show whether the select rows are ages at selection or attained ages",
        fix="Give `select_by: entry age` if row x holds q[x], q[x]+1, ..., or "
        "`select_by: attained age` if it holds q[x], q[x-1]+1, ...",
    )


def _ratios(select: Block, ultimate: Block, advance: int) -> Array:
    """Return the ratio of select to ultimate rates, shape (rows from _MIN_AGE, durations).

    The attained age is taken to rise by `advance` from one column to the next.
    """
    assert select.ages is not None
    assert ultimate.ages is not None
    ages = select.ages[:, None] + advance * np.arange(select.values.shape[1])
    rates = np.interp(ages, ultimate.ages, ultimate.values[:, 0], left=np.nan, right=np.nan)
    with np.errstate(all="ignore"):
        ratios = select.values / rates
    return ratios[(select.ages >= _MIN_AGE) & np.isfinite(ratios).all(axis=1)]


def _selection_grows(ratios: Array) -> Array:
    """Mark the rows in which a ratio below 1 falls further with duration."""
    deeper = (ratios[:, 1:] < ratios[:, :-1] * (1 - _NOISE)) & (ratios[:, :-1] < 1)
    return np.asarray(deeper.any(axis=1))


def _exceeds_ultimate(ratios: Array) -> Array:
    return np.asarray((ratios > 1 + _NOISE).any(axis=1))
