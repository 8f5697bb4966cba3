"""Expected and actual strain over one period, and the profit on each move."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from msm._typing import Array
from msm.analysis.portfolio.in_force import with_durations
from msm.analysis.questions import as_times, frequency_of, one_policy
from msm.analysis.strain.book import StrainRun
from msm.analysis.strain.counts import closing_counts, opening_durations
from msm.analysis.strain.values import strain_totals
from msm.analysis.valuation.contract import Contract
from msm.engine.origin import Origin
from msm.errors import ModelError
from msm.model.model import Basis, Model
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, Sheet
from msm.schema.arrows import arrow

if TYPE_CHECKING:
    import pandas as pd

_PORTFOLIO_OPTIONS = ("columns", "states", "sheet", "decimal", "workers", "scheduler")


def strain(
    model: Model,
    policy: Mapping[str, Any] | None = None,
    basis: Basis = None,
    method: str = "gross",
    *,
    year: int | None = None,
    t: float | str | None = None,
    every: str = "year",
    lives: Mapping[str, float] | None = None,
    moves: Mapping[str, float] | None = None,
    duration: float | str | Mapping[str, float | str] | None = None,
    policies: Any = None,
    floor: bool = False,
    tolerance: float | None = None,
    **options: Any,
) -> Strain:
    """The profit from the moves of one policy `year`, or of the period `every` that starts at `t`.

    A move is from a life's state at the start of the period to its state at the end. For a cohort,
    count the `lives` at the start by state and the `moves` as in {"alive -> dead": 3}; `duration`
    is the time already spent in the state, one for all or by state. Or give `policies`, a frame or
    file as for `value_portfolio` and with its options, that has a column `closing_state`.
    Reserves and expected moves are on `basis`; `method` and `floor` are as for `value`.
    """
    opens, frequency = period_start(year, t, every), frequency_of(every)
    for name in options:
        if policies is None or name not in _PORTFOLIO_OPTIONS:
            fix = f"With `policies`, the options are: {', '.join(_PORTFOLIO_OPTIONS)}."
            raise ModelError(f"there is no option '{name}' here", fix=fix)
    if policies is not None:
        if not (lives is moves is duration is None):
            cause = "`lives`, `moves` and `duration` are for a cohort, but there are policies"
            raise ModelError(cause, fix="Give one or the other.")
        shared = {"policy": policy, "method": method, "floor": floor, "tolerance": tolerance}
        run = StrainRun(model, policies, basis, opens, every=every, **shared, **options)
        deque(run.parts(), 0)
        return Strain(run.states, run.totals.tally)
    if lives is None:
        raise ModelError("there are no lives", fix="Give `lives` and `moves`, or a policy file.")
    if opens is None:
        raise ModelError("the period is not given", fix="Give its `year`, or its start `t`.")
    contract = Contract(model, one_policy(model, policy), basis, tolerance, method)
    occupied, closed = closing_counts(contract.system, lives, moves)
    durations = opening_durations(contract.system, occupied, duration)
    batch = contract.priced(size=len(occupied)).batch
    origin = with_durations(batch, Origin(batch.full(opens), occupied), durations)
    return Strain(contract.system.states, strain_totals(batch, origin, frequency, closed, floor))


def period_start(year: Any, t: Any, every: str) -> float | None:
    if year is None:
        if t is not None and len(as_times(t)) != 1:
            raise ModelError("`t` must be one time", fix="Take one period at a time.")
        return None if t is None else float(as_times(t)[0])
    if t is not None or every != "year":
        fix = "For any other period, give its start `t` in place of `year`."
        raise ModelError("`year` names one whole policy year", fix=fix)
    if not (np.ndim(year) == 0 and year in range(1, 1001)):
        raise ModelError(f"there is no policy year {year!r:.60}", fix="They count 1, 2, 3, ...")
    return float(year - 1)


class Strain(Result):
    """The result of `strain`. Sums are at the end of the period.

    Attributes:
        expected, actual: the strain on all the moves.
        profit: the expected strain less the actual.
    """

    def __init__(self, states: Sequence[str], totals: Array) -> None:
        if not totals.size:
            raise ModelError("there are no policies to value")
        starts, ends = (index.tolist() for index in np.nonzero(totals[0] + totals[1]))
        self._moves = [arrow(states[i], states[j]) for i, j in zip(starts, ends, strict=True)]
        self._totals = totals[:, starts, ends] + 0.0
        self.expected, self.actual = self._totals[2:].sum(axis=1).tolist()
        self.profit = self.expected - self.actual

    def to_frame(self) -> pd.DataFrame:
        """A row for each move that was expected or took place."""
        return self._sheets()[0].to_frame()

    def _sheets(self) -> list[Sheet]:
        expected, actual, expected_strain, actual_strain = self._totals
        at_risk = np.where(expected > 0, expected_strain, actual_strain)
        columns = {
            "move": self._moves,
            "expected moves": expected,
            "actual moves": actual,
            "strain at risk": at_risk / np.where(expected > 0, expected, actual),
            "expected strain": expected_strain,
            "actual strain": actual_strain,
            "profit": expected_strain - actual_strain,
        }
        summary = {
            "total": ["expected strain", "actual strain", "profit"],
            "value": [self.expected, self.actual, self.profit],
        }
        return [
            Sheet.of("moves", "Strain on each move", columns),
            Sheet.of("totals", "All moves", summary, lookup=True),
        ]

    def _charts(self) -> Charts:
        return {"moves": lambda: Chart(self._sheets()[0], "bars", "strain", (4, 5))}

    def __repr__(self) -> str:
        return f"<Strain: expected={self.expected:.6g}, profit={self.profit:.6g}>"
