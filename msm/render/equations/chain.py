"""Write a discrete-time Markov chain as the forward recursion and Thiele's difference equation."""

from __future__ import annotations

from msm.engine.system import System
from msm.formula.syntax import Formula
from msm.numerics.step_control import INSTANT
from msm.render.equations.algebra import (
    TERM,
    Phrase,
    Section,
    Statement,
    Summand,
    T,
    operation,
    symbol,
    times,
    total,
)
from msm.render.equations.interest import discount
from msm.render.equations.notation import Notation
from msm.render.equations.payments import Payments
from msm.render.equations.schedules import offset_date, regular_dates
from msm.render.equations.transitions import (
    exact_move_edges,
    expected_value_after_moves,
    lump_sums,
    moves_probability,
    probability,
    probability_after_moves,
    state_names,
)

_FORWARD = (
    "The probability of being in each state, t years after issue. Moves happen together at the "
    "end of each period, and nothing changes in between."
)
_THIELE = (
    "The policy value in each state: the expected present value of future benefits and expenses, "
    "less premiums. It is struck after payments in arrears and before payments in advance."
)
_PAYMENTS = (
    "Benefits and expenses, less premiums. S is the lump sum on a move, and arrears go by the "
    "state after it. Both are read at t-, just before the date, and amounts in advance at t+, "
    "just after."
)


def chain_frequency(system: System) -> int | None:
    """Return the periods in a year if the system is a discrete-time Markov chain, or else None.

    That needs every transition to have the same frequency, nothing to read the duration, and no
    accumulators.
    """
    frequencies = {move.schedule.frequency for edge in system.edges for move in edge.exact_moves}
    is_pure = len(frequencies) == 1 and not any(edge.intensities for edge in system.edges)
    is_markov = not (system.reads_duration or system.accumulators)
    return frequencies.pop() if is_pure and is_markov else None


def fits_chain_dates(notation: Notation, payments: Payments, frequency: int) -> bool:
    """Return whether every payment, and the policy term, falls on a date of the chain."""
    dates = [notation.scope.term]
    for schedule in (flow.schedule for flow in payments.flows if flow.schedule):
        if schedule.frequency and frequency % schedule.frequency:
            return False
        dates += schedule.at or [schedule.origin]
    values = [notation.display.level_value(date.expr) for date in dates if date]
    return not payments.continuous and all(
        when is not None and abs(when - round(when * frequency, 0) / frequency) < INSTANT
        for when in values
    )


def forward_recursion(notation: Notation, frequency: int) -> Section:
    """Return p_j(t + h) = sum over i of q_ij p_i(t) for each state j, with h = 1 / `frequency`."""
    system, states = notation.system, notation.states

    def arriving(k: int, prob: Formula) -> Formula:
        return times(prob, symbol("p", states[system.edges[k].source]))

    statements = []
    for j, state in enumerate(states):
        edges = [k for k in exact_move_edges(system, j, True) if moves_probability(notation, k)]
        probs = _period_probabilities(notation, edges)
        after = probability_after_moves(system, j, probs, symbol("p", state), arriving)
        later = symbol("p", state, at=offset_date(T, 1, frequency))
        statements.append(Statement(later, after, regular_dates(None, 0, frequency)))
    return Section("Kolmogorov forward recursion", _FORWARD, statements)


def difference_equations(notation: Notation, payments: Payments, frequency: int) -> list[Section]:
    """Return a section of Thiele's difference equations, and one that defines their payments.

    V_i(t) = advance_i + v sum over j of q_ij (S_ij + arrears_j + V_j(t + h)), including j = i.
    """
    system, states = notation.system, notation.states
    later, span = (
        offset_date(T, 1, frequency),
        offset_date(None, 1, frequency) if frequency > 1 else None,
    )
    paid: list[Statement] = []

    def define_payment(
        letter: str,
        names: tuple[str, ...],
        at: Formula,
        summands: list[Summand],
        dates: Phrase = (),
    ) -> list[Summand]:
        if not summands:
            return []
        remark = (*dates, "; otherwise 0") if dates else ()
        paid.append(Statement(symbol(letter, *names), total(summands), remark))
        return [(1, symbol(letter, *names, at=at))]

    opening = [
        define_payment("advance", (s,), T, *payments.due(i, False)) for i, s in enumerate(states)
    ]
    closing = [
        [
            *define_payment("arrears", (s,), later, *payments.due(i, True)),
            (1, symbol("V", s, at=later)),
        ]
        for i, s in enumerate(states)
    ]

    def value_on_move(k: int) -> Formula:
        edge = system.edges[k]
        lump = define_payment("S", state_names(notation, edge), later, lump_sums(notation, k))
        return total([*lump, *closing[edge.target]])

    bound = None if notation.scope.for_life else operation("<", T, TERM)
    statements = []
    for i, state in enumerate(states):
        probs = _period_probabilities(notation, exact_move_edges(system, i))
        expected = expected_value_after_moves(system, i, probs, total(closing[i]), value_on_move)
        value = total([*opening[i], (1, times(discount(notation, i, later, span), expected))])
        statements.append(
            Statement(symbol("V", state), value, regular_dates(None, 0, frequency, [bound]))
        )
    return [
        Section("Thiele difference equations", _THIELE, statements),
        Section("Payments", _PAYMENTS, paid),
    ]


def _period_probabilities(notation: Notation, edges: list[int]) -> dict[int, Formula]:
    """Return, by edge, the probability of a move at the end of the period that starts at t."""
    every = notation.system.edges
    return {
        k: total((1, probability(notation, every[k], n)) for n in range(len(every[k].exact_moves)))
        for k in edges
    }
