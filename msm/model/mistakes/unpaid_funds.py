"""Find funds that the benefits do not pay out as they should."""

from __future__ import annotations

from collections.abc import Iterator

from msm.model.fund_benefits import benefits_reading
from msm.model.funds import fund_exits, fund_states
from msm.model.linking.scope import Scope
from msm.model.lookup import paying_edges, paying_states, place_of
from msm.model.mistakes.finding import Finding
from msm.schema.arrows import arrow


def unpaid_funds(scope: Scope) -> Iterator[Finding]:
    """Yield a finding for units that no benefit pays, or a paid fund that stays held."""
    model = scope.model
    for fund, keys in model.funds.items() if model.cashflows else ():
        place, held = place_of(model, "funds", fund), fund_states(model, fund)
        benefits = benefits_reading(scope, fund)
        edges = [edge for name in benefits for edge in paying_edges(model, name)]
        for edge in [edge for edge in edges if edge[1] in held and not keys.state][:1]:
            cause = f"a benefit reads the fund '{fund}' on {arrow(*edge)}, but the fund stays held"
            yield Finding(cause, place, "Give the fund's `state`, to say where it is held.")
        if keys.type != "unit-linked":
            continue
        kept = [f"on {arrow(*edge)}" for edge in fund_exits(model, fund) if edge not in edges]
        dated = [name for name in benefits if model.cashflows[name].at]
        matured = {state for name in dated for state in paying_states(model, name)}
        kept += [f"at the term in '{s}'" for s in held if scope.term and s not in matured]
        if kept:
            cause = f"no benefit reads the fund '{fund}' {kept[0]}, so the insurer keeps the units"
            yield Finding(cause, place, f"Write each benefit in full, as in `amount: {fund}`.")
