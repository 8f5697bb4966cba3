"""The disability model of Dickson, Hardy and Waters, as the benchmarks use it."""

import numpy as np

import msm

RATES = {
    "onset": "4e-4 + 3.4674e-6 * exp(0.138155 * age)",
    "recovery": "0.1 * onset",
    "death": "5e-4 + 7.5858e-5 * exp(0.087498 * age)",
}


def ages(lives: int) -> np.ndarray:
    return np.random.default_rng(1).uniform(25, 60, lives)


def model(cashflows: dict, define: dict | None = None, **keys: object) -> msm.Model:
    return msm.Model(
        transitions={
            "healthy -> sick": "onset",
            "sick -> healthy": "recovery",
            "healthy, sick -> dead": "death",
        },
        define=RATES | (define or {}),
        cashflows=cashflows,
        **{"policy": {"entry_age": 40}, "term": 20, "interest": {"force": 0.04}, **keys},
    )


def continuous() -> msm.Model:
    return model(
        {
            "premium": {"type": "premium", "state": "healthy", "per_year": 1},
            "income": {"state": "sick", "per_year": 1},
            "death": {"transition": "any -> dead", "amount": 1},
        }
    )


def monthly() -> msm.Model:
    return model(
        {
            "premium": {"type": "premium", "state": "healthy", "per_year": "P", "every": "month"},
            "income": {"state": "sick", "per_year": 20000, "every": "month", "timing": "arrears"},
            "death": {"transition": "any -> dead", "amount": 50000},
        },
        {"death": "am92(age)"},
        tables={"am92": {"soa": 2360}},
        term="65 - entry_age",
        solve="P",
    )
