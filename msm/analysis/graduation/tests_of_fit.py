"""The standard tests of a graduation.

See Benjamin and Pollard, The Analysis of Mortality and Other Actuarial Statistics, chapter 11.
"""

from __future__ import annotations

from math import nan
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import pandas as pd

# A test's statistic, degrees of freedom and p-value.
_Row = tuple[float, float, float]
_UNDEFINED: _Row = (nan, nan, nan)


def standard_tests(
    actual: ArrayLike, expected: ArrayLike, degrees_of_freedom: float
) -> pd.DataFrame:
    """Test Poisson counts of events, in order of age, against the numbers expected.

    `degrees_of_freedom` is that of the chi-square test: the ages less the parameters fitted.
    Ages with nothing expected and nothing observed are left out. The frame has a row for each
    test, and the columns statistic, degrees_of_freedom and p_value, with NaN where undefined.
    """
    import pandas as pd
    from scipy.stats import norm

    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    observed = (expected > 0) | (actual > 0)
    actual, expected = actual[observed], expected[observed]
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (actual - expected) / np.sqrt(expected)
        cumulative = (actual - expected).sum() / np.sqrt(expected.sum())
    # A deviation that is only rounding error has no sign.
    z[np.abs(z) < 1e-7] = 0
    positive = z[z != 0] > 0
    rows = {
        "chi-square": _chi_square(float(z @ z), degrees_of_freedom),
        "standardised deviations": _standardised_deviations(z),
        "signs": _signs(positive),
        "grouping of signs": _grouping_of_signs(positive),
        "serial correlation": _serial_correlation(z),
        "cumulative deviations": (cumulative, nan, 2 * norm.sf(abs(cumulative))),
    }
    columns = ["statistic", "degrees_of_freedom", "p_value"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="test"), columns, float)


def _chi_square(statistic: float, degrees_of_freedom: float) -> _Row:
    from scipy.stats import chi2

    p_value = chi2.sf(statistic, degrees_of_freedom) if degrees_of_freedom > 0 else nan
    return statistic, degrees_of_freedom, p_value


def _standardised_deviations(z: NDArray[np.float64]) -> _Row:
    """Compare the numbers of deviations cut at -1, 0 and 1 with the standard normal's."""
    from scipy.stats import norm

    if not z.any():
        return _UNDEFINED
    cuts = np.array([-np.inf, -1, 0, 1, np.inf])
    expected = len(z) * np.diff(norm.cdf(cuts))
    counts = np.histogram(z, cuts)[0]
    return _chi_square(float(((counts - expected) ** 2 / expected).sum()), 3)


def _signs(positive: NDArray[np.bool_]) -> _Row:
    """Count the positive deviations, with the two-sided binomial p-value."""
    from scipy.stats import binomtest

    if not len(positive):
        return _UNDEFINED
    count = int(positive.sum())
    return count, nan, binomtest(count, len(positive)).pvalue


def _grouping_of_signs(positive: NDArray[np.bool_]) -> _Row:
    """Count the runs of positive deviations, with the chance of so few (Stevens' test)."""
    from scipy.stats import hypergeom

    n, count = len(positive), int(positive.sum())
    groups = int((np.diff(positive.astype(int), prepend=0) == 1).sum())
    if count in (0, n):
        return groups, nan, nan
    return groups, nan, hypergeom.cdf(groups, n, n - count + 1, count)


def _serial_correlation(z: NDArray[np.float64]) -> _Row:
    """Correlate each deviation with the next, with the one-sided p-value of r sqrt(n)."""
    from scipy.stats import norm

    if len(z) < 4 or not np.isfinite(z).all() or not (np.ptp(z[1:]) and np.ptp(z[:-1])):
        return _UNDEFINED
    r = float(np.corrcoef(z[:-1], z[1:])[0, 1])
    return r, nan, norm.sf(r * np.sqrt(len(z)))
