"""The `decrements` command: a model's decrement table, or a table's rates or model."""

from __future__ import annotations

from enum import StrEnum
from typing import Annotated, Any

import typer

import msm
from msm.cli.options import (
    AsFormat,
    Basis,
    Decimal,
    Output,
    Set,
    emit,
    fields,
    option,
    writing,
)
from msm.cli.table import By, Per, Worksheet
from msm.errors import MsmError, Place
from msm.files.load import load_any
from msm.io.paths import extension
from msm.io.syntax import EXTENSIONS


class Kind(StrEnum):
    """The kinds of decrement rate that `--to` can print."""

    dependent = "dependent"
    independent = "independent"
    force = "force"


def decrements(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A model file, or a file with a decrement table.")
    ],
    radix: Annotated[
        float | None, option("LIVES", "For a model: the lives at the start; by default 100,000.")
    ] = None,
    start: Annotated[str | None, option("STATE", "For a model: the state that is left.")] = None,
    set_: Set = None,
    basis: Basis = None,
    holds: Annotated[
        str | None, option("WHAT", "What a table holds: counts, dependent, independent or force.")
    ] = None,
    to: Annotated[
        list[Kind] | None, typer.Option(help="The rates to print; by default all three kinds.")
    ] = None,
    between: Annotated[
        str | None, option("HOW", "'constant force' (the default), or udd in each single table.")
    ] = None,
    year_end: Annotated[
        list[str] | None,
        option("CAUSE", "A cause that acts at the year's end. May be repeated, in order."),
    ] = None,
    lives: Annotated[str | None, option("NAME", "The column of lives, if in doubt.")] = None,
    causes: Annotated[
        list[str] | None, option("NAME", "Only this column, or HEADER=NAME. May be repeated.")
    ] = None,
    state: Annotated[str | None, option("NAME", "The saved model's first state.")] = None,
    after: Annotated[
        str | None, option("HOW", "The saved model's rates past the last row: level or zero.")
    ] = None,
    sheet: Worksheet = None,
    by: By = None,
    per: Per = None,
    decimal: Decimal = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Print a model's decrement table. Or convert a table's rates; -o FILE.yaml saves its model."""
    from msm.analysis.decrement_table import decrement_sheet
    from msm.files.decrement_files import read_rates

    keys = _given(between=between, year_end=year_end, lives=lives, causes=causes)
    keys |= _given(sheet=sheet, by=by, per=per, decimal=decimal)
    if extension(file) in (*EXTENSIONS, ".py"):
        inapplicable = keys | _given(holds=holds, to=to, state=state, after=after)
        _refuse_options(inapplicable, "is for a decrement table, but this is a model", file)
        model = load_any(file)
        table = decrement_sheet(model, fields(set_), basis, start, 1e5 if radix is None else radix)
        emit([table], kind, output)
        return
    inapplicable = _given(radix=radix, start=start, set=set_, basis=basis)
    _refuse_options(
        inapplicable,
        "is for a model, but this is a table",
        file,
        "Save it with -o FILE.yaml first.",
    )
    if causes:
        named = (text.rpartition("=") for text in causes)
        keys["causes"] = {(header or name).strip(): name.strip() for header, _, name in named}
    rates = read_rates(file, holds, **keys)
    if output is not None and extension(output) in (".yaml", ".yml"):
        _refuse_options(
            _given(to=to, format=kind), "does not apply to a model that is saved", output
        )
        with writing():
            msm.save(rates.model(state or "active", after), output)
        return
    _refuse_options(_given(state=state, after=after), "needs -o FILE.yaml", file)
    emit([rates.sheet(each) for each in dict.fromkeys(to or Kind)], kind, output)


def _given(**options: Any) -> dict[str, Any]:
    """Return the options that are not None."""
    return {name: value for name, value in options.items() if value is not None}


def _refuse_options(options: dict[str, Any], why: str, file: str, fix: str = "Drop it.") -> None:
    """Raise if any of these options is given: an ignored option would seem to have applied."""
    for name in options:
        raise MsmError(f"--{name.replace('_', '-')} {why}", Place(file), fix)
