"""Compare the events observed with those that a fitted model expects.

The statistic is Pearson's, the sum of (O - E)^2 / E over cells. Stays and visits are fitted
ungrouped, so a parameter costs only a part of a degree of freedom (Chernoff and Lehmann, 1954).
Together they cost the trace of C B^T diag(1 / E) B, where C is their covariance and B the
derivative of E. That gives the statistic its right mean.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from msm._typing import Array
from msm.analysis.fitting.data import CENSORED, Experience, Grouped, Stays
from msm.analysis.fitting.maximise import Maximum
from msm.analysis.fitting.panel import PanelLikelihood
from msm.analysis.fitting.poisson import PoissonLikelihood, Spans
from msm.analysis.graduation.tests_of_fit import standard_tests
from msm.errors import ModelError, suggest
from msm.numerics.quadrature import Panels
from msm.results.result import Charts
from msm.results.sheet import Chart, Sheet
from msm.schema.arrows import arrow

if TYPE_CHECKING:
    import pandas as pd

_MAX_BANDS, _EVENTS_PER_BAND = 10, 20
_MAX_LENGTHS, _LEAST_EXPECTED = 4, 5
_STEP = 1e-3  # in standard errors


@dataclass(frozen=True)
class Cells:
    """The cells of one transition: bands of a `clock`, each with its `middle` and its exposure."""

    name: str
    clock: str
    middle: Array
    exposure: Array
    observed: Array
    expected: Array


@dataclass(frozen=True)
class Comparison:
    """The tests of a fit, and the cells that they compare."""

    tests: pd.DataFrame
    cells: Sequence[Cells]

    def charts(self) -> Charts:
        """Return the function that builds each chart, by name."""
        charts = {"events": self._events}
        if not self.cells or not self.cells[0].clock:
            return charts
        return {"rates": self._rates, "deviations": self._deviations, **charts}

    def _events(self) -> Chart:
        columns = {
            "move": [each.name for each in self.cells],
            "observed": [float(each.observed.sum()) for each in self.cells],
            "expected": [float(each.expected.sum()) for each in self.cells],
        }
        return Chart(Sheet.of("events", "Observed and expected", columns), "bars", "number")

    def _rates(self, transition: str | None = None) -> Chart:
        cells = self._of(transition)
        rates = {
            "crude": cells.observed / cells.exposure,
            "fitted": cells.expected / cells.exposure,
        }
        sheet = Sheet.of("rates", f"Intensity of {cells.name}", {cells.clock: cells.middle}, rates)
        wide = rates["fitted"].max() > 10 * rates["fitted"].min()
        return Chart(sheet, "points", "moves a year", log=bool(wide))

    def _deviations(self, transition: str | None = None) -> Chart:
        cells = self._of(transition)
        with np.errstate(all="ignore"):
            z = (cells.observed - cells.expected) / np.sqrt(cells.expected)
        columns = {cells.clock: cells.middle, "deviation": z}
        sheet = Sheet.of("deviations", f"Standardised deviations of {cells.name}", columns)
        return Chart(sheet, "points", "standard deviations")

    def _of(self, transition: str | None) -> Cells:
        by_name = {each.name: each for each in self.cells}
        name = " -> ".join(map(str.strip, (transition or self.cells[0].name).split("->")))
        if name not in by_name:
            raise ModelError(f"the fit has no transition {name}", fix=suggest(name, by_name))
        return by_name[name]


def compare(data: Experience, parts: Sequence[Any], found: Maximum) -> Comparison:
    """Test a fit, given the `parts` of its likelihood."""
    if isinstance(data, Grouped):
        return _compare_grouped(data, parts, found)
    return (_compare_stays if isinstance(data, Stays) else _compare_visits)(parts, found)


def _compare_grouped(
    data: Grouped, parts: Sequence[PoissonLikelihood], found: Maximum
) -> Comparison:
    """Apply the standard tests to the rows, in order of transition, policy fields and age."""
    expected, weight = np.zeros(len(data)), data.effective_weight(data.events)
    exposure, events = data.exposure * weight, data.events * weight
    for part in parts:
        expected[part.rows] = part.at_risk.integrals(found.values)
    others = [x for x in (data.t, data.duration) if x is not None]
    fields = [x for name, x in data.fields.items() if name != "entry_age"]
    order = np.lexsort((*others, data.age, *fields, data.target, data.source))
    freedom = np.count_nonzero((expected > 0) | (events > 0)) - len(found.values)
    cells = []
    for source, target in sorted(set(zip(data.source.tolist(), data.target.tolist(), strict=True))):
        rows = (data.source == source) & (data.target == target) & (exposure > 0)
        ages, band = np.unique((data.age + data.widths["age"] / 2)[rows], return_inverse=True)
        sums = (np.bincount(band, x[rows]) for x in (exposure, events, expected))
        cells.append(Cells(arrow(data.states[source], data.states[target]), "age", ages, *sums))
    return Comparison(standard_tests(events[order], expected[order], float(freedom)), cells)


def _compare_stays(parts: Sequence[PoissonLikelihood], found: Maximum) -> Comparison:
    """Compare the moves of each transition, in bands of one clock.

    The clock is the duration if the intensity reads it, or else the age, or else the time. The
    bands hold about equal numbers of moves (Akritas, JASA 83, 1988).
    """
    transitions: dict[str, list[PoissonLikelihood]] = {}
    for part in (part for part in parts if len(part.at_risk.start)):
        edge, states = part.at_risk.intensity.edge, part.at_risk.intensity.batch.system.states
        transitions.setdefault(arrow(states[edge.source], states[edge.target]), []).append(part)
    cells, rows = [], {}
    for name, own in transitions.items():
        read = [part.at_risk.intensity.edge.rate.variables for part in own]
        clock = "age" if all("entry_age" in names for names in read) else "t"
        clock = "duration" if any("duration" in names for names in read) else clock
        times = np.concatenate([_reading(part.moves, clock) for part in own])
        edges = _band_edges(times)
        sums = np.array(
            [
                np.sum([_band(part, clock, low, high, found) for part in own], axis=0)
                for low, high in pairwise([-np.inf, *edges, np.inf])
            ]
        )
        exposure, moment, expected = sums.T[:3]
        weight = np.concatenate([part.moves.weight for part in own])
        observed = np.bincount(np.searchsorted(edges, times), weight, len(sums))
        cells.append(Cells(name, clock, moment / exposure, exposure, observed, expected))
        rows[name] = _pearson(observed, expected, sums[:, 3:], found)
    return Comparison(_chi_square_tests(rows), cells)


def _band(part: PoissonLikelihood, clock: str, low: float, high: float, found: Maximum) -> Array:
    """Return a band's exposure, its integral of the clock, its expected moves and their slopes."""
    first = _reading(part.at_risk, clock)
    start, end = (np.clip(x - first, 0, part.at_risk.length) for x in (low, high))
    inside = np.flatnonzero(end > start)
    spans = part.at_risk.cut(Panels(inside, start[inside], (end - start)[inside]))
    # With no moves, the log-likelihood is minus the expected number.
    none = PoissonLikelihood(spans, part.moves.select(inside[:0]), found.values, part.rows[inside])
    moment = (first + (start + end) / 2)[inside] @ spans.weight
    slopes = -none.score(found.values, _STEP * _errors(found))[0]
    return np.array([spans.weight.sum(), moment, -none(found.values), *slopes])


def _compare_visits(parts: Sequence[PanelLikelihood], found: Maximum) -> Comparison:
    """Compare the states seen, by the state at the last visit and by the time since then.

    This is the test of Aguirre-Hernandez and Farewell (Statistics in Medicine 21, 2002). An entry
    that is dated exactly ends its interval early, so those are left out, and the probabilities
    are conditional on there being none. Intervals with an unknown state are left out too.
    """
    states = parts[0].batch.system.states
    arrays = ((p.source, p.target, p.exact, p.stop - p.start, p.weight) for p in parts)
    before, after, exact, length, weight = map(np.concatenate, zip(*arrays, strict=True))
    tested = ~exact & (before != CENSORED) & (after != CENSORED) & (weight > 0)
    index = np.arange(len(states))[:, None]
    possible = ~np.isin(index, after[exact]) | (index == before)

    def shares(values: Array) -> Array:
        mass = np.hstack([part.probabilities(values) for part in parts]).clip(0) * possible
        return np.asarray(mass / np.maximum(mass.sum(axis=0), 1e-300))

    fitted, seen = shares(found.values), index == after
    steps = np.where(found.identified, _STEP * _errors(found), 0.0)
    changes = np.array(
        [(shares(found.values + x) - fitted) / (x.sum() or 1.0) for x in np.diag(steps)]
    )
    cells, rows = [], {}
    for source in np.unique(before[tested]).tolist():
        own = np.flatnonzero((before == source) & tested)
        totals = fitted[:, own] @ weight[own]
        targets = np.flatnonzero(totals > 1e-9)
        count = int(np.clip(totals[targets].min() / _LEAST_EXPECTED, 1, _MAX_LENGTHS))
        edges = np.unique(np.quantile(length[own], np.arange(1, count) / count))
        band = np.searchsorted(edges, length[own])
        members = (band[:, None] == np.unique(band)) * weight[own, None]
        observed, expected, slopes = (x[..., own] @ members for x in (seen, fitted, changes))
        for k in targets:
            name, sizes = f"{states[source]}, then {states[k]}", members.sum(axis=0)
            cells.append(Cells(name, "", sizes * np.nan, sizes, observed[k], expected[k]))
        slopes = slopes[:, targets].reshape(len(steps), -1).T
        statistic, freedom = _pearson(observed[targets], expected[targets], slopes, found)
        rows[f"from {states[source]}"] = statistic, freedom - members.shape[1]
    return Comparison(_chi_square_tests(rows), cells)


def _errors(found: Maximum) -> Array:
    """Return the standard errors, with a small number for each that is unknown."""
    return np.where(found.identified, np.sqrt(np.diag(found.covariance)), 1e-6)


def _reading(spans: Spans, clock: str) -> Array:
    """Return the reading of a clock at the start of each span."""
    if clock == "age":
        return np.asarray(spans.intensity.batch.fields["entry_age"] + spans.start)
    return spans.duration if clock == "duration" else spans.start


def _band_edges(times: Array) -> Array:
    """Return edges that share out the times about equally, each midway between two that differ."""
    distinct = np.unique(times.round(9))
    count = min(len(times) // _EVENTS_PER_BAND, _MAX_BANDS)
    if count < 2:
        return np.zeros(0)
    below = np.searchsorted(distinct, np.quantile(times, np.arange(1, count) / count), "right") - 1
    below = np.unique(below[(below >= 0) & (below < len(distinct) - 1)])
    return np.asarray((distinct[below] + distinct[below + 1]) / 2)


def _pearson(
    observed: Array, expected: Array, slopes: Array, found: Maximum
) -> tuple[float, float]:
    """Return the statistic and its degrees of freedom. `slopes` is (cells, parameters)."""
    kept = expected.ravel() > 1e-9
    observed, expected, slopes = observed.ravel()[kept], expected.ravel()[kept], slopes[kept]
    cost = np.sum(slopes @ np.nan_to_num(found.covariance) * slopes / expected[:, None])
    return float(np.sum((observed - expected) ** 2 / expected)), float(kept.sum() - cost)


def _chi_square_tests(parts: dict[str, tuple[float, float]]) -> pd.DataFrame:
    """Return a row for the whole fit and, if it has several parts, one for each."""
    import pandas as pd
    from scipy.stats import chi2

    rows = {"chi-square": tuple(np.reshape(list(parts.values()), (-1, 2)).sum(axis=0))}
    rows |= {f"chi-square, {name}": row for name, row in parts.items() if len(parts) > 1}
    statistic, freedom = np.array(list(rows.values())).T
    freedom = freedom.clip(0).round(4)
    # With next to no freedom, the model reproduces the cells, and there is nothing to test.
    p_value = np.where(freedom >= 0.5, chi2.sf(statistic, freedom.clip(0.5)), np.nan)
    columns = {"statistic": statistic, "degrees_of_freedom": freedom, "p_value": p_value}
    return pd.DataFrame(columns, pd.Index(list(rows), name="test"))
