"""Compiles the keys of a cash flow. No other part of the engine, and no printer, reads them."""

from __future__ import annotations

from dataclasses import replace

from msm.engine.cashflows.flow import Flow
from msm.engine.cashflows.timing import Clock, Schedule, Window, settlement
from msm.model.linking.scope import Scope
from msm.model.lookup import FlowName, edge_positions, flow_keys, paying_events
from msm.model.model import edges_keeping_duration, paying_edges, paying_states
from msm.model.quantities import Quantity, flow_path
from msm.schema.keys import CashFlow, Chance
from msm.schema.values import PERIODS

# For each clock, the key that gives each part of its window.
WINDOW_KEYS: dict[Clock, dict[str, str]] = {
    "t": {"opens": "start", "end": "end"},
    "duration": {"opens": "waiting", "length": "limit"},
    "entry": {"end": "entered_by"},
}


def compile_flow(scope: Scope, name: FlowName, states: dict[str, int]) -> Flow:
    """Return the cash flow `name` of a model, given the position of each state."""
    model, keys, path = scope.model, flow_keys(scope.model, name)[0], flow_path(name)

    def quantity(key: str) -> Quantity | None:
        return scope.quantities.get((*path, key))

    windows = {
        clock: Window(clock, **{part: quantity(key) for part, key in parts.items()})
        for clock, parts in WINDOW_KEYS.items()
    }
    schedule = None
    if keys.every or keys.at:
        origin = windows[_clock(keys)].opens
        schedule = compile_schedule(scope, path, keys, keys.in_arrears, origin)
    guarantee: tuple[Window, ...] = ()
    if length := quantity("guaranteed"):  # payments begin when the last window opens
        begun = [windows["duration"], *[windows["t"]] * bool(windows["t"].opens)]
        guarantee = tuple(Window(window.clock, window.opens, length=length) for window in begun)
    keeping = set(edges_keeping_duration(model, name))
    paying = paying_states(model, name)
    flow = Flow(
        name if isinstance(name, str) else name[0],
        scope.quantities[*path, "size"],
        keys.type,
        states=tuple(states[state] for state in paying),
        edges=edge_positions(model, set(paying_edges(model, name)), paying_events(model, name)),
        per_year=keys.per_year is not None,
        schedule=schedule,
        pro_rata=keys.pro_rata,
        settlement=settlement(keys.paid),
        windows=tuple(filter(None, windows.values())),
        first=keys.first,
        after=edge_positions(model, set(paying_edges(model, name, "after"))),
        guarantee=guarantee,
        duration_kept_on=None
        if keeping == set(edges_keeping_duration(model))
        else edge_positions(model, keeping, model.events),
        approximation=keys.approximation,
    )
    if not flow.pro_rata or flow.reads_duration:
        return flow
    is_entered = any(
        target in paying and source not in paying for source, target in model.transitions
    )
    # Any clock serves to say when a stay began, and that of the rates clashes with no other.
    return replace(flow, begins_between_dates=is_entered or bool(flow.after), duration_kept_on=None)


def compile_schedule(
    scope: Scope,
    path: tuple[object, ...],
    keys: CashFlow | Chance,
    in_arrears: bool = True,
    origin: Quantity | None = None,
) -> Schedule:
    """Return the dates of a cash flow or a move, whose formulas the scope holds under `path`."""
    at = tuple(scope.quantities[*path, k] for k in range(len(keys.at or ())))
    frequency = PERIODS[keys.every] if keys.every else None
    return Schedule(_clock(keys), frequency, at, in_arrears, origin if frequency else None)


def _clock(keys: CashFlow | Chance) -> Clock:
    return "duration" if keys.counted_from == "entry" else "t"
