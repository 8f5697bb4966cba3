"""Decide which edges of a multiple-life graph keep `duration` running, and which restart it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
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
    """A duration that rates read in the states `read_in`, and that runs on over `kept_edges`.

    Its `owner` is a life, an event or a rate under `dependence`. One that `has_dates` counted from
    entry must be `duration` itself.
    """

    owner: str
    read_in: set[str]
    kept_edges: set[Edge]
    has_dates: bool = False

    @cached_property
    def needed(self) -> set[str]:
        """The states from which it may be read before it restarts."""
        states, more = set[str](), self.read_in
        while more:
            states |= more
            more = {source for source, target in self.kept_edges if target in states} - states
        return states

    def clash(self, other: DurationClock) -> str | None:
        """Return a state in which both clocks are needed and may differ, if there is one."""
        differing = {target for _, target in self.kept_edges ^ other.kept_edges}
        return min(differing & self.needed & other.needed, default=None)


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


def counts_from_entry(value: Any) -> bool:
    """Return whether a move or an event has dates that count from entry to a state."""
    moves = moves_of(value.moves) if isinstance(value, Event) else [value]
    return any(isinstance(move, Chance) and move.counted_from == "entry" for move in moves)


def life_clock(life: Life, k: int, joint: JointGraph, read_in: set[str]) -> DurationClock:
    """Return the clock for the time that life `k` has spent in its current state.

    `read_in` holds the single-life states in which that life's rates read `duration`.
    """
    return DurationClock(
        life.name,
        {state for state, parts in joint.parts.items() if parts[k] in read_in},
        {e for e, (a, b) in joint.moves.items() if a[k] == b[k] or (a[k], b[k]) in life.kept_edges},
        any(map(counts_from_entry, [x.value for x in life.moves] + [x.value for x in life.events])),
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
    return [DurationClock(event.key, inside, kept, counts_from_entry(event.value))]


def clocks_apart(
    clocks: Sequence[DurationClock], lives: Sequence[str], place: Place
) -> list[DurationClock]:
    """Return the clocks that need an accumulator, since the rates have only one `duration`.

    There are none if they all agree. Otherwise it serves dates first, and then conditions.
    """
    clocks = [clock for clock in clocks if clock.read_in]
    if not any(a.clash(b) for a, b in combinations(clocks, 2)):
        return []
    shared, apart = list[DurationClock](), list[DurationClock]()
    for clock in sorted(clocks, key=lambda clock: not clock.has_dates):
        clashes = [(other, state) for other in shared if (state := clock.clash(other))]
        if clashes and clock.has_dates:
            raise ModelError(
                f"in the state '{clashes[0][1]}', '{clashes[0][0].owner}' and '{clock.owner}' each "
                "have dates that count from a move of their own",
                place,
                "Count one of them from issue, or write it as an intensity that reads `duration`.",
            )
        is_apart = clashes or (clock.owner in lives and not clock.has_dates)
        (apart if is_apart else shared).append(clock)
    return apart


def edges_to_keep(edges: Sequence[Edge], clocks: Sequence[DurationClock]) -> list[Edge]:
    """Return the edges that must not restart `duration`, for clocks that agree."""
    return [e for e in edges if any(e in c.kept_edges and e[1] in c.needed for c in clocks)]
