"""Commands drop no warning, option or key in silence."""

import pytest

import msm

MODEL = """
transitions: {alive -> dead: 0.01 if sex == "F" else 0.02 * (1 + (plan == 2))}
policy: {sex: M, plan: 1}
term: 1
interest: 0%
cashflows: {premium: {type: benefit, state: alive, amount: 1000, at: 1}}
"""


@pytest.fixture(autouse=True)
def model_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.yaml").write_text(MODEL)


def test_check_counts_the_warning_of_a_table_reader(command, tmp_path):
    (tmp_path / "c.csv").write_text(",EUR\n0,0.034\n1,0.027\n2,0.024\n")
    (tmp_path / "a.yaml").write_text("extends: m.yaml\ninterest: {spot: {file: c.csv}}")
    _, out, messages = command("check", "a.yaml")
    assert "numbered from 0" in out
    assert out.endswith("1 warning\n")
    assert not messages


@pytest.mark.parametrize("setting", ["sex=W", "sex=2", "plan=3"])
def test_an_unknown_code_of_one_policy_is_named(command, setting):
    assert "appears nowhere in the model" in command("value", "m.yaml", "--set", setting)[2]


@pytest.mark.parametrize("setting", ["sex=f", "sex=M", "plan=1", "plan=2"])
def test_a_known_code_raises_no_alarm(command, setting):
    assert not command("value", "m.yaml", "--set", setting)[2]


def test_a_repeated_by_is_told_how_to_list_its_names(command, tmp_path):
    (tmp_path / "r.csv").write_text("a,b,rate\n1,1,5\n1,2,6\n2,1,7\n2,2,8\n")
    table = "table", "r.csv", "--holds", "plain"
    assert "commas between the names" in command(*table, "--by", "b", "--by", "a")[2]
    assert "A call takes: b, a." in command(*table, "--by", "b,a")[1]


def test_repeating_an_option_of_one_value_is_warned_of(command):
    messages = command("value", "m.yaml", "--method", "net", "--method", "gross")[2]
    assert "--method takes one value" in messages


def test_a_stated_type_is_saved():
    msm.save(msm.load("m.yaml"), "copy.yaml")
    assert msm.check(msm.load("copy.yaml")) == []


def test_a_cash_flow_that_only_a_basis_pays_raises_no_alarm():
    model = msm.Model(
        transitions={"a -> b": "lapse"},
        define={"lapse": 0},
        term=1,
        interest=0,
        cashflows={"cash": {"transition": "a -> b", "amount": 1}},
        bases={"experience": {"define": {"lapse": 0.1}}},
    )
    assert msm.check(model) == []


def test_a_value_under_a_bare_number_is_for_that_number_alone(tmp_path):
    (tmp_path / "r.csv").write_text("Entry age,10,15,20\n40,1,2,3\n41,4,5,6\n")
    with pytest.raises(msm.MsmError, match="steps"):
        msm.read_table("r.csv", holds="plain")(41, 12)
    assert msm.read_table("r.csv", holds="plain", steps="level")(41, 12) == 4
