"""Runs each example in a docstring in a scratch folder, so that it may write files."""

import pytest


@pytest.fixture(autouse=True)
def _scratch_folder_for_doctests(request, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
