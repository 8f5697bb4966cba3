"""Derive the forward and Thiele equations of a system, with their boundary conditions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from msm.engine.system import System
from msm.formula.printing.text import as_text
from msm.formula.syntax import Formula, Name, leaves_first
from msm.render.equations.accumulators import accumulators_section, growth_rates, value_at_resets
from msm.render.equations.algebra import TERM, ZERO, Section, Statement, T, symbol, times, total
from msm.render.equations.approximations import approximations_section
from msm.render.equations.chain import (
    chain_frequency,
    difference_equations,
    fits_chain_dates,
    forward_recursion,
)
from msm.render.equations.forward import forward_equations, initial_conditions, probability_jumps
from msm.render.equations.fund_equations import fund_equations, is_transfer
from msm.render.equations.interest import discount_factor, force_of_interest, interest_subscripts
from msm.render.equations.notation import Notation, glossary, table_glossary
from msm.render.equations.payments import Payments, value_jumps
from msm.render.equations.state_copies import (
    clocks_section,
    copies_section,
    expand_for_display,
    split_by_clock,
)
from msm.render.equations.transitions import intensity, lump_sums, value_after, window_factors

_COMPARISONS = "A comparison counts as 1 while it holds, and otherwise as 0."
_THIELE = (
    "The policy value in each state: the expected present value of future benefits and "
    "expenses, less premiums."
)
_TWO_CLOCKS = " Where it depends on the duration z, both clocks advance together."


def derive(system: System, on_own_basis: bool = True) -> list[Section]:
    """Return the sections of a system's equations in reading order, without any empty ones.

    `on_own_basis` is false if the system is not on the basis that fixes the model's unknown.
    """
    notation = Notation(system := expand_for_display(system))
    parts = split_by_clock(notation)
    sections = [copies_section(notation), clocks_section(notation, parts)]
    sections.append(accumulators_section(notation))
    if frequency := chain_frequency(system):
        sections.append(forward_recursion(notation, frequency))
    else:
        sections += [forward_equations(notation), probability_jumps(notation)]
    sections.append(initial_conditions(notation))
    values = [_value_sections(part, frequency) for part in parts]
    sections += map(_merge_sections, zip(*values, strict=True))
    sections += [
        Section("Dates", "", list(notation.indicators.values())),
        approximations_section(system),
        fund_equations(notation),
        _merge_sections([_boundary_conditions(part) for part in parts]),
        _equivalence_principle(parts, on_own_basis),
    ]
    has_windows = any(any(window_factors(notation, f)) for f in system.flows if not f.dated)
    has_windows |= any(
        not (f.name in system.model.cashflows or is_transfer(f)) for f in system.flows
    )
    has_windows |= bool(system.accumulators)
    where = [*notation.abbreviations.values(), *glossary(notation.display)]
    sizes = leaves_first(flow.size.formula for flow in system.flows)
    written = any(isinstance(part, Name) and part.name == "duration" for part in sizes)
    if written or "duration" in notation.scope.uses or any(f.guarantee for f in system.flows):
        where.append(Statement(Name("duration"), notation.z))
    sections.append(Section("Where", _COMPARISONS * has_windows, where))
    sections.append(Section("Tables", "", table_glossary(notation.display)))
    return [section for section in sections if section.statements]


def _merge_sections(sections: Sequence[Section]) -> Section:
    """Join the versions of one section from several parts, and keep the longest note."""
    longest_note = max(sections, key=lambda section: len(section.note))
    return replace(longest_note, statements=[row for each in sections for row in each.statements])


def _value_sections(notation: Notation, frequency: int | None) -> list[Section]:
    """Return the equations for the policy values: difference equations if a chain allows them."""
    payments = Payments(notation)
    if frequency and fits_chain_dates(notation, payments, frequency):
        return difference_equations(notation, payments, frequency)
    return [_thiele(notation, payments), value_jumps(notation, payments), value_at_resets(notation)]


def _thiele(notation: Notation, payments: Payments) -> Section:
    """Return Thiele's differential equation for each state i.

    d/dt V_i = delta_i V_i - b_i - sum over j != i of mu_ij (S_ij + V_j - V_i)

    An accumulator u that grows at the rate r_i adds the term -r_i d/du V_i.
    """
    values = [notation.value(i) for i in range(len(notation.states))]
    summands = [
        [(1, times(force_of_interest(notation, i), value))] for i, value in enumerate(values)
    ]
    for i, row in enumerate(summands):
        for name, speed in growth_rates(notation, i).items():
            slope = notation.value(i, derivative=name)
            row.append((-1, slope if as_text(speed) == "1" else times(speed, slope)))
    for flow in payments.continuous:
        rate = times(notation.display(flow.size), *window_factors(notation, flow))
        for i in flow.states:
            summands[i].append((-flow.sign, rate))
    for k, edge in enumerate(notation.system.edges):
        if edge.intensities:
            side = "-" * (not edge.event and payments.in_arrears_on_entry(edge.target))
            entered = value_after(notation, k, side=side)
            at_risk, held = lump_sums(notation, k), values[edge.source]
            if not edge.event or as_text(entered) != as_text(held):
                at_risk += [(1, entered), (-1, held)]
            if at_risk:
                summands[edge.source].append((-1, times(intensity(notation, edge), total(at_risk))))
    statements = [
        Statement(notation.value(i, derivative="t"), total(row)) for i, row in enumerate(summands)
    ]
    return Section(
        "Thiele equations", _THIELE + _TWO_CLOCKS * bool(notation.duration_states), statements
    )


def _boundary_conditions(notation: Notation) -> Section:
    """Return V_i(term) = 0 for each state, or the matching limit if the term is for life."""
    states = notation.states
    if not notation.scope.for_life:
        statements = [Statement(notation.value(i, at=TERM), ZERO) for i in range(len(states))]
        return Section("Boundary conditions", "", statements)
    note = "The term is for life. These hold from whichever state and time the life starts."
    weights: list[Formula]
    if any(interest_subscripts(notation, i) for i in range(len(states))):
        note += " E is the value at the start of 1 paid at t to a life that is then in the state."
        weights = [symbol("E", state) for state in states]
    else:
        weights = [times(discount_factor(notation, 0), symbol("p", state)) for state in states]
    limit = ("as ", T, " grows without limit")
    statements = [
        Statement(times(weight, notation.value(i)), ZERO, limit, "->")
        for i, weight in enumerate(weights)
    ]
    return Section("Boundary conditions", note, statements)


def _equivalence_principle(parts: Sequence[Notation], on_own_basis: bool) -> Section:
    """Return the condition that fixes the unknown: the policy value at issue is zero."""
    statements = []
    if unknown := parts[0].scope.unknown:
        fixes = "fixes " if on_own_basis else "on the model's own basis, fixes "
        unused = {each.name: ZERO for each in parts[0].totals}
        at_issue = total((1, part.value(0, at=ZERO, z=ZERO, changed=unused)) for part in parts)
        statements.append(Statement(at_issue, ZERO, (fixes, Name(unknown))))
    return Section("Equivalence principle", "", statements)
