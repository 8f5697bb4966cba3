import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msm.errors import FileError
from msm.io.syntax.json_reader import read_json

DATA = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(DATA, st.sampled_from([None, "\t"]), st.booleans())
def test_it_reads_what_the_standard_library_writes(data, indent, ascii_only):
    text = json.dumps(data, indent=indent, ensure_ascii=ascii_only)
    assert read_json(text, "m.json").value == data


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ('{"a": 1,\n"a": 2}', 2, "given twice, first on line 1"),
        ('{\n"amount": 100,000}', 2, "thousands"),
        ('{"at": [1,000]}', 1, "thousands"),
        ('{"a": 1,}', 1, "Remove the comma"),
        ('{\n// note\n"a": 1}', 2, "no comments"),
        ('{"a": 1', 1, "Close"),
        pytest.param("[" * 100_000, 1, "nested deeper", id="deep"),
    ],
)
def test_a_mistake_gets_its_line_and_cause(text, line, words):
    with pytest.raises(FileError, match=words) as caught:
        read_json(text, "m.json")
    assert caught.value.place.line == line
