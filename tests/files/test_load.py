import os
import pickle

import pytest

from msm.errors import FileError, ModelError, MsmError, MsmWarning
from msm.files.load import load, load_any
from msm.io.paths import resolve_path
from msm.model.model import on_basis, place_of, sources_of

GRAPH = "states: [alive, dead]\ntransitions:\n  alive -> dead: mu\ndefine: {mu: 0.01}\n"


def test_layers_apply_in_order_with_paths_relative_to_their_file(write):
    write("parts/graph.yml", GRAPH + "term: 5\npolicy: {a: 1, b: 2}")
    write("parts/basis.JSON", '{"$schema": "s.json", "extends": "graph.yml", "interest": "4%"}')
    model = load(write("p/m.yaml", "extends: ..\\parts\\basis.JSON\nterm: 9\npolicy: {a: null}"))
    assert (model.term, model.policy, model.interest.effective) == (9, {"b": 2}, "4%")
    names = ("p/m.yaml", "parts/basis.JSON", "parts/graph.yml")
    assert [os.path.normpath(s) for s in sources_of(model)] == list(map(os.path.normpath, names))
    assert place_of(model, "transitions", ("alive", "dead")).line == 3


def test_a_place_finds_its_neighbours_after_a_change_of_folder(write, tmp_path):
    model = load(write("p/m.yaml", GRAPH))
    os.chdir("p")
    place = pickle.loads(pickle.dumps(place_of(model, "define", "mu")))
    assert str(place) == "p/m.yaml, line 4"
    assert resolve_path(place, "q.csv").real == str(tmp_path.resolve() / "p" / "q.csv")


def test_a_basis_is_in_place_or_a_path_and_null_removes_it(write):
    write("heavy.yaml", "define: {mu: 0.02}")
    bases = "bases:\n  a: heavy.yaml\n  b: {extends: heavy.yaml, term: 3}\n  c: {term: 1}"
    write("base.yaml", GRAPH + bases)
    model = load(write("m.yaml", "extends: base.yaml\nbases: {c: null}"))
    assert list(model.bases) == ["a", "b"]
    assert on_basis(model, "a").define == on_basis(model, "b").define == {"mu": 0.02}
    assert (on_basis(model, "b").term, model.define) == (3, {"mu": 0.01})


def test_empty_sections_are_harmless(write):
    model = load(write("m.yaml", "extends:\nstates:\ndefine:\nbases:\ncashflows:\nterm: 1"))
    assert (model.define, model.term) == ({}, 1)


def test_state_names_stay_as_typed(write):
    text = "states: [01,1.10,true]\ntransitions: {01 -> true: 1}\n"
    model = load(write("m.yaml", text + "cashflows: {a: {state: 1.10, per_year: 1}}"))
    assert list(model.states) == ["01", "1.10", "true"]
    assert model.cashflows["a"].state == ("1.10",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("term: 1\nextend: a.yaml", "m.yaml, line 2: unknown key 'extend'. Did you mean 'extends'"),
        ("bases:\n  r:\n    intrest: 1%", "line 3: bases: r: unknown key 'intrest'. Did you mean"),
        ("new_key: 1\nformat: 2", "line 2: the file has format 2"),
        ("format: one", "no format 'one'"),
        ("# nothing", "m.yaml: the file is empty"),
        ("- a", "found a list"),
        ("extends:\n  - graph.yaml\n  - grph.yaml", "line 3: there is no file 'grph.yaml'. Did"),
        ("extends: loop.yaml", "loop.yaml, line 1: .* m.yaml -> loop.yaml -> m.yaml"),
        ("bases: {r: loop.yaml}", "cycle"),
        ("extends: code.py", "never runs code"),
        ("bases: {r: code.py}", "never runs code"),
        ("extends: graph.yaml\ntransitions:\n  alive -> ded: 1", "line 3: .*Did you mean 'dead'"),
        ("policy:\n  benefit: 20,000", "line 2: .*thousands"),
        pytest.param("#" * 1_000_001, "larger than the limit", id="large"),
    ],
)
def test_a_mistake_gets_its_place_cause_and_fix(write, text, message):
    write("graph.yaml", GRAPH)
    write("loop.yaml", "extends: m.yaml")
    write("code.py", "raise SystemExit")
    with pytest.raises(MsmError, match=message):
        load(write("m.yaml", text))


def test_a_file_reached_twice_warns_only_if_it_undoes_a_change(write):
    write("graph.yaml", GRAPH)
    write("heavy.yaml", "extends: graph.yaml\ndefine: {mu: 0.02}")
    write("long.yaml", "extends: graph.yaml\nterm: 40")
    assert load(write("a.yaml", "extends: [long.yaml, heavy.yaml]")).define == {"mu": 0.02}
    assert load(write("b.yaml", "extends: [heavy.yaml, long.yaml]\ndefine: {mu: 1}")).term == 40
    with pytest.warns(MsmWarning, match=r"heavy\.yaml, line 2: .*'mu'.* graph\.yaml"):
        assert load(write("c.yaml", "extends: [heavy.yaml, long.yaml]")).define == {"mu": 0.01}


@pytest.mark.parametrize(("copies", "depth", "words"), [(1, 40, "deeper"), (9, 20, "entries")])
def test_depth_and_total_work_are_limited(write, copies, depth, words):
    write("0.yaml", GRAPH)
    for k in range(depth):
        write(f"{k + 1}.yaml", f"extends: {[f'{k}.yaml'] * copies}")
    with pytest.raises(FileError, match=words):
        load(f"{depth}.yaml")


def test_only_load_any_runs_python(write, capsys):
    write("m.py", "import msm\nprint('hello')\nmodel = msm.Model('Mine', term=3)")
    with pytest.raises(FileError, match="never runs code"):
        load("m.py")
    model = load_any("m.py")
    assert (model.name, sources_of(model)) == ("Mine", ("m.py",))
    assert tuple(capsys.readouterr()) == ("", "hello\n")


@pytest.mark.parametrize(
    ("code", "kind", "message"),
    [
        ("def f():\n    return 1 / 0\nf()", FileError, "m.py, line 2: ZeroDivisionError"),
        ("x = 1\nx +", FileError, "m.py, line 2: SyntaxError"),
        ("import msm\nmsm.Model(trem=1)", ModelError, "m.py, line 2: unknown key 'trem'"),
        ("import msm\nmine = msm.Model()", FileError, "model = mine"),
        ("model = 3", FileError, "type int"),
        ("raise SystemExit(0)", FileError, "line 1: the file calls `exit`"),
    ],
)
def test_a_mistake_in_python_gets_its_line(write, code, kind, message):
    with pytest.raises(kind, match=message):
        load_any(write("m.py", code))
