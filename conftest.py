"""Runs each example in a docstring in a scratch folder, so that it may write files."""

from importlib.util import find_spec

import pytest

# Collecting a module imports it, and the page needs the `design` extra.
collect_ignore = [] if find_spec("nicegui") else ["msm/design/page.py", "msm/design/entries.py"]


@pytest.fixture(autouse=True)
def _scratch_folder_for_doctests(request, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
