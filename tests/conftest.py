import pytest
from hypothesis import HealthCheck, settings

import msm

DEATH = {"transition": "alive -> dead", "paid": "end of year"}
YEARLY = {"state": "alive", "every": "year"}

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def disability():
    """The disability income cover of Dickson, Hardy and Waters, paid continuously."""

    def build(**keys):
        model = {
            "transitions": {
                "healthy -> sick": "incidence",
                "sick -> healthy": "recovery",
                "healthy, sick -> dead": "mortality",
            },
            "define": {
                "incidence": "4e-4 + 3.4674e-6 * exp(0.138155 * age)",
                "recovery": "0.1 * incidence",
                "mortality": "5e-4 + 7.5858e-5 * exp(0.087498 * age)",
            },
            "policy": {"entry_age": 60, "benefit": 20000},
            "term": 10,
            "interest": "5%",
            "cashflows": {
                "premium": {"type": "premium", "state": "healthy", "per_year": "P"},
                "income": {"state": "sick", "per_year": "benefit"},
                "death": {"transition": "any -> dead", "amount": 50000},
            },
            "solve": "P",
        }
        for key, value in keys.items():
            both_mappings = isinstance(value, dict) and isinstance(model.get(key), dict)
            model[key] = model[key] | value if both_mappings else value
        model["cashflows"] = {name: flow for name, flow in model["cashflows"].items() if flow}
        return msm.Model(**model)

    return build


@pytest.fixture
def life():
    """One life with the given force of mortality, and cash flows by name."""

    def build(force, cashflows=None, **keys):
        keys = {"term": 10, "interest": {"force": 0.05}, **keys}
        return msm.Model(transitions={"alive -> dead": force}, cashflows=cashflows or {}, **keys)

    return build


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `msm` in a scratch folder. Gives its exit status, output and messages."""
    from msm.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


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


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes files into an empty working folder, and returns their relative names."""
    monkeypatch.chdir(tmp_path)

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return write
