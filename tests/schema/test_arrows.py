import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msm.errors import ModelError
from msm.schema.arrows import arrow, parse_arrow

NAMES = st.lists(st.sampled_from([*'a,->→" \\\n', "any"]), min_size=1, max_size=5).map("".join)


def test_any_is_a_wildcard_unless_quoted():
    assert parse_arrow('any → "any", b') == (None, ("any", "b"))


@pytest.mark.parametrize("text", ["a", "a ->", "a -> b -> c", "a,, b -> c", "any, a -> b"])
def test_a_malformed_arrow_is_refused(text):
    with pytest.raises(ModelError, match="as a transition"):
        parse_arrow(text)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(NAMES, NAMES)
def test_any_two_names_read_back(source, target):
    assert parse_arrow(arrow(source, target)) == ((source,), (target,))
