"""The tables of a valuation that are made only on request."""

from __future__ import annotations

from collections.abc import Sequence

from msm._typing import Array
from msm.analysis.valuation.value import Valuation
from msm.results.sheet import Sheet
from msm.schema.arrows import arrow


def risk_sheet(v: Valuation, times: Array, duration: float | str) -> Sheet:
    moves = [edge for edge in v._system.model.transitions if edge[0] in _in_force(v)]
    sums = {
        arrow(*edge): v.sum_at_risk(times, *edge, v._held(edge[0], times, duration))
        for edge in moves
    }
    return Sheet.of("sums_at_risk", "Sums at risk", {"t": times}, sums)


def moment_sheet(
    v: Valuation, times: Array, duration: float | str, chosen: Sequence[str] | None
) -> Sheet:
    columns = {}
    for state in _in_force(v):
        held = v._held(state, times, duration)
        columns[f"{state}: std"] = v.std(times, state, held, cashflows=chosen)
        columns[f"{state}: skewness"] = v.skewness(times, state, held, cashflows=chosen)
    title = f"Spread of {', '.join(chosen) if chosen else 'the future loss'}"
    return Sheet.of("moments", title, {"t": times}, columns)


def retrospective_sheet(v: Valuation, times: Array) -> Sheet:
    title = "Retrospective value, or asset share, for each policy in force"
    return Sheet.of("retrospective", title, {"t": times, "value": v.retrospective(times)})


def _in_force(v: Valuation) -> list[str]:
    return [v._system.states[state] for state in v._reserves_to(0).states]
