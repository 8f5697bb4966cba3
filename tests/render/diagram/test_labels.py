"""What the labels show, the results on a diagram, the textbook style and TikZ."""

import math
import shutil
import subprocess
from pathlib import Path

import pytest

import msm

LONG = "0.0005 + 0.00007 * 1.09 ^ age + 0.00001 * age"


@pytest.fixture
def cover():
    model = msm.Model(
        name="Cover",
        transitions={
            "well -> ill": "0.002 * 1.06 ^ age",
            "well -> dead": LONG,
            "ill -> dead": LONG,
        },
        policy={"entry_age": 40.25},
        term=20,
        interest=0.04,
    )
    model.add_cashflow("income", state="ill", per_year=1200)
    return model


def shown(model, **keys):
    """The lines of each state by name, those of each arrow by its ends, and the legend."""
    picture = msm.diagram(model, **keys)._picture
    names = [node.name for node in picture.nodes]
    texts = {node.name: node.text for node in picture.nodes}
    texts |= {f"{names[a.source]} -> {names[a.target]}": a.text for a in picture.arrows}
    lines = {key: [each.text + each.superscript for each in text] for key, text in texts.items()}
    return lines | {"legend": " ".join(line.text.strip("\xa0") for line in picture.legend)}


def test_a_long_formula_stands_once_in_the_legend(cover):
    found = shown(cover)
    assert found["well -> ill"] == ["0.002 × 1.06^age"]
    assert found["well -> dead"] == found["ill -> dead"] == ["μ₁"]
    assert found["legend"].count("μ₁ = 0.0005 + 0.00007 × 1.09^age") == 1


@pytest.mark.parametrize(
    ("labels", "arrow", "box"),
    [
        ("none", [], ["ill"]),
        ("symbols", ["μ01"], ["ill", "1"]),
        ("Cash flows", [], ["ill", "income: 1200 a year, continuously"]),
        ("rates", [f"{0.002 * 1.06**40.25:.4g}"], ["ill"]),
    ],
)
def test_each_choice_of_labels(cover, labels, arrow, box):
    found = shown(cover, labels=labels)
    assert (found["well -> ill"], found["ill"]) == (arrow, box)


def test_rates_are_read_just_after_the_age_and_at_the_duration():
    rates = {"a -> b": "0.1 * (age > 50) + duration", "b -> c": "exp(-duration)"}
    model = msm.Model(transitions=rates, policy={"entry_age": 40.25})
    found = shown(model, age=50, duration="6 months")
    assert found["a -> b"] == ["9.85"]  # held since issue, for 9.75 years
    assert found["b -> c"] == [f"{math.exp(-0.5):.4g}"]
    assert "t = 9.75 (age 50), at duration 0.5" in found["legend"]


def test_rates_and_results_read_the_accumulators(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.yaml").write_text(
        "term: 10\ninterest: 0\ntransitions: {a -> b: 0.01 * years, b -> c: 0}\n"
        "accumulators: {years: {state: a, per_year: 1}}\n"
        "cashflows: {pension: {state: b, per_year: 100 * years}}\n"
    )
    model = msm.load("m.yaml")
    assert shown(model, labels="rates", at=4)["a -> b"] == ["0.04"]
    assert shown(model, at=4, accumulated={"years": 3})["b"][-1] == "policy value 1,800.00"


def test_results_agree_with_the_closed_form():
    model = msm.Model(transitions={"alive -> dead": 0.02}, term=10, interest=0)
    assert shown(model, at=5)["dead"] == ["dead", f"probability {1 - math.exp(-0.1):.4f}"]
    model.add_cashflow("death", transition="alive -> dead", amount=2000)
    assert shown(model, at="48 months")["alive"][1:] == [
        f"probability {math.exp(-0.08):.4f}",
        f"policy value {2000 * (1 - math.exp(-0.12)):.2f}",
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (dict(labels="symbol"), "Choose from formulas, symbols"),
        (dict(style="exam"), "Choose from default, textbook"),
        (dict(age=30), "below the age at issue, 40.25"),
        (dict(age=50, labels="none"), "`age` is for the labels 'rates'"),
        (dict(at=55), "not ages"),
        (dict(at=[1, 2]), "one time"),
        (dict(duration=1), "neither is shown"),
    ],
)
def test_a_choice_that_cannot_be_shown_is_refused(cover, keys, words):
    with pytest.raises(msm.ModelError, match=words):
        msm.diagram(cover, **keys)


def test_the_textbook_style_is_black_on_white_and_bare(cover):
    tikz = msm.diagram(cover, style="textbook").tikz()
    assert all(rf"\mu^{{{ends}}}" in tikz for ends in ("01", "02", "12"))
    assert tikz.count(r"\draw[->") == 3
    assert "rgb" not in tikz and "Cover" not in tikz
    assert "0 → 1: μ = 0.002" in shown(cover, style="textbook", labels="symbols")["legend"]


def test_indices_are_parted_when_one_may_have_two_digits():
    model = msm.Model(transitions={f"s{k} -> s{k + 1}": 1 for k in range(11)})
    assert shown(model, labels="symbols")["s1 -> s2"] == ["μ1,2"]


@pytest.fixture
def marked_up():
    labels = {"a": r"\input{x} 5% $_^", "b": "R&D #1 ~ é 病 ];"}
    return msm.Model(name=r"\end{document}", states=labels, transitions={"a -> b": LONG})


def test_text_stays_text_in_tikz(marked_up):
    tikz = msm.diagram(marked_up).tikz()
    assert tikz.isascii() and r"\input" not in tikz and r"\end{document}" not in tikz
    assert r"\text{ 5}\%" in tikz


def test_the_indent_of_a_wrapped_line_is_space_in_tikz():
    model = msm.Model(transitions={"a -> b": " + ".join([LONG] * 4)})
    assert r"\text{~}" in msm.diagram(model).tikz()


def test_the_command_takes_the_same_choices(command, cover):
    msm.save(cover, "m.yaml")
    line = "diagram m.yaml --style textbook --labels rates --age 50 --at 5 --duration 1"
    assert command(*line.split(), "-o", "m.tex")[0] == 0
    keys = dict(style="textbook", labels="rates", age=50, at=5, duration=1)
    assert msm.diagram(cover, **keys).tikz() in Path("m.tex").read_text()


def test_pdflatex_compiles_the_document(marked_up, tmp_path):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=60, check=False)

    if not shutil.which("pdflatex") or run("kpsewhich", "tikz.sty").returncode:
        pytest.skip("needs pdflatex with TikZ")
    msm.diagram(marked_up).save(tmp_path / "a.tex")
    assert (
        b"(1 page" in run("pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex").stdout
    )
