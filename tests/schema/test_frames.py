"""Tables from pandas frames."""

import pandas as pd
import pytest

import msm

FRAME = pd.DataFrame({"Age": [60, 61], "qx": [0.1, 0.2]})


@pytest.mark.parametrize("table", [FRAME, FRAME.set_index("Age"), {"rows": FRAME}])
def test_a_frame_is_a_table_that_saves(table, tmp_path):
    model = msm.Model(transitions={"a -> d": "q(age)"}, policy={"entry_age": 60}, term=2)
    model.tables["q"] = table
    msm.save(model, tmp_path / "m.yaml")
    assert msm.probabilities(msm.load(tmp_path / "m.yaml")).at(2, "a") == pytest.approx(0.72)


def test_the_heading_says_what_a_column_holds():
    table = msm.read_table(FRAME.assign(mu=[0.3, 0.4]), column="mu")
    assert table(60.5) == pytest.approx(0.3)
    assert "<td>0.4</td>" in table._repr_html_()


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME[["qx"]], "no ages"),
        (FRAME.assign(Age=60), "repeats"),
        (FRAME.assign(lx=1), "`column`"),
        (FRAME.assign(qx=[0.1, None]), "61"),
        (FRAME.rename(columns={"qx": "rate"}), "`holds`"),
    ],
)
def test_an_unclear_frame_is_refused(frame, message):
    with pytest.raises(msm.MsmError, match=message):
        msm.read_table(frame)
