import json
from pathlib import Path

import pandas as pd
import pytest

import msm


@pytest.fixture
def cover(command, disability):
    msm.save(disability(), "cover.yaml")
    Path("book.csv").write_text("age,count\n50,10\n60,5\n")
    return "cover.yaml"


def test_it_prints_what_the_call_gives(command, cover):
    status, out, _ = command("simulate", cover, "--seed", 4, "--level", "99%", "--format", "json")
    s = msm.simulate(msm.load(cover), seed=4)
    assert status == 0
    for figure in (*s.mean, *s.tail_expectation(0.99)):
        assert repr(figure) in json.dumps(json.loads(out))


def test_it_simulates_a_book_and_writes_its_paths(command, cover):
    options = "--map", "entry_age=age", "--trials", 40, "--level", 0.5, "--paths", "paths.csv"
    status, out, _ = command("simulate", cover, "book.csv", *options, "--bins", 5)
    assert status == 0
    assert "40 trials of 15 lives" in out
    assert (pd.read_csv("paths.csv")["start"] == 0).sum() == 600


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--level", "95"], "between 0 and 1"),
        (["--bins", "0"], "cannot make bands"),
        (["--sheet", "a"], "only to a policy file"),
        (["--paths", "a.csv", "-o", "./a.csv"], "two outputs have this name"),
        (["book.csv", "--paths", "book.csv"], "input"),
        (["book.csv", "--lives", "5"], "for one policy"),
    ],
)
def test_a_mistake_exits_with_2(command, cover, options, message):
    status, _, err = command("simulate", cover, *options)
    assert status == 2
    assert message in err
