"""What the equations and the diagram say of a second clock, of memory and of several lives."""

import re
from xml.etree import ElementTree

import msm

CARER = msm.Model(
    transitions={"well -> home": "a", "home -> ward": "b", "well, home, ward -> dead": "c"},
    define={"a": 0.1, "b": 0.2, "c": 0.3},
)


def lines(model, title):
    return [r["text"] for r in msm.equations(model).records() if r["section"].startswith(title)]


def drawn(model):
    """The words in the diagram, by the id of the node that holds them."""
    root = ElementTree.fromstring(msm.diagram(model).svg())
    return {
        group.get("id"): " ".join(
            word for text in group.findall("{*}text") for word in text.text.split()
        )
        for group in root.findall(".//{*}g")
    }


def sickness(rate=0.5, **keys):
    return msm.Model(
        transitions={"well -> sick": 0.1, "sick -> well": rate},
        term=5,
        interest=0,
        cashflows={"income": dict(state="sick", per_year=1, **keys)},
    )


def couple(**keys):
    flows = {f"{who}_care": dict(state=f"{who} ward", per_year=1, waiting=1) for who in "xy"}
    return msm.compose({"x": CARER, "y": CARER}, term=5, interest=0, cashflows=flows, **keys)


def test_a_wait_gives_the_value_a_second_clock_but_not_the_probabilities():
    model = sickness(waiting="3 months", limit=5)
    assert lines(model, "Thiele") == [
        "d/dt V[well](t) = delta * V[well](t) - 0.1 * (V[sick](t, 0) - V[well](t))",
        "(d/dt + d/dz) V[sick](t, z) = delta * V[sick](t, z) - 1 * (3 months <= z < 3 months + 5)"
        " - 0.5 * (V[well](t) - V[sick](t, z))",
    ]
    assert lines(model, "Kolmogorov") == lines(sickness(), "Kolmogorov")


def test_a_life_starts_as_an_atom_where_its_rates_read_duration():
    model = msm.Model(transitions={"a -> b": "duration"}, policy={"z": 1})
    assert lines(model, "Initial") == ["f[a](0, z_i) = atom(z_i)", "p[b](0) = 0"]
    assert "duration = z_i" in lines(model, "Where")


def test_each_copy_is_explained(clocked):
    copies = lines(clocked, "Copies")
    used = set(re.findall(r"\[(\w+ #\d)\]", " ".join(lines(clocked, "Thiele"))))
    assert {line.partition(" is ")[0] for line in copies} == used
    for words in ("lump has had its first turn", "direct is paid", "pension had begun"):
        assert any(words in line for line in copies)


def test_a_copy_earns_the_interest_of_its_state():
    model = sickness(first=True)
    model.interest = {"effective": 0.01, "states": {"sick": 0.09}}
    assert any("delta[sick] * V[sick #2](t)" in line for line in lines(model, "Thiele"))


def test_a_callable_keeps_its_name_under_a_guarantee():
    model = msm.Model(transitions={"alive -> dead": lambda t: 0.1}, term=9, interest=0)
    model.add_cashflow("pension", state="alive", per_year=lambda t: 1 + t, guaranteed=5)
    assert lines(model, "Thiele")[-1].endswith("- f_2(t) * (duration < 5)")


def test_cash_flows_on_different_clocks_are_valued_in_parts():
    model = couple()
    assert "y_care has a clock of its own, which starts when this begins to hold: y ward" in lines(
        model, "The second clock"
    )
    first, second = (line for line in lines(model, "Thiele") if "dz) V[ward/ward" in line)
    assert "V[ward/dead, part 1](t, z)" in first and "V[dead/ward, part 1](t)" in first
    assert "V[dead/ward, part 2](t, z)" in second and "V[ward/dead, part 2](t)" in second


def test_a_copula_is_explained():
    life = msm.Model(transitions={"alive -> dead": 0.1})
    model = msm.compose({"x": life, "y": life}, dependence={"copula": {"gumbel": 2}})
    assert any(re.match("gumbel_factor .* Gumbel copula", line) for line in lines(model, "Where"))


def test_the_diagram_tells_the_conditions_on_the_models_own_graph(clocked):
    words = drawn(clocked)
    assert sum(name.startswith("state") for name in words) == 4
    assert "after 3 months, for up to 0.5 years, if the stay began by t = 0.5" in words["state1"]
    assert "guaranteed for 0.5 years" in words["state2"]
    assert "if the stay began with “healthy -> severe”" in words["state2"]
    assert "first time only" in words["move0_1"]
    assert "only within 0.25 years of entry" in words["move2_3"]
    assert "at 3 months from entry duration runs on" in words["move1_2"]
    assert "runs on" not in words["move1_0"]


def test_a_large_couple_s_totals_are_described_under_its_lives():
    reset = {"transition": "x well -> home"}
    words = drawn(couple(accumulators={"used": {"state": "x ward", "per_year": 2, "reset": reset}}))
    assert words["state4"] == "y: well"
    assert "used adds 2 a year, while x ward" in words["clust1"]
    assert "used returns to 0 on x well -> home" in words["clust1"]


def test_a_large_couple_is_drawn_life_by_life():
    grief = {"transition": "y well -> home", "when": "x dead", "factor": 2}
    words = drawn(couple(dependence={"rates": [grief], "common_shock": 0.01}))
    assert [words[f"state{k}"] for k in (0, 4)] == ["x: well", "y: well"]
    assert words["move0_1"] == "x_a"
    assert words["move4_5"] == "y_a × 2 if x dead else y_a"
    assert "x_care: 1 a year, while x ward" in words["clust1"]
    assert "Together to dead/dead, at 0.01, from well/well" in words["clust1"]
