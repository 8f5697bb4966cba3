"""Runs jact, the peer of some benchmarks, in a Python of its own.

That Python is the one in the environment variable JACT_PYTHON, or else this one. A workload is a
function `build(steps, **inputs)` in a file of this folder that imports neither msm nor pandas. It
gives a function that solves once, at that many steps a year, and returns arrays.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from timing import best_times

PYTHON = os.environ.get("JACT_PYTHON") or sys.executable
MISSING = f"jact is missing from {PYTHON}: pip install jact, or set JACT_PYTHON to one that has it"


def version() -> str | None:
    """The version of jact, or None if the peer's Python lacks it."""
    code = "from importlib.metadata import version; print(version('jact'))"
    try:
        done = subprocess.run([PYTHON, "-c", code], capture_output=True, text=True)
    except OSError:
        return None
    return done.stdout.strip() or None


def run(
    build: Callable, steps: int, rounds: int = 3, **inputs: np.ndarray
) -> tuple[np.ndarray, float]:
    """The workload's results, and its best time in seconds once it is compiled."""
    module = Path(build.__code__.co_filename).stem
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "exchange.npz"))
        np.savez(file, **inputs)
        call = f"jact_peer.serve({module}.{build.__name__}, {steps}, {rounds}, {file!r})"
        subprocess.run(
            [PYTHON, "-c", f"import jact_peer, {module}; {call}"],
            cwd=Path(__file__).parent,
            env=os.environ | {"JAX_ENABLE_X64": "1", "JAX_PLATFORMS": "cpu"},
            check=True,
        )
        with np.load(file) as found:
            return found["results"], float(found["seconds"])


def serve(build: Callable, steps: int, rounds: int, file: str) -> None:
    """The peer's side of `run`. JAX returns before it has finished, but NumPy waits for it."""
    with np.load(file) as inputs:
        solve = build(steps, **inputs)
    results = np.array(solve())
    [seconds] = best_times(lambda: np.array(solve()), rounds=rounds)
    np.savez(file, results=results, seconds=seconds)
