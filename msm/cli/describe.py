"""The commands that describe a model: `check`, `equations`, `diagram` and `diff`."""

from __future__ import annotations

from enum import StrEnum
from typing import Annotated

import typer

import msm
from msm.cli.options import (
    Accumulated,
    AsFormat,
    At,
    Basis,
    Duration,
    Every,
    File,
    Format,
    Output,
    Set,
    Tolerance,
    emit,
    fields,
    is_for_reading,
    option,
    pairs,
    require_format,
    times,
    writing,
)
from msm.errors import collected
from msm.files.load import load_any
from msm.io.paths import extension
from msm.results.sheet import Sheet
from msm.results.write import printable


class EquationFormat(StrEnum):
    """The choices of `msm equations --format`."""

    table = "table"
    text = "text"
    latex = "latex"
    json = "json"
    csv = "csv"


class DiagramFormat(StrEnum):
    """The choices of `msm diagram --format`."""

    svg = "svg"
    dot = "dot"
    tikz = "tikz"


def check(
    file: File, set_: Set = None, basis: Basis = None, kind: AsFormat = None, output: Output = None
) -> None:
    """Look for mistakes, unreachable states, cash flows never paid and names never used."""
    from msm.model.mistakes.finding import Finding

    with collected() as caught:
        model = load_any(file)
    on_reading = [Finding(*warning.parts) for warning in caught]
    findings = list(dict.fromkeys([*on_reading, *msm.check(model, fields(set_), basis)]))
    if output is None and kind in (None, Format.table):
        for finding in findings:
            print(printable(f"warning: {finding}"))
        count = f"{len(findings)} warning{'s' * (len(findings) != 1)}"
        print(printable(f"{file}: no errors, {count if findings else 'no warnings'}"))
        return
    columns = {
        "file": [finding.place.file for finding in findings],
        "line": [finding.place.line for finding in findings],
        "cause": [finding.cause for finding in findings],
        "fix": [finding.fix for finding in findings],
    }
    emit([Sheet.of("findings", "Findings", columns)], kind, output)


def equations(
    file: File,
    set_: Set = None,
    basis: Basis = None,
    kind: Annotated[
        EquationFormat | None, typer.Option("--format", case_sensitive=False, help="How to print.")
    ] = None,
    output: Output = None,
) -> None:
    """Print the forward and Thiele equations. -o FILE.tex writes a LaTeX document."""
    require_format(kind, output)
    model = load_any(file)
    result = msm.equations(model, fields(set_), basis)
    as_data = Format(kind) if kind in ("json", "csv") else None
    if as_data or (output and extension(output) in (".json", ".csv", ".xlsx", ".parquet")):
        records = result.records()
        columns = {key: [row[key] for row in records] for key in ("section", "text", "latex")}
        emit([Sheet.of("equations", "Equations", columns)], as_data, output)
    elif output is not None:
        with writing():
            result.save(output)
    else:
        print(result.latex() if kind == "latex" else result)


def diagram(
    context: typer.Context,
    file: File,
    set_: Set = None,
    basis: Basis = None,
    kind: Annotated[
        DiagramFormat, typer.Option("--format", case_sensitive=False, help="What to print.")
    ] = DiagramFormat.svg,
    output: Output = None,
    labels: Annotated[
        str | None, option("KIND", "What to show: formulas, symbols, cashflows, rates or none.")
    ] = None,
    age: Annotated[str | None, option("YEARS", "Show the intensities at this age.")] = None,
    at: Annotated[
        str | None, option("TIME", "Show probabilities and policy values at this time since issue.")
    ] = None,
    duration: Duration = "0",
    accumulated: Accumulated = None,
    style: Annotated[str, option("NAME", "The look: default or textbook.")] = "default",
) -> None:
    """Draw the transition diagram. -o takes .svg, .png, .pdf, .tex or .dot."""
    source = context.get_parameter_source("kind")
    if source and source.name != "DEFAULT":
        require_format(kind, output)
    drawing = msm.diagram(
        load_any(file),
        fields(set_),
        basis,
        labels=labels,
        age=age,
        at=at,
        duration=duration,
        accumulated=pairs("--accumulated", accumulated),
        style=style,
    )
    if output is None:
        print({"svg": drawing.svg, "dot": drawing.dot, "tikz": drawing.tikz}[kind]())
    else:
        with writing():
            drawing.save(output)


def diff(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The model file before the change.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The model file after it.")],
    at: At = None,
    duration: Duration = "0",
    accumulated: Accumulated = None,
    every: Every = "year",
    set_: Set = None,
    basis: Basis = None,
    tolerance: Tolerance = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Print what changed between two models, and what that does to the premium and the values."""
    from msm.analysis.diff import diff_sheets

    before, after = load_any(old), load_any(new)
    result = msm.diff(before, after, fields(set_), basis, tolerance=tolerance)
    for_reading = is_for_reading(kind, output)
    if for_reading and output is None and not result.changes:
        return print(*result.notes)
    so_far = pairs("--accumulated", accumulated)
    sheets = diff_sheets(result, times(at) if at else None, every, duration, for_reading, so_far)
    emit(sheets, kind, output)
