"""The options that the commands share, and the printing or saving of their results."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from msm.cli.streams import print_csv
from msm.errors import MsmError, Place, warn
from msm.io.atomic import written_together
from msm.io.paths import extension, file_name
from msm.io.replace import check_unlocked
from msm.results.write import FORMATS, as_text, format_of, printable, write_sheets

if TYPE_CHECKING:
    from msm.results.sheet import Sheet

_EXTENSIONS = {kind: [suffix] for suffix, kind in FORMATS.items()}
_EXTENSIONS |= {"text": [".txt"], "svg": [".svg"], "dot": [".dot", ".gv"]}
_EXTENSIONS |= {"latex": [".tex"], "tikz": [".tex"]}


def option(metavar: str, text: str, *names: str) -> Any:
    """Return a Typer option with a metavar, a help text and, optionally, its flags."""
    return typer.Option(*names, metavar=metavar or None, help=text)


class Format(StrEnum):
    """The choices of `--format` for most commands."""

    table = "table"
    json = "json"
    csv = "csv"


File = Annotated[
    str,
    typer.Argument(
        metavar="FILE", help="A model file: YAML, JSON, or Python (which is run) defining `model`."
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a policy field. May be repeated."),
]
Basis = Annotated[str | None, typer.Option(metavar="NAME", help="Apply one of the model's bases.")]
AsFormat = Annotated[
    Format | None, typer.Option("--format", case_sensitive=False, help="How to print the result.")
]
Output = Annotated[
    str | None,
    typer.Option(
        "--output", "-o", metavar="FILE", help="Write a file; its extension picks the kind."
    ),
]
Every = Annotated[
    str,
    typer.Option(metavar="PERIOD", help="A row for each year, half-year, quarter, month or week."),
]
At = Annotated[
    list[str] | None,
    typer.Option(metavar="TIME", help="Only this time, in years since issue. May be repeated."),
]
Duration = Annotated[str, typer.Option(metavar="TIME", help="The time already spent in the state.")]
Accumulated = Annotated[
    list[str] | None,
    option("NAME=VALUE", "The value so far of an accumulator. May be repeated."),
]
State = Annotated[str | None, option("STATE", "The state held; by default the first.")]
Method = Annotated[str, option("NAME", "Reserves: gross, net or fpt (full preliminary term).")]
Floor = Annotated[bool, option("", "Keep policy values at zero or above.", "--floor")]
Decimal = Annotated[str | None, option("MARK", "The decimal mark, if in doubt.")]
Tolerance = Annotated[float | None, option("NUMBER", "The relative error allowed.")]


def pairs(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    """Return the values of a repeated NAME=VALUE option, by name."""
    values: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise MsmError(f"cannot read {option} {text}", fix=f"Write {option} NAME=VALUE.")
        if name in values:
            raise MsmError(f"{option} gives '{name}' twice", fix="Keep one.")
        values[name] = value
    return values


def fields(settings: Sequence[str] | None) -> dict[str, Any]:
    """Return the policy fields of `--set`. The model reads each as a number, formula or text."""
    truths = {"true": True, "false": False}
    return {name: truths.get(text.lower(), text) for name, text in pairs("--set", settings).items()}


def times(at: Sequence[str]) -> list[float]:
    """Return the times in years from a repeated option, each of which may list several."""
    from msm.analysis.arguments import as_times

    return [float(as_times(time)[0]) for text in at for time in text.split(",")]


def emit(sheets: Sequence[Sheet], kind: Format | None, output: str | None) -> None:
    """Print the sheets, or write them to `output`."""
    if output is not None:
        require_format(kind, output)
        with writing():
            write_sheets(sheets, output)
    elif kind == "csv":
        print_csv(as_text(sheets, kind))
    else:
        sys.stdout.write(as_text(sheets, kind or "table"))


@contextmanager
def writing(*outputs: str | None) -> Iterator[None]:
    """Write the block's files all together or not at all, and then say which were written.

    Any `outputs` that are named are checked first, while there is time to close a locked one.
    """
    paths = [output for output in outputs if output is not None]
    with written_together(paths) as written:
        for path in paths:
            try:
                check_unlocked(file_name(path))
            except OSError:
                fix = "Close it before the run ends, or the results will be kept under new names."
                warn("another program has this file open", Place(path), fix)
        yield
    for name in written:
        tell(f"Wrote {name}")


def is_for_reading(kind: Format | None, output: str | None) -> bool:
    """Return whether the result is output as a text table, rather than as data."""
    return format_of(output) == "table" if output else kind in (None, "table")


def require_format(kind: str | None, output: str | None) -> None:
    """Raise if `--format` disagrees with the extension of the output file."""
    if kind is not None and output is not None and extension(output) not in _EXTENSIONS[kind]:
        fix = f"Drop --format, or end the name with {_EXTENSIONS[kind][0]}."
        raise MsmError(f"--format {kind} does not match the extension of {output}", fix=fix)


def tell(message: str) -> None:
    """Print a message that is not part of the result, to standard error."""
    print(printable(message), file=sys.stderr)
