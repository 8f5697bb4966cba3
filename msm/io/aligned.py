"""Splits text whose columns are aligned with spaces, using each cell's position."""

from __future__ import annotations

import re
from collections.abc import Sequence

from msm.io.cells import Cell, Row
from msm.io.numbers import is_number
from msm.io.separators import unquoted, words

RAGGED = "the row has too few cells, and its spacing does not show which are blank"

Words = list[re.Match[str]]


def aligned_rows(lines: Sequence[str], separator: str) -> list[Row]:
    """Split aligned lines into rows, keeping each title or note as a single cell.

    In a row with too few cells, each cell goes to the column that it sits under.
    """
    split = [words(line.expandtabs(), separator) for line in lines]
    is_data = [_is_data(line_words) for line_words in split]
    if not any(is_data):
        return [Row(k, [line.strip()]) for k, line in enumerate(lines, 1)]
    data = [line_words for line_words, keep in zip(split, is_data, strict=True) if keep]
    width = max(map(len, data))
    full = [line_words for line_words in data if len(line_words) == width]
    spans = [
        (min(row[k].start() for row in full), max(row[k].end() for row in full))
        for k in range(width)
    ]
    lined_up = all(spans[k][1] <= spans[k + 1][0] for k in range(width - 1))
    first = is_data.index(True)
    header = max((k for k in range(first) if re.search(r"\w", lines[k])), default=-1)
    rows: list[Row] = []
    for k, line_words in enumerate(split):
        cells: list[Cell] = [unquoted(word[0]) for word in line_words]
        fault = ""
        if not (is_data[k] or k == header or (len(line_words) == width and is_number(cells[0]))):
            repeats = header >= 0 and lines[k] == lines[header]
            cells = rows[header].cells if repeats and k > header else [lines[k].strip()]
        elif len(line_words) != width and lined_up:
            cells = _assign_to_columns(line_words, spans)
        elif len(line_words) != width and k == header:
            cells = [lines[k].strip()]
        elif len(line_words) != width:
            fault = RAGGED
        rows.append(Row(k + 1, cells, fault))
    return rows


def _is_data(line_words: Words) -> bool:
    """Return whether at least two words, and at least half, are numbers or ranges."""
    texts = [unquoted(word[0]) for word in line_words]
    numbers = sum(is_number(text.rstrip("+")) or bool(re.match(r"\d+-\d", text)) for text in texts)
    return numbers >= 2 and 2 * numbers >= len(texts)


def _assign_to_columns(line_words: Words, spans: list[tuple[int, int]]) -> list[Cell]:
    """Put each word in the column whose span of characters it overlaps most."""
    cells = [""] * len(spans)
    for word in line_words:
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in spans]
        k = overlaps.index(max(overlaps))
        cells[k] = f"{cells[k]} | {word[0]}" if is_number(cells[k]) else f"{cells[k]} {word[0]}"
        cells[k] = cells[k].strip()
    return list(cells)
