"""Checks the labels of a book's rows for subtotals and repeated ids, in constant memory."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from tempfile import SpooledTemporaryFile

import numpy as np
import pyarrow as pa

from msm._typing import Array
from msm.analysis.portfolio.book import Block
from msm.analysis.portfolio.row_warnings import ROWS_SHOWN, describe_rows
from msm.errors import Place, warn
from msm.io.policies.arrow_arrays import as_arrow, is_empty, joined_bytes, matches, offsets
from msm.io.policies.block import trimmed

_TOTAL = "(?:totals?|totale|totaal|sum|summe|gesamt|итого|всего|合计|总计|合計)"
_SUBTOTAL = "(?:(?:sub|sous|grand)[- ]?totals?|(?:zwischen|gesamt)summe|小计|小計)"
_ID_OF_TOTAL = rf"(?i)(?:^|[ _-])(?:{_TOTAL}|{_SUBTOTAL})(?:$|[ :_-])"
# Elsewhere than in the ids, "Total" and "Total disability" may be kinds of cover.
_LABEL_OF_TOTAL = rf"(?i)(?:^| ){_SUBTOTAL}(?:$|[ :])|. totals?:?$|^totals?(?::| for )"
_HASHES_IN_MEMORY = 2**19
_WEIGHTS = np.random.default_rng(0).integers(2**63, size=256, dtype=np.uint64) | np.uint64(1)


class LabelChecker:
    """Warns of rows that are totals, and of ids that several rows share.

    `id_header` is the column of ids, if any, and `others` are columns that may label a total.
    A hash of each id goes to a temporary file, which is searched a part at a time.
    """

    def __init__(self, id_header: str | None, others: Sequence[str], place: Place) -> None:
        self._id, self._others, self._place = id_header, others, place
        self._hashes = SpooledTemporaryFile(8 * _HASHES_IN_MEMORY)  # noqa: SIM115

    def close(self) -> None:
        """Remove the temporary file."""
        self._hashes.close()

    def check(self, block: Block) -> Array:
        """Warn of the rows of a block that look like totals, and return a mask of them."""
        totals, unnamed = np.zeros(len(block), dtype=bool), np.zeros(len(block), dtype=bool)
        if self._id is not None:
            ids = _cells(block, self._id)
            hashes, unnamed = _hashes(ids)
            self._hashes.write(hashes[~unnamed].tobytes())
            totals |= _matching(ids, _ID_OF_TOTAL)
        for header in self._others:
            cells = _cells(block, header)
            totals |= _matching(cells, _LABEL_OF_TOTAL)
            if (bare := _matching(cells, f"(?i)^{_TOTAL}$")).any():
                totals |= bare & (unnamed if self._id is not None else bare.sum() == 1)
        fix = "It is valued as a policy, so remove it if it is not one."
        if totals.any():
            warn("a row is labelled as a total", self._place, fix, where=totals)
        if (unnamed & ~totals).any() and not unnamed.all():
            warn(
                "a row has no id, so it may be a row of totals",
                self._place,
                fix,
                where=unnamed & ~totals,
            )
        return totals

    def warn_of_repeats(self, blocks: Iterable[Block]) -> None:
        """Warn of repeated ids. If there are any, the `blocks` are read again to name one."""
        count, repeated = 0, np.empty(0, np.uint64)
        for part in self._sorted_parts():
            again = part[1:][part[1:] == part[:-1]]
            count += len(again)
            repeated = np.union1d(repeated, again)[:_HASHES_IN_MEMORY]
        if not count or self._id is None:
            return
        first_lines: dict[str, object] = {}
        repeats = []
        for block in blocks:
            hashes, unnamed = _hashes(_cells(block, self._id))
            rows = np.flatnonzero(np.isin(hashes, repeated) & ~unnamed)
            for text, line in zip(block.texts(self._id)[rows], block.lines[rows], strict=True):
                if text in first_lines:
                    repeats.append((text, line))
                first_lines.setdefault(text, line)
            if len(repeats) >= min(count, ROWS_SHOWN):
                break
        if repeats:
            text, lines = repeats[0][0], [line for _, line in repeats[:ROWS_SHOWN]]
            first = f"{'line' if self._place else 'row'} {first_lines[text]}"
            cause = f"an id is repeated, such as '{text[:60]}' of {first}"
            fix = "Each row is valued, so remove any that is a copy."
            warn(f"{cause} ({describe_rows(count, lines, self._place)})", self._place, fix)

    def _sorted_parts(self) -> Iterator[Array]:
        """Yield the hashes in sorted parts that fit in memory. Equal ones share a part."""
        parts = np.uint64(-(-self._hashes.tell() // (8 * _HASHES_IN_MEMORY)))
        for part in range(parts):
            self._hashes.seek(0)
            chosen = []
            while data := self._hashes.read(2**20):
                hashes = np.frombuffer(data, np.uint64)
                chosen.append(hashes[((hashes >> 32) * parts) >> 32 == part])
            yield np.sort(np.concatenate(chosen))


def _cells(block: Block, header: str) -> pa.Array:
    cells = block.raw(header)
    if isinstance(cells, np.ndarray) and cells.dtype == object:
        with suppress(pa.ArrowException, UnicodeError):  # the quick way, if every cell is text
            cells = pa.array(cells, pa.string(), from_pandas=True)
    return as_arrow(cells)


def _matching(cells: pa.Array, pattern: str) -> Array:
    """Return a mask of the cells that are texts with a match of the regular expression."""
    if pa.types.is_string(cells.type):
        data = joined_bytes(cells).lower()  # a search of the bytes is far quicker
        if not data.isascii() or any(word in data for word in (b"tota", b"sum", b"gesamt")):
            return matches(trimmed(cells), pattern)
    return np.zeros(len(cells), dtype=bool)


def _hashes(cells: pa.Array) -> tuple[Array, Array]:
    """Return a 64-bit hash of each cell's text, and a mask of the blanks.

    It is a multilinear hash: the sum of the bytes, each times a random weight for its position.
    """
    texts = trimmed(cells)
    bounds = offsets(texts) - offsets(texts)[0]
    data = np.frombuffer(joined_bytes(texts), np.uint8)
    positions = np.arange(len(data), dtype=np.int32) - np.repeat(bounds[:-1], np.diff(bounds))
    sums = np.zeros(len(data) + 1, np.uint64)
    np.cumsum(_WEIGHTS.take(positions & 255) * data, out=sums[1:])
    return np.diff(sums[bounds]), is_empty(texts)
