"""The `fit` command, which estimates a model's parameters from experience."""

from __future__ import annotations

from typing import Annotated

import typer

import msm
from msm.cli.books import DateOrder, Map, StateCode, Worksheet
from msm.cli.options import (
    AsFormat,
    At,
    Decimal,
    File,
    Output,
    Set,
    State,
    emit,
    fields,
    option,
    pairs,
    require_format,
    tell,
    times,
)
from msm.errors import MsmError
from msm.files.load import load_any
from msm.io.paths import extension


def fit(
    file: File,
    data: Annotated[str, typer.Argument(metavar="DATA", help="Stays, visits or grouped counts.")],
    columns: Map = None,
    state_code: StateCode = None,
    exact: Annotated[
        list[str] | None, option("STATE", "Visits date its entry exactly. May be repeated.")
    ] = None,
    valuation_date: Annotated[str | None, option("DATE", "The end of the study.")] = None,
    date_order: DateOrder = None,
    sheet: Worksheet = None,
    decimal: Decimal = None,
    skip_bad_rows: Annotated[bool, option("", "Leave out bad rows.", "--skip-bad-rows")] = False,
    price: Annotated[
        str | None, option("FILE", "A product: give intervals for its premium and policy values.")
    ] = None,
    set_: Set = None,
    at: At = None,
    state: State = None,
    duration: Annotated[str | None, option("TIME", "The time already spent in the state.")] = None,
    confidence: Annotated[str | None, option("LEVEL", "Of the intervals; by default 95%.")] = None,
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
        valuation_date=valuation_date,
        date_order=date_order,
        sheet=sheet,
        decimal=decimal,
        skip_bad_rows=skip_bad_rows,
    )
    sheets = result._sheets()
    if product is not None:
        point = times(at or ()), state, duration or 0
        sheets.append(result._intervals(product, fields(set_), *point, confidence or 0.95))
    emit(sheets, kind, None if basis else output)
    if basis:
        result.save(basis)
        tell(f"Wrote {basis}")
