import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import msm
from msm.analysis.simulation.sample import BUFFER_SIZE

COVER = {"death": {"transition": "alive -> dead", "amount": 1}}


def near(estimate, exact):
    return abs(estimate.value - exact) < 4 * estimate.standard_error


@pytest.fixture
def uniform(life):
    """With mortality equal to interest, the present value of 1 at death is uniform on (0, 1)."""
    return life(0.05, COVER, term="life")


def test_estimates_and_their_errors_match_a_uniform_loss(uniform):
    n = 200_000
    s = msm.simulate(uniform, lives=n, seed=3)
    assert stats.kstest(s.losses, "uniform").pvalue > 0.001
    tail_variance = (0.1**3 / 3 - 0.1**4 / 4) / 0.1**2
    for estimate, exact, variance in [
        (s.mean, 0.5, 1 / 12),
        (s.epv["death"], 0.5, 1 / 12),
        (s.std, 12**-0.5, (1 / 80 - 1 / 144) * 3),
        (s.quantile("90%"), 0.9, 0.09),
        (s.tail_expectation(0.9), 0.95, tail_variance),
    ]:
        assert near(estimate, exact)
        assert estimate.standard_error == pytest.approx(np.sqrt(variance / n), rel=0.15)
    bands = s.distribution([0, 0.25, 1])
    assert (abs(bands["probability"] - [0.25, 0.75]) < 4 * bands["standard error"]).all()


def test_a_tail_that_starts_inside_an_atom_takes_part_of_it(life):
    s = msm.simulate(life({"probability": 0.04, "at": 1}, COVER, interest=0), seed=2)
    assert s.quantile(0.9) == (0, 0)
    assert near(s.tail_expectation(0.9), 0.4)
    assert near(s.chance_of_loss, 0.04)


def test_a_contract_with_no_risk_has_no_chance_of_a_loss(life):
    flows = {
        "premium": {"type": "premium", "state": "alive", "per_year": "P"},
        "maturity": {"state": "alive", "amount": 1000, "at": 10},
    }
    s = msm.simulate(life(0, flows, solve="P"), lives=100)
    assert s.chance_of_loss == (0, 0)
    assert s.distribution()["probability"].sum() == 1


def test_each_loss_follows_from_its_own_path(disability):
    s = msm.simulate(disability(), lives=5000, seed=1, paths=True)
    stays, force = s.paths, np.log(1.05)
    rate = stays["state"].map({"healthy": -s.solved["P"], "sick": 20000, "dead": 0})
    opens, closes = np.exp(-force * stays["start"]), np.exp(-force * stays["end"])
    paid = rate * (opens - closes) / force + 50000 * closes * (stays["to"] == "dead")
    assert s.losses == pytest.approx(paid.groupby(stays["life"]).sum().to_numpy(), abs=1e-4)


def test_the_seed_alone_decides_the_result(disability):
    first, again, other = (
        msm.simulate(disability(), lives=70_000, seed=seed, paths=paths).losses
        for seed, paths in [(1, False), (1, True), (2, False)]
    )
    assert (first == again).all()
    assert (first != other).any()


def test_a_basis_keeps_the_premium(disability):
    model, basis = disability(), {"define": {"mortality": 0.1}}
    assert near(
        msm.simulate(model, basis=basis).mean, msm.value(model, basis=basis).policy_value(0)
    )


def test_an_approximation_is_simulated_as_written(life):
    annuity = {"state": "alive", "per_year": 1, "every": "month"}
    plain, rough = (life(0.5, {"a": annuity | x}) for x in ({}, {"approximation": "woolhouse"}))
    assert (msm.simulate(plain, lives=99).losses == msm.simulate(rough, lives=99).losses).all()


def test_dropping_the_losses_keeps_the_figures_and_bounds_the_memory(life):
    model, peaks = life(0.02, COVER), []
    for lives in (2 * BUFFER_SIZE, 6 * BUFFER_SIZE):
        tracemalloc.start()
        dropped = msm.simulate(model, lives=lives, losses=False).to_frame()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
    kept = msm.simulate(model, lives=lives).to_frame()
    assert (abs(dropped["value"] - kept["value"]) <= 0.3 * kept["standard error"]).all()


BOOK = pd.DataFrame(
    {
        "entry_age": [50, 60, 55, 40],
        "term": [10, 10, 5, 20],
        "count": [30, 1, 4, 0],
        "t": [0, 2.5, 3, 1],
        "state": ["healthy", "sick", "healthy", "sick"],
        "duration": [0, 0.1, 3, 1],
    }
)


@pytest.mark.parametrize("keys", [{}, {"waiting": 0.5, "first": True}])
@pytest.mark.parametrize("rows", [[0, 1, 2, 3], [0, 2], [1]])
def test_a_book_has_the_total_policy_value_as_its_mean(disability, keys, rows):
    model = disability(cashflows={"income": {"state": "sick", "per_year": "benefit", **keys}})
    book = BOOK.iloc[rows]
    exact = msm.value_portfolio(model, book)["policy_value"] @ book["count"]
    assert near(msm.simulate(model, portfolio=book, trials=2500).mean, exact)


def test_the_lives_of_a_book_are_independent(life):
    model = life({"probability": "q", "at": 1}, COVER, interest=0, policy={"q": 0.1})
    book = pd.DataFrame({"q": [0.1] * 600 + [0.5], "count": [1] * 600 + [100]})
    s = msm.simulate(model, portfolio=book, trials=1000)
    assert near(s.mean, 110)
    assert near(s.std, np.sqrt(600 * 0.09 + 100 * 0.25))


def test_the_paths_of_a_book_name_each_life(disability):
    stays = msm.simulate(disability(), portfolio=BOOK, trials=3, paths=True).paths
    first = stays.groupby(["trial", "row", "life"]).first().loc[2]
    assert first.groupby("row").size().tolist() == [30, 1, 4]
    assert first.loc[(1, 0), ["state", "start"]].tolist() == ["sick", 2.5]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lives": 0}, "whole number"),
        ({"lives": 2.5}, "whole number"),
        ({"lives": 1e18}, "not enough memory"),
        ({"seed": -1}, "the seed"),
        ({"t": 11}, "outside the range"),
        ({"state": "sik"}, "Did you mean 'sick'"),
        ({"trials": 5}, "for a portfolio"),
        ({"live": 5}, "cannot take `live`"),
        ({"portfolio": BOOK, "lives": 5}, "for one policy"),
        ({"portfolio": BOOK.assign(count=0)}, "no policies"),
        ({"portfolio": BOOK.assign(count=[1, 1, 0.5, 1])}, "row 2, column 'count'.*whole lives"),
        ({"portfolio": BOOK.assign(t=7)}, "row 2.*past the term"),
    ],
)
def test_bad_questions_are_refused(disability, keys, message):
    with pytest.raises(msm.ModelError, match=message):
        msm.simulate(disability(), **keys)


def test_a_result_says_what_it_cannot_tell(uniform):
    s = msm.simulate(uniform, lives=100, losses=False)
    for name in ("losses", "paths"):
        with pytest.raises(msm.ModelError, match="not kept"):
            getattr(s, name)
    with pytest.raises(msm.ModelError, match="between 0 and 1"):
        s.quantile(95)
    with pytest.warns(msm.AccuracyWarning, match="fewer than 10"):
        s.tail_expectation(0.995)


@pytest.mark.parametrize(
    ("move", "size", "message"),
    [
        ("0.01 * (3 - t)", 1, "intensity of b -> c (is|turns) negative at t = 3"),
        ({"probability": "t / 2 - 1", "at": 1}, 1, "probability of b -> c is negative"),
        ({"probability": "t", "at": 2}, 1, "out of 'b' sum to 2"),
        (0.1, "sqrt(3 - t)", "'pay' is not finite at t = 3"),
    ],
)
def test_a_bad_formula_that_only_a_later_start_meets_is_an_error(move, size, message):
    model = msm.Model(
        states=["a", "b", "c"],
        transitions={"a -> c": 0.1, "b -> c": move},
        cashflows={"own": {"state": "a", "per_year": 1}, "pay": {"state": "b", "per_year": size}},
        term=5,
        interest=0,
    )
    with pytest.raises(msm.ModelError, match=message):
        msm.simulate(model, lives=100, state="b")


@pytest.mark.filterwarnings("ignore::msm.MsmWarning")
def test_endless_moves_are_refused(disability, monkeypatch):
    monkeypatch.setattr("msm.engine.simulation.simulator.MAX_MOVES", 50)
    with pytest.raises(msm.SolverError, match="limit of 50 moves"):
        msm.simulate(disability(define={"incidence": 100}), lives=10)
