"""Finds what separates the cells of a text file, and splits its lines into rows."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from msm.io.cells import PADDING, Cell, Row
from msm.io.numbers import is_number

SPACE, SPACES = " ", "  "  # any run of white space; only a run of two or more, or a tab
UNCLOSED = "a quotation mark is not closed"

_SAMPLE_LINES = 200
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE)
_UNSPLIT_NUMBER = re.compile(r"[0-9]\s*[,;\t|]|[,;\t|]\s*[0-9]")
_WORDS = {
    SPACE: re.compile(r'"[^"]*"(?!\S)|[^ \t]+'),
    SPACES: re.compile(r"[^ \t]+(?: [^ \t]+)*"),
}


def declared_separator(line: str) -> str | None:
    """Return the separator declared by a first line such as `sep=;` (as in Excel), or None."""
    match = _DECLARED.match(line)
    return match[1] if match else None


def find_separator(lines: Sequence[str]) -> str:
    """Return the separator that yields the most numbers, then the most rows of equal width.

    >>> find_separator(["Rates, 2020", "age;qx", "20;0,001"])
    ';'
    """
    if lines and (declared := declared_separator(lines[0])):
        return declared
    sample = [line[:20_000] for line in lines[: 10 * _SAMPLE_LINES] if line.strip()][:_SAMPLE_LINES]
    scores = {separator: _score(sample, separator) for separator in (*"\t;|,", SPACES, SPACE)}
    best = max(scores, key=lambda separator: scores[separator])
    if best == SPACE and scores[SPACES][1] > scores[SPACE][1]:  # as when 100 000 is one number
        return SPACES
    if best == SPACE and not _is_table(sample, SPACE):  # as in `7,1 July 2005`, under `id,date`
        tables = [each for each in "\t;|," if _is_table(sample, each)]
        best = max(tables, key=lambda separator: scores[separator], default=best)
    return best if scores[best][1] else ","


def _is_table(lines: Sequence[str], separator: str) -> bool:
    """Return whether every line has the same number of cells, two or more, under a line of text."""
    rows = [row.cells for row in split_rows(lines, separator) if row.cells]
    widths = set(map(len, rows))
    return len(widths) == 1 and min(widths) > 1 and not any(map(is_number, rows[0]))


def _score(lines: Sequence[str], separator: str) -> tuple[int, int]:
    """Return (numbers less cells left unsplit, rows of the commonest width) for a separator."""
    rows = [row.cells for row in split_rows(lines, separator) if row.cells]
    counts = [sum(map(is_number, cells)) for cells in rows]
    unsplit = sum(
        bool(_UNSPLIT_NUMBER.search(str(cell))) and not is_number(cell)
        for cells in rows
        for cell in cells
    )
    widths = [len(cells) for cells, count in zip(rows, counts, strict=True) if count]
    usual = Counter(widths or map(len, rows)).most_common(1)
    width = usual[0][0] if usual else 0
    return sum(counts) - unsplit, sum(len(cells) == width for cells in rows) * (width > 1)


def words(line: str, separator: str) -> list[re.Match[str]]:
    """Split a line on white space, and return each cell as a match that holds its position."""
    return list(_WORDS[separator].finditer(line))


def unquoted(word: str) -> str:
    """Return `word` without its enclosing quotation marks and padding."""
    return (word[1:-1] if len(word) > 1 and word[0] == word[-1] == '"' else word).strip(PADDING)


def split_rows(lines: Sequence[str], separator: str, first: int = 1) -> Iterator[Row]:
    """Split `lines` into rows. `first` is the line number of `lines[0]` in its file.

    A quoted cell may span lines. If it is never closed, its line alone becomes a faulty row.
    """
    k = 0
    while k < len(lines):
        line, used, fault = lines[k], 1, ""
        cells: list[Cell]
        if first + k == 1 and declared_separator(line):
            cells = []
        elif separator in _WORDS:
            cells = [unquoted(word) for word in _WORDS[separator].findall(line)]
        else:
            parts = line.split(separator)
            if '"' in line:
                parts, used, fault = _split_quoted_row(lines, k, separator)
            cells = [part.strip(PADDING) for part in parts]
        yield Row(first + k, cells, fault)
        k += used


def _split_quoted_row(lines: Sequence[str], k: int, separator: str) -> tuple[list[str], int, str]:
    """Return the cells, the number of lines and any fault of the row starting at `lines[k]`."""
    padded = f'" +(?={re.escape(separator)}|$)'
    for tidy in (str, lambda line: re.sub(padded, '"', line)):
        rest = (tidy(lines[n]) + "\n" for n in range(k, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            return next(reader), reader.line_num, ""
        except csv.Error:
            continue
    if lines[k].count('"') % 2 or len(lines[k]) > csv.field_size_limit():
        return lines[k].split(separator), 1, UNCLOSED
    return next(csv.reader([lines[k]], delimiter=separator, skipinitialspace=True)), 1, ""
