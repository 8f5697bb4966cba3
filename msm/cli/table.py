"""The commands for tables: `table` shows or searches for one, and `graduate` makes one."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated, Any

import typer

import msm
from msm.cli.options import (
    AsFormat,
    Decimal,
    Format,
    Output,
    emit,
    option,
    pairs,
    require_format,
    tell,
    writing,
)
from msm.errors import MsmError, MsmWarning, collected, warn
from msm.results.sheet import Sheet
from msm.results.write import format_of


class Part(StrEnum):
    """The choices of `msm table --show`."""

    about = "about"
    values = "values"
    life = "life"


class Direction(StrEnum):
    """The choices of `msm graduate --direction`."""

    up = "up"
    down = "down"


Worksheet = Annotated[str | None, option("NAME", "The worksheet, where there are several.")]
By = Annotated[str | None, option("NAME", "The column of ages or durations.")]
Per = Annotated[float | None, option("N", "The rates are per 100, per 1000, ...")]


def table(
    file: Annotated[
        str | None, typer.Argument(metavar="FILE", help="A table file, or soa:ID.")
    ] = None,
    soa: Annotated[int | None, option("ID", "A table of the SOA's site, by its id.")] = None,
    search: Annotated[str | None, option("WORDS", "Search the SOA's tables by name.")] = None,
    interest: Annotated[
        str | None, option("RATE", "Print the life table with commutation columns, as at 4%.")
    ] = None,
    radix: Annotated[
        float | None, option("LIVES", "At the life table's first age; by default 100,000.")
    ] = None,
    entry_age: Annotated[
        float | None, option("AGE", "The life table's first age, and the age at selection.")
    ] = None,
    entry_year: Annotated[
        float | None, option("YEAR", "The calendar year at the life table's first age.")
    ] = None,
    show: Annotated[
        list[Part] | None, typer.Option(help="What was understood, the values, or the life table.")
    ] = None,
    sheet: Worksheet = None,
    column: Annotated[str | None, option("NAME", "The column, where there are several.")] = None,
    by: Annotated[
        str | None, option("NAMES", "The column that keys the rows, or several: age,term.")
    ] = None,
    year: Annotated[int | None, option("N", "One calendar year of a file of many.")] = None,
    part: Annotated[int | None, option("N", "One part of a file of several, from 1.")] = None,
    where: Annotated[
        list[str] | None, option("NAME=VALUE", "Only the rows with this value. May be repeated.")
    ] = None,
    holds: Annotated[
        str | None, option("WHAT", "What the values are: q, l, force or plain.")
    ] = None,
    per: Per = None,
    decimal: Decimal = None,
    select_by: Annotated[
        str | None, option("WHAT", "A select table's rows: 'entry age' or 'attained age'.")
    ] = None,
    steps: Annotated[
        str | None, option("HOW", "For rows several years apart: level, interpolate or whole.")
    ] = None,
    scale: Annotated[str | None, option("FACTOR", "Multiplies q in the life table.")] = None,
    before: Annotated[str | None, option("HOW", "Before the first row: level or zero.")] = None,
    after: Annotated[str | None, option("HOW", "Past the last row: close, level or zero.")] = None,
    improvement: Annotated[str | None, option("RATE", "The yearly fall in q.")] = None,
    base_year: Annotated[int | None, option("YEAR", "The year that the rates are for.")] = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Show what was understood of a table, print its life table, or search the SOA's tables."""
    from msm.analysis.tables import about_sheet, life_sheet, value_sheets

    if sum(source is not None for source in (file, soa, search)) != 1:
        fix = "Give one of FILE, soa:ID and --search WORDS, with several words in quotes."
        raise MsmError("it is not clear which table is meant", fix=fix)
    if search is not None:
        emit([_search(search)], kind, output)
        return
    if named := re.fullmatch(r"soa:([0-9]{1,9})", file or "", re.IGNORECASE):
        file, soa = None, int(named[1])
    keys = {
        **{
            "soa": soa,
            "sheet": sheet,
            "column": column,
            "by": _names(by),
            "year": year,
            "part": part,
        },
        **{"where": pairs("--where", where) or None, "holds": holds, "per": per},
        **{"decimal": decimal, "select_by": select_by, "steps": steps, "scale": scale},
        **{"before": before, "after": after, "improvement": improvement, "base_year": base_year},
    }
    with _keys_as_options(keys):
        loaded = msm.read_table(file, **{key: x for key, x in keys.items() if x is not None})
        life = interest, radix, entry_age, entry_year
        main = Part.values if all(option is None for option in life) else Part.life
        is_flat = (format_of(output) if output else kind) in (Format.csv, "parquet")
        shown = show or ([main] if is_flat else [Part.about, main])
        sheets = [about_sheet(loaded)] if Part.about in shown else []
        sheets += value_sheets(loaded) if Part.values in shown else []
        sheets += [life_sheet(loaded, *life)] if Part.life in shown else []
    for note in () if Part.about in shown else loaded.notes:
        tell(f"note: {note}")
    emit(sheets, kind, output)


def graduate(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="Columns age, events, and exposure or lives.")
    ],
    map_: Annotated[
        list[str] | None,
        option("NAME=COLUMN", "Name a column, as in events=deaths. May be repeated.", "--map"),
    ] = None,
    smoothing: Annotated[
        float | None, option("N", "The weight of smoothness; by default chosen by REML.")
    ] = None,
    confidence: Annotated[
        str | None, option("LEVEL", "Add a safety margin at this confidence, such as 95%.")
    ] = None,
    direction: Annotated[
        Direction | None, typer.Option(help="Whether the margin raises or lowers the rates.")
    ] = None,
    save: Annotated[
        str | None, option("FILE", "Write the table, as CSV or xlsx that a model can read.")
    ] = None,
    sheet: Worksheet = None,
    decimal: Decimal = None,
    kind: AsFormat = None,
    output: Output = None,
) -> None:
    """Smooth crude rates by age into a table, and test the graduation."""
    require_format(kind, output)
    keys: dict[str, Any] = {"confidence": confidence, "direction": direction}
    result = msm.graduate(
        file, pairs("--map", map_), smoothing, sheet=sheet, decimal=decimal, **keys
    )
    with writing(save, output):
        if save:
            result.save(save)
        emit(result.tables.sheets, kind, output)


def _names(by: str | None) -> str | list[str] | None:
    """Read `--by [a, b]` as a list. The reader splits `a,b`, unless it is one column's name."""
    return (
        [name.strip() for name in by[1:-1].split(",")] if by and re.match(r"\[.*,.*\]$", by) else by
    )


@contextmanager
def _keys_as_options(keys: Mapping[str, Any]) -> Iterator[None]:
    """Reword errors and warnings to name options, not file keys: `--per 1000` for `per: 1000`."""

    def as_option(match: re.Match[str]) -> str:
        key, _, value = match[1].partition(": ")
        if key not in keys:
            return match[0]
        if key == "where" and value:
            wanted = re.findall(r'("[^"]*"|[^{:, ][^:]*): ("[^"]*"|[^,}]*)', value)
            given = ("=".join(text.strip('"') for text in pair) for pair in wanted)
            new = [pair for pair in given if pair.partition("=")[0] not in (keys["where"] or ())]
            return f"`{' '.join(f'--where {shlex.quote(pair)}' for pair in new)}`"
        value = value.strip("[]")
        value = f'"{value}"' if " " in value else value
        return f"`--{key.replace('_', '-')} {value}".rstrip() + "`"

    def reworded(text: str) -> str:
        return re.sub(r"`([^`]*)`", as_option, text)

    caught: list[MsmWarning] = []
    try:
        with collected() as caught:
            yield
    except MsmError as error:
        raise type(error)(reworded(error.cause), error.place, reworded(error.fix)) from None
    finally:
        for warning in caught:
            cause, place, fix = warning.parts
            warn(cause, place, reworded(fix), type(warning))


def _search(words: str) -> Sheet:
    """Return a sheet of the SOA's tables that match the words."""
    from msm.tables.soa.catalogue import search_soa

    matches = search_soa(words)
    columns = {
        name: [row[k] for row in matches] for k, name in enumerate(("id", "name", "content"))
    }
    count = f"{len(matches):,} SOA table{' matches' if len(matches) == 1 else 's match'}"
    return Sheet.of("tables", f"{count} '{words}'", columns)
