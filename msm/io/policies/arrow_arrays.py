"""Converts between NumPy and Arrow by buffer, since pyarrow's conversions import pandas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from msm._typing import Array
from msm.io.policies.binary import binary_texts

_BYTES = pa.binary(), pa.large_binary(), pa.binary_view()


def from_texts(texts: Sequence[str]) -> pa.Array:
    """Return an Arrow string array of `texts`."""
    whole = "".join(texts)
    data = whole.encode("utf-8", "replace")
    sizes = texts if whole.isascii() else [text.encode("utf-8", "replace") for text in texts]
    offsets = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, sizes), np.int32, len(texts)), out=offsets[1:])
    return pa.Array.from_buffers(
        pa.string(), len(texts), [None, *map(pa.py_buffer, (offsets, data))]
    )


def text(value: str) -> pa.Scalar:
    """Return `value` as an Arrow string scalar."""
    return from_texts([value])[0]


def from_numpy(values: Array, missing: Array | None = None) -> pa.Array:
    """Return an Arrow array of numbers or booleans, with nulls where `missing` is true."""
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    valid = None
    if missing is not None and missing.any():
        valid = pa.py_buffer(np.packbits(~missing, bitorder="little"))
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [valid, pa.py_buffer(data)])


def as_arrow(cells: Any) -> pa.Array:
    """Convert any column to one plain Arrow array. A non-finite number becomes a null."""
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    if isinstance(cells, pa.Array):
        cells = plain(cells)
        if not pa.types.is_floating(cells.type):
            return cells
        return pc.if_else(pc.is_finite(cells), cells, pa.nulls(len(cells), cells.type))
    cells = np.asarray(cells)
    if cells.dtype.kind in "fiub":
        return from_numpy(cells, ~np.isfinite(cells))
    items = cells.tolist()
    if all(isinstance(item, str) for item in items):
        return from_texts(items)
    try:
        return as_arrow(pa.array(cells, from_pandas=True))
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
        return from_texts(["" if item is None or item != item else str(item) for item in items])


def plain(cells: pa.Array) -> pa.Array:
    """Return a column in the simplest type that holds its values, with a null for NaN.

    Every type of text, and bytes, become `pa.string()`. Decimals become integers or doubles.
    """
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return plain(cells.dictionary_decode())
    if isinstance(kind, pa.BaseExtensionType):
        is_uuid = kind.extension_name == "arrow.uuid"
        return _each_as_text(cells) if is_uuid else plain(cells.storage)
    if pa.types.is_decimal(kind):
        return _from_decimals(cells)
    if pa.types.is_floating(kind):
        cells = cells.cast(pa.float32()) if pa.types.is_float16(kind) else cells
        return pc.if_else(pc.is_nan(cells), pa.nulls(len(cells), cells.type), cells)
    if kind in _BYTES or pa.types.is_fixed_size_binary(kind):
        coded = cells.cast(pa.binary()).dictionary_encode()
        return from_texts(binary_texts(coded.dictionary.to_pylist())).take(coded.indices)
    return cells.cast(pa.string()) if kind in (pa.large_string(), pa.string_view()) else cells


def _from_decimals(cells: pa.Array) -> pa.Array:
    """Convert decimals to integers if all are whole, or to their digits if too long for those."""
    try:
        digits = cells.cast(pa.decimal256(76, 0)).cast(pa.string())
    except pa.ArrowInvalid:  # by way of its digits, so that 0.1 is the double nearest to 0.1
        return cells.cast(pa.string()).cast(pa.float64())
    try:
        return digits.cast(pa.int64())
    except pa.ArrowInvalid:
        return digits


def _each_as_text(cells: pa.Array) -> pa.Array:
    return from_texts(["" if item is None else str(item) for item in cells.to_pylist()])


def is_number(cells: pa.Array) -> bool:
    """Return whether a plain array holds numbers, truth values or only nulls."""
    kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_null
    return any(is_kind(cells.type) for is_kind in kinds)


def as_texts(cells: pa.Array) -> pa.Array:
    """Convert a plain array to text, with "" for a null and no point in a whole number."""
    if pa.types.is_floating(cells.type):
        values = floats(cells.cast(pa.float64()))
        written = cells.cast(pa.string())
        large = (np.abs(values) >= 1e9) & (np.abs(values) < 1e18) & (values == np.trunc(values))
        if large.any():  # which Arrow may write with an exponent
            whole = from_numpy(np.where(large, values, 0).astype(np.int64)).cast(pa.string())
            written = pc.if_else(from_numpy(large), whole, written)
        cells = written
    try:
        cells = cells.cast(pa.string())
    except pa.ArrowException:
        cells = _each_as_text(cells)
    return pc.coalesce(cells, text("")) if cells.null_count else cells


def view(cells: pa.Array, dtype: Any) -> Array:
    """Return a read-only NumPy view of fixed-width values. The value at a null is undefined."""
    if not len(cells):
        return np.empty(0, dtype)
    return np.frombuffer(cells.buffers()[1], dtype, cells.offset + len(cells))[cells.offset :]


def flags(cells: pa.Array) -> Array:
    """Convert Arrow booleans, which must have no nulls, to NumPy."""
    return view(cells.cast(pa.uint8()), np.uint8).astype(bool)


def floats(cells: pa.Array) -> Array:
    """Copy Arrow doubles to NumPy, with NaN for a null."""
    values = view(cells, np.float64).copy()
    if cells.null_count:
        values[flags(cells.is_null())] = np.nan
    return values


def offsets(texts: pa.Array) -> Array:
    """Return the byte offset at which each text starts, and then the end of the last."""
    count = texts.offset + len(texts) + 1
    return np.frombuffer(texts.buffers()[1], np.int32, count)[texts.offset :]


def is_empty(texts: pa.Array) -> Array:
    """Return a mask of the texts that are empty."""
    return np.diff(offsets(texts)) == 0


def joined_bytes(texts: pa.Array) -> bytes:
    """Return the bytes of all the texts end to end, so that one search covers them all."""
    if not len(texts) or texts.buffers()[2] is None:
        return b""
    first, last = offsets(texts)[[0, -1]]
    return texts.buffers()[2][first:last].to_pybytes()


def matches(texts: pa.Array, pattern: str) -> Array:
    """Return a mask of the texts that contain a match of the regular expression."""
    return flags(pc.match_substring_regex(texts, pattern))
