"""The `report` command, which writes a report once or after each edit."""

from __future__ import annotations

from contextlib import suppress
from time import sleep
from typing import Annotated, Any

import typer

from msm.cli.grid import as_grid
from msm.cli.options import Basis, File, Set, Tolerance, fields, option, pairs, tell, writing
from msm.io.progress import idle

_POLL_SECONDS = 0.5  # between checks for edited files


def report(
    file: File,
    output: Annotated[
        str, option("FILE", "A .html page or a .xlsx workbook.", "--output", "-o")
    ] = "report.html",
    watch: Annotated[
        bool, option("", "Write it again after each edit, until Ctrl-C.", "--watch")
    ] = False,
    profit: Annotated[
        bool | None,
        typer.Option(
            help="Add a profit test; by default, if a basis is `experience` or `reserving`."
        ),
    ] = None,
    experience: Annotated[str | None, option("NAME", "The profit test's experience basis.")] = None,
    reserving: Annotated[str | None, option("NAME", "The profit test's reserving basis.")] = None,
    method: Annotated[
        str | None, option("NAME", "The profit test's reserves: gross, net, fpt or none.")
    ] = None,
    hurdle: Annotated[str | None, option("RATE", "The risk discount rate, such as 10%.")] = None,
    floor: Annotated[
        bool, option("", "Keep the profit test's reserves at zero or above.", "--floor")
    ] = False,
    zeroise: Annotated[
        bool,
        option("", "Add to the profit test's reserves until no year makes a loss.", "--zeroise"),
    ] = False,
    target: Annotated[
        str | None, option("MEASURE=VALUE", "Report at the premium for a margin, npv or irr.")
    ] = None,
    sensitivities: Annotated[
        bool,
        typer.Option(
            help="Include sensitivities, which solve the model twice for each transition."
        ),
    ] = True,
    stress: Annotated[
        list[str] | None,
        option("NAME", "A basis to rank among the sensitivities. May be repeated."),
    ] = None,
    rate_card: Annotated[
        list[str] | None,
        option("NAME=VALUES", "A field of a rate card, such as term=10,20. May be repeated."),
    ] = None,
    set_: Set = None,
    basis: Basis = None,
    tolerance: Tolerance = None,
) -> None:
    """Write the report to review and sign: assumptions, equations, results, charts and checks."""
    import msm
    from msm.render.report.report import is_workbook
    from msm.render.report.watch import ReportWatcher

    is_workbook(output)  # so that a wrong name is refused ahead of the work
    keys: dict[str, Any] = {"policy": fields(set_), "basis": basis, "tolerance": tolerance}
    keys |= {"experience": experience, "reserving": reserving, "method": method, "hurdle": hurdle}
    keys |= {"floor": floor, "zeroise": zeroise, "sensitivities": sensitivities}
    keys |= {"stresses": stress or (), "profit": profit}
    keys["target"] = pairs("--target", [target]) if target else None
    keys["rate_card"] = as_grid(pairs("--rate-card", rate_card)) or None
    if not watch:
        with writing(output):
            result = msm.report(file, **keys)
            result.save(output)
            for warning in result.warnings:
                tell(f"warning: {warning}")
        return
    watcher = ReportWatcher(file, output, keys, tell)
    tell(f"Watching {file} and the files that it reads. Stop with Ctrl-C.")
    try:
        with suppress(KeyboardInterrupt):
            while True:
                watcher.poll()
                idle()
                sleep(_POLL_SECONDS)
    finally:
        watcher.stop()
