"""Random products on random graphs, for property tests."""

import numpy as np
import pytest

import msm


def for_seeds(count):
    """Runs a test for each seed. A random window may well shut a cash flow out."""
    quiet = pytest.mark.filterwarnings("ignore:.*can never be paid")
    return lambda test: quiet(pytest.mark.parametrize("seed", range(count))(test))


def random_model(seed, clocked=False, **keys):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def number(low, high):
        return round(float(rng.uniform(low, high)), 3)

    count, term = rng.integers(2, 6), pick(3, 5, number(1, 7))
    states = [f"s{k}" for k in range(count)]
    edges = {(states[rng.integers(k)], states[k]) for k in range(1, count)}
    edges |= {(a, b) for a in states for b in states if a != b and rng.random() < 0.3}
    edges = [f"{a} -> {b}" for a, b in sorted(edges)]

    def rate():
        return pick(
            number(0.01, 0.6),
            f"makeham({number(0, 0.05)}, 0.001, {number(1.02, 1.09)}, age)",
            f"{number(0.02, 0.3)} + {number(0, 1)} * (t > {number(0, term)})",
            f"{number(0.001, 0.01)} * floor(age)",
        )

    def move():
        chance = pick(
            {"probability": number(0, 0.15), "at": [1, number(0.1, term)]},
            {"probability": "0.001 * age", "every": pick("year", "quarter")},
        )
        return pick(rate(), rate(), "select(entry_age, t)", chance, [rate(), chance])

    def flow():
        size = pick(number(1, 100), f"{number(1, 100)} * 1.03^t", "10 * policy_year")
        window = pick({}, {}, {"start": number(0, 1)}, {"end": number(0.5, term)})
        timing = pick("advance", "arrears")
        every = pick("year", "quarter", "half-year")
        paid = pick("immediately", "end of year", "mid-year", "end of quarter")
        return {"type": pick("benefit", "expense"), **window} | pick(
            {"state": pick(*states), "per_year": size},
            {"state": states[:2], "per_year": size, "every": every, "timing": timing},
            {
                "state": pick(*states),
                "amount": size,
                "at": [0, number(0, 0.9), 1 - 1e-3],
                "counted_from": "issue",
            },
            {"transition": pick(*edges), "amount": size, "paid": paid},
        )

    premium = {"type": "premium", "state": "s0", "per_year": "P"} | pick({}, {"every": "quarter"})
    model = {
        "states": states,
        "transitions": {edge: move() for edge in edges},
        "cashflows": {"premium": premium, "cover": {"state": "s1", "per_year": 50}}
        | {f"flow{k}": flow() for k in range(rng.integers(1, 5))},
        "policy": {"entry_age": number(30, 60)},
        "tables": {
            "select": {
                "rows": {age: number(0, 0.4) for age in range(20, 85)},
                "between": pick("constant force", "udd", "balducci"),
            }
        },
        "term": term,
        "interest": pick(
            number(-0.01, 0.08),
            {"force": "0.02 + 0.01 * t + 0.01 * (t > 1.4)"},
            {"spot": {0.5: "1%", 2: "3%"}, "states": {"s1": {"nominal": "6%", "every": "month"}}},
        ),
        "solve": "P",
    }
    if clocked:
        fading = pick(
            "1.5 * exp(-2 * duration) + 0.1", f"0.1 + 0.5 * (duration < {number(0.1, 1)})"
        )
        model["transitions"]["s1 -> s0"] = fading
        model["cashflows"]["cover"] |= pick(
            {"waiting": "90 days", "limit": number(0.5, 3)},
            {"waiting": 0.25, "every": "quarter", "counted_from": "entry"},
            {"first": True, "waiting": number(0, 0.5)},
            {"per_year": "50 * 1.1 ^ floor(duration)", "guaranteed": 1.5},
        )
    return msm.Model(**model | keys)


def random_monthly_model(seed):
    """Disability or care cover with several states that read duration, paid on both clocks."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def number(low, high):
        return round(float(rng.uniform(low, high)), 3)

    def termination():
        return pick(
            f"{number(0.5, 6)} * exp(-{number(0.5, 4)} * duration) + 0.1",
            f"0.2 + {number(0, 3)} * (duration < 6 weeks) + 0.01 * floor(age - duration)",
            f"{number(0.1, 1)} * (1 + floor(age) / 50) / (1 + floor(4 * duration))",
            f"{number(0.2, 1)} * duration ^ {pick(-0.4, 0.5)}",
            number(0.1, 2),
        )

    def progression():
        return pick(
            termination(),
            {"probability": pick(1, 0.4), "at": pick("14 days", 0.5), "counted_from": "entry"},
            {"probability": "0.1 + 0.1 * (duration > 0.4)", "every": "half-year"},
            [0.3, {"probability": 0.2, "every": "half-year", "counted_from": "entry"}],
        )

    def benefit():
        size = pick(100, "100 * 1.03 ^ floor(duration)", "100 * 1.03 ^ policy_year", "50 * (1 + t)")
        stay = pick({}, {"waiting": "4 weeks"}, {"waiting": "13 weeks", "limit": number(0.3, 1.5)})
        other = pick({}, {}, {"start": number(0, 1)}, {"entered_by": 1}, {"first": True})
        states, timing = pick("sick", "care", ["sick", "care"]), pick("advance", "arrears")
        monthly = {"state": states, "amount": size, "every": "month", "timing": timing}
        move, paid = pick("sick -> care", "any -> dead"), pick("immediately", "end of month")
        return (stay | other) | pick(
            monthly,
            monthly | {"counted_from": "entry"},
            monthly | {"counted_from": "entry", "guaranteed": 0.5},
            {"state": states, "per_year": size},
            {"transition": move, "amount": size, "paid": paid},
        )

    onset = pick("0.004 * age", "0.005 * floor(age)", [0.1, {"probability": 0.1, "at": 1}])
    premium = {"type": "premium", "state": "well", "per_year": "P", "every": "month"}
    return msm.Model(
        states=["well", "sick", "care", "dead"],
        transitions={
            "well -> sick": onset,
            "sick -> well": termination(),
            "sick -> care": progression(),
            f"care -> {pick('sick', 'well')}": number(0, 0.5),
            "well, sick, care -> dead": "makeham(0.02, 0.001, 1.08, age)",
        },
        **pick({}, {"keep_duration": ["sick -> care"]}),
        cashflows={"premium": premium, "first": benefit(), "second": benefit()},
        policy={"entry_age": number(30, 60), "P": 300},
        term=pick(2, number(1.2, 2.5)),
        interest=pick("4%", {"spot": {1: "1%", 2: "3%"}, "states": {"care": "5%"}}),
    )


def random_accumulator_model(seed):
    """Sickness cover with accumulators that the equations carry, and a policy of it in force."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def number(low, high):
        return round(float(rng.uniform(low, high)), 3)

    limit, ill = pick(1, number(0.4, 1.5)), ["sick", "care"]
    reset = pick(
        {},
        {},
        {"reset": {"state": "well", "waiting": pick("6 months", number(0.1, 1))}},
        {"reset": {"transition": "sick -> well"}},
    )
    speeds = [{"state": "sick", "per_year": "0.5 * open"}, {"state": "care", "per_year": "open"}]
    count = {"transition": "well -> sick", "amount": 1}
    accumulators, is_open = pick(
        ({"x": {"state": pick("sick", ill), "per_year": 1} | reset}, f"x < {limit}"),
        ({"x": {"adds": speeds} | reset}, f"x < {limit}"),
        ({"x": {"state": "sick", "per_year": "open", "waiting": "13 weeks"}}, f"x < {limit}"),
        ({"x": count | reset}, "x < 2"),
        ({"x": {"state": "sick", "per_year": 1}, "n": count | reset}, f"x < {limit} and n < 3"),
    )
    dated = {"every": "quarter", "timing": pick("advance", "arrears")}
    income = pick(
        {},
        {"waiting": "4 weeks"},
        {"first": True},
        dated | {"counted_from": pick("issue", "entry")},
    )
    size = pick("100 * open", "100 * 1.03 ^ policy_year * open", "50 + 50 * open")
    model = msm.Model(
        states=["well", "sick", "care", "dead"],
        transitions={
            "well -> sick": pick(number(0.3, 1), "0.01 * age", "0.4 + 0.5 * open"),
            "sick -> well": pick(number(0.5, 2), "2 - open", "0.5 + 2 * exp(-2 * duration)"),
            "sick -> care": pick(number(0.1, 0.6), {"probability": 0.3, "every": "year"}),
            "care -> well": number(0, 0.5),
            "well, sick, care -> dead": "makeham(0.02, 0.001, 1.08, age)",
        },
        define={"open": is_open},
        accumulators=accumulators,
        cashflows={
            "premium": {"type": "premium", "state": "well", "per_year": "30 * open"}
            | pick({}, {"every": "quarter"}),
            "income": {"state": pick("sick", ill), "per_year": size} | income,
            "lump": {"transition": pick("well -> sick", "any -> dead"), "amount": "40 * open"},
        },
        policy={"entry_age": number(30, 50)},
        term=pick(3, number(2, 4)),
        interest="4%",
    )
    so_far = {name: pick(0, 1) for name in accumulators}
    if "transition" not in accumulators["x"]:
        so_far["x"] = pick(0, limit, number(0, limit), number(0, limit))
    in_force = {"t": pick(1, number(0.9, 1.5)), "state": pick("well", *ill), "accumulated": so_far}
    return model, in_force | {"duration": pick(0, number(0, 0.8))}


def random_wording(seed):
    """Care cover whose totals mix all kinds of addition and reset; and a policy in force."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def number(low, high):
        return round(float(rng.uniform(low, high)), 2)

    ill, term = ["sick", "care"], pick(2, number(1.5, 2.5))

    def dates():
        timing = {"timing": pick("advance", "arrears"), "counted_from": pick("issue", "entry")}
        return timing | pick({"every": "quarter"}, {"every": "half-year"}, {"at": [0.5, 1]})

    def window():
        conditions = {"start": 0.5}, {"end": 1.25}, {"waiting": 0.25}, {"limit": 0.75}
        return pick({}, {}, pick(*conditions), pick({"first": True}, {"entered_by": 1}))

    def addition():
        speed = pick(1, 1, "open", "1 + t / 2", "policy_year", "0.5 + (duration > 0.5)")
        size = pick(0.5, 0.5, "0.5 * open", "0.25 * policy_year", "0.2 + t / 4")
        return window() | pick(
            {"state": pick("sick", ill), "per_year": speed},
            {"state": pick("sick", ill), "amount": size} | dates(),
            {"transition": pick("well -> sick", "sick -> well"), "amount": size},
            {"event": "flare", "amount": size},
        )

    def reset():
        after = {"state": pick("well", "well", ill), "waiting": pick(0.5, number(0.2, 0.8))}
        kinds = after, {"state": "well"}, {"transition": "sick -> well"}, {"event": "flare"}
        return pick({}, {"reset": pick(*kinds)})

    def move(low, high):
        rate, on_dates = number(low, high), {"probability": 0.3, "every": "half-year"}
        varying = pick(f"{rate} * (1 + open)", f"{rate} * 2 * exp(-duration)", f"{rate} * age / 50")
        return pick(rate, rate, varying, [rate, on_dates | pick({}, {"counted_from": "entry"})])

    falls = {"state": "well", "per_year": pick(-0.3, "-0.5 * (x > 0)", "-x")}
    adds = [addition(), *pick([], [], [addition()], [falls])]
    accumulators = {"x": {"adds": adds} | reset()}
    limit = pick(1, number(0.4, 1.2), number(0.4, 1.2), "0.4 * policy_year", "0.55 + 0.2 * t")
    is_open = pick(f"x < {limit}", f"x < {limit}", f"max(0, min(1, {limit} - x))")
    if rng.random() < 0.2:
        accumulators["n"] = {"transition": "well -> sick", "amount": 1} | reset()
        is_open = f"({is_open}) * (n < 2)"
    income = {"state": pick("sick", ill), "amount": "25 * open"} | dates()
    lump = {"transition": pick("well -> sick", "any -> dead"), "amount": "40 * open"}
    model = msm.Model(
        states=["well", "sick", "care", "dead"],
        transitions={
            "well -> sick": move(0.5, 1.2),
            "sick -> well": move(0.5, 1.5),
            "sick -> care": move(0.2, 0.6),
            "well, sick, care -> dead": 0.1,
        },
        events={"flare": {"state": "sick"} | pick({"intensity": 1}, {"probability": 0.4, "at": 1})},
        **pick({}, {}, {"keep_duration": ["sick -> care"]}),
        define={"open": is_open},
        accumulators=accumulators,
        cashflows={
            "premium": {"type": "premium", "state": "well", "per_year": "30 * open"}
            | pick({}, {"every": "quarter"}),
            "income": pick({"state": ill, "per_year": "100 * open"}, income) | window(),
            "lump": lump | pick({}, {"paid": "end of year"}),
        },
        policy={"entry_age": number(40, 60)},
        term=term,
        interest="4%",
    )
    so_far = {name: pick(0, 1) for name in accumulators} | {"x": pick(0, 0.5, number(0, 0.8))}
    in_force = {"t": pick(1, number(0.6, 1.2)), "state": pick("well", *ill), "accumulated": so_far}
    return model, in_force | {"duration": pick(0, 0.25, number(0, 0.5))}
