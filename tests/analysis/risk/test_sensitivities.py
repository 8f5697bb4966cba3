"""Constant forces, at which each change has a closed form."""

import json
import math
from pathlib import Path

import pytest
from pytest import approx

import msm
from msm.files.library import library_folder

MODEL = """
transitions: {healthy -> sick: 0.02, sick -> healthy: 0.5, "healthy, sick -> dead": 0.01}
term: life
interest: {force: 0.04}
cashflows:
  premium: {type: premium, state: healthy, per_year: P}
  income: {state: sick, per_year: 1000}
  upkeep: {type: expense, state: healthy, per_year: 5}
solve: P
"""


def premium(onset=0.02, recovery=0.5, death=0.01, force=0.04, upkeep=5):
    return 1000 * onset / (recovery + death + force) + upkeep


def test_each_assumption_is_moved_and_ranked(command):
    Path("m.yaml").write_text(MODEL)
    found = msm.sensitivities(msm.load("m.yaml"), t=[3]).to_frame()
    exact = {
        "healthy -> sick +10%": premium(onset=0.022),
        "sick -> healthy +10%": premium(recovery=0.55),
        "interest +1 point": premium(force=math.log(math.exp(0.04) + 0.01)),
        "upkeep +10%": premium(upkeep=5.5),
        "sick -> dead +10%": premium(death=0.011),
        "healthy -> dead +10%": premium(),
    }
    assert list(found.index) == list(exact)
    assert list(found["P"] + premium()) == approx(list(exact.values()), rel=1e-7)
    healthy = 1 / (0.07 - 0.02 * 0.5 / 0.55)
    assert found["V(3) healthy"]["upkeep +10%"] == approx(0.5 * healthy, rel=1e-6)


def test_the_command_takes_the_shocks_of_the_library(command):
    Path("m.yaml").write_text(MODEL)
    shocks = ["--stress", "solvency-ii-disability", "--set", "stress_time=-1"]
    status, out, err = command("sensitivities", "m.yaml", *shocks, "--format", "json")
    assert status == 0, err
    onset, recovery = (-math.log1p(k * math.expm1(-x)) for k, x in ((1.25, 0.02), (0.8, 0.5)))
    first = json.loads(out)["sensitivities"][0]
    assert first["P"] == approx(premium(onset, recovery) - premium(), rel=1e-7)
    assert command("risk", "m.yaml", "--policies", 1000, "--probability", "1%")[0] == 0


@pytest.mark.parametrize(
    "shock, moves",
    [
        ("mortality", {"dead": 0.0115}),
        ("longevity", {"dead": 0.008}),
        ("catastrophe", {"dead": 0.0115}),
        ("lapse-up", {"surrendered": 0.75}),
        ("lapse-down", {"surrendered": 0.3}),
        ("disability", {"sick": 0.027}),
    ],
)
@pytest.mark.parametrize("every", [None, "year", "month"])
def test_a_shock_changes_the_rate_in_its_own_period(tmp_path, shock, moves, every):
    [(state, shocked)] = moves.items()
    q = {"dead": 0.01, "surrendered": 0.5, "sick": 0.02}[state]
    chance = {"probability": q if every == "year" else 1 - (1 - q) ** (1 / 12), "every": every}
    rates = {f"healthy -> {state}": chance if every else f"force({q})", "sick -> healthy": 0}
    layer = str(library_folder() / "bases" / f"solvency-ii-{shock}.yaml")
    file = tmp_path / "m.json"
    file.write_text(json.dumps({"transitions": rates, "term": 1, "bases": {"shock": layer}}))
    msm.save(msm.load(file), tmp_path / "saved.yaml")
    p = msm.probabilities(msm.load(tmp_path / "saved.yaml"), basis="shock")
    if every == "month" and shock != "catastrophe":  # a proportion is of the monthly rate
        factor = 0.5 if shock == "lapse-down" else shocked / q
        shocked = 1 - (1 - factor * chance["probability"]) ** 12
    assert p.at(1, state) == approx(shocked, rel=1e-8)


def test_a_shock_to_a_whole_life_law_or_a_callable_runs_to_the_end(life):
    flows = {"annuity": {"state": "alive", "amount": 1, "every": "year"}}
    law = life(lambda t: 2.7e-6 * 1.124 ** (70 + math.floor(t)), flows, term="life", interest=0)
    stress = {"stress": {"up": {"transition": "any -> dead", "rate": "115% * rate"}}}
    living, total = 1.0, 0.0
    for k in range(60):
        total, living = (
            total + living,
            living * max(1 + 1.15 * math.expm1(-2.7e-6 * 1.124 ** (70 + k)), 0),
        )
    assert msm.value(law, basis=stress).epv["annuity"] == approx(total, rel=1e-7)


def test_the_expense_and_income_protection_shocks(tmp_path):
    bases = library_folder() / "bases"
    layers = [str(bases / f"solvency-ii-{name}.yaml") for name in ("expenses", "income-protection")]
    keys = {"transitions": {"sick -> healthy": "force(0.6)", "healthy -> sick": 0}, "term": 2}
    keys["cashflows"] = {"cost": {"type": "expense", "state": "sick", "amount": 100, "at": 1}}
    (tmp_path / "m.json").write_text(json.dumps({**keys, "interest": 0, "extends": layers}))
    assert msm.value(msm.load(tmp_path / "m.json")).epv["cost"] == approx(110 * 1.01 * 0.48)


def test_a_change_with_duration_is_that_between_two_valuations(monkeypatch):
    """The value at issue comes from the pricing, and those later on from one shared mesh."""
    monkeypatch.setattr("msm.engine.semi_markov.solve.solve_backward", None)
    monthly = {"every": "month", "timing": "arrears", "counted_from": "entry"}

    def cover(recovery):
        return msm.Model(
            transitions={"well -> sick": 0.05, "sick -> well": f"{recovery} * exp(-duration)"},
            cashflows={
                "premium": {"type": "premium", "state": "well", "amount": "P", "every": "month"},
                "income": {"state": "sick", "amount": 100, "waiting": "4 weeks", **monthly},
            },
            term=9.63,
            interest=0.04,
            solve="P",
        )

    before = msm.value(cover(2))
    after = msm.value(cover(2.2), before.solved)
    changes = msm.sensitivities(cover(2), t=[0, 4]).to_frame().loc["sick -> well +10%"]
    for t, state in [(0, "well"), (0, "sick"), (4, "well"), (4, "sick")]:
        exact = after.policy_value(t, state, 0) - before.policy_value(t, state, 0)
        assert changes[f"V({t}) {state}"] == approx(exact, rel=1e-6)


def test_by_life_raises_a_life_s_rate_in_each_of_its_partner_s_states():
    """An annuity to x is worth 1 / (x's force + interest), whatever happens to y."""
    life = msm.Model(transitions={"alive -> dead": 0.05})
    annuity = {"annuity": {"state": "x alive", "per_year": 1}}
    keys = {"term": "life", "interest": {"force": 0.05}, "cashflows": annuity}
    couple = msm.compose({"x": life, "y": life}, **keys)
    changes = msm.sensitivities(couple, by_life=True, t=0).to_frame()["V(0) alive/alive"]
    assert len(changes) == 3
    assert changes["x alive -> dead +10%"] == approx(1 / 0.105 - 1 / 0.1)
    assert changes["y alive -> dead +10%"] == 0


def test_with_a_total_that_grows_the_default_is_issue_alone():
    """One year's income is paid in all, for a single premium of (1 - exp(-mu)) / mu."""
    model = msm.Model(
        transitions={"alive -> dead": 0.1},
        accumulators={"used": {"state": "alive", "per_year": 1}},
        cashflows={
            "premium": {"type": "premium", "state": "alive", "amount": "P", "at": 0},
            "income": {"state": "alive", "per_year": "used < 1"},
        },
        term=4,
        interest=0,
        solve="P",
    )
    changes = msm.sensitivities(model).to_frame()
    assert [name for name in changes if name.startswith("V(")] == ["V(0) alive"]
    change = math.expm1(-0.1) / 0.1 - math.expm1(-0.11) / 0.11
    assert changes.loc["alive -> dead +10%", ["P", "V(0) alive"]].tolist() == approx([change] * 2)


def test_a_common_shock_is_not_raised_as_one_life_s_rate():
    life = msm.Model(transitions={"alive -> dead": 0.05})
    keys = {"term": 5, "interest": 0, "cashflows": {"paid": {"state": "x alive", "per_year": 1}}}
    couple = msm.compose({"x": life, "y": life}, dependence={"common_shock": 0.01}, **keys)
    rows = msm.sensitivities(couple, by_life=True, t=0).to_frame().index
    assert "alive/alive -> dead/dead +10%" in rows and "x alive -> dead +10%" not in rows
