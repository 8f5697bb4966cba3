"""Runs the notebook in a real kernel, so that each display goes through Jupyter's own machinery."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

TOUR = Path(__file__).parent.parent / "docs" / "tour.ipynb"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_the_notebook_is_saved_without_outputs():
    notebook = nbformat.read(TOUR, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.outputs or cell.execution_count for cell in code_cells(notebook))


def test_the_notebook_runs_and_displays_each_result(tmp_path, monkeypatch):
    # The user's own kernels and settings must not stand in for this environment's.
    for name in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(TOUR, as_version=4)
    NotebookClient(notebook, timeout=300).execute(cwd=tmp_path)

    cells = code_cells(notebook)
    printed = "".join(output.get("text", "") for cell in cells for output in cell.outputs)
    assert "Warning" not in printed
    for call, kind in [
        ("msm.diagram(", "image/svg+xml"),
        ("msm.equations(", "text/markdown"),
        ("msm.value(", "text/html"),
        ("msm.profit_test(", "text/html"),
        ("msm.report(", "text/html"),
        (".plot(", "image/png"),
    ]:
        shown = [cell.outputs for cell in cells if call in cell.source]
        assert shown, call
        for outputs in shown:
            assert sum(kind in output.get("data", {}) for output in outputs) == 1, call
