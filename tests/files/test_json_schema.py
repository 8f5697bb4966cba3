import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from msm.files.schema import ModelFile, json_schema
from msm.io.syntax.yaml_reader import read_yaml

COMMITTED = Path(__file__).parents[2] / "docs" / "model.schema.json"


def is_valid(text):
    return Draft202012Validator(json_schema()).is_valid(read_yaml(text, "m.yaml").value)


def test_the_committed_schema_is_fresh():
    Draft202012Validator.check_schema(json_schema())
    refresh = "Run: python -m msm.files.schema > docs/model.schema.json"
    assert json.loads(COMMITTED.read_text()) == json_schema(), refresh


@pytest.mark.parametrize(
    "text",
    [
        "states: [a, 1]",
        "states: {a: Alive, b: null}",
        "states: a",
        "interest: 4%",
        "interest: 0.04",
        "interest: {force: 3%}",
        "format: 1\nextends: a.yaml",
        "extends: [a.yaml, b.yaml]",
        "define:\nstates:\nbases:\nextends:\nterm:",
        "transitions: {a -> b: 0.1, b -> a: null}",
        "policy: {sex: F, smoker: true, entry_age: 40}",
        "cashflows: {x: {state: [a, b], amount: 1, at: [1, term]}, y: null}",
        "cashflows: {x: {transition: a -> b, amount: S, paid: end of year}}",
        "bases: {a: b.yaml, b: null, c: {extends: b.yaml, interest: 1%}}",
    ],
)
def test_the_schema_accepts_each_short_form_that_msm_does(text):
    ModelFile.model_validate(read_yaml(text, "m.yaml").value)
    assert is_valid(text)


@pytest.mark.parametrize(
    "text", ["intrest: 4%", "format: 2", "cashflows: {x: {every: day}}", "interest: {forc: 1}"]
)
def test_the_schema_refuses_mistakes(text):
    assert not is_valid(text)
