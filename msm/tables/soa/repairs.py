"""Infer what the values of an SOA table are, and check and repair them.

A file's content type is often wrong, so its name is used too.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from msm._typing import Array
from msm.errors import FileError
from msm.rates.data import Holds
from msm.tables.soa.axes import Block
from msm.tables.soa.document import Document

_PLAIN_CONTENT = re.compile("projection scale|selection factors|claim cost", re.IGNORECASE)
_PLAIN_NAME = re.compile(r"\bfactors\b|claim cost", re.IGNORECASE)
_DEATHS = re.compile("mortality|cso|life table|group life", re.IGNORECASE)
_MONTHLY = re.compile(r"\bmonthly (?!premium)(\w+ ){0,2}rates", re.IGNORECASE)
_PER_MILLE = re.compile(r"\bper (thousand|mille|1,?000\b)", re.IGNORECASE)
_PLAIN_FIX = "Give `holds: plain` for the numbers as they stand, and convert them in a formula."
_MISPRINT_RATIO = 4.0


def is_mortality(document: Document) -> bool:
    """Return whether the content type is that of a mortality table."""
    return bool(_DEATHS.search(document.content))


def holds_of(document: Document, block: Block, given: Holds | None, continuance: bool) -> Holds:
    """Return what a block holds: `given`, or else as its metadata and values suggest."""
    if given != "plain" and block.spans is None and _MONTHLY.search(block.description):
        raise FileError("the rates are monthly, and perhaps per thousand", fix=_PLAIN_FIX)
    if given is not None:
        return given
    if "projection scale" in document.content.lower():
        if "trend" in document.name.lower():
            raise FileError("it holds the parameters of a trend, not yearly falls", fix=_PLAIN_FIX)
        if np.nanmax(block.values) <= 0 and np.nanmin(block.values) < 0:
            raise FileError(
                "the scale gives a fall in mortality as negative",
                fix="Give `holds: plain`, and change the sign where it is used, as in "
                "`improvement: -name(age)`.",
            )
    if _PLAIN_CONTENT.search(document.content) or _PLAIN_NAME.search(document.name):
        return "plain"
    if continuance:
        return "l"
    values = block.values[~np.isnan(block.values)]
    if 1 not in block.values.shape or len(values) < 3:
        return "q"
    falls = (np.diff(values) <= 0).mean() > 0.95 and values[-1] < values[0]
    if falls and is_mortality(document) and (values[0] == 1 or values[0] >= 100):
        return "l"
    if 0.5 < np.median(values) <= values.max() <= 1 and (falls or values.min() > 0.75):
        raise FileError(
            "the values look like shares that stay, not probabilities of leaving",
            fix="Give `holds`: `l` for numbers living, `plain` for factors, or else `q`. "
            "For one-year survival p, give `plain` and write `force(1 - name(floor(age)))`.",
        )
    return "q"


def divisor_of(block: Block, holds: Holds, scaling: float, per: float | None) -> float:
    """Return the number to divide the values by.

    Files disagree on what a scaling factor means, so one is used only if the values confirm it.
    """
    if per is not None:
        return per
    if scaling:
        if holds == "q" and 0 < scaling < 10 and 1 < np.nanmax(block.values) <= 10**scaling:
            return 10**scaling
        raise FileError(
            f"the scaling factor is {scaling:g}, and the values do not show how it is meant",
            fix="Give `per`, the number to divide them by: 1 takes them as they stand.",
        )
    if holds in ("q", "force") and _PER_MILLE.search(block.description):
        raise FileError(
            "the rates are described as per thousand",
            fix="Give `per: 1000`, or `per: 1` if they have been divided already.",
        )
    return 1.0


def check_range(block: Block, holds: Holds) -> None:
    """Refuse negative rates, and probabilities above 1."""
    low, high = np.nanmin(block.values), np.nanmax(block.values)
    if holds != "plain" and low < 0:
        raise FileError(f"it holds a negative value, {low:g}", fix="If meant, give `holds: plain`.")
    if holds == "q" and high > 1:
        raise FileError(
            f"the values go up to {high:g}, so they are not probabilities",
            fix="Give `per: 1000` (or 100) for scaled rates, or else `holds`: `l`, `force` "
            "or `plain`.",
        )


def without_padding(block: Block) -> Block:
    """Blank the zeros that pad a mortality table, and any rates after a q of 1."""
    values = block.values.copy()
    by_age = block.spans is None
    for line in values.T if by_age else values:
        rates = np.flatnonzero(line > 0)
        if not len(rates):
            continue
        line[rates[-1] + 1 :] = np.nan
        if rates[0] > 2 or not by_age:
            line[: rates[0]] = np.nan
        if len(ones := np.flatnonzero(line == 1)) and (line[ones[0] :] < 1).any():
            line[ones[0] + 1 :] = np.nan
    count = int(np.isnan(values).sum() - np.isnan(block.values).sum())
    if not count:
        return block
    return replace(block, values=values).with_note(
        f"{count} cells are taken as blank: zeros outside the rates, or rates after a q of 1."
    )


def repair_lives(block: Block) -> Block:
    """Interpolate for any isolated value that makes the numbers living rise."""
    values = block.values.copy()
    points = block.ages if block.spans is None else block.spans[:, 1]
    assert points is not None
    for line in values.T if block.spans is None else values:
        for rise in np.flatnonzero(np.diff(line) > 0):
            suspects = [k for k in (rise, rise + 1) if 0 < k < len(line) - 1]
            suspects = [k for k in suspects if line[k - 1] >= line[k + 1]]
            between = {
                k: np.interp(points[k], points[k - 1 : k + 2 : 2], line[k - 1 : k + 2 : 2])
                for k in suspects
            }
            if between and (np.diff(line) > 0).mean() < 0.05:
                k = max(between, key=lambda k: abs(between[k] - line[k]))
                block = block.with_note(
                    f"The number {line[k]:g} at {'age' if block.spans is None else 'duration'} "
                    f"{points[k]:.4g} is out of order, so {between[k]:g} is interpolated for it."
                )
                line[k] = between[k]
    return replace(block, values=values)


def find_misprint(block: Block) -> str | None:
    """Describe a value far from those at both adjacent ages, where those two agree; else None."""
    if block.ages is None:
        return None
    values: Array = block.values
    low, high = np.minimum(values[:-2], values[2:]), np.maximum(values[:-2], values[2:])
    outliers = (values[1:-1] > _MISPRINT_RATIO * high) | (values[1:-1] < low / _MISPRINT_RATIO)
    positions = np.argwhere(outliers & (low > 0) & (high < 2 * low))
    if not len(positions):
        return None
    row, column = positions[0]
    before, value, after = values[row : row + 3, column]
    more = f" (and {len(positions) - 1} more)" if len(positions) > 1 else ""
    return (
        f"{value:g} at age {block.ages[row + 1]:g}, between {before:g} and {after:g}, "
        f"may be a misprint{more}"
    )
