"""Run the page's calculations in a worker process, which stays warm and can be stopped."""

from __future__ import annotations

import multiprocessing
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import msm
from msm.design.calculations import warm_up
from msm.design.folder import Folder

T = TypeVar("T")

# A calculation that is no longer wanted may finish in this time, which spares its worker.
_GRACE_SECONDS = 0.2
_POLL_SECONDS = 0.02


class CancelledError(msm.MsmError):
    """A calculation was stopped before it ended."""


class Solver:
    """Runs calculations one at a time. Any thread may call it.

    To stop one, its worker is killed. A second worker stands by, as one takes seconds to start.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder, self._turn = folder, threading.Lock()
        self._cancels, self._is_closed = 0, False
        self._worker, self._spare = _Worker(folder), _Worker(folder)

    def run(
        self,
        job: Callable[[Folder, str], T],
        text: str,
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> T:
        """Return `job(folder, text)`, or raise its MsmError.

        CancelledError is raised after a `cancel`, or soon after `is_wanted` turns false.
        """
        cancels = self._cancels

        def is_cancelled() -> bool:
            return self._is_closed or cancels != self._cancels

        cancelled = CancelledError("the calculation was cancelled")
        with self._turn:
            while True:
                if is_cancelled() or not is_wanted():
                    raise cancelled
                if self._worker.is_ready(_POLL_SECONDS):
                    break
            try:
                self._worker.pipe.send((job, text))
                deadline = time.monotonic() + _GRACE_SECONDS
                while not self._worker.pipe.poll(_POLL_SECONDS):
                    can_replace = time.monotonic() > deadline and self._spare.is_ready()
                    if (not is_wanted() and can_replace) or is_cancelled():
                        self._replace_worker()
                        raise cancelled
                answer: T = self._worker.pipe.recv()
            except (EOFError, OSError):
                self._replace_worker()
                raise msm.MsmError("the calculation stopped, perhaps for lack of memory") from None
        if isinstance(answer, msm.MsmError):
            raise answer
        return answer

    def cancel(self) -> None:
        """Stop the calculation that is running, and those that wait for it."""
        self._cancels += 1

    def close(self) -> None:
        """End the workers for good."""
        self._is_closed = True
        with self._turn:
            self._worker.stop()
            self._spare.stop()

    def _replace_worker(self) -> None:
        self._worker.stop()
        if not self._is_closed:
            self._worker, self._spare = self._spare, _Worker(self._folder)


class _Worker:
    """A process that answers each job sent down its `pipe`."""

    def __init__(self, folder: Folder) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, folder), daemon=True)
        self._process.start()
        self._is_ready = False
        theirs.close()

    def is_ready(self, wait: float = 0.0) -> bool:
        """Return whether it has started up. One that has died is ready, so that a job fails."""
        try:
            self._is_ready = self._is_ready or (self.pipe.poll(wait) and self.pipe.recv())
        except (EOFError, OSError):
            self._is_ready = True
        return self._is_ready

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _serve(pipe: Any, folder: Folder) -> None:
    """Answer each job from the pipe, until it closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    warm_up()
    with suppress(EOFError, OSError):
        pipe.send(True)
        while True:
            job, text = pipe.recv()
            try:
                with folder.confined():
                    answer = job(folder, text)
            except Exception as error:
                kind = "" if isinstance(error, msm.MsmError) else f"{type(error).__name__}: "
                answer = msm.MsmError(folder.shortened(f"{kind}{error}"))
            pipe.send(answer)
