"""The page as Chromium lays it out."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import msm
from msm.files.library import library_folder

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
MEASURE = """<script>
document.body.style.width = "178mm";
const edge = document.body.getBoundingClientRect().right + 1;
const box = (element) => element.getBoundingClientRect();
const all = (selector) => [...document.querySelectorAll(selector)];
document.title = JSON.stringify({
  clipped: all("table, math, figure > svg, h1, p").filter((x) => box(x).right > edge).length,
  stacked: all("mfrac").map((x) => box(x.children[0]).bottom <= box(x.children[1]).top),
  drawn: all("figure > svg").map((x) => box(x).height > 50),
  fetched: performance.getEntriesByType("resource").length,
  injected: all("b").length,
});
</script>"""

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")


def browse(page, *options):
    root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    profile = f"--user-data-dir={page.parent / 'profile'}"
    command = [CHROMIUM, *FLAGS.split(), *root, profile, *options, page.as_uri()]
    return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()


def wide():
    states = ["<b>&", "W" * 70, *(f"level of care {k}" for k in range(12))]
    moves = {f"{states[0]} -> {state}": "0.001 * exp(0.01 * t)" for state in states[1:]}
    flows = {state: {"state": state, "per_year": 1e9} for state in states}
    return msm.Model("<b>" * 60, transitions=moves, cashflows=flows, term=20, interest=0.03)


@pytest.mark.parametrize("name", ["unit-linked", "income-protection", None])
def test_nothing_is_clipped_at_the_width_of_a4(name, tmp_path):
    model = library_folder() / f"products/{name}.yaml" if name else wide()
    source = msm.report(model, sensitivities=False).html()
    as_printed = source.replace("@media screen", "@media not all").replace("@media print", "@media")
    (page := tmp_path / "report.html").write_text(as_printed + MEASURE, "utf-8")
    title = re.search("<title>(.*?)</title>", browse(page, "--dump-dom"))[1]
    found = json.loads(html.unescape(title))
    assert (found["clipped"], found["fetched"], found["injected"]) == (0, 0, 0)
    assert set(found["stacked"]) == set(found["drawn"]) == {True}
