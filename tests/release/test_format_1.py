"""Model files that the release saved in format 1 always open, whole, and mean what they meant.

The files in `format-1/` are never edited. `format-1.json` has the figures that the release gave.
"""

import json
from pathlib import Path

import pytest

import msm

FOLDER = Path(__file__).with_name("format-1")
FIGURES = json.loads(FOLDER.with_suffix(".json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", FIGURES)
def test_a_released_file_gives_the_released_figures(name):
    valuation = msm.value(msm.load(FOLDER / name))
    assert {**valuation.solved, **valuation.epv} == pytest.approx(FIGURES[name], rel=2e-6)


@pytest.mark.parametrize("name", FIGURES)
def test_a_released_file_loses_nothing_when_saved_again(name, tmp_path):
    model = msm.load(FOLDER / name)
    msm.save(model, tmp_path / name)
    assert not msm.diff(model, msm.load(tmp_path / name)).changes
