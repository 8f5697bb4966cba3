"""Amounts that depend on the policy value `V`.

Thiele's equations are solved with the last solution standing for V, until the two agree.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.cashflows.flow import Flow
from msm.engine.solve.expected_values import on_one_clock
from msm.engine.solve.policy_values import PolicyValues
from msm.engine.system import System, sources_of
from msm.errors import SolverError
from msm.formula.expr import ZERO, Expr, apply, variable

MAX_ROUNDS = 200
_EXTENSIONS = 8
_FURTHER = "years past the end of the lives"
_BEYOND = "steps beyond the last guess"
_SAMPLES = np.linspace(0, 1, 24, endpoint=False)[:, None] ** 1.2


@dataclass(frozen=True)
class Worth:
    """What V stands for, in a state and for a sum that is paid at some `date`."""

    values: PolicyValues | None = None

    def __call__(self, system: System, state: int, date: Expr) -> Expr:
        own = None if self.values is None else self.values.system.counterpart(system, state)
        if self.values is None or own is None:
            return ZERO
        return self.values.as_expr(own, date=date)


def in_line(batch: Batch, first: Batch, second: Batch, name: str) -> Batch:
    """A guess at V for `batch`, on the line through two that differ from it in one field."""
    one, two = first.system.worth, second.system.worth
    step = second.fields[name] - first.fields[name]
    if one is None or two is None or not np.all(step):
        return second

    def worth(system: System, state: int, date: Expr) -> Expr:
        low, high = one(system, state, date), two(system, state, date)
        return apply("+", high, apply("*", variable(_BEYOND), apply("-", high, low)))

    beyond = (batch.fields[name] - second.fields[name]) / step
    return _with(second.with_fields({_BEYOND: beyond}), worth)


def solve_fixed_point(batch: Batch, latest: Any = 0.0, guess: Batch | None = None) -> Batch:
    """The batch with a meaning for V that holds up to `latest`. A `guess` is one much like it."""
    if not _reading(batch.system):
        return batch
    known = {name: guess.fields.get(name, 0.0) if guess else 0.0 for name in (_BEYOND, _FURTHER)}
    batch = batch.with_fields({POLICY_INDEX: np.arange(batch.size), **known})
    # With a second clock each solution calls on the one before, so the chain must be kept short.
    warm = guess is not None and not batch.system.reads_duration
    batch = _with(batch, guess.system.worth if guess and warm else Worth())
    if np.isfinite(batch.term).all():
        return _agreed(batch, batch.term, batch.term)[0]
    # A reserve that is paid out does not run off with the lives, so the end may need to be later.
    end = PolicyValues(_with(batch, Worth()), batch.system.flows, latest).end
    watched, further = (end + latest) / 2, np.max(known[_FURTHER])
    batch, found = _agreed(batch, end + further, watched)
    for _ in range(0 if guess else _EXTENSIONS):
        more = 2 * further + 10
        # From nothing, since what changes at the far end would take many rounds to be seen.
        longer, then = _agreed(_with(batch, Worth()), end + more, watched)
        if not _moving(batch, found, then).any():
            return batch
        batch, found, further = longer.with_fields({_FURTHER: more}), then, more
    if guess:
        return batch
    raise _unsettled(batch, np.arange(batch.size))


def _agreed(batch: Batch, latest: Array, watched: Array) -> tuple[Batch, Array]:
    """Also gives the values (states, times, policies) at some times up to `watched`."""
    system, policy_indices, times = batch.system, np.arange(batch.size), _SAMPLES * watched
    last: Any = np.inf
    for _ in range(MAX_ROUNDS if not system.reads_duration else MAX_ROUNDS // 4):
        values = PolicyValues(batch, system.flows, latest)
        batch = _with(batch, Worth(values))
        found = np.array(
            [
                values.at(
                    k,
                    times,
                    times * (k in values.semi_markov_states),
                    policy_indices=policy_indices,
                    in_bulk=True,
                )
                for k in values.states
            ]
        )
        if not (moving := _moving(batch, last, found)).any():
            if values.semi_markov_states & {
                s for flow in _reading(system) for s in sources_of(system, flow)
            }:
                on_one_clock(batch, "an amount that reads `V`")
            return batch, found
        if not np.abs(last := found).max() < 1e100:
            break
    raise _unsettled(batch, np.flatnonzero(moving))


def _moving(batch: Batch, before: Array, after: Array) -> Array:
    change, size = np.abs(after - before).max(axis=(0, 1)), np.abs(after).max(axis=(0, 1))
    return np.asarray(~(change <= 0.05 * batch.tolerance * size))


def _reading(system: System) -> list[Flow]:
    return [flow for flow in system.flows if "V" in flow.size.expr.variables]


def _unsettled(batch: Batch, rows: Array) -> SolverError:
    size = _reading(batch.system)[0].size
    return SolverError(
        f"{size.subject} depends on `V` so strongly that no policy value settles",
        size.place,
        "Check that it takes less than the whole of V on a date, and give the model a term.",
        rows.tolist(),
    )


def _with(batch: Batch, worth: Any) -> Batch:
    return batch.on(replace(batch.system, worth=worth))
