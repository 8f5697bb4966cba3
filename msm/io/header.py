"""Finds a table's header row below any titles and blank rows, and names the columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from msm.io.cells import Row, folded, text_of
from msm.io.numbers import is_number

_MAX_TITLE_ROWS = 5  # the most rows above a header that may look like records


@dataclass(frozen=True)
class Column:
    """A column of a table, with the text written above it.

    `name` is unique: the `header`, preceded if need be by the `group` heading above that. `under`
    is any text between the header and the data, such as a unit.
    """

    index: int
    name: str
    header: str = ""
    group: str = ""
    under: str = ""


def find_header(rows: Sequence[Row], wanted: Iterable[str] = ()) -> int | None:
    """Return the index of the header among a file's first `rows`, or None if there is none.

    The records may hold text as well as numbers. Of the rows of words before the records, the
    header is the one with the most `wanted` names, or else with the most words.
    """
    names = {folded(name) for name in wanted}
    filled = [(k, row, len(row.filled())) for k, row in enumerate(rows) if row.filled()]
    widths = Counter(count for _, _, count in filled[len(filled) // 2 :])
    usual_width = max(widths, key=lambda count: (widths[count], count), default=0)
    best, best_score, records = None, (False, 0, 0), 0
    for k, row, count in filled:
        texts = {folded(text_of(cell)) for cell in row.cells if not is_number(cell)} - {""}
        hits, numbers = len(names & texts), sum(map(is_number, row.cells))
        if numbers and not hits:
            records += count >= usual_width
            if records > _MAX_TITLE_ROWS or numbers == count >= usual_width:
                break
        elif hits > 1 or 2 * (count + (row.at(0) == "")) > usual_width:
            score = (not numbers or count >= usual_width, hits, len(texts))
            # Of two rows that score the same with a blank row between, the upper is a title.
            after_blank_row = not records and not rows[k - 1].filled()
            if score > best_score or (score == best_score and after_blank_row):
                if records and hits <= best_score[1] and best_score[2] + 1 >= usual_width:
                    break
                best, best_score, records = k, score, 0
    return best


def name_columns(
    above: Sequence[Row], used: Sequence[int], is_known: Callable[[str], bool]
) -> tuple[list[Column], int]:
    """Name the `used` columns of a table of numbers from the rows `above` it.

    Return the columns and the index of the header in `above`, or `len(above)` if there is none.
    """
    texts = [[text_of(row.at(k)) for k in range(max(used) + 1)] for row in above]
    texts = [[" ".join(t.split()) if re.search(r"[^-=_*\s]", t) else "" for t in r] for r in texts]

    def header_score(k: int) -> tuple[int, int, bool, int]:
        cells = [texts[k][index] for index in used]
        has_no_digits = not any(re.search(r"\d", cell) for cell in cells)
        return sum(map(bool, cells[1:])), sum(map(is_known, cells)), has_no_digits, k

    main = max(range(len(above)), key=header_score, default=None)
    if main is None or not header_score(main)[0]:
        return [Column(k, f"column {k + 1}") for k in used], len(above)
    over = texts[main - 1] if main else []
    if not any(over[used[0] + 1 :]):
        over = []  # a title
    columns = []
    for k in used:
        header = texts[main][k] or (over[k] if over else "")
        group = next((text for text in over[k::-1] if text), "") if texts[main][k] else ""
        under = " ".join(row[k] for row in texts[main + 1 :] if row[k])
        columns.append(Column(k, header or f"column {k + 1}", header, group, under))
    return _with_unique_names(columns), main


def _with_unique_names(columns: list[Column]) -> list[Column]:
    """Make repeated names unique by prefixing the group, and then by numbering."""
    counts = Counter(column.name for column in columns)
    seen: Counter[str] = Counter()
    named = []
    for column in columns:
        name = f"{column.group} {column.name}".strip() if counts[column.name] > 1 else column.name
        seen[name] += 1
        named.append(replace(column, name=name if seen[name] == 1 else f"{name} ({seen[name]})"))
    return named
