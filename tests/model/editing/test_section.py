"""Copying a model, and assigning and deleting its entries."""

import copy
import math
import pickle
from decimal import Decimal

import pytest

import msm
from msm.model.save import to_data


@pytest.fixture
def model():
    return msm.Model(
        states=["alive", "dead", "lapsed"],
        transitions={"alive -> dead": "mu"},
        define={"mu": 0.02},
        policy={"benefit": 1000},
        term=10,
        interest=0,
        cashflows={"death": {"transition": "alive -> dead", "amount": "benefit"}},
    )


@pytest.mark.parametrize(
    "duplicate", [msm.Model.copy, copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_copy_changes_alone(model, duplicate):
    before, other = to_data(model), duplicate(model)
    other.transitions["alive -> lapsed"] = 0.07
    other.define["mu"] = 0.03
    other.policy |= {"benefit": 2000}
    other.cashflows["annuity"] = {"state": "alive", "per_year": 1}
    annuity = (1 - math.exp(-1)) / 0.1
    assert dict(msm.value(other).epv) == pytest.approx({"death": 60 * annuity, "annuity": annuity})
    assert to_data(model) == before


def test_a_transition_that_is_paid_on_can_be_deleted_and_put_back(model):
    before, rate = msm.value(model).epv, model.transitions["alive -> dead"]
    with pytest.warns(msm.MsmWarning, match="cash flow 'death'"):
        del model.transitions["alive", "dead"]
    with pytest.raises(msm.ModelError, match="cash flow 'death'"):
        msm.value(model)
    model.add_transition("alive", "dead", rate)
    assert msm.value(model).epv == before


def test_an_arrow_and_a_pair_name_the_same_transition(model):
    model.transitions["alive", "lapsed"] = 0.1
    assert model.transitions["alive->lapsed"] == model.transitions.get("alive -> lapsed") == 0.1
    del model.transitions["alive -> lapsed"]
    assert list(model.transitions) == [("alive", "dead")]
    with pytest.raises(KeyError, match="alive -> dead"):
        del model.transitions["alive -> ded"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.transitions.update({"alive -> lapsed": 1, "alive -> ded": 1}), "no state"),
        (lambda m: m.transitions.update({"alive -> dead": "1 +"}), "alive -> dead"),
        (lambda m: m.transitions.update({"alive -> ill": 1}), "add_state"),
        (lambda m: m.cashflows.update(x={"state": "ill", "per_year": 1}), "no state 'ill'"),
        (lambda m: m.cashflows.update(x={"state": "alive", "per_yer": 1}), "per_year"),
        (lambda m: m.define.update(mu="(1"), "define: mu"),
        (lambda m: m.policy.update(benefit=None), "del"),
        (lambda m: m.accumulators.update(n={"state": "alive", "per_yer": 1}), "per_year"),
        (lambda m: m.bases.update(low={"intrest": 0}), "interest"),
        (lambda m: setattr(m, "define", {"mu": "(1"}), "define: mu"),
    ],
)
def test_a_mistake_leaves_the_model_as_it_was(model, change, message):
    before = to_data(model)
    with pytest.raises(msm.MsmError, match=message):
        change(model)
    assert to_data(model) == before


def test_every_section_takes_the_keys_of_a_file_or_another_models_entry(model):
    other = model.copy()
    model.accumulators["years"] = {"state": "alive", "per_year": 1}
    model.funds["units"] = {"type": "with-profits", "growth": 0, "opening": 5}
    model.fields["benefit"] = {"min": 0}
    model.stress["heavy"] = {"transition": "alive -> dead", "times": 2}
    model.bases["light"] = {"define": {"mu": 0.005}}
    for section in ("accumulators", "funds", "fields", "stress", "bases"):
        getattr(other, section).update(getattr(model, section))
    assert to_data(other) == to_data(model)
    del other.accumulators["years"], other.funds["units"]
    assert msm.value(other, basis="light").epv["death"] == pytest.approx(1000 * -math.expm1(-0.1))


def test_a_misspelt_field_warns(model):
    with pytest.warns(msm.MsmWarning, match="Did you mean 'benefit'"):
        model.policy["benfit"] = 5


def test_a_result_keeps_the_model_as_it_was_valued(model):
    result = msm.value(model)
    model.define["mu"], model.policy["benefit"] = 0.5, 1
    assert result.policy_value(5) == pytest.approx(1000 * (1 - math.exp(-0.1)))


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("benefit", "policy"),
        ("interst", "model.interest"),
        ("age", "entry_age"),
        ("death", "cashflows"),
        ("extends", "msm.load"),
        ("basis", "msm.value"),
        ("dependence", "msm.compose"),
    ],
)
def test_an_attribute_that_would_change_nothing_is_refused(model, name, meant):
    with pytest.raises(msm.ModelError, match=meant):
        setattr(model, name, 1)


def test_an_attribute_of_the_callers_own_is_kept_and_warns_unless_it_is_a_note(model):
    model.reviewer = "the actuary's own note"
    with pytest.warns(msm.MsmWarning, match="no calculation reads"):
        model.discount = 0.03
    assert (model.reviewer, model.discount) == ("the actuary's own note", 0.03)


def test_a_note_is_kept_even_if_its_name_is_like_a_key(model):
    model.status, model.version, model.tags, model.team = "draft", 2, ["a"], "pricing"
    for name in ("table", "basis", "death"):
        with pytest.warns(msm.MsmWarning, match="no calculation reads"):
            setattr(model, name, "AM92")
    assert (model.status, model.version, model.table) == ("draft", 2, "AM92")
    for name, text in {"interst": "3%", "terms": "life", "basis": "low.yaml"}.items():
        with pytest.raises(msm.ModelError, match="no calculation reads"):
            setattr(model, name, text)


def test_a_decimal_is_a_number():
    table = msm.read_table(rows={Decimal(0): Decimal("0.1"), 1: Decimal("0.1")}, holds="force")
    flows = {"pension": {"state": "alive", "per_year": "size"}}
    model = msm.Model(transitions={"alive -> dead": Decimal(0)}, interest=0, cashflows=flows)
    model.term = Decimal("2.5")
    assert msm.value(model, policy={"size": Decimal("1.10")}).epv["pension"] == pytest.approx(2.75)
    assert table(0.5) == pytest.approx(0.1)
    with pytest.raises(msm.MsmError, match="finite"):
        model.term = Decimal("NaN")


@pytest.mark.parametrize(
    ("section", "entries", "message"),
    [
        ("transitions", {"alive -> lapsed": "-5%"}, "negative"),
        ("define", {"mu": "2 * half", "half": "mu / 2"}, "cycle"),
        ("policy", {"benefit": -1}, "must be at least 0"),
    ],
)
def test_a_value_that_a_valuation_refuses_warns_as_it_is_set(model, section, entries, message):
    model.fields["benefit"] = {"min": 0}
    with pytest.warns(msm.MsmWarning, match=message):
        getattr(model, section).update(entries)
    with pytest.raises(msm.ModelError, match=message):
        msm.value(model)


@pytest.mark.parametrize("method", ["append", "extend", "remove", "add"])
def test_a_method_of_lists_names_the_way_to_add_a_state(method):
    model = msm.Model(states=["alive"])
    with pytest.raises(msm.ModelError, match="add_state"):
        getattr(model.states, method)("dead")
    assert not hasattr(model.states, method)
