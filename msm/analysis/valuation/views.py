"""Builds the optional sheets of a valuation: sums at risk, moments and retrospective values."""

from __future__ import annotations

from collections.abc import Sequence

from msm._typing import Array
from msm.analysis.valuation.value import Valuation
from msm.engine.solve.forward_values import paying_states
from msm.results.sheet import Sheet
from msm.schema.arrows import arrow


def risk_sheet(valuation: Valuation, times: Array, duration: float | str) -> Sheet:
    """Return the sum at risk on each transition out of a state in force, by time."""
    moves = [
        edge
        for edge in valuation._system.model.transitions
        if edge[0] in _in_force_states(valuation)
    ]
    sums = {
        arrow(*edge): valuation.sum_at_risk(
            times, *edge, valuation._resolve_duration(edge[0], times, duration)
        )
        for edge in moves
    }
    return Sheet.of("sums_at_risk", "Sums at risk", {"t": times}, sums)


def moment_sheet(
    valuation: Valuation, times: Array, duration: float | str, cashflows: Sequence[str] | None
) -> Sheet:
    """Return the standard deviation and skewness of the loss in each state in force, by time."""
    columns = {}
    for state in _in_force_states(valuation):
        durations = valuation._resolve_duration(state, times, duration)
        columns[f"{state}: std"] = valuation.std(times, state, durations, cashflows=cashflows)
        columns[f"{state}: skewness"] = valuation.skewness(
            times, state, durations, cashflows=cashflows
        )
    title = f"Spread of {', '.join(cashflows) if cashflows else 'the future loss'}"
    return Sheet.of("moments", title, {"t": times}, columns)


def retrospective_sheet(valuation: Valuation, times: Array) -> Sheet:
    """Return the retrospective policy value by time."""
    title = "Retrospective value, or asset share, for each policy in force"
    return Sheet.of("retrospective", title, {"t": times, "value": valuation.retrospective(times)})


def _in_force_states(valuation: Valuation) -> list[str]:
    return [valuation._system.states[state] for state in paying_states(valuation._batch)]
