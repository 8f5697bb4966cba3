"""Streams a text file of any size in chunks of whole lines."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

from msm.errors import FileError, Place
from msm.io.code_pages import is_utf8
from msm.io.paths import FileName
from msm.io.text import SAVE_AS_UTF8, decode_code_page, detect_encoding

CHUNK = 1 << 20
MAX_LINE = 4_000_000  # bytes


@contextmanager
def open_binary(name: FileName) -> Iterator[IO[bytes]]:
    """Open a file to read bytes, and report any `OSError` as a `FileError`."""
    try:
        with open(name.real, "rb") as file:
            yield file
    except OSError as error:
        reason = (error.strerror or str(error)).lower()
        raise FileError(f"cannot read the file: {reason}", Place(name)) from None


def chunks(name: FileName) -> Iterator[bytes]:
    r"""Yield UTF-8 chunks that end in `\n`, each from about `CHUNK` bytes of the file."""
    with open_binary(name) as file:
        encoding = detect_encoding(file.read(4096))
        file.seek(0)
        blocks: Iterator[bytes] = iter(partial(file.read, CHUNK), b"")
        if encoding:
            blocks = _transcoded(blocks, encoding, name)
        lines, utf8_flags, code_page = 0, set(), None
        for data in _whole_lines(blocks, name):
            if b"\r" in data:
                data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if b"\0" in data:
                raise FileError("the file is not text", Place(name), SAVE_AS_UTF8)
            if not data.isascii():
                utf8_flags.add(is_unicode := bool(encoding) or is_utf8(data))
                if len(utf8_flags) > 1:
                    first = re.split(rb"[\x80-\xff]", data, maxsplit=1)[0].count(b"\n")
                    raise FileError(
                        "its encoding is mixed", Place(name, lines + first + 1), SAVE_AS_UTF8
                    )
                if not is_unicode:  # the empty lines make any message name the true line
                    text, code_page = decode_code_page(b"\n" * lines + data, name, code_page)
                    data = text[lines:].encode()
            yield data.removeprefix(codecs.BOM_UTF8)
            lines += data.count(b"\n")


def _transcoded(blocks: Iterator[bytes], encoding: str, name: str) -> Iterator[bytes]:
    """Convert blocks of bytes from `encoding` to UTF-8."""
    try:
        for text in codecs.iterdecode(blocks, encoding):
            yield text.encode()
    except UnicodeError:
        cause = f"the file starts as {encoding.upper()}, but is not so throughout"
        raise FileError(cause, Place(name), SAVE_AS_UTF8) from None


def _whole_lines(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Regroup blocks of bytes so that each ends at the end of a line."""
    data = next(blocks, b"")
    for block in blocks:
        # A \r at the very end may be the first half of \r\n.
        end = data.rfind(b"\n") + 1 or data.rstrip(b"\r").rfind(b"\r") + 1
        if len(data) - end > MAX_LINE:
            raise FileError(f"a line is longer than the limit of {MAX_LINE:,} bytes", Place(name))
        if end:
            yield data[:end]
        data = data[end:] + block
    if data := data.removesuffix(b"\x1a"):
        yield data if data.endswith((b"\n", b"\r")) else data + b"\n"
