"""`msm value` and `msm report` on the library's products, against a Markov one."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import best_times

PRODUCTS = Path(__file__).parents[1] / "models" / "products"
NAMES = [
    "disability-income",  # Markov
    "income-protection-monthly",
    "long-term-care-monthly",
    "critical-illness-multi-pay",
    "joint-care-monthly",
    "reversionary-annuities",
    "income-protection-linked",
    "long-term-care-pool",
]


def run(*arguments):
    subprocess.run([sys.executable, "-m", "msm", *arguments], check=True, capture_output=True)


if __name__ == "__main__":
    files = [PRODUCTS / f"{name}.yaml" for name in NAMES]
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        values = best_times(*(partial(run, "value", file) for file in files), rounds=3)
        reports = best_times(*(partial(run, "report", x, "-o", page) for x in files), rounds=3)
    for name, value, report in zip(NAMES, values, reports, strict=True):
        print(f"{name}: value {value:.1f} s, report {report:.1f} s")
