"""The commands that solve one policy: `probabilities` and `value`."""

from __future__ import annotations

from enum import StrEnum
from typing import Annotated

import numpy as np
import typer

import msm
from msm.cli.grid import split_grid
from msm.cli.options import (
    Accumulated,
    AsFormat,
    At,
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
    is_for_reading,
    option,
    pairs,
    times,
)
from msm.errors import MsmError
from msm.files.load import load_any
from msm.results.card import card_sheet


class ProbabilityTable(StrEnum):
    """The choices of `msm probabilities --show`."""

    states = "states"
    stays = "stays"
    moves = "moves"
    matrix = "matrix"


class ValueTable(StrEnum):
    """The choices of `msm value --show`."""

    summary = "summary"
    reserves = "reserves"
    cashflows = "cashflows"
    risk = "sums-at-risk"
    premium_split = "premium-split"
    retrospective = "retrospective"
    moments = "moments"


_FROM_ISSUE = {ValueTable.summary, ValueTable.cashflows, ValueTable.retrospective}


def probabilities(
    file: File,
    start: Annotated[
        str | None, typer.Option(metavar="STATE", help="The starting state; by default the first.")
    ] = None,
    start_time: Annotated[
        str,
        typer.Option(metavar="TIME", help="When the life is in that state, in years since issue."),
    ] = "0",
    duration: Duration = "0",
    accumulated: Accumulated = None,
    where: Annotated[
        str | None,
        option("CONDITION", "Count only the lives that meet it, such as 'used >= pool'."),
    ] = None,
    at: At = None,
    every: Every = "year",
    show: Annotated[
        list[ProbabilityTable] | None,
        typer.Option(
            help="Probabilities, expected stays or moves, or the matrix. May be repeated."
        ),
    ] = None,
    set_: Set = None,
    basis: Basis = None,
    tolerance: Tolerance = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Print the probability of each state over time."""
    model = load_any(file)
    if where is not None and {*(show or ())} - {ProbabilityTable.states}:
        raise MsmError("--where applies only to the probabilities of states", fix="Drop --show.")
    from msm.analysis.probabilities import life_of

    solved = msm.probabilities(
        model,
        fields(set_),
        basis,
        start,
        start_time=start_time,
        duration=duration,
        accumulated=pairs("--accumulated", accumulated),
        tolerance=tolerance,
    )
    result = life_of(solved)
    when = np.array(times(at)) if at else result.grid(every)
    tables = {
        "states": lambda when: result.state_sheet(when, where),
        "stays": result.stay_sheet,
        "moves": result.move_sheet,
        "matrix": result.matrix_sheet,
    }
    sheets = [tables[name](when) for name in dict.fromkeys(show or [ProbabilityTable.states])]
    emit(sheets, kind, output)


def value(
    file: File,
    at: At = None,
    duration: Duration = "0",
    accumulated: Accumulated = None,
    every: Every = "year",
    show: Annotated[
        list[ValueTable] | None,
        typer.Option(help="By default the summary and the reserves. May be repeated."),
    ] = None,
    state: State = None,
    cashflow: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Moments of this cash flow alone. May be repeated."),
    ] = None,
    method: Method = "gross",
    floor: Floor = False,
    set_: Set = None,
    basis: Basis = None,
    tolerance: Tolerance = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Print the premium, each cash flow's EPV, and the policy values in each state.

    With a grid, such as --set entry_age=20..60 --set term=10,20, print a rate card.
    """
    model = load_any(file)
    grid, policy = split_grid(fields(set_))
    if grid:
        if at or show:
            raise MsmError("a rate card takes neither --at nor --show", fix="Value one policy.")
        if state or cashflow or duration != "0" or every != "year":
            cause = (
                "a rate card is at issue, and takes no --state, --duration, --every or --cashflow"
            )
            raise MsmError(cause, fix="Value one policy.")
        if accumulated:
            raise MsmError(
                "a rate card is at issue, and takes no --accumulated", fix="Value one policy."
            )
        card = msm.rate_card(
            model, grid, basis, policy=policy, method=method, floor=floor, tolerance=tolerance
        )
        is_two_way = is_for_reading(kind, output) and len(grid) > 1
        return emit([card_sheet(card, model.solve if is_two_way else None)], kind, output)
    from msm.analysis.valuation.value import policy_of

    valuation = policy_of(msm.value(model, policy, basis, method, floor=floor, tolerance=tolerance))
    shown = show or [ValueTable.summary, ValueTable.reserves]
    if (so_far := pairs("--accumulated", accumulated)) and {*shown} <= _FROM_ISSUE:
        fix = "Show the reserves, sums-at-risk, premium-split or moments."
        raise MsmError("--accumulated does not apply to a table that starts from issue", fix=fix)

    def when() -> np.ndarray:
        if at:
            return np.array(times(at))
        return valuation.times(every) if show else valuation.summary_times(every)

    tables = {
        "reserves": lambda: valuation.value_sheet(when(), duration, so_far),
        "cashflows": lambda: valuation.cashflow_sheet(every),
        "sums-at-risk": lambda: valuation.risk_sheet(when(), duration, so_far),
        "premium-split": lambda: valuation.split_sheet(state, every, duration, so_far),
        "moments": lambda: valuation.moment_sheet(when(), duration, cashflow or None, so_far),
        "retrospective": lambda: valuation.retrospective_sheet(when()),
    }
    if not (show or at or so_far) and (duration, every) == ("0", "year"):
        tables["reserves"] = valuation.summary_value_sheet
    sheets = [make() for name, make in tables.items() if name in shown]
    if "summary" in shown:
        sheets = [*valuation.summary_sheets(), *sheets, valuation.accuracy_sheet()]
    emit(sheets, kind, output)
