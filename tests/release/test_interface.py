"""A program written against the release keeps working: names, arguments and flags only grow."""

import json
import subprocess
import sys

import pytest
from release.interface import RECORD, describe

import msm

RELEASED = json.loads(RECORD.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def today():
    return describe(RELEASED["names"])


def by_position(parameters):
    starred = (k for k, parameter in enumerate(parameters) if parameter.startswith("*"))
    return parameters[: next(starred, None)]


def assert_accepts_the_same_calls(now, then):
    assert by_position(now)[: len(by_position(then))] == by_position(then)
    assert set(then) - {"*"} <= set(now)
    assert all("=" in added or added.startswith("*") for added in set(now) - set(then))


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_name_takes_the_same_arguments(name, today):
    assert name in msm.__all__
    assert_accepts_the_same_calls(today["names"][name], RELEASED["names"][name])


@pytest.mark.parametrize("call", RELEASED["results"])
def test_a_released_result_keeps_its_members(call, today):
    for name, then in RELEASED["results"][call].items():
        now = today["results"][call][name]
        if then == "attribute":
            assert now == "attribute"
        else:
            assert_accepts_the_same_calls(now, then)


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_released_command_keeps_its_flags(command, today):
    now, then = dict(today["commands"][command]), dict(RELEASED["commands"][command])
    arguments, released = now.pop("arguments"), then.pop("arguments")
    assert len(arguments) >= len(released)
    assert all(a.endswith("?") for a in arguments[sum(not a.endswith("?") for a in released) :])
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
