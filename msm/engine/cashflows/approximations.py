"""The textbook approximations for an annuity paid m times a year, as yearly payments.

Each weighs the yearly rate at the start and at the end of every year of the annuity:

    woolhouse    (m + 1) / 2m and (m - 1) / 2m in advance; the other way round in arrears
    udd          alpha(m) - beta(m) and beta(m) in advance
    woolhouse-3  adds (m^2 - 1) / 12m^2 times the fall in slope of the discounted probability
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.timing import Schedule
from msm.engine.system import System, require_interest
from msm.errors import ModelError
from msm.formula.expr import ONE, Expr, apply, constant, substitute, variable

_SIDE_OFFSET = constant(1e-8)
_MAX_FORCE = constant(100)  # a force that ends a table has no slope that a series could use


def yearly_parts(system: System, flow: Flow, method: str) -> Iterator[Flow]:
    """Yield the yearly flows whose values sum to the approximation `method` of `flow`."""
    require_interest(system)
    if flow.reads_duration or any(edge.reads_duration for edge in system.edges):
        cause = f"the cash flow '{flow.name}' has an `approximation`, but depends on `duration`"
        raise ModelError(cause, flow.size.place, "Remove it, to value it exactly.")
    frequency = flow.schedule and flow.schedule.frequency
    step = 1 / frequency if frequency else 0.0
    rate = flow.size.expr if flow.per_year else apply("/", flow.size.expr, constant(step))

    def part(state: int, weight: Expr, in_arrears: bool) -> Flow:
        size = flow.size.with_expr(apply("*", rate, weight))
        return replace(yearly_part(flow, state, in_arrears), size=size)

    for state in flow.states:
        force = system.interest[state].expr
        weights = _udd(flow, force, step) if method == "udd" else [constant(0.5)] * 2
        shift = constant((-step if flow.in_arrears else step) / 2)
        yield part(state, apply("+", weights[0], shift), False)
        yield part(state, apply("-", weights[1], shift), True)
        if method == "woolhouse-3":
            for other, slope in _slopes(system, state).items():
                for sign in (1, -1):
                    weight = apply("*", constant(sign * (1 - step**2) / 12), slope)
                    yield part(other, weight, sign < 0)


def yearly_part(flow: Flow, state: int, in_arrears: bool) -> Flow:
    """Return a flow that is paid in one state at the start, or the end, of each year of `flow`."""
    yearly = Schedule(frequency=1, in_arrears=in_arrears, origin=flow.window("t").opens)
    return replace(flow, states=(state,), schedule=yearly, approximation=None, whole_years=True)


def _udd(flow: Flow, force: Expr, step: float) -> list[Expr]:
    """Return alpha - beta and beta, less the shift for payment in advance."""
    if "t" in force.variables:
        cause = f"the `udd` approximation of the cash flow '{flow.name}' needs level interest"
        raise ModelError(cause, flow.size.place, "Use `woolhouse`, or value it exactly.")

    def growth(years: float) -> Expr:
        if not years:
            return force
        grown = apply("-", apply("exp", apply("*", force, constant(years))), ONE)
        return apply("/", grown, constant(years))

    i, d, i_m, d_m = growth(1), growth(-1), growth(step), growth(-step)
    alpha = apply("/", apply("*", i, d), apply("*", i_m, d_m))
    beta = apply("/", apply("-", i, i_m), apply("*", i_m, d_m))
    beta = apply("+", beta, constant(step / 2))
    some = apply(">", apply("abs", force), constant(1e-6))
    return [apply("if", some, weight, constant(0.5)) for weight in (apply("-", alpha, beta), beta)]


def _slopes(system: System, state: int) -> dict[int, Expr]:
    """Return, by state, the coefficient of its discounted probability in the slope for `state`.

    Each force is the mean of its left and right limits, which is the usual estimate for a table.
    """
    slopes = {state: apply("neg", system.interest[state].expr)}
    for edge in system.edges:
        if (edge.source == state) != (edge.target == state) and edge.intensities:
            sides = [
                substitute(edge.rate, "t", apply(sign, variable("t"), _SIDE_OFFSET))
                for sign in "+-"
            ]
            mean = apply("min", apply("/", apply("+", *sides), constant(2)), _MAX_FORCE)
            sign = "-" if edge.source == state else "+"
            slopes[edge.source] = apply(sign, slopes.get(edge.source, constant(0)), mean)
    return slopes
