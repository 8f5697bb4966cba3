"""The commands that read experience: `study` compares it with a model, and `fit` fits one."""

from __future__ import annotations

from enum import StrEnum
from typing import Annotated, Any

import typer

import msm
from msm.cli.books import DateOrder, Map, StateCode, Worksheet
from msm.cli.options import (
    AsFormat,
    At,
    Basis,
    Decimal,
    Every,
    File,
    Output,
    Set,
    State,
    emit,
    fields,
    option,
    pairs,
    require_format,
    times,
    writing,
)
from msm.errors import MsmError
from msm.files.load import load_any
from msm.io.paths import extension
from msm.results.sheet import Sheet

StudyStart = Annotated[
    str | None,
    option("DATE", "Start the study as this day starts, or as a month's last day closes."),
]
StudyEnd = Annotated[
    str | None, option("DATE", "End the study as this day starts, or as a month's last day closes.")
]
ExtractDate = Annotated[str | None, option("DATE", "The date of the data, where open stays end.")]
InclusiveEnds = Annotated[
    bool | None,
    option(
        "",
        "Whether rows end on their last day; by default, as they show.",
        "--inclusive-ends/--exclusive-ends",
    ),
]
SkipBadRows = Annotated[bool, option("", "Leave out bad rows.", "--skip-bad-rows")]


class Show(StrEnum):
    """The choices of `--show`."""

    ratios = "ratios"
    probabilities = "probabilities"


def study(
    file: File,
    data: Annotated[
        str,
        typer.Argument(
            metavar="DATA",
            help="A file of stays (id, from, to, start, stop) or counts (age, exposure, events).",
        ),
    ],
    by: Annotated[
        list[str] | None, option("NAMES", "Group by columns, age, duration, policy_year or year.")
    ] = None,
    band: Annotated[
        list[str] | None, option("NAME=WIDTH", "The width of a group's bands, or their edges.")
    ] = None,
    show: Annotated[
        Show, typer.Option(help="Actual to expected, or Aalen-Johansen estimates.")
    ] = Show.ratios,
    confidence: Annotated[str, option("LEVEL", "The confidence level of the intervals.")] = "95%",
    full_credibility: Annotated[
        str, option("N", "The number of moves for full credibility.")
    ] = "1082",
    every: Every = "year",
    start_time: Annotated[
        str | None, option("TIME", "For probabilities: follow the lives from this time or age.")
    ] = None,
    basis: Basis = None,
    columns: Map = None,
    state_code: StateCode = None,
    study_start: StudyStart = None,
    study_end: StudyEnd = None,
    valuation_date: ExtractDate = None,
    inclusive_ends: InclusiveEnds = None,
    date_order: DateOrder = None,
    sheet: Worksheet = None,
    decimal: Decimal = None,
    skip_bad_rows: SkipBadRows = False,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Compare actual experience with what the model expects."""
    from msm.analysis.fitting.aalen_johansen import aalen_johansen, estimate_sheet
    from msm.analysis.fitting.study import actual_to_expected

    keys: dict[str, Any] = {
        "columns": pairs("--map", columns),
        "states": pairs("--state-code", state_code),
        "basis": basis,
        "study_start": study_start,
        "study_end": study_end,
        "valuation_date": valuation_date,
        "inclusive_ends": inclusive_ends,
        "date_order": date_order,
        "sheet": sheet,
        "decimal": decimal,
        "skip_bad_rows": skip_bad_rows,
    }
    if show == Show.probabilities:
        if by or band:
            raise MsmError("--show probabilities has no groups", fix="Drop --by and --band.")
        estimates = aalen_johansen(load_any(file), data, start_time=start_time, **keys)
        emit([estimate_sheet(estimates, every)], kind, output)
        return
    if start_time is not None:
        raise MsmError("--start-time is for --show probabilities", fix="Give --study-start.")
    names = [name.strip() for text in by or () for name in text.split(",")]
    bands = {name: x.split(",") if "," in x else x for name, x in pairs("--band", band).items()}
    keys |= {"confidence": confidence, "full_credibility": full_credibility}
    table = actual_to_expected(load_any(file), data, by=names, bands=bands, **keys)
    cells = table.reset_index().to_dict("list")
    emit([Sheet.of("study", "Actual to expected", cells, keys=table.index.nlevels)], kind, output)


def fit(
    file: File,
    data: Annotated[
        str,
        typer.Argument(
            metavar="DATA",
            help="A file of stays or counts, as for `msm study`, or of visits (id, t, state).",
        ),
    ],
    columns: Map = None,
    state_code: StateCode = None,
    exact: Annotated[
        list[str] | None,
        option("STATE", "For visits: a state whose entry is dated exactly. May be repeated."),
    ] = None,
    study_start: StudyStart = None,
    study_end: StudyEnd = None,
    valuation_date: ExtractDate = None,
    inclusive_ends: InclusiveEnds = None,
    date_order: DateOrder = None,
    sheet: Worksheet = None,
    decimal: Decimal = None,
    skip_bad_rows: SkipBadRows = False,
    price: Annotated[
        str | None, option("FILE", "A product: give intervals for its premium and policy values.")
    ] = None,
    set_: Set = None,
    at: At = None,
    state: State = None,
    duration: Annotated[str | None, option("TIME", "The time already spent in the state.")] = None,
    confidence: Annotated[
        str | None, option("LEVEL", "The confidence level; by default 95%.")
    ] = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Estimate the names under `fit` from experience; -o FILE.yaml saves them as a basis."""
    if price is None and any((set_, at, state, duration, confidence)):
        cause = "--set, --at, --state, --duration and --confidence are for a product's intervals"
        raise MsmError(cause, fix="Add --price FILE.")
    basis = output if output and extension(output) in (".yaml", ".yml") else None
    require_format(kind, None if basis else output)
    model, product = load_any(file), None if price is None else load_any(price)
    result = msm.fit(
        model,
        data,
        pairs("--map", columns),
        dict(pairs("--state-code", state_code)),
        [name.strip() for text in exact or () for name in text.split(",")],
        study_start=study_start,
        study_end=study_end,
        valuation_date=valuation_date,
        inclusive_ends=inclusive_ends,
        date_order=date_order,
        sheet=sheet,
        decimal=decimal,
        skip_bad_rows=skip_bad_rows,
    )
    sheets = result.tables.sheets
    if product is not None:
        from msm.analysis.fitting.fit import interval_sheet

        point = times(at or ()), state, duration or 0
        sheets.append(interval_sheet(result, product, fields(set_), *point, confidence or 0.95))
    emit(sheets, kind, None if basis else output)
    if basis:
        with writing():
            result.save(basis)
