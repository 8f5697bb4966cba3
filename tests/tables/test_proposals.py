"""The fix that a message proposes leads to the right value. The rates are illustrative."""

import math
import re
import shlex

import pytest
import yaml
from pytest import approx
from typer.testing import CliRunner

import msm
from msm.cli.app import app

AGES = "age,q\n60,.1\n61,.2\n"
TWO = "age,0,1\n60,.01,.02\n61,.03,.04\n"
SELECT = "issue age,1,2\n60,.1,.2\n61,.15,.3\n"
TERMS = "age,term,rate\n60,10,1\n60,20,3\n"
PLAIN = {"holds": "plain"}
SPLIT = "age,{0},q\n60,{1},.1\n60,{2},.2\n61,{1},.3\n61,{2},.4\n"
FOUR = "age,sex,smoker,q\n" + "".join(
    f"{x},{s},{k},.{x}\n" for x in (60, 61) for s in "MF" for k in "YN"
)
# The file, its keys, the start of the proposal to take, a point, and the q or value there.
KEYS = [
    ("age,q\n60,12\n61,14\n", {}, "per: 1000", (60,), 0.012),
    ("age,q\n60,12\n61,14\n", {}, "per: 100", (60,), 0.12),
    ("Rates per 1000\nage,q\n60,.5\n61,.6\n", {}, "per: 1000", (60,), 0.0005),
    ('age,pay\n60,"1,234"\n61,"1,300"\n', PLAIN, 'decimal: "."', (60,), 1234),
    ("age,mx\n60,.1\n61,.2\n", {}, "holds: force", (60,), 1 - math.exp(-0.1)),
    ("age,px\n60,.9\n61,.8\n", {}, "holds: plain", (60,), 0.9),
    ("age,rate\n60,-.1\n61,.2\n", {}, "holds: plain", (60,), -0.1),
    (TWO, {}, "select_by: entry age", (60, 1), 0.02),
    (TWO, {}, "select_by: attained age", (60, 1), 0.04),
    (AGES, {}, "after: level", (70,), 0.2),
    (AGES, {}, "after: close", (62,), 1),
    (AGES, {}, "after: zero", (70,), 0),
    (AGES, {}, "before: level", (50,), 0.1),
    (AGES, {}, "before: zero", (50,), 0),
    (SELECT, {}, "after: level", (60, 5), 0.2),
    (SELECT, {}, "after: level", (65, 0), 0.15),
    (TERMS, PLAIN | {"by": ["age", "term"]}, "steps: level", (60, 15), 1),
    (TERMS, PLAIN | {"by": ["age", "term"]}, "steps: interpolate", (60, 15), 2),
    (TERMS, PLAIN | {"by": ["age", "term"]}, "before: zero", (60, 5), 0),
    ("age,1,2\n60,5,6\n61,7,8\n", PLAIN, "by: [age, term]", (61, 1), 7),
    ("age,1,2\n60,5,6\n61,7,8\n", PLAIN | {"select_by": None}, "by: [age, policy", (61, 1), 8),
    ("age,term,q\n60,10,.1\n60,11,.2\n61,10,.3\n61,11,.4\n", {}, "holds: plain", (61, 10), 0.3),
    (SPLIT.format("guarantee", "FALSE", "TRUE"), {}, "where", (61,), 0.3),
    (SPLIT.format("class", '"a, b"', "c"), {}, "where", (61,), 0.3),
    (SPLIT.format("class", "01", "02"), {"column": "q"}, "where", (61,), 0.3),
    (FOUR, {"where": {"sex": "F"}}, "where", (61,), 0.61),
]


def proposals(error):
    return re.findall("`([^`]*)`", str(error))


@pytest.mark.parametrize("text, keys, start, point, value", KEYS)
def test_a_proposed_key_gives_the_right_value(write, text, keys, start, point, value):
    file = write("t.csv", text)
    with pytest.raises(msm.MsmError) as refusal:
        msm.read_table(file, **keys).q(*point)
    proposal = min((p for p in proposals(refusal.value) if p.startswith(start)), key=len)
    assert msm.read_table(file, **keys | yaml.safe_load(proposal)).q(*point) == approx(value)


@pytest.mark.parametrize(
    "text, old, new, point, value",
    [
        (SELECT, "2\n", "Ultimate", (60, 2), 0.3),
        ("issue age,0,1+\n60,.1,.2\n61,.15,.3\n", "1+\n", "Ultimate", (60, 2), 0.3),
        ("issue age,1,ult\n60,.3,.2\n61,.4,.35\n", "ult\n", "qx", (60, 1), 0.35),
        ("duration,q\n3,.1\n4,.2\n", "duration", "Policy year", (3,), 0.2),
        ("duration,q\n3,.1\n4,.2\n", "duration", "Completed years", (3,), 0.1),
        ("By month\ndur,annual q\n0,.1\n1,.2\n", "dur", "Duration (months)", (1 / 12,), 0.2),
    ],
)
def test_a_proposed_header_gives_the_right_value(write, text, old, new, point, value):
    with pytest.raises(msm.MsmError) as refusal:
        msm.read_table(write("t.csv", text)).q(*point)
    assert new in proposals(refusal.value)
    text = text.replace(old.strip(), new, 1)
    assert msm.read_table(write("u.csv", text)).q(*point) == approx(value)


@pytest.mark.parametrize(
    "steps, force", [("level", -math.log(0.9)), ("interpolate", -math.log(0.88))]
)
def test_proposed_steps(write, steps, force):
    file = write("t.csv", "age,q\n60,.1\n65,.2\n")
    with pytest.raises(msm.FileError, match=f"`{steps}`"):
        msm.read_table(file)
    assert msm.read_table(file, steps=steps)(61) == approx(force)


@pytest.mark.parametrize(
    "text, options, row",
    [
        (FOUR, ["--where", "sex=F"], "61,0.61"),
        ("age,1,2\n60,5,6\n61,7,8\n", ["--holds", "plain"], "61,1,7"),
    ],
)
def test_a_proposed_option_gives_the_right_value(write, text, options, row):
    command = ["table", str(write("t.csv", text)), "--format", "csv", *options]
    refusal = CliRunner().invoke(app, command)
    proposal = proposals(refusal.exception if "`" in str(refusal.exception) else refusal.output)[0]
    output = CliRunner().invoke(app, command + shlex.split(proposal)).output
    assert row in re.sub(r"\.0\b", "", output)


def test_unnamed_columns_are_not_durations_in_silence(write):
    file = write("t.csv", "Entry age,1,2\n40,5,6\n")
    with pytest.warns(msm.MsmWarning, match="years since entry") as caught:
        assert msm.read_table(file, holds="plain")(40, 1) == 6
    for proposal, value in zip(proposals(caught[0].message), (5, 6), strict=True):
        assert msm.read_table(file, holds="plain", **yaml.safe_load(proposal))(40, 1) == value


@pytest.mark.parametrize("header, rate", [("", 0.034), ("Unnamed: 0", 0.034), ("year", 0.027)])
def test_a_curve_with_a_rate_in_row_0(write, life, header, rate):
    def price(text):
        interest = {"spot": {"file": write("c.csv", text), "column": "EUR"}}
        flows = {"sum": {"state": "alive", "amount": 1, "at": 1}}
        return msm.value(life(0, flows, interest=interest, term=1)).epv["sum"]

    with pytest.warns(msm.MsmWarning, match="row 0.*from 1.*`term`"):
        assert price(f"{header},EUR,USD\n0,.034,.04\n1,.027,.04\n") == approx(1 / (1 + rate))
    assert price(f"{header},EUR,USD\n1,.034,.04\n2,.027,.04\n") == approx(1 / 1.034)
    assert price("term,EUR,USD\n0,.034,.04\n1,.027,.04\n") == approx(1 / 1.027)
