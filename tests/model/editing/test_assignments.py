"""An assignment takes effect or raises an MsmError."""

import math
import operator
import pickle
from contextlib import suppress

import numpy as np
import pytest

import msm
from msm.errors import collected
from msm.model.layer import SECTIONS, SETTINGS


def life(rate=0.02, **keys):
    return msm.Model(**{"transitions": {"alive -> dead": rate}, "term": 1, **keys})


def survival(model, state="alive"):
    return msm.probabilities(model).at(1, state)


def endowment(**keys):
    flows = {"sum": {"state": "alive", "amount": "50%", "at": "term"}}
    return life(0, **{"interest": "4%", "cashflows": flows, **keys})


def epv(model, basis=None):
    return msm.value(model, basis=basis).epv["sum"]


OPERATIONS = [operator.iadd, operator.isub, operator.imul, operator.itruediv, operator.ipow]


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("section", ["define", "policy"])
@pytest.mark.parametrize("rate", ["2 * 1 + 1", "3", "300%", "1 if t < 0 else 3", lambda t: 3])
def test_arithmetic_acts_on_the_value_of_a_formula(rate, section, operation):
    for number in (2, np.float64(0.5), "2" if operation is operator.iadd else "200%"):
        model = life("rate", **{section: {"rate": rate}})
        entries = getattr(model, section)
        entries["rate"] = operation(entries["rate"], number)
        force = operation(3, 2 if isinstance(number, str) else number)
        assert survival(model) == pytest.approx(math.exp(-force))


def test_formulas_combine_with_each_other_and_with_a_number_on_the_left():
    model = life("a", define={"a": "2 * exp(-t) + 0.05", "b": "0.1"})
    model.define["a"] = np.float64(2) * model.define["a"] + model.define["b"]
    for edge, rate in model.transitions.items():
        model.transitions[edge] = rate * 3
    model.transitions["alive -> dead"] += " + 1"
    assert survival(model) == pytest.approx(math.exp(-3 * (4 * (1 - math.exp(-1)) + 0.2) - 1))


def test_a_scaled_callable_keeps_its_arguments_and_can_be_pickled():
    model = life(np.exp, policy={"entry_age": 0})
    assert model.transitions["alive -> dead"] == np.exp
    model.transitions["alive -> dead"] *= 2
    assert survival(pickle.loads(pickle.dumps(model))) == pytest.approx(math.exp(2 - 2 * math.e))


def test_scaling_several_moves_scales_each():
    model = life([0.1, {"probability": "10%", "at": 0.5}])
    model.transitions["alive -> dead"] *= 2
    assert survival(model) == pytest.approx(0.8 * math.exp(-0.2))


@pytest.mark.parametrize("interest", ["4%", 0.04, {"spot": {1: "4%", 5: 0.04}}])
def test_arithmetic_on_interest_a_term_and_a_cash_flow(interest):
    model = endowment(interest=interest, term="1")
    model.interest += 0.01
    model.term *= 2
    model.cashflows["sum"] *= 4
    assert epv(model) == pytest.approx(2 / 1.05**2)


def test_some_keys_of_an_entry_or_a_basis_can_be_changed():
    model = endowment(bases={"low": {"interest": 0}})
    model.cashflows["sum"] |= {"amount": 3}
    model.interest |= {"effective": None, "force": 0.1}
    model.bases["low"] |= {"term": 2, "transitions": {"alive -> dead": 0.5}}
    assert [epv(model), epv(model, "low")] == pytest.approx([3 * math.exp(-0.1), 3 / math.e])


def test_a_changed_table_is_still_read_from_beside_its_model(tmp_path):
    (tmp_path / "q.csv").write_text("age,qx\n0,0.1\n1,0.1\n")
    text = "{transitions: {alive -> dead: q(t)}, tables: {q: {file: q.csv}}, term: 1}"
    model = msm.load(tmp_path / "model.yaml", text=text)
    model.tables["q"] |= {"scale": 2}
    assert survival(model) == pytest.approx(0.8)


@pytest.mark.parametrize(
    "statement",
    [
        "m.cashflows['sum'].amount = 1",
        "m.cashflows['sum']['amount'] *= 2",
        "m.cashflows['sum'].update(amount=1)",
        "del m.cashflows['sum'].amount",
        "m.interest.spot[1] += 0.01",
        "m.interest.states['alive'] = 0",
        "m.bases['low']['interest'] = 1",
    ],
)
def test_a_change_inside_an_entry_is_refused_with_what_to_write(statement):
    model = endowment(interest={"spot": {1: 0.04}}, bases={"low": {"interest": 0}})
    with pytest.raises(msm.ModelError, match=r"\|="):
        exec(statement, {"m": model})
    assert epv(model) == pytest.approx(0.5 / 1.04)


def test_a_term_takes_effect_though_a_field_holds_it():
    model = endowment(policy={"term": 5})
    model.term = 2
    assert epv(model) == pytest.approx(0.5 / 1.04**2)


def test_an_entry_may_be_set_as_an_attribute():
    model = life("mu", define={"mu": "0.1"})
    model.define.mu *= 2
    assert survival(model) == pytest.approx(math.exp(-0.2))


def test_a_whole_number_times_a_text_is_named():
    model = life("k", define={"k": 2})
    with pytest.warns(msm.MsmWarning, match=r'assign "2 \* \(3\)"'):
        model.define["k"] *= "3"


def test_solving_for_a_field_that_has_a_value_is_named():
    with pytest.warns(msm.MsmWarning, match="'size' keeps the value"):
        endowment(policy={"size": 1}).solve = "size"


@pytest.mark.parametrize(("section", "value"), [("define", 0.5), ("tables", {"rows": {0: 0.5}})])
def test_a_new_name_that_nothing_reads_is_named(section, value):
    model = life()
    getattr(model, section)["mortality"] = value
    with pytest.warns(msm.MsmWarning, match="'mortality' is never used"):
        survival(model)


def test_new_transitions_replace_the_states_that_only_the_old_ones_named():
    model = life()
    model.transitions = {"active -> dead": 0.1}
    assert survival(model, "active") == pytest.approx(math.exp(-0.1))


def test_states_can_be_reordered_but_not_taken_from_a_transition():
    model = life()
    model.states = ["dead", "alive"]
    assert survival(model) == 0
    with pytest.warns(msm.MsmWarning, match="needs the state 'dead'"):
        del model.states["dead"]
    with pytest.raises(msm.ModelError, match="needs the state 'dead'"):
        survival(model)


def test_dependence_can_be_set_changed_and_removed_around_other_edits():
    couple = msm.compose({"x": life("mu", define={"mu": 0.02}), "y": life()})
    couple.define["x_mu"], couple.define["shock"] = 0.03, 0.1
    couple.dependence = {"common_shock": "shock"}
    assert survival(couple, "alive/alive") == pytest.approx(math.exp(-0.15))
    couple = pickle.loads(pickle.dumps(couple))
    couple.dependence = {"rates": {"transition": "y dies", "when": "x alive", "factor": 5}}
    del couple.define["shock"]
    assert survival(couple, "alive/alive") == pytest.approx(math.exp(-0.13))
    del couple.dependence
    assert survival(couple, "alive/alive") == pytest.approx(math.exp(-0.05))


def test_dependence_does_not_undo_an_edit_of_a_joint_transition():
    couple = msm.compose({"x": life(), "y": life()})
    couple.transitions["alive/alive -> alive/dead"] = 0.5
    with pytest.raises(msm.ModelError, match="Set `dependence` first"):
        couple.dependence = {"rates": {"transition": "y dies", "when": "x alive", "factor": 5}}


@pytest.mark.parametrize(
    "keys",
    [
        {"term": "years"},
        {"solve": "years"},
        {"policy": {"years": "ten", "entry_age": "years"}},
        {"policy": {"years": "ten", "entry_size": "years"}, "interest": "size"},
    ],
)
def test_text_where_a_number_is_needed_is_named(keys):
    with pytest.raises(msm.ModelError, match=r"'years'.* holds text"):
        epv(endowment(**{"policy": {"years": "ten"}, **keys}))


ODD_VALUES = [None, -1, True, "", "ten", "1 +", [], ["a"], (1, 2), {"a": 1}, {1: None}, b"x", 1j]
ODD_VALUES += [np.array([1.0, 2]), np.array(2.0), math.nan, 10**400, object()]


@pytest.mark.parametrize("name", [*SETTINGS, *SECTIONS, "dependence"])
def test_no_assignment_raises_any_other_error(name):
    original = endowment()
    changes = [lambda model, value: setattr(model, name, value)]
    if name in SECTIONS:
        changes += [
            lambda model, value: getattr(model, name).__setitem__("new", value),
            lambda model, value: getattr(model, name).__setitem__(value, 1),
            lambda model, value: getattr(model, name).__delitem__(value),
            lambda model, value: operator.imul(getattr(model, name), value),
        ]
    for change in changes:
        for value in ODD_VALUES:
            with collected(), suppress(msm.MsmError):
                change(model := original.copy(), value)
                _ = msm.value(model).epv
    assert epv(original) == pytest.approx(0.5 / 1.04)
