"""Decide which edges of a multiple-life graph keep `duration` running, and which restart it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from msm.errors import ModelError, MsmError, Place
from msm.formula.link import functions_in, names_in
from msm.formula.parse import as_formula
from msm.model.layer import Entry
from msm.model.lives.life import Life
from msm.model.quantities import moves_of
from msm.schema.arrows import Edge
from msm.schema.conditions import states_where
from msm.schema.joint import JointGraph
from msm.schema.keys import Chance, Event
from msm.schema.sources import TableKeys


@dataclass(frozen=True)
class DurationClock:
    """A duration that rates read in the states `read_in`, and that runs on over `kept_edges`."""

    subject: str
    read_in: set[str]
    kept_edges: set[Edge]


def reads_duration_predicate(entries: Iterable[Entry]) -> Callable[[Any], bool]:
    """Return a test of whether a value reads `duration`, directly or through these entries."""
    named = [entry for entry in entries if entry.section in ("define", "policy", "tables")]
    known = {"t", "duration", *(entry.key for entry in named)}
    reading_duration = {"duration"}

    def reads(value: Any) -> bool:
        if isinstance(value, Chance):
            return value.counted_from == "entry" or reads(value.probability)
        if isinstance(value, Event):
            return any(map(reads, moves_of(value.moves)))
        if isinstance(value, TableKeys):
            return reads(value.scale) or reads(value.improvement)
        try:
            formula = as_formula(value)
        except MsmError:  # a text, or a removal
            return False
        called = [f"{name}()" for name in functions_in(formula)]
        return not reading_duration.isdisjoint([*names_in(formula, known), *called])

    keyed = [(entry.key + "()" * (entry.section == "tables"), entry.value) for entry in named]
    while more := {name for name, value in keyed if name not in reading_duration and reads(value)}:
        reading_duration |= more
    return reads


def life_clock(life: Life, k: int, joint: JointGraph, read_in: set[str]) -> DurationClock:
    """Return the clock for the time that life `k` has spent in its current state.

    `read_in` holds the single-life states in which that life's rates read `duration`.
    """
    return DurationClock(
        f"the life '{life.name}'",
        {state for state, parts in joint.parts.items() if parts[k] in read_in},
        {e for e, (a, b) in joint.moves.items() if a[k] == b[k] or (a[k], b[k]) in life.kept_edges},
    )


def event_clocks(event: Entry, joint: JointGraph) -> list[DurationClock]:
    """Return the clock of an event whose `state` is a condition: the time since it came to hold."""
    if not (conditions := [text for text in event.value.state if text not in joint.states]):
        return []
    try:
        inside = {state for text in conditions for state in states_where(joint, text)}
    except ModelError as error:
        raise error.located(event.place) from None
    inside.update(set(event.value.state) - set(conditions))
    kept = {edge for edge in joint.edges if inside.issuperset(edge)}
    return [DurationClock(f"the event '{event.key}'", inside, kept)]


def edges_to_keep(
    edges: Sequence[Edge], clocks: Sequence[DurationClock], place: Place
) -> list[Edge]:
    """Return the edges that must not restart `duration`.

    The rates share one `duration`, so raise if an edge must restart one clock and keep another.
    """
    needed: Mapping[str, set[str]] = {c.subject: set() for c in clocks}
    for clock in clocks:
        states, more = needed[clock.subject], clock.read_in
        while more:
            states |= more
            more = {source for source, target in clock.kept_edges if target in states} - states
    kept = []
    for edge in edges:
        demands = {edge in c.kept_edges: c.subject for c in clocks if edge[1] in needed[c.subject]}
        if len(demands) == 2:
            raise ModelError(
                f"in the state '{edge[1]}', {demands[True]} and {demands[False]} each need a "
                "`duration` of their own, but the rates of a state have only one",
                place,
                "Write one of them without `duration` there. Cash flows have no such limit.",
            )
        kept += [edge] * (True in demands)
    return kept
