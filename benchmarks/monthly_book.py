"""A book of monthly policies with duration, on one machine and on a local Dask cluster.

`python benchmarks/monthly_book.py 100000` gives the time and peak memory of `msm portfolio` for
that many policies in force, from CSV to CSV.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from distributed import LocalCluster
from portfolio_stream import resident

MODEL = Path(__file__).resolve().parent / "models" / "income-protection.yaml"
# By default Dask has its workers give memory back at once, which takes most of their time.
KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": "268435456", "MALLOC_MMAP_THRESHOLD_": "33554432"}


def book(size: int) -> pd.DataFrame:
    """Invented policies at fractional ages and times, one in twenty of them on claim."""
    random = np.random.default_rng(1)
    age = random.uniform(20, 55, size)
    t = random.uniform(0.01, 0.9, size) * (65 - age)
    sick, benefit = random.random(size) < 0.05, 1200 * random.integers(5, 40, size)
    columns = {
        "entry_age": age,
        "t": t,
        "state": np.where(sick, "sick", "healthy"),
        "duration": np.where(sick, random.random(size) * np.minimum(t, 5), t),
        "benefit": benefit,
        "deferred": random.choice(["4 weeks", "13 weeks", "26 weeks"], size),
        "P": 0.02 * benefit,
    }
    return pd.DataFrame(columns).round(4)


def run(label: str, policies: Path, *options: str) -> pd.Series:
    """Value the file, and print the time and the peak memory of every process started here."""
    output = policies.with_name("values.csv")
    command = [sys.executable, "-m", "msm", "portfolio", MODEL, policies, "-o", output, *options]
    start, peak = time.perf_counter(), 0
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, resident(psutil.Process()))
        time.sleep(0.1)
    seconds = time.perf_counter() - start
    if process.returncode:
        sys.exit(process.returncode)
    values = pd.read_csv(output)["policy_value"]
    rate = f"{1000 * seconds / len(values):.2f} ms a policy"
    print(f"{label}: {seconds:.1f} s, {rate}, peak memory {peak / 1e6:.0f} MB", flush=True)
    return values


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", type=int, nargs="?", default=100_000, help="how many policies")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="processes in each run")
    given = parser.parse_args()
    print(f"{given.size:,} policies, {given.workers} workers; memory includes this script's own")
    with tempfile.TemporaryDirectory() as folder:
        policies = Path(folder) / "book.csv"
        book(given.size).to_csv(policies, index_label="id")
        local = run("one machine", policies, "--workers", str(given.workers))
        os.environ.update(KEEP_MEMORY)
        with LocalCluster(
            n_workers=given.workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster:
            on_dask = run("Dask", policies, "--scheduler", cluster.scheduler_address)
    assert len(local) == given.size
    np.testing.assert_allclose(on_dask, local, rtol=1e-6, atol=0.01)
