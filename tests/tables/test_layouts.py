"""Each layout of a table, with illustrative rates."""

import math

import pytest
from pytest import approx

import msm

HMD = """Utopia, Life tables (period 1x1), Males\tLast modified: 15 Mar 2023;  Protocol: v6 (2017)

  Year     Age       mx       qx    ax      lx      dx      Lx       Tx     ex
  2019     109    0.700  0.50000  0.50  100000   50000   75000   145000   1.45
  2019     110+   0.710  1.00000  1.40   50000   50000   70000    70000   1.40
  2020     109    0.500  0.40000  0.50  100000   40000   80000   164000   1.64
  2020     110+   0.710  1.00000  1.40   60000   60000   84000    84000   1.40
"""
SSA = """Life table functions at 2.3 percent interest
Males
,,,,,,,o,,,..,..  (12)
Year,x,q(x),l(x),d(x),L(x),T(x),e(x),D(x),N(x),a(x),12a(x)
2030,0,0.1,1000,100,950,1750,1.75,1000,1900,1.9,17.3
2030,1,0.2,800,180,810,800,0.89,880,900,1.0,6.5
2031,0,0.3,1000,100,950,1750,1.75,1000,1900,1.9,17.3
2031,1,0.4,600,180,810,800,0.89,880,900,1.0,6.5
"""
ONS = """National life tables
Males,,,,,,,Females
age,mx,qx,lx,dx,ex,,age,mx,qx,lx,dx,ex
0,.11,.1,100,10,70,,1,.21,.2,100,20,75
1,.31,.3,90,27,69,,2,.41,.4,80,32,74
"""


@pytest.fixture
def table(write):
    return lambda text, **keys: msm.read_table(write("t.csv", text), **keys)


def test_a_year_is_picked_from_many_or_else_becomes_an_axis(table):
    assert table(HMD, year=2020).q([109, 110, 115]).tolist() == [0.4, 1, 1]
    assert table(HMD).q(109, [2019, 2020.5]).tolist() == [0.5, 0.4]
    assert table(HMD, year=2019, column="mx", holds="force")([109, 130]).tolist() == [0.7, 0.71]
    with pytest.raises(msm.FileError, match=r"no row has 2021.*2019, 2020"):
        table(HMD, year=2021)


def test_columns_that_differ_only_by_case_are_told_apart(table):
    assert table(SSA, year=2031).q(1) == 0.4
    assert table(SSA, year=2031, holds="l").q(0) == approx(0.4)
    assert table(SSA, year=2031, column="lx").q(0) == approx(0.4)
    assert table(SSA, year=2031, column="L(x)", holds="plain")(0) == 950


def test_tables_side_by_side_are_named_by_the_row_above_and_keep_their_own_ages(table):
    with pytest.raises(msm.FileError, match="Males qx, Females qx"):
        table(ONS)
    assert table(ONS, column="males").q(1) == 0.3
    assert table(ONS, column="Females qx").q(1) == 0.2


def test_the_header_says_what_a_table_holds(table):
    assert table("x,l(x),d(x)\n0,100,10\n1,90,9\n").q(0) == approx(0.1)
    assert table("AGE,LX\n0,100\n1,90\n").q(0) == approx(0.1)
    assert table("x,µx\n0,0.5\n").q(0) == approx(1 - math.exp(-0.5))
    assert table("age,salary\n20,1.5\n30+,2.5\n", holds="plain")([29, 99]).tolist() == [1.5, 2.5]


def test_an_abridged_table_ends_where_its_open_row_starts(table):
    rates = table("age,nqx\n75-79,.2\n80-84,.3\n85+,1\n", steps="whole")
    assert rates(84) == approx(-math.log(0.7) / 5)
    with pytest.raises(msm.ModelError, match="outside the table"):
        rates(86)


def test_a_column_may_be_headed_total(table):
    assert table("Year Age Female Total\n2020 0 .1 .2\n2020 1 .3 .4\n", column="Total").q(1) == 0.4


YEARS = {
    "wide": "age,2020,2021\n60,.1,.2\n61,.3,.4\n",
    "no corner": ",2020,2021\n60,.1,.2\n61,.3,.4\n",
    "prefixed": "x,q_2020,q_2021\n60,.1,.2\n61,.3,.4\n",
    "turned": "Year,60,61\n2020,.1,.3\n2021,.2,.4\n",
    "long": "age,year,q\n60,2020,.1\n60,2021,.2\n61,2021,.4\n61,2020,.3\n",
}


@pytest.mark.parametrize("text", YEARS.values(), ids=YEARS)
def test_by_age_and_calendar_year(table, text):
    assert table(text).q([60, 60, 61, 61], [2020, 2021, 2020, 2021]).tolist() == [
        0.1,
        0.2,
        0.3,
        0.4,
    ]


@pytest.mark.parametrize("layout", ["wide", "no corner", "prefixed", "long"])
def test_one_year_of_a_table_by_age_and_year(table, layout):
    assert table(YEARS[layout], year=2021).q([60, 61]).tolist() == [0.2, 0.4]


def test_years_that_are_far_apart_need_steps(table):
    text = "age,2020,2030\n60,.1,.2\n"
    with pytest.raises(msm.FileError, match=r"year 2020 to 2030.*`steps`"):
        table(text)
    assert table(text, steps="interpolate").q(60, 2025) == approx(0.15)


BY_ENTRY = "60,.01,.02,.32\n61,.03,.04,.33\n"
BY_ATTAINED = "60,.01,,.30\n61,.03,.02,.31\n62,,.04,.32\n63,,,.33\n"
SELECT = {
    "symbols": "x,q[x],q[x]+1,qx+2\n" + BY_ENTRY,
    "subscripts": "[x],q_[x],q_{[x]+1},q_{x+2},x+2\n60,.01,.02,.32,62\n61,.03,.04,.33,63\n",
    "UK symbols": "x,q[x],q[x-1]+1,qx\n" + BY_ATTAINED,
    "UK words": "Attained age,Duration 0,Duration 1,Durations 2+\n" + BY_ATTAINED,
    "UK aligned": " x   q[x]  q[x-1]+1    qx\n"
    "60    .01             .30\n61    .03       .02   .31\n"
    "62              .04   .32\n63                    .33\n",
    "from 1": "Issue age,1,2,Ult.\n" + BY_ENTRY,
    "two rows": "Issue age,Duration,,\n,0,1,Ultimate\n" + BY_ENTRY,
    "own ages": "Issue Age,1,2,Ultimate,Att. Age\n60,.01,.02,.33,63\n61,.03,.04,.32,62\n",
    "lives": "x,l[x],l[x]+1,lx+2\n60,1030.715316,1020.408163,1000\n61,730.240550,708.333333,680\n"
    "62,,,455.6\n",
    "long": "entry_age,duration,q\n60,0,.01\n60,1,.02\n60,ult,.32\n"
    "61,0,.03\n61,1,.04\n61,ult,.33\n",
    "long attained": "attained age,policy year,q\n60,1,.01\n61,2,.02\n61,1,.03\n62,2,.04\n"
    "62,3+,.32\n63,3+,.33\n",
}


@pytest.mark.parametrize("text", SELECT.values(), ids=SELECT)
def test_select_and_ultimate(table, text):
    rates = table(text)
    assert rates.q(60, [0, 1, 2, 3]) == approx([0.01, 0.02, 0.32, 0.33])
    assert rates.q(61, [0, 1, 2]) == approx([0.03, 0.04, 0.33])
    assert rates.q(62) == approx(0.32)


@pytest.mark.parametrize("layout, column", [("symbols", "qx+2"), ("from 1", "Ult.")])
def test_the_ultimate_column_alone_is_by_attained_age(table, layout, column):
    assert table(SELECT[layout], column=column).q([62, 63]).tolist() == [0.32, 0.33]


def test_rows_headed_only_age_need_select_by(table):
    text = "age,0,1\n60,.01,.02\n61,.03,.04\n"
    with pytest.raises(msm.FileError, match="`select_by"):
        table(text)
    assert table(text, select_by="entry age").q(60, 1) == 0.02
    assert table(text, select_by="attained age").q(60, 1) == 0.04
    assert table(text, column=1).q(61) == 0.04


@pytest.mark.parametrize(
    "text, message",
    [
        ("issue age,1,2,ult\n60,.1,.2,.15\n61,.11,.22,.17\n", "`qx\\+2`"),
        ("issue age,0,1,2+\n" + BY_ENTRY, "ultimate or stay level"),
        ("x,q[x],q[x-1]+1,q[x]+2\n" + BY_ENTRY, "mix two layouts"),
        ("duration,q\n3,.1\n4,.2\n", "do not start at 0"),
        ("age,year,duration,q\n60,2020,0,.1\n60,2021,1,.2\n", "`year` or `where`"),
        ("Lapses by month\nduration,q\n0,.1\n1,.2\n", "line 1.*whether the durations are in years"),
        ("month,lapse\n1,.1\n2,.2\n", "for a year, or for the time.*`steps`"),
    ],
)
def test_a_layout_with_two_readings_is_refused(table, text, message):
    with pytest.raises(msm.FileError, match=message):
        table(text)


@pytest.mark.parametrize("text", ["Policy year,w\n1,.1\n2+,.2\n", "duration,w\n0,.1\n1+,.2\n"])
def test_durations_count_from_0_or_from_1(table, text):
    assert table(text).q([0, 0.99, 1, 30]).tolist() == [0.1, 0.1, 0.2, 0.2]


@pytest.mark.parametrize(
    "header, keys, periods",
    [
        ("duration (months),rate", {"steps": "whole"}, 12),
        ("month,monthly rate", {}, 12),
        ("Week,rate per week", {}, 52),
        ("duration_months,annual rate", {}, 1),
        ("month,rate", {"steps": "level"}, 1),
    ],
)
def test_a_rate_by_month_is_for_the_period_that_is_stated(table, header, keys, periods):
    assert table(f"{header}\n1,.1\n2,.2\n", **keys)(0) == approx(-math.log(0.9) * periods)


CLAIM = [f"Week {k}" for k in range(1, 14)] + [f"Month {k}" for k in range(4, 13)] + ["Year 2"]
CLAIMS = {
    "down": "Duration,Age 30,Age 35\n" + "".join(f"{label},.1,.2\n" for label in CLAIM),
    "across": f"Age,{','.join(CLAIM)}\n30{',.1' * 23}\n35{',.2' * 23}\n",
    "long": "age,duration,rate\n" + "".join(f"30,{x},.1\n35,{x},.2\n" for x in CLAIM),
    "unit column": "age,duration,unit,rate\n"
    + "".join(f"30,{n},{u}s,.1\n35,{n},{u}s,.2\n" for u, n in map(str.split, CLAIM)),
}


@pytest.mark.parametrize("text", CLAIMS.values(), ids=CLAIMS)
def test_claims_by_week_month_and_year(table, text):
    forces = table(text, steps="level")(36, [0, 0.249, 0.25, 0.99, 1.5])
    assert forces / -math.log(0.8) == approx([52, 52, 12, 12, 1])
    assert table(text, steps="interpolate").q(31, 0) == approx(0.12)


def test_a_path_is_relative_to_the_model_file(write):
    write("basis/q.csv", "age,qx\n60,0.1\n61,0.2\n")
    model = "transitions: {a -> d: q(age)}\ntables: {q: {file: q.csv}}\n"
    model += "policy: {entry_age: 60}\nterm: 2"
    assert msm.probabilities(msm.load(write("basis/m.yaml", model))).at(2, "a") == approx(0.72)
