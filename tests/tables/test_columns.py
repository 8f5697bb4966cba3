import numpy as np

from msm.errors import NOWHERE
from msm.schema.sources import Source
from msm.tables.columns import read_columns


def test_every_column_of_numbers_comes_with_its_lines(write):
    text = "Service table\nAge;lx;deaths;lapses (%);note\n60;1.000;2,5;10;a\n\n61;900;;-;b\n"
    read = read_columns(Source(file=write("t.csv", text)), NOWHERE)
    assert (read.key, read.points.tolist(), read.lines.tolist()) == ("Age", [60, 61], [3, 5])
    expected = {"lx": [1000, 900], "deaths": [2.5, np.nan], "lapses (%)": [0.1, np.nan]}
    np.testing.assert_equal(read.columns, expected)
