"""The `strain` command, which compares a period's actual transitions with those expected."""

from __future__ import annotations

from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Any

import typer

import msm
from msm.cli.books import (
    DateOrder,
    Map,
    Rejects,
    Scheduler,
    StateCode,
    ValuationDate,
    Workers,
    Worksheet,
    rejected_rows,
    warn_of_rejects,
    with_progress,
)
from msm.cli.options import (
    Accumulated,
    AsFormat,
    Basis,
    Decimal,
    File,
    Floor,
    Method,
    Output,
    Set,
    Tolerance,
    emit,
    fields,
    option,
    pairs,
    require_format,
    writing,
)
from msm.errors import MsmError
from msm.files.load import load_any

if TYPE_CHECKING:
    from msm.analysis.portfolio.run import PortfolioRun


def strain(
    file: File,
    policies: Annotated[
        str | None,
        typer.Argument(
            metavar="POLICIES",
            help="A policy file with a column closing_state. Without it, give --lives.",
        ),
    ] = None,
    year: Annotated[int | None, option("N", "The policy year, from 1.")] = None,
    t: Annotated[
        str | None, option("TIME", "The period's start, in place of --year.", "--t")
    ] = None,
    every: Annotated[
        str, option("PERIOD", "The period: year, half-year, quarter, month or week.")
    ] = "year",
    lives: Annotated[
        list[str] | None, option("STATE=N", "The lives at the start. May be repeated.")
    ] = None,
    moves: Annotated[
        list[str] | None,
        option("'A -> B=N'", "The lives in A at the start and B at the end. May be repeated."),
    ] = None,
    duration: Annotated[
        list[str] | None,
        option("[STATE=]TIME", "The time already spent in the state, at the start."),
    ] = None,
    accumulated: Accumulated = None,
    map_: Map = None,
    state_code: StateCode = None,
    rejects: Rejects = None,
    sheet: Worksheet = None,
    decimal: Decimal = None,
    valuation_date: ValuationDate = None,
    date_order: DateOrder = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    set_: Set = None,
    basis: Basis = None,
    method: Method = "gross",
    floor: Floor = False,
    tolerance: Tolerance = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Print the expected and actual strain of a period, and the profit on each move."""
    from msm.analysis.strain.book import StrainRun
    from msm.analysis.strain.strain import Strain, period_start

    model = load_any(file)
    require_format(kind, output)
    keys: dict[str, Any] = {"policy": fields(set_), "method": method, "floor": floor}
    keys |= {"every": every, "tolerance": tolerance}
    if policies is None:
        for_files = map_, state_code, rejects, sheet, decimal, valuation_date, date_order
        if any((*for_files, workers, scheduler)):
            raise MsmError(
                "one of the options applies only to a policy file",
                fix="Give a file, or drop the options for reading one, such as --map.",
            )
        if not lives:
            raise MsmError("no lives are given", fix="Give --lives STATE=N, or a policy file.")
        keys |= {"lives": pairs("--lives", lives), "moves": pairs("--moves", moves)}
        keys["accumulated"] = pairs("--accumulated", accumulated)
        common_duration = (
            duration[0] if duration and len(duration) == 1 and "=" not in duration[0] else None
        )
        durations = common_duration or pairs("--duration", duration)
        result = msm.strain(model, basis=basis, year=year, t=t, duration=durations, **keys)
        return emit(result.tables.sheets, kind, output)
    if accumulated:
        cause = "--accumulated is for a cohort, but there is a policy file"
        raise MsmError(cause, fix="Give the file a column for each accumulator.")
    if lives or moves or duration:
        cause = "--lives, --moves and --duration are for a cohort, but there is a policy file"
        raise MsmError(cause, fix="Give one or the other.")
    keys |= {"columns": pairs("--map", map_), "states": pairs("--state-code", state_code)}
    keys |= {"sheet": sheet, "decimal": decimal, "workers": workers, "scheduler": scheduler}
    keys |= {"valuation_date": valuation_date, "date_order": date_order}
    run = StrainRun(model, policies, basis, period_start(year, t, every), **keys)
    with writing(rejects, output):
        bad, rows = _process_policy_file(run, rejects)
        emit(Strain(run.states, run.totals.aggregate).tables.sheets, kind, output)
    warn_of_rejects(bad, rows)


def _process_policy_file(run: PortfolioRun, rejects: str | None) -> tuple[int, int]:
    """Accumulate `run.totals` and write any rejected rows. Return their count, and that of all."""
    from msm.results.stream import table_writers

    parts, rows, bad = with_progress(run, stop=rejects is None), 0, 0
    with table_writers([rejects] if rejects else []) as writers, closing(parts):
        for part in parts:
            rows, bad = rows + len(part.block), bad + len(part.faults)
            if part.faults:
                writers[0].write(rejected_rows(run, part))
        if not rows:
            raise MsmError("the file has no policies", run.place)
        if rejects and not bad:
            writers[0].write(rejected_rows(run, part))
    return bad, rows
