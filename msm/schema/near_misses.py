"""Say what to write for a key or a choice that msm lacks, where the nearest spelling would mislead.

Renaming `per_week` to `per_year`, or `3 months` to `month`, gives a valid model and a wrong value.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from msm.errors import MsmError, suggest
from msm.formula.link import constant_value
from msm.schema.values import PERIODS

_TIME_KEYS = ("start", "end", "waiting", "limit", "entered_by", "guaranteed", "at", "term")
_OTHER_WORDS = {
    **dict.fromkeys(("deferred", "deferment", "elimination", "wait"), "waiting"),
    **dict.fromkeys(("to", "until", "max", "expiry", "ceasing", "stop"), "end"),
    "from": "start",
}
_ADVERBS = {
    **dict.fromkeys(("annual", "annually"), "year"),
    **dict.fromkeys(("semiannual", "semiannually", "halfyearly", "halfyear"), "half-year"),
    **{f"{period}ly": period for period in PERIODS},
}
# Periods, and attempts at one. Under `every`, these are never taken for the name of a field.
PERIOD_WORDS = sorted(
    {*_ADVERBS, "daily", "fortnightly", "half_year"}
    | {unit + plural for unit in (*PERIODS, "day", "fortnight") for plural in ("", "s")}
)


def fix_for_key(key: str, value: Any, allowed: Sequence[str]) -> str:
    """Return the fix for an unknown key. A unit in its name moves into its value."""
    stem, _, unit = re.sub(r"[\s-]+", "_", key.lower()).rpartition("_")
    stem = stem.removesuffix("_in").removesuffix("_period").removesuffix("_at")
    stem = _OTHER_WORDS.get(stem, stem)
    shown = f"{value!s:.40}"
    if stem == "per" and unit in (*PERIODS, "day") and "per_year" in allowed:
        if unit == "day":
            return f"Write `per_year: 365.25 * ({shown})`."
        return f"Write `amount: {shown}` with `every: {unit}`."
    if stem in _TIME_KEYS and stem in allowed:
        if unit == "age":
            return f"Write `{'end' if stem == 'limit' else stem}: {shown} - entry_age`."
        if unit.removesuffix("s") in ("day", "week", "month"):
            count = shown if isinstance(value, int | float) else f"({shown}) * 1"
            return f"Write `{stem}: {count} {unit}`."
    if "waiting" in allowed and _OTHER_WORDS.get(key.lower().removesuffix("_period")) == "waiting":
        return "For a wait in the state, give `waiting`; for a time since issue, `start`."
    return suggest(key, allowed)


def fix_for_choice(given: str, choices: Sequence[str]) -> str:
    """Return the fix for a value that is not among the choices of its key."""
    listed = f"Choose from: {', '.join(choices)}."
    if set(choices) == set(PERIODS):
        if period := _ADVERBS.get(re.sub(r"[\s_-]", "", given)) or _period_of(given):
            return f"Did you mean '{period}'?"
        if re.search(r"\d|^(bi|semi|half|two|three|four|six)", given):
            return f"{listed} For other dates, list them in `at`."
    elif "immediately" in choices and re.search(r"\d|start|begin|next", given):
        return listed
    return suggest(given, choices)


def _period_of(length: str) -> str | None:
    """Return the period that lasts as long as a text with a unit, such as `3 months`."""
    try:
        years = constant_value(length) if length[-1:].isalpha() else 0
    except MsmError:
        return None
    return next((name for name, count in PERIODS.items() if abs(years * count - 1) < 1e-9), None)
