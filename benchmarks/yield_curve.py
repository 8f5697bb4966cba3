"""The CPU time on a yield curve of sixty yearly rates, over that at a flat rate."""

import time
from pathlib import Path

import numpy as np
from monthly import MODELS
from monthly_book import book
from timing import best_times, report

import msm
from msm.model.model import on_basis

PRODUCTS = Path(__file__).resolve().parents[1] / "models" / "products"
TERMS = np.arange(1, 61)
SPOTS = 0.034 - 0.013 * np.exp(-TERMS / 9) + 0.0002 * np.sin(TERMS)  # illustrative
CURVE = {"spot": dict(zip(TERMS.tolist(), SPOTS.round(5).tolist(), strict=True))}
QUESTIONS = {
    "a quote": lambda model: msm.value(model).epv,
    "policy values": lambda model: msm.value(model).to_frame(),
    "cash flows": lambda model: msm.value(model).cashflows("month"),
}


def compare(what, work, model, origin):
    flat, curved = (on_basis(model, {"interest": x}) for x in ("3%", CURVE | {"from": origin}))
    rivals = (lambda: work(curved)), (lambda: work(flat))
    report(what, *best_times(*rivals, rounds=3, clock=time.process_time), "target 1.5")


if __name__ == "__main__":
    for name in ("income-protection-monthly", "long-term-care-monthly", "joint-care-monthly"):
        for question, work in QUESTIONS.items():
            compare(f"{name}, {question}", work, msm.load(PRODUCTS / f"{name}.yaml"), "issue")
    policies = book(100)
    for name, rows in [
        ("income-protection", policies),
        ("tables", policies.drop(columns=["benefit", "deferred"]).query("entry_age > 48")),
    ]:
        model = msm.load(MODELS / f"{name}.yaml")
        for what, call in [
            ("values", msm.value_portfolio),
            ("cash flows", msm.portfolio_cashflows),
        ]:

            def work(model, call=call, rows=rows):
                return call(model, rows, workers=1)

            compare(f"{name}, {what} of {len(rows)} in force", work, model, "valuation")
