"""Show the yearly payments that replace an annuity valued by Woolhouse's formula or under UDD."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from msm.engine.cashflows.approximations import yearly_part
from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.parts import split_flows
from msm.engine.system import System
from msm.formula.parse import as_formula
from msm.formula.syntax import Call, Formula, Name
from msm.render.equations.algebra import (
    ONE,
    Section,
    Statement,
    Summand,
    bare_symbol,
    operation,
    symbol,
    times,
    total,
)
from msm.render.equations.interest import force_of_interest, interest_subscripts
from msm.render.equations.notation import Notation
from msm.render.equations.transitions import intensity, state_names

METHODS = {
    "woolhouse": "Woolhouse's formula with two terms",
    "woolhouse-3": "Woolhouse's formula with three terms",
    "udd": "the UDD formula with alpha and beta",
}
_MAX_FORCE = 100


def approximations_section(system: System) -> Section:
    """Return the section that names the approximation used for each cash flow."""
    note = (
        "These are not valued as they are paid. The equations hold what is solved in their place: "
        "a payment at the start and another at the end of each year of the annuity."
    )
    statements = [
        Statement(Name(flow.name), None, (f"is valued by {METHODS[flow.approximation]}",))
        for flow in system.flows
        if flow.approximation
    ]
    return Section("Approximations", note, statements)


def yearly_parts(notation: Notation, flow: Flow) -> Iterator[Flow]:
    """Yield the yearly flows, in advance and in arrears by state, that replace an annuity.

    They are for display only: their sizes have the right formulas, but must not be evaluated.
    """
    if notation.system.interest:
        split_flows(notation.system, [flow])  # what the solver refuses has no equations
    rate = notation.display(flow.size)
    if (m := _frequency(flow)) and m > 1 and not flow.per_year:
        rate = times(as_formula(m), rate)
    for state in range(len(notation.states)):
        for at_end in (False, True):
            weight = _weight(notation, flow, state, at_end) if state in flow.states else []
            if flow.approximation == "woolhouse-3":
                weight += _third_term(notation, flow, state, at_end)
            if weight:
                yield replace(
                    yearly_part(flow, state, at_end),
                    name=f"{flow.name} in {'arrears' if at_end else 'advance'}",
                    size=replace(flow.size, formula=times(rate, total(weight))),
                )


def _frequency(flow: Flow) -> int | None:
    """Return the payments in a year, or None if the annuity is continuous."""
    return flow.schedule.frequency if flow.schedule else None


def _weight(notation: Notation, flow: Flow, state: int, at_end: bool) -> list[Summand]:
    """Return the share of a year's payments that is put at its end if `at_end`, else its start."""
    m = _frequency(flow)
    if flow.approximation != "udd":
        fraction = (m + (1 if at_end == flow.in_arrears else -1), 2 * m) if m else (1, 2)
        return [(1, operation("/", *fraction))]
    alpha, beta = _alpha_and_beta(notation, flow, state)
    summands = [(1, beta)] if at_end else [(1, alpha), (-1, beta)]
    if m and flow.in_arrears:
        summands.append((1 if at_end else -1, operation("/", 1, m)))
    return summands


def _alpha_and_beta(notation: Notation, flow: Flow, state: int) -> list[Formula]:
    """Define the UDD factors alpha = i d / (i_m d_m) and beta = (i - i_m) / (i_m d_m)."""
    force = force_of_interest(notation, state)

    def nominal(m: int | None) -> list[Formula]:
        if m is None:
            return [force, force]
        up, down = (
            Call("exp", (operation("/", each, m) if m > 1 else each,))
            for each in (force, operation("neg", force))
        )
        rates = [operation("-", up, ONE), operation("-", ONE, down)]
        return [times(as_formula(m), rate) if m > 1 else rate for rate in rates]

    (i, d), (i_m, d_m) = nominal(1), nominal(_frequency(flow))
    remark = ["(or its limit, with no interest)"]
    return [
        notation.define(
            bare_symbol(letter, flow.name, *interest_subscripts(notation, state)),
            operation("/", numerator, times(i_m, d_m)),
            *remark,
        )
        for letter, numerator in (("alpha", times(i, d)), ("beta", operation("-", i, i_m)))
    ]


def _third_term(notation: Notation, flow: Flow, state: int, at_end: bool) -> list[Summand]:
    """Return the third term of Woolhouse's formula, at the start or the end of a year.

    It is (m^2 - 1) / 12m^2 times the rate at which the discounted probability of payment falls.
    """
    inside = state in flow.states
    forces = [force_of_interest(notation, state)] if inside else []
    for edge in notation.system.edges:
        if edge.source == state and edge.intensities and (edge.target in flow.states) != inside:
            sides = total((1, intensity(notation, edge, side)) for side in "-+")
            mean = Call("min", (operation("/", sides, 2), as_formula(_MAX_FORCE)))
            forces.append(notation.define(symbol("mean", *state_names(notation, edge)), mean))
    if not forces:
        return []
    m = _frequency(flow)
    factor = operation("/", m**2 - 1, 12 * m**2) if m else operation("/", 1, 12)
    return [(1 if at_end == inside else -1, times(factor, total((1, each) for each in forces)))]
