"""Join the parts of an SOA file into one table, or pick one of them."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from msm.errors import FileError
from msm.tables.soa.axes import Block

_TOLERANCE = 1e-9
_ROUNDING = 0.01  # between a year's printed probability and that compounded from its quarters

Joined = tuple[Block, Block | None]


def join_parts(blocks: list[Block]) -> Joined | None:
    """Return the one table that all the parts form, with its ultimate rates, or else None."""
    *leading, last = blocks
    if not leading:
        return last, None
    if combined := _join_by_age(blocks) or _join_by_duration(blocks):
        return combined, None
    select = _join_by_age(leading)
    if select is None or select.ages is None or last.ages is None or last.values.shape[1] > 1:
        return None
    if last.spans is not None or last.years is not None:
        return None
    if select.spans is not None:
        return (select, last) if select.unit == "duration" and select.spans[0, 0] == 0 else None
    named = "select" in select.description.lower() and "ultimate" in last.description.lower()
    if named and select.years is None and last.ages[0] == select.ages[0] + 1:
        select = replace(select, spans=np.array([[0.0, 1.0]]), unit="duration")
        return select.with_note("The first part is a select period of one year."), last
    return None


def pick_part(blocks: list[Block], part: int, joined: bool) -> Block:
    """Return the part with this number, counting from 1.

    If it is one of several alternative starts to a claim, the later years that they share are
    appended.
    """
    if part > len(blocks):
        raise FileError(f"there is no part {part}", fix=describe_parts(blocks))
    block = blocks[part - 1]
    if not joined and (combined := _join_by_duration([block, blocks[-1]])):
        return combined.with_note(
            f"Part {part} is read, then part {len(blocks)}: {block.description}"
        )
    return (
        block.with_note(f"Part {part} is read: {block.description}") if len(blocks) > 1 else block
    )


def describe_parts(blocks: list[Block]) -> str:
    """List the parts for an error message, each by the words that distinguish it."""
    words = [block.description.split() for block in blocks]
    differ = (k for k, column in enumerate(zip(*words, strict=False)) if len(set(column)) > 1)
    shared = next(differ, 0)
    lines = [
        f"  {k}: {' '.join(text[max(shared - 2, 0) :])[:160] or 'no description'}"
        for k, text in enumerate(words[:60], 1)
    ]
    return "\n".join(["Give `part`, one of:", *lines])


def is_continuance(blocks: list[Block]) -> bool:
    """Return whether the parts hold numbers still claiming, and not probabilities.

    Probabilities jump up where the periods grow longer, whereas numbers still claiming only fall.
    """
    if (
        len(blocks) < 2
        or not _are_claim_periods(blocks)
        or len({b.unit for b in blocks}) < len(blocks)
    ):
        return False
    return bool((np.diff(np.hstack([block.values for block in blocks])) <= 0).mean() > 0.99)


def _are_claim_periods(blocks: list[Block]) -> bool:
    """Return whether the parts are all for the same ages, by durations in stated units of time."""
    return all(
        block.spans is not None
        and block.unit != "duration"
        and np.array_equal(block.ages, blocks[0].ages)  # type: ignore[arg-type]
        for block in blocks
    )


def _notes(blocks: list[Block]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(note for block in blocks for note in block.notes))


def _join_by_age(blocks: list[Block]) -> Block | None:
    """Join parts that share a description and cover successive ranges of ages, or return None."""
    first = blocks[0]
    if len(blocks) == 1:
        return first
    subjects = {re.sub(r"\W+|Abridged", "", b.description.partition("Minimum")[0]) for b in blocks}
    ages = [block.ages for block in blocks if block.ages is not None and block.years is None]
    if len(subjects) > 1 or len(ages) < len(blocks) or (np.diff(np.hstack(ages)) <= 0).any():
        return None
    if not all(np.array_equal(b.spans, first.spans) for b in blocks):  # type: ignore[arg-type]
        return None
    values = np.vstack([block.values for block in blocks])
    combined = replace(blocks[-1], ages=np.hstack(ages), values=values, notes=_notes(blocks))
    return combined.with_note(f"{len(blocks)} parts are joined, one range of ages after another.")


def _join_by_duration(blocks: list[Block]) -> Block | None:
    """Join the weeks, months and years of a claim. Return None on a gap or an overlap."""
    if not _are_claim_periods(blocks):
        return None
    spans = np.vstack([block.spans for block in blocks if block.spans is not None])
    values = np.hstack([block.values for block in blocks])
    notes = _notes(blocks)
    if is_continuance(blocks):
        if (np.diff(spans[:, 1]) <= 0).any():
            return None
    else:
        repeats = [
            k for k in range(len(spans)) if _is_redundant(spans[: k + 1], values[:, : k + 1])
        ]
        spans, values = np.delete(spans, repeats, 0), np.delete(values, repeats, 1)
        if (abs(spans[1:, 0] - spans[:-1, 1]) > _TOLERANCE).any():
            return None
        if repeats:
            notes += ("A year that is also given in shorter periods is read from those.",)
    units = ", then ".join(dict.fromkeys(f"{block.unit}s" for block in blocks))
    combined = replace(blocks[-1], spans=spans, values=values, notes=notes, unit="claim")
    return combined.with_note(f"The parts are joined: {units}.")


def _is_redundant(spans: np.ndarray, values: np.ndarray) -> bool:
    """Return whether the last column only compounds several earlier, shorter periods."""
    start, end = spans[-1]
    within = (spans[:-1, 0] > start - _TOLERANCE) & (spans[:-1, 1] < end + _TOLERANCE)
    if within.sum() < 2 or abs(np.diff(spans[:-1][within]).sum() - (end - start)) > _TOLERANCE:
        return False
    compounded = 1 - np.prod(1 - values[:, :-1][:, within], axis=1)
    return bool(np.median(abs(compounded - values[:, -1])) < _ROUNDING)
