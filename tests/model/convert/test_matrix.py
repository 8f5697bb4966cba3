"""Models from matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm, logm

import msm
from msm import from_matrix


def frame(rows):
    return pd.DataFrame(rows, index=list("abc")[: len(rows)], columns=list("abc"))


def test_intensities_give_the_matrix_exponential():
    q = np.array([[-0.3, 0.2, 0.1], [1, -1.5, 0.5], [0, 0, 0]])
    model = from_matrix(frame(q)[["c", "a", "b"]], term=5)
    assert msm.probabilities(model).matrix(2.5) == pytest.approx(expm(2.5 * q))


def test_rounded_probabilities_give_the_matrix_power():
    model = from_matrix(frame([[0.701, 0.2, 0.1], [0.667, 0, 0.334]]), term=5)
    p = np.array([[0.7, 0.2, 0.1], [667 / 1001, 0, 334 / 1001], [0, 0, 1]])
    assert msm.probabilities(model).matrix(3) == pytest.approx(np.linalg.matrix_power(p, 3))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([0.705, 0.2, 0.1], "sums to 1.005"),
        ([70, 20, 10], "percentages"),
        ([0.9, 0.2, -0.1], "negative"),
        ([None, 0.2, 0.1], "holds="),
        ([0.9, "x", 0.1], "only numbers"),
    ],
)
def test_a_bad_row_is_refused(row, message):
    with pytest.raises(msm.ModelError, match=message):
        from_matrix(frame([row]))


Q = np.array([[-0.3, 0.3, 0], [0.5, -0.9, 0.4], [0, 0, 0]])


@pytest.mark.parametrize("noise", [-1e-16, 1e-16, -3e-8, 1e-17j])
@pytest.mark.parametrize("exact", [Q, np.array([[0, 1, 0], [0.3, 0.6, 0.1], [0, 0, 1]])])
def test_what_arithmetic_leaves_of_a_zero_is_zero(exact, noise):
    model = from_matrix(frame(np.where(exact == 0, noise, exact)), term=1)
    assert msm.probabilities(model).matrix(1) == pytest.approx(expm(Q) if exact is Q else exact)
    assert list(model.transitions) == [("a", "b"), ("b", "a"), ("b", "c")]


def test_figures_may_be_rounded_to_significant_digits_or_be_percentages():
    for row in ([0.9123, 0.0001234, 0.08753], ["91.23%", "0.01234%", " 8.753% "]):
        model = from_matrix(frame([row]), term=1)
        assert msm.probabilities(model).at(1, "c") == pytest.approx(0.08753)


@pytest.mark.parametrize("seed", range(8))
def test_the_generator_of_a_yearly_matrix_is_found(seed):
    random = np.random.default_rng(seed)
    q = random.uniform(0, 0.6, (3, 3)) * (random.random((3, 3)) < 0.7)
    q -= np.diag(q.sum(axis=1))
    model = from_matrix(frame(expm(q)), continuous=True, term=1)
    expected = {("abc"[i], "abc"[j]): q[i, j] for i, j in np.argwhere(q > 0)}
    assert model.transitions == pytest.approx(expected)


def test_a_matrix_with_no_generator_gets_a_near_one_and_a_warning():
    p = np.array([[0.95, 0.05, 0], [0.1, 0.8, 0.1], [0, 0, 1]])
    with pytest.warns(msm.MsmWarning, match="negative intensities"):
        model = from_matrix(frame(p), continuous=True, term=1)
    assert msm.probabilities(model).matrix(1) == pytest.approx(p, abs=0.003)
    with pytest.raises(msm.ModelError, match="continuous=True"):
        from_matrix(frame(logm(p)))


@pytest.mark.parametrize(
    ("rows", "message"),
    [([[0, 1, 0], [0, 0.9, 0.1]], "no life stays"), ([[0.1, 0.9, 0], [0.9, 0.1, 0]], "eigen")],
)
def test_a_matrix_with_no_logarithm_is_refused(rows, message):
    with pytest.raises(msm.ModelError, match=message):
        from_matrix(frame(rows), continuous=True)


@pytest.mark.parametrize(
    "keys", [{"amount": 1, "every": "month"}, {"per_year": 1}, {"amount": 1, "at": [1, 1.5]}]
)
def test_a_yearly_chain_warns_of_payments_within_the_year(keys):
    flows = {"income": {"state": "b", **keys}}
    with pytest.warns(msm.MsmWarning, match="only at the end of each year"):
        _ = msm.value(from_matrix(frame(expm(Q)), term=2, interest=0, cashflows=flows)).epv


@pytest.mark.parametrize(("every", "count"), [("month", 12), ("year", 1)])
def test_payments_as_often_as_lives_move_have_their_value_and_no_warning(every, count):
    keys = {"term": 2, "interest": 0, "continuous": count > 1}
    flows = {"income": {"state": "b", "amount": 1, "every": every}}
    value = msm.value(from_matrix(frame(expm(Q)), cashflows=flows, **keys)).epv["income"]
    assert value == pytest.approx(sum(expm(Q * k / count)[0, 1] for k in range(2 * count)))


def test_a_lapse_by_intensity_beside_the_chain_does_not_hide_the_warning():
    flows = {"income": {"state": "b", "amount": 1, "every": "month"}}
    model = from_matrix(frame(expm(Q)), term=2, interest=0, cashflows=flows)
    model.add_state("lapsed")
    model.transitions["a -> lapsed"] = 0.05
    assert ["end of each year" in finding.cause for finding in msm.check(model)] == [True]
