"""Gives a life a `duration` of its own, as an accumulator, where one clock cannot serve all rates.

The accumulator `x_duration` grows by 1 a year in every state, and returns to 0 on the moves of x.
A rate that reads a definition with the prefix `x_` has it in place of that definition's `duration`.
"""

from __future__ import annotations

import copy
import json
import re
from collections.abc import Collection, Iterable

from msm.formula.parse import is_name
from msm.model.lookup import edges_keeping_duration, event_states, joint_of, paying_states
from msm.model.model import Model
from msm.schema.arrows import Edge
from msm.schema.conditions import RESERVED
from msm.schema.joint import JointGraph, prefixed
from msm.schema.keys import Accumulator

CONDITION = "when_{}"  # the prefix of the rate under `dependence` with this number


def duration_of(owner: str) -> str:
    """Return the name of the duration of a life, an event or a rate under `dependence`."""
    return prefixed(owner, "duration")


def duration_accumulator(joint: JointGraph, life: int, restarts: Iterable[str]) -> Accumulator:
    """Return an accumulator of the time since any of the moves `restarts`."""
    states = [f"{joint.lives[life]} {_quoted(state)}" for state in joint.states_of(life)]
    reset = {"reset": {"transition": moves}} if (moves := list(restarts)) else {}
    return Accumulator.model_validate({"state": states, "per_year": 1, **reset})


def life_duration(joint: JointGraph, life: int, kept: Collection[Edge]) -> Accumulator:
    """Return an accumulator of the time in a life's state, which runs on over its `kept` moves."""
    moves = {(a[life], b[life]): None for a, b in joint.moves.values() if a[life] != b[life]}
    restarts = [
        f"{joint.lives[life]} {_quoted(a)} -> {_quoted(b)}" for a, b in moves if (a, b) not in kept
    ]
    return duration_accumulator(joint, life, restarts)


def _quoted(state: str) -> str:
    return state if is_name(state) and state not in RESERVED else json.dumps(state)


def own_durations(model: Model) -> dict[str, str]:
    """Return the accumulators that are durations, by the prefix of the rates that read them."""
    found = {}
    for name, keys in model.accumulators.items() if model.lives else ():
        owner = name.removesuffix("_duration")
        is_owner = owner in (*(model.lives or ()), *model.events) or re.fullmatch(
            CONDITION.format(r"\d+"), owner
        )
        if (
            is_owner
            and name != owner
            and keys.per_year == 1
            and keys.given().keys() <= {"state", "per_year", "reset"}
            and not (keys.reset and keys.reset.given().keys() - {"transition"})
            and joint_of(model).parts.keys() <= set(paying_states(model, (name, 0)))
        ):
            found[owner] = name
    return found


def owner_of(name: str, owners: Iterable[str]) -> str | None:
    """Return the life, or other owner, whose prefix begins a name."""
    return max((x for x in owners if name.startswith(f"{x}_")), key=len, default=None)


def with_late_durations(model: Model, readers: Iterable[tuple[tuple, str]]) -> Model | None:
    """Return a copy in which each life has its own duration if a partner's move would restart it.

    That happens when a basis or a field changes a rate after the lives were composed. `readers`
    pair the key of a rate with a definition through which it reads `duration`. Return None if the
    model needs no change.
    """
    joint, kept, late = joint_of(model), set(edges_keeping_duration(model)), set()
    for (section, entry, *_), name in readers:
        if (life := owner_of(name, joint.lives)) and duration_of(life) not in model.accumulators:
            k = joint.lives.index(life)
            states = entry[:1] if section == "transitions" else event_states(model, entry)
            own_moves = model._composition.kept_edges[life] if model._composition else None
            if not all(joint.times_life(k, state, kept, own_moves) for state in states):
                late.add(k)
    if not late:
        return None
    model, composition = copy.copy(model), model._composition
    model.accumulators.store(
        {
            **model.accumulators,
            **{
                duration_of(life): life_duration(
                    joint, k, composition.kept_edges[life] if composition else ()
                )
                for k, life in enumerate(joint.lives)
                if k in late
            },
        }
    )
    return model
