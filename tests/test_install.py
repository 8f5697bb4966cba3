"""The built wheel is whole, and works away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def run(*command, **keys):
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **keys)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def contents(folder, pattern):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob(pattern)}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with the wheel installed in it. Its dependencies come from this environment."""
    folder = tmp_path_factory.mktemp("install")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    (wheel,) = folder.glob("msm_actuarial-*-py3-none-any.whl")
    options = ["--no-index", "--no-deps", "--no-compile", "--target", folder / "site"]
    run(sys.executable, "-m", "pip", "install", *options, wheel)
    return folder / "site"


def test_the_wheel_holds_the_library(site):
    assert contents(site / "msm/library", "*.*") == contents(ROOT / "models", "*.*")
    assert (site / "msm/py.typed").is_file()


@pytest.fixture
def away(site, tmp_path):
    return {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site), "PYTHONUTF8": "1"}}


def test_the_installed_command_prices_a_product_of_the_installed_library(site, away):
    ask = "from msm.files.library import library_folder; print(library_folder())"
    library = Path(run(sys.executable, "-c", ask, **away).strip())
    assert library == site.resolve() / "msm/library"
    (command,) = site.glob("bin/msm*")
    printed = run(command, "value", library / "products/disability-income.yaml", **away)
    assert "3260.22" in printed.replace(",", "")


def test_the_installed_command_copies_a_product_that_runs_where_it_lands(site, away, tmp_path):
    (command,) = site.glob("bin/msm*")
    assert "long-term-care" in run(command, "new", **away)
    next_step = run(command, "new", "income-protection", **away).partition("Next: msm ")[2]
    assert len(contents(tmp_path, "*.yaml")) == 3
    assert "Policy values" in run(command, *next_step.split(), **away)
