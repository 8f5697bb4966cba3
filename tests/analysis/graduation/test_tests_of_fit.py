from math import comb, erfc, sqrt

import numpy as np
import pytest

from msm.analysis.graduation.tests_of_fit import standard_tests


def test_the_statistics_agree_with_their_definitions():
    z = np.array([1.5, 0.5, -0.5, -2, 0.5, 0.5])
    tests = standard_tests([*(100 + 10 * z), 0], [100] * 6 + [0], 2)
    assert tests.loc["chi-square"].tolist() == pytest.approx([7.25, 2, np.exp(-7.25 / 2)])
    assert tests.loc["signs", ["statistic", "p_value"]].tolist() == pytest.approx([4, 44 / 64])
    few_groups = sum(comb(3, g - 1) * comb(3, g) for g in (1, 2)) / comb(6, 4)
    assert tests.loc["grouping of signs", "p_value"] == pytest.approx(few_groups)
    assert tests.loc["cumulative deviations", "p_value"] == pytest.approx(erfc(5 / sqrt(1200)))
    assert tests.loc["serial correlation", "statistic"] == pytest.approx(0.75 / sqrt(7 * 4.8))


def test_a_perfect_fit_has_no_signs_to_test():
    tests = standard_tests([1, 2, 3, 4], [1, 2, 3, 4], 0)
    assert tests.loc["chi-square", "statistic"] == 0
    assert tests["p_value"].drop("cumulative deviations").isna().all()
