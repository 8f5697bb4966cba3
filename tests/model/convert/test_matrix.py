"""Models from matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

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
