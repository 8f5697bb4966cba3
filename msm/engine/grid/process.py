"""Gathers, for each state, how totals grow and what happens between dates and on them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from msm._typing import Array
from msm.engine.batch import Batch
from msm.engine.cashflows.due_dates import check_bounds, date_step_exprs, payment_dates
from msm.engine.cashflows.flow import Flow, unit_flow, within_window
from msm.engine.cashflows.parts import split_additions
from msm.engine.cashflows.timing import Schedule
from msm.engine.coefficients import lump_sum
from msm.engine.exact_time_moves import exact_move_dates
from msm.engine.grid.actions import NONE, Action, Actions, staying
from msm.engine.grid.variables import Variables, lookups_in
from msm.engine.life_durations import duration_on_clock
from msm.engine.poles import close_at_poles
from msm.engine.system import Edge, ExactTimeMove, source_states
from msm.formula.expr import ONE, ZERO, Expr, apply, constant, substitute, total, variable
from msm.model.linking.scope import DATE_OFFSET
from msm.model.quantities import Quantity
from msm.numerics.step_control import INSTANT, SIDE_OFFSET

END = "end of the solution"
MOVES, ARREARS, ADVANCE = range(3)  # the phases of a date. Each follows the side of its number
SHIFTS = (-SIDE_OFFSET, -SIDE_OFFSET, SIDE_OFFSET)
CALENDAR, EVERY_CLOCK = -1, -2  # whose dates count, if not those of one axis
_TIME, _OFFSET, _INSTANT = variable("t"), variable(DATE_OFFSET), constant(INSTANT)
_FASTEST_MOVES = 50.0  # a year. A greater force empties a state, and brings nobody back
_UNIT = unit_flow("a life").size


class FromEntry(NamedTuple):
    """Dates on a `clock`. They may go on for ever, and may do more than pay."""

    clock: str
    schedule: Schedule
    is_endless: bool
    only_pays: bool
    exact: int = 0  # how many of the first are edges, even if they only pay

    def until(self, batch: Batch, top: float) -> Array:
        """Return the regular dates up to `top`, for policies that have the same ones."""
        origin, frequency = self.schedule.origin, self.schedule.frequency or 1
        first = batch.value_at_issue(origin)[0] if origin else 0.0
        count = np.floor((top - first) * frequency + 1e-9) + 1
        return np.asarray(first + np.arange(self.schedule.in_arrears, count) / frequency)

    def edges(self, batch: Batch, top: float) -> Array:
        """Return the regular dates up to `top` at which cells must end."""
        return self.until(batch, top)[: self.exact if self.only_pays else None]


class Growth(NamedTuple):
    """An `amount` that is added to an `axis`, at the rate `times` a year and on `listed` dates."""

    axis: int
    amount: Expr
    times: Expr = ONE
    listed: int = 0
    kind: str = "speed"  # or "dated", or "random"


class Process:
    """The lives who can be paid `flows`, as a piecewise deterministic Markov process.

    Attributes
    ----------
    batch : Batch
        The policies, with the fields that the formulas need.
    between_dates : dict of int to Actions
        By state, the speeds and the rates of moves and payments.
    formulas : list of Expr
        Whatever decides where the solution is not smooth, with each clock under its own name.
    """

    def __init__(self, batch: Batch, flows: Sequence[Flow], end: Array, discounted: bool) -> None:
        self.system = system = split_additions(batch.system)
        self.batch, self.flows = batch.with_fields({END: end}), flows
        self.variables = Variables(system, flows)
        self.states, self.names = self.variables.states, self.variables.names
        self._discounted, self._formulas = discounted, dict[Expr, None]()
        self.from_entry: list[FromEntry] = []
        self.growth: list[Growth] = []
        self.on_date, self.moves_only = cache(self._on_date), cache(self._moves_only)
        self._additions = [*self.variables.additions()]
        self._check(end)
        self.between_dates = {state: self._between_dates(state, end) for state in self.states}
        self._note_growth()
        for state in self.states:
            for phase in range(3):
                self.on_date(state, phase, EVERY_CLOCK)
        for call in lookups_in(self._formulas):
            self._formulas |= dict.fromkeys(call.value.formulas)
            self.from_entry += call.value.from_entry
        dated = [*flows, *(flow for *_, flow in self._additions)]
        settled = [flow.settlement.date.expr for flow in flows]
        self.formulas = [*self._formulas, *settled]
        self.date_steps = date_step_exprs(system, dated)
        self.from_entry = [x for x in self.from_entry if x.clock in self.variables.axis]
        known = {
            *self.batch.fields,
            *self.variables.axis,
            *(each.name for each in system.accumulators),
        }
        for actions in self.between_dates.values():
            dates = (self.on_date(actions.state, phase, EVERY_CLOCK) for phase in range(3))
            for expr in (expr for each in (actions, *dates) for expr in each.exprs):
                system.scope.require(expr, known)

    def _check(self, end: Array) -> None:
        """Raise for any window or date that is not valid."""
        batch = self.batch.with_fields({"time of entry": 0.0}).with_end(end)
        for flow in (*self.flows, *(flow for *_, flow in self._additions)):
            check_bounds(batch, flow)
            if flow.dated:
                payment_dates(batch, flow)
        for edge in self.system.edges:
            for move in edge.exact_moves if edge.source in self.states else ():
                exact_move_dates(batch, move)

    def _read(self, expr: Expr, flow: Flow | None = None) -> Expr:
        """Note a formula of a flow or of the rates, and return it in the variables of the axes."""
        self._formulas[self.variables.on_clocks(expr, flow)] = None
        return self.variables.on_axes(expr, flow)

    def _amount(self, flow: Flow) -> Expr:
        amount = self._read(within_window(flow, flow.size.expr), flow)
        return amount if flow.instalment == 1 else apply("*", amount, constant(flow.instalment))

    def _additions_in(self, state: int) -> Iterator[tuple[int, Flow]]:
        held = self.variables.in_state(state)
        return ((k, flow) for k, _, flow in self._additions if k in held and state in flow.states)

    def _between_dates(self, state: int, end: Array) -> Actions:
        held, totals = self.variables.in_state(state), len(self.variables.totals)
        speeds = {axis: _UNIT for axis in held if axis >= totals}
        for axis, flow in self._additions_in(state):
            if not flow.dated:
                _add(speeds, axis, flow.size, self._amount(flow))
        actions = [
            Action(self._amount(flow), flow.size, flow=number)
            for number, flow in enumerate(self.flows)
            if state in flow.states and not flow.dated
        ]
        for k, edge in enumerate(self.system.edges):
            if edge.source == state and edge.intensities:
                rate = self._read(edge.shared(self._closed_at_poles(k, end)))
                actions += self._move(k, rate, edge.intensities[0])
        interest = self.system.interest[state] if self._discounted else None
        interest = interest and interest.with_expr(self._read(interest.expr))
        return Actions(self.names, state, actions, speeds=speeds, interest=interest)

    def _closed_at_poles(self, k: int, end: Array) -> Expr:
        rate, name = self.system.edges[k].intensity, f"end of edge {k}"
        totals = {*self.variables.axis, *(each.name for each in self.system.accumulators)}
        at_zero = dict.fromkeys(rate.variables & totals, 0.0)
        batch, rate = close_at_poles(self.batch.with_fields(at_zero), rate, name, end)
        if name in batch.fields:
            self.batch = self.batch.with_fields({name: batch.fields[name]})
        return rate

    def _move(
        self,
        k: int,
        weight: Expr,
        named: Quantity,
        dated: ExactTimeMove | None = None,
        left: Mapping[int, Expr] | None = None,
    ) -> Iterator[Action]:
        """Yield a move along edge `k`, and its lump sums.

        A wait that ends at that very instant has first `left` a share of each total that it resets.
        """
        edge, variables, left = self.system.edges[k], self.variables, left or {}

        def after_reset(expr: Expr) -> Expr:
            for axis, share in left.items():
                name = self.names[axis]
                expr = substitute(expr, name, apply("*", variable(name), share))
            return expr

        for number, flow in enumerate(self.flows):
            if k in flow.edges and (dated or not flow.for_stayers):
                amount = self._read(lump_sum(self.system, flow, k, self._discounted), flow)
                paid = apply("if", weight, apply("*", weight, after_reset(amount)), ZERO)
                yield Action(paid, flow.size, flow=number)
        if edge.target not in self.states:
            yield Action(weight, named, dated=dated)
            return
        held, added = variables.in_state(edge.target), dict[int, Quantity]()
        kept = {
            a: ZERO for a in range(len(self.names)) if a not in held or variables.restarts(a, k)
        }
        for axis, _, flow in self._additions:
            if k in flow.edges and axis not in kept:
                _add(added, axis, flow.size, after_reset(self._amount(flow)))
        for axis in left.keys() - kept.keys():
            before = variable(self.names[axis])
            _add(added, axis, _UNIT, apply("-", after_reset(before), before))
        added = {axis: _only_if(weight, amount) for axis, amount in added.items()}
        for axis, each in enumerate(variables.totals):
            same_stay = edge.keeps_duration and edge.source in each.reset_states
            if edge.target in each.reset_states and not same_stay and axis not in kept:
                assert each.reset_after is not None
                since = variable("duration") if edge.keeps_duration else ZERO
                kept[axis] = self._read(apply("<", since, each.reset_after.expr))
        yield Action(weight, named, edge.target, added=added, kept=kept, edge=k, dated=dated)

    def _on_date(self, state: int, phase: int, whose: int) -> Actions:
        """Return one phase of a date, on the calendar, on one axis, or on every clock."""
        if phase == MOVES:
            return self._moves_on_date(state, whose)
        actions, added = [], dict[int, Quantity]()
        for number, flow in enumerate(self.flows):
            if state in flow.states and (due := self._payments_due(flow, phase, whose, True)):
                actions.append(Action(due, flow.size, flow=number))
        for axis, flow in self._additions_in(state):
            if due := self._payments_due(flow, phase, whose, False):
                _add(added, axis, flow.size, due)
        change = staying(_UNIT, added, {}) if added else None
        return Actions(self.names, state, actions, change, whose=whose)

    def _moves_only(self, state: int, *date: int) -> Actions:
        """Return the moves and changes of position between dates, or in one phase of a date."""
        every = self.on_date(state, *date) if date else self.between_dates[state]
        moves = [each for each in every.actions if each.flow == NONE]
        return Actions(self.names, state, moves, every.change, whose=every.whose)

    def has_dates(self, state: int, axis: int) -> bool:
        """Return whether anything in a state falls due at given values of an axis."""
        is_duration = axis >= len(self.variables.totals)
        return is_duration and any(self.on_date(state, phase, axis) for phase in range(3))

    def on_arrival(self, edge: int, whose: int | None) -> Iterator[tuple[int, int]]:
        """Yield each clock on which a move may end on a date, with the next phase of that date."""
        target = self.system.edges[edge].target
        for axis in self.variables.in_state(target) if self.from_entry else ():
            restarts = self.variables.restarts(axis, edge)
            if self.has_dates(target, axis) and (restarts or whose in (axis, EVERY_CLOCK)):
                yield axis, ADVANCE if restarts else ARREARS

    def _payments_due(self, flow: Flow, phase: int, whose: int, only_pays: bool) -> Expr | None:
        if flow.schedule is None:
            return None
        count = self._due(flow.schedule, flow, phase, whose, only_pays)
        return count and apply("if", count, apply("*", count, self._amount(flow)), ZERO)

    def _moves_on_date(self, state: int, whose: int) -> Actions:
        actions, kept, variables = list[Action](), {}, self.variables
        for axis, each in enumerate(variables.totals):
            if (
                each.reset_after
                and state in each.reset_states
                and axis in variables.in_state(state)
            ):
                wait = Schedule("duration", at=(each.reset_after,), in_arrears=True)
                if count := self._due(wait, None, MOVES, whose, False):
                    kept[axis] = apply("not", count)
        for k, edge in enumerate(self.system.edges):
            for move in edge.exact_moves if edge.source == state else ():
                if count := self._due(move.schedule, None, MOVES, whose, False):
                    chance = apply("*", count, self._read(edge.shared(_probability(move))))
                    chance = apply("if", count, chance, ZERO)
                    actions += self._move(k, chance, move.probability, move, kept)
        leaving = total(each.weight for each in actions if each.flow == NONE)
        stays = apply("max", apply("-", ONE, leaving), ZERO)
        per_move = apply("/", stays, apply("max", leaving, constant(1e-200)))
        actions = [
            replace(each, weight=apply("*", each.weight, per_move))
            if each.flow != NONE and self.flows[each.flow].for_stayers
            else each
            for each in actions
        ]
        change = staying(_UNIT, {}, kept) if kept else None
        return Actions(self.names, state, actions, change, whose=whose)

    def _due(
        self, schedule: Schedule, flow: Flow | None, phase: int, whose: int, only_pays: bool
    ) -> Expr | None:
        """Return how many of a schedule's dates fall now, or None if it has none in this phase."""
        axis, now = CALENDAR, _TIME
        if schedule.from_entry:
            clock = self.variables.clock_of(flow)
            axis = self.variables.axis[clock]
            now = variable(self.names[axis])
            is_endless = bool(schedule.frequency) and not (flow and flow.window("duration").closes)
            if (dates := FromEntry(clock, schedule, is_endless, only_pays)) not in self.from_entry:
                self.from_entry.append(dates)
        if whose not in (axis, EVERY_CLOCK):
            return None
        now, on_time = apply("-", now, _OFFSET), (phase != ADVANCE) == schedule.in_arrears
        counts = [_is_zero(apply("-", now, date.expr)) for date in schedule.at] * on_time
        if phase == ADVANCE and schedule.in_arrears:  # whatever is due at 0 is in advance
            counts = [apply("and", _is_zero(now), _is_zero(date.expr)) for date in schedule.at]
        if schedule.frequency and on_time:
            counts = [_is_regular_date(now, schedule)]
        if not counts:
            return None
        if whose >= 0 and not (phase == ADVANCE and only_pays):  # so that it never changes
            return total(counts)
        within = apply("<", _TIME, variable(END)) if phase == ADVANCE else apply(">", _TIME, ZERO)
        return apply("*", total(counts), within)

    def _note_growth(self) -> None:
        edges, variables = self.system.edges, self.variables
        for axis, each, flow in self._additions:
            held = variables.matters[each.name]
            moves = [edges[k] for k in flow.edges if edges[k].target in held]
            moves = [edge for edge in moves if edge.source in self.states]
            if not (moves or held & source_states(self.system, flow) & set(flow.states)):
                continue
            amount = self._amount(flow)
            if flow.schedule is None:
                self.growth += self._on_moves(axis, amount, moves)
                self.growth += [Growth(axis, amount)] * (not flow.edges)
                continue
            regular, listed = constant(flow.schedule.frequency or 0), len(flow.schedule.at)
            self.growth.append(Growth(axis, amount, regular, listed, "dated"))
            if flow.from_entry:  # each stay has dates of its own
                entries = [edge for edge in edges if edge.target in flow.states and not edge.event]
                again = listed or int(not flow.in_arrears)
                self.growth += self._on_moves(axis, amount, entries) * again

    def _on_moves(self, axis: int, amount: Expr, edges: Sequence[Edge]) -> list[Growth]:
        """Return the growth from an `amount` that is added on each move along some edges."""
        growth, rates, fastest = [], [], constant(_FASTEST_MOVES)
        for edge in (edge for edge in edges if edge.source in self.states):
            rate = self.variables.on_axes(edge.rate)
            rates += [rate if edge.event else apply("min", rate, fastest)] * bool(edge.intensities)
            for dates in (move.schedule for move in edge.exact_moves):
                times = constant(dates.frequency or 0)
                if dates.from_entry and dates.at:  # each takes that long, and may then come again
                    times = total(apply("min", apply("/", ONE, x.expr), fastest) for x in dates.at)
                growth.append(Growth(axis, amount, times, len(dates.at), "dated"))
        return growth + [Growth(axis, amount, total(rates), 0, "random")] * bool(rates)

    def regular_from_entry(self, state: int) -> Iterator[tuple[int, FromEntry, Actions]]:
        """Yield the axis, the dates and the amount of each regular payment counted from entry."""
        for number, flow in enumerate(self.flows):
            if state in flow.states and flow.from_entry and flow.schedule and not flow.schedule.at:
                paid = Action(self._amount(flow), flow.size, flow=number)
                dates = FromEntry(self.variables.clock_of(flow), flow.schedule, True, True)
                yield self.variables.axis[dates.clock], dates, Actions(self.names, state, [paid])

    def moved(self, edge: int, axis: int, value: Expr) -> Expr:
        """Return the value on an axis after a move along `edge`, given that before it."""
        *_, move = self._move(edge, ONE, _UNIT)
        value = total([value, *([move.added[axis].expr] if axis in move.added else [])])
        kept = move.kept.get(axis, ONE)
        return value if kept is ONE else ZERO if kept is ZERO else apply("*", value, kept)

    def position(
        self,
        state: Any,
        duration: Array,
        totals: Mapping[str, Any],
        own: Mapping[str, Any],
        edge: int | None = None,
    ) -> Array:
        """Return the positions (axes, lives) for some totals.

        The `state`, the `duration` and the lives' `own` are those before any move along `edge`.
        """
        position, edges = np.zeros((len(self.names), len(duration))), range(len(self.system.edges))
        for axis in range(len(self.variables.totals), len(self.names)):
            restarts = {k for k in edges if self.variables.restarts(axis, k)}
            if edge not in restarts:
                position[axis] = duration_on_clock(self.system, state, duration, own, restarts)
        for row, each in zip(position, self.variables.totals, strict=False):
            row[:] = totals.get(each.name, 0.0)
        return position


def _add(sums: dict[int, Quantity], axis: int, named: Quantity, amount: Expr) -> None:
    sums[axis] = named.with_expr(total([sums[axis].expr, amount]) if axis in sums else amount)


def _only_if(weight: Expr, amount: Quantity) -> Quantity:
    """Return an addition that needs no value where its move cannot be made."""
    if "t" not in amount.expr.variables:
        return amount
    return amount.with_expr(apply("if", weight, amount.expr, ZERO))


def _is_zero(expr: Expr) -> Expr:
    return apply("<", apply("abs", expr), _INSTANT)


def _is_regular_date(now: Expr, schedule: Schedule) -> Expr:
    frequency = constant(schedule.frequency or 1)
    since = apply("-", now, schedule.origin.expr) if schedule.origin else now
    nearest = apply("floor", apply("+", apply("*", since, frequency), constant(0.5)))
    has_begun = apply(">=", nearest, constant(schedule.in_arrears))
    return apply("*", has_begun, _is_zero(apply("-", since, apply("/", nearest, frequency))))


def _probability(move: ExactTimeMove) -> Expr:
    """Return a move's probability just before its date. A regular one is read a period sooner."""
    expr = move.probability.expr
    if not move.schedule.frequency:
        return expr
    back = constant(1 / move.schedule.frequency - 2 * SIDE_OFFSET)
    since = apply("max", apply("-", variable("duration"), back), ZERO)
    expr = substitute(expr, DATE_OFFSET, apply("neg", _OFFSET))
    return substitute(substitute(expr, "t", apply("-", _TIME, back)), "duration", since)
