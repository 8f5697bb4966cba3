"""Runs a job on each block, in order: in this process, in a process pool or on a Dask cluster."""

from __future__ import annotations

import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from multiprocessing import resource_tracker
from typing import Any, TypeVar

import numpy as np

from msm._version import __version__
from msm.errors import MsmError, warn

T = TypeVar("T")
# (submit, width): submit returns a function that waits for the result, and width returns the
# number of tasks that run at once.
Pool = tuple[Callable[..., Callable[[], Any]], Callable[[], int]]

_MIN_SECONDS_FOR_PROCESSES = 2.5  # of work left, to repay the cost of starting a pool
_TIMEOUT = 20  # seconds to wait for a scheduler, or for a worker when it has none
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def map_in_order(
    job: Callable[[Any], Any],
    tasks: Iterator[tuple[T, Any]],
    count: int | None,
    workers: int | None = None,
    scheduler: Any = None,
) -> Iterator[tuple[T, Any]]:
    """Yield (tag, job(task)) for each (tag, task), in order, holding only a few at a time.

    `count` is an estimate of the number of tasks. Unless `workers` or a `scheduler` is given, tasks
    are timed in this process, and a pool is started only for a long run.
    """
    if workers is not None and workers < 1:
        raise MsmError(f"the number of workers must be at least 1, not {workers}")
    _keep_freed_memory()
    if scheduler is None and workers in (None, 1):
        serialized = _serialize(job, quietly=True) if workers is None and count != 1 else None
        for done, (tag, task) in enumerate(tasks, 1):
            began = time.perf_counter()
            result = job(task)
            left = (time.perf_counter() - began) * (done if count is None else count - done)
            yield tag, result
            if serialized and left > _MIN_SECONDS_FOR_PROCESSES and _cores() > 1:
                break
        else:
            return
    else:
        serialized = _serialize(job)
    with _processes(workers or _cores()) if scheduler is None else _cluster(scheduler) as pool:
        submit, width = pool
        pending: deque[tuple[T, Any]] = deque()
        for tag, task in tasks:
            pending.append((tag, submit(_run, __version__, serialized, task)))
            while len(pending) > 2 * width():
                yield pending[0][0], pending.popleft()[1]()
        while pending:
            yield pending[0][0], pending.popleft()[1]()


def _keep_freed_memory() -> None:
    """Free one large block, after which glibc stops returning each step's arrays to the system."""
    np.empty(30_000_000, np.uint8)


def _cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def _serialize(job: Any, quietly: bool = False) -> bytes | None:
    """Pickle a job. With `quietly`, a failure gives a warning and None in place of an error."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        cause = f"a Python callable in the model cannot be sent to another process: {error}"
        if not quietly:
            raise MsmError(cause, fix="Use one worker.") from None
        warn(cause, fix="The run uses one core.")
        return None


_deserialize = lru_cache(maxsize=2)(pickle.loads)


def _run(version: str, serialized: bytes, task: Any) -> Any:
    """Run one task in a worker, which must have the same version of msm."""
    if version != __version__:
        raise MsmError(
            f"a worker has msm {__version__}, not {version}",
            fix="Install the same version on every worker.",
        )
    _keep_freed_memory()
    return _deserialize(serialized)(task)


@contextmanager
def _processes(count: int) -> Iterator[Pool]:
    """Open a pool of `count` local processes, which are killed on exit."""
    from loky import ProcessPoolExecutor

    def submit(*args: Any) -> Any:
        with _sigint_blocked():
            return pool.submit(*args).result

    pool = ProcessPoolExecutor(
        count, env=_ONE_THREAD, initializer=_init_worker, initargs=(os.getpid(),)
    )
    try:
        yield submit, lambda: count
    except BrokenExecutor:
        cause = "a worker process has died, perhaps for lack of memory"
        raise MsmError(cause, fix="Run again with fewer workers.") from None
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Block SIGINT. A new process inherits this, so Ctrl-C cannot catch it half started."""
    if os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # or it starts with the first worker, and unblocks SIGINT
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _init_worker(parent: int) -> None:
    """Ignore Ctrl-C, since the parent ends its workers, and exit if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(scheduler: Any) -> Iterator[Pool]:
    """Open a pool on a Dask scheduler, given as an address or as a client that is left open."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        fix = 'Install it: pip install "msm-actuarial[dask]".'
        raise MsmError("a scheduler needs Dask", fix=fix) from None
    client = scheduler
    try:
        if not isinstance(scheduler, Client):
            client = Client(scheduler, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        cause = f"cannot reach a Dask scheduler at {scheduler}: {error}"
        raise MsmError(cause, fix="Start one with `dask scheduler`.") from None

    def submit(*args: Any) -> Any:
        return partial(result, client.submit(*args, pure=False))

    def result(future: Any) -> Any:
        """Wait for a result, but fail if no worker is left, where Dask would wait for ever."""
        while True:
            with suppress(TimeoutError):
                return future.result(_TIMEOUT)
            try:
                client.wait_for_workers(1, _TIMEOUT)
            except TimeoutError:
                raise MsmError("the scheduler has no workers", fix="Start `dask worker`.") from None

    try:
        yield submit, lambda: max(sum(client.nthreads().values()), 1)
    except (KilledWorker, CancelledError, OSError) as error:
        raise MsmError(f"the cluster has failed: {error}") from None
    finally:
        if client is not scheduler:
            client.close()
