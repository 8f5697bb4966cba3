"""Studies by amount, rows that stand for several lives, and credibility."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msm

MODEL = msm.Model(transitions={"alive -> dead": "mu"}, define={"mu": 0.1}, fit=["mu"])
STAYS = pd.DataFrame(
    {"from": "alive", "to": ["dead", "", "dead"], "start": 0, "stop": [2, 8, 3], "n": [9, 4, 2]}
)
COUNTS = pd.DataFrame({"age": [60, 61, 62], "exposure": [2, 8, 3], "events": [1, 0, 1]})
VISITS = pd.DataFrame(
    {
        "id": np.arange(6) // 2,
        "t": [0, 2, 0, 8, 0, 3],
        "state": ["alive", "dead", "alive", "alive", "alive", "dead"],
        "n": np.repeat([9, 4, 2], 2),
    }
)


def test_a_count_is_as_many_copies_of_the_row():
    copies, counted = STAYS.loc[STAYS.index.repeat(STAYS["n"])].drop(columns="n"), {"count": "n"}
    study = msm.actual_to_expected(MODEL, STAYS, counted)
    assert study.to_numpy() == approx(msm.actual_to_expected(MODEL, copies).to_numpy())
    estimates = msm.aalen_johansen(MODEL, STAYS, counted).to_frame()
    assert estimates.to_numpy() == approx(msm.aalen_johansen(MODEL, copies).to_frame().to_numpy())
    assert msm.fit(MODEL, STAYS, counted).standard_errors["mu"] == approx(11**0.5 / 56, rel=1e-4)


def test_a_study_by_amount_has_the_variance_of_its_amounts():
    row = msm.actual_to_expected(MODEL, STAYS, {"weight": "n"}).iloc[0]
    assert row[:4].tolist() == approx([56, 11, 5.6, 11 / 5.6])
    variance = row["ratio"] * 0.1 * (81 * 2 + 16 * 8 + 4 * 3)
    assert row["credibility"] == approx(11 / np.sqrt(variance * 1082))


def test_a_column_weight_is_read_unasked_only_beside_stays_and_if_nothing_else_reads_it():
    stays = STAYS.rename(columns={"n": "weight"})
    assert msm.actual_to_expected(MODEL, stays)["actual"].item() == 11
    assert msm.actual_to_expected(MODEL, stays, {"stop": "weight"})["actual"].item() == 2
    counts = COUNTS.rename(columns={"events": "count"}).assign(weight=5)
    for call in (lambda *x: msm.fit(MODEL, *x), msm.graduate):
        with pytest.warns(msm.MsmWarning, match="'weight' is not used"):
            call(counts, {"events": "count"})


def test_equal_amounts_change_no_ratio_or_interval():
    by_lives, by_amount = (
        msm.actual_to_expected(MODEL, STAYS, {"weight": x, "count": "n"}) for x in ("1", "5000")
    )
    assert by_amount.iloc[0, 3:].tolist() == approx(by_lives.iloc[0, 3:].tolist())


@pytest.mark.parametrize("data", [STAYS, VISITS, COUNTS.assign(n=[9, 4, 2])])
def test_a_fit_by_amount_has_the_sandwich_error_in_any_unit(data):
    fitted = msm.fit(MODEL, data, {"weight": "1000 * n"}, exact="dead")
    assert fitted.estimates["mu"] == approx(11 / 56, rel=1e-5)
    assert fitted.standard_errors["mu"] == approx(np.sqrt(81 + 4) / 56, rel=1e-3)


def test_a_graduation_by_amount_weights_the_rows_of_an_age():
    data = pd.concat([COUNTS.assign(events=1, weight=3000), COUNTS.assign(events=2, weight=1000)])
    with pytest.warns(msm.MsmWarning, match="added up"):
        crude = msm.graduate(data, {"weight": "weight"}).to_frame()["crude"]
    assert crude.tolist() == approx(1.25 / COUNTS["exposure"])


@pytest.mark.parametrize(("events", "credibility"), [(0, 0), (270.5, 0.5), (2000, 1)])
def test_credibility_follows_the_square_root_rule(events, credibility):
    study = msm.actual_to_expected(MODEL, {"age": [60], "exposure": 1e4, "events": events})
    assert study["credibility"].item() == approx(credibility)
