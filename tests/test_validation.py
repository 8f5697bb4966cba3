"""docs/validation.md says what the package gives, and its reasons hold."""

from math import exp
from pathlib import Path

import numpy as np
import pytest
from library_solutions import integral, occupancy
from pytest import approx
from validation_figures import SECTIONS, on_basis, value

import msm

_, *PARTS = (Path(__file__).parent.parent / "docs/validation.md").read_text("utf-8").split("\n## ")
TABLES = {
    heading: [[cell.strip() for cell in line.split("|")[2:-1]] for line in lines if line[:1] == "|"]
    for heading, *lines in map(str.splitlines, PARTS)
}


def agree(texts, figures):
    """Whether each figure rounds to its text."""
    return all(
        abs(float(text.replace(",", "")) - figure) <= 0.501 / 10 ** len(text.partition(".")[2])
        for text, figure in zip(texts.split("; "), figures, strict=True)
    )


@pytest.mark.parametrize("heading", dict.fromkeys([*SECTIONS, *TABLES]))
def test_our_column_is_current_and_each_difference_has_a_reason(heading):
    if "AM92" in heading:
        pytest.importorskip("pymort")
    for row, (label, figures) in zip(TABLES[heading][2:], SECTIONS[heading](), strict=True):
        shown, published, ours, reason = row
        assert shown == label and agree(ours, figures), (label, figures)
        assert agree(published, figures) == (not reason), label


def test_another_solver_confirms_our_sickness_annuity():
    def rates(x):
        death, onset = 5e-4 + 7.58e-5 * exp(0.087 * x), 4e-4 + 3.47e-6 * exp(0.138 * x)
        recovery = 3.47e-6 * exp(0.138 * (110 - x))
        return {(0, 1): onset, (1, 0): recovery, (0, 2): death, (1, 2): 1.4 * death}

    p = occupancy(rates, 3, 50, 70)
    assert agree("11.74465", [integral(lambda t: 1.05**-t * p(t)[0], 70)])


def test_heavier_mortality_for_the_sick_too_misses_the_critical_illness_figure():
    model = on_basis("critical-illness", "dhw-critical-illness", 30, 35)
    p = msm.probabilities(model, {"sick_mortality": "1.2 * mortality"})
    assert not agree("0.580895", [p.at(35, "healthy")])


def test_a_rounded_premium_gives_the_published_gross_value():
    assert agree(
        "3,501.56", [value("valuation-bases", {"P": 377.41}, "reserving").policy_value(10)]
    )


def test_rounded_annuities_give_the_published_figures_on_am92():
    pytest.importorskip("pymort")
    table = msm.read_table(soa=2360)

    def endowments(q):
        return np.cumprod([1, *(1 - q) / 1.04])

    def annuity(age, end=120):
        return round(endowments(table.q(np.arange(age, end)))[:-1].sum(), 3)

    select = endowments(table.q(30, np.arange(90)))
    premium = 40_000 * select[10] / (round(select.sum(), 3) - select[10] * annuity(40))
    left = select[10] / select[2]
    reserve = 40_000 * left - premium * (annuity(32) - left * annuity(40))
    assert agree("3,189.71; 6,773.66", [premium, reserve])

    held = [10_000 * (1 - annuity(age, 60) / annuity(55, 60)) for age in range(55, 60)]
    gross = 2108.81
    first = 0.5 * gross * 1.04 - 50 - 0.1 * gross - 0.895 * held[1]
    third = (held[2] + 0.95 * gross) * 1.04 - 70 - 0.05 * 3 * gross - 0.943 * held[3]
    assert [first, third] == approx([-803.99, 178.12], abs=0.005)
