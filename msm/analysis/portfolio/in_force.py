"""Values a batch of in-force policies, each at its own time, state and duration."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from msm._typing import Array
from msm.analysis.life_durations import warn_if_durations_differ
from msm.analysis.portfolio.reserves import reserves_by_period
from msm.analysis.portfolio.rows import Rows
from msm.analysis.valuation.contract import Contract
from msm.analysis.valuation.pricing import Priced, value_batch
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import signs
from msm.engine.life_durations import given_durations
from msm.engine.origin import Origin
from msm.engine.rounding import payment_dates, round_to_dates
from msm.engine.solve.dependence import states_needing_duration
from msm.engine.solve.expected_values import payments_by_period
from msm.engine.totals import accumulators_read
from msm.errors import ModelError, warn
from msm.numerics.step_control import INSTANT

_DURATION_TOLERANCE = 1e-6  # years


@dataclass(frozen=True)
class InForceValues:
    """Computes the results of `value_portfolio` for one batch of rows.

    `in_force` adds the EPVs at each policy's own time, and `frequency` adds the cash flows.
    """

    in_force: bool
    frequency: int | None
    floor: bool
    reserves: bool = False  # whether the expected policy values follow the cash flows

    def names(self, contract: Contract) -> list[str]:
        """Return the names of the results, in the order that a call gives them."""
        kinds = ["epv", "future"][: 1 + self.in_force]
        values = [f"{kind}_{flow.name}" for kind in kinds for flow in contract.system.flows]
        return [*contract.solved_names, "policy_value", *values]

    def __call__(
        self, contract: Contract, priced: Priced, rows: Rows, indices: Array
    ) -> tuple[Array, list[Array]]:
        origin, current = Origin(rows.t[indices], rows.state[indices]), priced
        if self.in_force:
            _require_in_term(priced.batch, origin.time)
            so_far, origin = in_force_at(priced.batch, origin, rows, indices)
            current = value_batch(so_far, origin, priced.batch)
        batch, flows = current.batch, current.batch.system.flows
        value = signs(flows) @ current.epv
        # Report a contract that balances as exactly 0, without the rounding error of its EPVs.
        value[np.abs(value) < 1e-14 * np.abs(current.epv).sum(axis=0)] = 0.0
        value = value.clip(0.0) if self.floor else value
        results = [*contract.solved(batch).values(), value, *priced.epv]
        paid = []
        if self.frequency and rows.group is not None:
            weights = rows.group[indices], rows.count[indices]
            paid.append(payments_by_period(batch, flows, self.frequency, origin, *weights))
            if self.reserves:
                held = reserves_by_period(batch, self.frequency, paid[0].shape[1], origin, *weights)
                paid[0] = np.concatenate([paid[0], held[None]])
        return np.array([*results, *(current.epv if self.in_force else ())]), paid


def _require_in_term(batch: Batch, time: Array) -> None:
    if len(rows := np.flatnonzero(time > batch.term + INSTANT)):
        cause = f"t is {time[rows[0]]:.6g}, past the term of {batch.term[rows[0]]:.6g}"
        raise ModelError(cause, fix="It is the years since issue.", rows=rows.tolist(), names=["t"])


def in_force_at(batch: Batch, origin: Origin, rows: Rows, indices: Array) -> tuple[Batch, Origin]:
    """Return the batch with what its rows have accumulated, and the origin with their durations.

    Warn of any that is needed but absent.
    """
    batch = batch.with_fields({name: x[indices] for name, x in rows.accumulated.items()})
    origin = with_durations(
        batch, origin, None if rows.duration is None else rows.duration[indices]
    )
    in_force = batch.full(origin.time + origin.state + origin.duration) > 0
    for each in accumulators_read(batch.system, batch.system.flows):
        if each.origin_field not in rows.accumulated and in_force.any() and not each.is_duration:
            cause = f"there is no column '{each.name}', so that accumulator is taken as 0"
            fix = f'Give its value so far for each policy, or map "{each.name}=0" if that is meant.'
            warn(cause, fix=fix, where=in_force)
    return batch, origin


def with_durations(batch: Batch, origin: Origin, given: Array | None) -> Origin:
    """Return the origin with the `given` durations, filling in those that are missing.

    A duration may be missing where it does not matter, or where it must equal the time since issue.
    """
    system = batch.system
    durations = batch.full(np.nan if given is None else given)
    durations = round_to_dates(durations, payment_dates(system, batch.fields))
    if (longer := (durations > origin.time + _DURATION_TOLERANCE) & (origin.state != 0)).any():
        cause = "a `duration` is longer than the time since issue, in a state other than the first"
        warn(
            cause,
            fix="Both are in years. It is valued as a stay that began before issue.",
            where=longer,
        )
    missing = np.isnan(durations)
    never_left = (origin.state == 0) & system.held_from_issue(0)
    own = given_durations(batch)
    unknown = missing & ~never_left & (origin.time > 0) & np.isnan([*own.values()]).all(axis=0)
    restarted = never_left & (durations == 0) & (origin.time > 0) & system.reads_duration
    if (unknown | restarted).any():
        matters = np.isin(batch.full(origin.state), list(states_needing_duration(batch)))
        if (restarted & matters).any():
            cause = (
                f"`duration` is 0, but a life in '{system.states[0]}' has been there since issue"
            )
            warn(
                cause,
                fix="Give it equal to the time, or leave it blank.",
                where=restarted & matters,
            )
        for state in np.unique(origin.state[unknown & matters]):
            cause = f"the value in '{system.states[state]}' needs a `duration`"
            fix, where = (
                "Give the years since the state was entered.",
                unknown & (origin.state == state),
            )
            if given is not None or own:
                rows = np.flatnonzero(where).tolist()
                raise ModelError(cause, fix=fix, rows=rows, names=["duration"])
            warn(f"{cause}, and with no such column it is taken as 0", fix=fix, where=where)
    durations = np.where(missing, origin.time * never_left, durations)
    warn_if_durations_differ(batch, origin.state, durations > 0)
    return replace(origin, duration=durations)
