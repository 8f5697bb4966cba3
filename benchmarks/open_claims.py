"""Reserves for 1,000 invented open claims on 24 termination tables, with one worker."""

from itertools import product

import numpy as np
import pandas as pd
from monthly import show

import msm

# The 1985 CIDA terminations: the SOA numbers them by occupation, then sex, then elimination period.
TABLES = {
    f"{sex}, {occupation}, {days}": {"soa": 1161 + 18 * (occupation - 1) + 9 * (sex == "F") + k}
    for sex, occupation, (days, k) in product("MF", (1, 2, 3, 4), ((30, 0), (91, 2), (182, 3)))
}
MODEL = msm.Model(
    transitions={"disabled -> ended": "cida(age - duration, duration) if duration > wait else 0"},
    tables={"cida": {"match": ["sex", "occupation", "elimination_days"], "choose": TABLES}},
    define={"wait": "elimination_days / 364"},
    policy={"entry_age": 45, "elimination_days": 91, "monthly_benefit": 3000},
    term="65 - entry_age",
    interest="3.5%",
    cashflows={
        "income": {
            "state": "disabled",
            "amount": "monthly_benefit * 1.03 ^ floor(duration)",
            "waiting": "wait",
            "every": "month",
            "timing": "arrears",
            "counted_from": "entry",
        }
    },
)


def claims(count, seed=1):
    """Claims that began at ages 22 to 56, up to eight years ago."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "sex": rng.choice(["M", "F"], count),
            "occupation": rng.integers(1, 5, count),
            "elimination_days": rng.choice([30, 91, 182], count),
            "monthly_benefit": 100 * rng.integers(10, 80, count),
            "entry_age": rng.uniform(22, 56, count),
            "t": rng.uniform(0.5, 8, count),
        }
    )


if __name__ == "__main__":
    book = claims(1000)
    show("open claims", lambda: msm.value_portfolio(MODEL, book, workers=1), 0.15, len(book), 2)
