"""Convert a parsed SOA file to table data, whichever format it came in."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from msm.errors import FileError, Place, warn
from msm.rates.data import Holds, TableData
from msm.schema.sources import TableKeys
from msm.tables.soa import repairs as soa_values
from msm.tables.soa.axes import Block, block_from
from msm.tables.soa.document import Document
from msm.tables.soa.grid import grid_of
from msm.tables.soa.parts import describe_parts, is_continuance, join_parts, pick_part
from msm.tables.soa.select import by_entry_age, ultimate_by_attained_age

_MEANINGS = {
    "q": "probabilities",
    "l": "numbers living",
    "force": "forces",
    "plain": "plain numbers, not probabilities",
}


def interpret(document: Document, keys: TableKeys, file: str | None, place: Place) -> TableData:
    """Return the table that `keys` select from `document`. Any warning points to `place`."""
    for key in ("column", "by", "where"):
        if getattr(keys, key) is not None:
            raise FileError(f"`{key}` does not apply to an SOA table", fix="Use `part` or `year`.")
    parts = [block_from(part) for part in document.parts]
    table, ultimate, file_ultimate = _choose_parts(document, parts, keys.part)
    table = _one_year(document, table, keys.year)
    holds = soa_values.holds_of(document, table, keys.holds, is_continuance(parts))
    deaths = holds == "q" and soa_values.is_mortality(document)
    if table.ages is not None and table.spans is not None:
        table = by_entry_age(table, file_ultimate, keys.select_by, deaths)
    elif keys.select_by is not None:
        raise FileError("the table is not select", fix="Remove `select_by`.")
    if holds == "l" and ultimate is not None:
        raise FileError("select numbers living cannot be read", fix="Give `part`, or drop `holds`.")
    notes = [f"Filed as '{document.content or 'no content type'}'; read as {_MEANINGS[holds]}."]
    blocks = [table] if ultimate is None else [table, ultimate]
    divisor = _divisor(document, blocks, holds, keys)
    if divisor != 1:
        notes.append(f"The values are divided by {divisor:g}.")
    grids = []
    for block in blocks:
        block = replace(block, values=block.values / divisor)
        soa_values.check_range(block, holds)
        if deaths:
            block = soa_values.without_padding(block)
        if holds == "l":
            block = soa_values.repair_lives(block)
        grid, grid_notes = grid_of(block, holds, keys.steps, _is_abridged(document))
        grids.append(grid)
        notes += [*block.notes, *grid_notes]
        if (deaths or np.nanmax(block.values) > 1) and (
            misprint := soa_values.find_misprint(block)
        ):
            notes.append(f"The value {misprint}.")
            warn(
                f"in '{document.name}', {misprint}", place, "Check it against the published table."
            )
    return TableData(
        document.name or file or "SOA table",
        holds,
        grids[0],
        None if ultimate is None else grids[1],
        tuple(dict.fromkeys(notes)),
        file,
    )


def _is_abridged(document: Document) -> bool:
    return "abridged" in document.name.lower()


def _choose_parts(
    document: Document, parts: list[Block], part: int | None
) -> tuple[Block, Block | None, Block | None]:
    """Return the table, its ultimate rates, and the file's ultimate rates even if not selected."""
    joined = join_parts(parts)
    table, ultimate = joined or (None, None)
    if table is not None and ultimate is not None:
        ultimate = ultimate_by_attained_age(document.name, table, ultimate)
        parts = [*parts[:-1], ultimate]
    if part is not None and len(parts) > 1 and table is not None and _is_abridged(document):
        raise FileError(
            "the parts form one table, and cannot be read separately", fix="Remove `part`."
        )
    if part is not None:
        return pick_part(parts, part, joined is not None), None, ultimate
    if table is None:
        raise FileError(f"the file holds {len(parts)} separate tables", fix=describe_parts(parts))
    return table, ultimate, ultimate


def _one_year(document: Document, block: Block, year: int | None) -> Block:
    """Keep only the column for `year`, if given. Only calendar years can remain as an axis."""
    if block.years is None:
        if year is not None:
            raise FileError("the table is not by calendar year", fix="Remove `year`.")
        return block
    first, last = block.years[0], block.years[-1]
    fix = f"Give `year`, from {first:g} to {last:g}."
    by_birth = re.search("generation table|cohort|year of birth", document.name, re.IGNORECASE)
    if year is None:
        if by_birth:
            raise FileError("the columns are years of birth, not calendar years", fix=fix)
        if first < 1500:
            raise FileError("the columns count years from a date that the axis omits", fix=fix)
        return block
    if year not in block.years:
        raise FileError(f"the table has no year {year}", fix=fix)
    column = replace(block, values=block.values[:, block.years == year], years=None)
    if np.isnan(column.values).all():
        raise FileError(f"the table is blank for {year}", fix=fix)
    return column.with_note(f"Only the year {'of birth ' * bool(by_birth)}{year} is read.")


def _divisor(document: Document, blocks: list[Block], holds: Holds, keys: TableKeys) -> float:
    """Return the number to divide the values by, from `per` or the file's scaling factor."""
    scalings = {part.scaling for part in document.parts}
    if len(scalings) > 1 and (keys.part is None or keys.per is None):
        raise FileError("the parts have different scaling factors", fix="Give `part` and `per`.")
    largest = max(blocks, key=lambda block: np.nanmax(block.values))
    return soa_values.divisor_of(largest, holds, scalings.pop(), keys.per)
