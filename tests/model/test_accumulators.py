"""Accumulators as data: in Python, layers, graphs and joint models, and the checks on them."""

from math import exp

import pytest
from pytest import approx

import msm
from msm.files.schema import json_schema

CLAIMS = {"transition": "well -> ill", "amount": 1}
FIRST_CLAIM = 1 - exp(-1)
FILE = """\
transitions: {well -> ill: 0.1, ill -> well: 2}
term: 10
interest: 0
accumulators:
  claims: {transition: well -> ill, amount: 1}
cashflows:
  claim: {transition: well -> ill, amount: claims == 0}
"""


def load(tmp_path, text, name="model.yaml"):
    (tmp_path / name).write_text(text)
    return msm.load(tmp_path / name)


def test_a_graph_keeps_its_accumulators(tmp_path):
    model = load(tmp_path, FILE)
    again = msm.from_networkx(msm.to_networkx(model))
    assert msm.value(again).epv["claim"] == approx(FIRST_CLAIM)
    with pytest.raises(msm.ModelError, match="given twice"):
        again.add_accumulator("claims", **CLAIMS)


def test_a_layer_or_a_basis_replaces_one_by_name(tmp_path):
    model = load(tmp_path, FILE)
    never = {"accumulators": {"claims": {**CLAIMS, "start": 10}}}
    every_claim = 0.1 * (10 * 2 / 2.1 + 0.1 / 2.1**2 * (1 - exp(-21)))
    assert msm.value(model, basis=never).epv["claim"] == approx(every_claim)
    top = load(tmp_path, f"extends: model.yaml\naccumulators: {never['accumulators']}", "top.yaml")
    assert msm.value(top).epv["claim"] == approx(every_claim)


def test_state_names_stay_as_typed(tmp_path):
    model = load(
        tmp_path,
        "transitions: {01 -> 1.10: 1}\naccumulators:\n"
        "  a: {state: 01, per_year: 1, reset: {state: 1.10}}\n"
        "  b: {adds: [{state: [01, 1.10], per_year: 1}]}\n",
    )
    assert model.accumulators["a"].reset.state == ("1.10",)
    assert model.accumulators["b"].adds[0].state == ("01", "1.10")


def test_the_schema_offers_no_keys_of_payments():
    kinds = json_schema()["$defs"]
    for kind in ("Accumulator", "Addition"):
        assert not {"type", "paid", "guaranteed", "approximation"} & set(kinds[kind]["properties"])
    assert "paid" in kinds["CashFlow"]["properties"]


def test_one_that_only_reads_itself_is_never_read(tmp_path):
    model = load(tmp_path, FILE.replace("claims == 0", "1").replace("1}", "claims < 3}", 1))
    (finding,) = msm.check(model)
    assert "'claims' is never read" in finding.cause and finding.place.line == 5
    with pytest.warns(UserWarning, match="line 5.*never read"):
        msm.value(model)


def test_one_that_a_basis_reads_is_read(tmp_path):
    text = FILE.replace("claims == 0", "size") + "define: {size: 1}\n"
    assert msm.check(load(tmp_path, text + "bases: {once: {define: {size: claims == 0}}}")) == []


def test_a_reset_in_a_missing_state_names_its_place(tmp_path):
    with pytest.raises(msm.ModelError, match=r"line 5.*'wel'"):
        load(tmp_path, FILE.replace("amount: 1}", "amount: 1, reset: {state: wel}}"))


def test_a_life_whose_rates_read_one_is_told_where_to_put_it():
    rates = {"well -> ill": "0.1 * (claims == 0)", "ill -> well": 2, "well, ill -> dead": 0}
    other = msm.Model(transitions={"well -> dead": 0.02})
    with pytest.raises(msm.ModelError, match="beside `lives`, as 'x_claims'"):
        msm.compose(
            {"x": msm.Model(transitions=rates, accumulators={"claims": CLAIMS}), "y": other}
        )
    claim = {"transition": "x well -> ill", "amount": 1}
    couple = msm.compose(
        {"x": msm.Model(transitions=rates), "y": other},
        accumulators={"x_claims": claim},
        cashflows={"claim": claim},
        term=10,
        interest=0,
    )
    assert msm.value(couple).epv["claim"] == approx(FIRST_CLAIM)


def test_a_partner_s_move_may_not_restart_the_wait_for_a_reset():
    life = msm.Model(transitions={"well -> ill": 0.1, "ill -> well": 2, "well, ill -> dead": 0.02})
    total = {"state": "x ill", "per_year": 1, "reset": {"state": "x well", "waiting": 0.5}}
    with pytest.raises(msm.ModelError, match="would start again on"):
        msm.compose({"x": life, "y": life}, accumulators={"used": total})
