"""Policy alterations, such as making a policy paid-up, in which the cash value carries over."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from msm._typing import Array
from msm.analysis.accumulated import Accumulated, totals_of_policy, with_totals
from msm.analysis.arguments import index_of_state, policy_fields, shaped_like
from msm.analysis.inputs import with_inputs
from msm.analysis.solvers import solvers
from msm.analysis.valuation.contract import Contract
from msm.analysis.valuation.pricing import solve_unknown
from msm.analysis.valuation.value import policy_of, value
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.origin import Origin
from msm.engine.solve.fixed_point import fixed_value_at
from msm.engine.system import System
from msm.errors import ModelError, warn
from msm.formula.expr import ZERO, apply, substitute, variable
from msm.model.model import Basis, Model, on_basis, place_of
from msm.numerics.dense_output import AFTER_ARREARS
from msm.numerics.step_control import SIDE_OFFSET
from msm.results.by_name import ByName
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, Sheet

if TYPE_CHECKING:
    import pandas as pd

PAID_UP = "paid-up"
_SHARE = "share of the benefits"


def alter(
    model: Model,
    t: ArrayLike,
    changes: Model | Mapping[str, Any] | str = PAID_UP,
    solve: str | None = None,
    *,
    policy: Mapping[str, Any] | None = None,
    basis: Basis = None,
    state: str | None = None,
    duration: float | str = 0,
    cash_value: str | float | None = None,
    tolerance: float | None = None,
    accumulated: Accumulated = None,
) -> Alteration:
    """Alter a policy at time `t`, so that its new policy value equals its cash value.

    Parameters
    ----------
    model : Model
        The policy on its original terms.
    t : float, str or array_like
        The time of the alteration, in years since issue.
    changes : str, mapping or Model, default "paid-up"
        "paid-up", the name of a basis, the keys of a layer, or the altered model. Its times are
        still in years since issue.
    solve : str, optional
        The name to solve for. By default it is the altered model's unknown or, for "paid-up", the
        share of the benefits that is kept.
    policy : mapping, optional
        Policy fields that override the model's defaults.
    basis : str or mapping, optional
        The name of one of the model's `bases`, or the keys of a layer to apply.
    state : str, optional
        The state at time `t`; by default the first.
    duration : float or str, default 0
        The time already spent in the state.
    cash_value : str or float, optional
        A formula in the policy value `V`. By default it is the model's definition of `cash_value`,
        or else `V` itself.
    tolerance : float, optional
        The relative error allowed.
    accumulated : mapping, optional
        The value so far of each accumulator. By default it is 0 or, in a state that is held from
        issue, what it has reached there.

    Returns
    -------
    Alteration
        The policy value, the cash value and the solved name.

    Examples
    --------
    With no interest or deaths, four of ten years' premiums buy 40% of the sum insured.

    >>> import msm
    >>> model = msm.Model(states=["alive"], term=10, interest=0, solve="P")
    >>> model.add_cashflow("premium", type="premium", state="alive", per_year="P")
    >>> model.add_cashflow("maturity", state="alive", amount=1000, at="term")
    >>> round(msm.alter(model, 4).solved["share of the benefits"], 6)
    0.4
    """
    fields = policy_fields(model, policy)
    before = policy_of(value(model, fields, basis, tolerance=tolerance))
    times = before.in_term(t)
    durations = before.resolve_duration(state, times, duration)
    origin = Origin(times, index_of_state(before.system, state), durations)
    totals = totals_of_policy(before.batch, origin, accumulated)
    policy_value = before.policy_values(origin.state, times, durations, AFTER_ARREARS, totals)
    fields |= before.solved
    cash = _cash_values(model, basis, fields, cash_value, origin, {**totals, "V": policy_value})

    paid_up = isinstance(changes, str) and changes.lower().replace(" ", "-") == PAID_UP
    own = model if paid_up or not model.values else _altered_model(model, changes, None, {})
    altered = on_basis(model, basis) if paid_up else _altered_model(model, changes, basis, fields)
    if solve is None and not paid_up:
        solve = altered.solve
        if solve is None:
            fix = "Name it with `solve`: the premium, a benefit or the term."
            raise ModelError("the alteration has nothing to solve for", place_of(altered), fix)
    given = {**fields, **({solve: 1.0} if solve else {})}
    if altered.solve:
        given.setdefault(altered.solve, 0.0)
    contract = Contract(altered, given, own=own if own.values else None)
    system = contract.system
    if paid_up:
        system = _paid_up(system, scale=solve is None)
    origin = Origin(times, index_of_state(system, state), durations)
    name = solve or _SHARE
    batch = contract.valuation_time.at(Batch(system, None, tolerance, len(times)), times)
    batch = solve_unknown(with_totals(batch, totals), name, origin, cash).batch
    _require_same_funds(before.batch, batch, times)
    if len(rows := np.flatnonzero((values := batch.fields[name]) < 0)):
        subject = f"'{name}'" if solve else f"the {name}"
        fix = "The cash value cannot pay for the other terms."
        warn(f"{subject} is negative at t = {times[rows[0]]:.6g}", fix=fix)
    result = Alteration(
        t, times, policy_value, cash, {name: values}, solvers([before.batch, batch])
    )
    return with_inputs(result, model, changes, basis)


def _cash_values(
    own: Model,
    basis: Basis,
    fields: Mapping[str, Any],
    formula: Any,
    origin: Origin,
    known: Mapping[str, Array],
) -> Array:
    """Return the cash value at each time: `formula`, the model's definition, or else `V`."""
    model = on_basis(own, basis)
    if formula is None and "cash_value" not in model.define:
        return known["V"]
    if formula is not None:
        model = on_basis(model, {"define": {"cash_value": formula}})
    contract = Contract(model, fields, own=own)
    times, durations = origin.time, origin.duration
    batch = contract.valuation_time.at(Batch(contract.system, known), times)
    cash = contract.system.scope.definitions["cash_value"]
    for name in contract.system.values.keys() & cash.expr.variables:
        batch = batch.with_fields({name: fixed_value_at(batch, name, origin, known)})
    values = batch.full(batch.program([cash.expr])(t=times, duration=durations)[0])
    if len(rows := np.flatnonzero(~np.isfinite(values))):
        raise batch.formula_error(cash, "is not finite", rows, times[rows[0]])
    return values


def _altered_model(model: Model, changes: Any, basis: Basis, fields: dict[str, Any]) -> Model:
    """Return the model on its new terms, and delete the `fields` that would override them."""
    old = on_basis(model, basis)
    new = on_basis(changes, basis) if isinstance(changes, Model) else on_basis(old, changes)
    for name in list(fields):
        places: list[tuple[Any, Any]] = [(old.policy, new.policy), (old.define, new.define)]
        places += [({"term": old.term}, {"term": new.term})]
        if any(first.get(name) != second.get(name) for first, second in places):
            del fields[name]
    return new


def _require_same_funds(old: Batch, new: Batch, times: Array) -> None:
    """Refuse new terms that change a fund's past, since a fund is rolled forward from issue."""
    for name in old.system.model.funds.keys() & new.system.model.funds.keys():
        was, now = (
            b.date_evaluator(b.system.scope.expr_of(name))(times, -SIDE_OFFSET) for b in (old, new)
        )
        if not np.allclose(was, now, rtol=1e-8):
            raise ModelError(
                f"the new terms change the fund '{name}' before the alteration",
                place_of(new.system.model, "funds", name),
                "Make them apply from then on, as in `paid_in: P if t < 5 else new_premium`.",
            )


def _paid_up(system: System, scale: bool) -> System:
    """Remove the premiums, and what they add to expenses and to accumulators.

    With `scale`, the benefits are multiplied by an unknown share.
    """
    premiums = [flow for flow in system.flows if flow.type == "premium"]
    name = system.model.solve or ""
    is_premium = any(name in flow.size.expr.variables for flow in premiums)
    if system.model.funds:
        fix = "Give the changes in full, with what is paid into the fund."
        raise ModelError("a policy with a fund cannot be made paid-up automatically", fix=fix)

    def unpaid(flow: Flow) -> Flow:
        return flow.with_size(substitute(flow.size.expr, name, ZERO)) if is_premium else flow

    def changed(flow: Flow) -> Flow:
        size = flow.size.expr
        if flow.type == "expense":
            return unpaid(flow)
        # A benefit that depends on a policy value is already reduced through that.
        scaled = (
            scale and flow.type == "benefit" and size.variables.isdisjoint(["V", *system.values])
        )
        return flow.with_size(apply("*", size, variable(_SHARE))) if scaled else flow

    flows = tuple(changed(flow) for flow in system.flows if flow.type != "premium")
    totals = (replace(x, additions=tuple(map(unpaid, x.additions))) for x in system.accumulators)
    bases = {name: _paid_up(each, scale) for name, each in system.bases.items()}
    return replace(system, flows=flows, accumulators=tuple(totals), bases=bases)


class Alteration(Result):
    """The outcome of altering a policy, as returned by `msm.alter`.

    Each value is a float for one time `t`, or else an array of the shape of `t`.

    Attributes
    ----------
    policy_value : float or numpy.ndarray
        The policy value before the change.
    cash_value : float or numpy.ndarray
        The amount that carries over, and so the policy value after the change.
    solved : mapping
        The unknown by name. For paid-up with none, it is the "share of the benefits" that is kept.
    solver : str
        The numerical methods used, in words.
    """

    def __init__(
        self,
        t: Any,
        times: Array,
        policy_value: Array,
        cash: Array,
        solved: Mapping[str, Array],
        solver: str = "",
    ) -> None:
        self.solver = solver
        self.policy_value, self.cash_value = shaped_like(t, policy_value), shaped_like(t, cash)
        self.solved = ByName("solved value", {k: shaped_like(t, x) for k, x in solved.items()})
        columns = {"t": times, "policy value": policy_value, "cash value": cash}
        self._sheet = Sheet.of("alteration", "Alteration", columns, solved)

    def to_frame(self) -> pd.DataFrame:
        """Return the alteration as a table.

        Returns
        -------
        pandas.DataFrame
            The policy value, the cash value and the unknown, with a row for each time.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(states=["alive"], term=10, interest=0, solve="P")
        >>> model.add_cashflow("premium", type="premium", state="alive", per_year="P")
        >>> model.add_cashflow("maturity", state="alive", amount=1000, at="term")
        >>> msm.alter(model, [2, 4]).to_frame()["cash value"].round(2).tolist()
        [200.0, 400.0]
        """
        return self._sheet.to_frame()

    def _sheets(self) -> list[Sheet]:
        return [self._sheet]

    def _charts(self) -> Charts:
        return {
            "values": lambda: Chart(self._sheet, "lines", "amount", (1, 2)),
            "solved": lambda: Chart(self._sheet, "lines", self._sheet.headers[3], (3,)),
        }

    def __repr__(self) -> str:
        return f"<Alteration: cash_value={self.cash_value}, solved={self.solved}>"
