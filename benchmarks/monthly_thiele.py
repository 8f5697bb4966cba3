"""What needs reserves at every time, on monthly products, in the units of `monthly.py`."""

import time
from functools import partial

from monthly import MODELS
from monthly_baseline import unit

import msm


def with_surrender(model, state, amount):
    """The model with lapses from `state`, which are paid `amount`."""
    model, lapse = model.copy(), f"{state} -> lapsed"
    model.transitions[lapse] = 0.05
    model.cashflows["surrender"] = {"transition": lapse, "amount": amount}
    return model


def show(name, work):
    start = time.perf_counter()
    work()
    print(f"{name}: {(time.perf_counter() - start) / unit():.0f} units", flush=True)


if __name__ == "__main__":
    income = msm.load(MODELS / "income-protection.yaml")
    term = msm.Model(
        transitions={"alive -> dead": "makeham(0.00022, 2.7e-6, 1.124, age)"},
        cashflows={
            "premium": {"type": "premium", "state": "alive", "per_year": "P", "every": "month"},
            "death": {"transition": "alive -> dead", "amount": 100_000},
        },
        policy={"entry_age": 35.37},
        term=30,
        interest="4%",
        solve="P",
    )
    msm.value(income)
    print(f"one unit: {unit() * 1e3:.1f} ms")
    for name, model, state, amount in [
        ("term insurance", term, "alive", "90% * V"),
        ("term insurance", term, "alive", "90% * max(V, 0)"),
        ("income protection", income, "healthy", "90% * V"),
        ("income protection", income, "sick", "90% * V"),
    ]:
        refunded = with_surrender(model, state, amount)
        show(f"{name}, paying {amount} from {state}", lambda m=refunded: msm.value(m))
    care, earned = msm.load(MODELS / "care.yaml"), {"interest": "5%"}
    heavier = earned | {"transitions": {"healthy -> sick": "0.0025 * 1.06 ^ (age - 20)"}}
    for name, model, experience, every in [
        ("income protection", income, earned, "year"),
        ("income protection", income, earned, "month"),
        ("income protection with more claims", income, heavier, "year"),
        ("care", care, earned, "month"),
    ]:
        test = partial(msm.profit_test, model, experience=experience, every=every)
        show(f"{name}, profit signature by {every}", test)
    for name, model in [("income protection", income), ("care", care)]:
        test = partial(msm.profit_test, model, experience=earned)
        show(f"{name}, standard deviation", lambda m=model: msm.value(m).std())
        show(f"{name}, profit vectors by year", lambda test=test: test().vector)
        show(f"{name}, profit test with a floor, by year", partial(test, floor=True))
