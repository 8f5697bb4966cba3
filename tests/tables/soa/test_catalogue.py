"""Tables by id. Figures are as printed in the published tables."""

import math
import subprocess
import sys

import numpy as np
import pytest

import msm
from msm.errors import FileError, MsmError, MsmWarning
from msm.tables.soa import catalogue as soa


def table(identity, **keys):
    return msm.read_table(soa=identity, **keys)


@pytest.mark.parametrize(
    ("identity", "keys", "at", "printed"),
    [
        (2360, {}, (30, 1), 0.000569),  # AM92: rows are attained ages, and nothing says so
        (2360, {}, (30, 0), 0.000476),
        (2360, {}, (40,), 0.000937),
        (2360, {}, (38, 2), 0.000937),
        (2360, {"part": 1}, (30, 1), 0.000569),
        (2360, {"part": 2}, (40,), 0.000937),
        (2360, {"select_by": "entry age"}, (30, 1), 0.000558),
        (2362, {}, (59, 2), 0.006853),  # TM92: the description says so
        (258, {}, (30, 1), 0.00057371),  # A1967-70: rows are ages at selection
        (2320, {}, (60, 1), 0.011971),
        (3287, {}, (50, 10), 0.00592),
        (1076, {}, (98, 0), 0.31637),
        (1076, {}, (120,), 1),
        (887, {}, (5,), 0.000291),
        (887, {}, (65,), 0.00994),
        (811, {}, (20, 0), 0.0007),  # a(55): select and ultimate are both by age alone
        (811, {}, (20, 1), 0.00117),
        (3601, {}, (30, 15), 0.00258),  # the ultimate rates are filed by age at selection
        (1159, {}, (20, 1 / 52), 0.13584),
        (2958, {"steps": "level"}, (42, 3 / 12), 0.0949),  # months on an axis named Week
        (1552, {"steps": "level"}, (42, 9 / 12), 0.099),
        (1552, {"steps": "level"}, (42, 2), 0.17),
        (1481, {"part": 2, "steps": "level"}, (42, 6 / 12), 0.0441),
        (1481, {"part": 2, "steps": "level"}, (42, 2), 0.1033),
        (3610, {}, (70, 1994), 0.0141),
        (3610, {"year": 1994}, (70,), 0.0141),
        (1545, {"part": 1}, (0,), 0.089),
        (2975, {"steps": "whole"}, (5,), 0.01432),
        (2975, {}, (0,), 0.0836),
    ],
)
def test_the_printed_rate_is_found_in_its_place(identity, keys, at, printed):
    assert table(identity, **keys).q(*at) == pytest.approx(printed, rel=1e-12)


@pytest.mark.parametrize("identity", [1159, 2640])
def test_weeks_months_and_years_of_a_claim_leave_no_gap(identity):
    claims = table(identity)
    assert (claims(40, np.linspace(2 / 52, 9.99, 2000)) > 0).all()
    for duration, periods in ((12.5 / 52, 52), (3.5 / 12, 12), (7.5, 1)):
        force = -periods * math.log1p(-claims.q(40, duration))
        assert claims(40, duration) == pytest.approx(force)


def test_numbers_living_are_recognised():
    halley = table(2718)
    assert halley.lives(43) == pytest.approx(417)
    assert halley.lives(14) == pytest.approx(634)  # as Halley has it; the file has 624
    assert any("624" in note for note in halley.notes)
    assert table(2829).lives(10) == pytest.approx(100_000)
    assert table(1577, year=1960).lives(65) == pytest.approx(0.95488)


def test_numbers_still_claiming_are_not_taken_for_terminations():
    claims = table(2810, steps="level")
    assert claims.q(42, 3.5 / 12) == pytest.approx(1 - 0.0073 / 0.01257)


def test_an_abridged_table_gives_yearly_rates_that_compound_to_the_printed_ones():
    abridged = table(2975)
    assert 1 - np.prod(1 - abridged.q(np.arange(1, 5))) == pytest.approx(0.04053)
    assert 1 - np.prod(1 - abridged.q(np.arange(75, 80))) == pytest.approx(0.35733)


def test_central_ages_stand_for_the_band_around_them():
    claims = table(1552, steps="level")
    assert claims.q([40, 44.9], 0.8).tolist() == [0.099, 0.099]
    assert claims.q(39.9, 0.8) != 0.099


@pytest.mark.parametrize("identity", [47, 1463, 2808, 2840, 2855, 3139, 3610])
def test_factors_and_costs_are_not_probabilities(identity):
    assert "plain" in table(identity).to_frame()


@pytest.mark.parametrize(
    ("identity", "at", "words"),
    [
        (897, (120,), "after"),
        (1076, (5, 0), "blank"),
        (2360, (90, 1), "blank"),
        (2975, (80,), "outside"),
        (364, (120,), "outside"),  # the file pads with zeros
    ],
)
def test_a_rate_that_is_not_given_is_an_error(identity, at, words):
    with pytest.raises(MsmError, match=words):
        table(identity).q(*at)


@pytest.mark.parametrize(
    ("identity", "keys", "words"),
    [
        (1545, {}, r"(?s)`part`.*1: .*Lives.*2: .*Premiums"),
        (1545, {"part": 3}, "no part 3"),
        (3125, {}, "`part`"),
        (352, {}, "`steps`"),
        (2530, {}, "monthly.*`holds: plain`"),
        (1440, {}, "negative.*`holds: plain`"),
        (2963, {}, "trend.*`holds: plain`"),
        (1578, {}, "birth.*`year`"),
        (2953, {}, "`year`"),
        (3610, {"year": 1900}, "1951 to 2036"),
        (3610, {"holds": "q"}, "negative"),
        (2718, {"holds": "q"}, "not probabilities"),
        (2975, {"part": 1}, "Remove `part`"),
        (887, {"year": 2000}, "Remove `year`"),
        (887, {"select_by": "entry age"}, "not select"),
        (887, {"column": "qx"}, "`column`"),
        (999_999, {}, "no SOA table 999999"),
    ],
)
def test_a_refusal_names_the_key_that_settles_it(identity, keys, words):
    with pytest.raises(FileError, match=words):
        table(identity, **keys)


def test_a_likely_misprint_is_kept_and_warned_of():
    with pytest.warns(MsmWarning, match="0.070327 at age 64"):
        assert table(895).q(64) == 0.070327


def test_a_search_needs_every_word_in_any_case():
    assert soa.search_soa("am92")[0] == (2360, "AM92", "Insured Lives Mortality")
    assert {row[0] for row in soa.search_soa("SCALE mp-2020")} == {3609, 3610}
    assert soa.search_soa("am92 remarriage") == []


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(soa, "find_spec", lambda name: None)
    soa.soa_files.cache_clear()
    with pytest.raises(FileError, match=r'pip install "msm-actuarial\[soa\]"'):
        table(2360)


def test_neither_pymort_nor_pandas_is_imported():
    code = (
        "import sys, msm; msm.read_table(soa=887); assert not {'pymort', 'pandas'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
