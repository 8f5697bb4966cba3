"""Find and check the benefits that are paid out of a fund."""

from __future__ import annotations

from typing import TYPE_CHECKING

from msm.errors import ModelError
from msm.formula.syntax import leaves_first
from msm.model.funds import fund_exits, fund_states
from msm.model.lookup import paid_from
from msm.model.model import paying_edges, place_of
from msm.schema.arrows import Edge, arrow
from msm.schema.values import PERIODS

if TYPE_CHECKING:
    from msm.model.linking.scope import Scope


def cashflows_reading(scope: Scope, fund: str) -> list[str]:
    """Return the cash flows whose size reads the fund, directly or through definitions."""
    return [
        name
        for name in scope.model.cashflows
        if scope.funds[fund].value
        in leaves_first([scope.quantities["cashflows", name, "size"].expr])
    ]


def check_fund_reads(scope: Scope, fund: str) -> None:
    """Raise if a cash flow reads the fund in a state or on a date where its value is wrong.

    A fund accumulates as if the policy were still paying in, so it is valid only while that holds.
    """
    model = scope.model
    held, every = fund_states(model, fund), model.funds[fund].every
    for name in cashflows_reading(scope, fund):
        place, paid = place_of(model, "cashflows", name), model.cashflows[name].paid
        for state in paid_from(model, name):
            if state not in held:
                raise ModelError(
                    f"the cash flow '{name}' reads the fund '{fund}' in '{state}', "
                    "where it is not held",
                    place,
                    "Pay it on the move that leaves the fund, "
                    "or add that state to the fund's `state`.",
                )
        dates = 1 if paid == "mid-year" else PERIODS.get(paid.removeprefix("end of "), 0)
        if dates % PERIODS[every]:
            raise ModelError(
                f"the cash flow '{name}' is paid at {paid}, when the fund '{fund}' would hold "
                "payments due after the move",
                place.at("paid"),
                f"Write `paid: end of {every}`, or pay it immediately.",
            )


def release_dates(scope: Scope, fund: str) -> dict[Edge, str]:
    """Return when the units are sold on each transition out of the fund, as a value of `paid`.

    The units are sold when the benefit that reads the fund is paid, or else immediately.
    """
    model = scope.model
    dates = dict.fromkeys(fund_exits(model, fund), "immediately")
    first: dict[Edge, str] = {}
    for name in benefits_reading(scope, fund):
        for edge in dates.keys() & paying_edges(model, name):
            dates[edge], other = model.cashflows[name].paid, first.setdefault(edge, name)
            if model.cashflows[other].paid != dates[edge]:
                raise ModelError(
                    f"the benefits '{other}' and '{name}' both pay out of the fund '{fund}' on "
                    f"{arrow(*edge)}, but on different dates",
                    place_of(model, "cashflows", name).at("paid"),
                    "The units are sold once, so give both the same `paid`.",
                )
    return dates


def benefits_reading(scope: Scope, fund: str) -> list[str]:
    """Return the cash flows of type `benefit` that read the fund."""
    return [
        name
        for name in cashflows_reading(scope, fund)
        if scope.model.cashflows[name].type == "benefit"
    ]
