"""Which edges of a product of graphs keep the one `duration` that its rates read."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from msm.errors import ModelError, MsmError, Place
from msm.formula.link import functions_in, names_in
from msm.formula.parse import as_formula
from msm.model.layer import Entry
from msm.model.lives.life import Life
from msm.schema.arrows import Edge
from msm.schema.joint import Joint
from msm.schema.keys import Chance
from msm.schema.sources import TableKeys


@dataclass(frozen=True)
class Clock:
    """A duration that is read in some states, and the edges over which it runs on."""

    subject: str
    read_in: set[str]
    keeps: set[Edge]


def duration_test(entries: Iterable[Entry]) -> Callable[[Any], bool]:
    """Tells whether a formula reads `duration`, directly or through any of these entries."""
    named = [entry for entry in entries if entry.section in ("define", "policy", "tables")]
    known = {"t", "duration", *(entry.key for entry in named)}
    timed = {"duration"}

    def reads(value: Any) -> bool:
        if isinstance(value, Chance):
            return value.counted_from == "entry" or reads(value.probability)
        if isinstance(value, TableKeys):
            return reads(value.scale) or reads(value.improvement)
        try:
            formula = as_formula(value)
        except MsmError:  # a text, or a removal
            return False
        called = [f"{name}()" for name in functions_in(formula)]
        return not timed.isdisjoint([*names_in(formula, known), *called])

    keyed = [(entry.key + "()" * (entry.section == "tables"), entry.value) for entry in named]
    while more := {name for name, value in keyed if name not in timed and reads(value)}:
        timed |= more
    return reads


def own_clock(life: Life, k: int, joint: Joint, timed: set[str]) -> Clock:
    """The duration of a life in its own state, which it reads in the states `timed`."""
    return Clock(
        f"the life '{life.name}'",
        {state for state, parts in joint.parts.items() if parts[k] in timed},
        {e for e, (a, b) in joint.moves.items() if a[k] == b[k] or (a[k], b[k]) in life.keeps},
    )


def edges_to_keep(edges: Sequence[Edge], clocks: Sequence[Clock], place: Place) -> list[Edge]:
    """Refuses an edge that would have to restart one clock and keep another."""
    needed: Mapping[str, set[str]] = {c.subject: set() for c in clocks}
    for clock in clocks:
        states, more = needed[clock.subject], clock.read_in
        while more:
            states |= more
            more = {source for source, target in clock.keeps if target in states} - states
    kept = []
    for edge in edges:
        wishes = {edge in c.keeps: c.subject for c in clocks if edge[1] in needed[c.subject]}
        if len(wishes) == 2:
            raise ModelError(
                f"in the state '{edge[1]}', {wishes[True]} and {wishes[False]} each need a "
                "`duration` of their own, but the rates of a state have only one",
                place,
                "Let one of them do without it there. Cash flows have no such limit.",
            )
        kept += [edge] * (True in wishes)
    return kept
