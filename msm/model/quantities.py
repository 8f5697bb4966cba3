"""List the formulas of a model, each with its place and a description for messages."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from msm.errors import MsmError, Place
from msm.formula.expr import ONE, Expr
from msm.formula.link import functions_in, names_in
from msm.formula.parse import as_formula
from msm.formula.syntax import Formula
from msm.model.data import ModelData
from msm.model.lookup import FlowName, flow_keys, flow_names, place_of, require_states_of
from msm.schema.arithmetic import FormulaText, is_formula
from msm.schema.arrows import arrow
from msm.schema.keys import Chance, Interest, Rate
from msm.schema.values import Keys, check_value

Key = tuple[Any, ...]
RATED = ("transitions", "events")  # the sections that hold intensities and probabilities
BOUNDS = ("start", "end", "waiting", "limit", "entered_by", "guaranteed")  # of a cash flow


@dataclass(frozen=True)
class Quantity:
    """A formula of the model, such as an intensity or the size of a cash flow.

    `subject` is what messages call it. `expr` is a placeholder until the formula is linked.
    """

    subject: str
    place: Place
    formula: Formula
    expr: Expr = ONE

    def with_expr(self, expr: Expr) -> Quantity:
        """Return a copy with another expression."""
        return Quantity(self.subject, self.place, self.formula, expr)


def quantity(subject: str, place: Place, value: Any) -> Quantity:
    """Parse a value as an unlinked quantity. An error names `subject` and `place`."""
    try:
        return Quantity(subject, place, as_formula(check_value(value)))
    except MsmError as error:
        raise error.located(place, subject) from None


def names_within(value: Any) -> set[str]:
    """Return the names that the formulas within a value read. A table appears as `name()`."""
    if isinstance(value, Keys | dict):
        return names_within(list(dict(value).values()))
    if isinstance(value, list | tuple):
        return set().union(*map(names_within, value))
    if not (callable(value) or (isinstance(value, FormulaText) and is_formula(value))):
        return set()
    formula = as_formula(value)
    return {*names_in(formula, ()), *(f"{name}()" for name in functions_in(formula))}


def interest_of(model: ModelData) -> Interest | None:
    """Return the model's interest in full, even if a caller assigned a bare rate."""
    if model.interest is None or isinstance(model.interest, Interest):
        return model.interest
    return Interest.model_validate(model.interest)


def rates_of_interest(model: ModelData) -> dict[str | None, tuple[Rate, Place]]:
    """Return (rate, place) for the general rate, under None, and for each state-specific rate."""
    if (interest := interest_of(model)) is None:
        return {}
    place = place_of(model, "interest")
    by_state: dict[str | None, tuple[Rate, Place]] = {
        state: (rate, place.at("states", state)) for state, rate in interest.states.items()
    }
    return {None: (interest, place), **by_state}


def has_curve_from_valuation(model: ModelData) -> bool:
    """Return whether any yield curve counts its terms from the valuation time."""
    return any(rate.origin == "valuation" for rate, _ in rates_of_interest(model).values())


def moves_of(value: Any) -> tuple[Any, ...]:
    """Return the intensities and exact-time probabilities of an edge as a tuple."""
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def rated_entries(model: ModelData) -> Iterator[tuple[str, Any, str, Any]]:
    """Yield the section, key, name in messages and moves of each transition, then each event."""
    for edge, moves in model.transitions.items():
        yield "transitions", edge, arrow(*edge), moves
    for name, event in model.events.items():
        yield "events", name, f"the event '{name}'", event.moves


def moves_at(model: ModelData, section: str, key: Any) -> tuple[Any, ...]:
    """Return the intensities and exact-time probabilities of a transition or an event."""
    return moves_of(model.events[key].moves if section == "events" else model.transitions[key])


def quantities_of(model: ModelData) -> dict[Key, Quantity]:
    """Return each formula of the transitions, events, interest and cash flows, by its key."""
    return {
        key: quantity(*rest)  # type: ignore[arg-type]
        for source in (_transitions, _interest, _cashflows)
        for key, *rest in source(model)
    }


_Formulas = Iterator[tuple[Key, str, Place, Any]]


def _transitions(model: ModelData) -> _Formulas:
    for edge in model.transitions:
        require_states_of(model, edge)
    for section, entry, name, moves in rated_entries(model):
        where = place_of(model, section, entry)
        if section == "events" and model.events[entry].probability is None:
            where = where.at("intensity")
        whole = name if section == "events" else f"the transition {name}"
        for k, move in enumerate(moves_of(moves)):
            key, place = (section, entry, k), where.at(k)
            if not isinstance(move, Chance):
                yield key, f"the intensity of {name}", place, move
                continue
            yield key, f"the probability of {name}", place.at("probability"), move.probability
            for n, date in enumerate(move.at or ()):
                yield (*key, n), f"`at` of {whole}", place.at("at", n), date


def _interest(model: ModelData) -> _Formulas:
    for state, (rate, place) in rates_of_interest(model).items():
        subject = "the interest" if state is None else f"the interest in '{state}'"
        value = getattr(rate, rate.form)
        if isinstance(value, dict):
            for term, point in value.items():
                yield ("interest", state, term), subject, place.at(rate.form, term), point
        elif rate.form not in ("spot", "forward"):
            yield ("interest", state), subject, place.at(rate.form), value


def flow_path(name: FlowName) -> Key:
    """Return how the keys of the formulas of a cash flow, or of an addition, begin."""
    return "cashflows" if isinstance(name, str) else "accumulators", name


def _cashflows(model: ModelData) -> _Formulas:
    for name in flow_names(model):
        (flow, place, subject), path = flow_keys(model, name), flow_path(name)
        size = place.at("per_year" if flow.amount is None else "amount")
        yield (*path, "size"), subject, size, flow.size
        bounds = [(key, getattr(flow, key)) for key in BOUNDS]
        for key, value in [*bounds, *enumerate(flow.at or ())]:
            if value is not None:
                word = "at" if isinstance(key, int) else str(key)
                yield (*path, key), f"`{word}` of {subject}", place.at(word, key), value
    for name, keys in model.accumulators.items():
        if keys.reset and keys.reset.waiting is not None:
            place = place_of(model, "accumulators", name).at("reset", "waiting")
            yield (
                ("accumulators", name, "reset"),
                f"the reset of '{name}'",
                place,
                keys.reset.waiting,
            )
