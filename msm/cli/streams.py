"""The encoding of standard output and error, so that redirected text keeps every letter."""

from __future__ import annotations

import io
import os
import stat
import sys
from contextlib import suppress

from msm.results.write import with_byte_order_mark

_recoded: list[object] = []  # the streams that were in a code page


def use_utf8() -> None:
    """Write UTF-8 to a file or a pipe, where Windows would use a code page that lacks letters."""
    _recoded.clear()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            if not stream.isatty() and stream.encoding.lower() not in ("utf-8", "utf8"):
                _recoded.append(stream.buffer)
                stream.reconfigure(encoding="utf-8")
            stream.reconfigure(errors="backslashreplace")  # a name may not fit a terminal's


def print_csv(text: str) -> None:
    """Print CSV, with the mark that Excel needs if it starts a file or is piped on Windows."""
    is_marked = getattr(sys.stdout, "buffer", None) in _recoded
    with suppress(OSError):  # a stream in memory has no descriptor
        status = os.fstat(sys.stdout.fileno())
        if stat.S_ISREG(status.st_mode):
            is_marked = not status.st_size
    sys.stdout.write(with_byte_order_mark(text) if is_marked else text)
