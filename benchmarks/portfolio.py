"""A book of policies on one core, against a hand-vectorised `solve_ivp` call and against jact."""

import os
from itertools import pairwise

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

import jact_peer  # noqa: E402
import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from disability import ages, continuous, monthly  # noqa: E402
from jact_workloads import twenty_years  # noqa: E402
from scipy.integrate import solve_ivp  # noqa: E402
from timing import best_times, report  # noqa: E402

import msm  # noqa: E402

LIVES = 100_000
JACT_STEPS = 200  # a year, for an error of 3e-8
JACT_BATCHES = 250, 2000  # it is slower for each life in a large batch


def by_hand(age: np.ndarray, rtol: float = 1e-8) -> np.ndarray:
    """The discounted probabilities and the three EPVs, for all lives at once."""

    def slope(t: float, y: np.ndarray) -> np.ndarray:
        onset = 4e-4 + 3.4674e-6 * np.exp(0.138155 * (age + t))
        death = 5e-4 + 7.5858e-5 * np.exp(0.087498 * (age + t))
        healthy, sick = y.reshape(5, -1)[:2]
        net, decay = onset * (healthy - 0.1 * sick), death + 0.04
        claims = death * (healthy + sick)
        return np.concatenate([-net - decay * healthy, net - decay * sick, healthy, sick, claims])

    start = np.concatenate([np.ones_like(age), np.zeros(4 * len(age))])
    found = solve_ivp(slope, (0, 20), start, "DOP853", [20], rtol=rtol, atol=rtol / 100)
    return found.y.reshape(5, -1)[2:]


def sparse(states: int) -> msm.Model:
    """A ladder of levels, each with a move up, a move back and death."""
    levels = [f"level{k}" for k in range(states - 1)]
    moves = {f"{level} -> dead": f"{1 + k / 50} * death" for k, level in enumerate(levels)}
    for low, high in pairwise(levels):
        moves |= {f"{low} -> {high}": "0.02 + onset", f"{high} -> {low}": 0.05}
    return msm.Model(
        states=[*levels, "dead"],
        transitions=moves,
        define={"onset": "3e-6 * exp(0.13 * age)", "death": "5e-4 + 7.6e-5 * exp(0.0875 * age)"},
        cashflows={"care": {"state": levels[1:], "per_year": 1}},
        policy={"entry_age": 40},
        term=20,
        interest={"force": 0.04},
    )


def valued(model: msm.Model, age: np.ndarray) -> pd.DataFrame:
    return msm.value_portfolio(model, pd.DataFrame({"entry_age": age}), workers=1)


def error(found: np.ndarray, age: np.ndarray) -> float:
    return np.abs(found / by_hand(age, 1e-13) - 1).max()


def against_jact(age: np.ndarray, ours: float) -> None:
    if not (version := jact_peer.version()):
        print(f"not compared: {jact_peer.MISSING}")
        return
    times = []
    for lives in JACT_BATCHES:
        found, seconds = jact_peer.run(twenty_years, JACT_STEPS, age=age[:lives])
        times.append(seconds * len(age) / lives)
    what = f"twenty years, jact {version} at error {error(found, age[:lives]):.0e}, pro rata"
    report(what, ours, min(times), "target 0.01")


if __name__ == "__main__":
    age, first, second = ages(LIVES), continuous(), monthly()
    ours = valued(first, age)[["epv_premium", "epv_income", "epv_death"]].to_numpy().T
    errors = [error(found[:, :2000], age[:2000]) for found in (ours, by_hand(age))]
    baseline, *seconds = best_times(
        lambda: by_hand(age), lambda: valued(first, age), lambda: valued(second, age), rounds=5
    )
    what = "twenty years, error {:.0e} against {:.0e}".format(*errors)
    report(what, seconds[0], baseline, "target 1, aim 0.33")
    report("to 65 on AM92, monthly", seconds[1], baseline, "target 5")
    against_jact(age, seconds[0])
    models = [sparse(states) for states in (3, 10, 30, 100)]
    seconds = best_times(*(lambda m=m: valued(m, age[:10_000]) for m in models), rounds=3)
    for model, taken in zip(models[1:], seconds[1:], strict=True):
        edges = len(model.transitions) / len(models[0].transitions)
        report(f"{len(model.states)} states against 3", taken, seconds[0], f"edges: {edges:.3g}")
