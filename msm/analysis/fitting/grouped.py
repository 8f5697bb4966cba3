"""Check grouped counts, and find the band of age, time and duration that each row covers."""

from __future__ import annotations

import numpy as np

from msm._typing import Array
from msm.analysis.fitting.data import CENSORED, Grouped
from msm.analysis.fitting.graph import Graph
from msm.analysis.fitting.layout import CLOCKS_IN_BANDS
from msm.analysis.fitting.records import Records
from msm.engine.batch import MAX_TERM
from msm.errors import ModelError, warn
from msm.numerics.groups import group_numbers


def read_grouped(records: Records, graph: Graph) -> Grouped:
    """Return the counts. Without `from` and `to`, the model must have one transition."""
    roles = records.roles
    for role, axis in ("from", 1), ("to", 0):
        ends = np.flatnonzero(graph.moves.any(axis=axis))
        if role not in roles and len(ends) != 1:
            cause = f"there is no column '{role}', to say which transition the events are of"
            fix = f"Add one, or map it to a state in quotes, as in {role}='\"STATE\"'."
            raise ModelError(cause, records.place, fix)
        roles.setdefault(role, np.full(len(records), ends[0]))
    records.flag(roles["to"] == CENSORED, "it has no state under 'to'")
    graph.flag_moves(records)
    records.flag((roles["exposure"] == 0) & (roles["events"] > 0), "it has events, but no exposure")
    clocks = [clock for clock in CLOCKS_IN_BANDS if clock in roles]
    transition = group_numbers([roles["from"], roles["to"]], len(records))
    is_read = {
        "age": "entry_age" in graph.names,
        "t": False,
        "duration": any(graph.reads_duration) and records.headers.get("duration") != (),
    }
    for clock in clocks:
        needed = graph.reads_duration[roles["from"]] | (clock != "duration")
        cause = f"column {records.column(clock)}: the cell is blank"
        records.flag(np.isnan(roles[clock]) & needed, cause)
        low, roles[f"{clock}_width"] = find_bands(records, clock, transition, is_read[clock])
        roles[clock] = np.nan_to_num(low)
        width = roles[f"{clock}_width"]
        records.flag(
            (width < 0) | (width > MAX_TERM), f"its band of {clock} is not a range of years"
        )
    records.flag(roles["age_width"] == 0, "its band of age has no width")
    if "entry_age" in records.fields:
        early = roles["age"] + roles["age_width"] <= records.fields["entry_age"]
        records.flag(early & (roles["exposure"] > 0), "its age is below its entry age")
    records.require_fields()
    records.drop_bad_rows()
    ages = f"ages {roles['age'].min():g} to {(roles['age'] + roles['age_width']).max() - 1:g}"
    return Grouped(
        states=graph.states,
        period=ages if records.headers["age"] or roles["age"].any() else "all ages",
        age=roles["age"],
        exposure=roles["exposure"],
        events=roles["events"],
        source=roles["from"],
        target=roles["to"],
        t=roles.get("t"),
        duration=roles.get("duration"),
        widths={clock: roles[f"{clock}_width"] for clock in clocks},
        **records.attributes(),
    )


def find_bands(
    records: Records, clock: str, transition: Array, is_read: bool
) -> tuple[Array, Array]:
    """Return the lower edge and the width of each row's band, from the labels of its transition.

    Doubts get a warning if the clock `is_read`.
    """
    roles, absent = records.roles, np.full(len(records), np.nan)
    low, width = roles[clock].copy(), np.zeros(len(records))
    if f"{clock}_width" in roles:
        return low, roles[f"{clock}_width"]
    end = roles.get(f"{clock}_to", roles.get(f"{clock} end", absent))
    unit = np.ones(len(records)) if f"{clock}_to" in roles else roles.get(f"{clock} unit", absent)
    doubts: dict[str, None] = {}
    filled = records.is_good() & ~np.isnan(low)
    for number in np.unique(transition[filled]):
        rows = np.flatnonzero((transition == number) & filled)
        if np.isfinite(end[rows]).any():
            width[rows] = _from_ranges(clock, low[rows], end[rows], unit[rows])
        else:
            labels, index = np.unique(low[rows], return_inverse=True)
            edges, widths, doubt = (_of_ages if clock == "age" else _of_times)(labels)
            low[rows], width[rows] = edges[index], widths[index]
            doubts[doubt] = None
        if len(last := rows[np.isinf(end[rows])]):
            below = rows[low[rows] < low[last].min()]
            width[last] = width[below[low[below].argmax()]] if len(below) else 1.0
            doubts[f"has a last band with no end, so its width is taken as {width[last[0]]:g}"] = (
                None
            )
    for doubt in filter(None, doubts) if is_read else ():
        fix = f'Give each band as a range, or map its width in years, as in "{clock}_width=1".'
        warn(f"the column {records.column(clock)} {doubt}", records.place, fix)
    return low, width


def _from_ranges(clock: str, low: Array, end: Array, unit: Array) -> Array:
    """Return the widths of bands such as 50-54 or 50-55, whose neighbours show which they are."""
    end, unit = np.where(np.isnan(end), low, end), np.nan_to_num(unit, nan=1.0)
    in_doubt, starts = np.isfinite(end) & (unit > 0), low.round(9)
    ranges = in_doubt & (end > low)
    meet = np.isin(end[ranges].round(9), starts).any()
    abut = np.isin((end + unit)[in_doubt].round(9), starts).any()
    inclusive = not meet and (abut or (clock == "age" and ((end - low)[ranges] % 5 != 0).any()))
    return np.asarray(end - low + unit * (inclusive | (end == low)))


def _of_ages(labels: Array) -> tuple[Array, Array, str]:
    """Return the lower edges and widths for ages in order, and any doubt about them."""
    steps = np.diff(labels)
    even = len(steps) > 1 and np.ptp(steps) == 0
    in_fives = not (labels[labels > 1][1:] % 5).any() and (labels[-1:] % 5 == 0).all()
    if not len(steps) or np.median(steps) <= 1 or not (even or in_fives):
        # Among single ages, such as those with most data, there may be a run of bands.
        fives = np.append((steps == 5) & (labels[:-1] % 5 == 0), False)
        fives &= np.roll(fives, 1) | np.roll(fives, -1)
        fives[-1] = fives[-2:].any()
        doubt = "seems to have bands of 5 years" * bool(fives.any())
        if len(steps) > 2 and steps.min() > 2 and not doubt:
            doubt = "has ages that are years apart, but each is read as one year"
        return labels, np.where(fives, 5.0, 1.0), doubt
    widths = np.append(steps, steps[-1])
    for first in labels - widths / 2, labels + 0.5 - widths / 2:
        if even and not in_fives and not (first % 5).any():
            return first, widths, f"is read as the middles of bands of {steps[0]:g} years"
    usual = len(steps) > 1 and in_fives and (steps <= 5).all()
    return labels, widths, "" if usual else "is read as the first ages of bands"


def _of_times(labels: Array) -> tuple[Array, Array, str]:
    """Return the same for times. No band has its middle at 0, so labels from 0 are lower edges."""
    if len(labels) > 1 and labels[0] == 0:
        steps = np.diff(labels)
        return labels, np.append(steps, steps[-1]), ""
    whole = (len(labels) > 1 or labels[0] == 0) and not (labels % 1).any()
    return (
        labels,
        0 * labels,
        "is read as exact times, and not as the starts of bands" * bool(whole),
    )
