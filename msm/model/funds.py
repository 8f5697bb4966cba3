"""A model's funds: their formulas, and the states in which each is held."""

from __future__ import annotations

from collections.abc import Mapping

from msm.errors import ModelError
from msm.model.model import Model, place_of, states_named
from msm.model.quantities import Quantity, quantity
from msm.rates.accumulation import FUND_FORMULAS, Accumulation
from msm.schema.arrows import Edge, arrow
from msm.schema.values import PERIODS


def fund_formulas(model: Model, name: str) -> dict[str, Quantity]:
    """Return the formula for each key of a fund, using the default where none is written."""
    keys, place = model.funds[name].given(), place_of(model, "funds", name)
    return {
        key: quantity(f"`{key}` of the fund '{name}'", place.at(key), keys.get(key, default))
        for key, (default, *_) in FUND_FORMULAS.items()
    }


def accumulation(model: Model, name: str, parts: Mapping[str, Quantity]) -> Accumulation:
    """Return the fund's accumulation from its linked formulas, after checking what they read."""
    for key, part in parts.items():
        for read in sorted(
            part.expr.variables & {"duration", "V", *model.accumulators, *model.values}
        ):
            raise ModelError(
                f"{part.subject} reads `{read}`, but a fund is the same in all its states",
                part.place,
                "Use `t`, `policy_year`, `age`, policy fields or the fund's own name.",
            )
        if key == "opening" and not part.expr.variables.isdisjoint(("t", name)):
            raise ModelError(f"{part.subject} must be known at issue", part.place)
    every = model.funds[name].every
    return Accumulation(name, every, PERIODS[every], {k: part.expr for k, part in parts.items()})


def fund_states(model: Model, name: str) -> list[str]:
    """Return the states in which a policy holds the fund.

    Raise unless the policy starts in one of those states and cannot return after leaving them.
    """
    place, first = place_of(model, "funds", name).at("state"), next(iter(model.states))
    held = {first, *(source for source, _ in model.transitions)}
    if texts := model.funds[name].state:
        held = {state for text in texts for state in states_named(model, text, place)}
    if first not in held:
        cause = f"the fund '{name}' is not held in '{first}', where a policy starts"
        raise ModelError(cause, place, "Add that state; `paid_in` may be zero at first.")
    for source, target in model.transitions:
        if source not in held and target in held:
            raise ModelError(
                f"the move {arrow(source, target)} leads back into the fund '{name}'",
                place,
                f"A fund that has been left is gone. Hold it in '{source}' too.",
            )
    return [state for state in model.states if state in held]


def fund_exits(model: Model, name: str) -> list[Edge]:
    """Return the transitions from a state that holds the fund to a state that does not."""
    held = fund_states(model, name)
    return [edge for edge in model.transitions if edge[0] in held and edge[1] not in held]
