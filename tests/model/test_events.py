"""Events in the model language: their mistakes, and each form that a model takes."""

from math import exp

import pytest
from scipy.integrate import quad

import msm

TEXT = """
states: [well, ill, dead]
transitions: {well -> ill: 0.1, ill -> well: 1, 'well, ill -> dead': 0.02}
events:
  accident: {state: [well, ill], intensity: 0.3 + 0.01 * t}
  review: {state: ill, probability: 50%, every: year}
term: 5
interest: 4%
cashflows:
  premium: {type: premium, state: well, per_year: P}
  claim: {event: accident, transition: any -> dead, amount: 100}
  fee: {type: expense, event: review, amount: 10}
solve: P
bases:
  heavy: {events: {accident: {state: [well, ill], intensity: 0.6}}}
"""


@pytest.fixture
def model():
    return msm.load("events.yaml", text=TEXT)


def test_events_survive_a_saved_file_and_a_graph(model, tmp_path):
    msm.save(model, tmp_path / "saved.yaml")
    for copy in (msm.load(tmp_path / "saved.yaml"), msm.from_networkx(msm.to_networkx(model))):
        assert not msm.diff(model, copy).changes


def test_an_edit_of_an_event_shows_in_the_diff(model):
    edited = model.copy()
    edited.events["review"] *= 0.5
    assert "events: review" in str(msm.diff(model, edited).changes)
    assert msm.value(edited).epv["fee"] == pytest.approx(msm.value(model).epv["fee"] / 2)
    with pytest.warns(msm.MsmWarning, match="'review', but there is no such event"):
        del edited.events["review"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("event: accident,", "event: acident,", "line 11.*no such event.*'accident'"),
        ("event: review", "event: well -> ill", "goes under `transition`"),
        ("state: ill, prob", "state: il, prob", "line 6.*no state 'il'"),
        ("state: ill, prob", "prob", "it needs `state`"),
        (", every: year", "", "it needs `at` or `every`"),
        ("0.01 * t}", "0.01 * t, at: 3}", "`at` is for an event with a `probability`"),
        ("review, amount", "review, per_year", "does not apply to a payment on an event"),
        ("event: review", "state: ill, event: review", "both `state` and `event`"),
        ("0.3 + 0.01", "0.3 - 0.1", "intensity of the event 'accident' turns negative"),
        ("50%", "150%", "sum to 1.5"),
    ],
)
def test_a_mistake_in_an_event_is_named(old, new, message):
    with pytest.raises(msm.ModelError, match=message):
        msm.value(msm.load("events.yaml", text=TEXT.replace(old, new)))


def test_an_event_is_printed_where_it_pays_and_drawn_as_a_loop(model):
    forward, thiele = str(msm.equations(model)).split("Thiele equations")
    assert "accident" not in forward
    assert "- mu[accident](t) * 100" in thiele
    dot = msm.diagram(model).dot()
    assert "state0 -> state0" in dot
    assert dot.count("state1 -> state1") == 1


def test_each_event_has_a_sensitivity_and_a_share_of_surplus(model):
    assert "accident +10%" in str(msm.sensitivities(model))
    surplus = msm.surplus(model, 1, "heavy", per="start")
    extra = quad(lambda t: (0.3 - 0.01 * t) * exp(-0.02 * t) * 1.04 ** (1 - t), 0, 1)[0]
    assert surplus.parts["accident"] == pytest.approx(-100 * extra, rel=1e-6)
    assert surplus.parts["review"] == pytest.approx(0, abs=1e-6)


def test_the_report_names_events(model):
    page = msm.report(model).html()
    assert "accident in well" in page
    assert "on review" in page


def test_an_event_does_not_split_a_simulated_stay():
    model = msm.Model(states=["alive"], term=5, interest=0)
    model.add_event("accident", state="alive", intensity=3)
    model.add_cashflow("claim", event="accident", amount=1)
    assert len(msm.simulate(model, lives=100, paths=True).paths) == 100


def test_each_life_of_a_couple_brings_its_events_and_their_clock():
    life = msm.Model(transitions={"alive -> dead": 0.1}, define={"rate": 0.2})
    life.add_event("fall", state="alive", intensity="rate * duration")
    couple = msm.compose({"x": life, "y": life}, term=10, interest=0)
    couple.add_cashflow("claim", event=["x_fall", "y_fall"], amount=1)
    exact = 2 * quad(lambda t: 0.2 * t * exp(-0.1 * t), 0, 10)[0]
    assert msm.value(couple).epv["claim"] == pytest.approx(exact, rel=1e-6)


def test_an_event_of_a_couple_counts_duration_from_when_its_condition_began():
    life = msm.Model(transitions={"alive -> dead": 0.1})
    events = {"fall": {"state": "x alive", "intensity": "duration"}}
    couple = msm.compose({"x": life, "y": life}, term=10, events=events)
    exact = quad(lambda t: t * exp(-0.1 * t), 0, 10)[0]
    assert msm.probabilities(couple).events(10, "fall") == pytest.approx(exact, rel=1e-6)
