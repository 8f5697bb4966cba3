import pytest

from msm.errors import ModelError
from msm.model.layer import make_layer
from msm.schema.keys import CashFlow, LayerKeys
from msm.schema.validate import validate


def test_short_forms_are_written_out():
    keys = validate(LayerKeys, {"states": ["a", 1], "interest": "4%", "define": None})
    assert (keys.states, keys.define) == ({"a": None, "1": None}, {})
    assert keys.interest.given() == {"effective": "4%"}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"states": "a, b"}, r"Write \[a, b\]"),
        ({"states": ["a", "b", "a"]}, "'a' is listed twice"),
        ({"interest": {"forc": 1}}, "Did you mean 'force'"),
        ({"interest": {"force": 1, "effective": 1}}, "both"),
        ({"transitions": {"a -> c": 1, "a, b -> c": 2}}, "a -> c is given twice"),
        ({"transitions": {"a," * 600 + "a -> " + "b," * 600 + "b": 1}}, "limit of 250,000"),
    ],
)
def test_a_mistake_in_a_layer_is_explained(data, message):
    with pytest.raises(ModelError, match=message):
        make_layer(data)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"amount": 1}, "needs `state` or `transition`"),
        ({"state": "a", "amount": 1}, "needs `every` or `at`"),
        ({"state": "a", "per_year": 1, "every": "monthly"}, "Did you mean 'month'"),
        ({"transition": "a -> b", "per_year": 1}, "does not apply"),
    ],
)
def test_an_incoherent_cash_flow_is_explained(keys, message):
    with pytest.raises(ModelError, match=message):
        validate(CashFlow, keys)
