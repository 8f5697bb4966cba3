"""Commands for the risk around the price: risk and sensitivities."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Annotated

import msm
from msm.cli.options import (
    AsFormat,
    At,
    Basis,
    Duration,
    File,
    Output,
    Set,
    Tolerance,
    emit,
    fields,
    option,
    pairs,
    times,
)
from msm.files.load import load_any
from msm.model.model import sources_of


def risk(
    file: File,
    policies: Annotated[int, option("N", "How many like policies.")],
    probability: Annotated[
        str | None, option("CHANCE", "Solve the premium for this chance of a loss, such as 5%.")
    ] = None,
    scenario: Annotated[
        list[str] | None, option("BASIS=WEIGHT", "A basis, or `own`. May be repeated.")
    ] = None,
    set_: Set = None,
    basis: Basis = None,
    tolerance: Tolerance = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Print the variance of a book's loss, what diversifies, and the premium that covers it."""
    model = load_any(file)
    scenarios = pairs("--scenario", [*(scenario or ()), *[f"{basis}=1"] * bool(basis)])
    keys = {"policy": fields(set_), "tolerance": tolerance}
    found = msm.portfolio_risk(model, policies, probability, scenarios, **keys)
    emit(found._sheets(), kind, output, sources_of(model))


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
    set_: Set = None,
    basis: Basis = None,
    tolerance: Tolerance = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Move every intensity, the interest and each expense in turn, and rank the effects."""
    from msm.files.extends import read_layers
    from msm.files.library import library_folder
    from msm.files.paths import file_name

    model = copy.copy(load_any(file))
    names, inputs = [], list(sources_of(model))
    for name in stress or ():
        shipped = library_folder() / "bases" / f"{name}.yaml"
        if name not in model.bases and (Path(name).suffix or shipped.is_file()):
            layer, read = read_layers(file_name(name if Path(name).suffix else shipped))
            model.bases[name], inputs = layer, [*inputs, *read]
        names.append(name)
    keys = {"by": by, "interest_by": interest_by, "duration": duration, "tolerance": tolerance}
    found = msm.sensitivities(
        model, fields(set_), basis, stresses=names, t=times(at) if at else None, **keys
    )
    emit(found._sheets(), kind, output, inputs)
