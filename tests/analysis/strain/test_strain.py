import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from random_models import random_model
from scipy.integrate import quad

import msm

PREMIUM = {"type": "premium", "amount": "P", "every": "year"}


def yearly(**keys):
    """Claims start and end, and lives die, only at the end of a year."""
    chances = {"well -> ill": 0.1, "ill -> well": 0.3, "well -> dead": "0.01 * policy_year"}
    chances["ill -> dead"] = 0.2
    model = {
        "transitions": {edge: {"probability": q, "every": "year"} for edge, q in chances.items()},
        "cashflows": {
            "premium": {"state": "well", **PREMIUM},
            "start": {"type": "expense", "state": "well", "amount": 900, "at": 0},
            "income": {"state": "ill", "amount": 500, "every": "year", "timing": "arrears"},
            "death": {"transition": "any -> dead", "amount": 3000},
        },
        "term": 8,
        "interest": "5%",
        "solve": "P",
        "bases": {"strong": {"interest": "2%"}},
    }
    return msm.Model(**model | keys)


def first_claim():
    return msm.Model(
        transitions={"healthy -> sick": 0.4, "sick -> healthy": 1.5, "healthy, sick -> dead": 0.05},
        cashflows={"income": {"state": "sick", "per_year": 100, "first": True}},
        term=5,
        interest=0,
    )


def test_the_printed_mortality_profit_on_a_select_pure_endowment():
    pytest.importorskip("pymort")
    model = msm.Model(
        transitions={"alive -> dead": "am92(entry_age, t)"},
        tables={"am92": {"soa": 2360}},
        policy={"entry_age": 30},
        term=10,
        interest="4%",
        solve="P",
        cashflows={
            "premium": {"state": "alive", **PREMIUM},
            "maturity": {"state": "alive", "amount": 40000, "at": "term"},
        },
    )
    found = msm.strain(model, year=2, lives={"alive": 50}, moves={"alive -> dead": 1})
    assert found.profit == approx(6580.31, abs=0.005)


def test_the_printed_mortality_profit_on_couples():
    pytest.importorskip("pymort")

    def in_2020(number):
        """The 92 series pensioner table, after 28 years of its reduction factors."""
        base, rows = msm.read_table(soa=number), {120: 1}
        for age in range(58, 120):
            share = min(max(age - 60, 0) / 50, 1)
            alpha, f = 0.13 + 0.87 * share, 0.55 - 0.26 * share
            rows[age] = round(base.q(age) * (alpha + (1 - alpha) * (1 - f) ** 1.4), 6)
        return {"rows": dict(sorted(rows.items()))}

    model = msm.Model(
        transitions={
            "both -> woman": "male(age)",
            "man -> neither": "male(age)",
            "both -> man": "female(partner_age)",
            "woman -> neither": "female(partner_age)",
        },
        tables={"male": in_2020(2365), "female": in_2020(2368)},
        policy={"entry_age": 60, "entry_partner_age": 58},
        term="life",
        interest="4%",
        solve="P",
        cashflows={
            "premium": {"state": ["both", "man", "woman"], **PREMIUM},
            "death": {"transition": "any -> neither", "amount": 80000, "paid": "end of year"},
        },
    )
    moves = {"both -> neither": 1, "both -> woman": 3, "both -> man": 2}
    found = msm.strain(model, year=9, lives={"both": 1000}, moves=moves)
    printed = [-63542.89, 43371.60, 52791.21]
    assert found.to_frame().profit[list(moves)].tolist() == approx(printed, abs=0.005)
    assert found.profit == approx(32619.92, abs=0.005)


@pytest.mark.parametrize("method", ["gross", "net", "fpt"])
@pytest.mark.parametrize(("basis", "growth"), [(None, 1.05), ("strong", 1.02)])
def test_profit_is_what_is_left_after_the_claims_and_the_closing_reserves(method, basis, growth):
    model = yearly()
    v = msm.value(model, None, basis, method)
    moves = {"well -> ill": 70, "well -> dead": 41, "ill -> well": 50, "ill -> dead": 9}
    found = msm.strain(
        model, None, basis, method, year=3, lives={"well": 1000, "ill": 100}, moves=moves
    )
    opening = 1000 * (v.policy_value(2) + v.solved["P"]) + 100 * v.policy_value(2, "ill")
    closing = 939 * v.policy_value(3) + 111 * v.policy_value(3, "ill")
    assert found.profit == approx(opening * growth - 111 * 500 - 50 * 3000 - closing)


def test_a_floor_applies_to_the_closing_reserves():
    model, counts = yearly(), {"lives": {"well": 10}, "moves": {"well -> dead": 1}, "year": 1}
    held = msm.value(model).policy_value(1)
    at_risk = [
        msm.strain(model, floor=floor, **counts).to_frame()["strain at risk"]["well -> dead"]
        for floor in (False, True)
    ]
    assert held < -100
    assert at_risk == approx([3000 - held, 3000])


@pytest.mark.parametrize(("seed", "clocked"), [*((seed, False) for seed in range(8)), (6, True)])
def test_the_expected_counts_give_no_profit(seed, clocked):
    model, every = random_model(seed, clocked), ("year", "quarter")[seed % 2]
    v = msm.value(model)
    end = min(0.5 + {"year": 1, "quarter": 0.25}[every], v.to_frame().index[-1])
    lives, moves = {"s0": 1000, "s1": 300}, {}
    for state, count in lives.items():
        p = msm.probabilities(model, start=state, start_time=0.5, duration=0.2)
        moves |= {f"{state} -> {to}": count * p.at(end, to) for to in model.states if to != state}
    found = msm.strain(model, t=0.5, every=every, lives=lives, moves=moves, duration=0.2)
    assert found.to_frame().profit.abs().max() < 1e-3 * sum(v.epv.values()) * (clocked or 1e-2)
    assert found.to_frame()["expected strain"].abs().max() > 1


@pytest.mark.parametrize(("every", "length"), [("year", 1), ("month", 1 / 12)])
def test_a_death_is_charged_for_the_premiums_lost_and_the_interest_on_its_claim(
    life, every, length
):
    flows = {
        "premium": {"type": "premium", "state": "alive", "per_year": 30},
        "death": {"transition": "alive -> dead", "amount": 1000},
    }
    found = msm.strain(life(0.2, flows), t=3, every=every, lives={"alive": 1}).to_frame()

    def outgo(s, claim):
        return (claim * math.exp(-0.05 * s) - 600 * (1 - math.exp(-0.05 * s))) * math.exp(
            0.05 * length
        )

    q = 1 - math.exp(-0.2 * length)
    dying = quad(lambda s: 0.2 * math.exp(-0.2 * s) * outgo(s, 1000), 0, length)[0] / q
    staying = outgo(length, 0) + 170 / 0.25 * (1 - math.exp(-0.25 * (7 - length)))
    assert found["expected moves"].iloc[0] == approx(q)
    assert found["strain at risk"].iloc[0] == approx(dying - staying)


def fading():
    return msm.Model(
        transitions={"sick -> well": "2 * exp(-duration)", "sick -> dead": 0.1},
        cashflows={"income": {"state": "sick", "per_year": 100, "waiting": 0.5}},
        term=4,
        interest=0,
    )


@pytest.mark.parametrize("held", [0.2, 1.7])
def test_a_claim_that_ends_is_valued_from_its_opening_duration(held):
    def sick(s):
        return math.exp(-0.1 * s - 2 * math.exp(-held) * (1 - math.exp(-s)))

    def ending(s):
        return sick(s) * 2 * math.exp(-held - s)

    wait = max(0.5 - held, 0)
    chance = quad(ending, 0, 1)[0]
    recovered = quad(lambda s: ending(s) * 100 * (s - wait), wait, 1)[0] / chance
    staying = 100 * (1 - wait) + 100 * quad(sick, 1, 2)[0] / sick(1)
    found = msm.strain(fading(), year=3, lives={"sick": 1}, duration={"sick": held}).to_frame()
    assert found["expected moves"]["sick -> well"] == approx(chance)
    assert found["strain at risk"]["sick -> well"] == approx(recovered - staying, rel=1e-5)


def test_a_closing_state_stands_for_its_copies_until_one_is_named():
    model, keys = first_claim(), {"year": 2, "lives": {"healthy": 100, "sick": 10}}
    pooled = msm.strain(model, moves={"sick -> healthy": 4}, **keys).to_frame()
    apart = msm.strain(model, moves={"sick -> healthy (income over)": 4}, **keys).to_frame()
    assert not any("over" in move for move in pooled.index)
    both = apart["expected moves"][["healthy -> sick", "healthy -> sick (income over)"]]
    assert both.sum() == approx(pooled["expected moves"]["healthy -> sick"])
    # A first claim that is running at the end began at a time with density exp(1.1 s).
    paid_for = quad(lambda s: (1 - s) * math.exp(1.1 * s), 0, 1)[0] / ((math.exp(1.1) - 1) / 1.1)
    v = msm.value(model)
    at_risk = 100 * paid_for + v.policy_value(2, "sick") - v.policy_value(2, "healthy")
    assert apart["strain at risk"]["healthy -> sick"] == approx(at_risk)


def test_a_death_under_a_guarantee_leaves_the_rest_of_it_to_pay(life):
    pension = {"state": "alive", "amount": 100, "every": "year", "guaranteed": 5}
    model = life({"probability": 0.1, "every": "year"}, {"pension": pension}, interest=0, term=7)
    found = msm.strain(model, year=2, lives={"alive": 10}, moves={"alive -> dead": 3})
    assert found.profit == approx(2 * 100 * (0.9**3 + 0.9**4))


def test_cash_flows_on_different_clocks_add_up():
    def couple(*names):
        flows = {"y": {"state": "x dead", "per_year": 7, "limit": 2}}
        flows["z"] = {"state": "y dead", "per_year": 30, "limit": 1}
        x, y = (msm.Model(transitions={"alive -> dead": force}) for force in (0.2, 0.1))
        lives = {"x": x, "y": y}
        return msm.compose(lives, term=4, interest="4%", cashflows={n: flows[n] for n in names})

    keys = {"year": 2, "lives": {"alive/alive": 10}}
    both, y, z = (msm.strain(couple(*names), **keys).to_frame() for names in ("yz", "y", "z"))
    assert both.profit.tolist() == approx((y.profit + z.profit).tolist(), rel=1e-5)
    # The rest of the year and the closing reserve together are one annuity from the death.
    grown = quad(lambda s: 0.2 * math.exp(-0.2 * s) * 1.04 ** (1 - s), 0, 1)[0] / -math.expm1(-0.2)
    widowed = 7 * grown * (1 - 1.04**-2) / math.log(1.04)
    at_risk = widowed - msm.value(couple("y")).policy_value(2)
    assert y["strain at risk"]["alive/alive -> dead/alive"] == approx(at_risk, rel=1e-5)


def test_an_approximate_annuity_needs_a_whole_year(life):
    annuity = {"state": "alive", "per_year": 1, "every": "month", "approximation": "woolhouse"}
    with pytest.raises(msm.ModelError, match="whole years"):
        msm.strain(life(0.1, {"annuity": annuity}), t=1.5, lives={"alive": 1})


def test_a_transition_with_no_chance_costs_its_sum_at_risk():
    model = yearly(bases={"none": {"transitions": {"well -> ill": 0}}})
    found = msm.strain(model, None, "none", year=3, lives={"well": 9}, moves={"well -> ill": 2})
    at_risk = msm.value(model, None, "none").sum_at_risk(3, "well", "ill")
    assert found.to_frame().profit["well -> ill"] == approx(-2 * at_risk)


def test_a_life_may_stay_where_all_were_to_leave(life):
    flows = {"lump": {"transition": "alive -> dead", "amount": 70}}
    model = life({"probability": 1, "at": 3}, flows)
    found = msm.strain(model, year=3, lives={"alive": 5}, moves={"alive -> dead": 4})
    assert found.profit == approx(70)


def test_a_surrender_of_most_of_the_policy_value_releases_the_rest():
    model = msm.Model(
        transitions={
            "in force -> lapsed": {"probability": 0.05, "every": "year"},
            "in force -> dead": {"probability": "min(0.002 * 1.3 ^ t, 0.95)", "every": "year"},
        },
        cashflows={
            "premium": {"state": "in force", **PREMIUM},
            "death": {"transition": "in force -> dead", "amount": 1000},
            "surrender": {"transition": "in force -> lapsed", "amount": "0.9 * V"},
        },
        term="life",
        interest="4%",
        solve="P",
    )
    found = msm.strain(model, year=21, lives={"in force": 10, "lapsed": 3}).to_frame()
    released = 0.1 * msm.value(model).policy_value(21)
    assert found["strain at risk"]["in force -> lapsed"] == approx(-released)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"moves": {"well -> ill": 6, "well -> dead": 5}}, "add up to 11, but it has only 10"),
        ({"moves": {"ill -> dead": 1}}, "out of 'ill' add up to 1, but it has no lives"),
        ({"moves": {"well -> ill": -1}}, "below zero"),
        ({"moves": {"well -> ill": "two"}}, "not a number"),
        ({"moves": {"well -> ill": 1, "well->ill": 1}}, "counted twice"),
        ({"moves": {"well -> well": 1}}, "not a move"),
        ({"moves": {"any -> dead": 1}}, "several moves"),
        ({"moves": {"well -> deed": 1}}, "Did you mean 'dead'"),
        ({"lives": {"well": math.nan}}, "not a number"),
        ({"lives": {"wel": 1}}, "Did you mean 'well'"),
        ({"lives": 10}, "must map names to counts"),
        ({"lives": {"well": 0}}, "no lives"),
        ({"lives": {"dead": 1}, "moves": {"dead -> well": 1}}, "no chance.*not a transition"),
        ({"year": 9}, "the term is 8"),
        ({"year": 0}, "no policy year 0"),
        ({"year": None}, "period is not given"),
        ({"by": "region"}, "no option 'by'"),
        ({"every": "month"}, "give its start `t`"),
        ({"policies": {"closing_state": ["well"]}}, "for a cohort"),
    ],
)
def test_counts_that_do_not_add_up_are_refused(keys, message):
    with pytest.raises(msm.ModelError, match=message):
        msm.strain(yearly(), **{"year": 2, "lives": {"well": 10}} | keys)


def test_a_cohort_must_give_a_duration_that_matters():
    model = fading()
    model.add_transition("well", "sick", 0.1)
    with pytest.raises(msm.ModelError, match="needs a `duration`"):
        msm.strain(model, year=2, lives={"sick": 1})


def test_a_book_leaves_what_its_own_reserves_and_claims_say():
    rng = np.random.default_rng(1)
    book = pd.DataFrame({"term": rng.integers(5, 12, 900), "t": rng.integers(1, 5, 900)})
    book["count"], book["state"] = rng.integers(1, 9, 900), rng.choice(["well", "ill"], 900)
    closing = rng.choice(["well", "ill", "dead"], 900)
    model = yearly()
    before = msm.value_portfolio(model, book)
    after = msm.value_portfolio(model, book.assign(t=book.t + 1, state=closing))
    paid = 500 * (closing == "ill") + 3000 * (closing == "dead")
    left = (before.policy_value + before.P * (book.state == "well")) * 1.05 - paid
    found = msm.strain(model, policies=book.assign(closing_state=closing))
    assert found.profit == approx((left - after.policy_value) @ book["count"])


@pytest.mark.parametrize("healed", ["healthy", "healthy (income over)"])
def test_a_book_of_like_policies_is_a_cohort(healed):
    book = {"was": ["H", "H", "sick", "sick"], "now": ["H", "dead", healed, "sick"]}
    book["count"] = [97, 3, 4, 6]
    names = {"columns": {"state": "was", "closing_state": "now"}, "states": {"H": "healthy"}}
    found = msm.strain(first_claim(), year=2, policies=book, **names)
    moves = {"healthy -> dead": 3, f"sick -> {healed}": 4}
    cohort = msm.strain(first_claim(), year=2, lives={"healthy": 100, "sick": 10}, moves=moves)
    pd.testing.assert_frame_equal(found.to_frame(), cohort.to_frame())


def test_each_policy_of_a_book_has_its_own_time_and_duration():
    book = {"t": [1, 2.5], "duration": [0.2, 1.7], "closing_state": ["well", "sick"]}
    one = msm.strain(fading(), t=1, duration=0.2, lives={"sick": 1}, moves={"sick -> well": 1})
    other = msm.strain(fading(), t=2.5, duration=1.7, lives={"sick": 1})
    found = msm.strain(fading(), policies=book)
    assert found.profit == approx(one.profit + other.profit, rel=1e-5)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"closing_state": ["well", "gone"]}, "row 1, column 'closing_state': there is no state"),
        ({"closing_state": ["well", None]}, "row 1, column 'closing_state': the cell is blank"),
        ({"state": ["well", "dead"]}, "row 1, columns 'state', 'closing_state': the basis gives"),
        ({"t": [1, 8]}, "row 1, column 't': the period starts"),
        ({"count": [1, -1]}, "row 1, column 'count': count is -1"),
        ({"closing_state": None}, "no column 'closing_state'"),
        ({"t": None}, "start of the period is not given"),
    ],
)
def test_a_bad_row_is_named(columns, message):
    book = {"t": [1, 1], "closing_state": ["well", "ill"]} | columns
    with pytest.raises(msm.ModelError, match=message):
        msm.strain(yearly(), policies={name: x for name, x in book.items() if x})
