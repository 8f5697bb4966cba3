import pytest

import msm


def findings(model):
    return "\n".join(map(str, msm.check(model)))


def test_a_sound_model_has_no_findings(disability):
    assert msm.check(disability()) == []


def test_unreachable_states_and_their_cash_flows(disability):
    model = disability(
        transitions={"lapsed -> dead": 0.1}, cashflows={"x": {"state": "lapsed", "per_year": 1}}
    )
    assert "the state 'lapsed' is unreachable" in findings(model)
    assert "'x' can never be paid: no path" in findings(model)


@pytest.mark.parametrize(
    "keys, why",
    [
        ({"amount": 1, "at": 11}, "it starts after the term"),
        ({"amount": 1, "at": 0}, "no life qualifies"),
        ({"per_year": 1, "start": 5, "end": 4}, "no life qualifies"),
        ({"per_year": "age < 50"}, "its amount is always zero"),
    ],
)
def test_cash_flows_that_are_never_due(disability, keys, why):
    model = disability(cashflows={"x": {"state": "sick", **keys}})
    assert f"'x' can never be paid: {why}" in findings(model)


def test_names_used_only_by_unused_names_are_unused(disability):
    found = findings(disability(define={"a": "2 * b"}, policy={"b": 1}))
    assert "'a' is never used" in found and "'b' is never used" in found


def test_a_misspelt_override_in_a_basis_is_unused(disability):
    assert "'incidense' is never" in findings(disability(bases={"b": {"define": {"incidense": 1}}}))


def test_a_graph_with_no_rates_yet_can_be_checked():
    model = msm.Model(transitions={"a -> b": "onset", "b -> c": "2 * mortality"})
    assert "no value yet for: onset, mortality" in findings(model)


def test_a_misspelt_name_and_a_bad_rate_are_errors(disability):
    with pytest.raises(msm.ModelError, match="Did you mean 'incidence'"):
        msm.check(disability(transitions={"healthy -> sick": "incidense"}))
    with pytest.raises(msm.ModelError, match="turns negative at t = 2"):
        msm.check(msm.Model(transitions={"a -> b": "2 - t"}, term=5))
