"""Solves for the entry values backward in time, by collocation under error control.

An entry value is the expected value of future payments to a life that has just entered a state. It
is held as a polynomial on each panel, or step of time, with a column for each flow in each period.
"""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.engine.batch import POLICY_INDEX, Batch
from msm.engine.error_control import MIN_ERROR, SOJOURN_SHARE
from msm.engine.semi_markov.pointwise.breaks import duration_breaks
from msm.engine.semi_markov.pointwise.collocation import Collocation
from msm.engine.semi_markov.pointwise.mesh import Mesh
from msm.engine.semi_markov.pointwise.panels import Panels, node_of_panel
from msm.engine.semi_markov.pointwise.sojourns import SojournIntegrator
from msm.engine.semi_markov.pointwise.spans import Sojourns
from msm.engine.semi_markov.pointwise.sums import Columns, sum_spans
from msm.engine.semi_markov.pointwise.trials import TrialPanels
from msm.engine.semi_markov.renewal.lexis import in_blocks
from msm.numerics.dense_output import AFTER_MOVES
from msm.numerics.radau import radau
from msm.numerics.step_control import StageTable, Stepper

_SMALL = 1e-3  # below this share of a column's largest value, errors are absolute
_SPANS_AT_ONCE = 200_000
_AHEAD = 64  # the most panels of a policy that are tried together
_RUN_STAGES = 7  # of a span that may cover a run of panels
_RULES: StageTable = ((0.2, 8, 1.0), (0.06, 6, 1.0), (0.012, 5, 1.0), (-np.inf, 4, 1.0))
_MANY_STOPS, _FEW_STAGES = (
    250,
    5,
)  # the work then grows with the square of the stops, times the stages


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
        most = _FEW_STAGES if len(mesh.stops) > _MANY_STOPS else np.inf
        rules = tuple((gap, int(min(stages, most)) + check, first) for gap, stages, first in _RULES)
        stepper = Stepper(-end, -start, -mesh.stops, rules)
        self.mesh, self.rule = mesh, stepper.rule
        plain = [g.states[0] for g in mesh.groups if everywhere and not g.semi_markov]
        entered = sorted({*plain, *(state for group in mesh.groups for state in group.targets)})
        # Runs of panels pay where the panels are short, unless an amount jumps along with them.
        by_runs = [
            self.rule.stages <= _RUN_STAGES
            and group.semi_markov
            and not any(POLICY_INDEX in expr.variables for expr in group.coefficients.exprs)
            for group in mesh.groups
        ]
        degree = _RUN_STAGES if any(by_runs) else self.rule.stages
        self.panels = Panels(end, entered, degree, columns.count)
        self.integrators = [
            SojournIntegrator(group, radau(degree), self.panels, times, durations)
            if runs
            else SojournIntegrator(group, self.rule, self.panels, None, durations)
            for group, runs, times, durations in zip(
                mesh.groups, by_runs, mesh.span_times, mesh.span_durations, strict=True
            )
        ]
        self.integrator_of = {state: f for f in self.integrators for state in f.group.states}
        self._longest = end - start
        self._entered_integrators = [
            f for f in self.integrators if set(f.group.states) & set(entered)
        ]
        self._entered_on_dates = {
            batch.system.edges[k].target
            for group in mesh.groups
            for k, _ in group.exact_moves
            if k in group.exits
        }
        self.largest = np.zeros((batch.size, 1, columns.count))
        self.largest += max(
            (flow.error_floor for g in mesh.groups for flow in g.flows), default=0.0
        )
        self.error, policies = np.full(batch.size, MIN_ERROR), self.panels.policy_indices
        for state in self._entered_on_dates:
            at_end = self.value(state, policies, end, 0 * end, AFTER_MOVES)
            self.panels.values[0, :, entered.index(state), -1] = at_end
        ahead, pieces = _AHEAD, 1 + len(mesh.kinks) // (len(mesh.stops) + 1)
        with np.errstate(over="ignore", invalid="ignore"):
            while stepper.running.any():
                spans = batch.size * len(self.rule.points) * pieces
                spans *= sum(each.spans_each for each in self._entered_integrators)
                most = min(1 + _SPANS_AT_ONCE // (spans + 1), _AHEAD, ahead)
                ahead = 2 * self._solve_ahead(stepper, most) + 2

    def value(
        self, state: int, policy_indices: Array, time: Array, duration: Array, side: int
    ) -> Array:
        """Return the values (count, columns) of lives in `state` at these times and durations."""
        if (integrator := self.integrator_of.get(state)) is None:
            return np.zeros((len(time), self.columns.count))
        values = self.in_group(integrator, policy_indices, time, duration, side)
        return np.asarray(values[integrator.group.row[state]])

    def in_group(
        self, integrator: SojournIntegrator, policy: Array, time: Array, duration: Array, side: int
    ) -> Array:
        """Return the values (rows, count, columns) in every state of a group."""
        self.extend_breaks(policy, duration + self.end[policy] - time)
        rows = list(integrator.group.row.values())
        values = np.zeros((len(rows), len(time), self.columns.count))
        for k in in_blocks(len(time), 1 + _SPANS_AT_ONCE // (1 + integrator.spans_each)):
            sides = np.full(len(k), side)
            sojourns = Sojourns(policy[k], time[k], duration[k], sides, self.end[policy[k]])
            solution = integrator.integrate(sojourns)
            np.maximum.at(self.error, policy[k], solution.error)
            values[:, k] = sum_spans(integrator.group, solution, rows, self.panels, self.columns)[0]
        return values

    def extend_breaks(self, policy_indices: Array, durations: Array) -> None:
        """Extend the known jumps in duration as far as `durations`."""
        if (durations > self._longest[policy_indices] + 1e-7).any():
            self._longest = np.maximum(self._longest, self.end)  # so that once is mostly enough
            np.maximum.at(self._longest, policy_indices, durations)
            for integrator in self.integrators:
                span = self.start, self.end, self._longest
                integrator.durations = duration_breaks(integrator.group, *span).spans

    def _solve_ahead(self, stepper: Stepper, most: int) -> int:
        """Try up to `most` panels for each policy, and return the most that any of them kept.

        The sojourns do not depend on the entry values, so those of all the panels are integrated
        together. The panels are then solved in turn, and kept until one is not smooth enough.
        """
        high, low = np.negative(stepper.propose_several(most))
        panels, real = self.panels, high > low
        panels.propose(low, high - low)
        trials = TrialPanels(panels, self.rule, real)
        policy, end = real.nonzero()[1], self.end[real.nonzero()[1]]
        panel = Collocation(panels, self.rule, self.columns, policy, low[real], high[real])
        for integrator in self._entered_integrators:
            group = integrator.group
            rows = [group.row[state] for state in group.states if state in panels.states]
            if not group.semi_markov:
                trials.add(group, panel.markov_equations(integrator))
            elif self.mesh.depth:
                trials.add(group, panel.projected_equations(integrator, rows, end, self.mesh))
            else:
                trials.add(group, panel.semi_markov_equations(integrator, rows, end))
            if self._entered_on_dates.intersection(group.states):
                trials.add(group, panel.edge_equations(integrator, rows, end), at_edge=True)
        coefficients, size, roughness = trials.solve()

        largest = np.maximum.accumulate(size.max(axis=2, keepdims=True, initial=0.0))
        largest = np.maximum(largest, self.largest)
        error = (roughness / np.maximum(size, _SMALL * largest + 1e-300)).max((2, 3), initial=0.0)
        error *= np.minimum(50 * (high - low), 1.0)  # few lives enter in a very short panel
        count = stepper.accept_several(error / (SOJOURN_SHARE * self.batch.tolerance))
        trial, policy = kept = np.nonzero(np.arange(len(low))[:, None] < count)
        panels.values[node_of_panel(panels.count[policy] + trial), policy] = coefficients[kept]
        panels.accept(count)
        np.maximum.at(self.largest, policy, largest[kept])
        np.maximum.at(self.error, policy, np.maximum(error, trials.stay_error)[kept])
        return int(count.max())
