"""Each slip is warned of, and what the warning proposes gives the right value in silence."""

import re
from math import exp, log

import pytest

import msm

TABLE = {"rows": {40: 0.1, 41: 0.2}}


def model(rate=0, flow=None, name="paid", **keys):
    defaults = {"policy": {"entry_age": 40}, "term": 25, "interest": 0}
    return msm.Model(
        transitions={"alive -> dead": rate},
        cashflows={name: {"state": "alive", **(flow or {"amount": 1, "at": "term"})}},
        **defaults | keys,
    )


def proposal(slip, words, basis=None):
    """Return the first thing that the one warning says to write."""
    with pytest.warns(msm.MsmWarning, match=words) as caught:
        msm.value(slip, basis=basis)
    assert len(caught) == 1
    warning = caught[0].message
    assert warning.parts[0] in [finding.cause for finding in msm.check(slip)]
    return next(iter(re.findall(r"`([^`]+)`", warning.parts[2])), warning.parts[2]).split(": ")[-1]


def paid_while(key):
    return lambda x: model(flow={"per_year": 1, key: x})


def scaled(x):
    return model("m(age)", tables={"m": TABLE | {"scale": x}}, term=1)


def bonus(amount):
    return model(flow={"amount": amount, "at": "term"})


@pytest.mark.parametrize(
    ("build", "slip", "words", "right"),
    [
        (model, [0.12, 0.08, 0.05], "added up", exp(-0.2 - 23 * 0.05)),
        (paid_while("end"), 60, "is 60 years", 20),
        (paid_while("waiting"), 13, "is 13 years", 24.75),
        (paid_while("limit"), 36, "is 36 years", 3),
        (lambda x: model(flow={"per_year": 1, "start": x}, term=70), 65, "is 65 years", 45),
        (lambda x: model(flow={"per_year": 1}, term=x), 65, "runs to age 105", 25),
        (scaled, 90, "9,000%", 0.91),
        (bonus, "age >= 65", "just before t = 25", 1),
        (bonus, "age < 65", "just before t = 25", 0),
        (lambda x: model(flow={"amount": f"1 - ({x})", "at": 0}), "age > 40", "just after", 1),
        (
            lambda x: model(1e-3, stress={"up": {"transition": "alive -> dead", "times": x}}),
            115,
            "11,500%",
            exp(-0.025 * 1.15),
        ),
    ],
)
def test_the_proposal_gives_the_right_value(build, slip, words, right):
    mended = proposal(build(slip), words)
    if slip == "age < 65":
        mended, right = f"1 + {mended}", 1 + right
    assert msm.value(build(mended)).epv["paid"] == pytest.approx(right)


@pytest.mark.parametrize("date", ["2025-07-01", "2025/7/1", "01/07/2025", "2025-07"])
def test_a_date_is_not_arithmetic(date):
    def build(year):
        return model(flow={"amount": "year", "at": 1}, policy={"entry_year": year})

    year = re.search(r"\d+\.\d+", proposal(build(date), "not a date"))[0]
    assert msm.value(build(year)).epv["paid"] == pytest.approx(2026.5)


@pytest.mark.parametrize(("name", "sign"), [("premium", -1), ("Renewal expenses", 1)])
def test_a_missing_type(name, sign):
    kind = proposal(model(flow={"per_year": 1}, name=name), "has no `type`")
    mended = msm.value(model(flow={"per_year": 1, "type": kind}, name=name))
    assert mended.policy_value(0, "alive") == pytest.approx(25 * sign)


def test_rates_that_hold_only_at_whole_ages():
    rates = {40: 0.1, 41: 0.2}
    assert proposal(model(lambda age: rates.get(age, 0)), "whole number") == "int(age)"
    assert proposal(model("0.3 * (age == 41)"), "an instant") == "floor(age)"
    for rate in (lambda age: rates.get(int(age), 0), "0.3 * (floor(age) == 41)"):
        assert msm.value(model(rate)).epv["paid"] == pytest.approx(exp(-0.3))


def test_an_argument_that_is_given_the_age():
    assert "'duration'" in proposal(model(lambda dur: 0.001 * dur), "is given the age")
    assert "'duration'" in proposal(model(lambda age, dur=0: 0.001 * dur), "keeps its default")
    assert "'policy_year'" in proposal(model(lambda year: 0.001 * year), "is given the age")
    mended = msm.value(model(lambda duration: 0.001 * duration))
    assert mended.epv["paid"] == pytest.approx(exp(-0.001 * 25**2 / 2), rel=1e-6)


@pytest.mark.parametrize(
    ("move", "call"), [(lambda x: {"probability": x, "every": "year"}, "m"), (str, "m.q")]
)
def test_a_force_is_not_a_probability(move, call):
    def build(name):
        flow = {"amount": 1, "at": 2, "timing": "advance"}
        return model(move(f"{name}(age)"), flow, tables={"m": TABLE | {"after": "level"}})

    assert msm.value(build(proposal(build(call), ", not a"))).epv["paid"] == pytest.approx(0.72)


@pytest.mark.parametrize(
    ("basis", "words"),
    [
        ({"define": {"a": 0.02, "b": 0.02, "lapse": 0}}, "'lapse' is never used"),
        ({"policy": {"smoker": 1}}, "'smoker' is never used"),
        ({"tables": {"m": TABLE}}, "'m' is never used"),
    ],
)
def test_a_basis_that_names_what_nothing_uses(basis, words):
    slip = model("a + b", define={"a": 0.01, "b": 0.01}, bases={"heavy": basis})
    proposal(slip, words, "heavy")
    with pytest.warns(msm.MsmWarning, match=words):
        msm.profit_test(slip, experience="heavy")


def test_a_term_under_policy_hides_that_of_a_basis():
    def build(basis):
        return model(flow={"per_year": 1}, policy={"term": 5}, term=None, bases={"long": basis})

    assert proposal(build({"term": 9}), "has no effect", "long") == "policy"
    assert msm.value(build({"policy": {"term": 9}}), basis="long").epv["paid"] == pytest.approx(9)


def test_a_dependence_that_reads_duration_through_a_basis():
    life = msm.Model(transitions={"well -> sick": 0.3, "well, sick -> dead": 0.1})
    grief = {"define": {"grief": "1 + 5 * (duration < 1)"}}

    def couple(**keys):
        rates = [{"transition": "x dies", "when": "y dead", "factor": "grief"}]
        lives, factor = {"x": life, "y": life}, {"grief": 1}
        return msm.compose(lives, dependence={"rates": rates}, define=factor, term=1, **keys)

    with pytest.warns(msm.MsmWarning, match="in the file that gives `lives`"):
        msm.probabilities(couple(), basis=grief)
    mended = msm.probabilities(couple(bases={"grief": grief}), basis="grief", start="well/dead")
    assert log(1 - mended.at(1, "dead/dead")) == pytest.approx(-0.6, rel=1e-5)


@pytest.mark.parametrize(
    "sound",
    [
        model([0.01, "1e-5 * age"]),
        model(lambda x: 0.01 if x < 50 else abs(x - 55) / 100),
        model(flow={"per_year": 1}, name="premium waiver"),
        model(flow={"per_year": 1}, name="medical_expenses"),
        model(flow={"per_year": 1, "end": "60 years"}),
        model(flow={"per_year": 1, "end": 65}),
        model(flow={"per_year": 1, "end": 30}, policy={"entry_age": 20}),
        model(flow={"amount": "age < 50", "every": "month", "timing": "arrears"}),
        bonus("1 + (policy_year >= 26) + (policy_year >= 25)"),
        bonus("2025 - 6"),
    ],
)
def test_no_false_alarm(sound):
    assert msm.value(sound).epv
