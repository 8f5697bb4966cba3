import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msm.formula.expr import evaluate, variable
from msm.formula.link import link
from msm.formula.parse import PRECEDENCE, as_formula, parse
from msm.formula.printing.latex import as_latex
from msm.formula.printing.latex_escape import escape
from msm.formula.printing.text import as_text
from msm.formula.syntax import Call, Operation

_BINARY = sorted(PRECEDENCE.keys() - {"if", "not", "neg"})
_LEAVES = ["a", "b", "2", "5%", "3 months", "4e-4", -1.5, "a < b <= 2"]

formulas = st.recursive(
    st.sampled_from(_LEAVES).map(as_formula),
    lambda part: st.one_of(
        st.builds(Operation, st.sampled_from(_BINARY), st.tuples(part, part)),
        st.builds(Operation, st.sampled_from(["neg", "not"]), st.tuples(part)),
        st.builds(Operation, st.just("if"), st.tuples(part, part, part)),
        st.builds(Call, st.just("max"), st.tuples(part, part)),
    ),
    max_leaves=10,
)


def value(formula):
    names = {"a": np.array([0.0, 0.7, 3.0, -2.0]), "b": np.array([1.0, 0.0, 2.0, 1.3])}
    return evaluate(link(formula, variable), names)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(formulas)
def test_printed_text_reads_back_as_the_same_value(formula):
    np.testing.assert_array_equal(value(parse(as_text(formula))), value(formula))


@pytest.mark.parametrize(
    ("written", "printed"),
    [
        ("(a+b)+(c*d)", "a + b + c * d"),
        ("a-(b-c)", "a - (b - c)"),
        ("a/(b*c)", "a / (b * c)"),
        ("a**(b**c)", "a^b^c"),
        ("(a^b)^c", "(a^b)^c"),
        ("(-a)^(-b)", "(-a)^-b"),
        ("-(a^2)", "-a^2"),
        ("1<t<=2<u", "1 < t <= 2 < u"),
        ("(1<t)<2", "(1 < t) < 2"),
        ("(a if b else c) if d else (e if f else g)", "(a if b else c) if d else e if f else g"),
        ("not (a or b) and (sex=='F')", 'not (a or b) and sex == "F"'),
        ("5% + 3   months + 4E-4", "5% + 3 months + 4E-4"),
    ],
)
def test_text_has_only_the_brackets_that_it_needs(written, printed):
    assert as_text(parse(written)) == printed


@pytest.mark.parametrize(
    ("written", "printed"),
    [
        ("2.7e-06 * c^age", r"2.7 \times 10^{-6} \cdot c^{\text{age}}"),
        ("1e5^2", r"(1 \times 10^{5})^{2}"),
        ("5% * 3 months", r"5\% \cdot 3\text{ months}"),
        ("(a + b) / c", r"\frac{a + b}{c}"),
        ("(a / b)^2", r"(\frac{a}{b})^{2}"),
        ("a / b / 2e3", r"\frac{a}{b}/(2 \times 10^{3})"),
        ("a - -b", "a - (-b)"),
        ("2 * (1 <= t < 2)", r"2 \cdot \mathbf{1}[1 \le t < 2]"),
        ("sqrt(floor(t))", r"\sqrt{\lfloor t\rfloor }"),
        ("mu_x + entry_age", r"\mu_{x} + \text{entry}\_\text{age}"),
    ],
)
def test_latex_is_set_as_mathematics(written, printed):
    assert as_latex(parse(written)) == printed


def test_a_callable_prints_as_its_name_and_arguments():
    def lapse(t, size):
        return 0.1

    assert as_text(as_formula(lapse), known={"t", "size"}) == "lapse(t, size)"
    assert as_text(as_formula(lambda x: 0.1)) == "f(age)"


@pytest.mark.parametrize(
    ("text", "latex"),
    [("é", r"\text{\'{e}}"), ("μ", r"{\mu}"), ("病", r"\text{[U+75C5]}"), ("\\", r"{\backslash}")],
)
def test_any_character_has_a_spelling_for_pdflatex(text, latex):
    assert escape(text)[0] == latex
