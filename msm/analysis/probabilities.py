"""Occupancy probabilities, expected times in states and expected numbers of transitions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from msm._typing import Array
from msm.analysis.accumulated import Accumulated, checked_totals, warn_if_left_out, with_totals
from msm.analysis.arguments import (
    MAX_YEARS_SHOWN,
    as_times,
    edge_indices,
    index_of_state,
    policy_fields,
    resolve_duration,
    shaped_like,
    time_grid,
)
from msm.analysis.inputs import with_inputs
from msm.analysis.mistakes.assumed_periods import warn_of_assumed_periods
from msm.analysis.occupancy import MarkovOccupancy, SemiMarkovOccupancy
from msm.analysis.solvers import solvers
from msm.analysis.valuation.pricing import price
from msm.analysis.valuation.valuation_time import ValuationTime
from msm.engine.batch import MAX_TERM, Batch
from msm.engine.cashflows.flow import Flow, unit_flow
from msm.engine.generate import generate
from msm.engine.origin import Origin
from msm.engine.rewrite.history import expand_state_space
from msm.engine.solve.fixed_point import names_read, with_fixed_values
from msm.engine.totals import accumulators_read
from msm.errors import NOWHERE, ModelError, MsmError
from msm.model.linking.conditions import link_condition
from msm.model.lookup import named_events
from msm.model.mistakes.likely import warn_of_likely_mistakes
from msm.model.model import Model, on_basis, place_of, states_named
from msm.model.quantities import RATED
from msm.results.result import Charts, Result
from msm.results.sheet import Chart, Sheet

if TYPE_CHECKING:
    import pandas as pd


def probabilities(
    model: Model,
    policy: Mapping[str, Any] | None = None,
    basis: str | Mapping[str, Any] | None = None,
    start: str | None = None,
    *,
    start_time: float | str = 0.0,
    duration: float | str = 0.0,
    accumulated: Accumulated = None,
    tolerance: float | None = None,
) -> Probabilities:
    """Return the probabilities of each future state, for a life in a given state.

    Every time, here and in the result, is in years since issue.

    Parameters
    ----------
    model : Model
        The model to solve. It needs no cash flows.
    policy : mapping, optional
        Policy fields that override the model's defaults.
    basis : str or mapping, optional
        The name of one of the model's `bases`, or the keys of a layer to apply.
    start : str, optional
        The life's state at `start_time`; by default the first.
    start_time : float or str, default 0
        The time from which the life is followed.
    duration : float or str, default 0
        The time already spent in `start`.
    accumulated : mapping, optional
        The value at `start_time` of each of the model's `accumulators`, by name; by default 0.
    tolerance : float, optional
        The relative error allowed.

    Returns
    -------
    Probabilities
        A result that can be read at any later time.

    Examples
    --------
    Under a force of mortality of 0.02, the chance of surviving 10 years is exp(-0.2).

    >>> import msm
    >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
    >>> round(msm.probabilities(model).at(10, "alive"), 6)
    0.818731
    """
    fields = policy_fields(model, policy)
    system = replace(generate(on_basis(model, basis), fields, model), flows=())
    batch, unknown = Batch(system, tolerance=tolerance), system.scope.unknown
    needed = [q for key, q in system.scope.quantities.items() if key[0] in (*RATED, "accumulators")]
    needed += filter(None, [system.scope.term])
    reads_values = bool(names_read(system, ()))
    if unknown is not None and (reads_values or any(unknown in x.expr.variables for x in needed)):
        priced = price(Batch(expand_state_space(generate(model, fields)), tolerance=tolerance))
        batch = batch.with_fields({unknown: priced.batch.fields[unknown]})
    warn_of_likely_mistakes(system.scope, model, basis, fields)
    warn_of_assumed_periods(batch)
    time, state = float(as_times(start_time, system=system)[0]), index_of_state(system, start)
    batch = ValuationTime(system, fields).at(batch, time)
    batch = with_fixed_values(batch, time)
    life = ProbabilityQueries(
        with_totals(batch, checked_totals(system, accumulated)),
        Origin(time, state, resolve_duration(system, state, time, duration)),
    )
    return with_inputs(Probabilities(life), model, basis)


class Probabilities(Result):
    """The probabilities for one life, as returned by `msm.probabilities`.

    Each method takes one time since issue or an array of times, and answers in the same shape.

    Attributes
    ----------
    states : tuple of str
        The names of the states, in the order that `matrix` uses.
    error : float
        The estimated relative error of everything computed so far.
    solver : str
        The numerical methods used, in words.
    """

    def __init__(self, queries: ProbabilityQueries) -> None:
        self._queries, self.states = queries, queries.states

    @property
    def error(self) -> float:
        """Return the estimated relative error of everything computed so far."""
        return self._queries.error

    @property
    def solver(self) -> str:
        """Return the numerical methods that find the probabilities of the states, in words."""
        return self._queries.solver

    def at(self, t: ArrayLike, state: str | None = None, *, where: str | None = None) -> Any:
        """Return the probability of being in a state at time `t`.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue.
        state : str, optional
            By default the starting state. With several lives it may be a condition, such as "last
            survivor".
        where : str, optional
            A condition that must also hold at `t`, such as "used >= pool". An accumulator keeps its
            value after death or lapse, and with no `state` the lives in every state are counted.

        Returns
        -------
        float or numpy.ndarray
            One value for each time.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
        >>> msm.probabilities(model).at([0, 10], "dead").round(4).tolist()
        [0.0, 0.1813]
        """
        indices = [self._queries.start] if where is None else list(range(len(self.states)))
        indices = indices if state is None else self._queries.state_indices(state)
        by_state = self._queries.states_at(self._queries.times(t), where)
        return shaped_like(t, by_state[indices].sum(axis=0).clip(0.0, 1.0))

    def unbroken(self, t: ArrayLike) -> Any:
        """Return the probability of never leaving the starting state up to time `t`.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue.

        Returns
        -------
        float or numpy.ndarray
            One value for each time.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"healthy -> sick": 0.1, "sick -> healthy": 2})
        >>> round(msm.probabilities(model).unbroken(10), 4)  # exp(-1)
        0.3679
        """
        return self._queries.unbroken(t)

    def matrix(self, t: ArrayLike) -> Array:
        """Return the matrix of transition probabilities from the starting time to `t`.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue.

        Returns
        -------
        numpy.ndarray
            The shape is that of `t`, followed by (from, to).

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
        >>> msm.probabilities(model).matrix(10).round(4).tolist()
        [[0.8187, 0.1813], [0.0, 1.0]]
        """
        return self._queries.matrix(t)

    def time_in(self, t: ArrayLike, state: str) -> Any:
        """Return the expected number of years spent in a state by time `t`.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue. A single time may be infinite.
        state : str
            The state or, with several lives, a condition.

        Returns
        -------
        float or numpy.ndarray
            One value for each time.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
        >>> round(msm.probabilities(model).time_in(float("inf"), "alive"), 2)  # 1 / 0.02
        50.0
        """
        return self._queries.time_in(t, state)

    def transitions(self, t: ArrayLike, source: str, target: str) -> Any:
        """Return the expected number of moves between two states by time `t`.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue. A single time may be infinite.
        source, target : str
            The state left and the state entered.

        Returns
        -------
        float or numpy.ndarray
            One value for each time.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
        >>> round(msm.probabilities(model).transitions(10, "alive", "dead"), 4)
        0.1813
        """
        [edge] = edge_indices(self._queries.system, source, target)
        return self._queries.cumulative(t, len(self.states) + edge)

    def events(self, t: ArrayLike, name: str) -> Any:
        """Return the expected number of times that an event happens by time `t`.

        Parameters
        ----------
        t : float, str or array_like
            The time since issue. A single time may be infinite.
        name : str
            One of the model's `events`.

        Returns
        -------
        float or numpy.ndarray
            One value for each time.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
        >>> model.add_event("accident", state="alive", intensity=0.1)
        >>> round(msm.probabilities(model).events(10, "accident"), 4)  # 5 (1 - exp(-0.2))
        0.9063
        """
        named_events(self._queries.system.model, [str(name)], NOWHERE, "the count is of")
        return self._queries.count(t, str(name))

    def to_frame(self, every: str = "year", *, where: str | None = None) -> pd.DataFrame:
        """Return a table of the probability of each state over the term.

        Parameters
        ----------
        every : str, default "year"
            The interval between rows, such as "quarter" or "month".
        where : str, optional
            Count only the lives that meet this condition, as in `at`. The table then has their
            `total` too, and the `age` if the model has one.

        Returns
        -------
        pandas.DataFrame
            A row for each time and a column for each state.

        Examples
        --------
        >>> import msm
        >>> model = msm.Model(transitions={"alive -> dead": 0.02}, term=10)
        >>> print(round(msm.probabilities(model).to_frame()["alive"].iloc[-1], 4))
        0.8187
        """
        return self._queries.state_sheet(self._queries.grid(every), where).to_frame()

    def _sheets(self) -> list[Sheet]:
        life = self._queries
        bounded = life.system.scope.term is not None or life.system.scope.for_life
        return [life.state_sheet(life.grid("year") if bounded else life.start_time + np.arange(11))]

    def _charts(self) -> Charts:
        def states(every: str = "year") -> Chart:
            life = self._queries
            sheet = self._sheets()[0] if every == "year" else life.state_sheet(life.grid(every))
            return Chart(sheet, "lines", "probability")

        return {"states": states}

    def __repr__(self) -> str:
        life = self._queries
        return f"<Probabilities from '{self.states[life.start]}' at t = {life.start_time:g}>"


class ProbabilityQueries:
    """What stands behind `Probabilities`, for other analyses, the commands and the report."""

    def __init__(self, batch: Batch, origin: Origin) -> None:
        self.batch, self.start, self.start_time = batch, origin.state, origin.time
        system = self.system = batch.system
        self.states = system.states
        self._arrows = [system.edge_name(edge) for edge in system.edges]
        counters = [
            unit_flow(f"the time spent in '{s}'", states=(k,)) for k, s in enumerate(self.states)
        ]
        counters += [
            unit_flow(f"the number of moves {a}", edges=(k,)) for k, a in enumerate(self._arrows)
        ]
        self._term = float(batch.term[0]) if system.scope.term else np.inf
        has_memory = system.reads_duration or accumulators_read(system, counters)
        solver = SemiMarkovOccupancy if has_memory else MarkovOccupancy
        self._counters = tuple(counters)
        self._conditional: dict[str, SemiMarkovOccupancy] = {}
        self._occupancy = solver(batch, origin, self._term, counters)
        self._warn_of_totals_left_out(counters)
        first = self._term if origin.time < self._term < np.inf else origin.time + 1e-6
        self.states_at(np.array([first]))  # so that a mistake shows at once

    @property
    def error(self) -> float:
        """Return the estimated relative error of everything computed so far."""
        return max(each.error for each in (self._occupancy, *self._conditional.values()))

    @property
    def solver(self) -> str:
        """Return the numerical methods that find the probabilities of the states, in words."""
        counted = self.batch.with_system(replace(self.system, flows=self._counters))
        return solvers([counted.with_end(np.array([min(self._term, MAX_TERM)]))])

    def unbroken(self, t: ArrayLike) -> Any:
        """Return the probability of never leaving the starting state up to time `t`."""
        return shaped_like(t, self._occupancy.unbroken(self.times(t)).clip(0.0, 1.0))

    def matrix(self, t: ArrayLike) -> Array:
        """Return the matrix of transition probabilities from the starting time to `t`."""
        rows = self._occupancy.matrix(self.times(t)).clip(0.0, 1.0)
        return rows.transpose(2, 0, 1).reshape(*np.shape(t), *rows.shape[:2])

    def time_in(self, t: ArrayLike, state: str) -> Any:
        """Return the expected number of years spent in a state by time `t`."""
        return sum(self.cumulative(t, index) for index in self.state_indices(state))

    def times(self, t: Any) -> Array:
        return as_times(t, earliest=self.start_time, system=self.batch.system)

    def state_indices(self, state: str) -> list[int]:
        return [self.states.index(name) for name in states_named(self.system.model, state)]

    def states_at(self, times: Array, where: str | None = None) -> Array:
        if where is None:
            return self._occupancy.states(times).clip(0.0, 1.0)
        condition = link_condition(self.system.scope, where, self.batch.fields)
        if where not in self._conditional:
            everywhere = tuple(range(len(self.states)))
            self._warn_of_totals_left_out([unit_flow(where, condition, states=everywhere)])
            start = self.batch, self._occupancy.origin, self._term
            self._conditional[where] = SemiMarkovOccupancy(*start, (), condition)
        return self._conditional[where].states(times).clip(0.0, 1.0)

    def _warn_of_totals_left_out(self, flows: list[Flow]) -> None:
        """Warn of an accumulator that `flows` depend on, and that cannot start from 0."""
        system, origin = replace(self.system, flows=tuple(flows)), self._occupancy.origin
        given = [x.name for x in system.accumulators if x.origin_field in self.batch.fields]
        warn_if_left_out(
            system, origin.state, np.array(origin.time), np.array(origin.duration), given
        )

    def cumulative(self, t: Any, index: int) -> Any:
        """Return the total of one counter by `t`. The states' counters precede the edges'."""
        if isinstance(t, float) and t == np.inf:
            return self._occupancy.lifetime_total(self._occupancy.counters[index])
        return shaped_like(t, self._occupancy.cumulative(self.times(t))[index].clip(0.0))

    def count(self, t: Any, name: str) -> Any:
        """Return the expected number by `t` of the transition or event with this name."""
        edges = [k for k, each in enumerate(self._arrows) if each == name]
        return sum(self.cumulative(t, len(self.states) + k) for k in edges)

    def grid(self, every: str) -> Array:
        """Return the times for a table: to the term or, for life, until nearly all are absorbed."""
        start = self.start_time
        if np.isfinite(self._term):
            return time_grid(start, max(start, self._term), every)
        if not self.system.scope.for_life:
            fix = "Add `term`, or name the times."
            raise ModelError("the model has no term", place_of(self.system.model), fix)
        leaving = sorted({edge.source for edge in self.system.transitions})
        times = start + np.arange(1, MAX_YEARS_SHOWN + 1)
        for decade in times.reshape(-1, 10):
            try:
                remaining = self.states_at(decade)[leaving].sum(axis=0)
            except MsmError:  # the rates may end with the last life
                remaining = (self.states_at(time[None])[leaving].sum() for time in decade)
            for time, lives in zip(decade, remaining, strict=True):
                if lives < 1e-6:
                    return time_grid(start, time, every)
        return time_grid(start, times[-1], every)

    def state_sheet(self, times: Array, where: str | None = None) -> Sheet:
        title = f"Probabilities, from {self.states[self.start]} at t = {self.start_time:g}"
        by_state, keys = self.states_at(self.times(times), where), {"t": times}
        columns = dict(zip(self.states, by_state, strict=True))
        if where is None:
            return Sheet.of("probabilities", title, keys, columns)
        if (age := self.system.scope.expr_of("age")).variables <= {*self.batch.fields, "t"}:
            keys["age"] = np.array([self.batch.value_at(age, 0, time) for time in times])
        title, total = f"{title}, where {where}", {"total": by_state.sum(axis=0).clip(0.0, 1.0)}
        return Sheet.of("probabilities", title, keys, columns, total, keys=len(keys))

    def stay_sheet(self, times: Array) -> Sheet:
        stays = {state: self.time_in(times, state) for state in self.states}
        unbroken = {"probability of an unbroken stay": self.unbroken(times)}
        return Sheet.of("stays", "Expected years in each state", {"t": times}, stays, unbroken)

    def move_sheet(self, times: Array) -> Sheet:
        moves = {name: self.count(times, name) for name in dict.fromkeys(self._arrows)}
        return Sheet.of("moves", "Expected numbers of moves", {"t": times}, moves)

    def matrix_sheet(self, times: Array) -> Sheet:
        keys = {"t": np.repeat(times, len(self.states)), "from": self.states * len(times)}
        columns = dict(zip(self.states, np.concatenate(self.matrix(times)).T, strict=True))
        title = f"Transition probabilities from t = {self.start_time:g}"
        return Sheet.of("matrix", title, keys, columns, keys=2)


def life_of(result: Probabilities) -> ProbabilityQueries:
    """Return what stands behind some probabilities, which is not part of the public interface."""
    return result._queries
