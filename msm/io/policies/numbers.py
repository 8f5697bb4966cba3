"""Decides the decimal mark of a whole file, and reads its columns with `read_number`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from msm._typing import Array
from msm.errors import FileError, Place, warn
from msm.io.cells import folded
from msm.io.numbers import (
    AMBIGUOUS,
    NUMBER,
    OTHER_MARK,
    USUAL_MARK,
    ambiguous_number_error,
    likely_decimal_mark,
    read_number,
)
from msm.io.policies.arrow_arrays import floats, from_numpy, is_empty, joined_bytes, matches, view
from msm.io.policies.currency import currency_signs, without_currency

_FIX = 'Say which mark is the decimal one: `decimal="."` or `","` (--decimal on the command line).'
_TRUTH = {"true": 1.0, "false": 0.0}


class NumberReader:
    """A parser of numbers that infers the file's decimal mark when a number first needs it.

    `scan` lets it read ahead: it yields the text cells from the file's start, as blocks of columns
    by header.
    """

    def __init__(
        self,
        file: str | None,
        decimal: str | None,
        separator: str,
        wanted: Iterable[str],
        scan: Callable[[], Iterable[dict[str, pa.Array]]],
    ) -> None:
        if decimal not in (None, *OTHER_MARK):
            raise FileError(f"the decimal mark cannot be {decimal!r}", fix='Give "." or ",".')
        self._file, self._separator, self._scan = file, separator, scan
        self._wanted = {folded(name) for name in wanted}
        self._mark, self._is_certain = decimal, decimal is not None
        self._currencies: dict[str, set[str]] = {}

    def read(self, texts: pa.Array, header: str, lines: Array) -> Array:
        """Return the value of each trimmed text, or NaN where it is not a number."""
        non_digits = joined_bytes(texts).translate(None, b"0123456789-")
        mark = self._mark if self._is_certain else None
        if not non_digits.translate(None, (mark or "").encode() + b"eE"):
            with suppress(pa.ArrowInvalid):
                simple = pc.replace_substring(texts, ",", ".") if b"," in non_digits else texts
                return _cast(simple, ~is_empty(texts))
        written, texts = texts, without_currency(texts)
        if texts is not written:
            self._warn_of_mixed_currencies(written, header)
        if self._mark is None and (_valid_under(texts, ".") | _valid_under(texts, ",")).any():
            self._mark, self._is_certain = self._infer_mark(header)
        if not self._is_certain and (ambiguous := matches(texts, AMBIGUOUS)).any():
            row = int(ambiguous.argmax())
            error = ambiguous_number_error(
                texts[row].as_py(), Place(self._file, int(lines[row])), _FIX
            )
            raise error.located(error.place, f"column '{header}'")
        return _parse(texts, self._mark or ".")

    def _warn_of_mixed_currencies(self, texts: pa.Array, header: str) -> None:
        signs = self._currencies.setdefault(header, set())
        if len(signs) < 2:
            signs.update(currency_signs(texts))
            if len(signs) > 1:
                cause = f"the column '{header}' has amounts in {' and '.join(sorted(signs))}"
                warn(
                    cause,
                    Place(self._file),
                    "The signs are ignored, so convert them to one currency.",
                )

    def _infer_mark(self, header: str) -> tuple[str, bool]:
        """Return the decimal mark, and whether it is certain enough to tell 1.234 from 1,234."""
        usual, has_point, has_thousands = USUAL_MARK.get(self._separator), False, False
        votes: Counter[str] = Counter()
        for columns in self._scan():
            for name, written in columns.items():
                if not joined_bytes(written).translate(None, bytes(set(range(256)) - set(b".,"))):
                    continue
                texts = without_currency(written)
                money = np.zeros(len(texts), dtype=bool)
                if texts is not written:  # money seldom has three decimals, so £12,000 is thousands
                    money = matches(texts, AMBIGUOUS) & ~matches(written, AMBIGUOUS)
                    grouped = matches(texts, f"[{OTHER_MARK[usual or '.']}]")
                    has_thousands = has_thousands or bool((money & grouped).any())
                valid = {mark: _valid_under(texts, mark) for mark in OTHER_MARK}
                has_point = has_point or bool((valid["."] & ~money & matches(texts, r"\.")).any())
                # A version such as 1.10 in an unused column must not override the usual mark.
                trusted = name == header or not self._wanted or folded(name) in self._wanted
                for mark, other in OTHER_MARK.items():
                    if trusted or usual in (None, mark):
                        votes[mark] += (
                            valid[mark] & ~valid[other] & ~matches(texts, "^0[0-9]")
                        ).sum()
            if votes.total():
                break
        mark, is_certain = likely_decimal_mark(votes, self._separator, has_point)
        return mark, is_certain or (has_thousands and not votes.total())


def _valid_under(texts: pa.Array, mark: str) -> Array:
    """Return a mask of the texts that have a point or comma and are numbers under `mark`."""
    marked = matches(texts, "[.,][0-9]")
    return marked & matches(texts, NUMBER[mark]) if marked.any() else marked


def _parse(texts: pa.Array, mark: str) -> Array:
    """Read each distinct text under the decimal mark `mark`. "true" is 1 and "false" is 0."""
    coded = texts.dictionary_encode()
    values = [_TRUTH.get(x.lower(), read_number(x, mark)) for x in coded.dictionary.to_pylist()]
    return np.array(values, dtype=float)[view(coded.indices, np.int32)]


def _cast(texts: pa.Array, chosen: Array) -> Array:
    """Cast the `chosen` texts to doubles, with NaN for the others."""
    values = np.full(len(texts), np.nan)
    selected = texts if chosen.all() else texts.filter(from_numpy(chosen))
    values[chosen] = floats(selected.cast(pa.float64()))
    return values
