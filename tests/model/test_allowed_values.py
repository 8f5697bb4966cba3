"""`fields`: one check of policy fields for a quote, a policy file and `--set`."""

import math

import pytest

import msm

TEXT = """
transitions: {well -> sick: '(0.02 if sex == "F" else 0.01) * grade'}
fields:
  sex: {values: {M: [male, 1], F: [female, W, 2]}}
  grade: {values: {1: office, 2: [manual, B]}}
  entry_age: {min: 18, max: 64}
  term: {max: 40}
policy: {entry_age: 40, sex: M, grade: 1}
term: 65 - entry_age
interest: 0%
cashflows:
  claim: {transition: well -> sick, amount: 1}
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "m.yaml").write_text(TEXT)
    return msm.load(tmp_path / "m.yaml")


@pytest.mark.parametrize(
    ("sex", "grade", "force"),
    [("Male", "Office", 0.01), ("w", "2", 0.04), (2, 1.0, 0.02), ("01", " b ", 0.02)],
)
def test_a_spelling_means_its_value_in_a_quote_and_in_a_book(model, sex, grade, force):
    expected = pytest.approx(1 - math.exp(-25 * force))
    assert msm.value(model, {"sex": sex, "grade": grade}).epv["claim"] == expected
    assert msm.value_portfolio(model, {"sex": [sex], "grade": [grade]}).epv_claim[0] == expected


@pytest.mark.parametrize(
    ("name", "good", "bad", "cause"),
    [
        ("sex", "F", "U", "'sex' is 'U', but must be one of M, F"),
        ("grade", "B", "C", "'grade' is 'C', but must be one of 1, 2"),
        ("grade", 1, 3, "but must be one of 1, 2"),
        ("entry_age", "64", "64.5", "is 64.5, but must be at least 18 and at most 64"),
        ("entry_age", 25, 20, "'term' is 45, but must be at most 40"),
        ("term", 10, "life", "'term' is life"),
    ],
)
def test_a_quote_and_a_book_refuse_alike(model, name, good, bad, cause):
    with pytest.raises(msm.ModelError, match=cause):
        msm.value(model, {name: bad})
    rows = msm.value_portfolio(model, {name: [bad, good]}, bad_rows="mark")
    assert cause in rows.error[0]
    assert rows.error[1] == ""


def test_fields_are_saved_compared_and_removed_by_a_layer(model, tmp_path):
    msm.save(model, tmp_path / "saved.yaml")
    assert msm.load(tmp_path / "saved.yaml").fields == model.fields
    (tmp_path / "wide.yaml").write_text("extends: m.yaml\nfields: {term: null, sex: {values: [M]}}")
    wide = msm.load(tmp_path / "wide.yaml")
    assert msm.value(wide, {"entry_age": 20}).epv["claim"] == pytest.approx(1 - math.exp(-0.45))
    assert "fields: sex" in msm.diff(model, wide).to_frame().to_string()


def test_each_life_keeps_its_fields(model):
    model.cashflows.clear()
    couple = msm.compose({"x": model, "y": model}, term=10)
    with pytest.raises(msm.ModelError, match="'y_sex' is 'U'"):
        msm.probabilities(couple, {"y_sex": "U"})


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"sex": {"values": {"M": [1], "F": ["1.0"]}}}, "stands for both"),
        ({"entry_age": {"min": 60, "max": 20}}, "above the `max`"),
        ({"entry_age": {"values": [1], "max": 20}}, "it has both"),
        ({"entry_age": {"max": "term"}}, "must be numbers"),
    ],
)
def test_contradictory_keys_are_refused(fields, cause):
    with pytest.raises(msm.ModelError, match=cause):
        msm.Model(fields=fields)


def test_a_misspelt_field_is_refused(tmp_path):
    (tmp_path / "m.yaml").write_text(TEXT.replace("  entry_age: {", "  age: {"))
    with pytest.raises(msm.ModelError, match="Did you mean 'entry_age'"):
        msm.value(msm.load(tmp_path / "m.yaml"))
