"""Records every file that a command opens to read, so that none of them is overwritten."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

_records: list[set[str]] = []


@contextmanager
def recording_reads() -> Iterator[None]:
    """Within the block, record the path of each file that this process opens to read.

    It listens to Python's `open` audit event (PEP 578). So no reader has to report its files, and
    those that a model written in Python reads for itself are included.
    """
    _install_hook()
    _records.append(set())
    try:
        yield
    finally:
        _records.pop()


def files_read() -> set[str]:
    """Return the absolute paths recorded by the enclosing `recording_reads` blocks, if any."""
    return set().union(*_records)


@cache  # once only, since an audit hook cannot be removed
def _install_hook() -> None:
    sys.addaudithook(_record)


def _record(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _records:
        path, _, flags = arguments
        if not isinstance(path, int) and not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            with suppress(OSError):  # the working directory may be gone
                path = os.fsdecode(path)
                _records[-1].add(path if os.path.isabs(path) else os.path.join(os.getcwd(), path))
