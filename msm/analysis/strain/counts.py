"""Validate a cohort's counts of lives and moves, and turn them into arrays."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from msm._typing import Array
from msm.analysis.arguments import as_durations, index_of_state
from msm.engine.system import System
from msm.errors import ModelError
from msm.schema.arrows import parse_arrow


def closing_counts(system: System, lives: Any, moves: Any) -> tuple[Array, Array]:
    """Return the states occupied at the start, and the counts (closing states, occupied states).

    The copies of a closing state that record history are told apart only if a move names one.
    """
    opening = np.zeros(len(system.states))
    for name, count in _checked_counts(lives, "lives", '{"alive": 1000}'):
        opening[index_of_state(system, name)] += count
    if not opening.any():
        raise ModelError("no lives are given", fix="Give the number in each state at the start.")
    moved: dict[tuple[int, int], float] = {}
    for name, count in _checked_counts(
        {} if moves is None else moves, "moves", '{"alive -> dead": 3}'
    ):
        if (move := _parse_move(system, name)) in moved:
            raise ModelError(f"the move {name} is counted twice", fix="Keep one count.")
        moved[move] = count
    original_count = len(system.states) - len(system.copied)
    names_copies = any(end >= original_count for _, end in moved)
    closed = np.zeros((len(system.states) if names_copies else original_count, len(system.states)))
    for (start, end), count in moved.items():
        closed[end, start] = count
    leaving, occupied = closed.sum(axis=0), np.flatnonzero(opening)
    for state in np.flatnonzero(leaving > opening * (1 + 1e-9)):
        available = f"only {opening[state]:,.10g}" if opening[state] else "no lives"
        raise ModelError(
            f"the moves out of '{system.states[state]}' add up to {leaving[state]:,.10g}, "
            f"but it has {available} at the start",
            fix="Count each life once, from its state at the start to its state at the end.",
        )
    for state in occupied:
        same_state = state if state < len(closed) else system.originals[state]
        closed[same_state, state] += max(opening[state] - leaving[state], 0.0)
    return occupied, closed[:, occupied]


def opening_durations(system: System, occupied: Array, duration: Any) -> Array:
    """Return the years already spent in each `occupied` state, or NaN where none is given."""
    given = duration if isinstance(duration, Mapping) else dict.fromkeys(system.states, duration)
    by_state = np.full(len(system.states), np.nan)
    for name, years in given.items():
        if years is not None:
            if len(durations := as_durations(years)) != 1:
                cause = "a cohort has one duration in each state"
                raise ModelError(cause, fix="For several, give `policies`, with a `count`.")
            by_state[index_of_state(system, name)] = durations[0]
    return by_state[occupied]


def _checked_counts(given: Any, what: str, example: str) -> Iterator[tuple[str, float]]:
    """Yield each name and count in `given`, which must be a finite number, zero or more."""
    if not hasattr(given, "items"):
        cause = f"`{what}` must map names to counts, but it is {given!r:.60}"
        raise ModelError(cause, fix=f"For example: {example}.")
    for name, count in given.items():
        try:
            number = float(count) if isinstance(count, Real | str) else np.nan
        except ValueError:
            number = np.nan
        if isinstance(count, bool) or not 0 <= number < np.inf:
            problem = "below zero" if number < 0 else "not a number"
            cause = f"the count of {what} for '{name}' is '{count!s:.60}', which is {problem}"
            raise ModelError(cause, fix="Write a plain number, such as 1000.")
        yield str(name), number


def _parse_move(system: System, move: str) -> tuple[int, int]:
    """Return the indices of the opening and closing states of an arrow such as `a -> b`."""
    sources, targets = parse_arrow(move)
    if not (sources and targets and len(sources) == len(targets) == 1):
        raise ModelError(f"'{move}' stands for several moves", fix="Give each move its own count.")
    start, end = index_of_state(system, sources[0]), index_of_state(system, targets[0])
    if start == end:
        raise ModelError(
            f"{move} is not a move", fix="Leave it out: lives with no move are taken to stay."
        )
    return start, end
