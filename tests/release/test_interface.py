"""A program written against a release keeps working: names, arguments and flags only grow."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from release.interface import describe

RECORDS = sorted(Path(__file__).parent.glob("*/interface.json"))


def released(section):
    """Each entry of a section of each release's record, with its name."""
    return [
        pytest.param(name, then, id=f"{record.parent.name}-{name}")
        for record in RECORDS
        for name, then in json.loads(record.read_text(encoding="utf-8"))[section].items()
    ]


@pytest.fixture(scope="module")
def today():
    return describe()


def by_position(parameters):
    starred = (k for k, parameter in enumerate(parameters) if parameter.startswith("*"))
    return parameters[: next(starred, None)]


def assert_accepts_the_same_calls(now, then):
    assert by_position(now)[: len(by_position(then))] == by_position(then)
    assert set(then) - {"*"} <= set(now)
    assert all("=" in added or added.startswith("*") for added in set(now) - set(then))


@pytest.mark.parametrize(("name", "then"), released("names"))
def test_a_released_name_takes_the_same_arguments(name, then, today):
    assert_accepts_the_same_calls(today["names"][name], then)


@pytest.mark.parametrize(("call", "members"), released("results"))
def test_a_released_result_keeps_its_members(call, members, today):
    for name, then in members.items():
        now = today["results"][call][name]
        if then == "attribute":
            assert now == "attribute"
        else:
            assert_accepts_the_same_calls(now, then)


@pytest.mark.parametrize(("command", "flags"), released("commands"))
def test_a_released_command_keeps_its_flags(command, flags, today):
    now, then = dict(today["commands"][command]), dict(flags)
    arguments, before = now.pop("arguments"), then.pop("arguments")
    assert len(arguments) >= len(before)
    assert all(a.endswith("?") for a in arguments[sum(not a.endswith("?") for a in before) :])
    for flag, option in then.items():
        assert (now[flag]["default"], now[flag]["takes"]) == (option["default"], option["takes"])
        assert set(option["choices"]) <= set(now[flag]["choices"])
    assert all(now[flag]["default"] != "required" for flag in now.keys() - then.keys())


@pytest.mark.parametrize(
    "arguments",
    [
        ["-m", "msm", "--version"],
        ["-m", "msm.files.schema"],
        ["-m", "msm.render.gallery", "--help"],
        ["-c", "from msm.cli import main; from msm.errors import FormulaError, MsmError, Place"],
    ],
    ids=lambda arguments: arguments[1][:20],
)
def test_a_released_module_still_runs(arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
