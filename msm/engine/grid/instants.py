"""Carries lives through all that happens at one instant, in the order of events on a date."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from msm.engine.grid.actions import NONE, Actions, Happening, Outcome, Points
from msm.engine.grid.process import ADVANCE, SHIFTS, Process


def happenings(process: Process, actions: Actions, points: Points) -> Happening:
    """Evaluate `actions`, and add what each life meets at once in the state that it moves to.

    That is whatever is due in advance at a duration of 0. If the move is on a date of a clock that
    it keeps running, it is all else that is due on that date.
    """
    happening, outcomes = actions.at(points), []
    for each in happening.outcomes:
        for axis, phase in (
            process.on_arrival(each.edge, actions.whose) if each.edge != NONE else ()
        ):
            arrived = replace(points, position=each.position)
            paid, stays, position = instant(process, each.target, axis, arrived, phase)
            outcomes += [x._replace(weight=x.weight * each.weight) for x in paid]
            each = each._replace(weight=each.weight * stays, position=position)
        outcomes.append(each)
    return happening._replace(outcomes=outcomes)


def instant(
    process: Process,
    state: int,
    whose: int,
    points: Points,
    first: int = 0,
    moves_only: bool = False,
) -> tuple[list[Outcome], Any, tuple[Any, ...]]:
    """Return a date's outcomes from its `first` phase, the share who stay, and their position."""
    outcomes, stays, position = [], 1.0, points.position
    for phase in range(first, ADVANCE + 1):
        if actions := (process.moves_only if moves_only else process.on_date)(state, phase, whose):
            now = replace(points, position=position, shift=SHIFTS[phase])
            happening = happenings(process, actions, now)
            outcomes += [x._replace(weight=x.weight * stays) for x in happening.outcomes]
            stays, position = stays * (1 - happening.leaving), happening.position
    return outcomes, stays, position


def crossing(
    process: Process, state: int, axis: int, points: Points, moves_only: bool = False
) -> list[Outcome]:
    """Return what happens as a duration passes a value, besides that lives go on as they were."""
    if not process.has_dates(state, axis):
        return []
    outcomes, stays, position = instant(process, state, axis, points, 0, moves_only)
    changed = position is not points.position
    return outcomes + [Outcome(stays, state, position=position)] * changed
