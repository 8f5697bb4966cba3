"""The key `fit` names the numbers to estimate."""

import pytest

import msm
from msm.model.model import starting_values

KEYS = {"transitions": {"alive -> dead": "mu"}, "define": {"a": "5%", "b": -1, "mu": "a * 2 ^ b"}}


def test_starting_values_are_the_numbers_under_define():
    assert starting_values(msm.Model(**KEYS, fit=["b", "a"])) == {"b": -1, "a": 0.05}
    assert msm.Model(**KEYS, fit="a").fit == ("a",)


@pytest.mark.parametrize(
    ("names", "cause"),
    [(["c"], "not under `define`"), (["mu"], "formula"), (["a", "a"], "twice"), ("a, b", "square")],
)
def test_a_name_without_one_starting_value_is_refused(names, cause):
    with pytest.raises(msm.ModelError, match=cause):
        msm.Model(**KEYS, fit=names)


def test_the_list_survives_files_and_networkx_and_shows_in_a_diff(tmp_path):
    model = msm.Model(**KEYS, fit=["a", "b"])
    msm.save(model, tmp_path / "a.yaml")
    assert msm.load(tmp_path / "a.yaml").fit == ("a", "b")
    assert msm.from_networkx(msm.to_networkx(model)).fit == ("a", "b")
    (tmp_path / "b.yaml").write_text("extends: a.yaml\nfit: null\n")
    (change,) = msm.diff(model, msm.load(tmp_path / "b.yaml")).changes
    assert (change.item, change.kind) == ("fit", "removed")
