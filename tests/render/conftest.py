"""Models that both the equations and the diagrams are tried on."""

from itertools import pairwise

import pytest

import msm

ODD_NAMES = [
    "sick:short",
    "<b>&",
    "a\\nb",
    '"q"',
    "node",
    "&amp; \\N ]]> --",
    "_%#{}^~$` \\input{x}",
    "é ü ß μ Ω 病気",
    "end\\",
]


@pytest.fixture
def disability():
    return msm.Model(
        "Disability income",
        states=["healthy", "sick", "dead"],
        transitions={
            "healthy -> sick": "incidence",
            "sick -> healthy": "0.1 * incidence",
            "healthy, sick -> dead": "mortality",
        },
        define={
            "incidence": "4e-4 + 3.4674e-6 * exp(0.138155 * age)",
            "mortality": "5e-4 + 7.5858e-5 * exp(0.087498 * age)",
        },
        policy={"entry_age": 60, "benefit": 20000},
        term=10,
        interest="5%",
        cashflows={
            "premium": {"type": "premium", "state": "healthy", "per_year": "P"},
            "income": {"state": "sick", "per_year": "benefit"},
            "death": {"transition": "any -> dead", "amount": 50000},
        },
        solve="P",
        bases={"reserving": {"interest": "3%"}},
    )


@pytest.fixture
def care():
    return msm.Model(
        "Long-term care",
        states={
            "active": "Active",
            "mild": "Mild impairment",
            "moderate": "Moderate impairment",
            "severe": "Severe impairment",
            "dead": "Dead",
        },
        transitions={
            "active -> mild": "gompertz(2e-5, 1.1, age)",
            "active -> moderate": "0.3 * incidence",
            "active -> severe": "0.1 * incidence",
            "mild -> active": 0.15,
            "mild -> moderate": "0.12 + 0.002 * (age - 65)",
            "mild -> severe": 0.03,
            "moderate -> mild": 0.08,
            "moderate -> severe": 0.2,
            "active -> dead": "makeham(0.00022, 2.7e-6, 1.124, age)",
            "mild -> dead": "1.5 * mortality",
            "moderate -> dead": "2 * mortality + 0.02",
            "severe -> dead": "4e-4 + 3.4674e-6 * exp(0.138155 * age) + 0.1 if age < 90 else 0.5",
        },
        policy={"entry_age": 65, "benefit": 24000},
        term="life",
        interest={"force": "3% + 0.001 * t"},
        cashflows={
            "premium": dict(type="premium", state="active", per_year="P", every="month", end=20),
            "care": dict(state=["moderate", "severe"], per_year="benefit", start=1),
            "death": dict(transition="any -> dead", amount=10000, paid="end of month"),
        },
        solve="P",
    )


@pytest.fixture
def couple():
    return msm.Model(
        "Two lives",
        states=["both", "x_only", "y_only", "neither"],
        transitions={
            "both -> x_only": "mu_y",
            "both -> y_only": "mu_x",
            "both -> neither": "common_shock",
            "x_only -> neither": "mu_x",
            "y_only -> neither": "mu_y",
        },
        cashflows={
            "pension": {"state": ["x_only", "y_only"], "amount": 500, "every": "month"},
            "funeral": {"transition": "any -> neither", "amount": 3000},
        },
    )


@pytest.fixture
def complete():
    """Four states, each of which leads to every other."""
    pairs = [(a, b) for a in "ABCD" for b in "ABCD" if a != b]
    return msm.Model(transitions={f"{a} -> {b}": f"rate_{a}{b}" for a, b in pairs})


@pytest.fixture
def odd():
    model = msm.Model(
        "50% of <b> & $5 {é} 病", states=ODD_NAMES, policy={"größe": 1, "sex": "_$\x07"}
    )
    for source, target in pairwise(ODD_NAMES):
        model.add_transition(source, target, 'größe * (sex == "%}\\")')
    model.add_cashflow("a & b_%\x00", state=ODD_NAMES[0], amount=1, every="year")
    model.add_cashflow("<i>#", state=ODD_NAMES[0], amount=1, at=[1, 2])
    model.add_cashflow("~^", state=ODD_NAMES[0], amount=1, at=0)
    return model


@pytest.fixture
def wordy():
    """Everything in it is too long for a line."""
    first, second = "Permanently and Wholly Unable to Work " * 3, "W" * 90
    total = " + ".join(f"{k}e-5 * exp(0.0{k} * age)" for k in range(1, 15))
    model = msm.Model(
        "A very long title " * 9,
        define={"x" * 120: f"sqrt({total}) / ({total})^({total})", "y": f"min({total}, 1)"},
    )
    model.add_transition(first, second, total)
    model.add_transition(second, "病気" * 12, "x" * 120)
    model.add_cashflow("bonus", state=first, amount=total, at=list(range(1, 60)))
    return model


@pytest.fixture
def mixed():
    """Intensities, exact times and two chains, with moves and payments on the same dates."""
    return msm.Model(
        "Pension scheme",
        states=["active", "retired", "left", "dead"],
        transitions={
            "active -> retired": [
                "0.1 * (age >= 60)",
                0.02,
                {"probability": "0.1 * policy_year", "at": ["60 - entry_age", 2, 0]},
                {"probability": 0.5, "at": 2},
            ],
            "active -> left": {"probability": "0.01 * policy_year + 0.02 * t", "every": "year"},
            "left -> active": {"probability": 0.1, "every": "half-year"},
            "active, retired -> dead": "0.001 * age",
        },
        policy={"entry_age": 59},
        term=3,
        interest={"spot": {1: "2%", 2: "4%", 5: "5%"}, "states": {"retired": "9%"}},
        cashflows={
            "premium": dict(type="premium", state="active", per_year=120, every="month", end=2),
            "fee": dict(type="expense", state="active", amount=9, at=[0, 1]),
            "bonus": dict(state=["active", "left"], amount="50 * policy_year", at=[1, "term"]),
            "pension": dict(state="retired", amount=300, every="half-year", timing="arrears"),
            "care": dict(state="retired", per_year=40, start=1.5),
            "cash": dict(transition="any -> retired", amount="200 * policy_year", paid="mid-year"),
            "refund": dict(transition="active -> left", amount=80, start=1, end=2),
            "death": dict(transition="any -> dead", amount=1000, paid="end of quarter"),
        },
    )


@pytest.fixture
def chain():
    def make(every="year", interest="3%"):
        shares = {
            "healthy -> sick": "0.05 * policy_year",
            "sick -> healthy": 0.4,
            "healthy, sick -> dead": "0.02 + 0.01 * t",
        }
        return msm.Model(
            "Sickness cover",
            transitions={edge: {"probability": q, "every": every} for edge, q in shares.items()},
            term=3,
            interest=interest,
            cashflows={
                "premium": dict(type="premium", state="healthy", amount="9 + t", every=every),
                "fee": dict(type="expense", state=["healthy", "sick"], amount=4, at=1),
                "income": dict(state="sick", amount="policy_year", every="year", timing="arrears"),
                "death": dict(transition="any -> dead", amount="90 * policy_year", paid="mid-year"),
            },
        )

    return make


@pytest.fixture
def yearly(chain):
    return chain()


@pytest.fixture
def tabled():
    """Tables with every adjustment, and each approximation."""
    annuity = dict(state="alive", per_year=1, every="month")
    return msm.Model(
        "Annuities",
        tables={
            "base": dict(
                rows={60: 0.1, 61: 0.5, 62: 1},
                between="udd",
                scale="75%",
                improvement="trend",
                base_year=2020,
            ),
            "trend": dict(rows={60: 0.01, 61: 0.02}, holds="plain", after="level"),
            "lapse": dict(rows={0: 0.1, 1: 0.2}, holds="force", after="zero"),
            "unused": dict(rows={0: 0.1, 1: 0.2}),
        },
        transitions={"alive -> dead": "base(age, year)", "alive -> gone": "female * lapse(t)"},
        define={"female": 'sex == "F"'},
        policy={"entry_age": 60, "entry_year": 2025, "sex": "F"},
        term="life",
        interest={"nominal": "6%", "every": "month"},
        cashflows={
            "first": dict(annuity, approximation="woolhouse"),
            "second": dict(annuity, approximation="woolhouse-3"),
            "third": dict(annuity, approximation="udd", timing="arrears"),
        },
    )


@pytest.fixture
def clocked():
    """A clock that runs across two states, dates counted from entry, and all three memories."""
    on_entry = {"counted_from": "entry"}
    return msm.Model(
        "Care with a second clock",
        states=["healthy", "mild", "severe", "dead"],
        transitions={
            "healthy -> mild": [0.6, {"probability": 0.2, "at": 0.375}],
            "healthy -> severe": 0.2,
            "mild -> healthy": "2 * exp(-1.5 * duration)",
            "mild -> severe": [0.3, {"probability": 0.2, "at": "3 months", **on_entry}],
            "severe -> healthy": {"probability": "0.1 + duration", "every": "quarter", **on_entry},
            "healthy, mild, severe -> dead": 0.4,
        },
        keep_duration="mild -> severe",
        term=1,
        interest="9%",
        cashflows={
            "premium": dict(type="premium", state="mild", amount=3, every="quarter", limit=0.5),
            "care": dict(
                state=["mild", "severe"], per_year=90, waiting="3 months", limit=0.5, entered_by=0.5
            ),
            "pension": dict(
                state="severe",
                amount=20,
                every="quarter",
                timing="arrears",
                waiting=0.25,
                guaranteed=0.5,
                **on_entry,
            ),
            "lump": dict(transition="healthy -> mild", amount=50, first=True),
            "grant": dict(state="severe", amount=30, at=[0, 0.5], **on_entry),
            "direct": dict(state="severe", per_year=40, after="healthy -> severe"),
            "death": dict(transition="severe -> dead", amount=50, limit=0.25),
        },
    )
