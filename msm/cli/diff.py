"""The command that compares two models."""

from __future__ import annotations

from typing import Annotated

import typer

import msm
from msm.cli.options import (
    AsFormat,
    At,
    Basis,
    Duration,
    Every,
    Output,
    Set,
    Tolerance,
    emit,
    fields,
    is_for_reading,
    times,
)
from msm.files.load import load_any
from msm.model.model import sources_of


def diff(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The model file before the change.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The model file after it.")],
    at: At = None,
    duration: Duration = "0",
    every: Every = "year",
    set_: Set = None,
    basis: Basis = None,
    tolerance: Tolerance = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Print what changed between two models, and what that does to the premium and the values."""
    before, after = load_any(old), load_any(new)
    found = msm.diff(before, after, fields(set_), basis, tolerance=tolerance)
    for_reading = is_for_reading(kind, output)
    if for_reading and output is None and not found.changes:
        return print(*found.notes)
    sheets = found._sheets(times(at) if at else None, every, duration, narrow=for_reading)
    emit(sheets, kind, output, [*sources_of(before), *sources_of(after)])
