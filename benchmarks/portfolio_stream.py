"""`msm portfolio` from CSV to CSV, with ten times the policies: its time and its peak memory."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
from disability import ages, continuous
from timing import best_times, report

import msm

SIZES = 1, 200_000, 2_000_000


def resident(process: psutil.Process) -> int:
    """The bytes held by a process and its workers. Shared pages count once for each."""
    total = 0
    with suppress(psutil.Error):
        for each in (process, *process.children(recursive=True)):
            total += each.memory_info().rss
    return total


def command(folder: Path, size: int, peaks: dict[int, int]) -> Callable[[], None]:
    arguments = ["portfolio", "model.yaml", f"{size}.csv", "-o", f"{size}-out.csv"]

    def run() -> None:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        process = psutil.Popen([sys.executable, "-m", "msm", *arguments], cwd=folder, **quiet)
        while process.poll() is None:
            peaks[size] = max(peaks.get(size, 0), resident(process))
            time.sleep(0.05)
        if process.returncode:
            sys.exit(process.stderr.read())

    return run


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        msm.save(continuous(), folder / "model.yaml")
        for size in SIZES:
            book = pd.DataFrame({"entry_age": ages(size).round(4)})
            book.to_csv(folder / f"{size}.csv", index_label="id")
        peaks: dict[int, int] = {}
        start, small, large = best_times(*(command(folder, n, peaks) for n in SIZES), rounds=3)
        with (folder / f"{SIZES[-1]}-out.csv").open() as rows:
            assert sum(1 for _ in rows) == 1 + SIZES[-1]
    report("2,000,000 policies against 200,000", large, small, "target 11")
    report("the same, less the time for one policy", large - start, small - start, "10 if linear")
    megabytes = [peaks[size] / 1e6 for size in (SIZES[2], SIZES[1])]
    print("peak memory: {:.0f} MB against {:.0f} MB (target 1000)".format(*megabytes))
