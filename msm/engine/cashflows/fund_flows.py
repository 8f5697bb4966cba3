"""Adds the cash flows of a model's funds to its system.

Units are held apart from the insurer's own money, so each purchase, charge and sale of them is a
flow, seen from the insurer's side. The policy value is then the non-unit reserve.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.timing import Schedule, settlement
from msm.engine.system import System
from msm.errors import ModelError
from msm.formula.expr import Expr, apply, constant, replace_subexpr
from msm.formula.syntax import Name
from msm.model.fund_benefits import check_fund_reads, release_dates
from msm.model.funds import fund_states
from msm.model.model import place_of
from msm.model.quantities import Quantity
from msm.numerics.step_control import INSTANT


def with_funds(system: System) -> System:
    """Return the system with each fund valued on the date of payment, and its transfers added.

    The model's cash flows keep their indices, and the transfers follow them.
    """
    scope, flows = system.scope, list(system.flows)
    for name, fund in scope.funds.items():
        check_fund_reads(scope, name)
        for k, flow in enumerate(flows):
            on_the_day = fund.expr("value", flow.settlement.date.expr)
            size = flow.size.with_expr(replace_subexpr(flow.size.expr, fund.value, on_the_day))
            flows[k] = replace(flow, size=size)
    for name in (name for name, keys in scope.model.funds.items() if keys.type == "unit-linked"):
        for flow in transfers(system, name):
            if any(other.name == flow.name for other in flows):
                raise ModelError(
                    f"the cash flow '{flow.name}' has the name of a transfer of the fund '{name}'",
                    place_of(scope.model, "cashflows", flow.name),
                    "The fund makes its own transfers. Remove this cash flow, or rename it.",
                )
            flows.append(flow)
    return replace(system, flows=tuple(flows))


def transfers(system: System, name: str) -> Iterator[Flow]:
    """Yield the cash flows between a unit-linked fund and the insurer."""
    scope, model = system.scope, system.model
    fund, keys = scope.funds[name], model.funds[name]
    held = tuple(map(system.states.index, fund_states(model, name)))
    in_advance, in_arrears = (
        Schedule(frequency=fund.frequency, in_arrears=x) for x in (False, True)
    )

    def flow(suffix: str, size: Expr, kind: str = "from fund", **where: Any) -> Flow:
        formula = Name(f"{name}_{suffix}")
        subject = f"the transfer '{name}_{suffix}'"
        quantity = Quantity(subject, place_of(model, "funds", name), formula, size)
        return Flow(f"{name}_{suffix}", quantity, kind, **where)

    if keys.paid_in is not None:
        yield flow("allocation", fund.expr("bought"), "to fund", states=held, schedule=in_advance)
    if keys.fee is not None:
        yield flow("fee", fund.expr("fee"), states=held, schedule=in_advance)
    if keys.charge is not None:
        yield flow("charge", fund.expr("charge"), states=held, schedule=in_arrears)
    dates = release_dates(scope, name)
    for paid in dict.fromkeys(dates.values()):
        edges = tuple(k for k, edge in enumerate(model.transitions) if dates.get(edge) == paid)
        word, settled = "release", settlement(paid)
        if len(edges) < len(dates):
            word += "_" + paid.replace(" ", "_").replace("-", "_")
        yield flow(
            word, fund.expr("before charge", settled.date.expr), edges=edges, settlement=settled
        )
    if scope.term is not None:
        # A term that ends a period has just paid its charge; any other releases it with the units.
        periods = apply("*", scope.term.expr, constant(fund.frequency))
        nearest = apply("floor", apply("+", periods, constant(0.5)))
        gap = apply("abs", apply("-", periods, nearest))
        charged = apply("<", gap, constant(INSTANT * fund.frequency))
        size = apply("if", charged, fund.value, fund.expr("before charge"))
        at = (replace(scope.term, formula=Name("term")),)
        yield flow("maturity", size, states=held, schedule=Schedule(at=at, in_arrears=True))
