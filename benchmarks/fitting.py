"""Fit simulated experience: 28,460 visits against the monthly baseline, and a million stays."""

import resource
import time

import numpy as np
import pandas as pd
from monthly_baseline import unit
from timing import best_times

import msm

STATES = ["well", "mild", "severe", "dead"]
RATES = {  # illustrative
    (0, 1): 0.13,
    (0, 3): 0.04,
    (1, 0): 0.22,
    (1, 2): 0.34,
    (1, 3): 0.04,
    (2, 1): 0.13,
    (2, 3): 0.3,
}


def visits(rng: np.random.Generator, count: int = 28_460) -> pd.DataFrame:
    """Lives seen every year or two, at distinct times, with deaths dated exactly."""
    generator = np.zeros((4, 4))
    generator[tuple(zip(*RATES, strict=True))] = list(RATES.values())
    out, rows, life = generator.sum(axis=1), [], 0
    while len(rows) < count:
        life, state, now = life + 1, 0, 0.0
        due = [0.0, *np.cumsum(rng.uniform(0.8, 2.5, rng.integers(1, 9)))]
        while due and state != 3:
            now += rng.exponential(1 / out[state])
            while due and due[0] < now:
                rows.append((life, due.pop(0), STATES[state]))
            state = rng.choice(4, p=generator[state] / out[state])
        if due:
            rows.append((life, now, "dead"))
    return pd.DataFrame(rows[:count], columns=["id", "t", "state"])


def stays(rng: np.random.Generator, count: int = 1_000_000) -> pd.DataFrame:
    """Lives under Gompertz's law, each watched for five years."""
    age = rng.uniform(40, 90, count)
    death = np.log1p(0.1 * rng.exponential(size=count) / np.exp(-10 + 0.1 * age)) / 0.1
    to = np.where(death < 5, "dead", None)
    columns = {"from": "alive", "to": to, "start": 0.0, "stop": np.minimum(death, 5)}
    return pd.DataFrame({"id": np.arange(count), "entry_age": age, **columns})


def main() -> None:
    rng, start = np.random.default_rng(1), {f"a{i}{j}": -2 for i, j in RATES}
    moves = {f"{STATES[i]} -> {STATES[j]}": f"exp(a{i}{j})" for i, j in RATES}
    model, seen = msm.Model(transitions=moves, define=start, fit=list(start)), visits(rng)
    [seconds] = best_times(lambda: msm.fit(model, seen, exact=["dead"]), rounds=3)
    print(f"{len(seen):,} visits: {seconds:.2f} s, {seconds / unit():.0f} units (at most 280)")

    law = {"alive -> dead": "exp(a + b * age)"}
    model, lives = (
        msm.Model(transitions=law, define={"a": -8, "b": 0.05}, fit=["a", "b"]),
        stays(rng),
    )
    began = time.perf_counter()
    fitted = msm.fit(model, lives)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{len(lives):,} stays: {seconds:.1f} s, {peak:.0f} MB (under 1,000), {fitted}")


if __name__ == "__main__":
    main()
