"""Each analysis gives the same answers for a product that is written in two ways.

One way has an accumulator, or two clocks. The other has only states, `waiting` and `limit`, and so
goes to other solvers. The rates are illustrative.
"""

from collections import namedtuple
from functools import cache

import numpy as np
import pandas as pd
import pytest

import msm

EXPERIENCE = {"interest": 0.06, "define": {"onset": 0.2, "dying": 0.08}}
RESERVING = {"interest": 0.02, "define": {"onset": 0.35}}
# A life in `ours`, and the same life in the `plain` model.
Pair = namedtuple("Pair", "model plain ours theirs")


def close(expected):
    return pytest.approx(np.asarray(expected, dtype=float), rel=3e-4, abs=0.1)


def product(moves, well, benefit, death, **keys):
    return msm.Model(
        transitions=moves,
        define={"onset": 0.3, "dying": 0.05},
        cashflows={
            "premium": {"type": "premium", "state": well, "per_year": "P", "every": "half-year"},
            "initial": {"type": "expense", "state": "well", "amount": 30, "at": 0},
            "benefit": benefit,
            "death": {"transition": "any -> dead", "amount": death},
        },
        term=4,
        interest=0.04,
        solve="P",
        **keys,
    )


def one_claim(death=200):
    """A sum on the first illness alone. A life that has claimed and recovered is `cured`."""
    claim, paid = {"transition": "well -> ill"}, "1000 * (claims < 1)"
    moves = {"well -> ill": "onset", "ill -> well": 1, "well, ill -> dead": "dying"}
    counts = {"claims": claim | {"amount": 1}}
    model = product(moves, "well", claim | {"amount": paid}, death, accumulators=counts)
    moves = {"well, cured -> ill": "onset", "ill -> cured": 1, "well, ill, cured -> dead": "dying"}
    plain = product(moves, ["well", "cured"], claim | {"amount": 1000}, death)
    return Pair(model, plain, {"state": "well", "accumulated": {"claims": 1}}, {"state": "cured"})


def pool(death=200, **keys):
    """Care from which none recover, so that what is used is the duration."""
    moves = {"well -> ill": "onset", "well -> dead": "dying", "ill -> dead": "4 * dying"}
    care, used = {"state": "ill"}, {"used": {"state": "ill", "per_year": "used < 1.5"}}
    model = product(
        moves, "well", care | {"per_year": "1000 * (used < 1.5)"}, death, accumulators=used, **keys
    )
    plain = product(moves, "well", care | {"per_year": 1000, "limit": 1.5}, death, **keys)
    ours = {"state": "ill", "accumulated": {"used": 0.25}}
    return Pair(model, plain, ours, {"state": "ill", "duration": 0.25})


both = pytest.mark.parametrize("pair", [one_claim, pool])


@cache
def valued(pair):
    return msm.value(pair().model), msm.value(pair().plain)


@both
def test_policy_values_and_moments(pair):
    (found, plain), (*_, ours, theirs) = valued(pair), pair()
    assert found.policy_value([1, 2.7], **ours) == close(plain.policy_value([1, 2.7], **theirs))
    assert found.std() == close(plain.std())
    assert found.std(1, **ours) == close(plain.std(1, **theirs))
    assert found.skewness(1, **ours) == pytest.approx(plain.skewness(1, **theirs), abs=1e-3)


@both
def test_cash_flows_and_retrospective_values(pair):
    found, plain = valued(pair)
    assert found.cashflows().to_numpy() == close(plain.cashflows())
    assert found.retrospective([1, 2.5]) == close(plain.retrospective([1, 2.5]))


@both
def test_sums_at_risk_and_the_split_of_the_premium(pair):
    (found, plain), (*_, ours, theirs) = valued(pair), pair()
    assert found.sum_at_risk(1.2, "well", "ill") == close(plain.sum_at_risk(1.2, "well", "ill"))
    at_risk = found.sum_at_risk(2, ours["state"], "dead", accumulated=ours["accumulated"])
    assert at_risk == close(
        plain.sum_at_risk(2, theirs["state"], "dead", theirs.get("duration", 0))
    )
    assert found.premium_split(**ours).to_numpy()[1:] == close(plain.premium_split(**theirs)[1:])


@both
@pytest.mark.parametrize("method", ["net", "fpt"])
def test_reserving_methods(pair, method):
    model, plain, ours, theirs = pair()
    found, plain = (msm.value(m, None, RESERVING, method, floor=True) for m in (model, plain))
    assert list(found.solved.values()) == close(list(plain.solved.values()))
    assert found.policy_value(2, **ours) == close(plain.policy_value(2, **theirs))


@pytest.mark.parametrize(("pair", "amount"), [(one_claim, "max(V, 0) / 10"), (pool, "V / 2")])
def test_an_amount_that_reads_the_policy_value(pair, amount):
    model, plain, ours, theirs = pair(amount)
    found, plain = msm.value(model), msm.value(plain)
    assert found.solved["P"] == close(plain.solved["P"])
    assert found.policy_value(2, **ours) == close(plain.policy_value(2, **theirs))
    at_risk = found.sum_at_risk(2, ours["state"], "dead", accumulated=ours["accumulated"])
    assert at_risk == close(
        plain.sum_at_risk(2, theirs["state"], "dead", theirs.get("duration", 0))
    )


@both
@pytest.mark.parametrize("floor", [False, True])
def test_profit_tests(pair, floor):
    model, plain, ours, theirs = pair()
    found, plain = (
        msm.profit_test(m, None, EXPERIENCE, RESERVING, floor=floor) for m in (model, plain)
    )
    assert found.signature == close(plain.signature)
    assert found.vector["ill"][2:] == close(plain.vector["ill"][2:])
    assert found.account().to_numpy() == close(plain.account())
    assert found.account(**ours).to_numpy()[2:] == close(plain.account(**theirs)[2:])


def test_zeroising():
    found, plain = (msm.profit_test(m, None, RESERVING, zeroise=True) for m in pool()[:2])
    assert found.signature == close(plain.signature)


@both
@pytest.mark.filterwarnings("ignore:the share of the benefits is negative")
def test_alterations(pair):
    model, plain, ours, theirs = pair()
    for keys, plain_keys in (({}, {}), (ours, theirs)):
        found, expected = msm.alter(model, [1, 2], **keys), msm.alter(plain, [1, 2], **plain_keys)
        assert found.to_frame().to_numpy() == pytest.approx(expected.to_frame().to_numpy(), 1e-3)


@both
@pytest.mark.parametrize("floor", [False, True])
def test_surplus(pair, floor):
    model, plain, ours, theirs = pair()
    found, expected = (
        msm.surplus(m, 2, EXPERIENCE, RESERVING, start=1, floor=floor, **life)
        for m, life in ((model, ours), (plain, theirs))
    )
    assert found.asset_share == close(expected.asset_share)
    assert found.reserve == close(expected.reserve)
    assert found.parts["interest"] == close(expected.parts["interest"])


@both
def test_strain_of_a_cohort_and_of_a_book(pair):
    model, plain, ours, theirs = pair()

    def cohort(model, state, **life):
        return msm.strain(model, year=2, lives={state: 1}, moves={f"{state} -> dead": 0.5}, **life)

    expected = cohort(plain, **theirs)
    row = {"t": 1, "state": ours["state"], **ours["accumulated"], "count": 0.5}
    book = pd.DataFrame([row | {"closing_state": end} for end in (ours["state"], "dead")])
    for found in (cohort(model, **ours), msm.strain(model, policies=book)):
        assert [found.expected, found.actual] == close([expected.expected, expected.actual])


@both
def test_a_book_with_projected_reserves(pair):
    model, plain, ours, theirs = pair()
    found, expected = (
        msm.portfolio_cashflows(m, pd.DataFrame([{"t": 1, **row}]), reserves=True)
        for m, row in ((model, {"state": ours["state"], **ours["accumulated"]}), (plain, theirs))
    )
    assert found.to_numpy() == close(expected)


@both
def test_sensitivities(pair):
    model, plain, ours, theirs = pair()
    found, expected = (
        msm.sensitivities(m, t=2, **{key: x for key, x in life.items() if key != "state"})
        .to_frame()
        .filter(like="interest", axis=0)[f"V(2) {life['state']}"]
        .sort_index()
        .tolist()
        for m, life in ((model, ours), (plain, theirs))
    )
    assert found and found == pytest.approx(expected, 1e-3)


def test_a_benefit_may_read_a_fund_and_a_total():
    pot = {"funds": {"pot": {"type": "with-profits", "opening": 500, "growth": "5%"}}}
    found, plain = (msm.profit_test(m, None, EXPERIENCE) for m in pool("pot", **pot)[:2])
    assert found.signature == close(plain.signature)


def test_a_basis_may_draw_on_the_pool_at_another_speed():
    model = pool().model
    model.define["speed"] = 1
    model.accumulators["used"] = {"state": "ill", "per_year": "speed * (used < 1.5)"}
    faster = {"define": {"speed": 2}}
    test = msm.profit_test(model, None, faster, hurdle=0.04)
    assert test.npv == close(-msm.value(model, basis=faster).policy_value(0))
    surplus = msm.surplus(model, 4, faster, per="start")
    assert surplus.parts["other cash flows"] == close(test.npv * 1.04**4)


def couple(lives="xy"):
    """Each life has its own wait and limit, so the whole is the sum of two independent losses."""
    one = msm.Model(transitions={"well -> ill": "onset", "ill -> dead": "4 * dying"})
    one.define.update(onset=0.3, dying=0.05)
    flows = {x: {"state": f"{x} ill", "per_year": 1000, "waiting": 0.5} for x in lives}
    return msm.compose({"x": one, "y": one}, cashflows=flows, term=2, interest=0.04)


def test_two_clocks_add_the_moments_of_two_lives():
    found, single = msm.value(couple()), msm.value(couple("x"))
    assert found.std() == close(2**0.5 * single.std())
    assert found.skewness() == pytest.approx(single.skewness() / 2**0.5, 1e-3)


def test_a_move_of_one_life_leaves_the_others_clock_running():
    found, single = msm.value(couple()), msm.value(couple("y"))
    at_risk = found.sum_at_risk(1, "ill/well", "ill/ill", 0.25)
    assert at_risk == close(single.sum_at_risk(1, "well/well", "well/ill"))
    savings = found.premium_split()["savings"]
    assert savings.to_numpy() == close(2 * single.premium_split()["savings"])


def test_on_two_clocks_a_surrender_for_the_policy_value_changes_nothing():
    model = couple()
    model.add_state("out")
    model.transitions["well/well -> out"] = 0.2
    model.add_cashflow("surrender", transition="well/well -> out", amount="max(V, 0)")
    assert msm.value(model).policy_value(0) == close(msm.value(couple()).policy_value(0))


def test_a_floor_on_two_clocks_leaves_positive_reserves_alone():
    model, keys = couple(), {"reserving": {"interest": 0.01}}
    floored, plain = (msm.profit_test(model, floor=x, **keys) for x in (True, False))
    assert floored.signature == close(plain.signature)
    floored, plain = (msm.surplus(model, 1, {"interest": 0.06}, floor=x) for x in (True, False))
    assert floored.total == close(plain.total)
    lives = {"well/well": 1}
    floored, plain = (msm.strain(model, year=1, lives=lives, floor=x) for x in (True, False))
    assert floored.expected == close(plain.expected)
