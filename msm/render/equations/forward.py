"""The forward equations: for a probability, or for its density in duration."""

from __future__ import annotations

from msm.engine.system import Edge
from msm.formula.syntax import Call, Formula
from msm.render.equations.algebra import ONE, ZERO, Signed, symbol, times, total
from msm.render.equations.notation import Notation
from msm.render.equations.statements import Section, Statement
from msm.render.equations.transitions import (
    after_moves,
    chance_dates,
    chance_edges,
    ends_of,
    intensity,
    probabilities_due,
    probability_of_move,
)
from msm.render.equations.typeset import INTEGRAL

_FORWARD = "The probability of being in each state, t years after issue."
_DENSITY = (
    " Where the rates depend on the duration z, f is the density of that probability in z, and new "
    "stays come in at z = 0. Integrals run over all durations, and include the atoms."
)
_JUMPS = (
    "Transitions at exact times: t- is just before them. Those due at one instant apply together."
)
_ATOM = "is an atom: a probability of 1 at a duration of exactly 0"


def forward_equations(notation: Notation) -> Section:
    """d/dt p_j = sum over k != j of (p_k mu_kj - p_j mu_jk)

    A density moves along d/dt + d/dz. Only moves that keep the clock feed it there; the others
    make up f_j(t, 0).
    """
    statements = []
    for j, state in enumerate(notation.states):
        arriving: list[Signed] = []
        carried: list[Signed] = []
        leaving: list[Signed] = []
        for edge in notation.system.edges:
            rate = intensity(notation, edge) if edge.intensities else None
            if rate and edge.source == j:
                leaving.append((1, rate))
            if edge.target == j and not _carries(notation, edge):
                arriving += [(1, _moving(notation, edge, rate))] if rate else []
                arriving += _at_durations(notation, edge)
            elif edge.target == j and rate:
                carried.append((1, times(rate, _mass(notation, edge.source))))
        lost = [(-1, times(total(leaving), _mass(notation, j)))] if leaving else []
        slope = _mass(notation, j, derivative="t")
        if j in notation.dense:
            statements += [
                Statement(slope, total(carried + lost)),
                Statement(symbol("f", state, z=ZERO), total(arriving)),
                Statement(symbol("p", state), Call(INTEGRAL, (_mass(notation, j), notation.z))),
            ]
        else:
            statements.append(Statement(slope, total(arriving + lost)))
    note = _FORWARD + _DENSITY * bool(notation.dense)
    return Section("Kolmogorov forward equations", note, statements)


def probability_jumps(notation: Notation) -> Section:
    system, statements = notation.system, []
    for j in range(len(notation.states)):
        edges = chance_edges(system, j, entering=True)
        fresh = [k for k in edges if system.edges[k].target == j]
        fresh = [k for k in fresh if not _carries(notation, system.edges[k])]
        # Moves at set durations happen at all times, so they arrive with the intensities.
        shares, dates = probabilities_due(notation, edges, from_issue_only=fresh)
        if not shares:
            continue

        def arriving(k: int, share: Formula, j: int = j, fresh: list[int] = fresh) -> Formula:
            edge = system.edges[k]
            if k not in fresh:
                return times(share, _mass(notation, edge.source, "-"))
            moving = _moving(notation, edge, share, "-")
            return times(_atom(notation), moving) if j in notation.dense else moving

        after = after_moves(system, j, shares, _mass(notation, j, "-"), arriving)
        statements.append(Statement(_mass(notation, j), after, dates))
    return Section("Jumps in the probabilities", _JUMPS, statements)


def initial_conditions(notation: Notation) -> Section:
    statements = [
        Statement(symbol("f", state, at=ZERO, z=notation.z), ZERO if k else _atom(notation))
        if k in notation.dense
        else Statement(symbol("p", state, at=ZERO), ZERO if k else ONE)
        for k, state in enumerate(notation.states)
    ]
    return Section("Initial conditions", "", statements)


def _mass(notation: Notation, state: int, side: str = "", derivative: str = "") -> Formula:
    letter, z = ("f", notation.z) if state in notation.dense else ("p", None)
    return symbol(letter, notation.states[state], z=z, side=side, derivative=derivative)


def _carries(notation: Notation, edge: Edge) -> bool:
    """Whether lives bring their duration along an edge."""
    return edge.keeps_duration and edge.target in notation.dense


def _moving(notation: Notation, edge: Edge, rate: Formula, side: str = "") -> Formula:
    """All who take an edge at a `rate`, whatever their duration."""
    if edge.reads_duration:
        return Call(INTEGRAL, (times(rate, _mass(notation, edge.source, side)), notation.z))
    return times(rate, symbol("p", notation.states[edge.source], side=side))


def _at_durations(notation: Notation, edge: Edge) -> list[Signed]:
    """The yearly rate at which lives reach a set duration, and then take an edge."""
    terms: list[Signed] = []
    for n, chance in enumerate(edge.exact_moves):
        if chance.schedule.from_entry:
            rate = times(probability_of_move(notation, edge, n), _mass(notation, edge.source, "-"))
            name = symbol(
                "r", *ends_of(notation, edge), *[str(n + 1)] * (len(edge.exact_moves) > 1)
            )
            _, *dates = chance_dates(notation, chance)
            remark = "summed over ", *dates, "; an atom of f moves all at once"
            terms.append((1, notation.define(name, rate, *remark)))
    return terms


def _atom(notation: Notation) -> Formula:
    return notation.define(symbol(notation.free_name("atom"), at=notation.z), None, _ATOM)
