"""Solves for the entry values backward in time, by collocation under error control.

An entry value is the expected value of future payments to a life that has just entered a state. It
is held as a polynomial on each panel, or step of time, with a column for each flow in each period.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.error_control import MIN_ERROR, SOJOURN_SHARE
from msm.engine.semi_markov.thiele.breaks import duration_breaks
from msm.engine.semi_markov.thiele.collocation import Collocation, PanelEquations
from msm.engine.semi_markov.thiele.group import GroupEquations
from msm.engine.semi_markov.thiele.mesh import Mesh
from msm.engine.semi_markov.thiele.panels import Panels
from msm.engine.semi_markov.thiele.sojourns import SojournIntegrator, Sojourns, SojournSolution
from msm.engine.semi_markov.thiele.sums import Columns, sum_spans
from msm.numerics.dense_output import AFTER_MOVES
from msm.numerics.step_control import StageTable, Stepper

_SMALL = 1e-3  # below this share of a column's largest value, errors are absolute
_SPANS_AT_ONCE = 200_000
_AHEAD = 32  # the most panels of a policy that are tried together
_RULES: StageTable = ((0.2, 8, 1.0), (0.06, 5, 1.0), (0.012, 4, 1.0), (-np.inf, 3, 1.0))


class EntryValues:
    """The entry values from `start` to `end`, which are solved for on construction.

    They cover the states that can be entered and, with `everywhere`, the Markov states too. With
    `check` the rule has one more stage, which gives a second solution to compare.
    """

    def __init__(
        self,
        batch: Batch,
        mesh: Mesh,
        columns: Columns,
        start: Array,
        end: Array,
        check: bool = False,
        everywhere: bool = False,
    ) -> None:
        self.batch, self.columns, self.start, self.end = batch, columns, start, end
        rules = tuple((gap, stages + check, first) for gap, stages, first in _RULES)
        stepper = Stepper(-end, -start, -mesh.stops, rules)
        self.mesh, self.rule = mesh, stepper.rule
        plain = [g.states[0] for g in mesh.groups if everywhere and not g.semi_markov]
        entered = sorted({*plain, *(state for group in mesh.groups for state in group.targets)})
        self.panels = Panels(end, entered, self.rule.stages, columns.count)
        self.integrators = [
            SojournIntegrator(group, self.rule, self.panels, durations)
            for group, durations in zip(mesh.groups, mesh.durations, strict=True)
        ]
        self._longest = end - start
        self._entered_integrators = [
            f for f in self.integrators if set(f.group.states) & set(entered)
        ]
        self._exact = any(set(g.exits) & {k for k, _ in g.exact_moves} for g in mesh.groups)
        self._to_powers = np.linalg.inv(np.vander(1 - 2 * self.rule.points[:, 0], increasing=True))
        self._after = np.zeros((batch.size, len(entered), columns.count))  # at the earliest edge
        self.largest = np.zeros((batch.size, 1, columns.count))
        self.largest += max(
            (flow.error_floor for g in mesh.groups for flow in g.flows), default=0.0
        )
        self.error = np.full(batch.size, MIN_ERROR)
        self._record_edge_values(self.panels.policy_indices, end)
        with np.errstate(over="ignore", invalid="ignore"):
            # A projection needs the far part of each sojourn to be known already.
            spans = (
                batch.size * len(self.rule.points) * sum(map(len, [mesh.stops, *mesh.durations]))
            )
            most, ahead = 1 if mesh.depth else min(1 + _SPANS_AT_ONCE // (spans + 1), _AHEAD), 1
            while stepper.running.any():
                ahead = min(max(2 * self._solve_ahead(stepper, ahead), 1), most)
        self.panels.trials = 1

    def value(
        self, state: int, policy_indices: Array, time: Array, duration: Array, side: int
    ) -> Array:
        """Return the values (count, columns) of lives in `state` at these times and durations."""
        values = np.zeros((len(policy_indices), self.columns.count))
        for part, integrator, solution in self.integrate(
            state, policy_indices, time, duration, side
        ):
            rows = [integrator.group.row[state]]
            values[part] = sum_spans(integrator.group, solution, rows, self.panels, self.columns)[
                0
            ][0]
        return values

    def integrate(
        self, state: int, policy_indices: Array, time: Array, duration: Array, side: int
    ) -> Iterator[tuple[Array, SojournIntegrator, SojournSolution]]:
        """Yield (indices, integrator, solution) for the sojourns of lives in `state`, in chunks.

        Nothing is yielded if the state cannot lead to a payment.
        """
        self.extend_breaks(policy_indices, duration + self.end[policy_indices] - time)
        for integrator in (
            f for f in self.integrators if state in f.group.row and len(policy_indices)
        ):
            cuts = len(self.panels.edges()) + len(integrator.durations)
            for part in np.array_split(
                np.arange(len(policy_indices)), 1 + len(policy_indices) * cuts // _SPANS_AT_ONCE
            ):
                policies = policy_indices[part]
                sojourns = Sojourns(
                    policies,
                    time[part],
                    duration[part],
                    np.full(len(policies), side),
                    self.end[policies],
                )
                solution = integrator.integrate(sojourns)
                np.maximum.at(self.error, policies, solution.error)
                yield part, integrator, solution

    def extend_breaks(self, policy_indices: Array, durations: Array) -> None:
        """Extend the known jumps in duration as far as `durations`."""
        if (durations > self._longest[policy_indices] + 1e-7).any():
            self._longest = self._longest.copy()
            np.maximum.at(self._longest, policy_indices, durations)
            for integrator in self.integrators:
                span = self.start, self.end, self._longest
                integrator.durations = duration_breaks(integrator.group, *span).all

    def _record_edge_values(self, policy_indices: Array, time: Array) -> None:
        """Store the values for an entry exactly at the earliest edge, as by a move due then."""
        for k, state in enumerate(
            self.panels.states if self._exact and len(policy_indices) else ()
        ):
            values = self.value(state, policy_indices, time, 0 * time, AFTER_MOVES)
            self.panels.values[self.panels.count[policy_indices] - 1, policy_indices, k, -1] = (
                values
            )

    def _solve_ahead(self, stepper: Stepper, most: int) -> int:
        """Try up to `most` panels for each policy, and return how many rounds of them were kept.

        The sojourns do not depend on the entry values, so those of all the panels are integrated
        together. The panels are then solved in turn, until the stepper would choose another.
        """
        high, low, h = -stepper.preview(most)
        self.panels.propose(low, -h)
        first = self.panels.count.copy()
        trial, policy = np.nonzero(h)
        panel = Collocation(self.panels, self.rule, self.columns, policy, low[h < 0], high[h < 0])
        equations = [(f.group, self._equations(panel, f)) for f in self._entered_integrators]
        for n, ends in enumerate(low):
            stepper.propose()
            if not np.array_equal(-stepper.step_end()[h[n] < 0], ends[h[n] < 0]):
                return n
            k = np.flatnonzero(trial == n)
            solved = self._collocate(equations, k, policy[k], first[policy[k]], n)
            if not self._accept(stepper, policy[k], *solved):
                return n
        return len(low)

    def _equations(self, panel: Collocation, integrator: SojournIntegrator) -> PanelEquations:
        """Return the equations of the trial panels, for a group's states that can be entered."""
        group, end = integrator.group, self.end[panel.policy_indices]
        rows = [group.row[state] for state in group.states if state in self.panels.states]
        if not group.semi_markov:
            return panel.markov_equations(integrator)
        if self.mesh.depth:
            return panel.projected_equations(integrator, rows, end, self.mesh)
        return panel.semi_markov_equations(integrator, rows, end)

    def _accept(
        self,
        stepper: Stepper,
        policy_indices: Array,
        values: Array,
        roughness: Array,
        stay_error: Array,
    ) -> bool:
        """Keep a panel for the policies where its error is small enough. Return whether for all."""
        panels = self.panels
        size = np.abs(values).max(axis=2, initial=0.0)
        largest = np.maximum(
            self.largest[policy_indices], size.max(axis=1, keepdims=True, initial=0.0)
        )
        error = np.zeros(self.batch.size)
        error[policy_indices] = (roughness / np.maximum(size, _SMALL * largest + 1e-300)).max(
            (1, 2), initial=0.0
        )
        error *= np.minimum(50 * stepper.h, 1.0)  # few lives enter in a very short panel
        accepted = stepper.accept(error / (SOJOURN_SHARE * self.batch.tolerance))
        stepper.advance(accepted)
        kept = accepted[policy_indices]
        policy_indices, values = policy_indices[kept], values[kept]
        panels.values[panels.count[policy_indices], policy_indices, :, :-1] = (
            self._to_powers @ values
        )
        panels.count += accepted
        self._after[policy_indices], self.largest[policy_indices] = values[:, :, -1], largest[kept]
        self.error[policy_indices] = np.max(
            [self.error[policy_indices], error[policy_indices], stay_error[kept]], axis=0
        )
        self._record_edge_values(policy_indices, -stepper.time[policy_indices])
        return bool(kept.all())

    def _collocate(
        self,
        equations: list[tuple[GroupEquations, PanelEquations]],
        k: Array,
        policy_indices: Array,
        first: Array,
        trial: int,
    ) -> tuple[Array, Array, Array]:
        """Solve the `equations` at the positions `k`, of the panels `first + trial`.

        Return the entry values (policies, states, points, columns), how far they are from
        polynomials, and the error of the sojourns.
        """
        states = self.panels.states
        shape = len(policy_indices), len(states), len(self.rule.points)
        known, links = np.zeros((*shape, self.columns.count)), np.zeros((*shape, *shape[1:]))
        error, roughness_by_place = np.zeros(len(policy_indices)), dict[int, Array]()
        accepted = self.panels.values[first[:, None] + np.arange(trial), policy_indices[:, None]]
        for group, own in equations:
            error, targets = np.maximum(error, own.error[k]), [*map(states.index, group.targets)]
            later = accepted[:, :, targets].reshape(len(k), -1, self.columns.count)
            for row, place in enumerate(states.index(x) for x in group.states if x in states):
                weights = own.links[row, k]
                known[:, place] = own.known[row, k]
                known[:, place] += weights[:, :, :trial].reshape(len(k), shape[2], -1) @ later
                if own.staying is not None:
                    known[:, place] += (
                        own.staying[row, k] * self._after[policy_indices, place, None]
                    )
                if own.roughness is not None:
                    roughness_by_place[place] = own.roughness[row, k]
                links[:, place][:, :, targets] = weights[:, :, trial, :, :-1] @ self._to_powers
        unknowns = shape[1] * shape[2]
        matrix = np.eye(unknowns) - links.reshape(len(policy_indices), unknowns, unknowns)
        solved = np.linalg.solve(
            matrix, known.reshape(len(policy_indices), unknowns, self.columns.count)
        )
        values = solved.reshape(known.shape)
        roughness = np.abs(np.einsum("p,lspc->lsc", self.rule.last_coefficient, values))
        for place, kink_roughness in roughness_by_place.items():
            roughness[:, place] = kink_roughness
        return values, roughness, error
