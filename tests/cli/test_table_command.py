"""`msm table`, and the life table behind it."""

import json

import numpy as np
import pytest
from pytest import approx

import msm

CLOSED = {60: 0.1, 61: 0.2, 62: 0.5, 63: 1}
OPEN = {60: 0.1, 61: 0.2}


@pytest.fixture
def am92():
    pytest.importorskip("pymort")
    return msm.read_table(soa=2360)


def test_the_commutation_columns_of_am92(am92):
    """Table 2360 has ultimate rates from 19 only; 2513 has those at 17 and 18 too."""
    table = msm.read_table(soa=2513).life_table("4%", radix=10_000, entry_age=17)
    assert (round(table.D[65], 2), round(table.D[35], 2)) == (689.23, 2507.40)
    assert table.N[65] / table.D[65] == approx(12.276, abs=5e-4)
    assert table.M[65] / table.D[65] == approx(0.52786, abs=5e-6)
    ultimate = am92.life_table("4%")
    assert ultimate.D[65] / ultimate.D[35] == approx(689.23 / 2507.40, rel=1e-5)


def test_a_select_life_joins_the_ultimate_rates(am92):
    q = am92.life_table(entry_age=30).q
    assert (q.index[0], q[31], q[40]) == (30, 0.000569, 0.000937)


def test_the_columns_keep_their_identities():
    table, d = msm.read_table(rows=CLOSED).life_table(0.05), 0.05 / 1.05
    assert table.l.tolist() == approx([100_000, 90_000, 72_000, 36_000])
    assert table.e[60] == approx(0.9 + 0.72 + 0.36)
    assert table["annuity-due"].values == approx((table.N / table.D).values)
    assert table.assurance.values == approx(1 - d * table["annuity-due"].values)
    assert table.M.values == approx((table.D - d * table.N).values)
    assert table.R.values == approx((table.N - d * table.S).values)
    assert table.S[60] == approx(np.arange(1, 5) @ table.D)


def test_an_unclosed_table_gives_no_sums():
    with pytest.warns(msm.MsmWarning, match="ends at age 61 with lives remaining"):
        assert list(msm.read_table(rows=OPEN).life_table("4%")) == ["l", "d", "q", "D", "C"]
    with pytest.warns(msm.MsmWarning, match="left out: e"):
        assert "e" not in msm.read_table(rows={60: 0.1, 61: 0}, after="level").life_table()


@pytest.mark.parametrize(
    "keys",
    [
        {"rows": CLOSED, "scale": 0.5},
        {"rows": OPEN, "after": "close"},
        {"rows": OPEN, "after": "level"},
        {"rows": OPEN, "holds": "force", "after": "close"},
        {"rows": {60: 50, 61: 40, 62: 10, 63: 0}, "holds": "l"},
    ],
)
def test_the_annuity_is_the_solvers(keys):
    model = msm.Model(
        transitions={"alive -> dead": "table(age)"},
        tables={"table": keys},
        cashflows={"annuity": {"state": "alive", "amount": 1, "every": "year"}},
        **{"policy": {"entry_age": 60}, "term": "life", "interest": "4%"},
    )
    found = msm.read_table(**keys).life_table("4%")["annuity-due"][60]
    assert found == approx(msm.value(model).epv["annuity"], rel=1e-7)


def test_a_generation_has_improving_rates():
    table = msm.read_table(rows=CLOSED, improvement="10%", base_year=2020)
    assert table.life_table(entry_year=2021).q.tolist() == approx([0.09, 0.162, 0.3645, 1])
    with pytest.raises(msm.ModelError, match="Give `entry_year`"):
        table.life_table()


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"rows": CLOSED}, {"interest": 4}, "400% a year. Write 4%"),
        ({"rows": CLOSED}, {"radix": 0}, "radix"),
        ({"rows": CLOSED}, {"entry_age": 60.5}, "whole age"),
        ({"rows": CLOSED}, {"entry_age": 59}, "outside"),
        ({"rows": CLOSED, "holds": "plain"}, {}, "no life table"),
        ({"rows": {60: 0.1, 65: 1}, "steps": "whole"}, {}, "other than a year"),
    ],
)
def test_a_life_table_that_makes_no_sense_is_refused(keys, options, message):
    with pytest.raises(msm.ModelError, match=message):
        msm.read_table(**keys).life_table(**options)


def test_the_command_shows_what_was_understood(command, tmp_path):
    (tmp_path / "q.csv").write_text("age,men,women\n60,10,8\n61,12,9\n")
    options = "table", "q.csv", "--column", "women", "--per", 1000
    shown = json.loads(command(*options, "--format", "json")[1])
    assert shown["about"]["covers"] == "ages 60 to 61"
    assert shown["values"] == [{"age": 60, "q": 0.008}, {"age": 61, "q": 0.009}]
    status, out, err = command(*options, "--interest", "4%", "--format", "csv")
    assert status == 0 and out.startswith("age,l,d,q,D,C\n") and "left out" in err
    assert "is an input" in command(*options, "-o", "q.csv")[2]


def test_the_command_finds_and_prints_an_soa_table(am92, command):
    assert "2360" in command("table", "--search", "am92")[1]
    options = "--interest", "4%", "--radix", 10_000, "--entry-age", 17
    assert "2,507.40" in command("table", "soa:2513", *options)[1]
    assert "0.000937" in command("table", "--soa", 2360)[1]
    assert command("table")[0] == 2
