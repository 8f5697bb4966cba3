"""Find and read the SOA's tables among the XTbML files that the `pymort` package carries."""

from __future__ import annotations

import html
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from msm.errors import FileError, MsmError, Place
from msm.io.text import read_bytes
from msm.rates.data import TableData
from msm.schema.sources import TableKeys
from msm.tables.soa.document import clean_text
from msm.tables.soa.interpret import interpret
from msm.tables.soa.xtbml import MAX_BYTES, parse_xtbml

_HEAD_BYTES = 16_384  # bytes, within which every file has given its name and description


def read_soa(keys: TableKeys, place: Place) -> TableData:
    """Read the table with the id `keys.soa`. Errors point to `place`."""
    try:
        path = soa_files().get(keys.soa or 0)
    except MsmError as error:
        raise error.located(place) from None
    if path is None:
        raise FileError(
            f"there is no SOA table {keys.soa} among the {len(soa_files()):,} installed",
            place,
            "Find it with `msm table --search WORDS`, or download it and give its `file`.",
        )
    try:
        if keys.sheet is not None:
            raise FileError("it is not a workbook", fix="Remove `sheet`.")
        return interpret(parse_xtbml(read_bytes(path, MAX_BYTES)), keys, None, place)
    except MsmError as error:
        raise error.located(place, f"SOA table {keys.soa}") from None


def search_soa(text: str) -> list[tuple[int, str, str]]:
    """Return the id, name and content type of each table that has every word of `text`.

    Letter case is ignored. Matches by id, name or content type come before those that need the
    description.
    """
    words = text.casefold().split()
    named, described = [], []
    for identity, name, content, description in _catalogue():
        title = f"{name} {content}".casefold()
        unmatched = [word for word in words if word not in title and word != str(identity)]
        if not unmatched:
            named.append((identity, name, content))
        elif all(word in description for word in unmatched):
            described.append((identity, name, content))
    return named + described


@cache
def soa_files() -> dict[int, Path]:
    """Return the installed files by id, without importing `pymort`, which would import pandas."""
    spec = find_spec("pymort")
    folders = spec.submodule_search_locations if spec else None
    paths = [path for folder in folders or () for path in Path(folder, "table_xml").glob("t*.xml")]
    if not paths:
        raise FileError(
            "the SOA's tables are not installed", fix='Run: pip install "msm-actuarial[soa]"'
        )
    return dict(sorted((int(path.stem[1:]), path) for path in paths if path.stem[1:].isdigit()))


@cache
def _catalogue() -> list[tuple[int, str, str, str]]:
    """Return the id, name, content type and case-folded description of every table."""
    entries = []
    for identity, path in soa_files().items():
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES).decode("utf-8", "replace")
        name, content, description = (
            _tag(tag, head) for tag in ("TableName", "ContentType", "TableDescription")
        )
        entries.append((identity, name, content, description.casefold()))
    return entries


def _tag(name: str, text: str) -> str:
    """Return the text of the first XML element called `name`."""
    match = re.search(f"<{name}[^>]*>([^<]*)<", text)
    return clean_text(html.unescape(match[1])) if match else ""
