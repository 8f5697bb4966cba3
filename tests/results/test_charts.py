import numpy as np
import pytest
from matplotlib.figure import Figure

import msm


@pytest.fixture
def ax():
    return Figure().gca()


@pytest.fixture
def cover(life):
    """At a level force of 0.02 the premium is 20 a year, and the policy value is zero."""
    flows = {
        "premium": {"type": "premium", "state": "alive", "per_year": "P"},
        "death": {"transition": "alive -> dead", "amount": 1000},
    }
    return life(0.02, flows, solve="P", bases={"heavy": {"transitions": {"alive -> dead": 0.03}}})


def lengths(ax):
    return [[bar.get_width() for bar in bars] for bars in ax.containers]


def test_probabilities_are_drawn_on_the_given_axes(cover, ax):
    assert msm.probabilities(cover).plot(ax=ax, every="quarter") is ax
    t, alive = ax.lines[0].get_data()
    assert len(t) == 41
    assert alive == pytest.approx(np.exp(-0.02 * t))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["alive", "dead"]


def test_without_axes_a_new_figure_is_made(cover):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    first, second = msm.value(cover).plot(), msm.value(cover).plot()
    assert first.figure is not second.figure is pyplot.gcf()
    pyplot.close("all")


def test_a_policy_value_reaches_the_maturity_sum_before_it_drops(endowment, ax):
    t, values = msm.value(endowment()).plot(ax=ax).lines[0].get_data()
    assert t[-2:] == pytest.approx([5, 5], abs=1e-3)
    assert values[-2:] == pytest.approx([10000, 0], abs=0.1)


def test_the_solvers_error_is_not_drawn_as_if_it_were_profit(endowment, ax):
    [bars] = msm.profit_test(endowment()).plot(ax=ax).containers
    assert {bar.get_height() for bar in bars} == {0}


def test_premiums_stand_above_the_axis_and_benefits_below(cover, ax):
    premiums, deaths = msm.value(cover).plot("cashflows", ax=ax).containers
    claims = -1000 * np.diff(np.exp(-0.02 * np.arange(11)))
    assert [bar.get_height() for bar in premiums] == pytest.approx(claims)
    assert [bar.get_height() for bar in deaths] == pytest.approx(-claims)


def test_the_partial_npv_sums_the_signature(cover, ax):
    msm.profit_test(cover, {"P": 30}, method="none").plot(ax=ax)
    signature = [bar.get_height() for bar in ax.containers[0]]
    assert signature[1] == pytest.approx(10 * np.exp(0.05) * (1 - np.exp(-0.07)) / 0.07)
    assert ax.lines[-1].get_ydata() == pytest.approx(np.cumsum(signature))


def test_sensitivities_show_the_change_in_the_premium(cover, ax):
    msm.sensitivities(cover, stresses=["heavy"]).plot(ax=ax)
    assert lengths(ax) == [pytest.approx([10, 2, 0], abs=1e-6)]
    assert ax.get_yticklabels()[0].get_text() == "heavy"


def test_the_sources_of_surplus_sum_to_the_last_bar(cover, ax):
    [[*parts, total]] = lengths(msm.surplus(cover, 1, "heavy").plot(ax=ax))
    assert sum(parts) == pytest.approx(total)
    assert total == pytest.approx(-10 * (np.exp(0.08) - 1) / 0.08)


def test_an_alteration_shows_the_cash_value_beside_the_policy_value(endowment, ax):
    worth, cash = msm.alter(endowment(), [1, 2, 3], cash_value="90% * V").plot(ax=ax).lines
    assert cash.get_ydata() == pytest.approx(0.9 * worth.get_ydata())


def test_risk_shows_each_scenario_or_the_split_of_the_variance(cover, ax):
    risk = msm.portfolio_risk(cover, 100, scenarios={"own": 0.5, "heavy": 0.5})
    loss = 10 * (1 - np.exp(-0.8)) / 0.08
    assert lengths(risk.plot(ax=ax))[0] == pytest.approx([0, loss], abs=1e-5)
    [[_, systematic]] = lengths(risk.plot("variance", ax=Figure().gca()))
    assert systematic == pytest.approx((100 * loss / 2) ** 2)


def test_strain_shows_the_expected_beside_the_actual(cover, ax):
    found = msm.strain(cover, year=1, lives={"alive": 100}, moves={"alive -> dead": 3})
    [expected], [actual] = lengths(found.plot(ax=ax))
    assert expected / actual == pytest.approx(100 * (1 - np.exp(-0.02)) / 3)


def test_the_bands_of_a_simulation_sum_to_one(cover, ax):
    [bars] = msm.simulate(cover, lives=500).plot(ax=ax, bins=8).containers
    assert len(bars) == 8
    assert sum(bar.get_height() for bar in bars) == pytest.approx(1)


def test_names_are_neither_mathematics_nor_hidden(ax):
    model = msm.Model(transitions={r"$\frac{$ -> _gone": 0.1}, term=2)
    msm.probabilities(model).plot(ax=ax).figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"$\frac{$", "_gone"]


def test_an_unknown_chart_is_refused(cover, ax):
    with pytest.raises(msm.ModelError, match="Did you mean 'cashflows'"):
        msm.value(cover).plot("cashflow", ax=ax)
    with pytest.raises(msm.MsmError, match="no column 'Q'"):
        msm.sensitivities(cover).plot(ax=ax, column="Q")


def test_lines_of_unlike_size_get_panels_or_a_log_scale(ax):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    found = msm.probabilities(msm.Model(transitions={"a -> b": 0.1, "a -> rare": 1e-4}, term=10))
    panels = found.plot().figure.axes
    assert [[line.get_label() for line in x.lines] for x in panels] == [["a", "b"], ["rare"]]
    pyplot.close("all")
    assert found.plot(ax=ax) is ax
    assert len(ax.lines) == 3 and ax.get_yscale() == "asinh"


def test_every_result_has_a_chart_a_frame_and_a_summary():
    from msm.results.result import Result

    public = [getattr(msm, name) for name in msm.__all__]
    for kind in (x for x in public if isinstance(x, type) and issubclass(x, Result)):
        for method in ("_sheets", "_charts", "to_frame", "__repr__"):
            assert getattr(kind, method, None) is not getattr(Result, method, None), (kind, method)


def test_a_table_of_mortality_is_drawn_on_a_log_scale():
    assert msm.read_table(rows={0: 0.001, 1: 0.5}).plot(ax=Figure().gca()).get_yscale() == "log"
    assert msm.read_table(rows={0: 0, 1: 0.5}).plot(ax=Figure().gca()).get_yscale() == "linear"
