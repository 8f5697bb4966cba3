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
from typing import TYPE_CHECKING, Any, TextIO, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")
_DELAY_SECONDS = 1.2  # of silence, before the line appears
_REFRESH_SECONDS = 0.2


@dataclass(eq=False)
class Task:
    """Some work, of which `done` steps out of any known `total` are finished."""

    label: str
    total: int | None = None
    done: int = 0


class _Line:
    """The innermost task and the time taken, redrawn in place. Hold `lock` to draw or erase."""

    def __init__(self, terminal: TextIO) -> None:
        self.terminal, self.tasks = terminal, [Task("Working")]
        self.lock, self.stopped = threading.RLock(), threading.Event()
        self.silent_since, self.mid_line = monotonic(), False
        self.shown: Progress | None = None

    def refresh_until_stopped(self) -> None:
        while not self.stopped.wait(_REFRESH_SECONDS):
            with self.lock:
                if monotonic() - self.silent_since > _DELAY_SECONDS:
                    self.draw()

    def draw(self) -> None:
        if self.mid_line:
            return
        with suppress(OSError):  # the terminal may have been closed
            self.shown = shown = self.shown or _started_progress(self.terminal)
            for earlier in shown.task_ids:  # rich cannot update a total to unknown
                shown.remove_task(earlier)
            task, seconds = self.tasks[-1], monotonic() - self.silent_since
            texts: dict[str, Any] = {
                "count": f"{task.done:,}" * bool(task.done),
                "seconds": seconds,
            }
            shown.add_task(task.label, total=task.total or None, completed=task.done, **texts)

    def erase(self) -> None:
        if self.shown:
            with suppress(OSError):
                self.shown.stop()
        self.shown, self.silent_since = None, monotonic()


def _started_progress(terminal: TextIO) -> Progress:
    """Start rich's display, which is imported only now so that a quick command need not wait."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    progress = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(20),
        TaskProgressColumn(text_format_no_percentage="{task.fields[count]}"),
        TextColumn("{task.fields[seconds]:.0f} s"),
        console=Console(file=terminal),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,  # rich would send the results to the terminal, not to their pipe
        redirect_stderr=False,
    )
    progress.start()
    progress.console.show_cursor()  # or it would stay hidden after Ctrl-Z or a kill
    return progress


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
def task(label: str, total: int | None = None) -> Iterator[Task]:
    """Name the work in this block, which adds to `done`."""
    current = Task(label, total)
    if not _lines:
        yield current
        return
    line = _lines[-1]
    with line.lock:
        line.tasks.append(current)
    try:
        yield current
    finally:
        with line.lock:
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
