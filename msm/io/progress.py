"""One line on a terminal's standard error, which says what a slow command is doing.

A long loop reports its steps through `task` or `track`. Only inside `showing_progress`, which the
command line enters, is anything shown; and then only once the command has been silent for a while.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from time import monotonic
from typing import Any, TextIO, TypeVar

T = TypeVar("T")
_DELAY_SECONDS = 1.2  # of silence, before the line appears
_REFRESH_SECONDS = 0.2
_BAR_WIDTH = 20


@dataclass(eq=False)
class Task:
    """Some work, of which `done` steps out of any known `total` are finished."""

    label: str
    total: int | None = None
    done: int = 0

    def __str__(self) -> str:
        if not self.total:
            return self.label + f" {self.done:,}" * bool(self.done)
        share = min(self.done / self.total, 1.0)
        return f"{self.label} [{'#' * int(share * _BAR_WIDTH):{_BAR_WIDTH}}] {int(100 * share)}%"


class _Line:
    """The innermost task and the time taken, redrawn in place. Hold `lock` to draw or erase."""

    def __init__(self, terminal: TextIO) -> None:
        self.terminal, self.tasks = terminal, [Task("Working")]
        self.lock, self.stopped = threading.RLock(), threading.Event()
        self.width, self.silent_since, self.mid_line = 0, monotonic(), False

    def refresh_until_stopped(self) -> None:
        while not self.stopped.wait(_REFRESH_SECONDS):
            with self.lock:
                if monotonic() - self.silent_since > _DELAY_SECONDS:
                    self.draw()

    def draw(self) -> None:
        if self.mid_line:
            return
        with suppress(OSError):  # the terminal may have been closed
            columns = os.get_terminal_size(self.terminal.fileno()).columns or 80
            text = f"{self.tasks[-1]}  {monotonic() - self.silent_since:.0f} s"
            text = text.ljust(self.width)[: columns - 1]  # a line that wraps cannot be erased
            self.width = len(text)
            print(f"\r{text}", end="", file=self.terminal, flush=True)

    def erase(self) -> None:
        if self.width:
            with suppress(OSError):
                print(f"\r{' ' * self.width}\r", end="", file=self.terminal, flush=True)
        self.width, self.silent_since = 0, monotonic()


class _ErasingStream:
    """A stream that erases the line before it writes, so that the two never mix."""

    def __init__(self, stream: TextIO, line: _Line) -> None:
        self._stream, self._line = stream, line

    def write(self, text: str) -> int:
        with self._line.lock:
            self._line.erase()
            count = self._stream.write(text)
            if text:
                self._line.mid_line = text[-1:] != "\n"
            return count

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


_lines: list[_Line] = []  # at most one


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the progress of the work in this block, if standard error is a terminal."""
    if not (sys.stderr and sys.stderr.isatty()) or os.environ.get("TERM") == "dumb":
        yield
        return
    line = _Line(sys.stderr)
    streams: list[Any] = [_ErasingStream(stream, line) for stream in (sys.stdout, sys.stderr)]
    thread = threading.Thread(target=line.refresh_until_stopped, daemon=True)
    _lines.append(line)
    thread.start()
    try:
        with redirect_stdout(streams[0]), redirect_stderr(streams[1]):
            yield
    finally:
        _lines.pop()
        line.stopped.set()
        thread.join()
        line.erase()


@contextmanager
def task(label: str, total: int | None = None, at_once: bool = False) -> Iterator[Task]:
    """Name the work in this block, which adds to `done`. `at_once` shows it however quick it is."""
    current = Task(label, total)
    if not _lines:
        yield current
        return
    line = _lines[-1]
    with line.lock:
        line.tasks.append(current)
        if at_once:
            line.draw()
    try:
        yield current
    finally:
        with line.lock:
            if at_once and line.width:
                line.draw()
            line.tasks.remove(current)


def track(label: str, steps: Collection[T]) -> Iterator[T]:
    """Yield the `steps` of a task, and count each as done when the next is asked for."""
    with task(label, len(steps)) as current:
        for step in steps:
            yield step
            current.done += 1


def idle() -> None:
    """Say that the command is only waiting, which keeps the line hidden for the next second."""
    for line in _lines:
        with line.lock:
            line.erase()
