import json
import shlex
from pathlib import Path

import pytest

import msm
from msm.files.library import copy_out, library_folder, listing

LIBRARY = library_folder()


def files(folder="."):
    found = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def test_the_list_has_a_line_for_each_file(command):
    status, out, _ = command("new")
    rows = json.loads(command("new", "--format", "json")[1])["library"]
    lines = [line.split(None, 1) for line in out.splitlines() if line.startswith("  ")]
    assert status == 0 and lines == [[row["name"], row["summary"]] for row in rows]
    assert len(rows) == len(list(LIBRARY.rglob("*.yaml"))) and not files()


@pytest.mark.parametrize("listed", listing(LIBRARY), ids=lambda each: each.name)
def test_a_copy_is_the_same_model_and_needs_each_of_its_files(command, listed):
    assert command("new", listed.name, "here")[0] == 0
    copy = Path("here", listed.path)
    assert files("here").items() <= files(LIBRARY).items()
    assert msm.load(copy).define == msm.load(LIBRARY / listed.path).define
    for file in Path("here").rglob("*.yaml"):
        hidden = file.rename(file.with_suffix(".off"))
        with pytest.raises(msm.FileError, match="there is no file"):
            msm.load(copy)
        hidden.rename(file)


@pytest.mark.parametrize(
    ("name", "folder"),
    [("disability-income", "my work/a"), ("graphs/long-term-care.yaml", "-x"), ("Alive-Dead", ".")],
)
def test_the_next_command_runs(command, name, folder):
    typed = command("new", "--", name, folder)[1].partition("Next: msm ")[2]
    assert command(*shlex.split(typed))[0] == 0


def test_a_name_that_a_graph_shares_means_the_product(command):
    assert "Next: msm value products/long-term-care.yaml" in command("new", "long-term-care")[1]


def test_a_second_product_shares_the_layers_of_the_first(command):
    command("new", "income-protection")
    graph = Path("graphs/disability.yaml")
    graph.write_bytes(edited := graph.read_bytes().replace(b"\n", b"\r\n"))
    status, out, _ = command("new", "disability-income")
    assert status == 0 and "Kept graphs/disability.yaml" in out
    assert graph.read_bytes() == edited and len(files()) == 5


@pytest.mark.parametrize(
    "make", [lambda x: x.write_text("mine"), Path.mkdir, lambda x: x.symlink_to("nowhere")]
)
def test_something_else_in_the_way_stops_it_before_anything_is_written(command, make):
    Path("bases").mkdir()
    make(Path("bases/soa-sickness-death.yaml"))
    before = files(), sorted(Path().rglob("*"))
    status, out, err = command("new", "income-protection")
    assert (status, out) == (2, "") and "bases/soa-sickness-death.yaml is already there" in err
    assert (files(), sorted(Path().rglob("*"))) == before


def test_a_file_where_a_folder_must_go_leaves_nothing_behind(command):
    Path("bases").write_text("mine")
    status, _, err = command("new", "income-protection")
    assert status == 2 and "bases: cannot make this folder: a file of that name exists" in err
    assert list(Path().iterdir()) == [Path("bases")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["income-protecton"], "Did you mean 'income-protection'?"),
        (["solvency-ii-mortalty"], "Did you mean 'bases/solvency-ii-mortality'?"),
        (["../pyproject.toml"], "`msm new` lists what it has"),
        (["endowment", "-o", "x.yaml"], "msm new NAME FOLDER"),
    ],
)
def test_a_mistake_is_named(command, arguments, message):
    status, _, err = command("new", *arguments)
    assert status == 2 and message in err and not files()


def test_bases_lives_tables_and_curves_are_followed(tmp_path):
    texts = {
        "products/p.yaml": "lives: {x: ../graphs/g.yaml, y: ../graphs/g.yaml}\n"
        "bases: {low: ../bases/low.yaml}",
        "graphs/g.yaml": "transitions: {alive -> dead: q(age)}\ntables: {q: {file: ../t/q.csv}}",
        "bases/low.yaml": "interest: {spot: {file: curve.csv}}",
        "bases/curve.csv": "term,rate\n1,0.01\n2,0.02\n",
        "t/q.csv": "age,qx\n50,0.01\n51,0.02\n",
    }
    for name, text in {**texts, "bases/unused.yaml": "interest: 1%"}.items():
        (tmp_path / "from" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "from" / name).write_text(text)
    copy_out(tmp_path / "from", Path("products/p.yaml"), tmp_path / "to")
    assert set(files(tmp_path / "to")) == set(texts)
