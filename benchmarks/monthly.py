"""Monthly products with duration, in units of a hand-written monthly projection."""

import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from monthly_baseline import unit

import msm

MODELS = Path(__file__).with_name("models")
QUOTES = [
    ("income-protection", {"entry_age": 35.37, "deferred": "4 weeks"}, 3),
    ("care", {}, 15),
    ("care", {"term": "life"}, 15),
    ("care-on-am92", {"entry_age": 60.37}, 15),
    ("severity", {}, 15),
    ("tables", {}, 30),
    ("linked-claims", {}, 30),
    ("pool-of-money", {}, 50),
    ("pool-of-money", {"entry_age": 60.37, "elimination": "90 days"}, 50),
]


def seconds(work, repeats=3):
    """The shortest of some runs, after one that warms the caches."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def in_force(count, seed=1):
    """Policies of any age and time in force, with 5% in claim."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(20, 55, count)
    t, sick = rng.uniform(0, 65 - age), rng.random(count) < 0.05
    return pd.DataFrame(
        {
            "entry_age": age,
            "t": t,
            "state": np.where(sick, "sick", "healthy"),
            "duration": sick * rng.uniform(0, np.minimum(t, 5)),
            "deferred": rng.choice([4, 13, 26, 52], count) / 52,
        }
    )


def show(name, work, limit, policies=1, repeats=3):
    units = seconds(work, repeats) / policies / unit()
    print(f"{name}: {units:.3g} units a policy (at most {limit})")


def paid(model, every):
    """The model with its three cash flows paid at another frequency."""
    flows = {name: flow.given() | {"every": every} for name, flow in model.cashflows.items()}
    keys = {key: getattr(model, key) for key in ("policy", "term", "interest", "solve")}
    arrows = {" -> ".join(edge): rate for edge, rate in model.transitions.items()}
    return msm.Model(transitions=arrows, cashflows=flows, **keys)


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return peak


if __name__ == "__main__":
    print(f"one unit: {unit() * 1e3:.1f} ms")
    for name, policy, limit in QUOTES:
        model = msm.load(MODELS / f"{name}.yaml")
        show(f"a quote on {name} {policy or ''}", lambda m=model, p=policy: msm.value(m, p), limit)

    model, book = msm.load(MODELS / "income-protection.yaml"), in_force(500)
    show("values of 500 in force", lambda: msm.value_portfolio(model, book, workers=1), 0.5, 500, 1)
    show(
        "their monthly cash flows",
        lambda: msm.portfolio_cashflows(model, book, every="month", workers=1),
        1,
        500,
        1,
    )

    week, month = (
        seconds(lambda m=m: msm.value(m, {"entry_age": 25}))
        for m in (paid(model, "week"), paid(model, "month"))
    )
    print(f"weekly against monthly payments, over 40 years: {week / month:.2g} times (at most 5)")
    small, large = (
        lambda book=book: msm.value_portfolio(model, book, workers=1)
        for book in (in_force(500), in_force(5000))
    )
    growth = seconds(large, 1) / seconds(small, 1)
    print(
        f"5,000 policies against 500: {growth:.3g} times (at most 10), "
        f"in {peak_megabytes(large):.0f} MB against {peak_megabytes(small):.0f} MB"
    )
