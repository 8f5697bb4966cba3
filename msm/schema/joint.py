"""A graph whose states, such as `sick/dead`, give the state of each of several lives."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

from msm.errors import ModelError
from msm.schema.arrows import Edge

SEPARATOR = "/"
Parts = tuple[str, ...]  # the state of each life

_DEATH = re.compile(r"(?<![^\W\d_])(dead|death|died|deceased)(?![^\W\d_])", re.IGNORECASE)


def joined(parts: Iterable[str]) -> str:
    return SEPARATOR.join(parts)


def prefixed(life: str, name: str) -> str:
    """What a life's own name is called among several lives. A clock stays a clock.

    >>> prefixed("x", "entry_age"), prefixed("x", "age")
    ('entry_x_age', 'x_age')
    """
    stem = name.removeprefix("entry_")
    return f"{name.removesuffix(stem)}{life}_{stem}"


def dead_states(
    life: str, states: Collection[str], moves: Iterable[Edge], listed: Collection[str] | None
) -> frozenset[str]:
    """Those that are `listed`, or else the final states if there is no doubt about them."""
    if listed_here := frozenset(states).intersection(listed or ()):
        return listed_here
    has_exit = {source for source, _ in moves}
    final = [state for state in states if state not in has_exit]
    named = [state for state in states if _DEATH.search(state)]
    if final and (final == named or (len(final) == 1 and not named)):
        return frozenset(final)
    raise ModelError(
        f"it is not clear in which of its states ({', '.join(states)}) the life '{life}' is dead",
        fix=f"List them, as in `dead: [{', '.join(named or final or ['...'])}]`.",
    )


@dataclass(frozen=True)
class Joint:
    """The lives of a graph. A state of the whole policy, such as `lapsed`, has no parts."""

    lives: tuple[str, ...]
    states: tuple[str, ...]
    edges: tuple[Edge, ...]
    dated: frozenset[Edge]  # the edges that have exact-time moves
    listed_dead: tuple[str, ...] | None

    @cached_property
    def parts(self) -> dict[str, Parts]:
        split = {state: tuple(state.split(SEPARATOR)) for state in self.states}
        return {state: parts for state, parts in split.items() if len(parts) == len(self.lives)}

    @cached_property
    def moves(self) -> dict[Edge, tuple[Parts, Parts]]:
        parts = self.parts
        return {(a, b): (parts[a], parts[b]) for a, b in self.edges if a in parts and b in parts}

    def states_of(self, life: int) -> list[str]:
        return list(dict.fromkeys(parts[life] for parts in self.parts.values()))

    def dead(self, life: int) -> frozenset[str]:
        life_moves = [(a[life], b[life]) for a, b in self.moves.values() if a[life] != b[life]]
        return dead_states(self.lives[life], self.states_of(life), life_moves, self.listed_dead)

    def restarting(self, name: str, state: str, kept: Collection[Edge]) -> Edge | None:
        """A partner's move into a state that restarts the duration of the life that owns a name."""
        owners = [k for k, life in enumerate(self.lives) if name.startswith(f"{life}_")]
        for edge, (a, b) in self.moves.items():
            if edge[1] == state and edge not in kept and any(a[k] == b[k] for k in owners):
                return edge
        return None
