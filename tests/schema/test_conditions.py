import pytest

import msm
from msm.model.model import edges_keeping_duration, paying_edges, states_named

SIMPLE = msm.Model(transitions={"alive -> dead": 0.1})
CARE = msm.Model(transitions={"well -> in care": 1, "well, in care -> dead": 1})
COUPLE = msm.compose({"x": CARE, "y": SIMPLE}, dependence={"common_shock": 0.01})


def flow_on(model, **keys):
    copy = msm.from_networkx(msm.to_networkx(model))
    copy.add_cashflow("flow", **keys, **{"per_year" if "state" in keys else "amount": 1})
    return copy


def edges(text, model=COUPLE):
    return {">".join(edge) for edge in paying_edges(flow_on(model, transition=text), "flow")}


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("well/dead", ["well/dead"]),
        ("both alive", ["well/alive", "in care/alive"]),
        ("only y alive", ["dead/alive"]),
        ("only one alive", ["well/dead", "in care/dead", "dead/alive"]),
        ("not last survivor", ["dead/dead"]),
        ("neither alive", ["dead/dead"]),
        ('x "in care"', ["in care/alive", "in care/dead"]),
        ("x dead or x well and y dead", ["well/dead", "dead/alive", "dead/dead"]),
        ("(x dead or x in care) and not y alive", ["in care/dead", "dead/dead"]),
    ],
)
def test_a_condition_names_its_states(text, states):
    assert states_named(COUPLE, text) == states


def test_a_shock_is_a_first_and_a_last_death_but_neither_life_dies_first():
    shocks = {"well/alive>dead/dead", "in care/alive>dead/dead"}
    first, second = edges("y dies first"), edges("y dies second")
    assert first == {"well/alive>well/dead", "in care/alive>in care/dead"}
    assert second == {"dead/alive>dead/dead"}
    assert edges("both die") == edges("first death and last death") == shocks
    assert edges("y dies") == first | second | shocks
    assert edges("x well -> in care while y dead") == {"well/dead>in care/dead"}
    assert edges("any -> dead/dead") == edges("last death")


def test_a_cash_flow_keeps_its_clock_inside_its_condition():
    for keys in ({"state": "x in care"}, {"transition": "x in care -> dead"}):
        kept = edges_keeping_duration(flow_on(COUPLE, **keys), "flow")
        assert kept == [("in care/alive", "in care/dead")]
    assert not edges_keeping_duration(flow_on(COUPLE, state="in care/dead"), "flow")


def test_several_final_states_must_say_which_are_deaths():
    moves = {"in -> accident, dead, lapsed": 0.1}
    with pytest.raises(msm.ModelError, match="List them"):
        states_named(msm.compose({"x": msm.Model(transitions=moves), "y": SIMPLE}), "x dead")
    x = msm.Model(transitions=moves, dead=["accident", "dead"])
    couple = msm.compose({"x": x, "y": SIMPLE})
    assert states_named(couple, "both dead") == ["accident/dead", "dead/dead"]
    with pytest.raises(msm.ModelError, match="several states of death"):
        msm.compose({"x": x, "y": SIMPLE}, dependence={"common_shock": 1})


def test_the_order_of_deaths_in_one_year_of_a_chain_is_not_guessed():
    chain = msm.Model(transitions={"alive -> dead": {"probability": 0.1, "every": "year"}})
    couple = msm.compose({"x": chain, "y": chain})
    with pytest.raises(msm.ModelError, match="order is then unknown"):
        edges("x dies first", couple)
    assert edges("x dies while y alive and not y dies", couple) == {"alive/alive>dead/alive"}


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (states_named, "both alvie", "Did you mean 'both alive'"),
        (states_named, "x in_care", "Did you mean 'x in care'"),
        (states_named, "x dies", "is a move, not a state"),
        (states_named, "x dead and x well", "no state in which"),
        (states_named, "x dead and", "a condition is missing"),
        (states_named, "(x dead", "not closed"),
        (None, "x dies frist", "Did you mean 'x dies first'"),
        (None, "x wel -> dead", "Did you mean 'well'"),
        (None, "x dead -> well", "no such transition"),
        (None, "both dead", "names states, not a move"),
    ],
)
def test_a_bad_condition_is_explained(read, text, message):
    with pytest.raises(msm.ModelError, match=message):
        read(COUPLE, text) if read else edges(text)


def test_a_state_of_the_whole_policy_meets_no_condition():
    lives = {"x": SIMPLE, "y": SIMPLE}
    couple = msm.compose(lives, states=["lapsed"], transitions={"alive/alive -> lapsed": 0.1})
    assert states_named(couple, "not any alive") == ["dead/dead"]
    assert edges("any -> lapsed", couple) == {"alive/alive>lapsed"}
