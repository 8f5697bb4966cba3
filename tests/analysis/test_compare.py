"""Several models or bases in one frame."""

import pytest
from matplotlib.figure import Figure

import msm
from msm import compare


@pytest.fixture
def model():
    model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0.05, solve="P")
    model.add_cashflow("premium", type="premium", state="alive", per_year="P")
    model.add_cashflow("death", transition="alive -> dead", amount=1000)
    return model


def test_each_column_is_priced_afresh(model):
    other = model.copy()
    other.cashflows["fee"] = {"state": "alive", "per_year": 5}
    bases = {"own": None, "heavy": {"transitions": {"alive -> dead": 0.03}}}
    both = compare({"a": model, "b": other}, bases=bases)
    assert both.loc["P"].tolist() == pytest.approx([20, 30, 25, 35])
    assert list(compare(model, bases=bases)) == ["own", "heavy"]
    assert compare([model, other]).loc["EPV fee"].isna().tolist() == [True, False]


def test_an_error_names_its_column(model):
    with pytest.raises(msm.ModelError, match="mine, on low"):
        compare({"mine": model}, bases=["low"])


def test_a_diff_draws_the_old_and_new_values(model):
    other = model.copy()
    other.cashflows["fee"] = {"state": "alive", "per_year": 5}
    assert len(msm.diff(model, other).plot(ax=Figure().gca()).containers) == 2
    assert len(msm.diff(model, model).plot(ax=Figure().gca()).containers) == 2
