"""One round of moves that apply together: in a jump condition, or in a step of a chain."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from msm.engine.system import System
from msm.formula.tree import Formula
from msm.render.algebra import ONE, times, total


def chance_edges(system: System, state: int, entering: bool = False) -> list[int]:
    """The edges with probabilities that leave a state, and with `entering` those that enter it."""
    return [
        k
        for k, edge in enumerate(system.edges)
        if edge.chances and (edge.source == state or (entering and edge.target == state))
    ]


def after_moves(
    system: System,
    state: int,
    shares: Mapping[int, Formula],
    before: Formula,
    arriving: Callable[[int, Formula], Formula],
) -> Formula:
    """(1 - sum over k of q_jk) p_j + sum over i of q_ij p_i, for `shares` q by edge."""
    terms = [arriving(k, share) for k, share in shares.items() if system.edges[k].target == state]
    return total((1, term) for term in [_staying(system, state, shares, before), *terms])


def expected_value(
    system: System,
    state: int,
    shares: Mapping[int, Formula],
    stay: Formula,
    move: Callable[[int], Formula],
) -> Formula:
    """(1 - sum over j of q_ij) `stay` + sum over j of q_ij (what a `move` along that edge gives)"""
    terms = [times(share, move(k)) for k, share in shares.items()]
    return total((1, term) for term in [_staying(system, state, shares, stay), *terms])


def _staying(system: System, state: int, shares: Mapping[int, Formula], what: Formula) -> Formula:
    leaving = [(-1, share) for k, share in shares.items() if system.edges[k].source == state]
    return times(total([(1, ONE), *leaving]), what) if leaving else what
