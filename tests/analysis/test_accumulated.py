"""The analyses of a pool that is drawn from issue, against closed forms."""

import json
import re
from math import exp

import numpy as np
import pandas as pd
import pytest

import msm
from msm.engine.solve.plan import GRID, MARKOV

MU, DELTA, POOL = 0.1, 0.04, 3


def pool(**keys):
    """A life who is drawing on a pool from issue, and dies at a constant force."""
    care = {"state": "care", "per_year": "used < pool"}
    keys = {
        "transitions": {"care -> dead": MU},
        "accumulators": {"used": care},
        "policy": {"pool": POOL},
        "term": 10,
        "interest": {"force": DELTA},
        "cashflows": {"care": care},
    } | keys
    return msm.Model(**keys)


def annuity(years, mu=MU):
    return (1 - exp(-(mu + DELTA) * max(years, 0))) / (mu + DELTA)


@pytest.mark.parametrize("used", [0, 1.25, 3, 4])
def test_a_policy_value_is_an_annuity_for_what_is_left(used):
    found = msm.value(pool()).policy_value([2, 9, 10], accumulated={"used": used})
    assert found == pytest.approx([annuity(min(POOL - used, 10 - t)) for t in (2, 9, 10)], 1e-5)


def test_a_table_knows_what_a_life_that_never_moved_has_used():
    valuation = msm.value(pool())
    expected = [annuity(POOL - t) for t in range(11)]
    assert valuation.to_frame()["care"].tolist() == pytest.approx(expected, abs=1e-5)
    assert valuation.to_frame(accumulated={"used": 2})["care"][5] == pytest.approx(annuity(1))
    with pytest.warns(msm.MsmWarning, match="'used' is taken as 0"):
        valuation.policy_value(2)


@pytest.mark.parametrize("side", ["before", None, "after"])
def test_a_limit_out_of_reach_gives_thieles_values_on_each_side_of_a_date(side):
    def model(share, **keys):
        return msm.Model(
            transitions={
                "well -> ill": 0.1,
                "ill -> well": 1,
                "well -> out": {"probability": 0.1, "at": 1},
            },
            term=2,
            interest=0.03,
            cashflows={
                "fee": {"type": "premium", "state": "well", "amount": 1, "every": "year"},
                "pay": {"state": "ill", "amount": f"5 * {share}", "at": [1, 2]},
                "exit": {"transition": "well -> out", "amount": f"7 * {share}"},
            },
            **keys,
        )

    claims = {"claims": {"transition": "well -> ill", "amount": 1}}
    limited, plain = msm.value(model("(claims < 5)", accumulators=claims)), msm.value(model(1))
    for state in ("well", "ill"):
        found, expected = (
            v.policy_value([0, 1, 2], state, side=side, accumulated=so_far)
            for v, so_far in ((limited, {"claims": 0}), (plain, None))
        )
        assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [({"usd": 1}, "Did you mean 'used'"), ({"used": -1}, "below zero"), ({"used": "x"}, "number")],
)
def test_a_bad_accumulated_value_is_refused(given, message):
    with pytest.raises(msm.ModelError, match=message):
        msm.value(pool()).policy_value(1, accumulated=given)


def test_a_book_has_a_column_for_each_accumulator():
    book = pd.DataFrame({"t": [2, 4, 5], "Used": [0.5, 2, 3]})
    values = msm.value_portfolio(pool(), book)
    assert values["policy_value"].tolist() == pytest.approx([annuity(2.5), annuity(1), 0], 1e-5)
    assert values["epv_care"].tolist() == pytest.approx([annuity(POOL)] * 3, 1e-5)
    paid = msm.portfolio_cashflows(pool(), book)["care"].sum()
    assert paid == pytest.approx(sum(1 - exp(-MU * left) for left in (2.5, 1)) / MU, 1e-5)
    with pytest.warns(msm.MsmWarning, match="no column 'used'"):
        msm.value_portfolio(pool(), book[["t"]])
    with pytest.raises(msm.ModelError, match="used is -1, below zero"):
        msm.value_portfolio(pool(), book.assign(Used=-1))


def test_sensitivities_and_diff_start_from_what_is_used():
    changes = msm.sensitivities(pool(), t=4, accumulated={"used": 1}).to_frame()
    assert np.isclose(changes["V(4) care"], annuity(2, 1.1 * MU) - annuity(2), rtol=1e-3).any()
    change = msm.diff(pool(), pool(policy={"pool": 4})).policy_values(2)["change"]
    assert change.tolist() == pytest.approx([annuity(2) - annuity(1)], 1e-4)
    unlimited = pool(accumulators={}, cashflows={"care": {"state": "care", "per_year": 1}})
    found = msm.diff(pool(), unlimited).policy_values(2, accumulated={"used": 0.5})
    assert found["change"].tolist() == pytest.approx([annuity(8) - annuity(2.5)], 1e-4)


def test_those_who_exhaust_the_pool_are_counted_after_they_die():
    result, spent = msm.probabilities(pool()), "used >= pool"
    share = exp(-MU * POOL)
    assert result.at([0, 2, 3, 5], where=spent) == pytest.approx([0, 0, share, share], 1e-5)
    assert result.at(5, "dead", where=spent) == pytest.approx(share - exp(-MU * 5), 1e-5)
    assert result.at(5, where="used < 1") == pytest.approx(1 - exp(-MU), 1e-5)
    assert result.at(5, where="used > pool") == 0
    assert result.at(5, where="used == pool") == pytest.approx(share, 1e-5)
    assert result.to_frame(where=spent)["total"].iloc[-1] == pytest.approx(share, 1e-5)
    later = msm.probabilities(pool(), start_time=4, accumulated={"used": 2})
    assert later.at([4, 6], where=spent) == pytest.approx([0, exp(-MU)], 1e-5)
    for where, message in {"usd > 1": "Did you mean 'used'", "used": "not a condition"}.items():
        with pytest.raises(msm.ModelError, match=message):
            result.at(1, where=where)


def test_probabilities_follow_an_intensity_that_reads_an_accumulator():
    model = pool(transitions={"care -> dead": f"{MU} * (used < pool)"})
    result, left = msm.probabilities(model), exp(-MU * POOL)
    assert [result.at(8), result.unbroken(8), result.matrix(8)[0, 0]] == pytest.approx([left] * 3)
    assert result.transitions(8, "care", "dead") == pytest.approx(1 - left)
    assert msm.decrement_table(model, radix=1)["lives"].iloc[-1] == pytest.approx(left)


def test_the_retrospective_value_and_the_net_premium_stop_at_the_limit():
    assert msm.value(pool()).retrospective(5) == pytest.approx(-annuity(3) * exp(0.14 * 5), 1e-5)
    model = pool(solve="P")
    model.add_cashflow("premium", type="premium", state="care", per_year="P")
    assert msm.value(model, method="net").solved["P"] == pytest.approx(annuity(3) / annuity(10))
    assert msm.value(model, method="fpt").solved["P"] == pytest.approx(annuity(2) / annuity(9))


def paying(amount, **keys):
    model = pool(**keys)
    model.add_cashflow("death", transition="care -> dead", amount=amount)
    return model


def test_the_spread_is_that_of_a_temporary_annuity():
    def endowment(force):
        return (MU + force * exp(-(MU + force) * POOL)) / (MU + force)

    std = (endowment(2 * DELTA) - endowment(DELTA) ** 2) ** 0.5 / DELTA
    assert msm.value(pool()).std() == pytest.approx(std, 1e-4)
    assert msm.portfolio_risk(pool(), 100).std == pytest.approx(10 * std, 1e-4)


def test_a_death_releases_what_is_left():
    valuation = msm.value(pool())
    at_risk = valuation.sum_at_risk(1, "care", "dead", accumulated={"used": 0.5})
    assert at_risk == pytest.approx(-annuity(2.5), 1e-4)
    savings = [annuity(2 - t) * exp(-DELTA) - annuity(3 - t) for t in range(10)]
    assert valuation.premium_split()["savings"].tolist() == pytest.approx(savings, abs=1e-4)


def test_to_pay_the_policy_value_on_death_is_to_pay_an_annuity_certain():
    found = msm.value(paying("V")).policy_value(1, accumulated={"used": 1})
    assert found == pytest.approx(annuity(2, 0), 1e-4)


def test_a_fund_and_the_interest_cannot_read_a_total():
    funds = {"pot": {"type": "with-profits", "opening": 1, "growth": "used"}}
    for model in (paying("pot", funds=funds), pool(interest="0.01 * used")):
        with pytest.raises(msm.MsmError, match=r"['`]used['`]"):
            msm.value(model)


def refund():
    """Premiums are refunded on death. There is no interest."""
    paid = {"state": "well", "per_year": "P"}
    return msm.Model(
        transitions={"well -> dead": MU},
        accumulators={"paid": paid},
        cashflows={
            "premium": paid | {"type": "premium"},
            "refund": {"transition": "well -> dead", "amount": "paid"},
            "maturity": {"state": "well", "amount": "sum_assured", "at": "term"},
        },
        policy={"sum_assured": 1000},
        term=10,
        interest=0,
        solve="P",
    )


def test_a_paid_up_policy_adds_no_more_premiums_to_its_refund():
    # Those who die get back what they paid, so the survivors pay for themselves.
    altered = msm.alter(refund(), 4, solve="sum_assured")
    assert altered.solved["sum_assured"] == pytest.approx(400, 1e-3)


def test_a_total_that_cannot_be_zero_is_not_taken_as_zero_in_silence():
    claim = {"transition": "well -> ill"}
    model = msm.Model(
        transitions={"well -> ill": 0.1, "ill -> well": 1},
        accumulators={"claims": claim | {"amount": 1}},
        cashflows={"claim": claim | {"amount": "claims < 2"}},
        term=3,
        interest=0,
    )
    msm.value(model).policy_value(1, "well")
    for call in (
        lambda: msm.value(model).policy_value(1, "ill"),
        lambda: msm.value(model).premium_split("ill"),
        lambda: msm.surplus(model, 2, None, start=1, state="ill"),
        lambda: msm.strain(model, year=2, lives={"ill": 1}),
        lambda: msm.profit_test(model).account("ill"),
    ):
        with pytest.warns(msm.MsmWarning, match="every way into 'ill' adds to it"):
            call()
    entered = pool(transitions={"well -> care": 0.1, "care -> dead": MU})
    with pytest.warns(msm.MsmWarning, match="'used' is taken as 0, but it grows in 'care'"):
        msm.value(entered).to_frame(duration=1)
    with pytest.warns(msm.MsmWarning, match="'used' is taken as 0, but it grows in 'care'"):
        msm.probabilities(pool(), start_time=2).at(4, where="used >= pool")
    with pytest.warns(msm.MsmWarning, match="no column 'used'"):
        msm.strain(pool(), policies=pd.DataFrame({"t": [1], "closing_state": ["dead"]}))


def test_totals_that_would_go_unused_are_refused():
    book, used = pd.DataFrame({"t": [1], "closing_state": ["dead"]}), {"used": 1}
    with pytest.raises(msm.ModelError, match="is for a cohort"):
        msm.strain(pool(), policies=book, accumulated=used)
    with pytest.raises(msm.ModelError, match="Give the `state` too"):
        msm.profit_test(pool()).account(accumulated=used)


def test_reserves_cannot_read_a_total_that_the_experience_does_not_keep():
    plain = pool(accumulators={}, cashflows={"care": {"state": "care", "per_year": 1}})
    care = {"state": "care", "per_year": "used < 3"}
    reserving = {"accumulators": {"used": care}, "cashflows": {"care": care}}
    with pytest.raises(msm.ModelError, match="the experience basis lacks"):
        msm.profit_test(plain, reserving=reserving)
    with pytest.raises(msm.ModelError, match="the experience basis lacks"):
        msm.surplus(plain, 1, None, reserving)


def test_each_result_names_its_method():
    plain = pool(accumulators={}, cashflows={"care": {"state": "care", "per_year": 1}})
    for model, method in ((plain, MARKOV), (pool(), GRID)):
        results = [
            msm.value(model),
            msm.profit_test(model),
            msm.surplus(model, 1, None),
            msm.strain(model, year=1, lives={"care": 1}),
            msm.portfolio_risk(model, 10),
        ]
        assert [each.solver for each in results] == [method] * len(results)
        assert method in results[0]._repr_html_()
    assert msm.probabilities(pool()).solver == MARKOV
    assert msm.probabilities(pool(transitions={"care -> dead": "0.1 * used"})).solver == GRID


@pytest.mark.parametrize("given", [["--accumulated", "used=1"], []])
def test_the_commands_take_what_is_used_or_else_what_was_drawn_since_issue(tmp_path, given):
    from typer.testing import CliRunner

    from msm.cli.app import app

    model, t = pool(bases={"same": {"interest": {"force": DELTA}}}), 5 if given else 1
    msm.save(model, path := tmp_path / "pool.yaml")

    def table(command, options):
        words = [command, str(path), *options.split(), *given, "--format", "json"]
        return json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)

    def shows(expected, command, options):
        numbers = re.findall(r"-?\d+\.\d+", json.dumps(table(command, options)))
        return np.isclose(np.array(numbers, dtype=float), expected, rtol=1e-4).any()

    assert shows(annuity(2), "value", f"--at {t} --show reserves")
    assert shows(-annuity(2), "value", f"--at {t} --show sums-at-risk")
    assert shows(annuity(1) * exp(-DELTA) - annuity(2), "value", "--show premium-split")
    std = msm.value(pool(policy={"pool": 2})).std()
    assert shows(std, "value", f"--at {t} --show moments")
    assert shows(annuity(2), "alter", f"--at {t}")
    assert shows(annuity(2), "profit", "--state care --show account")
    assert shows(annuity(1), "surplus", f"--start {t} --at {t + 1} --experience same")
    # The expected strain is the reserve with interest, less the cost of a survivor.
    strain = annuity(2) * exp(DELTA) - (annuity(1) + annuity(1, 0) * exp(DELTA))
    assert shows(strain, "strain", f"--t {t} --lives care=1")
    msm.save(pool(policy={"pool": 4}), larger := tmp_path / "larger.yaml")
    assert shows(annuity(3), "diff", f"{larger} --at {t}")
    assert shows(annuity(2), "sensitivities", f"--at {t}")
    if given:
        assert shows(exp(-2 * MU), "probabilities", "--at 5 --where used>=pool")
