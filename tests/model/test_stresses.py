"""A stress shocks each rate in its own period, and starts at the valuation time."""

import json
from math import exp, prod
from pathlib import Path

import pytest
from pytest import approx

import msm
from msm.files.library import library_folder


def shocked(shock, **keys):
    """Return a model with a shock of the library as its basis "shock"."""
    layer = str(library_folder() / "bases" / f"solvency-ii-{shock}.yaml")
    Path("m.json").write_text(json.dumps({"interest": 0, **keys, "bases": {"shock": layer}}))
    return msm.load("m.json")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def staying(move, times, *rates, **keys):
    stress = {f"s{k}": {"transition": "a -> b", "rate": rate} for k, rate in enumerate(rates)}
    model = msm.Model(transitions={"a -> b": move}, stress=stress, **{"term": 3, **keys})
    return msm.probabilities(model).at(times, "a")


@pytest.mark.parametrize("shock", ["disability", "income-protection"])
@pytest.mark.parametrize("every, m", [("month", 12), ("week", 52)])
@pytest.mark.parametrize("chain", [True, False])
def test_a_recovery_rate_of_40_percent_becomes_32(shock, every, m, chain):
    move = {"probability": 0.4, "every": every} if chain else f"{m} * force(40%)"
    model = shocked(shock, transitions={"sick -> healthy": move, "healthy -> sick": 0}, term=1)
    assert msm.probabilities(model, basis="shock").at(1 / m, "healthy") == approx(0.32)


@pytest.mark.parametrize("between", ["constant force", "udd", "balducci"])
@pytest.mark.parametrize("rates", [["115% * rate"], ["80% * rate", "rate + 1%"], ["3 * rate"]])
def test_a_table_under_stress_is_the_table_of_the_stressed_rates(between, rates):
    new = {"115% * rate": [0, 0.46], "80% * rate": [0.01, 0.33], "3 * rate": [0, 1]}[rates[0]]
    times = [0.5, 1, 1.3, 1.9, 2.5, 3]

    def keys(q):
        table = {"rows": {60: q[0], 61: q[1], 62: 1}, "between": between}
        return {"tables": {"q": table}, "policy": {"entry_age": 60}}

    found = staying("q(age)", times, *rates, **keys([0, 0.4]))
    assert found == approx(staying("q(age)", times, **keys(new)), abs=1e-7)


def test_a_table_by_week_and_month_of_claim():
    pytest.importorskip("pymort")
    table = msm.read_table(soa=1159)
    starts = sorted(set(table.to_frame()["duration"]))[:16]
    expected = prod(1 - 0.8 * table.q(40, start + 1e-6) for start in starts[:-1])
    keys = {"tables": {"cida": {"soa": 1159, "before": "zero"}}, "term": 1}
    assert staying("cida(40, t)", starts[-1], "80% * rate", **keys) == approx(expected)


@pytest.mark.parametrize(
    "force, integral",
    [
        ("1.2 * (t < 1 month) + 0.05", 0.15),
        ("45 * (duration < 1 week)", 45 / 52),
        ("6 * (t - floor(t) > 11 months)", 0.5),
    ],
)
def test_a_high_force_in_a_short_window_is_shocked_as_a_force(force, integral):
    with pytest.warns(msm.MsmWarning, match="for a day"):
        assert staying(force, 1, "150% * rate") == approx(exp(-1.5 * integral), abs=0.02)


def test_a_high_rate_for_a_whole_year_is_yearly():
    with pytest.warns(msm.MsmWarning, match="for a year"):
        assert staying("1 * (t < 1)", 1, "150% * rate") == approx(1 - 1.5 * (1 - exp(-1)))


@pytest.mark.parametrize(
    "force",
    [2, "2 + 1e-9 * exp(-duration)", "2 * exp(-1e-9 * t)", "two + tiny", "2 + 1e-6 * (t < 0.5)"],
)
def test_a_negligible_change_in_a_force_does_not_change_its_period(force):
    define = {"two": 2, "tiny": "1e-9 * exp(-duration)"}
    with pytest.warns(msm.MsmWarning, match="for a year"):
        found = staying(force, 1, "80% * rate", define=define)
    assert found == approx(1 - 0.8 * (1 - exp(-2)), rel=1e-5)


@pytest.mark.parametrize("period, m", [("year", 1), ("Month", 12), ("day", 365.25)])
@pytest.mark.parametrize(
    "move", [2, "2 + 1e-9 * exp(-duration)", {"probability": 1 - exp(-0.5), "every": "quarter"}]
)
def test_a_stated_period_is_used(move, period, m):
    stress = {"s": {"transition": "a -> b", "rate": "80% * rate", "period": period}}
    model = msm.Model(transitions={"a -> b": move}, stress=stress, term=1)
    assert msm.probabilities(model).at(1, "a") == approx((1 - 0.8 * (1 - exp(-2 / m))) ** m)


def test_a_period_alone_holds_for_the_stresses_of_the_library():
    keys = {
        "transitions": {"sick -> healthy": 2, "healthy -> sick": 0, "sick -> dead": 0},
        "stress": {"monthly": {"transition": "sick -> any", "period": "month"}},
        "term": 1,
    }
    found = msm.probabilities(shocked("income-protection", **keys), basis="shock")
    assert found.at(1, "sick") == approx((1 - 0.8 * (1 - exp(-2 / 12))) ** 12)
    found = msm.probabilities(shocked("catastrophe", **keys), basis="shock")
    assert found.at(1, "sick") == approx(0.9985 * exp(-2))  # points are still for a year


@pytest.mark.parametrize("force", ["force(60%)", "makeham(0.00022, 2.7e-6, 1.124, 90 + t)"])
def test_no_period_is_named_for_a_probability_or_for_old_age(force):
    assert staying(force, 1, "115% * rate", term=30) < staying(force, 1, term=30)


@pytest.mark.parametrize(
    "keys, cause",
    [
        ({"transition": "a -> b", "times": 2, "period": "month"}, "only to the `rate`"),
        ({"transition": "a -> b", "inflation": "1%"}, "to a cash flow"),
    ],
)
def test_keys_that_do_not_go_together(keys, cause):
    with pytest.raises(msm.ModelError, match=cause):
        msm.Model(transitions={"a -> b": 1}, stress={"s": keys})


@pytest.mark.parametrize(
    "stress", [{"transition": "a -> b", "rate": "2 * rate"}, {"cashflow": "x", "inflation": "1%"}]
)
def test_a_cycle_of_definitions_is_named_under_a_stress(stress):
    keys = {"cashflows": {"x": {"state": "a", "per_year": "p"}}, "term": 1, "interest": 0}
    keys |= {"define": {"p": "q", "q": "p"}, "stress": {"s": stress}}
    with pytest.raises(msm.MsmError, match="cycle"):
        msm.value(msm.Model(transitions={"a -> b": "p"}, **keys))


@pytest.mark.parametrize("start", [0, 4])
@pytest.mark.parametrize(
    "amount, stressed",
    [
        ("60", lambda k, s: 60 * 1.01 ** (k - s)),
        ("60 * index", lambda k, s: 60 * 1.05**s * 1.06 ** (k - s)),
        ("60 * 1.05 ^ (policy_year - 1)", lambda k, s: 60 * 1.05**s * 1.06 ** (k // 1 - s)),
        ("60 * 1.05 ^ (year - 2020) / 2", lambda k, s: 30 * 1.05**s * 1.06 ** (k - s)),
        (
            "60 * 1.004 ^ (12 * t)",
            lambda k, s: 60 * 1.004 ** (12 * s) * (1.004**12 + 0.01) ** (k - s),
        ),
        ("1.05 ^ (age - entry_age)", lambda k, s: 1.05**s * 1.06 ** (k - s)),
        ("1.05 ^ (age - 40)", lambda k, s: 1.05**s * 1.06 ** (k - s)),
        ("1.1 ^ (age - 40) * index", lambda k, s: 1.1**k * 1.05**s * 1.06 ** (k - s)),
        ("1 / 0.8 ^ t", lambda k, s: 1.25**s * 1.26 ** (k - s)),
        ("3 + 2 / (2 * 0.8 ^ t)", lambda k, s: 3 * 1.01 ** (k - s) + 1.25**s * 1.26 ** (k - s)),
        ("1 / (1 / index)", lambda k, s: 1.05**s * 1.06 ** (k - s)),
        ("exp(0.05 * t)", lambda k, s: exp(0.05 * s) * (exp(0.05) + 0.01) ** (k - s)),
        ("2 * mixed", lambda k, s: 2 * (7 * 1.01 ** (k - s) + 1.05**s * 1.06 ** (k - s))),
        ("index if t < 6 else 0", lambda k, s: 1.05**s * 1.06 ** (k - s) * (k < 6)),
    ],
)
def test_article_140_adds_a_point_to_inflation(amount, stressed, start):
    model = shocked(
        "expenses",
        transitions={"alive -> dead": 0},
        define={"index": "(1 + growth) ^ t", "mixed": "7 + index"},
        policy={"growth": "5%", "entry_year": 2020, "entry_age": 40},
        cashflows={
            "x": {"type": "expense", "state": "alive", "amount": amount, "every": "half-year"}
        },
        term=10,
    )
    exact = 1.1 * sum(stressed(k / 2, start) for k in range(2 * start, 20))
    assert msm.value(model, basis="shock").policy_value(start) == approx(exact)


def test_a_temporary_shock_starts_at_the_valuation_time():
    death = {"transition": "alive -> dead", "amount": 1000}
    keys = {"transitions": {"alive -> dead": "force(1%)"}, "cashflows": {"death": death}}
    model, times = shocked("catastrophe", term=10, **keys), [0, 2.25, 5]
    before = [1000 * (1 - 0.99 ** (10 - t)) for t in times]
    after = [1000 * (1 - 0.9885 * 0.99 ** (9 - t)) for t in times]
    assert msm.value(model, basis="shock").policy_value(times) == approx(after)
    assert list(msm.value_portfolio(model, {"t": times}, "shock")["policy_value"]) == approx(after)
    assert msm.value(model, {"stress_time": 0}, "shock").policy_value(5) == approx(before[2])
    changes = msm.sensitivities(model, stresses=["shock"], t=times).to_frame().loc["shock"]
    assert list(changes)[:3] == approx([a - b for a, b in zip(after, before, strict=True)])


@pytest.mark.parametrize("lapses", [0.05, "0.1 * exp(-duration)"])
def test_mass_lapse_pays_the_surrender_value_for_40_percent_of_the_policy_value(lapses):
    flows = {
        "premium": {"type": "premium", "state": "alive", "amount": 50, "every": "month"},
        "death": {"transition": "alive -> dead", "amount": 10_000},
        "cash": {"transition": "alive -> surrendered", "amount": "100 * t"},
    }
    moves = {"alive -> dead": 0.01, "alive -> surrendered": lapses}
    model, times = shocked("mass-lapse", transitions=moves, cashflows=flows, term=3), [0, 1, 1.3]
    before = msm.value(model).policy_value(times, duration=times)
    after = [0.6 * value + 40 * t for t, value in zip(times, before, strict=True)]
    found = msm.value(model, basis="shock").policy_value(times, duration=times)
    assert found == approx(after, rel=1e-5)
    book = msm.value_portfolio(model, {"t": times}, "shock")
    assert list(book["policy_value"]) == approx(after, rel=1e-5)
    flows["cash"]["amount"], flows["premium"]["waiting"] = "V", 1
    with pytest.raises(msm.ModelError, match="reads `V`"):
        msm.value(shocked("mass-lapse", transitions=moves, cashflows=flows, term=3), basis="shock")


@pytest.mark.parametrize("quarterly", [False, True])
def test_mass_lapse_pays_a_surrender_value_on_the_policy_value_before_the_premium(quarterly):
    premium = {"type": "premium", "state": "alive", "per_year": "P", "every": "quarter", "end": 2}
    model = shocked(
        "mass-lapse",
        extends=str(library_folder() / "products" / "endowment-with-surrender.yaml"),
        interest="5%",
        term=3,
        define={"lapse": "1%"},
        cashflows={"premium": premium} if quarterly else {},
    )
    policy, times = {"P": 17_000}, [0, 1, 1.25, 2]
    before = msm.value(model, policy).policy_value(times)
    after = [0.6 * value + 0.4 * max(0, 0.9 * value - 100) for value in before]
    book = msm.value_portfolio(model, {"t": times, "P": [17_000] * 4}, "shock")
    assert list(book["policy_value"]) == approx(after, abs=0.01)


@pytest.mark.parametrize("shock, factor", [("revision", 1.03), ("health-revision", 1.04)])
def test_revision_raises_annuities_but_not_lump_sums(shock, factor):
    flows = {"income": {"state": "a", "per_year": 1}, "sum": {"state": "a", "amount": 1, "at": 1}}
    model = shocked(shock, transitions={"a -> b": 0}, cashflows=flows, term=2)
    assert dict(msm.value(model, basis="shock").epv) == approx({"income": 2 * factor, "sum": 1})
