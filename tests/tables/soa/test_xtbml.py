import numpy as np
import pytest

import msm
from msm.errors import FileError
from msm.schema.sources import TableKeys
from msm.tables.soa.xtbml import MAX_BYTES, read_xtbml

AGES = range(40, 70)


def part(axes, cells, description="", scaling=0):
    """`axes` is {name: (first, last)}, and `cells` is {label: value} or {label: {label: value}}."""

    def run(values):
        return "<Axis>" + "".join(f'<Y t="{t}">{v}</Y>' for t, v in values.items()) + "</Axis>"

    declared = "".join(
        f'<AxisDef id="{name}"><AxisName>{name}</AxisName><MinScaleValue>{first}</MinScaleValue>'
        f"<MaxScaleValue>{last}</MaxScaleValue></AxisDef>"
        for name, (first, last) in axes.items()
    )
    nested = any(isinstance(value, dict) for value in cells.values())
    body = (
        "".join(f'<Axis t="{t}">{run(v)}</Axis>' for t, v in cells.items())
        if nested
        else run(cells)
    )
    return (
        f"<Table><MetaData><ScalingFactor>{scaling}</ScalingFactor><TableDescription>{description}"
        f"</TableDescription>{declared}</MetaData><Values>{body}</Values></Table>"
    )


def by_age(cells, **more):
    return part({"Age": (min(cells), max(cells))}, cells, **more)


def xml(*parts):
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<XTbML><ContentClassification><ContentType>'
        "Insured Lives Mortality</ContentType><TableName>Trial</TableName>"
        f"</ContentClassification>\n{''.join(parts)}</XTbML>"
    )


@pytest.fixture
def read(write):
    return lambda *parts, **keys: msm.read_table(write("t.xml", xml(*parts)), **keys)


def q(age):
    return 0.001 * 1.1 ** (age - 40)


def select(cell):
    cells = {x: {1: cell(x, 0), 2: cell(x, 1)} for x in AGES}
    ultimate = by_age({x: q(x) for x in range(40, 80)})
    return part({"Age": (40, 69), "Duration": (1, 2)}, cells), ultimate


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("root", ["<XTbML>", '<XTbML xmlns="urn:trial">'])
def test_a_mark_or_a_namespace_changes_nothing(write, mark, root):
    text = mark + xml(by_age({60: 0.01, 61: "2E-2"})).replace("<XTbML>", root)
    assert msm.read_table(write("t.xml", text)).q([60, 61]).tolist() == [0.01, 0.02]


def test_select_rows_are_ages_at_selection_unless_the_rates_say_otherwise(read):
    entry = read(*select(lambda x, t: (0.6, 0.95)[t] * q(x + t)))
    attained = read(*select(lambda x, t: (0.9, 0.92)[t] * q(x)))
    assert entry.q(50, 1) == pytest.approx(0.95 * q(51))
    assert attained.q(50, 1) == pytest.approx(0.92 * q(51))
    assert attained.q(50, 2) == pytest.approx(q(52))


def test_unclear_select_rows_need_select_by(read):
    parts = select(lambda x, t: (0.7, 0.72 if x == 69 else 0.9)[t] * q(x))
    with pytest.raises(FileError, match="select_by"):
        read(*parts)
    assert read(*parts, select_by="attained age").q(50, 1) == pytest.approx(0.9 * q(51))
    assert read(*parts, select_by="entry age").q(50, 1) == pytest.approx(0.9 * q(50))


def test_axes_nested_against_their_declaration_are_told_by_their_ranges(read):
    cells = {1: {60: 0.01, 61: 0.02}, 2: {60: 0.03, 61: 0.04}}
    assert read(part({"Age": (60, 61), "Duration": (1, 2)}, cells)).q(60, 1) == 0.03


def test_durations_may_count_from_zero_or_from_one(read):
    assert read(part({"Duration": (0, 1)}, {0: 0.2, 1: 0.1})).q(0.5) == 0.2
    assert read(part({"Duration": (1, 2)}, {1: 0.2, 2: 0.1})).q(0.5) == 0.2


def test_a_last_duration_described_as_open_goes_on(read):
    lapses = part({"Duration": (1, 2)}, {1: 0.2, 2: 0.1}, "Maximum Policy Duration: 2 and over")
    assert read(lapses).q(40) == 0.1


def claim(unit, first, last, value):
    cells = {k: {40: value + k / 1000, 41: value} for k in range(first, last + 1)}
    return part({unit: (first, last), "Age": (40, 41)}, cells)


def test_the_parts_of_a_claim_compound_to_their_product(read):
    table = read(claim("Week", 1, 13, 0.1), claim("Month", 4, 12, 0.2), claim("Year", 2, 3, 0.3))
    middles = (np.arange(3 * 156) + 0.5) / 156
    assert np.exp(-table(41, middles).sum() / 156) == pytest.approx(0.9**13 * 0.8**9 * 0.7**2)


@pytest.mark.parametrize("month", [3, 5])
def test_parts_that_overlap_or_leave_a_gap_are_not_joined(read, month):
    with pytest.raises(FileError, match="`part`"):
        read(claim("Week", 1, 13, 0.1), claim("Month", month, 12, 0.2))


def test_ranges_of_age_with_different_subjects_are_not_joined(read):
    with pytest.raises(FileError, match="`part`"):
        read(by_age({60: 0.1}, description="Employees"), by_age({61: 0.2}, description="Retired"))


def test_a_scaling_factor_applies_where_the_values_bear_it_out(read):
    assert read(by_age({60: 8.5, 61: 9.5}, scaling=3)).q(60) == pytest.approx(0.0085)
    assert read(by_age({60: 0.5, 61: 0.6}, scaling=3), per=1000).q(60) == pytest.approx(0.0005)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (by_age({60: 0.5, 61: 0.6}, scaling=3), "`per`"),
        (by_age({60: 8.5, 61: 9.5}), "`per: 1000`"),
        (by_age({20: 0.5, 21: 0.6}, description="Deaths per 1,000"), "`per: 1000`"),
        (by_age({60: 0.99, 61: 0.98, 62: 0.97}), "`holds`"),
        (by_age({60: 0.01, 62: 0.02}), "`steps`"),
        (by_age({60: "n/a"}), "not a number"),
        (by_age({60: "nan"}), "not a number"),
        (by_age({60: ""}), "no values"),
        (by_age({60.5: 0.1}), "whole age"),
        (by_age({60: 0.1, 61: 0.2}).replace('t="61"', 't="60"'), "twice"),
        (part({"Salary": (1, 2)}, {1: 0.1, 2: 0.2}), "Salary"),
        (part({"Duration": (1, 3)}, {1: 0.1, 3: 0.2}), "skip"),
        (part({"Age": (1, 2), "Duration": (1, 5)}, {1: 0.1, 2: 0.2}), "two axes"),
        (part({"Age": (1, 1)}, {1: {1: 0.1}}), "nests"),
        ("", "no XTbML table"),
        ("<Table>", "line 3: the XML is damaged"),
    ],
)
def test_a_doubt_or_a_fault_is_refused_with_the_file_named(read, text, words):
    with pytest.raises(FileError, match=words) as caught:
        read(text)
    assert caught.value.place.file == "t.xml"


def test_entities_and_huge_files_are_refused():
    keys = TableKeys(file="t.xml")
    with pytest.raises(FileError, match="DOCTYPE"):
        read_xtbml(b'<!DOCTYPE a [<!ENTITY b "c">]><XTbML>&b;</XTbML>', "t.xml", keys)
    with pytest.raises(FileError, match="limit"):
        read_xtbml(b" " * (MAX_BYTES + 1), "t.xml", keys)
