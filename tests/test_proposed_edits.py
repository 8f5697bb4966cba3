"""What a message on a whole model proposes, once applied, gives the figure that was meant."""

import re
import warnings
from math import exp

import pytest
from pytest import approx
from ruamel.yaml import YAML
from typer.testing import CliRunner

import msm
from msm.cli.app import app

BASE = """
transitions: {alive -> dead: 0}
policy: {entry_age: 40}
term: 2
interest: 0
cashflows: {x: {state: alive, amount: 1, at: term}}
"""
TABLE = "tables: {m: {rows: {40: 0.1, 41: 0.2, 42: 0.3}%s}}\n"
M = "transitions: {alive -> dead: m(age)}\n"
SICK = "transitions: {well -> sick: 0.5}\n"
FUND = "funds: {units: {type: unit-linked, paid_in: 100%s}}\n"
COUPLE = """
lives:
  x: {transitions: {alive -> dead: %s}, define: {mu: 0.1}}
  y: {transitions: {alive -> dead: mu}, define: {mu: 0.1}}
transitions: null
policy: {entry_x_age: 40, entry_y_age: 40}
cashflows: {x: {state: both alive, amount: 1, at: term}}
"""
CHANCE = "{probability: 0.1, every: year}"


def flow(keys, state="alive"):
    return f"cashflows: {{x: {{state: {state}, {keys}}}}}\n"


def death(rate):
    return f"transitions: {{alive -> dead: {rate}}}\n"


def keys_in(text):
    return YAML(typ="safe").load(text)


@pytest.fixture
def value(tmp_path):
    """Return the EPV of `x` in BASE, with each section of `text` in place of its own."""

    def run(text, **options):
        keys = keys_in(BASE)
        for section in re.split(r"\n(?=\w)", text):
            keys |= keys_in(section) or {}
        path = tmp_path / "m.yaml"
        YAML(typ="safe").dump({k: x for k, x in keys.items() if x is not None}, path)
        return msm.value(msm.load(path), **options).epv["x"]

    return run


def message(call, *args, **options):
    """Return the text of the first warning or error."""
    with warnings.catch_warnings(), pytest.raises((msm.MsmError, msm.MsmWarning)) as caught:
        warnings.simplefilter("error", msm.MsmWarning)
        call(*args, **options)
    return str(caught.value)


# A model with a slip between << and >>; what the message proposes for it; and the right figure.
# The proposal is a pattern, and its group replaces the slip. Else it is (its words, the edit).
QUOTED = "`([^`]+)`"
WRITE = "[Ww]rite " + QUOTED
CASES = {
    "list": (death("<<[0.1, 0.2]>>"), WRITE, exp(-0.3)),
    "scale": (M + TABLE % ", scale: <<50>>", WRITE, 0.95 * 0.9),
    "improvement": (
        death('"m(age, 2021)"') + TABLE % ", base_year: 2020, improvement: <<2>>",
        WRITE,
        0.902 * 0.804,
    ),
    "date": (
        "policy: {entry_year: <<2025-07-01>>}\n" + flow("amount: year, at: 0"),
        r"fraction: ([\d.]+)\.",
        2025.5,
    ),
    "q for force": (death("<<m.q>>(age)") + TABLE % "", "Call " + QUOTED, 0.72),
    "force for q": (
        death("{probability: <<m>>(age), every: year}") + TABLE % "",
        "Call " + QUOTED,
        0.72,
    ),
    "an instant": (death("0.1 * (<<age>> == 41)"), "test " + QUOTED, exp(-0.1)),
    "first year": (death("0.1 * (<<t>> == 1)"), "test " + QUOTED, exp(-0.1)),
    "age as end": ("term: 30\n" + flow("per_year: 1, <<end: 65>>"), WRITE, 25),
    "age as limit": ("term: 30\n" + flow("per_year: 1, <<limit: 65>>"), WRITE, 25),
    "age as start": ("term: 70\n" + flow("per_year: 1, <<start: 65>>"), WRITE, 45),
    "age as term": ("<<term: 65>>\n" + flow("per_year: 1"), WRITE, 25),
    "age as date": ("term: 30\n" + flow("amount: t, at: <<65>>"), "age, " + WRITE, 25),
    "weeks": ("term: 30\n" + flow("per_year: 1, waiting: <<13>>"), WRITE, 29.75),
    "days": (flow("per_year: 1, waiting: <<90>>"), "unit: " + QUOTED, 2 - 90 / 365.25),
    "months": ("term: 10\n" + flow("per_year: 1, limit: <<24>>"), WRITE, 2),
    "test on a date": (flow("amount: 5 * <<(age >= 42)>>, at: term"), WRITE, 5),
    "maturity": (flow("amount: 1, at: term, <<timing: advance>>"), "Add " + QUOTED, 1),
    "survival period": (
        "states: [well, sick]\n" + SICK + flow("amount: 1, at: 0.25, <<>>", "sick"),
        "add " + QUOTED,
        1 - exp(-0.5 * 1.75),
    ),
    "pole": (
        death("1 / (50 - age)") + "<<term: 20>>\n" + flow("per_year: 1"),
        WRITE,
        5,
    ),
    "stress in per cent": (
        death(0.1) + "stress: {s: {transition: alive -> dead, times: <<150>>}}",
        WRITE,
        exp(-0.3),
    ),
    "amount at once": ("stress: {s: {cashflow: x, <<at_once: 3%>>}}", WRITE, 1.03),
    "amount by rate": ("stress: {s: {cashflow: x, <<rate: 1.1 * rate>>}}", "alone: " + QUOTED, 1.1),
    "units kept": (
        FUND % "" + flow("<<amount: 0>>, at: term") + "transitions: {}\nstates: [alive]",
        "in " + QUOTED,
        200,
    ),
    "fee above fund": (
        "states: [alive]\ntransitions: {}\ndefine: {fee: 150 if t < 1 else 30}\n"
        + FUND % ', fee: "<<fee>>"'
        + flow("amount: units, at: term"),
        r"write (min\(.+?\))",
        70,
    ),
    "fund paid late": (
        death(0.1)
        + "term: 1\nfunds: {f: {type: with-profits, paid_in: 100, every: half-year}}\n"
        + "cashflows: {x: {transition: alive -> dead, amount: f, <<paid: end of year>>}}",
        WRITE,
        100 * (1 - exp(-0.05)) + 200 * (exp(-0.05) - exp(-0.1)),
    ),
    "copula on dates": (
        COUPLE % f"<<{CHANCE}>>" + "dependence: {copula: {clayton: 1}}",
        ("`force(q)`", "force(0.1)"),
        1 / (1 / 0.81 + exp(0.2) - 1),
    ),
    "copula by duration": (
        COUPLE % "0.1 * <<duration>>" + "dependence: {copula: {clayton: 1}}",
        WRITE,
        1 / (2 * exp(0.2) - 1),
    ),
    "intensity for a probability": (
        COUPLE % CHANCE
        + "dependence: {rates: [{transition: x dies, when: y dead, <<intensity: 0.2>>}]}\n"
        + flow("amount: 1, at: term", "x alive"),
        ("`factor`, with the ratio", "factor: 2"),
        0.81 * exp(-0.2) + 0.72 * (exp(-0.1) - exp(-0.2)) + 0.64 * (1 - exp(-0.1)),
    ),
    "order of deaths": (
        (COUPLE % CHANCE).replace("dead: mu", f"dead: {CHANCE}")
        + "cashflows: {x: {transition: <<x dies first>>, amount: 1}}",
        QUOTED + " counts",
        0.1 + 0.81 * 0.1,
    ),
    "whose age": (COUPLE % "mu" + flow("amount: <<age>>, at: 0", "both alive"), "in " + QUOTED, 40),
}


@pytest.mark.parametrize("case", CASES)
def test_the_proposal_in_place_of_the_slip(value, case):
    text, proposal, right = CASES[case]
    before, slip, after = re.split("<<(.*)>>", text)
    said = message(value, before + slip + after)
    if isinstance(proposal, str):
        edit = re.search(proposal, said)[1]
    else:
        words, edit = proposal
        assert words in said
    assert value(before + edit + after) == approx(right)


def test_a_basis_is_told_the_name_for_every_life(value):
    said = message(value, COUPLE % "mu", basis={"define": {"mu": 0.2}})
    names = re.findall(r"'(\w+)'", said.split("Did you mean")[1])
    assert value(COUPLE % "mu", basis={"define": dict.fromkeys(names, 0.2)}) == approx(exp(-0.8))


def test_a_hidden_term_goes_under_policy(value):
    text = "policy: {term: 2}\nterm: null\n" + flow("per_year: 1")
    assert "under `policy`" in message(value, text, basis={"term": 5})
    assert value(text, basis={"term": 5, "policy": {"term": 5}}) == approx(5)


def test_interest_becomes_a_field(value):
    edit = re.search(WRITE, message(value, "", policy={"interest": 0.1}))[1]
    assert value(edit + "\npolicy: {i: 0}", policy={"i": 0.1}) == approx(1 / 1.21)


@pytest.mark.parametrize(
    ("columns", "keys", "words", "edit", "right"),
    [
        ({"a": [0.1], "b": [0.2]}, {}, "dependent", {"holds": "dependent"}, 0.7),
        ({"a": [0.1], "b": [0.2]}, {}, "independent", {"holds": "independent"}, 0.72),
        ({"a": [0.1], "b": [0.2]}, {}, "force", {"holds": "force"}, exp(-0.3)),
        ({"a": [10], "b": [20], "z": [100]}, {}, "`lives`", {"lives": "z"}, 0.7),
        ({"a": [10], "b": [20]}, {"holds": "dependent"}, "`per`", {"per": 100}, 0.7),
        (
            {"a": [0.6], "b": [0.5]},
            {"holds": "dependent"},
            "independent",
            {"holds": "independent"},
            0.2,
        ),
    ],
)
def test_the_keys_of_a_decrement_table(columns, keys, words, edit, right):
    table = {"age": [40], **columns}
    assert words in message(msm.read_decrements, table, **keys)
    model = msm.read_decrements(table, **keys | edit)
    assert msm.probabilities(model, {"entry_age": 40, "term": 1}).at(1, "active") == approx(right)


@pytest.mark.parametrize(("edit", "share"), [({"between": "udd"}, 0.5), ({"year_end": "b"}, 1)])
def test_two_certain_causes(edit, share):
    args = {"a": 1, "b": 1}, "independent", "dependent"
    assert "`udd`, put one under `year_end`" in message(msm.convert_decrements, *args)
    assert msm.convert_decrements(*args, **edit) == approx({"a": share, "b": 1 - share})


def test_a_life_table_is_closed_and_its_interest_mended(tmp_path):
    (file := tmp_path / "t.csv").write_text("age,qx\n40,0.1\n41,0.2\n")
    edit = keys_in(re.search(QUOTED, message(msm.read_table(file).life_table))[1])
    table = msm.read_table(file, **edit)
    interest = re.search(r"Write (\S+)", message(table.life_table, interest=25))[1]
    columns = table.life_table(interest=interest)
    assert columns.loc[40, "N"] / columns.loc[40, "D"] == approx(1 + 0.9 * 0.8 + 0.72 * 0.64)


def test_a_command_names_the_bases_that_it_left_unused(tmp_path):
    (file := tmp_path / "m.yaml").write_text(
        "transitions: {alive -> dead: {probability: q, every: year}}\n"
        "define: {q: 0.1}\nterm: 1\ninterest: 0\nbases: {experience: {define: {q: 0.05}}}\n"
        "cashflows:\n  premium: {type: premium, state: alive, amount: 100, at: 0}\n"
        "  death: {transition: alive -> dead, amount: 740}\n"
    )
    command = ["profit", str(file)]
    options = re.search("Add (--.+)", CliRunner().invoke(app, command).output)[1].split()
    assert re.search(r"\b63(\.0+)?\s", CliRunner().invoke(app, command + options).output)
