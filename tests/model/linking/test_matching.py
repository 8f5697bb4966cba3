"""Policy fields pick tables and frequencies, wherever a model is used."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msm

RATES = {("M", 1): 0.002, ("M", 2): 0.005, ("F", 1): 0.003, ("F", 2): 0.007}
LONG = {"file": "long.csv", "match": ["sex", "occupation"]}
LISTED = {
    "match": ["sex", "occupation"],
    "file": "long.csv",
    "choose": {
        "M, 1": {"rows": {40: 0.002}},
        "m, 2": {"where": {"sex": "M", "occupation": 2}},
        "F, 1": {"rows": {40: 0.0015}, "scale": 2},
        "F,2": {"file": "wide.csv", "column": "female"},
    },
}
BOTH = pytest.mark.parametrize("table", [LONG, LISTED], ids=["long", "choose"])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{s};{k};{x};{q}" for (s, k), q in RATES.items() for x in (40, 41)]
    text = "\n".join(["Inceptions", "Sex;Occupation;Age;Rate", *rows])
    Path("long.csv").write_text(text.replace(".", ","))
    Path("wide.csv").write_text("age,male,female\n40,0.1,0.007\n41,0.1,0.008\n")


def cover(table, **keys):
    defaults = {"policy": {"entry_age": 40, "sex": "M", "occupation": 1}}
    return msm.Model(
        transitions={"well -> sick": "inception(age)"},
        tables={"inception": table},
        cashflows={"claim": {"transition": "well -> sick", "amount": 1000}},
        term=1,
        interest=0,
        **defaults | keys,
    )


def savings(mode="month", every="mode", **keys):
    flow = {"type": "premium", "state": "alive", "per_year": 1200, "every": every}
    keys = {"states": ["alive"], "policy": {"mode": mode}, **keys}
    return msm.Model(term=10, interest=0.05, cashflows={"premium": flow}, **keys)


def annuity_due(m):
    return 1200 * (1 - 1.05**-10) / (m * (1 - 1.05 ** (-1 / m)))


@BOTH
def test_a_quote_takes_the_table_of_its_fields(table):
    for (sex, occupation), q in RATES.items():
        fields = {"sex": sex.lower(), "occupation": str(occupation)}
        assert msm.value(cover(table), policy=fields).epv["claim"] == pytest.approx(1000 * q)


@BOTH
def test_each_row_of_a_shuffled_book_takes_its_own_table(table):
    picks = [list(RATES)[k] for k in np.random.default_rng(1).integers(4, size=50)]
    model = cover(table, policy={"entry_age": 40})
    rows = msm.value_portfolio(model, pd.DataFrame(picks, columns=["Sex", "Occupation"]))
    assert rows.epv_claim.tolist() == pytest.approx([1000 * RATES[pick] for pick in picks])


def test_a_row_that_matches_nothing_is_bad_and_names_its_values():
    book = {"sex": ["F", "F", "M"], "occupation": [1, "2A", 2]}
    rows = msm.value_portfolio(cover(LONG), book, bad_rows="mark")
    assert rows.epv_claim[[0, 2]].tolist() == pytest.approx([3, 5])
    assert "sex 'F' and occupation '2A'" in rows.error[1]


def test_other_spellings_apply_before_the_match():
    fields = {"sex": {"values": {"M": ["male", 1], "F": ["W", 2]}}, "occupation": {"max": 2}}
    model = cover(LONG, fields=fields)
    assert msm.value(model, policy={"sex": 2}).epv["claim"] == pytest.approx(3)
    rows = msm.value_portfolio(model, {"sex": ["Male", "w"], "occupation": [2, 2]})
    assert rows.epv_claim.tolist() == pytest.approx([5, 7])


def test_a_simulated_book_takes_each_table():
    book = pd.DataFrame({"sex": ["M", "F"], "occupation": [1, 2], "count": [100, 1000]})
    mean = msm.simulate(cover(LONG), portfolio=book, trials=4000).mean.value
    assert abs(mean - 7200) < 170  # four standard errors


def test_a_field_with_no_value_picks_no_table():
    with pytest.raises(msm.ModelError, match="needs 'sex', which has no value"):
        msm.value(cover(LONG, policy={"entry_age": 40, "occupation": 1}))


def test_a_basis_may_match_on_a_field_of_its_own():
    model = cover(
        {"rows": {40: 0.5}}, policy={"entry_age": 40}, bases={"b": {"tables": {"inception": LONG}}}
    )
    rows = msm.value_portfolio(model, {"sex": ["F", "M"], "occupation": [2, 1]}, basis="b")
    assert rows.epv_claim.tolist() == pytest.approx([7, 2])


@BOTH
def test_a_model_saved_elsewhere_keeps_every_table(table):
    Path("out").mkdir()
    msm.save(cover(table), "out/saved.yaml")
    rows = msm.value_portfolio(
        msm.load("out/saved.yaml"), pd.DataFrame(list(RATES), columns=["sex", "occupation"])
    )
    assert rows.epv_claim.tolist() == pytest.approx([1000 * q for q in RATES.values()])


def test_a_diff_sees_a_table_that_the_default_policy_does_not_use():
    changed = LISTED | {"choose": LISTED["choose"] | {"F, 1": {"rows": {40: 0.0016}, "scale": 2}}}
    assert "0.0016" in msm.diff(cover(LISTED), cover(changed)).to_frame().to_string()


def test_the_equations_say_which_table_was_picked():
    text = " ".join(str(msm.equations(cover(LONG), policy={"sex": "f"})).split())
    assert "for sex F and occupation 1" in text


@BOTH
def test_each_life_matches_on_its_own_fields(table):
    policy = {"entry_age": 40, "sex": "M", "occupation": 1}
    life = msm.Model(transitions={"alive -> dead": "q(age)"}, tables={"q": table}, policy=policy)
    joint = msm.compose({"x": life, "y": life}, term=1)
    p = msm.probabilities(joint, policy={"y_sex": "F"})
    assert p.at(1, next(iter(joint.states))) == pytest.approx(0.998 * 0.997)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"choose": {"M": {"soa": 1}}}, "needs `match`"),
        ({"match": "sex", "soa": 1}, "needs a long `file`"),
        ({"match": "sex", "choose": {"M, 1": {"soa": 1}}}, "one value for each of sex"),
        ({"match": "sex", "choose": {"M": {"soa": 1}, "m": {"soa": 2}}}, "the same policies"),
        ({"match": "smoker", "file": "long.csv"}, "no column 'smoker'"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(msm.MsmError, match=message):
        msm.value(cover(keys))


@pytest.mark.parametrize("default", ["month", 12])
def test_each_policy_has_its_own_frequency(default):
    book = {"mode": ["year", "Half-year", "12", 4.0, "Monthly", "5"]}
    rows = msm.value_portfolio(savings(default), book, bad_rows="mark")
    assert rows.epv_premium[:5].tolist() == pytest.approx(
        [annuity_due(m) for m in (1, 2, 12, 4, 12)]
    )
    assert "mode '5', which is not a frequency" in rows.error[5]


def test_a_stress_at_once_meets_the_frequency_of_the_field():
    keys = {"states": ["alive", "lapsed"], "transitions": {"alive -> lapsed": 0}}
    keys["stress"] = {"mass": {"transition": "alive -> lapsed", "at_once": 0.4}}
    by_field = msm.value(savings(**keys), policy={"mode": 4})
    written = msm.value(savings(every="quarter", **keys, policy={}))
    assert by_field.epv["premium"] == pytest.approx(written.epv["premium"])


def test_a_misspelt_period_is_not_taken_for_a_field():
    with pytest.raises(msm.ModelError, match="neither a period nor a policy field"):
        msm.value(savings(every="mnth"))
