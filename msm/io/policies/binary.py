"""Reads cells that are stored as bytes, as older Parquet writers and databases store text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

from msm.errors import FileError
from msm.io.text import decode

_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")


def binary_texts(cells: Sequence[bytes]) -> list[str]:
    r"""Decode a column as a text file is decoded. If it is not text, write it in hexadecimal.

    The zero bytes that pad text to a fixed width are dropped.

    >>> binary_texts([b"sick\0\0", b"caf\xe9"]), binary_texts([b"\x01\xff"])
    (['sick', 'café'], ['01ff'])
    """
    unpadded = [cell.rstrip(b"\0") for cell in cells]
    if not any(map(_CONTROL.search, unpadded)):
        with suppress(FileError):
            return decode(b"\x1f".join([*unpadded, b""])).split("\x1f")[:-1]
    return [cell.hex() for cell in cells]
