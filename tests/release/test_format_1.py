"""Model files that a release accepted or saved in format 1 always open, and mean what they meant.

Each release has a folder, named for its commit. The files in its `format-1/` are never edited, and
`format-1.json` has the figures that the release gave for them.
"""

import json
from pathlib import Path

import pytest

import msm

FIGURES = {
    record.with_suffix("") / name: figures
    for record in sorted(Path(__file__).parent.glob("*/format-1.json"))
    for name, figures in json.loads(record.read_text(encoding="utf-8")).items()
}
# The release's figure and today's may each be out by the loosest default tolerance.
TOLERANCE = 2 * 1e-6

pytestmark = pytest.mark.filterwarnings("ignore:.*the accumulator .* is never read")
every_file = pytest.mark.parametrize("path", FIGURES, ids=lambda p: f"{p.parts[-3]}-{p.name}")


@every_file
def test_a_released_file_gives_the_released_figures(path):
    valuation = msm.value(msm.load(path))
    today = {**valuation.solved, **valuation.epv}
    assert {name: today[name] for name in FIGURES[path]} == pytest.approx(
        FIGURES[path], rel=TOLERANCE
    )


@every_file
def test_a_released_file_loses_nothing_when_saved_again(path, tmp_path):
    model = msm.load(path)
    msm.save(model, tmp_path / path.name)
    assert not msm.diff(model, msm.load(tmp_path / path.name)).changes
