import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from msm.errors import FileError, ModelError
from msm.files.load import load
from msm.model.model import Model, on_basis
from msm.model.save import save
from msm.rates.laws import Gompertz
from msm.schema.arrows import arrow

TIDY = """\
format: 1
name: Endowment
states: [alive, dead]
transitions:
  alive -> dead: mortality
define:
  mortality: makeham(0.0001, 0.00035, 1.075, age)
policy: {entry_age: 50, sex: F}
term: 5
interest: 6%
cashflows:
  premium: {type: premium, state: alive, amount: P, at: [0, 1]}
  death: {transition: alive -> dead, amount: "max(1000, P)", paid: end of year}
solve: P
bases:
  reserving: {interest: {force: 0.05}}
"""
ODD = ["a,b", "any", "sick:short", "no", "1", "01", "null", "<<", "a -> b", " x", "1,000", "é\xa0#"]
NAMES = st.sampled_from(ODD) | st.text(min_size=1, max_size=6).filter(str.strip)


def contents(model):
    keys = ("name", "term", "interest", "solve", "transitions", "define", "policy", "cashflows")
    return list(model.states.items()), [getattr(model, key) for key in keys]


def test_a_tidy_file_is_saved_as_it_was_written(write):
    save(load(write("a.yaml", TIDY)), "b.yaml")
    assert Path("b.yaml").read_text() == TIDY


@pytest.mark.parametrize("suffix", [".yaml", ".json"])
@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    names=st.lists(NAMES, min_size=2, max_size=4, unique=True),
    text=NAMES,
    number=st.floats(-1e300, 1e300),
)
@example(names=["Ů", "a"], text="a", number=1)
@example(names=ODD, text='say "no"\\', number=0.1 + 0.2)
@example(names=["x" * 1100, "\t\U0001f600"], text="a\nb", number=5e-324)
def test_a_saved_model_loads_the_same(tmp_path_factory, suffix, names, text, number):
    model = Model(text, states=names, interest=number, policy={"note": text, "smoker": True})
    if number > 0:
        model.add_state(names[0], text)
    for name in names[1:]:
        model.add_transition(names[0], name, number)
    model.add_cashflow(names[0], state=names, amount='min(1, sex == "F")', at=[1, 500, number])
    model.add_cashflow(names[1], transition=arrow(*names[:2]), amount=number)
    path = tmp_path_factory.getbasetemp() / f"same{suffix}"
    save(model, path)
    assert contents(load(path)) == contents(model)


def test_layers_and_bases_are_written_in_place(write):
    write("base.yaml", TIDY)
    write("extra.yaml", "define: {x: 1, y: 2}\nstates: {alive: In force}")
    basis = "{extends: extra.yaml, define: {x: null}, cashflows: {death: null, premium: null}}"
    text = f"extends: base.yaml\ncashflows: {{premium: null}}\nbases:\n  lean: {basis}"
    model = load(write("m.yaml", text))
    save(model, "copy.json")
    copy = load("copy.json")
    assert "extends" not in Path("copy.json").read_text()
    for name in (None, "reserving", "lean"):
        assert contents(on_basis(copy, name)) == contents(on_basis(model, name))


def test_laws_and_numpy_numbers_are_saved(write):
    model = Model(term=np.int64(5))
    model.add_transition("a", "b", Gompertz(1e-5, 1.1))
    save(model, "m.yaml")
    copy = load("m.yaml")
    assert (copy.term, copy.transitions) == (5, {("a", "b"): "gompertz(1e-05, 1.1, age)"})


def bonus(t):
    return t


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"transitions": {"a -> b": lambda age: 1}}, "transition 'a -> b'.*'<lambda>'"),
        ({"cashflows": {"c": {"state": "a", "per_year": bonus}}}, "flow 'c': per_year.*'bonus'"),
        ({"bases": {"r": {"define": {"x": bonus}}}}, "basis 'r'.*'x'.*'bonus'"),
    ],
)
def test_a_callable_is_named_and_nothing_is_written(write, keys, message):
    with pytest.raises(ModelError, match=message):
        save(Model(**keys), "m.yaml")
    assert os.listdir() == []


def test_a_source_is_never_overwritten_even_from_another_folder(write):
    write("p/base.yaml", TIDY)
    model = load(write("p/m.yaml", "extends: base.yaml"))
    os.chdir("p")
    for name in ("m.yaml", "base.yaml"):
        with pytest.raises(FileError, match="is an input"):
            save(model, name)
    with pytest.raises(FileError, match=r"\.yaml, \.yml or \.json"):
        save(model, "m.txt")
