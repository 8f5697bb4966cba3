"""Tables are read by what their axes mean. The rates are illustrative."""

import pytest
from pytest import approx

import msm


@pytest.fixture
def table(write):
    return lambda text, **keys: msm.read_table(write("t.csv", text), **keys)


def grid(corner, *across):
    return f"{corner},{','.join(map(str, across))}\n40,1,2\n41,3,4\n"


def long(header, first, second):
    return f"{header}\n40,{first},1\n40,{second},2\n41,{first},3\n41,{second},4\n"


THREE = "age,term,class,rate\n" + "".join(
    f"{x},{n},{c},{x * n * c}\n" for x in (40, 41) for n in (10, 20) for c in (1, 2)
)
PLAIN = [
    (long("age_at_entry,policy_term,premium_rate", 10, 11), {}, (41, 10), 3),
    (long("age_at_entry,policy_term,premium_rate", 1, 2), {}, (41, 1), 3),
    (long("age,class,rate", 1, 2), {}, (41, 1), 3),
    (long("age,sex,rate", "M", "F"), {}, (41, "f"), 4),
    (long("age,smoker,rate", "TRUE", "FALSE"), {}, (41, True), 3),
    (long("age,deferred_weeks,rate", 4, 13), {}, (41, 13), 4),
    (long("age,interest,rate", "3%", "3.5%"), {}, (41, 0.035), 4),
    (long("age,term,rate", 10, 11), {"by": ["term", "age"]}, (10, 41), 3),
    (long("age,term,rate", 10, 11), {"by": "term, age"}, (10, 41), 3),
    (long("age,term,rate", 10, 20), {"steps": "interpolate"}, (41, 15), 3.5),
    (long("entry age,policy year,rate", 1, 2), {}, (41, 1), 4),
    (long("age,policy year,rate", 1, 2), {"by": ["policy year", "age"]}, (1, 41), 4),
    (grid("Entry age", 10, 11), {}, (41, 10), 3),
    (grid("", 10, 15), {}, (41, 15), 4),
    (grid("Age / Term", 1, 2), {}, (41, 1), 3),
    (grid("Age", "Term 10", "Term 15"), {}, (41, 15), 4),
    (grid("Age", "10 years", "15 years"), {}, (41, 15), 4),
    (grid("Age", 1, 2), {"by": ["Age", "class"]}, (41, 1), 3),
    (grid("Entry age", 1, 2), {"by": ["Entry age", "policy year"]}, (41, 1), 4),
    (grid("Age", "M", "F"), {"by": ["sex", "age"]}, ("F", 41), 4),
    (long("age,i,rate", 0.02, 0.04), {"steps": "interpolate"}, (41, 0.025), 3.25),
    (long("age,deferred,rate", "4 weeks", "13 weeks"), {}, (41, 0.25), 4),
    (",sex,class,rate\n0,M,A,1\n1,M,B,2\n2,F,A,3\n3,F,B,4\n", {}, ("F", "A"), 3),
    (THREE, {"steps": "interpolate"}, (41, 12.5, 2), 41 * 12.5 * 2),
    ("class,10,20,30\nA,,2,3\nB,4,5,6\nC,7,8,9\n", {}, ("A", 20), 2),
    (THREE, {}, (41, 20, 2), 1640),
    (THREE, {"by": ["class", "age", "term"]}, (2, 41, 20), 1640),
    ("sex,age,10,20\nM,40,1,2\nF,40,3,4\nM,41,5,6\nF,41,7,8\n", {}, ("F", 41, 10), 7),
    ("Loadings\noccupation,factor\nclerk,1\nminer,2.5\n", {}, ("Miner",), 2.5),
    ("sex,smoker,factor\nM,Y,2\nM,N,1\nF,Y,1.8\nF,N,0.9\n", {}, ("F", "Y"), 1.8),
    ("class,10,20\nA,1,2\nB,3,4\n", {}, ("B", 10), 3),
    ("sum_assured,discount\n0,0\n100000,0.05\n250000+,0.1\n", {}, (249_999,), 0.05),
    ('sum,fee\n"under 50,000",9\n"50,000-99,999",5\n"100,000+",1\n', {}, (60_000,), 5),
    ("years_paid,share\n5,0.15\n6,0.2\n", {"before": "zero"}, ([4.9, 5, 6],), [0, 0.15, 0.2]),
    ("years_paid,share\n1,0.15\n2,0.2\n", {}, (1,), 0.15),
    ("duration,share\n5,0.15\n6,0.2\n", {}, (5,), 0.15),
    ("policy year,share\n5,0.15\n6,0.2\n", {}, (5,), 0.2),
    ("year of birth,shift\n<=1950,2\n1951-1960,1\n1961+,0\n", {}, ([1900, 1960],), [2, 1]),
    ("Scale,,\n,2020,2021+\n<= 20,1,2\n21,3,4\n", {}, ([3, 21], [2020, 2050]), [1, 4]),
]


@pytest.mark.parametrize("text, keys, point, value", PLAIN)
def test_a_plain_table_is_read_by_its_keys(table, text, keys, point, value):
    assert table(text, holds="plain", **keys)(*point) == approx(value)


@pytest.mark.parametrize("first", ["<= 20", "≤ 20", "<21", "Under 21", "20 and under", "up to 20"])
@pytest.mark.parametrize("last", ["22+", ">21", "over 21", "≥ 22", "22 or more"])
def test_open_ended_labels(table, first, last):
    rates = table(f"age,q\n{first},.1\n21,.2\n{last},.3\n")
    assert rates.q([0, 20.9, 21, 21.9, 22, 90]).tolist() == [0.1, 0.1, 0.2, 0.2, 0.3, 0.3]


@pytest.mark.parametrize("header", ["Policy year", "pol_yr", "Year", "duration"])
def test_policy_years_may_skip(table, header):
    rates = table(f"{header},lapse\n1,.1\n2,.2\n5,.3\n10,.4\n", steps="level")
    assert rates.q([0, 1, 3.9, 4, 8.9, 9]).tolist() == [0.1, 0.2, 0.2, 0.3, 0.3, 0.4]


@pytest.mark.parametrize("after", [None, "level"])
def test_the_last_duration_by_attained_age_is_ultimate(table, after):
    rates = table("Attained age,0,1\n40,.1,.15\n41,.2,.25\n42,.3,.35\n43,.4,.45\n", after=after)
    assert rates.q(40, [0, 1, 2, 3]).tolist() == [0.1, 0.25, 0.35, 0.45]


@pytest.mark.parametrize(
    "text, keys",
    [
        ("Age / Year of birth,1950,1951\n60,.1,.2\n61,.3,.4\n", {}),
        ("Rates by year of birth\nAge,1950,1951\n60,.1,.2\n61,.3,.4\n", {}),
        ("Age,1950,1951\n60,.1,.2\n61,.3,.4\n", {"by": ["Age", "year of birth"]}),
        ("Cohort,60,61\n1950,.1,.3\n1951,.2,.4\n", {}),
        ("birth_year,age,q\n1950,60,.1\n1950,61,.3\n1951,60,.2\n1951,61,.4\n", {}),
    ],
)
@pytest.mark.parametrize("year", ["1951", "year", "year - age", "entry_year - entry_age"])
def test_by_year_of_birth(table, text, keys, year):
    model = msm.Model(
        transitions={"a -> d": f"q(age, {year})"},
        tables={"q": table(text, **keys)},
        policy={"entry_age": 60, "entry_year": 2011},
        term=2,
    )
    assert msm.probabilities(model).at(2, "a") == approx(0.8 * 0.6)


def test_cells_as_a_spreadsheet_writes_them(table):
    assert table("age,q\n59,#N/A\n60,.1\n61,#N/A\n").to_frame()["q"].tolist() == [0.1]
    assert table('age,lx\n60,"100,000"\n61,"1,000"\n62,900\n').q([60, 61]) == approx([0.99, 0.1])


def test_improvement_counts_every_year_that_a_column_covers(table, write):
    scale = msm.read_table(write("s.csv", "age,2020,2025+\n60,.1,.2\n"), holds="plain")
    model = msm.Model(
        transitions={"a -> d": "q(age, year)"},
        tables={"s": scale, "q": {"rows": {60: 0.5}, "improvement": "s", "base_year": 2020}},
        policy={"entry_age": 60, "entry_year": 2026},
        term=1,
    )
    assert msm.probabilities(model).at(1, "d") == approx(0.5 * 0.9**4 * 0.8**2)


def test_a_model_looks_up_text_fields_and_is_saved_with_its_keys(write, tmp_path):
    write("r.csv", long("age,class,rate", "1", "2A"))
    text = """
states: [alive]
tables: {rate: {file: r.csv, holds: plain, by: [class, age]}}
policy: {entry_age: 40, grade: 1}
term: 2
interest: 0%
cashflows: {x: {state: alive, per_year: "rate(grade, age)"}}
"""
    msm.save(msm.load(write("m.yaml", text)), tmp_path / "saved.yaml")
    model = msm.load(tmp_path / "saved.yaml")
    assert msm.value(model).epv["x"] == approx(1 + 3)
    book = msm.value_portfolio(model, write("p.csv", "id,grade\n1,2a\n2,1\n"))
    assert "6.0" in book.round(6).to_csv()
    with pytest.raises(msm.MsmError, match="values only for class: 1, 2A"):
        msm.value(msm.load(write("m.yaml", text.replace("grade: 1", "grade: B"))))


def test_skipped_durations_by_attained_age_follow_the_age(table):
    rows = "".join(f"{x},.1{x},.2{x},.3{x}\n" for x in range(40, 50))
    rates = table("Attained age,1,2,5\n" + rows, steps="level")
    assert rates.q(40, [0, 1, 3, 4, 7]).tolist() == [0.140, 0.241, 0.243, 0.344, 0.347]


def test_a_total_is_not_a_row_of_a_plain_table(table):
    text = "sex,age,rate\nF,40,1\nF,41,2\nM,40,3\nM,41,4\nTotal,162,10\n"
    assert table(text, holds="plain").to_frame()["plain"].tolist() == [1, 2, 3, 4]
