"""How the policy values jump on dates."""

from __future__ import annotations

from msm.formula.tree import Formula
from msm.render.algebra import total
from msm.render.moves import chance_edges, expected_value
from msm.render.notation import Notation
from msm.render.payments import Payments
from msm.render.statements import Section, Statement
from msm.render.transitions import lump_sums, probabilities_due

_PAYMENTS = (
    "The policy value at t is struck after payments in arrears and before payments in advance; "
    "t- is just before both, and t+ just after. Amounts in arrears are read at t-, and those in "
    "advance at t+."
)
_MOVES_AND_PAYMENTS = (
    "The order at one instant is: t-, transitions with their lump sums, payments in arrears, the "
    "policy value at t, payments in advance, t+. A step changes nothing except on its dates. Lump "
    "sums and amounts in arrears are read at t-, and those in advance at t+."
)
_BOTH_CLOCKS = " The duration z is taken on the same side as t, and is never below 0."
_BETWEEN = " U is the value after the transitions and before the payments in arrears."


def value_jumps(notation: Notation, payments: Payments) -> Section:
    """From t- to t+: the moves, then payments in arrears up to V(t), then those in advance."""
    system, states = notation.system, notation.states
    arrears = [payments.due(i, in_arrears=True) for i in range(len(states))]
    # Only a state with both moves and arrears needs a name for the value between them.
    between = [
        bool(terms and chance_edges(system, i, entering=True))
        for i, (terms, _) in enumerate(arrears)
    ]
    letters = ["U" if own else "V" for own in between]
    moved = [notation.value(i, letter) for i, letter in enumerate(letters)]

    def move(k: int) -> Formula:
        edge = system.edges[k]
        entered = notation.value_after(edge, letters[edge.target])
        return total([*lump_sums(notation, k), (1, entered)])

    statements = []
    for i in range(len(states)):
        before, struck, after = (notation.value(i, side=side) for side in ("-", "", "+"))
        if (edges := chance_edges(system, i)) or between[i]:
            shares, dates = probabilities_due(notation, edges)
            value = expected_value(system, i, shares, moved[i], move)
            statements.append(Statement(before, value, dates))
        steps = [
            (moved[i] if between[i] else before, struck, arrears[i]),
            (struck, after, payments.due(i, in_arrears=False)),
        ]
        for earlier, later, (terms, dates) in steps:
            if terms:
                statements.append(Statement(earlier, total([(1, later), *terms]), dates))
    both = _BOTH_CLOCKS * bool(notation.timed)
    if any(edge.chances for edge in system.edges):
        note = _MOVES_AND_PAYMENTS + _BETWEEN * any(between) + both
        return Section("Jumps in the policy values", note, statements)
    return Section("Jumps at payment dates", _PAYMENTS + both, statements)
