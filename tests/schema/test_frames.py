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


LONG = pd.DataFrame(
    [(x, d, (x - 59) / 100 + d / 1000) for x in (60, 61) for d in (0, 1)],
    columns=["entry age", "duration", "qx"],
)
GRID = LONG.pivot(index="entry age", columns="duration", values="qx")


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG[::-1],
        LONG.set_index(["entry age", "duration"]),
        LONG.set_index("entry age", drop=False),
        GRID,
        LONG.set_index(["entry age", "duration"]).qx,
        LONG.pivot(index="entry age", columns="duration"),
    ],
)
def test_a_select_frame_is_read_as_its_file_is(frame, tmp_path):
    LONG.to_csv(tmp_path / "q.csv", index=False)
    table = msm.read_table(frame)
    assert table.q(61, 1) == pytest.approx(0.021)
    assert table.to_frame().equals(msm.read_table(tmp_path / "q.csv").to_frame())


def test_rows_may_be_the_lines_of_a_csv_file(tmp_path):
    text = "format: 1\ntransitions:\n  a -> d: q(age)\ntables:\n  q:\n    rows: |\n"
    text += "      age,lx\n      60,100\n      61,90\n      62,72\n"
    text += "policy: {entry_age: 60}\nterm: 2\n"
    model = msm.load(tmp_path / "m.yaml", text=text)
    assert msm.probabilities(model).at(2, "a") == pytest.approx(0.72)
    msm.save(model, tmp_path / "saved.yaml")
    assert "    rows: |\n      age,lx\n      60,100\n" in (tmp_path / "saved.yaml").read_text()


@pytest.mark.parametrize("name", ["m.yaml", "m.json"])
@pytest.mark.parametrize("is_long", [True, False])
def test_a_policy_picks_its_rows_of_a_frame_also_once_saved(is_long, name, tmp_path):
    frames = {"M": LONG, "F": LONG.assign(qx=LONG.qx / 2)}
    keys = {"rows": pd.concat(frames, names=["sex"])} if is_long else {"choose": frames}
    model = msm.Model(
        transitions={"a -> d": "q(entry_age, t)"},
        tables={"q": {**keys, "match": "sex"}},
        policy={"entry_age": 60, "sex": "F"},
        term=2,
    )
    msm.save(model, tmp_path / name)
    for each in (model, msm.load(tmp_path / name)):
        assert msm.probabilities(each).at(2, "a") == pytest.approx(0.995 * 0.9945)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME[["qx"]], "holds the ages"),
        (pd.DataFrame({"qx": [0.1, 0.2], "lx": [100, 90]}, index=[60, 61]), "holds the ages"),
        (pd.DataFrame([[1, 0.1], [2, 0.2]]), "no names"),
        (FRAME.assign(Age=60), "given twice"),
        (FRAME.assign(qx=[0.1, -0.2]), r"line 3 of the table \(61,-0.2\)"),
        (FRAME[:0], "empty"),
    ],
)
def test_an_unclear_frame_is_refused(frame, message):
    with pytest.raises(msm.MsmError, match=message):
        msm.read_table(frame)
