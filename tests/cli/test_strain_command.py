import json
from pathlib import Path

import pytest
from pytest import approx

MODEL = """
transitions: {alive -> dead: {probability: 0.01, every: year}}
policy: {cover: 1000}
term: 5
interest: 5%
cashflows:
  premium: {type: premium, state: alive, amount: P, every: year}
  death: {transition: alive -> dead, amount: cover}
solve: P
"""
BOOK = "t,cover,count,End\n1,1000,99,IF\n1,1000,1,D\n2,5000,1,D\n"
NAMES = ["--map", "closing_state=End", "--state-code", "IF=alive", "--state-code", "D=dead"]


@pytest.fixture
def strain(command):
    """A level risk holds no reserve, so the strain at risk is the cover."""
    Path("term.yaml").write_text(MODEL)
    Path("book.csv").write_text(BOOK)
    return lambda *arguments: command("strain", "term.yaml", *arguments)


def test_a_cohort(strain):
    counts = "--lives", "alive=500", "--moves", "alive -> dead=3", "--duration", "alive=1"
    status, out, _ = strain("--year", 2, *counts, "--set", "cover=200", "--format", "json")
    assert status == 0
    assert json.loads(out)["totals"]["profit"] == approx((5 - 3) * 200)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_policy_file_with_its_own_names_and_a_bad_row(strain, workers):
    Path("book.csv").write_text(BOOK + "1,1000,1,lapsed\n")
    assert "book.csv, line 5: column 'End'" in strain("book.csv", *NAMES)[2]
    outputs = "--rejects", "bad.csv", "-o", "out.json"
    status, _, err = strain("book.csv", *NAMES, *outputs, "--workers", workers)
    assert status == 0 and "1 of 4 rows were rejected" in err
    assert json.loads(Path("out.json").read_text())["totals"]["profit"] == approx(-0.99 * 5000)
    assert "there is no state 'lapsed'" in Path("bad.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--year", 1], "no lives"),
        (["--year", 1, "--lives", "alive=2", "--moves", "alive -> dead=3"], "only 2"),
        (["--year", 1, "--lives", "alive=1,000"], "not a number"),
        (["--year", 1, "--lives", "alive=2", "--rejects", "bad.csv"], "only to a policy file"),
        (["book.csv", "--lives", "alive=2"], "for a cohort"),
        (["book.csv", *NAMES, "--year", 2], "given twice"),
        (["book.csv", *NAMES, "-o", "book.csv"], "is an input"),
        (["book.csv", *NAMES, "-o", "a.csv", "--rejects", "a.csv"], "two outputs"),
    ],
)
def test_a_mistake_is_explained(strain, arguments, message):
    status, _, err = strain(*arguments)
    assert status == 2 and message in err
    assert Path("book.csv").read_text() == BOOK
