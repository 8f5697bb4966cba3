import warnings
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msm.errors import FileError, MsmWarning
from msm.io.syntax.yaml_reader import read_yaml


def read(text):
    return read_yaml(text, "m.yaml").value


def test_words_mean_what_yaml_1_2_says_and_keys_are_text():
    text = "1: [4e-4, 010, no, 2024-01-31, 1:30, true, null, '5', !!str 6]"
    assert read(text) == {"1": [0.0004, 10, "no", "2024-01-31", "1:30", True, None, "5", "6"]}


def test_places_mirror_the_document():
    place = read_yaml("# note\na:\n  b:\n    - 1\n    - {c: 2}\n", "m.yaml").place
    assert [place.at(*("a", "b", 1, "c")[:k]).line for k in (1, 2, 3, 4)] == [2, 3, 5, 5]


def test_own_keys_win_over_merged_ones_and_earlier_merges_over_later():
    text = "a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}"
    assert read(text)["c"] == {"x": 3, "y": 1, "z": 2}


def test_pasted_spaces_and_stray_tabs_are_spaces():
    assert read("a:\t\n\xa0\xa0b:\t1\t# note\n\t\n---\n") == {"a": {"b": 1}}


@pytest.mark.parametrize(
    ("text", "value"),
    [("[5,10,15]", [5, 10, 15]), ("[1, 500]", [1, 500]), ("['f(a, b)']", ["f(a, b)"])],
)
def test_unambiguous_lists_are_read(text, value):
    assert read(text) == value


def test_a_tight_pair_of_numbers_warns():
    with pytest.warns(MsmWarning, match="'2,5' is read as two numbers"):
        assert read("[2,5]") == [2, 5]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("amount: 100,000", 1, "no thousands separator"),
        ("x: 1\na: {amount: 100,000, at: 3}", 2, "no thousands separator"),
        ("a: {amount: 0,5}", 1, "decimal point"),
        ("a: {a -> b: 0,5, b -> c: 1}", 1, "decimal point"),
        ("at: [1,000]", 1, "'1,000' could be one number"),
        ("at: [0,5]", 1, "'0,5' could be one number"),
        ("at: [1,5, 2,5]", 1, "'1,5' could be one number"),
        ("at: [min(5, term)]", 1, "splits a formula"),
        ("a: {amount: max(a, b, c), at: 1}", 1, 'amount: "max(a, b, c)"'),
        ("a: {a -> b: max(x, y), b -> c: 1}", 1, '"max(x, y)"'),
        ("a: {transition: a, b -> c}", 1, 'transition: "a, b -> c"'),
        ("a: {state: a, b}", 1, "state: [a, b]"),
        ("transitions: {a, b -> c: 1}", 1, '"a, b -> c"'),
        ("a: {amount:1}", 1, "no space after its colon"),
        ("a: 1\nb: 2\na: 3", 3, "'a' is given twice, first on line 1"),
        ("transitions:\n  a -> b: 1\n  a -> b: 2", 3, "transition a -> b is given twice"),
        ("define:\n\tx: 1", 2, "tab"),
        ("term:10\nname: x", 1, "no space after the colon"),
        ("name: x\ndefine\n  x: 1", 2, "no colon"),
        ("name: a: b", 1, "second colon"),
        ("define:\n  x: 1\n   y: 2", 3, "line up"),
        ("states: [a, b\nterm: 1", 1, "not closed"),
        ('name: "a\nterm: 1', 1, "never closed"),
        ('extends: "..\\parts"', 1, "forward slashes"),
        ("a: !!python/object/apply:print [1]", 1, "tag"),
        ("a: &a [*a]", 1, "alias"),
        ("a: 1\n---\nb: 2", 2, "second document"),
        ("a: 1\nb: \x07", 2, "U+0007"),
        ("[" * 40, 1, "nested deeper"),
        ("a: &a " + "[" * 20 + "]" * 20 + "\nb: " + "[" * 20 + "*a" + "]" * 20, 2, "nested deeper"),
    ],
)
def test_a_mistake_gets_its_line_and_cause(text, line, words):
    with pytest.raises(FileError) as caught:
        read(text)
    assert caught.value.place.line == line
    assert words in str(caught.value)


@pytest.mark.parametrize("seed", ["x", "x" * 5000])
def test_alias_expansion_is_limited(seed):
    lines = [f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]" for k in range(12)]
    with pytest.raises(FileError, match="aliases expand"):
        read("\n".join([f"a0: &a0 {seed}", *lines]))


PIECES = [*"{}[],:?-\n\t'\"#|>!%\\(1a ", ": ", "&a ", "*a", "<<: ", "---", "\n  ", "->", "\u2028"]


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_is_read_or_refused_cleanly(text):
    with suppress(FileError), warnings.catch_warnings():
        warnings.simplefilter("ignore", MsmWarning)
        read(text)
