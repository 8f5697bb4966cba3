"""Named values in the model language: their mistakes, and each form that a model takes."""

import pytest

import msm

TEXT = """
transitions: {alive -> dead: 0.02, alive -> lapsed: 0.05}
values:
  reserve: {basis: technical, cashflows: [benefits, premium]}
term: 5
interest: 4%
cashflows:
  premium: {type: premium, state: alive, per_year: P}
  maturity: {state: alive, amount: 100, at: term}
  surrender: {transition: alive -> lapsed, amount: 90% * reserve}
solve: P
bases:
  technical: {interest: 3%, transitions: {alive -> lapsed: 0}}
"""


@pytest.fixture
def model():
    return msm.load("values.yaml", text=TEXT)


def test_values_survive_a_saved_file_and_a_graph(model, tmp_path):
    msm.save(model, tmp_path / "saved.yaml")
    for copy in (msm.load(tmp_path / "saved.yaml"), msm.from_networkx(msm.to_networkx(model))):
        assert copy.values == model.values
        assert not msm.diff(model, copy).changes


def test_an_edit_of_a_value_shows_in_the_diff(model):
    edited = model.copy()
    edited.values["reserve"] |= {"basis": "own"}
    assert "values: reserve" in str(msm.diff(model, edited).changes)


def test_a_value_is_explained_wherever_it_is_shown(model):
    shown = str(msm.equations(model)), msm.diagram(model).dot(), msm.report(model).html()
    assert all("the value of benefits, premium in the state" in text for text in shown)


def test_a_check_names_only_a_value_that_is_never_read(model):
    assert not msm.check(model)
    model.add_value("spare")
    assert [finding.cause for finding in msm.check(model)] == ["values: 'spare' is never used"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("basis: technical", "basis: tecnical", "line 4.*no such basis.*'technical'"),
        ("premium]", "premum]", "line 4.*no cash flow 'premum'"),
        ("interest: 4%", "interest: reserve / 1000", "interest reads the value 'reserve'"),
        ("at: term", "at: reserve", "`at` of .* reads the value 'reserve'"),
        ("term: 5", "term: 5\ndefine: {reserve: 1}", "'reserve' is also under"),
        ("  reserve:", "  V:", "'V' is a built-in name"),
    ],
)
def test_a_mistake_in_a_value_is_named(old, new, message):
    with pytest.raises(msm.ModelError, match=message):
        msm.value(msm.load("values.yaml", text=TEXT.replace(old, new)))


def test_a_value_is_not_a_policy_field(model):
    with pytest.raises(msm.ModelError, match="It is under `values`"):
        msm.value(model, {"reserve": 1})


def test_a_basis_called_own_keeps_its_meaning(model):
    renamed = msm.load("values.yaml", text=TEXT.replace("technical", "own"))
    assert msm.value(renamed).solved["P"] == pytest.approx(msm.value(model).solved["P"])


def test_a_model_may_use_the_new_keys_as_names():
    model = msm.Model(
        transitions={"events -> values": "events"},
        define={"events": 0, "values": 2, "event": 3},
        cashflows={"event": {"state": "events", "per_year": "values * event"}},
        term=5,
        interest=0,
    )
    assert msm.value(model).epv["event"] == pytest.approx(30)


def test_a_graph_may_hold_notes_under_the_new_keys():
    graph = msm.to_networkx(msm.Model(transitions={"alive -> dead": 0.02}))
    graph.graph.update(events=["launched"], values="in euros")
    assert not msm.from_networkx(graph).events
