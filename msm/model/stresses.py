"""Apply stresses, which change rates and cash flows relative to what the layers give."""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any

from msm.errors import ModelError, MsmError, Place
from msm.formula.link import constant_value, names_in
from msm.formula.parse import as_formula
from msm.formula.printing.text import as_text
from msm.model.inflation import Inflation
from msm.model.lookup import named_cashflows, named_edges, named_events, paying_edges, paying_states
from msm.model.model import Model, place_of
from msm.model.quantities import moves_at
from msm.model.rate_periods import without_negligible_changes
from msm.schema.joint import prefixed
from msm.schema.keys import Chance, Event, Stress
from msm.schema.values import PERIODS, as_list

_NAME = re.compile(r""""[^"]*"|'[^']*'|(?<![\w.])(\w+)(?![\w(])""")
STRESS_TIME = "stress_time"  # the policy field at which a shock starts
_IN_A_YEAR = {**PERIODS, "day": 365.25}
MOMENT = 1e-7  # years
_SAME_TIME = 1e-10  # years
# The keys of a cash flow whose payment on a date does not depend on the life's past.
_PLAIN_KEYS = {"type", "state", "amount", "per_year", "every", "at", "timing", "start", "end"}

_Entry = tuple[str, Any]  # the section and the key of a transition or an event


class MassMove(Chance):
    """A transition `at_once`. It is made a MOMENT late, and reads `values` as they were before."""


def apply_stresses(model: Model) -> Model:
    """Return the model with its stresses written into its formulas, each on top of the last."""
    model = _with_stress_times_as_fields(model)
    if not model.stress:
        return model
    model, stresses = copy.copy(model), model.stress
    model.stress.clear()
    periods = {
        entry: stress.period
        for name, stress in stresses.items()
        if stress.period and stress.rate is None
        for entry in _stressed_entries(model, name, stress)
    }
    for name, stress in stresses.items():
        place = place_of(model, "stress", name)
        writer = _StressWriter(model, stress, place)
        entries = _stressed_entries(model, name, stress)
        if stress.at_once is not None:
            writer.move_at_once(entries)
        elif stress.times is not None or stress.rate is not None:
            for entry in entries:
                writer.stress_rates(entry, periods.get(entry))
        for flow in named_cashflows(model, stress.cashflow, place.at("cashflow")):
            if stress.inflation is not None:
                writer.add_inflation(flow)
            if stress.times is not None:
                writer.stress_cashflow(flow)
    return model


def stress_times(model: Model) -> list[str]:
    """Return the names at which a shock may start: `stress_time`, and that of each life."""
    return _for_each_life(model, STRESS_TIME)


def _for_each_life(model: Model, name: str) -> list[str]:
    return [name, *(prefixed(life, name) for life in model.lives or ())]


def _with_stress_times_as_fields(model: Model) -> Model:
    """Make each `stress_time` of 0 a plain field, however it is written, so that it can move."""
    for name in stress_times(model):
        written = model.define.get(name, model.policy.get(name))
        with suppress(MsmError):  # a formula of other fields fixes the start
            is_formula = name in model.define or isinstance(written, str)
            if is_formula and not callable(written) and constant_value(str(written)) == 0:
                model = copy.copy(model)
                model.define.discard(name)
                model.policy.store({name: 0})
    return model


def _stressed_entries(model: Model, name: str, stress: Stress) -> list[_Entry]:
    place, what = place_of(model, "stress", name), f"the stress '{name}' is on"
    edges = named_edges(model, stress.transition, place.at("transition"), what)
    events = named_events(model, stress.event, place, what)
    return [*(("transitions", edge) for edge in edges), *(("events", event) for event in events)]


def _replaced(formula: Any, names: Mapping[str, str]) -> str:
    """Return the text of a formula with some of its names replaced."""
    return _NAME.sub(lambda match: names.get(match[1], match[0]), str(formula))


def _reads_policy_value(model: Model, value: Any) -> bool:
    """Return whether a formula reads `V`, directly or through definitions."""
    names = list(names_in(as_formula(value), {"V", *model.define}))
    for name in names:
        if name in model.define:
            read = names_in(as_formula(model.define[name]), {"V", *model.define})
            names += [other for other in read if other not in names]
    return "V" in names


class _StressWriter:
    """Rewrites a model's formulas in place for one stress."""

    def __init__(self, model: Model, stress: Stress, place: Place) -> None:
        self.model, self.stress, self.place = model, stress, place
        self.factor = (
            None if stress.times is None else self._name_for(stress.times, "stress", place)
        )

    def stress_rates(self, entry: _Entry, period: str | None) -> None:
        """Stress the total intensity of an edge, and each of its exact-time probabilities.

        `period` is that of the edge's rate, if the model states one for all of its stresses.
        """
        place, stem = place_of(self.model, *entry), "_".join(as_list(entry[1]))
        moves = moves_at(self.model, *entry)
        forces = [self._name_for(x, stem, place) for x in moves if not isinstance(x, Chance)]
        changed: list[Any] = (
            [self._stressed_force(" + ".join(forces), stem, period)] if forces else []
        )
        for chance in (move for move in moves if isinstance(move, Chance)):
            old = self._name_for(chance.probability, stem, place)
            new = self._stressed_probability(old, chance.every, stem, period)
            changed.append(chance.model_copy(update={"probability": new}))
        self._set_moves(entry, changed)

    def _set_moves(self, entry: _Entry, moves: list[Any]) -> None:
        (section, key), value = entry, moves[0] if len(moves) == 1 else tuple(moves)
        if section == "events":
            value = Event.model_construct(state=self.model.events[key].state, intensity=value)
        getattr(self.model, section).store({key: value})

    def stress_cashflow(self, name: str, factor: str | None = None) -> None:
        """Multiply the size of a cash flow by `factor`; by default, by that of the stress."""
        keys = self.model.cashflows[name]
        old = self._name_for(keys.size, name, place_of(self.model, "cashflows", name))
        self._set_size(name, f"{factor or self.factor} * {old}")

    def add_inflation(self, name: str) -> None:
        """Add the stress's points to the yearly growth of a cash flow, from `stress_time`."""
        model, place = self.model, place_of(self.model, "cashflows", name)
        self._declare_stress_time()
        points = self._name_for(self.stress.inflation, "points", self.place)
        old = as_formula(self._name_for(model.cashflows[name].size, name, place))
        ages = [x.removeprefix("entry_") for x in model.policy if x.startswith("entry_")]
        name_for = partial(self._name_for, place=self.place)
        inflation = Inflation(
            model.define, [*ages, *_for_each_life(model, "age")], points, STRESS_TIME, name_for
        )
        try:
            self._set_size(name, as_text(inflation.raised(old)))
        except RecursionError:
            cause = f"the definitions behind '{name}' form a cycle, or are too deep for `inflation`"
            raise ModelError(cause, place, "Run `msm check` without the stress.") from None

    def _set_size(self, name: str, size: str) -> None:
        keys = self.model.cashflows[name]
        key = "per_year" if keys.amount is None else "amount"
        self.model.cashflows.store({name: keys.model_copy(update={key: size})})

    def _declare_stress_time(self) -> None:
        if STRESS_TIME not in self.model.define:
            self.model.policy.store({STRESS_TIME: self.model.policy.get(STRESS_TIME, 0)})

    def move_at_once(self, entries: list[_Entry]) -> None:
        """Move a share of the lives along each edge, a moment after `stress_time`.

        A policy value at that time then allows for the move. Those who move miss the payments in
        advance on that date, so these are reduced by their share, and a sum on the move reads `V`
        as it was before them. An event keeps its lives in their state, so they miss nothing.
        """
        model, share = self.model, self._name_for(self.stress.at_once, "share", self.place)
        self._declare_stress_time()
        keys = {"probability": share, "at": f"{STRESS_TIME} + {MOMENT}"}
        for entry in entries:
            move = (Chance if entry[0] == "events" else MassMove).model_validate(keys)
            self._set_moves(entry, [*moves_at(model, *entry), move])
        edges = [key for section, key in entries if section == "transitions"]
        sources = [source for source, _ in edges]
        missed: dict[str, str] = {}  # the factor for each cash flow in advance
        for name, flow in model.cashflows.items():
            if not (flow.every or flow.at) or flow.in_arrears:
                continue
            states = paying_states(model, name)
            if counts := {sources.count(state) for state in states} - {0}:
                if len(counts) > 1 or not set(states) <= set(sources):
                    raise ModelError(
                        f"`at_once` acts differently on the states in which '{name}' is paid",
                        self.place,
                        "Write that cash flow once for each state.",
                    )
                moved = f"{counts.pop()} * {share}".removeprefix("1 * ")
                missed[name] = f"(1 - {moved} * (t == {STRESS_TIME}))"
        for name, flow in list(model.cashflows.items()):
            if flow.paid == "immediately" and set(paying_edges(model, name)) & set(edges):
                self._read_value_before(name, list(missed))
        for name, factor in missed.items():
            self.stress_cashflow(name, factor)

    def _read_value_before(self, name: str, dated: list[str]) -> None:
        """Make a sum on the move read `V` before the `dated` payments at `stress_time`."""
        model, keys = self.model, self.model.cashflows[name]
        sources = {source for source, _ in paying_edges(model, name)}
        dated = [other for other in dated if sources & set(paying_states(model, other))]
        if not dated or not _reads_policy_value(model, keys.size):
            return
        for other in dated:
            flow = model.cashflows[other]
            if (
                flow.given().keys() - _PLAIN_KEYS
                or not sources <= set(paying_states(model, other))
                or _reads_policy_value(model, flow.size)
                or callable(keys.size)
            ):
                raise ModelError(
                    f"`at_once` cannot value '{name}': it reads `V` on a date of '{other}'",
                    self.place,
                    "Write the amount without `V`, once for each state, as a formula or a table.",
                )
        due = " ".join(map(self._outgo_at_stress_time, dated))
        moving = f"t > {STRESS_TIME} and t < {STRESS_TIME} + {MOMENT}"
        names = {"V": self._name_for(f"V {due} if {moving} else V", "value_before", self.place)}

        def rewritten(formula: Any) -> str:
            for read in names_in(as_formula(formula), model.define):
                if read in names or read not in model.define:
                    continue
                if _reads_policy_value(model, model.define[read]):
                    names[read] = self._name_for(rewritten(model.define[read]), read, self.place)
            return _replaced(formula, names)

        model.cashflows.store({name: keys.model_copy(update={"amount": rewritten(keys.size)})})

    def _outgo_at_stress_time(self, name: str) -> str:
        """Return, with its sign, what a cash flow in advance pays at `stress_time`."""
        flow, place = self.model.cashflows[name], place_of(self.model, "cashflows", name)

        def named(value: Any) -> str:
            return self._name_for(value, name, place)

        since = f"({STRESS_TIME} - {named(flow.start or 0)})"
        factors = [named(flow.size), f"({since} > -{_SAME_TIME})"]
        if flow.end is not None:
            factors.append(f"({named(flow.end)} - {STRESS_TIME} > {_SAME_TIME})")
        if flow.every:
            frequency = PERIODS[flow.every]
            gaps = [f"{since} - floor({since} * {frequency} + 0.5) / {frequency}"]
            factors += [f"(1 / {frequency})"] * (flow.per_year is not None)
        else:
            gaps = [f"{STRESS_TIME} - {named(date)}" for date in flow.at or ()]
        factors.append(f"({' + '.join(f'(abs({gap}) < {_SAME_TIME})' for gap in gaps)})")
        return f"{'-' if flow.type == 'premium' else '+'} {named(' * '.join(factors))}"

    def _stressed_force(self, old: str, stem: str, stated: str | None) -> str:
        if self.factor:
            return f"{self.factor} * ({old})"
        own = f"period_of({without_negligible_changes(old, self.model.define)})"
        period = self._period(own, stem, stated)
        new = self._stressed_rate(f"rate_for({old}, {period})", stem)
        return f"force_for({new}, {period}, {old})"

    def _stressed_probability(
        self, old: str, every: str | None, stem: str, stated: str | None
    ) -> str:
        if self.factor:
            new = f"min(1, {self.factor} * {old})"
        elif every is None or (every == "year" and not (stated or self.stress.period)):
            new = self._stressed_rate(old, stem)
        else:
            steps = f"({PERIODS[every]} * {self._period(f'1 / {PERIODS[every]}', stem, stated)})"
            rate = self._stressed_rate(f"1 - (1 - {old}) ^ {steps}", stem)
            new = f"1 - (1 - {rate}) ^ (1 / {steps})"
        return f"1 if {old} >= 1 else {new}"

    def _period(self, own: str, stem: str, stated: str | None) -> str:
        """Define the period of the rate to stress, and return its name.

        It is the stress's; else a year if points are added; else that `stated`, or its `own`.
        """
        own = f"1 / {_IN_A_YEAR[stated]}" if stated else own
        period = f"1 if ({self._rate_at('0')}) != 0 else {own}"
        if self.stress.period:
            period = f"1 / {_IN_A_YEAR[self.stress.period]}"
        return self._name_for(period, f"{stem}_period", self.place)

    def _stressed_rate(self, old: str, stem: str) -> str:
        """Define the stress's `rate` formula at the probability `old`; return its name."""
        formula = self._rate_at(self._name_for(old, f"{stem}_rate", self.place))
        return self._name_for(f"min(1, {formula})", f"{stem}_stressed", self.place)

    def _rate_at(self, old: str) -> str:
        return _replaced(self.stress.rate, {"rate": old})

    def _name_for(self, value: Any, stem: str, place: Place) -> str:
        """Return a name or number for any value, even a callable, adding a definition if needed."""
        if isinstance(value, str | int | float) and re.fullmatch(r"[\w.]+%?", str(value)):
            return str(value)
        stem = "_".join(re.findall(r"[^\W_]+", stem)).lstrip("0123456789_") or "rate"
        taken = {*self.model.define, *self.model.policy}
        name = next(name for k in count(1) if (name := f"{stem}__{k}") not in taken)
        self.model.define.store({name: value})
        self.model._places["define", name] = place
        return name
