import math
import re
import shutil
import subprocess

import numpy as np
import pytest

import msm
from msm.formula.expr import constant, evaluate
from msm.formula.link import link
from msm.formula.parse import parse

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
MODELS = ["disability", "care", "couple", "odd", "wordy", "mixed", "yearly", "tabled", "clocked"]


def section(model, title, **keys):
    records = msm.equations(model, **keys).records()
    return [" ".join(r["text"].split()) for r in records if r["section"].startswith(title)]


def right_side(equation, **values):
    """The value of a printed right-hand side, with V[sick](t) read as V_sick."""
    text = re.sub(r"(\w+)\[([\w, ]+)\]\(t\)", r"\1_\2", equation.split(" = ", 1)[1])
    formula = parse(text.replace(", ", "_"))
    return evaluate(link(formula, lambda name: constant(values[name])), {})


def life(term=10, interest=0.05, **cashflows):
    return msm.Model(
        transitions={"alive -> dead": "mu"}, term=term, interest=interest, cashflows=cashflows
    )


def test_forward_equations_are_the_textbook_ones(disability):
    values = dict(incidence=2, mortality=3, mu_sick_healthy=5, p_healthy=7, p_sick=11)
    printed = [right_side(equation, **values) for equation in section(disability, "Kolmogorov")]
    assert printed == [5 * 11 - (2 + 3) * 7, 2 * 7 - (5 + 3) * 11, 3 * (7 + 11)]
    starts = ["p[healthy](0) = 1", "p[sick](0) = 0", "p[dead](0) = 0"]
    assert section(disability, "Initial") == starts


def test_thiele_equations_are_the_textbook_ones(disability):
    values = dict(incidence=2, mortality=3, mu_sick_healthy=5, delta=0.5, P=13, benefit=17)
    values |= dict(V_healthy=100, V_sick=1000, V_dead=0)
    printed = [right_side(equation, **values) for equation in section(disability, "Thiele")]
    assert printed == [50 + 13 - 2 * 900 - 3 * 49900, 500 - 17 + 5 * 900 - 3 * 49000, 0]
    assert section(disability, "Boundary")[1] == "V[sick](term) = 0"
    assert section(disability, "Equivalence") == ["V[healthy](0) = 0 fixes P"]


def test_every_name_is_explained(disability):
    assert section(disability, "Where") == [
        "mu[sick, healthy](t) = 0.1 * incidence",
        "delta = log(1 + 5%) (the force of interest)",
        "incidence = 4e-4 + 3.4674e-6 * exp(0.138155 * age)",
        "mortality = 5e-4 + 7.5858e-5 * exp(0.087498 * age)",
        "age = entry_age + t",
        "entry_age = 60",
        "benefit = 20000",
        "term = 10",
    ]


def test_the_policy_and_the_basis_are_applied(disability):
    text = str(msm.equations(disability, {"entry_age": 45}, "reserving"))
    assert "entry_age = 45" in text and "log(1 + 3%)" in text
    assert "on the model's own basis, fixes P" in text
    assert section(disability, "Equivalence", policy={"P": 100}) == []


@pytest.mark.parametrize(
    ("paid", "date"),
    [("immediately", 2.3), ("end of year", 3), ("end of quarter", 2.5), ("mid-year", 2.5)],
)
def test_a_claim_is_discounted_from_its_date_of_payment(paid, date):
    model = life(death=dict(transition="alive -> dead", amount=100, paid=paid))
    value = right_side(section(model, "Thiele")[0], t=2.3, mu=1, delta=0.1, V_alive=0, V_dead=0)
    assert value == pytest.approx(-100 * math.exp(-0.1 * (date - 2.3)))


def test_varying_interest_discounts_a_claim_by_its_integral():
    death = dict(transition="alive -> dead", amount=100, paid="end of year")
    model = life(interest={"force": "0.01 * t"}, death=death)
    assert "100 * (v(ceil(t)) / v(t))" in section(model, "Thiele")[0]
    assert "d/dt v(t) = -delta * v(t)" in section(model, "Where")


@pytest.mark.parametrize(("t", "paid"), [(1.9, 0), (2, 0), (2.1, 1), (5, 1), (5.1, 0)])
def test_a_window_on_a_transition_includes_its_end_but_not_its_start(t, paid):
    model = life(death=dict(transition="alive -> dead", amount=1, start=2, end=5))
    assert right_side(section(model, "Thiele")[0], t=t, mu=1, delta=0, V_alive=0, V_dead=0) == -paid


@pytest.mark.parametrize(
    ("keys", "jump"),
    [
        (
            dict(type="premium", per_year="P", every="month"),
            "(t) = V[alive](t+) - P / 12 at t = 0, 1 / 12, 2 / 12, ... with t < term",
        ),
        (
            dict(amount=7, every="year", timing="arrears", start=2, end=6),
            "(t-) = V[alive](t) + 7 at t = 2 + 1, 2 + 2, 2 + 3, ... with t <= 6 and t <= term",
        ),
        (dict(amount=7, at="term"), "(t-) = V[alive](t) + 7 at t = term"),
        (dict(amount=7, at=0), "(t) = V[alive](t+) + 7 at t = 0"),
        (dict(amount=7, at=10, type="expense"), "(t) = V[alive](t+) + 7 at t = 10 with t < term"),
    ],
)
def test_the_policy_value_jumps_on_the_right_side_of_a_date(keys, jump):
    assert section(life(x=dict(state="alive", **keys)), "Jumps") == ["V[alive]" + jump]


def test_payments_that_may_coincide_share_one_jump():
    premium = dict(type="premium", state="alive", amount="P", every="year")
    model = life("life", premium=premium, fee=dict(type="expense", state="alive", amount=9, at=0))
    assert section(model, "Jumps") == [
        "V[alive](t) = V[alive](t+) - P * due[premium](t) + 9 * due[fee](t)",
    ]
    assert section(model, "Dates") == [
        "due[premium](t) = 1 at t = 0, 1, 2, ...; otherwise 0",
        "due[fee](t) = 1 at t = 0; otherwise 0",
    ]
    assert section(model, "Boundary")[0].startswith("v(t) * p[alive](t) * V[alive](t) -> 0 as t")


def test_moves_come_before_arrears_and_arrears_before_the_policy_value():
    model = msm.Model(transitions={"alive -> dead": {"probability": 0.3, "at": 2}}, term=5)
    model.add_cashflow("cash", transition="alive -> dead", amount=5)
    model.add_cashflow("bonus", state="alive", amount=7, at=2)
    assert section(model, "Jumps in the policy") == [
        "V[alive](t-) = (1 - 0.3) * U[alive](t) + 0.3 * (5 + V[dead](t)) at t = 2",
        "U[alive](t) = V[alive](t) + 7 at t = 2",
    ]


def test_a_chain_whose_term_is_not_one_of_its_dates_has_no_difference_equation(yearly):
    assert section(yearly, "Thiele difference")
    assert not section(yearly, "Thiele difference", policy={"term": 2.5})


def test_an_approximation_is_named(tabled):
    assert (
        section(tabled, "Approx")[1] == "second is valued by Woolhouse's formula with three terms"
    )


def test_an_approximation_that_cannot_be_solved_is_not_printed():
    model = life(interest="0.01 * t", x=dict(state="alive", per_year=1, approximation="udd"))
    with pytest.raises(msm.ModelError, match="needs level interest"):
        msm.equations(model)


def test_a_long_curve_from_a_file_shows_its_start_and_its_end(tmp_path):
    rows = "".join(f"{term},0.0{term + 10}\n" for term in range(1, 31))
    (tmp_path / "curve.csv").write_text(f"term,rate\n{rows}")
    where = section(life(interest={"forward": {"file": str(tmp_path / "curve.csv")}}), "Where")
    assert where[0].endswith("forward rates in the file curve.csv")
    assert where[2] == "delta = log(1 + 0.012) for 1 <= t < 2"
    assert where[7:9] == [
        "delta goes on in this way through all 30 terms",
        "delta = log(1 + 0.04) for t >= 29",
    ]


def test_a_comparison_that_defines_a_name_has_brackets(tabled):
    assert 'female = (sex == "F")' in section(tabled, "Where")


def test_a_bare_graph_says_what_it_lacks():
    assert section(life(term=None, interest=None), "Where") == [
        "delta is the force of interest, not given yet",
        "mu is not given yet",
        "term is not given yet",
    ]


def test_the_force_of_interest_does_not_take_a_name_of_the_model():
    model = msm.Model(transitions={"a -> b": "delta"}, interest=0.05)
    assert section(model, "Thiele")[1] == "d/dt V[b](t) = delta_i * V[b](t)"


def test_different_lambdas_get_different_names():
    model = msm.Model(transitions={"a -> b": lambda x: 1, "a -> c": lambda t, age: 2})
    assert section(model, "Where")[:2] == ["mu[a, b](t) = f_1(age)", "mu[a, c](t) = f_2(t, age)"]


def test_long_text_is_broken_over_lines(care):
    assert max(map(len, str(msm.equations(care)).splitlines())) <= 96


def test_latex_uses_the_names_of_the_model():
    latex = msm.equations(life()).records()[0]["latex"]
    assert latex == r"\frac{d}{dt}p_{\text{alive}}(t) = -\mu \cdot p_{\text{alive}}(t)"


@needs_latex
@pytest.mark.parametrize("document", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_latex_compiles_and_stays_on_the_page(name, document, request, tmp_path):
    source = msm.equations(request.getfixturevalue(name)).latex(document=document)
    if not document:
        preamble = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
        source = preamble + source + r"\end{document}"
    (tmp_path / "a.tex").write_text(source, encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert re.findall(r"(?m)^(?:!|Overfull|Missing character).*", done.stdout) == []
    assert done.returncode == 0


def test_jupyter_gets_unicode_and_no_markup_from_the_user(odd):
    markdown = msm.equations(odd)._repr_markdown_()
    assert r"\text{病}" in markdown and r"\begin{aligned}" in markdown
    assert "<b>" not in markdown and r"\input" not in markdown


def test_the_extension_picks_the_format(disability, tmp_path):
    equations = msm.equations(disability)
    equations.save(tmp_path / "a.txt")
    equations.save(tmp_path / "a.tex")
    assert (tmp_path / "a.txt").read_text().startswith("Disability income\n\nKolmogorov")
    assert (tmp_path / "a.tex").read_text().startswith(r"\documentclass")
    with pytest.raises(msm.FileError, match=r"End its name with \.txt or \.tex"):
        equations.save(tmp_path / "a.docx")


def test_bad_arguments_are_named(disability):
    with pytest.raises(msm.ModelError, match=r"expected a model, but found 'a\.yaml'"):
        msm.equations("a.yaml")
    with pytest.raises(msm.ModelError, match="'benefit' has 2 values"):
        msm.equations(disability, {"benefit": np.array([1, 2])})
