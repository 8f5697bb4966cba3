"""Expected and actual strain over one period, and the profit on each move."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from msm._typing import Array
from msm.analysis.accumulated import Accumulated, totals_of_policy, with_totals
from msm.analysis.arguments import as_times, frequency_of, policy_fields
from msm.analysis.inputs import with_inputs
from msm.analysis.portfolio.in_force import with_durations
from msm.analysis.strain.book import StrainRun
from msm.analysis.strain.costs import strain_solver, strain_totals
from msm.analysis.strain.counts import closing_counts, opening_durations
from msm.analysis.valuation.contract import Contract
from msm.engine.origin import Origin
from msm.errors import ModelError
from msm.model.model import Basis, Model
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, Sheet
from msm.schema.arrows import arrow

if TYPE_CHECKING:
    import pandas as pd

_PORTFOLIO_OPTIONS = (
    "columns",
    "states",
    "sheet",
    "decimal",
    "valuation_date",
    "date_order",
    "workers",
    "scheduler",
)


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
    accumulated: Accumulated = None,
    **options: Any,
) -> Strain:
    """Compare the expected and actual strain of one period, and return the profit on each move.

    A move is from a life's state at the start of the period to its state at the end. With the
    states alive and dead, the profit is the mortality profit. Give either a cohort, by `lives` and
    `moves`, or a portfolio, by `policies`.

    Parameters
    ----------
    model : Model
        The product.
    policy : mapping, optional
        Policy fields that override the model's defaults.
    basis : str or mapping, optional
        The basis for the reserves and the expected moves: the name of one of the model's `bases`,
        or the keys of a layer. The default is the model's own.
    method : {"gross", "net", "fpt"}
        The reserving method, as for `value`.
    year : int, optional
        The policy year to analyse, counted from 1.
    t : float or str, optional
        The start of the period, in years since issue, in place of `year`.
    every : {"year", "half-year", "quarter", "month", "week"}
        The length of the period that starts at `t`.
    lives : mapping of str to float, optional
        The number of lives in each state at the start, such as {"alive": 1000}.
    moves : mapping of str to float, optional
        The number who made each move, such as {"alive -> dead": 3}. The rest stayed.
    duration : float, str or mapping, optional
        The years that the cohort has already spent in its state: one for all, or by state.
    policies : DataFrame or path, optional
        A portfolio as for `value_portfolio`, with a column `closing_state`.
    floor : bool
        Keep reserves at zero or above.
    tolerance : float, optional
        The relative error allowed in the solver.
    accumulated : mapping, optional
        The value of each accumulator at the start. By default it is 0 or, in a state that is held
        from issue, what it has reached there.
    **options
        With `policies`: `columns`, `states`, `sheet`, `decimal`, `date_order`, `workers`,
        `scheduler` and `valuation_date`, which is the start of the period, as for
        `value_portfolio`.

    Returns
    -------
    Strain

    Examples
    --------
    Five deaths were expected and three occurred, each with 100 at risk.

    >>> import msm
    >>> death = {"transition": "alive -> dead", "amount": 100}
    >>> keys = {"term": 1, "interest": 0, "cashflows": {"death": death}}
    >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, **keys)
    >>> result = msm.strain(model, year=1, lives={"alive": 50}, moves={"alive -> dead": 3})
    >>> round(result.expected, 2), round(result.actual, 2), round(result.profit, 2)
    (500.0, 300.0, 200.0)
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
        if accumulated:
            cause = "`accumulated` is for a cohort, but there are policies"
            raise ModelError(cause, fix="Give the policies a column for each accumulator.")
        shared = {"policy": policy, "method": method, "floor": floor, "tolerance": tolerance}
        run = StrainRun(model, policies, basis, opens, every=every, **shared, **options)
        deque(run.parts(), 0)
        result = Strain(run.states, run.totals.aggregate, run.solver)
        return with_inputs(result, model, basis, policies)
    if lives is None:
        raise ModelError("no lives are given", fix="Give `lives` and `moves`, or a policy file.")
    if opens is None:
        raise ModelError("the period is not given", fix="Give its `year`, or its start `t`.")
    contract = Contract(model, policy_fields(model, policy), basis, tolerance, method)
    occupied, closed = closing_counts(contract.system, lives, moves)
    durations = opening_durations(contract.system, occupied, duration)
    batch = contract.priced(size=len(occupied)).batch
    opens = float(as_times(opens, system=batch.system)[0])
    batch = contract.valuation_time.at(batch, opens)
    origin = with_durations(batch, Origin(batch.full(opens), occupied), durations)
    batch = with_totals(batch, totals_of_policy(batch, origin, accumulated))
    totals = strain_totals(batch, origin, frequency, closed, floor)
    result = Strain(contract.system.states, totals, strain_solver(batch, floor))
    return with_inputs(result, model, basis, policies)


def period_start(year: Any, t: Any, every: str) -> float | None:
    """Return the start of the period from `year` or `t`, or None if neither is given."""
    if year is None:
        if t is not None and len(as_times(t)) != 1:
            raise ModelError("`t` must be one time", fix="Take one period at a time.")
        return None if t is None else float(as_times(t)[0])
    if t is not None or every != "year":
        fix = "For any other period, give its start `t` in place of `year`."
        raise ModelError("`year` names one whole policy year", fix=fix)
    if not (np.ndim(year) == 0 and year in range(1, 1001)):
        raise ModelError(f"there is no policy year {year!r:.60}", fix="The first policy year is 1.")
    return float(year - 1)


class Strain(Result):
    """The result of `strain`. Amounts are accumulated to the end of the period.

    Attributes
    ----------
    expected, actual : float
        The expected and the actual strain, summed over all moves.
    profit : float
        The expected strain less the actual.
    solver : str
        The numerical methods used, in words.
    """

    def __init__(self, states: Sequence[str], totals: Array, solver: str = "") -> None:
        self.solver = solver
        if not totals.size:
            raise ModelError("there are no policies to value")
        starts, ends = (index.tolist() for index in np.nonzero(totals[0] + totals[1]))
        self._moves = [arrow(states[i], states[j]) for i, j in zip(starts, ends, strict=True)]
        self._totals = totals[:, starts, ends] + 0.0
        self.expected, self.actual = self._totals[2:].sum(axis=1).tolist()
        self.profit = self.expected - self.actual

    def to_frame(self) -> pd.DataFrame:
        """Return the counts, strain and profit for each move that was expected or took place.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import msm
        >>> death = {"transition": "alive -> dead", "amount": 100}
        >>> keys = {"term": 1, "interest": 0, "cashflows": {"death": death}}
        >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, **keys)
        >>> frame = msm.strain(model, year=1, lives={"alive": 50}).to_frame()
        >>> frame["expected moves"].round(3).tolist()
        [5.0]
        """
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
