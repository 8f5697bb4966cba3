"""The equations, the diagram, the report and the diff all show an accumulator."""

import msm

TIME = {"state": "sick", "per_year": "used < 2", "reset": {"state": "well", "waiting": 0.5}}
COUNT = {"transition": "well -> sick", "amount": 1}


def model(onset="onset", **accumulators):
    return msm.Model(
        transitions={"well -> sick": onset, "sick -> well": "recovery"},
        define={"onset": 0.1, "recovery": 2},
        accumulators={"used": TIME, "claims": COUNT} | accumulators,
        cashflows={"income": {"state": "sick", "per_year": "used < 2 and claims < 3"}},
        term=2,
        interest=0,
    )


def lines(model):
    return [row["text"] for row in msm.equations(model).records()]


def test_thiele_has_the_transport_term_and_the_jumps():
    text = "\n".join(lines(model()))
    assert "- (used < 2) * d/dused V[sick](t, used, claims)" in text
    assert "onset * (V[sick](t, used, claims + 1) - V[well](t, z, used, claims))" in text
    assert "V[well](t-, 0.5, used, claims) = V[well](t, 0.5, 0, claims)" in text
    assert r"\frac{\partial}{\partial \text{used}}" in msm.equations(model()).latex()


def test_the_forward_equations_follow_it_only_if_a_rate_reads_it():
    assert "d/dt p[sick](t) = onset * p[well](t) - recovery * p[sick](t)" in lines(model())
    (row,) = [x for x in lines(model("onset * (1 + claims)")) if x.startswith("d/dt p[sick]")]
    assert "shift[well, sick](" in row and "- d/dused flux[sick, used](t, used, claims)" in row


def test_an_addition_on_dates_is_shown():
    rows = lines(model(used={"state": "sick", "per_year": 1, "every": "month"}))
    assert any(row.startswith("used -> used + 1 / 12   in sick, at t = 0,") for row in rows)


def test_the_diagram_shows_additions_and_resets():
    dot = msm.diagram(model(claims=COUNT | {"reset": {"transition": "sick -> well"}})).dot()
    for words in ("claims adds 1", "used adds", "claims returns to 0", "used returns to 0 after"):
        assert words in dot


def test_the_diff_names_the_key_that_changed():
    later = model(used=TIME | {"reset": {"state": "well", "waiting": 1}})
    (change,) = msm.diff(model(), later).changes
    assert (change.item, change.old, change.new) == (
        "accumulators: used: reset: waiting",
        "0.5",
        "1",
    )
    assert not msm.diff(model(), model(claims={"adds": [COUNT]})).changes
