"""Files of experience as other programs write them."""

import pandas as pd
import pytest

import msm

MODEL = msm.Model(transitions={"alive -> dead": "mu"}, define={"mu": 0.2}, fit=["mu"])


def test_a_folder_of_parquet_parts_is_fitted_whole(tmp_path):
    for k, (stop, status) in enumerate([(1, 1), (3, 0)]):
        part = pd.DataFrame({"start": 0, "stop": [stop], "status": status})
        part.to_parquet(tmp_path / f"part-{k}.parquet")
    assert msm.fit(MODEL, tmp_path).estimates["mu"] == pytest.approx(0.25)


@pytest.mark.parametrize("days", [("1 July 2005", "1 July 2009"), ("20050701.0", "20090701.0")])
def test_dates_may_hold_spaces_or_have_been_saved_as_floats(tmp_path, days):
    (tmp_path / "stays.csv").write_text(f"status,start,stop\n1,{','.join(days)}\n")
    assert msm.fit(MODEL, tmp_path / "stays.csv").estimates["mu"] == pytest.approx(0.25)
