"""Two layers, neither of which extends the other, that give one name different meanings."""

import pytest

import msm

INCOME = """
define: {onset: 0.01, a: 2, mortality: a / 100}
policy: {benefit: 1, entry_age: 40}
transitions: {healthy -> sick: onset, healthy -> dead: mortality}
cashflows: {income: {state: sick, per_year: benefit}}
bases: {prudent: {interest: 0}}
"""
LUMP = "cashflows: {lump: {transition: healthy -> sick, amount: %s}}"
CLASHES = [
    ("onset", "{define: {onset: 0.2}, transitions: {healthy -> ill: onset}}"),
    ("onset", "{define: {onset: 0.2, b: 2 * onset}, %s}" % (LUMP % "b")),
    ("benefit", "{policy: {benefit: 9}, %s}" % (LUMP % "benefit")),
    ("a", "define: {a: 3, recovery: a / 10}"),
    ("income", "cashflows: {income: {state: healthy, per_year: 1}}"),
    ("income", "cashflows: {income: {state: sick, per_year: 1, type: expense}}"),
    ("income", "{policy: {care: 2}, cashflows: {income: {state: sick, per_year: care}}}"),
    ("healthy -> dead", "{transitions: {healthy -> dead: 0.5}, %s}" % (LUMP % 1)),
    ("prudent", "{bases: {prudent: {define: {b: 1}}}, %s}" % (LUMP % 1)),
]


@pytest.fixture
def load(tmp_path):
    def both(later, more=""):
        (tmp_path / "income.yaml").write_text(INCOME)
        (tmp_path / "later.yaml").write_text(later)
        text = f"extends: [income.yaml, later.yaml]\n{more}"
        return msm.load(tmp_path / "both.yaml", text=text)

    return both


@pytest.mark.parametrize(("name", "later"), CLASHES)
def test_a_name_with_two_meanings_warns_with_both_places(load, name, later):
    with pytest.warns(msm.MsmWarning, match=f"later.yaml, line 1: '{name}' .*income.yaml") as said:
        load(later)
    assert len(said) == 1


@pytest.mark.parametrize(
    "later",
    [
        "define: {onset: 0.2}",
        "define: {onset: 0.2, recovery: 2 * onset}",
        "define: {a: 3, mortality: a / 10}",
        "{policy: {benefit: 5}, transitions: {healthy -> dead: 0.5, healthy -> lapsed: 0.1}}",
        "cashflows: {income: {state: sick, per_year: 2, waiting: 1}}",
        "{define: {onset: 1%}, transitions: {healthy -> ill: onset}}",
        "{policy: {entry_age: 50}, %s}" % (LUMP % "entry_age"),
        "{extends: income.yaml, define: {onset: 0.2}, transitions: {healthy -> ill: onset}}",
    ],
)
def test_a_plain_override_or_the_same_meaning_does_not(load, later):
    assert "income" in load(later).cashflows  # a warning would fail the test


def test_the_file_that_extends_both_can_settle_it(load):
    assert load(CLASHES[0][1], "define: {onset: 0.05}").define["onset"] == 0.05


@pytest.mark.parametrize(
    ("kind", "more", "clashes"),
    [
        ("benefit", "", True),
        ("expense", "", True),
        ("expense", ", other: {type: expense, state: healthy, per_year: 1}", False),
    ],
)
def test_two_files_that_only_add_one_cash_flow_are_peers(tmp_path, recwarn, kind, more, clashes):
    rider = "cashflows: {extra: {type: %s, state: sick, per_year: %d}%s}"
    texts = {"a": INCOME, "b": rider % (kind, 1, more), "c": rider % (kind, 2, "")}
    for name, text in (texts | {"all": "extends: [a.yaml, b.yaml, c.yaml]"}).items():
        (tmp_path / f"{name}.yaml").write_text(text)
    msm.load(tmp_path / "all.yaml")
    assert ["'extra'" in str(each.message) for each in recwarn] == [True] * clashes
