"""Solving a draft in the worker, and the files that it may read."""

import math
import threading
import time

import pytest

import msm
from msm.design.draft import Draft
from msm.design.folder import LIBRARY
from msm.design.solve import CANCELLED, Solver

TEXT = """\
transitions:
  alive -> dead: 0.02
term: 8
interest: 0
cashflows:
  death: {transition: alive -> dead, amount: 1000}
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    root = tmp_path_factory.mktemp("design")
    (root / "work").mkdir()
    for name in ("named.yaml", "other.yaml"):
        (root / name).write_text(TEXT)
    (root / "q.csv").write_text("age,qx\n0,0.1\n1,0.2\n")
    (root / "work" / "m.yaml").write_text("extends: ../named.yaml\n")
    (root / "work" / "link.yaml").symlink_to(root / "other.yaml")
    (root / "work" / "code.py").write_text("raise SystemExit\n")
    return root / "work" / "m.yaml"


@pytest.fixture(scope="module")
def solver(path):
    yield (solver := Solver(Draft(path)))
    solver.close()


def test_values_match_the_closed_form(solver):
    outcome = solver.run("extends: ../named.yaml\n", with_reserves=True)
    assert outcome.error is None
    assert outcome.entries["transitions"] == {"alive -> dead": "0.02"}
    assert outcome.epv["death"] == pytest.approx(1000 * (1 - math.exp(-0.16)))
    rows = [pytest.approx([t, 1000 * (1 - math.exp(-0.02 * (8 - t)))]) for t in (0, 1, 5)]
    assert outcome.reserves == (["t", "alive"], rows)
    assert "<svg" in outcome.svg


def test_a_mistake_names_its_entry_and_the_models_file(solver):
    outcome = solver.run(TEXT.replace("1000", "unknown"))
    assert outcome.error_at == ("cashflows", "death")
    assert outcome.error.startswith("m.yaml, line 6")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("extends: ../other.yaml", "outside"),
        ("extends: link.yaml", "outside"),
        ("bases: {b: {extends: ../other.yaml}}", "outside"),
        ("lives: {x: ../other.yaml, y: ../other.yaml}", "outside"),
        ("tables: {q: {file: ../q.csv}}", "outside"),
        ("extends: code.py", "never runs code"),
        ("extends: m.yaml", "its own file"),
    ],
)
def test_only_the_folder_and_what_was_named_at_launch_are_read(solver, line, cause):
    assert cause in solver.run(f"{line}\n{TEXT}").error


def test_a_library_product_keeps_its_price_until_a_state_is_added(solver, path):
    draft = Draft(path.with_name("new.yaml"))
    draft.start_from("disability-income")
    before = solver.run(draft.text)
    for section, entries in before.entries.items():
        for key, text in entries.items():
            draft.set_entry(section, key, text)
    library = msm.value(msm.load(LIBRARY / "products" / "disability-income.yaml"))
    assert solver.run(draft.text).solved == pytest.approx(dict(library.solved))
    draft.set_entry("states", "partial", "")
    draft.set_entry("transitions", "healthy -> partial", "0.01")
    draft.set_entry("transitions", "partial -> dead", "mortality")
    draft.set_entry("cashflows", "half", "{state: partial, per_year: benefit / 2}")
    premium = solver.run(draft.text).solved["P"]
    draft.save()
    assert premium == pytest.approx(msm.value(msm.load(draft.path)).solved["P"])
    assert premium > before.solved["P"]


def test_the_report_names_the_models_file(solver):
    page = solver.report_html(TEXT)
    assert "m.yaml" in page
    assert ".msm-" not in page


def test_a_cancelled_solver_works_again(solver, path):
    outcomes = []
    slow = (LIBRARY / "products" / "long-term-care-pool.yaml").as_posix()
    thread = threading.Thread(target=lambda: outcomes.append(solver.run(f"extends: '{slow}'")))
    thread.start()
    while thread.is_alive():
        time.sleep(0.01)
        solver.cancel()
    assert outcomes[0].error == CANCELLED
    assert solver.run(TEXT).error is None
    assert list(path.parent.glob(".msm-*")) == []
