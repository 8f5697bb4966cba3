"""The commands for a policy that is already priced: `profit`, `alter` and `surplus`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from enum import StrEnum
from typing import Annotated, Any

import msm
from msm.cli.options import (
    Accumulated,
    AsFormat,
    Basis,
    Duration,
    Every,
    File,
    Floor,
    Method,
    Output,
    Set,
    State,
    Tolerance,
    emit,
    fields,
    option,
    pairs,
    tell,
    times,
)
from msm.errors import MsmError
from msm.files.load import load_any

Experience = Annotated[
    str | None, option("NAME", "The experience basis.", "--experience", "--basis")
]
Reserving = Annotated[str | None, option("NAME", "The reserving basis.")]


class ProfitTable(StrEnum):
    """The choices of `msm profit --show`."""

    summary = "summary"
    profits = "profits"
    account = "account"
    funds = "funds"


def profit(
    file: File,
    experience: Experience = None,
    reserving: Reserving = None,
    method: Annotated[str, option("NAME", "Reserves: gross, net, fpt or none.")] = "gross",
    hurdle: Annotated[str, option("RATE", "The risk discount rate, such as 10%.")] = "0",
    every: Every = "year",
    floor: Floor = False,
    zeroise: Annotated[
        bool, option("", "Add reserves until no period makes a loss.", "--zeroise")
    ] = False,
    target: Annotated[
        str | None, option("MEASURE=VALUE", "Solve the premium for a margin, npv or irr.")
    ] = None,
    show: Annotated[
        list[ProfitTable] | None, option("", "By default all but the account. May be repeated.")
    ] = None,
    state: Annotated[
        str | None,
        option("STATE", "The state for --show account; by default, every policy issued."),
    ] = None,
    duration: Duration = "0",
    accumulated: Accumulated = None,
    set_: Set = None,
    tolerance: Tolerance = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Print the profit vectors, the signature, the NPV, the margin and the rate of return."""
    model = load_any(file)
    keys: dict[str, Any] = {
        "every": every,
        "floor": floor,
        "zeroise": zeroise,
        "tolerance": tolerance,
    }
    shown: Sequence[str] = show or ["summary", "profits", *["account"] * bool(state), "funds"]
    if (so_far := pairs("--accumulated", accumulated)) and not (state and "account" in shown):
        fix = "Add --state STATE --show account."
        raise MsmError("--accumulated applies only to the account of one state", fix=fix)
    goal = pairs("--target", [target]) if target else None
    result = msm.profit_test(
        model, fields(set_), experience, reserving, method, hurdle, target=goal, **keys
    )
    from msm.analysis.profit.profit import profit_sheets

    tables = (profit_sheets(result, name, state, duration, so_far) for name in dict.fromkeys(shown))
    if not (sheets := [sheet for table in tables for sheet in table]):
        raise MsmError("the model has no funds to show")
    emit(sheets, kind, output)
    if goal and "irr" not in goal and not result.hurdle:
        tell("note: with no --hurdle, the target counts profits undiscounted")
    given = {"experience": experience, "reserving": reserving}
    unused_bases = [
        x for x in given if given[x] is None and x in model.bases and x not in given.values()
    ]
    if unused_bases := [x for x in unused_bases if x == "experience" or method.lower() != "none"]:
        options = " ".join(f"--{name} {name}" for name in unused_bases)
        tell(
            f"note: the model's own basis was used for {' and '.join(unused_bases)}. Add {options}"
        )


def alter(
    file: File,
    at: Annotated[list[str], option("TIME", "When, in years since issue. May be repeated.")],
    to: Annotated[
        str, option("TERMS", "paid-up, one of the model's bases, or the altered model's file.")
    ] = "paid-up",
    solve: Annotated[str | None, option("NAME", "What to solve for, such as sum_assured.")] = None,
    cash_value: Annotated[
        str | None, option("FORMULA", "A formula in the policy value V, such as '90% * V - 100'.")
    ] = None,
    state: State = None,
    duration: Duration = "0",
    accumulated: Accumulated = None,
    set_: Set = None,
    basis: Basis = None,
    tolerance: Tolerance = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Print the cash value, and what it buys: paid-up benefits, or any new terms."""
    model = load_any(file)
    changed = load_any(to) if to not in model.bases and os.path.splitext(to)[1] else None
    keys: dict[str, Any] = {
        "policy": fields(set_),
        "basis": basis,
        "state": state,
        "duration": duration,
        "accumulated": pairs("--accumulated", accumulated),
    }
    result = msm.alter(
        model, times(at), changed or to, solve, cash_value=cash_value, tolerance=tolerance, **keys
    )
    emit(result.tables.sheets, kind, output)


def surplus(
    file: File,
    at: Annotated[str, option("TIME", "When, in years since issue.")],
    experience: Annotated[str, option("NAME", "The experience basis.", "--experience", "--basis")],
    reserving: Reserving = None,
    method: Method = "gross",
    order: Annotated[
        list[str] | None, option("PARTS", "The order of the sources, such as 'expenses, interest'.")
    ] = None,
    start: Annotated[str, option("TIME", "When the assets last equalled the reserve.")] = "0",
    per: Annotated[
        str, option("WHEN", "Per policy in force at the `end` of the time, or at its `start`.")
    ] = "end",
    state: State = None,
    duration: Duration = "0",
    accumulated: Accumulated = None,
    floor: Floor = False,
    set_: Set = None,
    tolerance: Tolerance = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Print the asset share, and the surplus from interest, expenses and each transition."""
    model = load_any(file)
    parts = [part for text in order or () for part in text.split(",")]
    keys: dict[str, Any] = {
        "policy": fields(set_),
        "state": state,
        "duration": duration,
        "accumulated": pairs("--accumulated", accumulated),
        "floor": floor,
    }
    keys |= {"order": parts, "start": start, "per": per, "tolerance": tolerance}
    result = msm.surplus(model, at, experience, reserving, method, **keys)
    emit(result.tables.sheets, kind, output)
