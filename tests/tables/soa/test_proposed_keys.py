"""The keys that a refusal of an SOA file, a workbook or a curve proposes give the right figure."""

import re

import openpyxl
import pytest
from pytest import approx
from ruamel.yaml import YAML

import msm


def part(cells, description="", scaling=0, across="Duration"):
    """`cells` is {age: value} or {age: {label: value}}."""

    def run(values):
        return "<Axis>" + "".join(f'<Y t="{t}">{v}</Y>' for t, v in values.items()) + "</Axis>"

    first = next(iter(cells.values()))
    axes, body = {"Age": cells}, run(cells)
    if isinstance(first, dict):
        axes[across] = first
        body = "".join(f'<Axis t="{age}">{run(row)}</Axis>' for age, row in cells.items())
    declared = "".join(
        f'<AxisDef id="{name}"><AxisName>{name}</AxisName><MinScaleValue>{min(labels)}'
        f"</MinScaleValue><MaxScaleValue>{max(labels)}</MaxScaleValue></AxisDef>"
        for name, labels in axes.items()
    )
    return (
        f"<Table><MetaData><ScalingFactor>{scaling}</ScalingFactor><TableDescription>{description}"
        f"</TableDescription>{declared}</MetaData><Values>{body}</Values></Table>"
    )


def xml(*parts, content="Insured Lives Mortality", name="Trial"):
    return (
        f"<XTbML><ContentClassification><ContentType>{content}</ContentType><TableName>{name}"
        f"</TableName></ContentClassification>{''.join(parts)}</XTbML>"
    )


def endowment(rate="name(age)", term=2, interest=0, **tables):
    """Return the value of 1 paid at the term to a life aged 40 who survives."""
    model = msm.Model(
        transitions={"alive -> dead": rate},
        tables=tables,
        policy={"entry_age": 40, "entry_year": 2020},
        term=term,
        interest=interest,
        cashflows={"x": {"state": "alive", "amount": 1, "at": "term"}},
    )
    return msm.value(model).epv["x"]


def refusal(**keys):
    with pytest.raises(msm.MsmError) as caught:
        endowment(**keys)
    return caught.value.fix


def quoted(fix):
    return re.findall(r"`([^`]+)`", fix)


def keys_in(text):
    return YAML(typ="safe").load(text)


Q, PER_MILLE, BANDS = {40: 0.1, 41: 0.2}, {40: 100, 41: 200}, {40: 0.1, 45: 0.2, 50: 0.3}
YEARS = {40: {1980: 0.1, 1990: 0.05}, 41: {1980: 0.2, 1990: 0.1}}


@pytest.mark.parametrize(
    ("text", "words", "keys", "term", "right"),
    [
        (xml(part(PER_MILLE)), "`per: 1000`", "per: 1000", 2, 0.72),
        (xml(part({40: 10, 41: 20})), "(or 100)", "per: 100", 2, 0.72),
        (xml(part(Q, "Per thousand")), "`per: 1000`", "per: 1000", 2, 0.9999 * 0.9998),
        (xml(part(Q, "Per thousand")), "`per: 1`", "per: 1", 2, 0.72),
        (xml(part(Q, scaling=3)), "1 takes them", "per: 1", 2, 0.72),
        (xml(part({40: 10, 41: 9, 42: 6})), "`l`", "holds: l", 2, 0.6),
        (xml(part({40: 0.9, 41: 0.81, 42: 0.63})), "`l`", "holds: l", 2, 0.7),
        (xml(part(BANDS)), "`level`", "steps: level", 6, 0.9**5 * 0.8),
        (xml(part(BANDS)), "`interpolate`", "steps: interpolate", 2, 0.9 * 0.88),
        (xml(part(BANDS)), "`whole`", "steps: whole", 10, 0.72),
        (xml(part(YEARS, across="Year"), name="Cohort"), "from 1980", "year: 1980", 2, 0.72),
        (xml(part({40: 0.3, 41: 0.4}, "Male"), part(Q, "Female")), "`part`", "part: 2", 2, 0.72),
        (
            xml(part(Q), part(PER_MILLE, scaling=3)),
            "`part`",
            "{part: 2, per: 1000}",
            2,
            0.72,
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_the_keys_for_an_soa_file(write, text, words, keys, term, right):
    table = {"file": write("t.xml", text)}
    assert words in refusal(name=table, term=term)
    assert endowment(name=table | keys_in(keys), term=term) == approx(right)


def test_one_year_survival_is_not_taken_for_numbers_living(write):
    table = {"file": write("t.xml", xml(part({40: 0.9, 41: 0.8, 42: 0.7})))}
    *_, holds, rate = quoted(refusal(name=table))
    assert endowment(rate, name=table | {"holds": holds}) == approx(0.72)


def test_a_negative_scale_still_lowers_mortality(write):
    text = xml(part({40: -0.02, 41: -0.02}), content="Projection Scale")
    scale, rates = {"file": write("t.xml", text)}, {"rows": Q, "base_year": 2019}
    rate = "m(age, year)"
    fix = refusal(rate=rate, m=rates | {"improvement": "name"}, name=scale)
    holds, improvement = map(keys_in, quoted(fix))
    right = (1 - 0.1 * 0.98) * (1 - 0.2 * 0.98**2)
    assert endowment(rate, m=rates | improvement, name=scale | holds) == approx(right)


def test_rows_described_as_attained_ages_are_not_simply_called_entry_ages(write):
    cells = {age: {1: 0.1, 2: 0.2} for age in (40, 45, 50)}
    table = {"file": write("t.xml", xml(part(cells, "q[x-t]+t"))), "steps": "level"}
    fix = refusal(rate="name(entry_age, t)", name=table)
    assert "Only if row x holds q[x], q[x]+1" in fix
    assert endowment("name(entry_age, t)", name=table | keys_in(quoted(fix)[0])) == approx(0.72)


def test_the_sheet_of_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for title, rates in {"Men": {40: 0.3, 41: 0.4}, "Women": Q}.items():
        sheet = book.create_sheet(title)
        for row in [("age", "qx"), *rates.items()]:
            sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    table = {"file": str(tmp_path / "t.xlsx")}
    assert refusal(name=table) == "Give `sheet`. Choose from: Men, Women."
    meant = re.search("'(.+)'", refusal(name=table | {"sheet": "Womn"}))[1]
    assert endowment(name=table | {"sheet": meant}) == approx(0.72)


def curve(write, one, two, **keys):
    return {"spot": {"file": write("c.csv", f"term,rate\n1,{one}\n2,{two}\n"), **keys}}


@pytest.mark.parametrize(
    ("rates", "which", "spot"),
    [((3, 4), 0, 0.04), ((0.3, 0.4), 0, 0.004), ((0.3, 0.4), 1, 0.4), ((300, 400), 0, 0.04)],
)
def test_the_unit_of_a_curve(write, rates, which, spot):
    keys = keys_in(quoted(refusal(rate=0, interest=curve(write, *rates)))[which])
    assert endowment(0, interest=curve(write, *rates, **keys)) == approx((1 + spot) ** -2)


def test_discount_factors_are_turned_into_rates(write):
    formula = quoted(refusal(rate=0, interest=curve(write, 0.97, 0.93)))[0].replace("^", "**")
    rates = [eval(formula, {"v": v, "term": term}) for term, v in ((1, 0.97), (2, 0.93))]
    assert endowment(0, interest=curve(write, *rates)) == approx(0.93)
