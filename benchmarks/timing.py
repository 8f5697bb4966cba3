"""Timing shared by the benchmarks. Rivals take turns, so that both meet the same machine."""

import time
from collections.abc import Callable


def best_times(
    *rivals: Callable[[], object], rounds: int = 7, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The shortest time of each, in seconds."""
    best = [float("inf")] * len(rivals)
    for _ in range(rounds):
        for k, rival in enumerate(rivals):
            began = clock()
            rival()
            best[k] = min(best[k], clock() - began)
    return best


def report(what: str, ours: float, theirs: float, target: str) -> None:
    print(f"{what}: {ours:.4g} s against {theirs:.4g} s, ratio {ours / theirs:.3g} ({target})")
