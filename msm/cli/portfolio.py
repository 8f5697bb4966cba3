"""The `portfolio` command, which values a policy file."""

from __future__ import annotations

import sys
from contextlib import closing
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import typer

from msm.cli import solve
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
from msm.cli.grid import split_grid
from msm.cli.options import (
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
from msm.io.paths import extension
from msm.results.sheet import Sheet
from msm.results.write import as_text

_MAX_PRINTED_ROWS = 100_000  # without -o


def portfolio(
    file: File,
    policies: Annotated[
        str | None,
        typer.Argument(
            metavar="POLICIES", help="CSV, xlsx, or a Parquet file or folder. Or give a grid."
        ),
    ] = None,
    map_: Map = None,
    state_code: StateCode = None,
    totals: Annotated[str | None, option("FILE", "Write the totals.")] = None,
    cashflows: Annotated[str | None, option("FILE", "Write the expected cash flows.")] = None,
    by: Annotated[
        list[str] | None, option("COLUMN", "Group the totals and cash flows. May be repeated.")
    ] = None,
    every: Annotated[
        str | None, option("PERIOD", "Cash flows by year (the default), quarter, month or week.")
    ] = None,
    reserves: Annotated[
        bool, option("", "Add expected policy values to the cash flows.", "--reserves")
    ] = False,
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
    """Value each policy of a file, or each cell of a grid such as --set entry_age=20..60."""
    from msm.analysis.portfolio.run import PortfolioRun
    from msm.results.stream import table_writers

    grid, shared = split_grid(fields(set_))
    if (policies is None) != bool(grid):
        fix = "Give a policy file, or else a grid such as --set entry_age=20..60."
        raise MsmError(
            "there are no policies" if not grid else "there is both a policy file and a grid",
            fix=fix,
        )
    if policies is None:
        for_files = map_, state_code, totals, cashflows, by, every, rejects, sheet, decimal
        if any((*for_files, reserves, valuation_date, date_order, workers, scheduler)):
            fix = "A grid takes --set, --basis, --method, --floor, --tolerance, --format and -o."
            raise MsmError("one of the options applies only to a policy file", fix=fix)
        return solve.value(
            file,
            set_=set_,
            basis=basis,
            method=method,
            floor=floor,
            tolerance=tolerance,
            kind=kind,
            output=output,
        )
    model = load_any(file)
    require_format(kind, output)
    projects = bool(cashflows or ((every or reserves) and output and extension(output) == ".xlsx"))
    if every and not projects:
        raise MsmError(
            "--every applies only to the cash flows, which are not written",
            fix="Add --cashflows FILE, or -o FILE.xlsx.",
        )
    if reserves and not projects:
        fix = "Add --cashflows FILE, or -o FILE.xlsx."
        raise MsmError("--reserves adds a column to the cash flows, which are not written", fix=fix)
    outputs = {"rows": output, "totals": totals, "cashflows": cashflows, "rejects": rejects}
    paths = {name: path for name, path in outputs.items() if path is not None}
    prints_rows = not (output or totals or cashflows or by)
    run = PortfolioRun(
        model,
        policies,
        basis,
        method=method,
        floor=floor,
        policy=shared,
        columns=pairs("--map", map_),
        states=pairs("--state-code", state_code),
        by=by or (),
        every=(every or "year") if projects else None,
        reserves=reserves,
        sheet=sheet,
        decimal=decimal,
        valuation_date=valuation_date,
        date_order=date_order,
        tolerance=tolerance,
        workers=workers,
        scheduler=scheduler,
    )
    printed: dict[str, list[Any]] = {name: [] for name in run.headers}
    parts = with_progress(run, stop=rejects is None)
    with (
        writing(*paths.values()),
        table_writers(list(paths.values()), run.by) as writers,
        closing(parts),
    ):
        files = dict(zip(paths, writers, strict=True))
        good = bad = 0
        for part in parts:
            kept = np.delete(np.arange(len(part.block)), list(part.faults))
            rows = run.labels(part.block) | part.columns
            if part.faults:
                rows = {name: cells.take(kept) for name, cells in rows.items()}
                files["rejects"].write(rejected_rows(run, part))
            good, bad = good + len(kept), bad + len(part.faults)
            if output:
                files["rows"].write(rows)
            elif prints_rows:
                if good > _MAX_PRINTED_ROWS:
                    raise MsmError(
                        f"over {_MAX_PRINTED_ROWS:,} rows are too many to print", fix="Use -o."
                    )
                for name, cells in rows.items():
                    printed[name] += np.asarray(cells).tolist()
        if not good + bad:
            raise MsmError("the file has no policies", run.place)
        if rejects and not bad:
            files["rejects"].write(rejected_rows(run, part))
        sheets = {"totals": run.totals.sheet(), "cashflows": run.cashflow_sheet()}
        for name in sheets.keys() & files.keys():
            columns = map(np.array, sheets[name].columns)
            files[name].write(dict(zip(sheets[name].headers, columns, strict=True)))
        control = run.control.sheets()
        summaries = [_with_whole_counts(sheets["totals"]), *[sheets["cashflows"]] * projects]
        for name in files.keys() - {"rejects"}:  # which stays a policy file, to correct and run
            files[name].attach([*(summaries if name == "rows" else ()), *control])
    shown = Sheet.of("policies", "Policies", printed, keys=0) if prints_rows else sheets["totals"]
    is_table = kind in (None, "table")
    emit([_with_whole_counts(shown), *(control if is_table else ())], kind, None)
    if not is_table:
        sys.stderr.write(as_text(control, "table"))
    warn_of_rejects(bad, good + bad)


def _with_whole_counts(sheet: Sheet) -> Sheet:
    """Return the sheet with its `count` column as integers, if every count is whole."""
    columns = [
        list(map(int, cells)) if name == "count" and all(map(_is_whole, cells)) else cells
        for name, cells in zip(sheet.headers, sheet.columns, strict=True)
    ]
    return replace(sheet, columns=columns)


def _is_whole(cell: Any) -> bool:
    return isinstance(cell, float) and cell.is_integer()
