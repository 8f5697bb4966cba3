"""The net premium and full preliminary term (FPT) reserving methods.

Both ignore expenses, and solve for their own premiums on the valuation basis.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from msm.analysis.accumulated import with_totals
from msm.analysis.valuation.pricing import Priced, solve_unknown
from msm.engine.batch import Batch
from msm.engine.origin import AT_ISSUE, Origin
from msm.engine.solve.dependence import totals_after_staying
from msm.engine.system import System
from msm.errors import ModelError, suggest
from msm.formula.expr import ONE, Expr, apply, substitute, variable
from msm.model.model import place_of

METHODS = ("gross", "net", "fpt")
PREMIUM_FACTOR = "premium factor"  # solved for if no premium uses the model's unknown


def check_method(method: str, choices: tuple[str, ...] = METHODS) -> str:
    """Return the method's name in lower case, or raise an error if it is not among `choices`."""
    if str(method).lower() not in choices:
        raise ModelError(f"there is no method '{method}'", fix=suggest(str(method), choices))
    return method.lower()


def premium_names(system: System, method: str) -> list[str]:
    """Return the names to solve for: the net premium and, under FPT, the first year's premium."""
    premiums = [flow.size.expr for flow in system.flows if flow.type == "premium"]
    if not premiums:
        return []
    name = system.model.solve
    name = name if name and any(name in expr.variables for expr in premiums) else PREMIUM_FACTOR
    return [name, f"{name} in year 1"][: 1 + (method == "fpt")]


def without_expenses(system: System) -> System:
    """Return the system with its expense cash flows removed."""
    return replace(system, flows=tuple(flow for flow in system.flows if flow.type != "expense"))


def price_net_premiums(batch: Batch, names: list[str]) -> Priced:
    """Solve for the net premiums called `names`, and return the EPVs at issue.

    Two names mean FPT: the renewal premium makes the policy value zero at time 1, and the first
    year's premium then makes it zero at issue.
    """
    name, *first_year = names
    if name == PREMIUM_FACTOR:
        batch = _with_premiums(batch, lambda size: apply("*", size, variable(PREMIUM_FACTOR)))
    if not first_year:
        return solve_unknown(batch, name)
    if len(rows := (batch.term <= 1).nonzero()[0]):
        cause = "the full preliminary term method needs a term of more than a year"
        raise ModelError(cause, place_of(batch.system.model, "term"), rows=rows.tolist())
    a_year_on = with_totals(batch, totals_after_staying(batch, AT_ISSUE, batch.full(1.0)))
    renewal = solve_unknown(a_year_on, name, Origin(1.0, 0, 1.0)).batch.fields[name]
    premium = apply("if", apply("<", variable("t"), ONE), variable(first_year[0]), variable(name))
    batch = _with_premiums(batch, lambda size: substitute(size, name, premium))
    return solve_unknown(batch.with_fields({name: renewal}), first_year[0])


def _with_premiums(batch: Batch, change: Callable[[Expr], Expr]) -> Batch:
    """Return the batch with `change` applied to the amount of each premium."""
    flows = [
        flow.with_size(change(flow.size.expr)) if flow.type == "premium" else flow
        for flow in batch.system.flows
    ]
    return batch.with_system(replace(batch.system, flows=tuple(flows)))
