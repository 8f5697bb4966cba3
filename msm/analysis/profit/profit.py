"""The profit test: profit vectors, signature, NPV, margin and rates of return."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from msm._typing import Array
from msm.analysis.accumulated import (
    Accumulated,
    checked_totals,
    describe_accumulated,
    totals_of_policy,
)
from msm.analysis.arguments import (
    as_number,
    as_rate,
    frequency_of,
    index_of_state,
    policy_fields,
    resolve_duration,
)
from msm.analysis.inputs import with_inputs
from msm.analysis.profit.emergence import Emergence
from msm.analysis.profit.fund_tables import fund_sheets
from msm.analysis.profit.priced_policy import PricedPolicy, period_ends
from msm.analysis.valuation.methods import METHODS, check_method
from msm.analysis.valuation.pricing import present_values_to_tolerance
from msm.engine.origin import Origin
from msm.errors import ModelError, MsmWarning, SolverError, collected, suggest, warn
from msm.formula.expr import constant
from msm.model.model import Basis, Model, place_of
from msm.numerics.roots import find_roots
from msm.results.by_name import ByName
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, FormattedNumber, Sheet

if TYPE_CHECKING:
    import pandas as pd

_TARGETS = ("margin", "npv", "irr")


def profit_test(
    model: Model,
    policy: Mapping[str, Any] | None = None,
    experience: Basis = None,
    reserving: Basis = None,
    method: str = "gross",
    hurdle: float | str = 0,
    *,
    every: str = "year",
    floor: bool = False,
    zeroise: bool = False,
    target: Mapping[str, float | str] | None = None,
    tolerance: float | None = None,
) -> ProfitTest:
    """Project the profit that one policy yields in each period, and measure its value.

    The premium is the one solved on the model's own basis, unless there is a `target`.

    Parameters
    ----------
    model : Model
        The product.
    policy : mapping, optional
        Policy fields that override the model's defaults.
    experience, reserving : str or mapping, optional
        The bases for the projection and for the reserves: each the name of one of the model's
        `bases`, or the keys of a layer. The default is the model's own basis.
    method : {"gross", "net", "fpt", "none"}
        The reserving method, as for `value`; "none" holds no reserves.
    hurdle : float or str
        The risk discount rate, such as 0.1 or "10%".
    every : {"year", "half-year", "quarter", "month", "week"}
        The length of a period.
    floor : bool
        Keep reserves at zero or above.
    zeroise : bool
        Add to the reserves until no period makes a loss.
    target : mapping, optional
        Solve the model's unknown to reach one "margin", "npv" or "irr", as in {"margin": "5%"}.
    tolerance : float, optional
        The relative error allowed in the solver.

    Returns
    -------
    ProfitTest

    Examples
    --------
    Each year a premium of 15 meets expected claims of 10, and 90% of lives survive.

    >>> import msm
    >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, term=2, interest=0)
    >>> model.add_cashflow("premium", type="premium", state="alive", amount=15, every="year")
    >>> model.add_cashflow("initial", type="expense", state="alive", amount=4, at=0)
    >>> model.add_cashflow("death", transition="alive -> dead", amount=100)
    >>> test = msm.profit_test(model, method="none")
    >>> test.signature.round(4).tolist(), round(test.npv, 4)
    ([-4.0, 5.0, 4.5], 5.5)
    """
    fields, method = policy_fields(model, policy), check_method(method, (*METHODS, "none"))
    frequency, rate = frequency_of(every), as_rate(hurdle, "the hurdle rate")
    if rate >= 1:
        warn("the hurdle rate is 100% a year or more", fix="Is a % sign missing?")

    def run_test(overrides: Mapping[str, Any]) -> ProfitTest:
        """Run the profit test with `overrides` added to the policy's fields."""
        priced_policy = PricedPolicy(model, {**fields, **overrides}, tolerance)
        batch = priced_policy.batch_on(experience)
        times = period_ends(batch, every)
        reserving_batch = (
            None
            if method == "none"
            else priced_policy.reserving_batch(reserving, method, times[-1])
        )
        emergence = Emergence(batch, reserving_batch, times, frequency, floor, zeroise)
        return ProfitTest(emergence, priced_policy.solved, rate, every)

    result = run_test({}) if target is None else _solve_for_target(model, fields, run_test, target)
    return with_inputs(result, model, experience, reserving)


def _solve_for_target(
    model: Model,
    fields: Mapping[str, Any],
    run_test: Callable[[Mapping[str, Any]], ProfitTest],
    target: Mapping[str, Any],
) -> ProfitTest:
    """Return the profit test at the value of the model's unknown that meets `target`."""
    if not isinstance(target, Mapping) or len(target) != 1:
        raise ModelError(
            "the target must name one measure and its value", fix="For example: margin=5%."
        )
    [(measure, given)] = target.items()
    if (measure := str(measure).lower()) not in _TARGETS:
        raise ModelError(f"there is no target '{measure}'", fix=suggest(measure, _TARGETS))
    if not (name := model.solve):
        fix = "Name the premium under `solve`."
        raise ModelError("a target needs an unknown to solve for", place_of(model), fix)
    goal = (as_rate if measure == "irr" else as_number)(given, "the target")
    tried: dict[float, tuple[ProfitTest, list[MsmWarning]]] = {}

    def residual(premium: float) -> float:
        """Return the gap to the target at `premium`, or 0 if it is within the solver's error."""
        if premium not in tried:
            with collected() as raised:
                tried[premium] = run_test({name: premium}), raised
        result = tried[premium][0]
        gap = result.npv - goal * (result._premium_epv if measure == "margin" else 1)
        gap = result._discounted(goal).sum() if measure == "irr" else gap
        return float(gap) if abs(gap) > 0.1 * result._noise else 0.0

    with collected():
        scale = abs(PricedPolicy(model, fields, None).solved[name]) or 1.0
    # Each test is slow, and most are linear in the premium, so one secant step is tried first.
    rise = residual(1.1 * scale) - residual(scale)
    root = scale * (1 - 0.1 * residual(scale) / rise) if rise else -1.0
    if not root > 0 or residual(root):
        roots = find_roots(lambda x, _: np.array([residual(scale * (1 + float(x[0])))]), 1, 1e-10)
        root = scale * (1 + float(roots[0]))
    if not 0 < root < 1e6 * scale:
        shown = f"{goal:.6g}" if measure == "npv" else f"{goal:.4%}"
        cause = f"no positive value of '{name}' brings the {measure} to {shown}"
        raise SolverError(
            cause, place_of(model, "solve"), "Try a lower target. Five per cent is 5% or 0.05."
        )
    residual(root)
    result, warnings = tried[root]
    for warning in warnings:
        warn(*warning.parts, type(warning))
    if measure == "irr" and not any(abs(rate - goal) < 1e-5 for rate in result.irrs):
        cause = (
            f"no value of '{name}' gives a return of {goal:.4%}, "
            "since the policy has no initial strain"
        )
        raise SolverError(
            cause, place_of(model, "solve"), "Set a target for `margin` or `npv` instead."
        )
    return result


class ProfitTest(Result):
    """The result of `profit_test`. Row 0 of each array is at issue, and row k ends period k.

    Attributes
    ----------
    times : array
        The time of each row, in years.
    signature : array
        The profit per policy issued.
    partial_npv : array
        The net present value, at the hurdle rate, of the signature up to each row.
    npv : float
        The net present value of the whole signature.
    hurdle : float
        The rate at which profits are discounted.
    solved : mapping of str to float
        The value of the name under `solve`.
    vector, margin, payback, irr, irrs, funds, solver
        See each property.
    """

    def __init__(
        self, emergence: Emergence, solved: Mapping[str, float], hurdle: float, every: str
    ) -> None:
        self._emergence, self._every, self.hurdle = emergence, every, hurdle
        self._batch = emergence.batch
        self.solved: Mapping[str, float] = ByName("solved value", solved)
        self.times, self.signature = emergence.times, emergence.signature
        self.partial_npv = self._discounted(hurdle).cumsum()
        self.npv = float(self.partial_npv[-1])

    @cached_property
    def vector(self) -> Mapping[str, Array]:
        """By state, the profit for a policy that is in that state at the start of each period."""
        names = [self._batch.system.states[state] for state in self._emergence.states]
        return ByName("state in force", dict(zip(names, self._emergence.vectors, strict=True)))

    @property
    def solver(self) -> str:
        """The numerical methods behind the figures computed so far, in words."""
        return self._emergence.solver

    @property
    def margin(self) -> float:
        """The profit margin: the NPV over the EPV of premiums, both at the hurdle rate."""
        return self.npv / self._premium_epv if self._premium_epv else float("nan")

    @property
    def payback(self) -> float | None:
        """The time from which the partial NPV stays at zero or above; None if it ends below."""
        negative = np.flatnonzero(self.partial_npv < -self._noise)
        k = negative[-1] + 1 if len(negative) else 0
        return float(self.times[k]) if k < len(self.times) else None

    @cached_property
    def irrs(self) -> tuple[float, ...]:
        """Every internal rate of return, lowest first."""
        significant = np.abs(self.signature) > self._noise
        last = np.flatnonzero(significant)[-1] if significant.any() else -1
        profits = self.signature * (np.abs(self.signature) > 1e-3 * self._noise)
        return rates_of_return(
            self.times, np.where(np.arange(len(significant)) <= last, profits, 0.0)
        )

    @property
    def irr(self) -> float:
        """The internal rate of return; with a warning, the highest of several or NaN for none."""
        if len(self.irrs) != 1:
            warn(self._describe_irrs(), fix="Judge it by its NPV or its margin.")
        return self.irrs[-1] if self.irrs else float("nan")

    def account(
        self,
        state: str | None = None,
        duration: float | str = 0,
        *,
        accumulated: Accumulated = None,
    ) -> pd.DataFrame:
        """Return the revenue account: reserves, cash flows, interest and profit by period.

        Parameters
        ----------
        state : str, optional
            The state of a policy at the start of each period. By default, per policy issued.
        duration : float or str
            The years already spent in `state` at the start of each period.
        accumulated : mapping, optional
            The value of each accumulator then. By default it is 0 or, in a state that is held
            from issue, what it has reached there.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import msm
        >>> death = {"transition": "alive -> dead", "amount": 100}
        >>> keys = {"term": 1, "interest": 0, "cashflows": {"death": death}}
        >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, **keys)
        >>> msm.profit_test(model).account()["closing reserve"].round(4).tolist()
        [10.0, 0.0]
        """
        return self._account_sheet(state, duration, accumulated).to_frame()

    @property
    def funds(self) -> Mapping[str, pd.DataFrame]:
        """The unit table of each fund on the experience basis, by the fund's name."""
        names, frames = self._batch.system.model.funds, [s.to_frame() for s in self._fund_sheets]
        return ByName("fund", dict(zip(names, frames, strict=True)))

    def to_frame(self) -> pd.DataFrame:
        """Return the profit vectors, the signature and the partial NPV, with a row per period.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import msm
        >>> death = {"transition": "alive -> dead", "amount": 100}
        >>> keys = {"term": 1, "interest": 0, "cashflows": {"death": death}}
        >>> model = msm.Model(transitions={"alive -> dead": "force(0.1)"}, **keys)
        >>> msm.profit_test(model, method="none").to_frame()["signature"].round(4).tolist()
        [0.0, -10.0]
        """
        return self._profit_sheet().to_frame()

    def _discounted(self, rate: float) -> Array:
        return np.asarray(self.signature * (1 + rate) ** -self.times)

    @cached_property
    def _fund_sheets(self) -> list[Sheet]:
        return fund_sheets(self._batch, self.times[-1])

    @cached_property
    def _premium_epv(self) -> float:
        """The EPV of premiums at the hurdle rate."""
        batch = self._batch.at_interest(lambda _: constant(np.log1p(self.hurdle)))
        premiums = [flow for flow in batch.system.flows if flow.type == "premium"]
        return float(present_values_to_tolerance(batch, premiums).totals.sum())

    @cached_property
    def _noise(self) -> float:
        """The size below which a profit cannot be told from the solver's error."""
        paid = present_values_to_tolerance(self._batch, self._batch.system.flows).totals
        return 0.1 * self._batch.tolerance * float(np.abs(paid).sum())

    def _describe_irrs(self) -> str:
        if not self.irrs:
            return "there is no rate of return: the NPV has one sign at every rate"
        rates = ", ".join(f"{rate:.2%}" for rate in self.irrs)
        return f"there are {len(self.irrs)} rates of return: {rates}"

    def _period_column(self) -> dict[str, Any]:
        return {self._every: np.arange(len(self.times))}

    def _summary_sheet(self) -> Sheet:
        several = len(self.irrs) > 1
        returns = {f"rate of return {k} of {len(self.irrs)}": x for k, x in enumerate(self.irrs, 1)}
        measures = {
            **self.solved,
            "hurdle rate": self.hurdle,
            "NPV": self.npv,
            "margin": self.margin,
            **(returns if several else {"rate of return": self.irrs[0] if self.irrs else "none"}),
            "payback, in years": "never" if self.payback is None else self.payback,
        }
        columns = {"measure": list(measures), "value": list(measures.values())}
        return Sheet.of("summary", "Profit test", columns, lookup=True)

    def _profit_sheet(self) -> Sheet:
        columns = self._period_column(), self.vector, self._signature_columns()
        return Sheet.of("profits", "Profit vectors by state", *columns)

    def _signature_columns(self) -> dict[str, Array]:
        return {"signature": self.signature, "partial NPV": self.partial_npv}

    def _account_sheet(
        self, state: str | None = None, duration: float | str = 0, accumulated: Accumulated = None
    ) -> Sheet:
        system, opens = self._batch.system, self.times[:-1]
        index = None if state is None else index_of_state(system, state)
        spent = resolve_duration(system, index or 0, opens, duration)
        if index is not None:
            totals = totals_of_policy(self._batch, Origin(opens, index, spent), accumulated)
            subject = f"a policy in '{state}' at each start"
            subject += describe_accumulated(system, checked_totals(system, accumulated))
        elif accumulated:
            cause = "`accumulated` is for a policy in one state, not for each policy issued"
            raise ModelError(cause, fix="Give the `state` too.")
        else:
            totals, subject = {}, "each policy issued"
        columns = self._period_column(), *self._emergence.account(index, spent, totals)
        return Sheet.of("account", f"Revenue account, for {subject}", *columns)

    def _sheets(self) -> list[Sheet]:
        return [self._summary_sheet(), self._profit_sheet(), *self._fund_sheets]

    def _charts(self) -> Charts:
        columns = self._period_column(), self._signature_columns()
        signature = Sheet.of("profits", "Profit signature", *columns)
        chart, vectors = (
            partial(Chart, noise=self._noise),
            range(1, len(self._emergence.states) + 1),
        )
        return {
            "signature": lambda: chart(signature, "stack", "profit per policy issued", (-2, -1)),
            "vectors": lambda: chart(
                self._profit_sheet(), "lines", "profit per policy in the state", vectors
            ),
        }

    def __repr__(self) -> str:
        return f"<ProfitTest: npv={self.npv:.6g}, margin={self.margin:.4%}>"


def profit_sheets(
    test: ProfitTest, name: str, state: str | None, duration: float | str, accumulated: Accumulated
) -> list[Sheet]:
    """Return the "summary", "profits", "account" or "funds", with the solver's noise shown as 0."""
    if name == "funds":
        return test._fund_sheets
    noise = test._noise
    if name == "profits":
        return [replace(test._profit_sheet(), noise=noise)]
    if name == "account":
        return [replace(test._account_sheet(state, duration, accumulated), noise=noise)]
    sheet = test._summary_sheet()  # its rows differ in scale, so only the NPV is set against noise
    zero_rows = ("NPV", "margin") if abs(test.npv) < noise else ()
    values = [FormattedNumber(x, "0.000000") if row in zero_rows else x for row, x in sheet.rows()]
    return [replace(sheet, columns=[sheet.columns[0], values])]


_LOWEST_IRR, _HIGHEST_IRR = -0.99, 1000.0  # the range searched for rates of return


def rates_of_return(times: Array, profits: Array) -> tuple[float, ...]:
    """Return each yearly rate at which the net present value changes sign, lowest first.

    A grid of forces of interest brackets the roots, and Brent's method refines each.

    >>> [round(rate, 4) for rate in rates_of_return(np.arange(3), np.array([-100, 230, -132]))]
    [0.1, 0.2]
    """
    from scipy.optimize import brentq

    times, profits = times[profits != 0], profits[profits != 0]
    if not len(times):
        return ()

    def scaled_npv(force: Any) -> Any:
        """Return the value at the first or the last date, whichever cannot overflow."""
        exponents = -np.multiply.outer(force, times)
        return np.exp(exponents - exponents.max(axis=-1, keepdims=True)) @ profits

    low, high = np.arcsinh(10 * np.log1p([_LOWEST_IRR, _HIGHEST_IRR]))
    forces = np.sinh(np.linspace(low, high, 8000)) / 10  # closest together near zero
    positive = np.concatenate([scaled_npv(part) > 0 for part in np.split(forces, 16)])
    changes = np.flatnonzero(positive[1:] != positive[:-1])
    return tuple(
        float(np.expm1(brentq(scaled_npv, *forces[k : k + 2], xtol=1e-14))) for k in changes
    )
