"""The forward and Thiele equations of a system, with their boundary conditions."""

from __future__ import annotations

from msm.engine.system import System
from msm.formula.tree import Formula, Name
from msm.render.algebra import ONE, TERM, ZERO, Signed, T, symbol, times, total
from msm.render.approximations import approximations
from msm.render.chain import chain_frequency, difference_equations, forward_recursion, keeps_step
from msm.render.glossary import glossary, table_glossary
from msm.render.interest import discount_factor, force_of_interest, own_rate
from msm.render.jumps import probability_jumps, value_jumps
from msm.render.notation import Notation
from msm.render.payments import Payments
from msm.render.statements import Section, Statement
from msm.render.transitions import intensity, is_open, lump_sums

_COMPARISONS = "A comparison counts as 1 while it holds, and otherwise as 0."


def derive(system: System, on_own_basis: bool = True) -> list[Section]:
    """Every section that has something to say."""
    notation = Notation(system)
    if frequency := chain_frequency(system):
        sections = [forward_recursion(notation, frequency)]
    else:
        sections = [_forward(notation), probability_jumps(notation)]
    sections.append(_initial(notation))
    payments = Payments(notation)
    if frequency and keeps_step(notation, payments, frequency):
        sections += difference_equations(notation, payments, frequency)
    else:
        sections += [_thiele(notation, payments), value_jumps(notation, payments)]
    sections += [
        Section("Dates", "", list(notation.indicators.values())),
        approximations(system),
        _boundary(notation),
        _unknown(notation, on_own_basis),
    ]
    has_windows = any(flow.start or flow.end for flow in system.flows if not flow.dated)
    where = [*notation.abbreviations.values(), *glossary(notation.written)]
    sections.append(Section("Where", _COMPARISONS * has_windows, where))
    sections.append(Section("Tables", "", table_glossary(notation.written)))
    return [section for section in sections if section.statements]


def _forward(notation: Notation) -> Section:
    """d/dt p_j = sum over k != j of (p_k mu_kj - p_j mu_jk)"""
    states = notation.states
    terms: list[list[Signed]] = [[] for _ in states]
    exits: list[list[Signed]] = [[] for _ in states]
    for edge in notation.system.edges:
        if edge.intensities:
            rate = intensity(notation, edge)
            terms[edge.target].append((1, times(rate, symbol("p", states[edge.source]))))
            exits[edge.source].append((1, rate))
    for state, own, leaving in zip(states, terms, exits, strict=True):
        if leaving:
            own.append((-1, times(total(leaving), symbol("p", state))))
    return Section(
        "Kolmogorov forward equations",
        "The probability of being in each state, t years after issue.",
        [
            Statement(symbol("p", state, derivative="t"), total(own))
            for state, own in zip(states, terms, strict=True)
        ],
    )


def _initial(notation: Notation) -> Section:
    statements = [
        Statement(symbol("p", state, at=ZERO), ZERO if k else ONE)
        for k, state in enumerate(notation.states)
    ]
    return Section("Initial conditions", "", statements)


def _thiele(notation: Notation, payments: Payments) -> Section:
    """d/dt V_i = delta_i V_i - b_i - sum over j != i of mu_ij (S_ij + V_j - V_i)"""
    written, values = notation.written, [symbol("V", state) for state in notation.states]
    terms = [[(1, times(force_of_interest(notation, i), value))] for i, value in enumerate(values)]
    for flow in payments.continuous:
        for i in flow.states:
            terms[i].append((-flow.sign, times(written(flow.size), is_open(written, flow))))
    for k, edge in enumerate(notation.system.edges):
        if edge.intensities:
            at_risk = [*lump_sums(notation, k), (1, values[edge.target]), (-1, values[edge.source])]
            terms[edge.source].append((-1, times(intensity(notation, edge), total(at_risk))))
    note = (
        "The policy value in each state: the expected present value of future benefits and "
        "expenses, less premiums."
    )
    statements = [
        Statement(symbol("V", state, derivative="t"), total(own))
        for state, own in zip(notation.states, terms, strict=True)
    ]
    return Section("Thiele equations", note, statements)


def _boundary(notation: Notation) -> Section:
    states = notation.states
    if not notation.scope.for_life:
        statements = [Statement(symbol("V", state, at=TERM), ZERO) for state in states]
        return Section("Boundary conditions", "", statements)
    note = "The term is for life. These hold from whichever state and time the life starts."
    weights: list[Formula]
    if any(own_rate(notation, i) for i in range(len(states))):
        note += " E is the value at the start of 1 paid at t to a life that is then in the state."
        weights = [symbol("E", state) for state in states]
    else:
        weights = [times(discount_factor(notation, 0), symbol("p", state)) for state in states]
    limit = ("as ", T, " grows without limit")
    statements = [
        Statement(times(weight, symbol("V", state)), ZERO, limit, "->")
        for state, weight in zip(states, weights, strict=True)
    ]
    return Section("Boundary conditions", note, statements)


def _unknown(notation: Notation, on_own_basis: bool) -> Section:
    statements = []
    if unknown := notation.scope.unknown:
        fixes = "fixes " if on_own_basis else "on the model's own basis, fixes "
        at_issue = symbol("V", notation.states[0], at=ZERO)
        statements.append(Statement(at_issue, ZERO, (fixes, Name(unknown))))
    return Section("Equivalence principle", "", statements)
