"""Amounts that depend on the policy value `V`.

Thiele's equations are solved with the last solution standing for V, until the two agree.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm.engine.batch import LANE, Batch
from msm.engine.coefficients import sources_of
from msm.engine.discount import payment_time
from msm.engine.expectations import on_one_clock
from msm.engine.system import System
from msm.engine.values import Values
from msm.errors import SolverError
from msm.formula.term import ZERO, Array, Term

MAX_ROUNDS = 200
_SAMPLES = np.linspace(0, 1, 24, endpoint=False)[:, None] ** 1.2


@dataclass(frozen=True)
class Worth:
    """What V stands for, in a state and for a sum that is `paid` at some date."""

    values: Values | None = None

    def __call__(self, system: System, state: int, paid: str) -> Term:
        own = None if self.values is None else self.values.system.counterpart(system, state)
        if self.values is None or own is None:
            return ZERO
        return self.values.term(own, date=payment_time(paid))


def settled(batch: Batch, latest: Any = 0.0, guess: Batch | None = None) -> Batch:
    """The batch with a meaning for V that holds up to `latest`. A `guess` is one much like it."""
    reading = [flow for flow in batch.system.flows if "V" in flow.size.term.variables]
    if not reading:
        return batch
    batch = batch.with_fields({LANE: np.arange(batch.size)})
    lanes, worth = np.arange(batch.size), guess.system.worth if guess else Worth()
    end = batch.term
    if np.isinf(end).any():
        # Reserves that are paid out do not run off with the lives, so the end is put twice as far.
        end = Values(_with(batch, Worth()), batch.system.flows, latest).end
    last: Array | None = None
    for _ in range(MAX_ROUNDS):
        values = Values(_with(batch, worth), batch.system.flows, end)
        worth = Worth(values)
        found = np.array([values.at(k, _SAMPLES * end, lanes=lanes) for k in values.states])
        change = np.inf if last is None else np.abs(found - last).max(axis=(0, 1))
        moving = ~(change <= 0.05 * batch.tolerance * np.abs(found).max(axis=(0, 1)))
        if not moving.any():
            if values.clocked & {s for flow in reading for s in sources_of(batch.system, flow)}:
                on_one_clock(_with(batch, worth), "an amount that reads `V`")
            return _with(batch, worth)
        if not np.abs(found).max() < 1e100:
            break
        last = found
    raise SolverError(
        f"{reading[0].size.subject} depends on `V` so strongly that no policy value settles",
        reading[0].size.place,
        "Check that it takes less than the whole of V on a date, and give the model a term.",
        np.flatnonzero(moving).tolist(),
    )


def _with(batch: Batch, worth: Any) -> Batch:
    return batch.on(replace(batch.system, worth=worth))
