import pytest

import msm

DEATH = {"transition": "alive -> dead", "paid": "end of year"}
YEARLY = {"state": "alive", "every": "year"}


@pytest.fixture
def endowment():
    """Five years at 50, from Dickson, Hardy and Waters. Its premium is 1,735.55."""

    def build(**keys):
        flows = {
            "premium": {"type": "premium", "amount": "P", **YEARLY},
            "death": {"amount": "S", **DEATH},
            "maturity": {"state": "alive", "amount": "S", "at": "term"},
        } | keys.pop("cashflows", {})
        model = {
            "transitions": {"alive -> dead": "makeham(0.0001, 0.00035, 1.075, age)"},
            "policy": {"entry_age": 50, "S": 10000} | keys.pop("policy", {}),
            "cashflows": {name: flow for name, flow in flows.items() if flow},
            "term": 5,
            "interest": "6%",
            "solve": "P",
        }
        return msm.Model(**model | keys)

    return build
