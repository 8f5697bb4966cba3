"""The coefficients of the forward and Thiele equations between payment dates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msm._typing import Array
from msm.engine.batch import ENTRY_TIME, POLICY_INDEX, Batch
from msm.engine.cashflows.discount import discount_until
from msm.engine.cashflows.due_dates import check_bounds
from msm.engine.cashflows.flow import Flow, within_window
from msm.engine.poles import close_at_poles
from msm.engine.system import System, source_states
from msm.errors import ModelError, MsmError
from msm.formula.expr import ZERO, Expr, apply, total, variable
from msm.formula.jumps import has_unknown_jumps
from msm.model.model import place_of

_TIME, _DURATION = variable("t"), variable("duration")
_ROUNDING = -1e-14  # a rate that is zero but for rounding is not negative


def lump_sum(system: System, flow: Flow, edge: int, discounted: bool) -> Expr:
    """Return the lump sum of a flow for a move along `edge` at time t.

    If `discounted`, a sum that is paid later is discounted at the new state's interest.
    """
    size = flow.size.expr
    if discounted and not flow.settlement.is_immediate:
        force = system.interest[system.edges[edge].target].expr
        size = apply("*", size, discount_until(force, flow.settlement.date.expr))
    return within_window(flow, size)


@dataclass
class CoefficientValues:
    """The coefficients at a step's points. `invalid` masks the policies with a bad one."""

    decay: list[Any]
    moves: list[Any]
    weights: list[Any]
    invalid: Array | None
    from_callables: list[Array]  # those of the above that come from Python callables


class Coefficients:
    """The coefficients for the `states` that a solver keeps, which are numbered as rows.

    - decay: by row, the force of interest plus the intensities out of the state.
    - moves: (from row, to row), each with its intensity; then those of the edges `exits`.
    - weights: (flow, row), each with the flow's expected yearly rate of payment in that state.
    """

    def __init__(
        self,
        batch: Batch,
        states: Sequence[int],
        flows: Sequence[Flow],
        discounted: bool,
        until: Array,
        exits: Sequence[int] = (),
    ) -> None:
        system = batch.system
        self.row = {state: row for row, state in enumerate(states)}
        self._edges = {
            k: e for k, e in enumerate(system.edges) if e.source in self.row and e.intensities
        }
        self.batch = batch
        self._flows = [
            f for f in flows if not f.dated and self.row.keys() & source_states(system, f)
        ]
        self._interest = system.interest if discounted else ()
        self._intensities, self._rates = dict[int, Expr](), dict[int, Expr]()
        for k, edge in self._edges.items():
            self.batch, rate = close_at_poles(self.batch, edge.intensity, f"end of edge {k}", until)
            self._intensities[k], self._rates[k] = rate, edge.shared(rate)

        out: list[list[Expr]] = [[self._interest[s].expr] if discounted else [] for s in states]
        moves: dict[tuple[int, int], Expr] = {}
        for k, edge in self._edges.items():
            if edge.source == edge.target and k not in exits:  # it only pays
                continue
            out[self.row[edge.source]].append(self._rates[k])
            if edge.target in self.row and k not in exits:
                ends = self.row[edge.source], self.row[edge.target]
                moves[ends] = total([moves.get(ends, ZERO), self._rates[k]])
        weights: dict[tuple[int, int], list[Expr]] = {}
        for number, flow in enumerate(flows):
            check_bounds(batch, flow)
            for state in () if flow.dated else self.row.keys() & flow.states:
                weights[number, self.row[state]] = [within_window(flow, flow.size.expr)]
            for k in (k for k in flow.edges if k in self._edges):
                paid = apply("*", self._rates[k], lump_sum(system, flow, k, discounted))
                weights.setdefault((number, self.row[self._edges[k].source]), []).append(paid)
        self.moves, self.weights = list(moves), list(weights)
        self._distinct_rates = list(dict.fromkeys(self._intensities.values()))
        self._move_rates = [*moves.values(), *(self._rates[k] for k in exits)]
        self._exprs = [*map(total, out), *self._move_rates, *map(total, weights.values())]
        self._from_callables = [k for k, expr in enumerate(self._exprs) if has_unknown_jumps(expr)]
        self._program = self.batch.program([*self._exprs, *self._distinct_rates])

    @property
    def exprs(self) -> list[Expr]:
        """Every expression at whose jumps a solver must stop."""
        # Another state's interest may discount a sum that is paid later, unless it stands for `V`.
        interest = [x.expr for x in self._interest if POLICY_INDEX not in x.expr.variables]
        return [*self._exprs, *interest, *(flow.settlement.date.expr for flow in self._flows)]

    @property
    def rates(self) -> list[Expr]:
        """The distinct transition intensities."""
        return list(dict.fromkeys(self._rates.values()))

    def at(
        self, times: Array, durations: Any = None, policy_indices: Array | None = None
    ) -> CoefficientValues:
        """Evaluate at `times` (points, policies), with zeros for a policy with an invalid value.

        With `policy_indices`, each column is for the policy at that index.
        """
        program = self._program
        if policy_indices is not None and self.batch.size > 1:
            program = self.batch.select(policy_indices).program(
                [*self._exprs, *self._distinct_rates]
            )
        values = program(t=times, duration=durations)
        rows, moves, count = len(self.row), len(self._move_rates), len(self._exprs)
        finite, rates = values[:rows] + values[rows + moves : count], values[count:]
        invalid = None
        if not (
            all(rate.min() >= _ROUNDING for rate in rates)
            and np.isfinite(sum(value.sum() for value in finite))
        ):
            bad_points = np.zeros(times.shape, dtype=bool)
            for rate in rates:
                bad_points |= ~(rate >= _ROUNDING)
            for value in finite:
                bad_points |= ~(np.abs(value) < 1e290)
            invalid = np.asarray(bad_points.any(axis=0))
            values = [np.where(invalid, 0.0, value) for value in values]
        parts = values[:rows], values[rows : rows + moves], values[rows + moves : count]
        return CoefficientValues(*parts, invalid, [values[k] for k in self._from_callables])

    def links(
        self, values: CoefficientValues, backward: bool = False
    ) -> list[list[tuple[int, Array]]]:
        """Return, by row, the (row, intensity) of each inflow, or if `backward` each outflow."""
        links: list[list[tuple[int, Array]]] = [[] for _ in self.row]
        for ends, rate in zip(self.moves, values.moves, strict=False):
            links[ends[not backward]].append((ends[backward], rate))
        return links

    def formula_error(self, rows: Array, times: Array, entered: float = 0.0) -> MsmError:
        """Return an error naming the formula that is invalid at `times` for the first of `rows`."""
        batch = self.batch.with_fields({ENTRY_TIME: entered})
        for time in times:
            for k, edge in self._edges.items():
                rate = batch.value_at(self._intensities[k], rows[0], time)
                named = edge.intensities[0].with_expr(edge.rate)
                if rate < _ROUNDING:
                    fix = "Floor it with max(0, ...), or end the term sooner."
                    if rate < -1e5:  # it has passed through a pole
                        fix = (
                            "If it ends life there, end the term there too, or write `term: life`."
                        )
                    return batch.formula_error(named, "turns negative", rows, time, fix)
                if not rate < 1e290:
                    return batch.formula_error(named, "is not finite", rows, time)
            checks = [(rate, rate.expr) for rate in self._interest]
            checks += [(flow.size, within_window(flow, flow.size.expr)) for flow in self._flows]
            for quantity, expr in checks:
                if not np.isfinite(batch.value_at(expr, rows[0], time)):
                    return batch.formula_error(quantity, "is not finite", rows, time)
        cause = f"a payment has no finite value at {batch.describe_time(times[0], rows[0])}"
        fix = "Check its size, and the interest up to its date of payment."
        return ModelError(cause, place_of(batch.system.model), fix, rows.tolist())
