"""The commands that measure risk: `risk`, `sensitivities` and `simulate`."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Annotated, Any

import typer

import msm
from msm.cli.books import DateOrder, Map, StateCode, ValuationDate, Worksheet
from msm.cli.options import (
    Accumulated,
    AsFormat,
    At,
    Basis,
    Decimal,
    Duration,
    File,
    Output,
    Set,
    State,
    Tolerance,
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


def risk(
    file: File,
    policies: Annotated[int, option("N", "The number of identical policies.")],
    probability: Annotated[
        str | None, option("CHANCE", "Solve the premium for this chance of a loss, such as 5%.")
    ] = None,
    scenario: Annotated[
        list[str] | None,
        option("BASIS=WEIGHT", "A basis and its weight; `own` is the model's. May be repeated."),
    ] = None,
    set_: Set = None,
    basis: Basis = None,
    tolerance: Tolerance = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Print the variance of the loss on many policies, and the premium that covers the risk."""
    model = load_any(file)
    scenarios = pairs("--scenario", [*(scenario or ()), *[f"{basis}=1"] * bool(basis)])
    keys: dict[str, Any] = {"policy": fields(set_), "tolerance": tolerance}
    result = msm.portfolio_risk(model, policies, probability, scenarios, **keys)
    emit(result.tables.sheets, kind, output)


def sensitivities(
    file: File,
    by: Annotated[str, option("SHARE", "How far to move each rate and expense.")] = "10%",
    interest_by: Annotated[str, option("POINTS", "How far to move the interest.")] = "1%",
    stress: Annotated[
        list[str] | None,
        option("LAYER", "A basis of the model or of the library, or a file. May be repeated."),
    ] = None,
    at: At = None,
    duration: Duration = "0",
    accumulated: Accumulated = None,
    set_: Set = None,
    basis: Basis = None,
    tolerance: Tolerance = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Move every intensity, the interest and each expense in turn, and rank the effects."""
    from msm.files.extends import read_layers
    from msm.files.library import library_folder
    from msm.io.paths import file_name

    model = copy.copy(load_any(file))
    names = []
    for name in stress or ():
        shipped = library_folder() / "bases" / f"{name}.yaml"
        if name not in model.bases and (Path(name).suffix or shipped.is_file()):
            model.bases[name], _ = read_layers(file_name(name if Path(name).suffix else shipped))
        names.append(name)
    keys: dict[str, Any] = {
        "by": by,
        "interest_by": interest_by,
        "duration": duration,
        "accumulated": pairs("--accumulated", accumulated),
        "tolerance": tolerance,
    }
    result = msm.sensitivities(
        model, fields(set_), basis, stresses=names, t=times(at) if at else None, **keys
    )
    emit(result.tables.sheets, kind, output)


def simulate(
    file: File,
    policies: Annotated[
        str | None,
        typer.Argument(metavar="POLICIES", help="A policy file, to simulate the whole book."),
    ] = None,
    lives: Annotated[int | None, option("N", "Lives of one policy; by default 100,000.")] = None,
    trials: Annotated[int | None, option("N", "Trials of a book; by default 2,000.")] = None,
    seed: Annotated[int, option("N", "The same seed gives the same result.")] = 0,
    level: Annotated[
        list[str] | None, option("P", "For quantiles and tails, such as 99.5%. May be repeated.")
    ] = None,
    bins: Annotated[int | None, option("N", "Also print the distribution, in N bands.")] = None,
    paths: Annotated[str | None, option("FILE", "Write every stay of every life.")] = None,
    t: Annotated[str, option("TIME", "When the lives start, in years since issue.", "--t")] = "0",
    state: State = None,
    duration: Duration = "0",
    accumulated: Accumulated = None,
    map_: Map = None,
    state_code: StateCode = None,
    sheet: Worksheet = None,
    decimal: Decimal = None,
    valuation_date: ValuationDate = None,
    date_order: DateOrder = None,
    set_: Set = None,
    basis: Basis = None,
    tolerance: Tolerance = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Simulate lives, and print the loss's mean, spread and tail, with standard errors."""
    from msm.analysis.simulation.simulate import LEVELS, as_level
    from msm.results.stream import table_writers

    model = load_any(file)
    require_format(kind, output)
    levels = [as_level(each) for text in level or () for each in text.split(",")] or LEVELS
    keys: dict[str, Any] = {"t": t, "state": state, "duration": duration, "trials": trials}
    keys |= {"paths": paths is not None, "losses": False, "tolerance": tolerance}
    keys["accumulated"] = pairs("--accumulated", accumulated)
    if policies is not None:
        keys |= {"columns": pairs("--map", map_), "states": pairs("--state-code", state_code)}
        keys |= {"portfolio": policies, "sheet": sheet, "decimal": decimal}
        keys |= {"valuation_date": valuation_date, "date_order": date_order}
    elif any((map_, state_code, sheet, decimal, valuation_date, date_order)):
        raise MsmError(
            "one of the options applies only to a policy file",
            fix="Give a file, or drop the options for reading one, such as --map.",
        )
    from msm.analysis.simulation.simulate import simulation_sheets, stay_columns

    with writing(paths, output), table_writers([] if paths is None else [paths]) as writers:
        result = msm.simulate(model, fields(set_), lives, seed, basis, **keys)
        sheets = simulation_sheets(result, levels, bins)
        for writer in writers:
            writer.write(stay_columns(result))
        emit(sheets, kind, output)
