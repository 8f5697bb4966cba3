"""Runs the forward solver for a batch of policies, refining until it meets the tolerance."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from functools import wraps
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.flow import Flow, signs
from msm.engine.curve import at_level_interest
from msm.engine.error_control import MIN_ERROR
from msm.engine.origin import Origins
from msm.engine.records import essence
from msm.engine.rewrite.lumping import lumped, lumps
from msm.engine.semi_markov.group import state_groups
from msm.engine.semi_markov.jumps import distinct
from msm.engine.semi_markov.renewal.densities import Panels
from msm.engine.semi_markov.renewal.entries import Cohorts, Renewal
from msm.engine.semi_markov.renewal.lexis import DURATION, UnresolvedError
from msm.engine.semi_markov.renewal.mesh import (
    MAX_PANELS,
    MAX_ROUNDS,
    Accuracy,
    EntryJumps,
    earlier_cuts,
    earlier_results,
    refine_panels,
    tabulate,
)
from msm.engine.semi_markov.renewal.payments import FlowIntegrals
from msm.engine.semi_markov.renewal.periods import PeriodTotals
from msm.engine.semi_markov.renewal.quadrature import Quadrature
from msm.engine.semi_markov.renewal.rates import GroupRates
from msm.engine.semi_markov.renewal.sojourns import SojournTable, Strips
from msm.engine.system import states_reached_from
from msm.numerics.step_control import INSTANT

# The error of a polynomial is taken to be this share of its last coefficient.
_ERROR_SHARE = 0.25
# The multiple of the tolerance that a last coefficient may reach, and the floor below which its
# error is absolute. The later ones are for a flow that is paid only where few lives are left.
_ATTEMPTS = ((2.0, 0.05), (0.5, 1e-3), (0.1, 1e-7), (0.02, 1e-13))
# The mean length of a panel in years, above which each number of stages is used.
_STAGES = ((2.5, 12), (0.5, 7), (0.1, 5), (0.0, 4))
_Solver = Callable[..., tuple[Array, Array, int]]


def _on_lumps(solve: _Solver) -> _Solver:
    """Make a solver use one state for all those that the flows cannot tell apart."""

    @wraps(solve)
    def on_lumps(
        batch: Batch, flows: Sequence[Flow], origins: Origins, *rest: Any
    ) -> tuple[Array, Array, int]:
        first = lumps(batch.system, flows)
        if len(set(first.values())) == len(first):
            return solve(batch, flows, origins, *rest)
        system, flows = lumped(batch.system, flows, first)
        origins = copy(origins)
        origins.state = np.array([first[state] for state in origins.state.tolist()])
        problem = batch.with_system(system), flows, origins, *rest
        if (earlier := earlier_results()) is None:
            return solve(*problem)
        numbers: tuple[Any, ...] = (
            batch.tolerance,
            batch.term,
            *batch.fields.values(),
            *vars(origins).values(),
            *rest,
        )
        formulas = essence((system.edges, system.interest, tuple(flows)))
        key = solve, formulas, *batch.fields, *(tuple(np.ravel(x).tolist()) for x in numbers)
        if key not in earlier:
            earlier[key] = solve(*problem)
        values, error, size = earlier[key]
        return values.copy(), error.copy(), size

    return on_lumps


@_on_lumps
def expected_payments(
    batch: Batch,
    flows: Sequence[Flow],
    origins: Origins,
    end: Array,
    discounted: bool,
    offsets: Array | None,
) -> tuple[Array, Array, int]:
    """Return the payments (flows, periods, policies) from one origin for each policy.

    Also returns their relative error (policies,), and how many values it held in memory.
    """
    for share, floor in _ATTEMPTS:
        solution = _Solution(batch, flows, origins, end, discounted, share, floor)
        settled = np.where(origins.time > INSTANT, origins.time, -1.0)
        totals = [PeriodTotals(origins.time, offsets) for _ in flows]
        error, _ = solution.integrate(totals, settled, False)
        if (error <= batch.tolerance).all():
            paid = [
                each.amounts.T * flow.instalment for each, flow in zip(totals, flows, strict=True)
            ]
            return np.array(paid) / solution.at_origins, error, solution.size
    raise UnresolvedError("the error is above the tolerance")


def values_at_origins(
    batch: Batch, flows: Sequence[Flow], origins: Origins, end: Array
) -> tuple[Array, Array, int]:
    """Return the net value at each origin, ahead of any payment then; the error; and the size."""
    values, error, size = payments_from_origins(batch, flows, origins, end)
    return signs(flows) @ values, error, size


@_on_lumps
def payments_from_origins(
    batch: Batch, flows: Sequence[Flow], origins: Origins, end: Array
) -> tuple[Array, Array, int]:
    """As `values_at_origins`, with the present value (flows, origins) of each flow.

    One life from each origin shows where the mesh must be fine. Thiele's equation is then solved
    back over that mesh, once for all of them. It takes one more stage than the forward solution,
    so that each checks the other.
    """
    for share, floor in _ATTEMPTS:
        solution = _Solution(batch, flows, origins, end, True, share / 2, floor, more_stages=1)
        totals = [PeriodTotals(end, None) for _ in flows]
        error, payments = solution.integrate(totals, -np.ones(batch.size), True)
        if (error <= batch.tolerance).all():
            values = solution.renewal.solve_backward(payments) / solution.at_origins
            return values, error, solution.size
    raise UnresolvedError("the error is above the tolerance")


class _Solution:
    """The density of the lives, from `origins` in states that can lead to a payment.

    Its present values are too large by the factor `at_origins`.
    """

    def __init__(
        self,
        batch: Batch,
        flows: Sequence[Flow],
        origins: Origins,
        end: Array,
        discounted: bool,
        share: float,
        floor: float,
        more_stages: int = 0,
    ) -> None:
        self.flows, self.origins, self.discounted = flows, origins, discounted
        self.accuracy = Accuracy(share * batch.tolerance, floor)
        start, earliest = np.full((2, batch.size), np.inf)
        np.minimum.at(start, origins.policy, origins.time)
        np.minimum.at(earliest, origins.policy, origins.entry)
        end = np.maximum(end, start)
        self.span = start, end, end - earliest
        batch, self.curve = (
            at_level_interest(batch, flows, start, end) if discounted else (batch, None)
        )
        self.batch = batch
        self.at_origins = self.curve.at(origins.policy, origins.time) if self.curve else 1.0
        reached = states_reached_from(batch.system, np.unique(origins.state).tolist())
        paid_edges = {k for flow in flows for k in flow.edges}
        self.groups = [
            GroupRates(batch, group, paid_edges, discounted, *self.span)
            for group in state_groups(batch.system, flows, reached)
        ]
        starts = (x.tobytes() for x in (origins.policy, origins.time, origins.state))
        states = (tuple(group.states) for group in self.groups)
        self._added = earlier_cuts((self.accuracy, *starts, *states))
        self._tables: dict[Hashable, list[SojournTable]] = {}  # of stays that begin at any time
        jumps = EntryJumps(self.groups, origins, start, end)
        self.error, self.cohorts = np.full(batch.size, MIN_ERROR), list[Cohorts]()
        for group, instants in zip(self.groups, jumps.instants, strict=True):
            if group.semi_markov:
                self._tabulate(group, instants)
        self.renewal, self.unknown_error = self._solve(jumps.times, more_stages)

    def _tabulate(self, group: GroupRates, instants: Array) -> None:
        """Tabulate a group's stays that begin at any time, at `instants` and at the origins."""
        origins, (start, end, _) = self.origins, self.span
        kinds: list[tuple[Strips | None, Array | None]] = []
        entered = any(state in other.targets for other in self.groups for state in group.states)
        if entered and (end > start + INSTANT).any():
            kinds.append((None, None))
        own, real = np.flatnonzero(np.isin(origins.state, group.states)), np.isfinite(instants)
        if len(own) > 1:  # one strip serves every state of the group
            own = own[np.unique(origins.policy[own] << 32 | origins.rank[own], True)[1]]
        if len(own) or real.any():
            policy = np.append(origins.policy[own], real.nonzero()[1])
            entry, time = (np.append(x[own], instants[real]) for x in (origins.entry, origins.time))
            kinds.append(
                (Strips(policy, entry, entry, time), np.append(own, -real[real].astype(int)))
            )
        for strips, origin in kinds:
            if strips is None and (alike := self._tables.get(group.signature)):
                self.cohorts += [Cohorts(table.for_group(group)) for table in alike]
                continue
            # Copies of one state need much the same cuts.
            key = self.batch.system.states[group.states[0]], strips is None
            added = self._added.setdefault(key, [np.empty((0, len(end)))] * 3)
            tables, error = tabulate(group, strips, *self.span, self.accuracy, added)
            self.cohorts += [Cohorts(table, origin) for table in tables]
            if strips is None:
                self._tables[group.signature] = tables
            self.error = np.maximum(self.error, _ERROR_SHARE * error)

    def _solve(self, cuts: Array, more_stages: int) -> tuple[Renewal, Array]:
        """Solve the renewal equation on panels that end at `cuts`, dividing them as need be."""
        start, end, _ = self.span
        if not any(group.targets or not group.semi_markov for group in self.groups):
            cuts = cuts[:0]  # no state is entered, so nothing depends on the panels
        length = (end - start).sum() / (np.isfinite(cuts).sum() + len(end))
        stages = next(stages for least, stages in _STAGES if length >= least)
        known = np.vstack([start, cuts])
        if length >= _STAGES[0][0] and any(
            g.targets and (g.reads_duration or len(g.jumps[DURATION]) > 1) for g in self.groups
        ):
            cuts = distinct([cuts, start + np.array([[2.5], [9.0]])], start, end)
        if added := self._added.setdefault("panels", []):
            cuts = distinct([cuts, *added], start, end)
        for _ in range(MAX_ROUNDS):
            renewal = Renewal(
                self.groups,
                self.cohorts,
                self.origins,
                Panels(cuts, start, end, stages + more_stages),
            )
            relative, absolute = renewal.errors(self.accuracy)
            if (relative <= self.accuracy.allowed).all():
                self.error = np.maximum(self.error, _ERROR_SHARE * relative.max(axis=1))
                return renewal, absolute
            if not np.isfinite(relative).all() or len(cuts) > MAX_PANELS:
                break
            # The entries have a kink wherever a jump in duration follows a jump in time.
            bands = np.vstack(
                [group.jumps[DURATION] for group in self.groups if group.targets] or [cuts[:0]]
            )
            kinks = (known[:, None] + bands).reshape(-1, len(end))
            decay = np.zeros((2, *relative.shape))
            for state in renewal.markov:
                decay = np.maximum(decay, state.decay[[0, -1]])
            more = refine_panels(
                renewal.panels.edges, relative / self.accuracy.allowed, decay, kinks
            )
            cuts = distinct([cuts, more], start, end)
            added.append(more)
        raise UnresolvedError("the entries do not converge")

    @property
    def size(self) -> int:
        """The number of values in the largest arrays."""
        columns = self.renewal.unknowns[0].size
        return self.batch.size * columns**2 + 10 * sum(c.table.occupancy.size for c in self.cohorts)

    def integrate(
        self, totals: Sequence[PeriodTotals], settled: Array, per_unknown: bool
    ) -> tuple[Array, Array]:
        """Add each flow to its `totals`. Return the error, and any payments per unknown.

        It stops at the first flow that misses the tolerance.
        """
        batch, renewal, error = self.batch, self.renewal, self.error
        payments = np.zeros((len(self.flows) * per_unknown, *renewal.unknowns.shape))
        parts: dict[int, Array] = {}
        for k, (flow, own) in enumerate(zip(self.flows, totals, strict=True)):
            paid = payments[k] if per_unknown else None
            sums = Quadrature(batch, renewal, self.unknown_error, flow, own, paid)
            terms = self.span, self.discounted, self.curve, settled, own.is_divided
            for integral in FlowIntegrals(batch, renewal, flow, *terms):
                sums.add(integral)
            whole = -1 - k if flow.part_of is None else flow.part_of
            absolute, scale = parts[whole] = parts.get(whole, 0.0) + np.array(
                [sums.error, sums.gross + flow.error_floor]
            )
            if all(later.part_of != whole for later in self.flows[k + 1 :]):
                error = np.maximum(error, _ERROR_SHARE * absolute / (scale + 1e-300))
                if not (error <= batch.tolerance).all():
                    break
        return error, payments
