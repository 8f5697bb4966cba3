import math

import numpy as np
import pytest

from msm.io.numbers import read_number
from msm.io.policies.arrow_arrays import from_texts
from msm.io.policies.numbers import NumberReader

NUMBERS = {
    "12": 12, "+1.5": 1.5, "−2": -2, ".5": 0.5, "1E-3": 0.001, "1,234,567.5": 1234567.5,
    "1 234": 1234, "1\u202f234.5": 1234.5, "1'234": 1234, "1.1%": 0.011, "2 ‰": 0.002, "007": 7,
}  # fmt: skip
NOT_NUMBERS = [
    "", "-", "1,23", "0,123", "1,2345", "1.2.3", "1-2", "2020-01-05", "inf", "nan", "1e999", "e",
    "5x", "1_000", "0x10", "12 34", "٣", "5%%", "--1",
]  # fmt: skip


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("text", [*NUMBERS, *NOT_NUMBERS])
def test_one_cell_and_a_whole_column_are_read_alike(text, mark):
    expected = NUMBERS.get(text)
    written = text if mark == "." else text.translate(str.maketrans(".,", ",."))
    assert read_number(written, mark) == expected
    reader = NumberReader("f", mark, "", (), list)
    for cells in ([written], [written, "text"]):
        value = reader.read(from_texts(cells), "a", np.arange(2))[0]
        assert value == expected if expected is not None else not math.isfinite(value)
