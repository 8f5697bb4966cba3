"""Write the Kolmogorov forward equations, for each state's probability or density in duration."""

from __future__ import annotations

from msm.engine.system import Edge
from msm.formula.syntax import Call, Formula
from msm.render.equations.accumulators import growth_rates
from msm.render.equations.algebra import (
    ONE,
    ZERO,
    Section,
    Statement,
    Summand,
    bare_symbol,
    symbol,
    times,
    total,
)
from msm.render.equations.notation import Notation
from msm.render.equations.transitions import (
    exact_move_dates,
    exact_move_edges,
    intensity,
    moves_probability,
    probabilities_due,
    probability_after_moves,
    probability_of_move,
    state_names,
    totals_after,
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
_ATOM = "is an atom: a probability of 1 at a {} of exactly 0"
_JOINT = (
    " The rates read an accumulator, so each probability is spread over the accumulators' values: "
    "a density, with atoms. Its total over those values is the probability of the state."
)
_SHIFT = "carries probability from the accumulators' values before that move to those after it"


def forward_equations(notation: Notation) -> Section:
    """Return d/dt p_j = sum over k != j of (p_k mu_kj - p_j mu_jk) for each state j.

    Where rates depend on the duration z, the equation is for (d/dt + d/dz) of the density f_j.
    Only moves that keep the duration appear in it; the others make up the boundary value f_j(t, 0).
    """
    statements, totals = [], notation.forward_totals
    for j, state in enumerate(notation.states):
        arriving: list[Summand] = []
        carried: list[Summand] = []
        leaving: list[Summand] = []
        for k, edge in enumerate(notation.system.edges):
            if not moves_probability(notation, k):
                continue
            rate = intensity(notation, edge) if edge.intensities else None
            if rate and edge.source == j:
                leaving.append((1, rate))
            if edge.target == j and not _carries_duration(notation, edge):
                fluxes = [(1, _flux(notation, edge, rate))] if rate else []
                fluxes += _flux_at_exact_durations(notation, edge)
                arriving += [(1, _shifted(notation, k, flux)) for _, flux in fluxes]
            elif edge.target == j and rate:
                flux = times(rate, _probability_or_density(notation, edge.source))
                carried.append((1, _shifted(notation, k, flux)))
        lost = (
            [(-1, times(total(leaving), _probability_or_density(notation, j)))] if leaving else []
        )
        lost += _transport(notation, j)
        derivative_symbol = _probability_or_density(notation, j, derivative="t")
        if j in notation.density_states:
            statements += [
                Statement(derivative_symbol, total(carried + lost)),
                Statement(symbol("f", state, z=ZERO, totals=totals), total(arriving)),
                Statement(
                    symbol("p", state, totals=totals),
                    Call(INTEGRAL, (_probability_or_density(notation, j), notation.z)),
                ),
            ]
        else:
            statements.append(Statement(derivative_symbol, total(arriving + lost)))
    note = _FORWARD + _DENSITY * bool(notation.density_states) + _JOINT * bool(totals)
    return Section("Kolmogorov forward equations", note, statements)


def probability_jumps(notation: Notation) -> Section:
    """Return the jumps in the state probabilities that transitions at exact times cause."""
    system, statements = notation.system, []
    for j in range(len(notation.states)):
        edges = [k for k in exact_move_edges(system, j, True) if moves_probability(notation, k)]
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
                flux = times(prob, _probability_or_density(notation, edge.source, "-"))
                return _shifted(notation, k, flux)
            flux = _shifted(notation, k, _flux(notation, edge, prob, "-"))
            return (
                times(_atom(notation, notation.z), flux) if j in notation.density_states else flux
            )

        after = probability_after_moves(
            system, j, probs, _probability_or_density(notation, j, "-"), arriving
        )
        statements.append(Statement(_probability_or_density(notation, j), after, dates))
    return Section("Jumps in the probabilities", _JUMPS, statements)


def initial_conditions(notation: Notation) -> Section:
    """Return the probabilities at issue: the life is in the first state, at duration 0."""
    statements, totals = [], notation.forward_totals
    for k, state in enumerate(notation.states):
        letter, z = ("f", notation.z) if k in notation.density_states else ("p", None)
        atoms = [] if k else [_atom(notation, x) for x in (z, *totals) if x]
        at_issue = times(*atoms) if atoms else ZERO if k else ONE
        statements.append(Statement(symbol(letter, state, at=ZERO, z=z, totals=totals), at_issue))
    return Section("Initial conditions", "", statements)


def _probability_or_density(
    notation: Notation, state: int, side: str = "", derivative: str = ""
) -> Formula:
    letter, z = ("f", notation.z) if state in notation.density_states else ("p", None)
    name, totals = notation.states[state], notation.forward_totals
    return symbol(letter, name, z=z, side=side, derivative=derivative, totals=totals)


def _transport(notation: Notation, state: int) -> list[Summand]:
    """Return -d/du (r p) for each accumulator u that grows at a rate r, if the rates read any."""
    summands: list[Summand] = []
    z = notation.z if state in notation.density_states else None
    for name, rate in growth_rates(notation, state).items() if notation.forward_totals else ():
        names = notation.unused_name("flux"), notation.states[state], name
        flux = times(rate, _probability_or_density(notation, state))
        notation.define(symbol(*names, z=z, totals=notation.totals), flux)
        summands.append((-1, symbol(*names, z=z, derivative=name, totals=notation.totals)))
    return summands


def _shifted(notation: Notation, k: int, flux: Formula) -> Formula:
    """Return the flux along edge `k`, moved to the values that the accumulators have after it."""
    if not (notation.forward_totals and totals_after(notation, k)):
        return flux
    ends = state_names(notation, notation.system.edges[k])
    name = notation.unused_name("shift")
    notation.define(bare_symbol(name, *ends), None, _SHIFT)
    return symbol(name, *ends, at=flux)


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
    source = notation.states[edge.source]
    return times(rate, symbol("p", source, side=side, totals=notation.forward_totals))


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


def _atom(notation: Notation, of: Formula) -> Formula:
    """Define and return the symbol for a point mass of 1 at a duration, or a total, of 0."""
    meaning = _ATOM.format("duration" if of is notation.z else "total")
    return notation.define(symbol(notation.unused_name("atom"), at=of), None, meaning)
