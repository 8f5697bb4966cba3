"""Solving a draft in the worker, and the files that it may read."""

import math
import threading

import pytest

import msm
from msm.design.calculations import drawing, price, report, reserves
from msm.design.document import TOP
from msm.design.draft import Draft
from msm.design.folder import LIBRARY, Folder
from msm.design.solve import CancelledError, Solver
from msm.io.text import decode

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
    (root / "work" / "m.yaml").write_text("extends: ../named.yaml\n", "utf-16")
    (root / "work" / "link.yaml").symlink_to(root / "other.yaml")
    (root / "work" / "code.py").write_text("raise SystemExit\n")
    return root / "work" / "m.yaml"


@pytest.fixture(scope="module")
def folder(path):
    return Folder(path, decode)


@pytest.fixture(scope="module")
def solver(folder):
    yield (solver := Solver(folder))
    solver.close()


def product(name):
    return f"extends: '{(LIBRARY / 'products' / name).as_posix()}.yaml'\n"


def test_values_match_the_closed_form(solver):
    found = solver.run(price, text := "extends: ../named.yaml\n")
    assert found.error is None
    assert found.entries["transitions"] == {"alive -> dead": "0.02"}
    assert found.entries[TOP] == {"term": "8", "interest": "0", "solve": ""}
    assert found.epv["death"] == pytest.approx(1000 * (1 - math.exp(-0.16)))
    found = solver.run(reserves, text)
    assert found.times == list(range(9)) and list(found.values) == ["alive"]
    values = [1000 * (1 - math.exp(-0.02 * (8 - t))) for t in found.times]
    assert found.values["alive"] == pytest.approx(values)


def test_a_life_that_never_moved_has_drawn_on_its_pool_since_issue(folder):
    care = "{state: care, per_year: used < 3}"
    text = "states: [care]\nterm: 4\ninterest: 0\n"
    found = reserves(folder, f"{text}accumulators: {{used: {care}}}\ncashflows: {{care: {care}}}\n")
    assert found.values["care"] == pytest.approx([3, 2, 1, 0, 0], abs=1e-4) and not found.warnings


def test_a_survivor_has_a_reserve_and_so_has_a_count_after_issue(folder):
    life = "{transitions: {alive -> dead: 0.02}}"
    two = f"lives: {{x: {life}, y: {life}}}\nterm: 8\ninterest: 0\ncashflows:\n"
    two += "  death: {transition: last death, amount: 1000}\n"
    counted = TEXT.replace("1000", "1000 * (n < 1)")
    counted += "accumulators: {n: {transition: alive -> dead, amount: 1}}\n"
    for text, state in ((two, "dead/alive"), (counted, "alive")):
        assert reserves(folder, text).values[state][5] == pytest.approx(
            1000 * (1 - math.exp(-0.06)), rel=1e-5
        )


def test_a_mistake_names_its_entry_and_the_models_file(folder):
    found = price(folder, TEXT.replace("1000", "unknown"))
    assert found.error_at == ("cashflows", "death")
    assert found.error.startswith("m.yaml, line 6")
    assert price(folder, TEXT.replace("term: 8", "term: -8")).error_at == (TOP, "term")


def test_a_curves_path_is_shown_from_the_models_folder(folder, path):
    path.with_name("curve.csv").write_text("term,spot\n1,0.03\n10,0.04\n")
    text = TEXT.replace("interest: 0", "interest: {spot: {file: curve.csv}}")
    assert price(folder, text).entries[TOP]["interest"] == "{spot: {file: curve.csv}}"


def test_a_click_on_one_of_two_lives_finds_its_entries(folder):
    entries = drawing(folder, product("joint-care")).entries
    assert entries["state5"] == [
        ("states", f"{x}/home") for x in ("active", "home", "facility", "dead")
    ]
    assert entries["move5_4"][:2] == [
        ("define", "y_recovery"),
        ("transitions", "active/home -> active/active"),
    ]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("extends: ../other.yaml", "outside"),
        ("extends: link.yaml", "outside"),
        ("bases: {b: {extends: ../other.yaml}}", "outside"),
        ("lives: {x: ../other.yaml, y: ../other.yaml}", "outside"),
        ("tables: {q: {file: ../q.csv}}", "outside"),
        ("extends: code.py", "never runs code"),
        ("extends: m.yaml", "in a cycle"),
    ],
)
def test_only_the_folder_and_what_was_named_at_launch_are_read(solver, line, cause):
    assert cause in solver.run(price, f"{line}\n{TEXT}").error


def test_a_library_product_keeps_its_price_until_a_state_is_added(solver, path):
    draft = Draft(path.with_name("new.yaml"), decode)
    draft.start_from("disability-income")
    before = solver.run(price, draft.text)
    for section, entries in before.entries.items():
        for key, text in entries.items():
            draft.set_entry(section, key, text)
    library = msm.value(msm.load(LIBRARY / "products" / "disability-income.yaml"))
    assert solver.run(price, draft.text).solved == pytest.approx(dict(library.solved))
    draft.set_entry("states", "partial", "")
    draft.set_entry("transitions", "healthy -> partial", "0.01")
    draft.set_entry("transitions", "partial -> dead", "mortality")
    draft.set_entry("cashflows", "half", "{state: partial, per_year: benefit / 2}")
    premium = solver.run(price, draft.text).solved["P"]
    draft.save()
    assert premium == pytest.approx(msm.value(msm.load(draft.path)).solved["P"])
    assert premium > before.solved["P"]


def test_the_report_is_of_the_text_and_names_the_models_file(solver):
    page = solver.run(report, TEXT.replace("death:", "funeral:"))
    assert "m.yaml" in page
    assert "funeral" in page


def endless(folder, text):
    (folder.path.parent / text).touch()
    threading.Event().wait()


def test_a_job_that_is_cancelled_or_no_longer_wanted_gives_way(solver, path):
    with pytest.raises(CancelledError):
        solver.run(endless, "first", is_wanted=lambda: not path.with_name("first").exists())

    def cancel_once_started():
        if path.with_name("second").exists():
            solver.cancel()
        return True

    with pytest.raises(CancelledError):
        solver.run(endless, "second", cancel_once_started)
    assert solver.run(price, TEXT).error is None
