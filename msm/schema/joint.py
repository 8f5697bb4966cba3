"""Describe a graph whose states, such as `sick/dead`, give the state of each of several lives."""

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


def joint_state_name(parts: Iterable[str]) -> str:
    """Return the name of the joint state in which the lives are in the states `parts`."""
    return SEPARATOR.join(parts)


def prefixed(life: str, name: str) -> str:
    """Return a life's variable name as the joint model has it. Any `entry_` stays in front.

    >>> prefixed("x", "entry_age"), prefixed("x", "age")
    ('entry_x_age', 'x_age')
    """
    stem = name.removeprefix("entry_")
    return f"{name.removesuffix(stem)}{life}_{stem}"


def dead_states(
    life: str, states: Collection[str], moves: Iterable[Edge], listed: Collection[str] | None
) -> frozenset[str]:
    """Return the states in which a life is dead.

    These are the `listed` states, or else the absorbing states if there is no doubt about them.
    """
    if listed_here := frozenset(states).intersection(listed or ()):
        return listed_here
    has_exit = {source for source, _ in moves}
    final = [state for state in states if state not in has_exit]
    named = [state for state in states if _DEATH.search(state)]
    if final and (final == named or (len(final) == 1 and not named)):
        return frozenset(final)
    raise ModelError(
        f"it is not clear in which of its states ({', '.join(states)}) the life '{life}' is dead",
        fix=f"List them, as in `dead: [{', '.join(named or ['...'])}]`.",
    )


@dataclass(frozen=True)
class JointGraph:
    """The graph of several lives. A state of the whole policy, such as `lapsed`, has no parts."""

    lives: tuple[str, ...]
    states: tuple[str, ...]
    edges: tuple[Edge, ...]
    dated: frozenset[Edge]  # the edges that have exact-time moves
    listed_dead: tuple[str, ...] | None

    @cached_property
    def parts(self) -> dict[str, Parts]:
        """Map each joint state to the state of each life."""
        split = {state: tuple(state.split(SEPARATOR)) for state in self.states}
        return {state: parts for state, parts in split.items() if len(parts) == len(self.lives)}

    @cached_property
    def moves(self) -> dict[Edge, tuple[Parts, Parts]]:
        """Map each transition between joint states to the lives' states before and after it."""
        parts = self.parts
        return {(a, b): (parts[a], parts[b]) for a, b in self.edges if a in parts and b in parts}

    def states_of(self, life: int) -> list[str]:
        """Return the states of the life with this index."""
        return list(dict.fromkeys(parts[life] for parts in self.parts.values()))

    def dead(self, life: int) -> frozenset[str]:
        """Return the states in which the life with this index is dead."""
        life_moves = [(a[life], b[life]) for a, b in self.moves.values() if a[life] != b[life]]
        return dead_states(self.lives[life], self.states_of(life), life_moves, self.listed_dead)

    def times_life(
        self, life: int, state: str, kept: Collection[Edge], own: Collection[Edge] | None
    ) -> bool:
        """Return whether `duration` in a state is a life's own, if the `kept` edges keep it.

        `own` are the moves of the life that should keep it, if they are known.
        """
        states = [state]
        for target in states:
            for edge, (a, b) in (move for move in self.moves.items() if move[0][1] == target):
                stays = a[life] == b[life]
                runs_on = stays or (edge in kept if own is None else (a[life], b[life]) in own)
                if runs_on and edge not in kept:
                    return False
                states += [edge[0]] * (runs_on and edge[0] not in states)
        return True
