"""Every shape of accumulator, against the same product with a formula in its place."""

from typing import NamedTuple

import pandas as pd
import pytest
from pytest import approx

import msm

ONE_WAY = {"healthy -> sick": 0.4, "healthy -> dead": 0.02, "sick -> dead": 0.3}
RECOVERY = ONE_WAY | {"sick -> healthy": 0.6}
TWO_LEVELS = ONE_WAY | {"sick -> care": 0.5, "care -> dead": 0.4}
ENTRY = "(t - duration)"
ON_RECOVERY = {"reset": {"transition": "sick -> healthy"}}
ONSET = {"transition": "healthy -> sick"}
ARREARS = {"every": "quarter", "timing": "arrears"}
FROM_ENTRY = {"counted_from": "entry"}


class Twins(NamedTuple):
    """A cash flow that reads the total `a`, which in sickness is known as a `formula`."""

    total: dict
    formula: str
    pays: str | dict
    keys: dict = {}  # noqa: RUF012

    def models(self):
        flow = self.pays if isinstance(self.pays, dict) else sick(self.pays)
        keys = {"transitions": ONE_WAY, "term": 4, "interest": "4%", "cashflows": {"x": flow}}
        keys |= self.keys
        totals = keys.pop("accumulators", {}) | {"a": self.total}
        known = keys.pop("define", {}) | {"a": self.formula}
        return msm.Model(**keys, accumulators=totals), msm.Model(**keys, define=known)


def sick(per_year=None, **keys):
    return {"state": "sick", **({} if per_year is None else {"per_year": per_year}), **keys}


def with_moves(moves, **keys):
    return {"transitions": moves, **keys}


def with_total(b):
    return {"accumulators": {"b": b}}


ALWAYS = {"state": ["healthy", "sick"]}
SHAPES = {
    "speed drifts": Twins(
        sick("exp(0.2 * t)"), f"5 * (exp(0.2 * t) - exp(0.2 * {ENTRY}))", "max(0, 2 - a)"
    ),
    "speed steps": Twins(sick("1 + (t > 2)"), "duration + max(0, min(duration, t - 2))", "exp(-a)"),
    "speed by duration": Twins(sick("2 * duration"), "duration ^ 2", "a < 2"),
    "speed steps by duration": Twins(
        sick("0.5 + (duration > 1)"), "duration / 2 + max(0, duration - 1)", "a < 1.2"
    ),
    "speed by another": Twins(
        sick("b"), f"{ENTRY} * duration", "a", with_total(ONSET | {"amount": "t"})
    ),
    "limit steps up": Twins(sick(1), "duration", "a < 1 + 0.5 * (t > 2)"),
    "wait and limit": Twins(sick(1, waiting=0.25, limit=1), "min(1, max(0, duration - 0.25))", "a"),
    "for life": Twins(
        sick(amount=1, every="year", **FROM_ENTRY), "1 + floor(duration)", "a < 3", {"term": "life"}
    ),
    "speed by itself": Twins(sick("1 + a / 2"), "2 * exp(duration / 2) - 2", "a < 2"),
    "two at once": Twins(
        sick("1 + (b > 1)"), "duration + max(0, duration - 0.5)", "a < 2", with_total(sick(2))
    ),
    "limit rises": Twins(sick(1), "duration", "a < 1 + 0.2 * t"),
    "limit falls": Twins(sick(1), "duration", "a < 2 - 0.3 * t"),
    "limit steps down": Twins(sick(1), "duration", "a < 2 - (t > 2.3)"),
    "limit by duration": Twins(ALWAYS | {"per_year": 1}, "t", "a < 1 + 2 * duration"),
    "limit by another": Twins(
        sick(1),
        "duration",
        "a < b",
        with_total(ONSET | {"amount": "1 + (t > 2)"}) | {"define": {"b": f"1 + ({ENTRY} > 2)"}},
    ),
    "steps of the total": Twins(sick(1), "duration", "1.1 ^ floor(a)"),
    "dates in advance": Twins(
        sick(amount=1, every="quarter"), f"floor(4 * t) - floor(4 * {ENTRY})", "a < 3"
    ),
    "dates in arrears": Twins(
        sick(amount=1, **ARREARS), f"floor(4 * t) - floor(4 * {ENTRY})", sick("a < 3", **ARREARS)
    ),
    "arrears before advance": Twins(
        sick(amount=1, **ARREARS),
        f"floor(4 * t) - floor(4 * {ENTRY})",
        sick("a < 3", every="quarter"),
    ),
    "advance after arrears": Twins(
        sick(amount=1, every="quarter"),
        f"floor(4 * t) - floor(4 * {ENTRY})",
        sick("a < 3", **ARREARS),
    ),
    "both in advance": Twins(
        sick(amount=1, every="quarter"),
        f"floor(4 * t) - floor(4 * {ENTRY}) - 1",
        sick("a < 3", every="quarter"),
    ),
    "entry in advance": Twins(
        sick(amount=1, every="quarter", **FROM_ENTRY), "1 + floor(4 * duration)", "a < 4"
    ),
    "entry in arrears": Twins(
        sick(amount=1, **ARREARS, **FROM_ENTRY),
        "floor(4 * duration)",
        sick("a < 4", **ARREARS, **FROM_ENTRY),
    ),
    "entry both in advance": Twins(
        sick(amount=1, every="quarter", **FROM_ENTRY),
        "floor(4 * duration)",
        sick("a < 4", every="quarter", **FROM_ENTRY),
    ),
    "entry after a wait": Twins(
        sick(amount=1, waiting=0.3, **ARREARS, **FROM_ENTRY),
        "max(0, floor(4 * (duration - 0.3)))",
        "a < 4",
    ),
    "listed dates": Twins(
        sick(amount=1, at=[1, 2.5]), f"({ENTRY} < 1 < t) + ({ENTRY} < 2.5 < t)", "1 + a"
    ),
    "listed durations": Twins(
        sick(amount=1, at=[0, 0.7], **FROM_ENTRY), "1 + (duration > 0.7)", "a * a"
    ),
    "dates that add more each year": Twins(
        ALWAYS | {"amount": "policy_year", "every": "year"},
        "policy_year * (policy_year + 1) / 2",
        "a < 4",
    ),
    "any size on a move": Twins(ONSET | {"amount": "t"}, ENTRY, "a * a"),
    "size by policy year": Twins(
        ONSET | {"amount": "1.1 ^ policy_year"}, f"1.1 ^ (1 + floor{ENTRY})", "a < 1.3"
    ),
    "size by another": Twins(
        ONSET | {"amount": "b"},
        ENTRY,
        "max(0, 2 - a)",
        with_total({"state": "healthy", "per_year": 1}),
    ),
    "moves and time": Twins(
        {"adds": [ONSET | {"amount": 0.4}, sick(1)]}, "0.4 + duration", "a < 1.5"
    ),
    "window": Twins(sick(1, start=1, end=2.5), f"max(0, min(t, 2.5) - max({ENTRY}, 1))", "a"),
    "window, with a limit": Twins(sick(1, start=1), "min(duration, max(0, t - 1))", "a < 1.2"),
    "window on a move": Twins(
        ONSET | {"amount": 1, "start": 1, "end": 2}, f"1 < {ENTRY} < 2", "1 + a"
    ),
    "entered by": Twins(sick(1, entered_by=1.5), f"duration * ({ENTRY} < 1.5)", "a < 1"),
    "falls": Twins(sick(-1), "-duration", "a > -1.5"),
    "falls to 0": Twins(
        {"adds": [ONSET | {"amount": 1.5}, sick("-(a > 0)")]}, "max(0, 1.5 - duration)", "a > 0"
    ),
    "decays": Twins({"adds": [ONSET | {"amount": 2}, sick("-a")]}, "2 * exp(-duration)", "a"),
    "rises, then falls": Twins(
        ALWAYS | {"per_year": "1 - 2 * (t > 1.5)"}, "min(t, 3 - t)", "a > 0.7"
    ),
    "falls on dates": Twins(
        sick(amount=-1, **ARREARS), f"floor(4 * {ENTRY}) - floor(4 * t)", "a > -3"
    ),
    "reset on a move": Twins(sick(1, **ON_RECOVERY), "duration", "a < 1", with_moves(RECOVERY)),
    "reset on entry": Twins(
        sick(1, reset={"state": "healthy"}), "duration", "a < 1", with_moves(RECOVERY)
    ),
    "reset while it grows": Twins(
        sick(1, reset={"state": "sick", "waiting": 1}), "duration - (duration > 1)", "a < 0.6"
    ),
    "reset of dates": Twins(
        sick(amount=1, **ARREARS, **ON_RECOVERY),
        f"floor(4 * t) - floor(4 * {ENTRY})",
        "a < 3",
        with_moves(RECOVERY),
    ),
    "read by a rate": Twins(
        sick("2 * duration", **ON_RECOVERY),
        "duration ^ 2",
        "1",
        with_moves(RECOVERY | {"sick -> healthy": "0.3 + (a < 0.5)"}),
    ),
    "read by a probability": Twins(
        sick(1),
        "duration",
        "1",
        with_moves(ONE_WAY | {"sick -> dead": {"probability": "0.2 + 0.1 * a", "at": [2, 3]}}),
    ),
    "kept duration": Twins(
        {"adds": [sick(1), {"state": "care", "per_year": 1}]},
        "duration",
        {"state": ["sick", "care"], "per_year": "a < 1.5", "waiting": 0.25},
        with_moves(TWO_LEVELS, keep_duration=["sick -> care"]),
    ),
    "wait across a move": Twins(
        {"state": ["sick", "care"], "per_year": 1, "waiting": 0.5},
        "max(0, duration - 0.5)",
        {"state": "care", "per_year": "a < 1"},
        with_moves(TWO_LEVELS, keep_duration=["sick -> care"]),
    ),
    "move at a duration": Twins(
        sick(1, **ON_RECOVERY),
        "duration",
        "a < 0.6",
        with_moves(ONE_WAY | {"sick -> healthy": {"probability": 0.5, "at": 0.4, **FROM_ENTRY}}),
    ),
    "table ends": Twins(
        sick(1),
        "duration",
        "a < 1.5",
        with_moves(
            ONE_WAY | {"healthy -> dead": "q(age)", "sick -> dead": "q(age)"},
            tables={"q": {"rows": {97: 0.2, 98: 0.3, 99: 0.4, 100: 1}}},
            policy={"entry_age": 97.3},
            term="life",
        ),
    ),
    "for life, with no limit": Twins(
        sick(1), "duration", {"transition": "sick -> dead", "amount": "a"}, {"term": "life"}
    ),
    "paid later": Twins(
        sick(1),
        "duration",
        {"transition": "sick -> dead", "amount": "max(0, 2 - a)", "paid": "end of year"},
    ),
    "guaranteed": Twins(ONSET | {"amount": "t"}, ENTRY, sick("1 + a", guaranteed=1.5)),
    "guaranteed while it grows": Twins(
        {"state": ["sick", "dead"], "per_year": 1},
        "duration",
        sick("a < 1", guaranteed=1.5),
        {"transitions": {"healthy -> sick": 0.4, "sick -> dead": 0.3}},
    ),
    "pro rata": Twins(
        ONSET | {"amount": "t"}, ENTRY, sick("1 + a", pro_rata=True, **ARREARS), {"term": 1.9}
    ),
    "callable speed": Twins(sick(lambda t: 1 + t), f"duration + (t ^ 2 - {ENTRY} ^ 2) / 2", "a"),
    "callable amount": Twins(sick(1), "duration", sick(lambda a: 1.0 if a < 1.3 else 0.2)),
    "rare onset": Twins(sick(1), "duration", "a > 3.5"),
    "short limit": Twins(sick(1, **ON_RECOVERY), "duration", "a < 1 week", with_moves(RECOVERY)),
    "narrow band": Twins(sick(1), "duration", "1 < a < 1.02"),
    "brief growth": Twins(
        sick(50, start=2, end=2.004), f"50 * max(0, min(t, 2.004) - max({ENTRY}, 2))", "a"
    ),
    "fast recovery": Twins(
        sick(1, **ON_RECOVERY),
        "duration",
        "a < 0.1",
        with_moves(RECOVERY | {"sick -> healthy": 40}),
    ),
    "money": Twins(sick(54750), "54750 * duration", "a < 100000"),
    "small units": Twins(sick(1e-4), "1e-4 * duration", "a < 2e-4"),
    "root": Twins(sick(1), "duration", "sqrt(a)"),
}
# Where the value jumps along a line that crosses the cells, the default tolerance takes seconds.
TOLERANCES = {
    "limit by duration": 3e-3,
    "entered by": 1e-2,
    "pro rata": 3e-3,
    "read by a rate": 3e-3,
    "guaranteed while it grows": 1e-3,
    "speed by duration": 1e-3,
    "reset while it grows": 1e-3,
    "move at a duration": 1e-3,
    "table ends": 1e-4,
    "root": 1e-4,
    "speed by another": 1e-2,
    "wait and limit": 1e-3,
    "rises, then falls": 1e-3,
    "window": 1e-3,
}


@pytest.mark.filterwarnings("ignore:.*is read when it is paid")
@pytest.mark.parametrize("shape", SHAPES)
def test_the_value_is_within_its_estimated_error(shape):
    model, twin = SHAPES[shape].models()
    valuation, exact = msm.value(model, tolerance=TOLERANCES.get(shape)), msm.value(twin).epv["x"]
    assert valuation.epv["x"] == approx(exact, rel=max(2 * valuation.error, 1e-6))
    if shape not in TOLERANCES:
        assert valuation.policy_value(0) == approx(exact, rel=max(2 * valuation.error, 1e-6))


@pytest.mark.parametrize(
    ("shape", "before", "after"),
    [
        ("speed steps", 0.6, 0.6),
        ("dates in advance", 2, 3),
        ("arrears before advance", 2, 3),
        ("advance after arrears", 2, 3),
        ("listed durations", 1, 1),
        ("any size on a move", 1.4, 1.4),
        ("falls", -0.6, -0.6),
        ("falls on dates", -2, -3),
        ("reset of dates", 2, 3),
        ("paid later", 0.6, 0.6),
    ],
)
def test_a_policy_in_force_on_each_side_of_a_date(shape, before, after):
    valuation, twin = map(msm.value, SHAPES[shape].models())
    for side, total in (("before", before), ("after", after)):
        found = valuation.policy_value(2, "sick", 0.6, side, accumulated={"a": total})
        assert found == approx(twin.policy_value(2, "sick", 0.6, side), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("shape", ["speed steps", "dates in arrears", "falls to 0"])
def test_the_standard_deviation(shape):
    valuation, twin = map(msm.value, SHAPES[shape].models())
    assert valuation.std() == approx(twin.std(), rel=2e-4)


def test_policies_that_differ_are_valued_together():
    moves = ONE_WAY | {"healthy -> sick": "0.01 * age"}
    keys = with_moves(moves, policy={"entry_age": 40, "pool": 1, "speed": 1})
    model, twin = Twins(sick("-speed"), "-speed * duration", "a > -pool", keys).models()
    book = pd.DataFrame(
        {
            "entry_age": [30, 45.5, 60, 50],
            "pool": [1, 1, 0.3, 2],
            "speed": [1, 0.5, 1, 3],
            "term": [4, 2.5, 3, 6],
            "t": [0, 1, 0.4, 2],
            "state": ["healthy", "sick", "healthy", "sick"],
            "duration": [0, 0.8, 0.4, 0.25],
        }
    )
    so_far = -book["speed"] * book["duration"] * (book["state"] == "sick")
    found = msm.value_portfolio(model, book.assign(a=so_far))["policy_value"]
    assert list(found) == approx(list(msm.value_portfolio(twin, book)["policy_value"]), rel=1e-4)
