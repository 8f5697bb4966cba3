"""A deferred period with fading recovery, for 1,000 lives, against jact at 48 steps a year."""

import resource

import jact_peer
import numpy as np
import pandas as pd
from disability import continuous
from jact_workloads import deferred_period
from timing import best_times

import msm
from msm.model.model import on_basis

AT_FORTY = 0.0741600993
CLAIMS = {
    "transitions": {"sick -> healthy": "2 * exp(-1.5 * duration) + 0.05"},
    "cashflows": {
        "premium": None,
        "death": None,
        "income": {"state": "sick", "per_year": 1, "waiting": "3 months"},
    },
    "solve": None,
}


def main() -> None:
    ages = np.append(40.0, np.random.default_rng(1).uniform(25, 60, 999))
    model, book = on_basis(continuous(), CLAIMS), pd.DataFrame({"entry_age": ages})
    found = msm.value_portfolio(model, book)["epv_income"].to_numpy()
    [ours] = best_times(lambda: msm.value_portfolio(model, book), rounds=3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"msm   {ours:6.2f} s, error at 40 {abs(found[0] / AT_FORTY - 1):.0e}, {peak:.0f} MB")
    if jact_peer.version() is None:
        print(jact_peer.MISSING)
        return
    theirs, seconds = jact_peer.run(deferred_period, 48, rounds=1, age=ages)
    print(f"jact  {seconds:6.2f} s, error at 40 {abs(theirs[0] / AT_FORTY - 1):.0e}")
    print(f"ratio {ours / seconds:.3f}; the largest gap is {np.abs(theirs / found - 1).max():.0e}")


if __name__ == "__main__":
    main()
