"""Write the Kolmogorov forward equations, for each state's probability or density in duration."""

from __future__ import annotations

from msm.engine.system import Edge
from msm.formula.syntax import Call, Formula
from msm.render.equations.algebra import ONE, ZERO, Summand, symbol, times, total
from msm.render.equations.notation import Notation
from msm.render.equations.statements import Section, Statement
from msm.render.equations.transitions import (
    exact_move_dates,
    exact_move_edges,
    intensity,
    probabilities_due,
    probability_after_moves,
    probability_of_move,
    state_names,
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
    """Return d/dt p_j = sum over k != j of (p_k mu_kj - p_j mu_jk) for each state j.

    Where rates depend on the duration z, the equation is for (d/dt + d/dz) of the density f_j.
    Only moves that keep the duration appear in it; the others make up the boundary value f_j(t, 0).
    """
    statements = []
    for j, state in enumerate(notation.states):
        arriving: list[Summand] = []
        carried: list[Summand] = []
        leaving: list[Summand] = []
        for edge in notation.system.edges:
            rate = intensity(notation, edge) if edge.intensities else None
            if rate and edge.source == j:
                leaving.append((1, rate))
            if edge.target == j and not _carries_duration(notation, edge):
                arriving += [(1, _flux(notation, edge, rate))] if rate else []
                arriving += _flux_at_exact_durations(notation, edge)
            elif edge.target == j and rate:
                carried.append((1, times(rate, _probability_or_density(notation, edge.source))))
        lost = (
            [(-1, times(total(leaving), _probability_or_density(notation, j)))] if leaving else []
        )
        derivative_symbol = _probability_or_density(notation, j, derivative="t")
        if j in notation.density_states:
            statements += [
                Statement(derivative_symbol, total(carried + lost)),
                Statement(symbol("f", state, z=ZERO), total(arriving)),
                Statement(
                    symbol("p", state),
                    Call(INTEGRAL, (_probability_or_density(notation, j), notation.z)),
                ),
            ]
        else:
            statements.append(Statement(derivative_symbol, total(arriving + lost)))
    note = _FORWARD + _DENSITY * bool(notation.density_states)
    return Section("Kolmogorov forward equations", note, statements)


def probability_jumps(notation: Notation) -> Section:
    """Return the jumps in the state probabilities that transitions at exact times cause."""
    system, statements = notation.system, []
    for j in range(len(notation.states)):
        edges = exact_move_edges(system, j, entering=True)
        restarting = [k for k in edges if system.edges[k].target == j]
        restarting = [k for k in restarting if not _carries_duration(notation, system.edges[k])]
        # Moves at set durations happen at all times, so they arrive with the intensities.
        probs, dates = probabilities_due(notation, edges, from_issue_only=restarting)
        if not probs:
            continue

        def arriving(
            k: int, prob: Formula, j: int = j, restarting: list[int] = restarting
        ) -> Formula:
            edge = system.edges[k]
            if k not in restarting:
                return times(prob, _probability_or_density(notation, edge.source, "-"))
            flux = _flux(notation, edge, prob, "-")
            return times(_atom(notation), flux) if j in notation.density_states else flux

        after = probability_after_moves(
            system, j, probs, _probability_or_density(notation, j, "-"), arriving
        )
        statements.append(Statement(_probability_or_density(notation, j), after, dates))
    return Section("Jumps in the probabilities", _JUMPS, statements)


def initial_conditions(notation: Notation) -> Section:
    """Return the probabilities at issue: the life is in the first state, at duration 0."""
    statements = [
        Statement(symbol("f", state, at=ZERO, z=notation.z), ZERO if k else _atom(notation))
        if k in notation.density_states
        else Statement(symbol("p", state, at=ZERO), ZERO if k else ONE)
        for k, state in enumerate(notation.states)
    ]
    return Section("Initial conditions", "", statements)


def _probability_or_density(
    notation: Notation, state: int, side: str = "", derivative: str = ""
) -> Formula:
    letter, z = ("f", notation.z) if state in notation.density_states else ("p", None)
    return symbol(letter, notation.states[state], z=z, side=side, derivative=derivative)


def _carries_duration(notation: Notation, edge: Edge) -> bool:
    """Return whether an edge keeps the duration and leads to a state that has a density."""
    return edge.keeps_duration and edge.target in notation.density_states


def _flux(notation: Notation, edge: Edge, rate: Formula, side: str = "") -> Formula:
    """Return `rate` times the probability of the edge's source, integrated over any duration."""
    if edge.reads_duration:
        return Call(
            INTEGRAL,
            (times(rate, _probability_or_density(notation, edge.source, side)), notation.z),
        )
    return times(rate, symbol("p", notation.states[edge.source], side=side))


def _flux_at_exact_durations(notation: Notation, edge: Edge) -> list[Summand]:
    """Return the yearly rates at which lives reach a set duration and then take an edge."""
    summands: list[Summand] = []
    for n, move in enumerate(edge.exact_moves):
        if move.schedule.from_entry:
            rate = times(
                probability_of_move(notation, edge, n),
                _probability_or_density(notation, edge.source, "-"),
            )
            name = symbol(
                "r", *state_names(notation, edge), *[str(n + 1)] * (len(edge.exact_moves) > 1)
            )
            _, *dates = exact_move_dates(notation, move)
            remark = "summed over ", *dates, "; an atom of f moves all at once"
            summands.append((1, notation.define(name, rate, *remark)))
    return summands


def _atom(notation: Notation) -> Formula:
    """Define and return the symbol for a point mass of 1 at duration 0."""
    return notation.define(symbol(notation.unused_name("atom"), at=notation.z), None, _ATOM)
