"""Decrement tables into graphs, and out of them."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import msm

COUNTS = {"age": [40, 41], "lives": [10_000, 9855], "death": [25, 27], "withdrawal": [120, 144]}
CSV = "Age,lx,death,withdrawal\n40,10000,25,120\n41,9855,27,144\n42,9684,,\n"


def rates_of(model, **keys):
    table = msm.decrement_table(model, **keys)[:-1]
    return table.drop(columns="lives").div(table.lives, axis=0)


def test_a_layer_cuts_one_force(tmp_path):
    msm.save(msm.read_decrements(COUNTS), tmp_path / "base.yaml")
    (tmp_path / "cut.yaml").write_text(
        "extends: base.yaml\ntransitions:\n  active -> withdrawal: 0.75 * withdrawal(age)\n"
    )
    table = msm.decrement_table(msm.load(tmp_path / "cut.yaml"), radix=10_000).round(1)
    assert table.lives.to_dict() == {40: 10_000, 41: 9884.8, 42: 9749.2}
    assert table.death.dropna().tolist() == [25.0, 27.1]
    assert table.withdrawal.dropna().tolist() == [90.1, 108.5]


def test_a_table_from_forces():
    forces = {"dead": {50: 0.011, 51: 0.012}, "sick": {50: 0.075, 51: 0.081}}
    table = msm.decrement_table(msm.read_decrements(forces, "force")).round(2)
    assert (table.dead[50], table.sick[50], table.lives[52]) == (1054.03, 7186.55, 83_610.59)


@pytest.mark.parametrize("between", ["constant force", "udd"])
@pytest.mark.parametrize("year_end", [[], ["b"], ["c", "a"], ["b", "c", "a"]])
def test_the_solver_agrees_with_the_conversions(between, year_end):
    keys = {"between": between, "year_end": year_end}
    q = np.random.default_rng(len(year_end)).uniform(0, 0.4, (4, 3))
    q = pd.DataFrame(q, pd.Index(range(60, 64), name="age"), list("abc"))
    dependent = msm.convert_decrements(q, "independent", "dependent", **keys)
    model = msm.read_decrements(q, "independent", **keys)
    assert rates_of(model).values == approx(dependent.values, rel=1e-7)
    again = msm.read_decrements(msm.decrement_table(model), **keys)
    assert rates_of(again, policy={"entry_age": 62}).values == approx(dependent.values[2:], 1e-6)


@pytest.mark.parametrize("keys", [{}, {"between": "udd"}, {"year_end": "retired"}])
@pytest.mark.parametrize("term", [2, "life"])
def test_a_table_that_ends_with_nobody_keeps_its_shares(keys, term):
    counts = {"x": [63, 64], "l": [1000, 900], "dead": [10, 12], "retired": [90, 888]}
    model = msm.read_decrements(counts, **keys)
    table = msm.decrement_table(model, {"term": term}, radix=1000)
    assert table.loc[64].tolist() == approx([900, 12, 888], abs=1e-4)
    assert table.lives[65] == approx(0, abs=1e-4)


def test_the_years_end_is_a_birthday_whatever_the_entry_age():
    model = msm.read_decrements({"age": [59], "retired": [0.3]}, "dependent", year_end="retired")
    assert msm.probabilities(model, {"entry_age": 59.75}).at([0.24, 0.25]) == approx([1, 0.7])


def test_returns_make_the_table_add_up(disability):
    table = msm.decrement_table(disability(), radix=1)
    assert list(table) == ["lives", "sick", "dead", "from sick"]
    change = table["from sick"] - table.sick - table.dead
    assert np.diff(table.lives) == approx(change.values[:-1], abs=1e-8)
    assert table.lives[70] == approx(0.586873, abs=5e-7)


def test_a_state_with_no_exit_has_no_table(disability):
    with pytest.raises(msm.ModelError, match="no transition leaves 'dead'"):
        msm.decrement_table(disability(), start="dead")


def test_any_header_can_name_a_cause(tmp_path):
    causes = ["ill health", "ill-health", "exp", "1", "a, b", "t", "if", "décès", "?"]
    model = msm.read_decrements({"age": [40]} | {cause: [0.1] for cause in causes}, "dependent")
    msm.save(model, tmp_path / "model.yaml")
    found = rates_of(msm.load(tmp_path / "model.yaml")).loc[40].to_dict()
    assert found == approx(dict.fromkeys(causes, 0.1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lives": [10_000, 9854]}, None),
        ({"lives": [10_000, 9850]}, "at age 40: 10,000 lives less 145 exits leave 9,855, but"),
        ({"lives": [10_000, 9854.01], "death": [25.01, 27]}, "but the next row has 9,854.01"),
        ({"death": [25, -27]}, "at age 41: the number of exits by 'death' is -27"),
        ({"age": [40, 45]}, "the next row is for age 45"),
        ({"age": [60, 60]}, "exact age"),
    ],
)
def test_lives_and_exits_must_add_up_but_for_rounding(change, message):
    if message is None:
        msm.read_decrements(COUNTS | change)
    else:
        with pytest.raises(msm.ModelError, match=message):
            msm.read_decrements(COUNTS | change)


def test_an_age_past_the_table_is_an_error_unless_it_is_extended():
    with pytest.raises(msm.ModelError, match="age 42 is outside the table"):
        msm.decrement_table(msm.read_decrements(COUNTS), {"term": 3})
    rates = rates_of(msm.read_decrements(COUNTS, after="level"), policy={"term": 3})
    assert rates.death[42] == approx(27 / 9855)


def test_the_command_goes_both_ways(command, tmp_path):
    (tmp_path / "in.csv").write_text(CSV)
    assert "0.002518    0.012088" in command("decrements", "in.csv", "--to", "force")[1]
    assert command("decrements", "in.csv", "--causes", "death=dead", "--causes", "withdrawal",
                   "-o", "model.yaml")[0] == 0  # fmt: skip
    assert command("decrements", "model.yaml", "--radix", 10_000, "-o", "out.csv")[0] == 0
    assert pd.read_csv("out.csv").dead.tolist()[:2] == approx([25, 27])
    assert "0.002518    0.012088" in command("decrements", "out.csv", "--to", "force")[1]


def test_rates_per_mille_in_a_file(tmp_path):
    (tmp_path / "in.csv").write_text("age;death;lapse\n40;2,5;100,0\n41;2,7;90,5\n")
    found = msm.convert_decrements(tmp_path / "in.csv", "dependent", "dependent", per=1000)
    assert found.loc[41].tolist() == approx([0.0027, 0.0905])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CSV.replace("9684", "9648"), [], "in.csv, line 3: at age 41"),
        (CSV, ["-o", "in.csv"], "is an input"),
        (CSV, ["--radix", 5], "--radix is for a model"),
        (CSV.replace("Age", "Policy year"), [], "by"),
    ],
)
def test_the_command_says_what_is_wrong(command, tmp_path, text, options, message):
    (tmp_path / "in.csv").write_text(text)
    status, _, err = command("decrements", "in.csv", *options)
    assert status == 2 and message in err
