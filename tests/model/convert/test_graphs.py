import math

import networkx as nx
import pytest
from pytest import approx

import msm


def test_a_model_survives_the_round_trip(disability):
    model = disability(bases={"low": {"interest": "1%"}})
    graph = msm.to_networkx(model)
    assert graph.edges["sick", "dead"] == {
        "intensity": "mortality",
        "cashflows": {"death": {"amount": 50000}},
    }
    back = msm.from_networkx(graph)
    assert msm.value(back).solved["P"] == approx(3260.224325)
    assert dict(msm.value(back, basis="low").epv) == approx(dict(msm.value(model, basis="low").epv))


def test_nodes_of_any_kind_become_states():
    graph = nx.DiGraph([((1, 1), 0, {"intensity": 0.1}), ("any", (1, 1), {"intensity": 0.2})])
    assert list(msm.from_networkx(graph, start="any").states) == ["any", "(1, 1)", "0"]


@pytest.mark.parametrize(
    "graph, message",
    [
        (nx.Graph([(0, 1)]), "directed"),
        (nx.DiGraph([(0, 1)]), "0 -> 1 has no intensity"),
        (nx.DiGraph([(0, 1, {"intensity": 1, "cashflow": {}})]), "Did you mean 'cashflows'"),
        (nx.MultiDiGraph([(0, 1, {"intensity": 1})] * 2), "given twice"),
        (
            nx.DiGraph(
                [(0, k, {"intensity": 1, "cashflows": {"x": {"amount": k}}}) for k in (1, 2)]
            ),
            "'x' is not the same",
        ),
    ],
)
def test_a_graph_that_is_no_model_is_refused(graph, message):
    with pytest.raises(msm.ModelError, match=message):
        msm.from_networkx(graph)


def test_a_waiting_period_still_runs_through_a_partners_death_after_the_round_trip():
    lives = {
        "x": msm.Model(transitions={"well -> sick": 0.2, "sick -> dead": 0}, dead="dead"),
        "y": msm.Model(transitions={"alive -> dead": 0.5}),
    }
    income = {"state": "x sick", "per_year": 1, "waiting": 1}
    graph = msm.to_networkx(msm.compose(lives, term=10, interest=0, cashflows={"income": income}))
    expected = 9 - (1 - math.exp(-0.2 * 9)) / 0.2
    assert msm.value(msm.from_networkx(graph)).epv["income"] == approx(expected, rel=1e-5)
    graph.nodes["sick/dead"]["cashflows"].clear()
    with pytest.warns(msm.MsmWarning, match="is paid where its `state` says"):
        msm.from_networkx(graph)
