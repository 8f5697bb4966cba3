import os
from pathlib import Path

import pytest

MODEL = """
transitions: {alive -> dead: 0.02}
policy: {entry_age: 60}
term: 2
interest: 5%
cashflows: {death: {transition: alive -> dead, amount: 1000}}
"""
LAYER = "{transitions: {alive -> dead: q(age)}, tables: {q: {file: q.csv, after: level}}}"
SCRIPT = """
import msm, pandas
model = msm.load("m.yaml")
model.policy["entry_age"] = int(pandas.read_csv("p.csv").entry_age[0])
"""
FILES = {
    "m.yaml": MODEL,
    "layer.yaml": LAYER,
    "extended.yaml": "extends: [m.yaml, layer.yaml]",
    "based.yaml": MODEL + "bases: {other: layer.yaml}",
    "script.py": SCRIPT,
    "q.csv": "Age,qx\n60,0.01\n61,0.02\n",
    "p.csv": "id,entry_age\n1,60\n",
    "d.csv": "age,death,lapse\n60,0.01,0.1\n61,0.02,0.1\n",
}


@pytest.fixture(autouse=True)
def files(write):
    for name, text in FILES.items():
        write(name, text)


def assert_refused(result):
    status, _, messages = result
    assert status == 2 and "is an input" in messages
    assert {name: Path(name).read_text() for name in FILES} == FILES
    assert not list(Path().glob(".msm-*"))


@pytest.mark.parametrize(
    "line",
    [
        "sensitivities m.yaml --stress layer.yaml -o q.csv",
        "value extended.yaml -o q.csv",
        "check based.yaml -o q.csv",
        "diff m.yaml extended.yaml -o q.csv",
        "value script.py -o p.csv",
        "table q.csv -o q.csv",
        "portfolio m.yaml p.csv --rejects p.csv",
        "simulate m.yaml p.csv --trials 2 --paths p.csv",
    ],
)
def test_no_command_overwrites_a_file_that_it_read(command, line):
    assert_refused(command(*line.split()))


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize(
    ("line", "source", "output"),
    [
        ("diagram extended.yaml", "layer.yaml", "out.dot"),
        ("decrements d.csv --holds dependent", "d.csv", "out.yaml"),
    ],
)
def test_nor_under_another_name(command, link, line, source, output):
    link(source, output)
    assert_refused(command(*line.split(), "-o", output))


def test_what_an_earlier_command_read_may_be_replaced(command):
    assert command("table", "q.csv")[0] == command("value", "m.yaml", "-o", "q.csv")[0] == 0
    assert Path("q.csv").read_text() != FILES["q.csv"]


@pytest.mark.parametrize(
    "line",
    [
        "value m.yaml --format json -o out.csv",
        "portfolio m.yaml p.csv --format json -o out.csv",
        "equations m.yaml --format latex -o out.txt",
        "equations m.yaml --format text -o out.tex",
        "equations m.yaml --format table -o out.json",
        "diagram m.yaml --format dot -o out.svg",
        "diagram m.yaml --format svg -o out.dot",
    ],
)
def test_a_format_must_agree_with_the_extension(command, line):
    status, _, messages = command(*line.split())
    assert status == 2 and "does not match the extension" in messages
    assert not list(Path().glob("out.*"))


@pytest.mark.parametrize(
    "line",
    [
        "equations m.yaml --format latex -o out.TEX",
        "equations m.yaml --format text -o out.txt",
        "diagram m.yaml --format dot -o out.gv",
        "diagram m.yaml -o out.dot",
    ],
)
def test_a_format_that_agrees_is_written(command, line):
    assert command(*line.split())[0] == 0
    assert "alive" in Path(line.split()[-1]).read_text("utf-8")
