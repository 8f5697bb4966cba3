"""Simulation of the disability cover, against a plain Python loop that draws by thinning."""

import math
import random
import statistics
import subprocess
import sys

from disability import model
from timing import best_times

import msm

AGE, TERM, FORCE = 60, 10, math.log(1.05)
PREMIUM, INCOME, DEATH = 3250, 20000, 50000
OURS, THEIRS = 4_000_000, 40_000  # lives


def cover(monthly: bool) -> msm.Model:
    every = {"every": "month"} if monthly else {}
    arrears = {"timing": "arrears"} if monthly else {}
    cashflows = {
        "premium": {"type": "premium", "state": "healthy", "per_year": PREMIUM, **every},
        "income": {"state": "sick", "per_year": INCOME, **every, **arrears},
        "death": {"transition": "any -> dead", "amount": DEATH},
    }
    return model(cashflows, policy={"entry_age": AGE}, term=TERM, interest={"force": FORCE})


def rates(sick: bool, t: float) -> tuple[float, float]:
    """Of the move to the other live state, and of death."""
    onset = 4e-4 + 3.4674e-6 * math.exp(0.138155 * (AGE + t))
    return 0.1 * onset if sick else onset, 5e-4 + 7.5858e-5 * math.exp(0.087498 * (AGE + t))


def annuity(start: float, end: float, monthly: bool, in_arrears: bool) -> float:
    if not monthly:
        return (math.exp(-FORCE * start) - math.exp(-FORCE * end)) / FORCE
    months = range(math.ceil(12 * start), math.ceil(12 * end) + (in_arrears and end == TERM))
    return sum(math.exp(-FORCE * month / 12) for month in months) / 12


def plain_loop(lives: int, monthly: bool) -> list[float]:
    """Both rates rise with age, so their sum at the term is the tightest level bound."""
    rng, losses = random.Random(1), []
    bounds = [sum(rates(sick, TERM)) for sick in (False, True)]
    for _ in range(lives):
        t = entered = loss = 0.0
        sick = False
        while True:
            t += rng.expovariate(bounds[sick])
            if t < TERM:
                other, death = rates(sick, t)
                draw = rng.random() * bounds[sick]
                if draw >= other + death:
                    continue
            loss += (INCOME if sick else -PREMIUM) * annuity(entered, min(t, TERM), monthly, sick)
            if t >= TERM:
                break
            if draw < death:
                loss += DEATH * math.exp(-FORCE * t)
                break
            sick, entered = not sick, t
        losses.append(loss)
    return losses


def race(monthly: bool) -> None:
    policy = cover(monthly)
    ours, theirs = best_times(
        lambda: msm.simulate(policy, lives=OURS), lambda: plain_loop(THEIRS, monthly), rounds=9
    )
    ours, theirs = 1e9 * ours / OURS, 1e9 * theirs / THEIRS
    losses, exact = plain_loop(5 * THEIRS, monthly), msm.value(policy).policy_value(0)
    error = statistics.stdev(losses) / math.sqrt(len(losses))
    print(
        f"{'monthly' if monthly else 'continuous'}: {ours:.0f} ns a life against {theirs:.0f}, "
        f"{theirs / ours:.0f} times as fast (target 100)\n"
        f"  mean loss: solver {exact:.0f}, simulator {msm.simulate(policy, lives=OURS).mean}, "
        f"loop {statistics.fmean(losses):.0f} ± {error:.0f}"
    )


def peak_memory(lives: int) -> str:
    """In a process of its own, whose high-water mark is read from Linux."""
    script = (
        "import msm, simulation\n"
        f"msm.simulate(simulation.cover(True), lives={lives}, losses=False).quantile(0.995)\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    peak = subprocess.check_output([sys.executable, "-c", script], cwd=sys.path[0])
    return f"{int(peak) / 1024:.0f} MB for {lives:,} lives"


def main() -> None:
    race(monthly=True)
    race(monthly=False)
    if sys.platform == "linux":
        print("peak memory:", "; ".join(map(peak_memory, (2_000_000, 20_000_000, 100_000_000))))


if __name__ == "__main__":
    main()
