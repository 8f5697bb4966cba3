"""The `study` command: actual against expected moves, and Aalen-Johansen estimates."""

from __future__ import annotations

from enum import StrEnum
from typing import Annotated, Any

import typer

from msm.cli.books import DateOrder, Map, StateCode, Worksheet
from msm.cli.options import (
    AsFormat,
    Basis,
    Decimal,
    Every,
    File,
    Output,
    emit,
    option,
    pairs,
)
from msm.errors import MsmError
from msm.results.sheet import Sheet


class Show(StrEnum):
    """The choices of `--show`."""

    ratios = "ratios"
    probabilities = "probabilities"


def study(
    file: File,
    data: Annotated[str, typer.Argument(metavar="DATA", help="Stays, or grouped counts.")],
    by: Annotated[
        list[str] | None, option("NAMES", "Group by columns, age, duration, policy_year or year.")
    ] = None,
    band: Annotated[
        list[str] | None, option("NAME=WIDTH", "The width of a group's bands, or their edges.")
    ] = None,
    show: Annotated[
        Show, typer.Option(help="Actual to expected, or Aalen-Johansen estimates.")
    ] = Show.ratios,
    confidence: Annotated[str, option("LEVEL", "The level of the intervals.")] = "95%",
    every: Every = "year",
    basis: Basis = None,
    columns: Map = None,
    state_code: StateCode = None,
    valuation_date: Annotated[str | None, option("DATE", "The end of the study.")] = None,
    date_order: DateOrder = None,
    sheet: Worksheet = None,
    decimal: Decimal = None,
    skip_bad_rows: Annotated[bool, option("", "Leave out bad rows.", "--skip-bad-rows")] = False,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Compare actual experience with what the model expects."""
    from msm.analysis.fitting.aalen_johansen import aalen_johansen
    from msm.analysis.fitting.study import actual_to_expected
    from msm.files.load import load_any

    keys: dict[str, Any] = {
        "columns": pairs("--map", columns),
        "states": pairs("--state-code", state_code),
        "basis": basis,
        "valuation_date": valuation_date,
        "date_order": date_order,
        "sheet": sheet,
        "decimal": decimal,
        "skip_bad_rows": skip_bad_rows,
    }
    if show == Show.probabilities:
        if by or band:
            raise MsmError("--show probabilities has no groups", fix="Drop --by and --band.")
        emit([aalen_johansen(load_any(file), data, **keys)._sheet(every)], kind, output)
        return
    names = [name.strip() for text in by or () for name in text.split(",")]
    bands = {name: x.split(",") if "," in x else x for name, x in pairs("--band", band).items()}
    table = actual_to_expected(
        load_any(file), data, by=names, bands=bands, confidence=confidence, **keys
    )
    cells = table.reset_index().to_dict("list")
    emit([Sheet.of("study", "Actual to expected", cells, keys=table.index.nlevels)], kind, output)
