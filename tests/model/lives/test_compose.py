import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import msm
from msm.model.model import edges_keeping_duration

SULT = "makeham(0.00022, 2.7e-6, 1.124, age)"


def life(rate=SULT, **keys):
    return msm.Model(transitions={"alive -> dead": rate}, **keys)


def disability(recovery=0.5, **keys):
    moves = {"healthy -> sick": 0.1, "sick -> healthy": "recovery", "healthy, sick -> dead": 0.02}
    return msm.Model(transitions=moves, define={"recovery": recovery}, **keys)


def ages(x, y):
    return {"entry_x_age": x, "entry_y_age": y}


def epv(model, policy=None, basis=None):
    return msm.value(model, policy, basis).epv


def chance(model, t, state, **keys):
    return msm.probabilities(model, **keys).at(t, state)


def test_two_yearly_chains_move_independently():
    x, y = (
        life({"probability": f"{a} if t < 1 else {b}", "every": "year"})
        for a, b in ((0.02, 0.025), (0.03, 0.035))
    )
    couple = msm.compose({"x": x, "y": y}, term=2)
    assert chance(couple, 2, "alive/alive") == pytest.approx(0.8944, abs=5e-5)
    assert 1 - chance(couple, 2, "dead/dead") == pytest.approx(0.9972, abs=5e-5)
    assert chance(couple, 2, "alive/dead") == pytest.approx(0.98 * 0.975 * (1 - 0.97 * 0.965))


def test_the_joint_annuity_of_the_standard_ultimate_life_table():
    one = life(term="life", interest="5%")
    annuity = {"state": "both alive", "amount": 1, "every": "year"}
    couple = msm.compose({"x": one, "y": one}, policy=ages(60, 70), cashflows={"a": annuity})
    assert epv(couple)["a"] == pytest.approx(11.2220, abs=5e-5)


def test_a_common_shock_taken_out_of_each_force():
    couple = msm.compose(
        {"x": life(), "y": life()},
        dependence={"common_shock": {"intensity": 0.0005, "included": True}},
        policy=ages(50, 55),
        term="life",
        interest="5%",
        cashflows={
            "premium": {"type": "premium", "state": "both alive", "per_year": "P"},
            "pension": {"state": "only one alive", "per_year": 50000},
            "refund": {"transition": "common shock", "amount": "t * P"},
        },
        solve="P",
    )
    assert msm.value(couple).solved["P"] == pytest.approx(8823.9837, abs=1e-4)


def test_an_added_shock_gives_the_law_of_marshall_and_olkin():
    lives = {"x": life(0.01), "y": life(0.02), "z": life(0.03)}
    model = msm.compose(lives, dependence={"common_shock": lambda t: 0.005}, term=10)
    assert chance(model, 10, "alive/alive/alive") == pytest.approx(math.exp(-0.65))
    alone = math.exp(-0.15) * (1 - math.exp(-0.2)) * (1 - math.exp(-0.3))
    assert chance(model, 10, "alive/dead/dead") == pytest.approx(alone)


def test_last_survivor_and_joint_life_add_up_to_the_single_lives():
    flows = {name: {"state": name, "per_year": 1} for name in ("last survivor", "both alive")}
    for name in ("first death", "last death", "x dies first", "x dies second"):
        flows[name] = {"transition": name, "amount": 1}
    one = life(term="life", interest="4%")
    found = epv(msm.compose({"x": one, "y": one}, policy=ages(61.3, 48), cashflows=flows))
    one.add_cashflow("a", state="alive", per_year=1)
    one.add_cashflow("A", transition="alive -> dead", amount=1)
    x, y = (epv(one, {"entry_age": age}) for age in (61.3, 48))
    assert found["last survivor"] + found["both alive"] == pytest.approx(x["a"] + y["a"], rel=1e-8)
    assert found["first death"] + found["last death"] == pytest.approx(x["A"] + y["A"], rel=1e-8)
    assert found["x dies first"] + found["x dies second"] == pytest.approx(x["A"], rel=1e-8)


@pytest.mark.parametrize("y_age", [55, 57.5])
def test_moves_at_dates_are_independent_whether_or_not_they_coincide(y_age):
    moves = {
        "active -> retired": {"probability": 0.3, "at": ["60 - entry_age", "62 - entry_age"]},
        "active -> left": [0.01, {"probability": "age / 600", "at": "60 - entry_age"}],
    }
    one = msm.Model(transitions=moves, term=10)
    couple = msm.compose({"x": one, "y": one}, policy=ages(55, y_age))
    for state in couple.states:
        a, b = state.split("/")
        x, y = (chance(one, 8, s, policy={"entry_age": n}) for s, n in ((a, 55), (b, y_age)))
        assert chance(couple, 8, state) == pytest.approx(x * y, rel=1e-9)


def test_three_chains_with_several_exits_are_independent():
    moves = {
        f"in -> {exit}": {"probability": q, "every": "month"}
        for exit, q in (("lapsed", 0.02), ("dead", "0.001 + t / 100"))
    }
    one = msm.Model(transitions=moves, term=2)
    three = msm.probabilities(msm.compose(dict.fromkeys("xyz", one)))
    own = {state: chance(one, 2, state) for state in one.states}
    for state in ("in/lapsed/dead", "dead/dead/lapsed", "in/in/in"):
        assert three.at(2, state) == pytest.approx(math.prod(map(own.get, state.split("/"))))


def test_chains_with_different_periods_are_refused():
    x, y = (life({"probability": 0.01, "every": period}) for period in ("year", "month"))
    with pytest.raises(msm.ModelError, match="exact-time moves of the lives cannot be combined"):
        msm.compose({"x": x, "y": y})


def test_a_life_keeps_its_tables_texts_and_callables():
    x = life(
        'table(age) * (2 if sex == "M" else 1)',
        tables={"table": {"rows": {60: 0.01, 61: 0.02}, "holds": "force", "scale": "loading"}},
        policy={"entry_age": 60, "sex": "M", "loading": "1 + extra", "extra": 0.5},
    )
    y = life([lambda x: x / 1000, lambda t, *, smoker=0: 0.1 * smoker], policy={"entry_age": 40})
    couple = msm.compose({"x": x, "y": y}, term=2)
    assert chance(couple, 2, "alive/alive") == pytest.approx(math.exp(-0.09 - 0.082))
    other = {"x_sex": "F", "x_extra": 0, "entry_y_age": 50, "y_smoker": 1}
    assert chance(couple, 2, "alive/alive", policy=other) == pytest.approx(math.exp(-0.332))


def test_a_composed_model_with_a_callable_can_be_sent_to_another_process():
    one = life(np.sqrt, policy={"entry_age": 0}, term=1)
    couple = pickle.loads(pickle.dumps(msm.compose({"x": one, "y": one})))
    assert chance(couple, 1, "alive/alive") == pytest.approx(math.exp(-4 / 3))


def test_the_bases_of_the_lives_become_bases_of_the_whole():
    x = life("mu", define={"mu": 0.01}, bases={"heavy": {"define": {"mu": 0.03}, "interest": 0}})
    y = life(0.02, bases={"heavy": {"transitions": {"alive -> dead": 0.07}}})
    flows = {"a": {"state": "both alive", "per_year": 1}}
    couple = msm.compose({"x": x, "y": y}, term="life", interest={"force": 0.02}, cashflows=flows)
    assert epv(couple)["a"] == pytest.approx(20)
    assert epv(couple, basis="heavy")["a"] == pytest.approx(10)
    assert epv(couple, basis={"define": {"x_mu": 0.16}})["a"] == pytest.approx(5)


def test_nothing_of_a_life_is_dropped_in_silence():
    with pytest.raises(msm.ModelError, match="`term` differs between the lives"):
        msm.compose({"x": life(term=10), "y": life(term=20)})
    assert msm.compose({"x": life(term=10), "y": life(term=20)}, term=5).term == 5
    product = life(cashflows={"a": {"state": "alive", "per_year": 1}})
    with pytest.warns(msm.MsmWarning, match="cash flows and `solve` of the life 'y' are left out"):
        assert not msm.compose({"x": life(), "y": product}).cashflows


def test_a_name_without_its_life_is_pointed_out():
    lives = dict.fromkeys("xy", life("mu", define={"mu": 0.01}, term=1))
    with pytest.warns(msm.MsmWarning, match="Did you mean 'x_mu'"):
        chance(msm.compose(lives, define={"mu": 0.5}), 1, "alive/alive")
    with pytest.raises(msm.ModelError, match="Write `entry_x_age`"):
        chance(msm.compose(lives, policy={"x_age": 50}), 1, "alive/alive")
    with pytest.raises(msm.ModelError, match="Give `entry_x_age` under `policy`"):
        chance(msm.compose({"x": life(), "y": life(0.1)}, term=1), 1, "alive/alive")


def test_a_rate_changes_with_the_state_of_the_partner():
    rates = [
        {"transition": "x dies", "when": "y dead", "factor": 3},
        {"transition": "y alive -> dead", "when": "x dead", "intensity": 0.1},
    ]
    flows = {name: {"state": f"only {name} alive", "per_year": 1} for name in "xy"}
    lives = {"x": life(0.01), "y": life(0.04)}
    couple = msm.compose(
        lives, dependence={"rates": rates}, term="life", interest=0, cashflows=flows
    )
    assert epv(couple) == pytest.approx({"x": 0.8 / 0.03, "y": 0.2 / 0.1})


def test_a_broken_heart_mends_with_the_time_since_the_death():
    grief = {"transition": "x dies", "when": "y dead", "factor": "1 + 2 * exp(-duration)"}
    # The survivor's own moves must not restart the grief.
    couple = msm.compose({"x": disability(), "y": life(0.05)}, dependence={"rates": grief}, term=10)

    def widowed_at(s):
        return 0.05 * math.exp(-0.05 * s - 0.2 - 0.04 * (1 - math.exp(s - 10)))

    found = chance(couple, 10, "healthy/dead") + chance(couple, 10, "sick/dead")
    assert found == pytest.approx(quad(widowed_at, 0, 10)[0], rel=1e-6)


FADING = "2 * exp(-1.5 * duration) + 0.05"


def test_a_partner_does_not_restart_the_duration_of_a_life():
    keys = {"term": 10, "interest": "4%"}
    flow = {"per_year": 1, "waiting": "3 months"}
    alone = epv(disability(FADING, cashflows={"a": {"state": "sick", **flow}}, **keys))["a"]
    flows = {"a": {"state": "x sick", **flow}}
    lives = {"x": disability(), "y": life(0.3)}
    couple = msm.compose(lives, define={"x_recovery": FADING}, cashflows=flows, **keys)
    assert edges_keeping_duration(couple) == [("sick/alive", "sick/dead")]
    assert epv(couple)["a"] == pytest.approx(alone, rel=2e-6)


def test_each_life_has_its_own_waiting_period():
    keys = {"term": 10, "interest": "4%"}
    flow = {"per_year": 1, "waiting": "3 months", "limit": 2}
    alone = epv(disability(cashflows={"a": {"state": "sick", **flow}}, **keys))["a"]
    flows = {name: {"state": f"{name} sick", **flow} for name in "xy"}
    couple = msm.compose(dict.fromkeys("xy", disability()), cashflows=flows, **keys)
    assert epv(couple) == pytest.approx({"x": alone, "y": alone}, rel=2e-6)


@pytest.mark.parametrize(
    ("lives", "dependence", "message"),
    [
        ({"x": life()}, {}, "two or three lives"),
        ({"x": life(), "both": life()}, {}, "cannot be called 'both'"),
        ({"x": life(), "x_2": life()}, {}, "would be confused"),
        ({"x": life(), "y": "y.yaml"}, {}, "expected a model"),
        ({"x": life(), "y": msm.Model()}, {}, "has no states"),
        ({"x": life(), "y": msm.Model(states=["a/b"])}, {}, "joins the states"),
        ({"x": life(), "y": life()}, {"comon_shock": 1}, "Did you mean 'common_shock'"),
        ({"x": life(), "y": life()}, {"common_shock": "duration"}, "cannot read `duration`"),
        ({"x": life(), "y": life()}, {"copula": {"frank": 1}, "common_shock": 1}, "give it alone"),
        ({"x": life(), "y": disability()}, {"copula": {"frank": 1}}, "each with two states"),
        (
            {"x": life(), "y": life()},
            {"rates": {"transition": "x dies", "when": "x dead", "factor": 2}},
            "never happens",
        ),
    ],
)
def test_mistakes_are_refused(lives, dependence, message):
    with pytest.raises(msm.ModelError, match=message):
        msm.compose(lives, dependence=dependence)


def test_a_file_composes_and_later_layers_and_copies_keep_its_meaning(tmp_path):
    files = {
        "graph.yaml": "transitions: {alive -> dead: mortality}",
        "basis.yaml": "define: {mortality: 0.01}\ninterest: 0\nterm: life",
        "couple.yaml": "lives:\n  x: [graph.yaml, basis.yaml]\n"
        "  y: {extends: graph.yaml, define: {mortality: 0.02}}",
        "cover.yaml": "extends: couple.yaml\ndependence: {common_shock: 0.02}\n"
        "define: {x_mortality: 0.06}\ncashflows: {a: {transition: x dies first, amount: 1}}",
        "later.yaml": "extends: copy.yaml\ncashflows: {b: {state: both alive, per_year: 1}}",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    model = msm.load(tmp_path / "cover.yaml")
    msm.save(model, tmp_path / "copy.yaml")
    later = msm.load(tmp_path / "later.yaml")
    assert later.cashflows["a"].transition == ("x dies first",)
    for same in (later, msm.from_networkx(msm.to_networkx(later))):
        assert epv(same) == pytest.approx({"a": 0.6, "b": 10})
    with pytest.raises(msm.FileError):
        msm.save(model, tmp_path / "graph.yaml")
