"""One policy's premium and reserve curves against `solve_ivp`, and the command's start-up time."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from timing import best_times, report

import msm

DEMO = Path(__file__).parent.parent / "models/products/disability-income.yaml"
DELTA = math.log(1.05)


def model(term: float, age: float) -> msm.Model:
    return msm.Model(
        transitions={
            "healthy -> sick": "onset",
            "sick -> healthy": "0.1 * onset",
            "healthy, sick -> dead": "5e-4 + 7.5858e-5 * exp(0.087498 * age)",
        },
        define={"onset": "4e-4 + 3.4674e-6 * exp(0.138155 * age)"},
        cashflows={
            "premium": {"type": "premium", "state": "healthy", "per_year": "P"},
            "income": {"state": "sick", "per_year": 20000},
            "death": {"transition": "any -> dead", "amount": 50000},
        },
        policy={"entry_age": age},
        term=term,
        interest="5%",
        solve="P",
    )


def with_msm(product: msm.Model, times: np.ndarray) -> tuple[float, np.ndarray]:
    v = msm.value(product)
    return v.solved["P"], np.array([v.policy_value(times, state) for state in ("healthy", "sick")])


def by_hand(age: float, times: np.ndarray, rtol: float) -> tuple[float, np.ndarray]:
    """Thiele's equations for the benefits and for a unit premium, in one call."""

    def slope(t: float, y: np.ndarray) -> list[float]:
        onset = 4e-4 + 3.4674e-6 * math.exp(0.138155 * (age + t))
        death = 5e-4 + 7.5858e-5 * math.exp(0.087498 * (age + t))
        healthy, sick, unit_healthy, unit_sick = y
        return [
            DELTA * healthy - onset * (sick - healthy) - death * (50000 - healthy),
            DELTA * sick - 20000 - 0.1 * onset * (healthy - sick) - death * (50000 - sick),
            (DELTA + death) * unit_healthy - 1 - onset * (unit_sick - unit_healthy),
            (DELTA + death) * unit_sick - 0.1 * onset * (unit_healthy - unit_sick),
        ]

    span = times[-1], 0
    y = solve_ivp(slope, span, [0] * 4, "DOP853", times[::-1], rtol=rtol, atol=rtol).y[:, ::-1]
    premium = y[0, 0] / y[2, 0]
    return premium, y[:2] - premium * y[2:]


def error(found: tuple[float, np.ndarray], exact: tuple[float, np.ndarray]) -> float:
    curves = np.abs(found[1] - exact[1]).max(axis=1) / np.abs(exact[1]).max(axis=1)
    return max(abs(found[0] / exact[0] - 1), *curves)


def compare(term: int, age: int) -> None:
    product, times = model(term, age), np.linspace(0, term, 12 * term + 1)
    exact = by_hand(age, times, 2.3e-14)
    ours = error(with_msm(product, times), exact)
    # The loosest tolerance at which the peer is as accurate.
    tolerances = 10 ** -np.arange(6, 13.1, 0.5)
    rtol = next((r for r in tolerances if error(by_hand(age, times, r), exact) <= ours), 1e-13)
    seconds = best_times(
        lambda: with_msm(product, times), lambda: by_hand(age, times, rtol), rounds=200
    )
    what = f"{term} years from age {age}, error {ours:.0e}, against DOP853 at rtol {rtol:.0e}"
    report(what, *seconds, "target 1")


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


if __name__ == "__main__":
    compare(10, 60)
    compare(35, 30)
    seconds = best_times(
        lambda: run(Path(sys.executable).with_name("msm"), "value", DEMO),
        lambda: run(sys.executable, "-c", "import scipy.integrate"),
    )
    report("msm value, against importing scipy.integrate", *seconds, "target 2")
