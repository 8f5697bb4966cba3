import math
from functools import partial

import numpy as np
import pytest
from pytest import approx

import msm


def force_of(life, rate, given=None, **keys):
    """The average force over the first year."""
    return -math.log(msm.probabilities(life(rate, **keys), given).at(1))


@pytest.mark.parametrize(
    "rate, policy, exact",
    [
        ("i", {"i": "4%"}, 0.04),
        ("wait", {"wait": "13 weeks"}, 0.25),
        ("b", {"b": "60% * a", "a": 0.5}, 0.3),
        ('0.1 if sex == "F" else 0.2', {"sex": " f"}, 0.1),
        ('0.1 + (kind != "non-smoker")', {"kind": "non-smoker"}, 0.1),
        ('0.1 * (band == "1")', {"band": 1}, 0.1),
        ("0.1 + smoker", {"smoker": True}, 1.1),
        ("(year - 2020) / 100", {"entry_year": 2024}, 0.045),
        ("partner_age / 100", {"entry_age": 40, "entry_partner_age": "entry_age - 3"}, 0.375),
        (lambda x: x / 100, {"entry_age": 40}, 0.405),
        (lambda x, scale=0.01: x * scale, {"entry_age": 40}, 0.405),
        (lambda t, sex: t if sex == "F" else 0, {"sex": "F"}, 0.5),
        (lambda *, t: np.max([t, 0.5]), {}, 0.625),
        (lambda t: 0.3, {}, 0.3),
        (lambda k: np.piecewise(k, [k <= 5, k > 5], [0.1, 0.2]), {"k": 3}, 0.1),
        (partial(lambda t, k: k, k=0.2), {"k": 3}, 0.2),
        (lambda: 0.3, {}, 0.3),
        (lambda t: np.full(len(t), 0.3), {}, 0.3),
        (np.poly1d([0.01, 0]), {"entry_age": 40}, 0.405),
    ],
)
def test_names_and_arguments_are_filled_from_the_policy(life, rate, policy, exact):
    assert force_of(life, rate, policy=policy) == approx(exact, rel=1e-8)


def test_a_caller_may_override_a_definition(life):
    assert force_of(life, "b", {"a": 0.2}, define={"b": "2 * a", "a": 0.1}) == approx(0.4)


def test_definitions_that_double_at_each_step_do_not_hang(life):
    define = {f"a{k}": f"(a{k + 1} + a{k + 1}) / 2" for k in range(2000)} | {"a2000": "t"}
    assert force_of(life, "a0", define=define, term=1) == approx(0.5)


@pytest.mark.parametrize(
    "rate, keys, message",
    [
        ("a", {"define": {"a": "b", "b": "2 * a"}}, "cycle: (a -> b -> a|b -> a -> b)"),
        ("a", {"define": {"a": 1}, "policy": {"a": 2}}, "also under `define`"),
        ("t", {"define": {"t": 1}}, "built-in name"),
        ("age", {"policy": {"age": 40}}, "entry_age"),
        ("age", {}, "needs 'entry_age'"),
        ("mortalty", {"define": {"mortality": 1}}, "Did you mean 'mortality'"),
        ("ln(2)", {}, "Did you mean 'log'"),
        ("makeham(1, 2, 3)", {}, r"makeham\(A, B, c, age\)"),
        ("2 * sex", {"policy": {"sex": "F"}}, "'sex' holds text"),
    ],
)
def test_a_name_that_cannot_work_is_refused(life, rate, keys, message):
    with pytest.raises(msm.ModelError, match=message):
        force_of(life, rate, **keys)
