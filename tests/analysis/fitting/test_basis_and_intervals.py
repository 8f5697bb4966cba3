"""A fit reaches a product: as a saved basis, and as intervals."""

import hashlib
import math
from pathlib import Path

import pytest

import msm

RATES = """
transitions: {alive -> dead: force}
define: {force: exp(a + b * (age > 61)), a: -3, b: 0, fee: 7}
policy: {entry_age: 20}
fit: [a, b]
"""
PRODUCT = """
extends: fitted.yaml
policy: {entry_age: 70}
term: 10
interest: 0
cashflows:
  premium: {type: premium, state: alive, per_year: P}
  death: {transition: alive -> dead, amount: 1000}
solve: P
"""


@pytest.fixture
def fitted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rates.yaml").write_text(RATES)
    Path("product.yaml").write_text(PRODUCT)
    Path("data.csv").write_text("age,exposure,events\n60,5000,25\n61,5000,100\n")
    result = msm.fit(msm.load("rates.yaml"), "data.csv")
    result.save("fitted.yaml")
    return result


def test_a_product_extends_the_saved_fit_which_names_its_data(fitted):
    assert msm.value(msm.load("product.yaml")).solved["P"] == pytest.approx(20, rel=1e-5)
    text = Path("fitted.yaml").read_text()
    assert hashlib.sha256(Path("data.csv").read_bytes()).hexdigest() in text
    assert "ages 60 to 61" in text
    assert "fee" not in text
    assert "entry_age" not in text


def test_a_fit_is_not_saved_over_its_model_or_without_its_comments(fitted):
    for path, cause in ("rates.yaml", "is an input"), ("fitted.json", "as YAML"):
        with pytest.raises(msm.FileError, match=cause):
            fitted.save(path)


def test_intervals_allow_for_the_correlation_of_the_estimates(fitted):
    # The product reads only exp(a + b), which 100 deaths give as 0.02 with an error of 0.002.
    table = fitted.intervals(msm.load("product.yaml"), at=4, confidence="90%")
    assert table.loc["P"].tolist() == pytest.approx([20, 2, 16.7103, 23.2897], rel=1e-4)
    annuity = (1 - math.exp(-0.02 * 6)) / 0.02  # the policy value is (1000 mu - 20) times this
    assert table.iloc[1]["standard_error"] == pytest.approx(2 * annuity, rel=1e-4)


def test_a_product_that_cannot_feel_the_estimates_is_refused(fitted):
    with pytest.raises(msm.ModelError, match="overrides its estimate"):
        fitted.intervals(msm.load("product.yaml"), {"a": -3})
    with pytest.raises(msm.ModelError, match="reads none"):
        fitted.intervals(msm.Model(transitions={"alive -> dead": 0.02}))


def test_an_unidentified_parameter_is_neither_saved_nor_priced(fitted):
    with pytest.warns(msm.MsmWarning, match="cannot identify 'b'"):
        flat = msm.fit(msm.load("rates.yaml"), {"age": [60], "exposure": [50], "events": [5]})
    with pytest.raises(msm.ModelError, match="'b'"):
        flat.save("flat.yaml")
    with pytest.raises(msm.ModelError, match="'b'"):
        flat.intervals(msm.load("product.yaml"))
    assert not Path("flat.yaml").exists()


def test_a_saved_fit_keeps_the_allowed_values_of_its_fields(tmp_path):
    model = msm.Model(
        transitions={"alive -> dead": 'mu * (2 if sex == "M" else 1)'},
        define={"mu": 0.1},
        policy={"sex": "F", "benefit": 1},
        fields={"sex": {"values": {"M": ["male"], "F": ["female"]}}, "benefit": {"min": 0}},
        fit=["mu"],
    )
    counts = {"age": [60], "exposure": 1000, "events": 20, "sex": "male"}
    msm.fit(model, counts).save(path := tmp_path / "fitted.yaml")
    saved = msm.load(path)
    assert dict(saved.fields) == dict(model.fields)
    assert msm.actual_to_expected(saved, counts)["ratio"].item() == pytest.approx(1, rel=1e-5)
