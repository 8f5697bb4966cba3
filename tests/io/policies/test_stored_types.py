"""A book has one value, however a warehouse or a frame stores its cells."""

import os
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import msm

NAN = float("nan")
DECIMAL = pa.decimal128(38, 10)


@pytest.fixture
def model():
    """With no interest or deaths, a policy's value is (benefit - P) times the years left."""
    flows = {
        "premium": {"type": "premium", "state": "alive", "per_year": "P"},
        "pay": {"state": "alive", "per_year": 'benefit * (2 if sex == "F" else 1)'},
    }
    keys = {"term": 10, "interest": 0, "policy": {"benefit": 1, "sex": "M"}, "solve": "P"}
    return msm.Model(transitions={"alive -> dead": 0}, cashflows=flows, **keys)


@pytest.fixture(
    params=["file", "folder", "table", "reader", "dataset", "frame", "arrow frame", "categories"]
)
def stored(request, write):
    """Gives columns as one of the kinds of book."""

    def store(**columns):
        table = pa.table(columns)
        if request.param == "file":
            pq.write_table(table, "book.parquet")
            return "book.parquet"
        if request.param == "folder":
            os.mkdir("book")
            for k in range(len(table)):
                pq.write_table(table.slice(k, 1), f"book/part-{k}.parquet")
            return "book"
        return {
            "table": lambda: table,
            "reader": table.to_reader,
            "dataset": lambda: ds.dataset(table),
            "frame": lambda: table.to_pandas(integer_object_nulls=True),
            "arrow frame": lambda: table.to_pandas(types_mapper=pd.ArrowDtype),
            "categories": lambda: table.to_pandas(integer_object_nulls=True).astype("category"),
        }[request.param]()

    return store


def decimals(*values, kind=DECIMAL):
    return pa.array([None if x is None else Decimal(x) for x in values], kind)


@pytest.mark.parametrize("kind", [DECIMAL, pa.decimal128(12, 3), pa.decimal256(60, 30)], ids=str)
def test_decimals_serve_as_codes_dates_and_amounts(model, stored, kind):
    book = stored(
        state=decimals(1, 0, 1, kind=kind),
        issue_date=decimals(20200101, 20210101, 20220101, kind=kind),
        benefit=decimals("1.125", 7, 100, kind=kind),
        P=decimals(0, 0, None, kind=kind),
    )
    options = {"states": {1: "alive", "0": "dead"}, "valuation_date": "2025-01-01", "decimal": ","}
    values = msm.value_portfolio(model, book, **options)
    assert values.policy_value.tolist() == pytest.approx([5 * 1.125, 0, 0], abs=1e-8)
    assert values.P[2] == pytest.approx(100)


def test_groups_of_decimals_have_their_plain_names(model, stored):
    book = stored(benefit=decimals("0.1", "2", "0.10"), band=decimals(10, 0, 10))
    totals = msm.portfolio_totals(model, book, by=["band", "benefit"])
    assert totals.policies.to_dict() == {(0, "2"): 1, (10, "0.1"): 2}


@pytest.mark.parametrize(
    "ids",
    [
        decimals(10**24 + 1, 10**24 + 2, None),
        pa.array([2**60 + 1, 2**60 + 2, None]),
        pa.array([b"\x01\xfe", b"\x01\xff", None]),
    ],
    ids=["decimal", "integer", "bytes"],
)
def test_long_ids_stay_distinct(model, stored, ids):
    assert len(msm.portfolio_totals(model, stored(number=ids), by="number")) == 3


@pytest.mark.parametrize("kind", [pa.binary(), pa.large_binary(), pa.binary(12)], ids=str)
@pytest.mark.parametrize(("encoding", "town"), [("utf-8", "Łódź"), ("cp1252", "Zürich")])
def test_bytes_are_text(model, stored, kind, encoding, town):
    def column(*texts):
        width = 12 * (kind == pa.binary(12))
        return pa.array([text.encode(encoding).ljust(width, b"\0") for text in texts], kind)

    book = stored(
        sex=column("F", "M "),
        state=column("alive", "alive"),
        benefit=column("1.5", "10"),
        issue_date=column("2020-01-01", "2021-01-01"),
        town=column(town, town),
        P=[0, 0],
    )
    totals = msm.portfolio_totals(model, book, by="town", valuation_date="2025-01-01")
    assert totals.policy_value.to_dict() == pytest.approx({town: 2 * 1.5 * 5 + 10 * 6})


@pytest.mark.parametrize("kind", [pa.float64(), pa.float32()], ids=str)
def test_nan_is_a_blank(model, stored, kind):
    book = stored(P=pa.array([NAN, 0.5], kind), band=pa.array([NAN, 0.25], kind), t=[2, 2])
    totals = msm.portfolio_totals(model, book, by="band")
    assert totals.policy_value.to_dict() == pytest.approx({"": 0, "0.25": 4}, abs=1e-8)


def test_nan_where_a_number_is_needed_is_named_as_blank(model, stored):
    with pytest.raises(msm.MsmError, match=r"'benefit'.* blank"):
        msm.value_portfolio(model, stored(benefit=pa.array([1, NAN])))


def test_codes_may_be_given_as_the_frame_holds_them(model):
    codes = [Decimal("1.0000000000"), b"D"]
    states = dict(zip(codes, ["alive", "dead"], strict=True))
    values = msm.value_portfolio(model, {"state": codes, "t": 1, "P": 0}, states=states)
    assert values.policy_value.tolist() == pytest.approx([9, 0])


def test_a_table_of_rates_may_hold_decimals_and_bytes():
    rates = {"sex": [b"F", b"M"], "age": decimals(60, 60), "qx": decimals("0.01", "0.02")}
    table = msm.read_table(pa.table(rates).to_pandas(), where={"sex": "M"})
    assert table.q(60) == pytest.approx(0.02)


def test_a_frame_may_hold_arrow_views(model):
    table = pa.table({"sex": pa.array(["F", "M"], pa.string_view())})
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    assert msm.value_portfolio(model, frame).P.tolist() == pytest.approx([2, 1])
    assert frame.sex.dtype.pyarrow_dtype == pa.string_view()


def test_a_frame_may_mix_types_in_a_column(model):
    book = {
        "id": [Decimal(1), b"b", "c"],
        "sex": [b"F", "F", bytearray(b"M")],
        "P": [Decimal("NaN"), Decimal("0E-10"), np.float32(3)],
    }
    assert msm.value_portfolio(model, book).P.tolist() == pytest.approx([2, 0, 3])


@pytest.mark.skipif(not hasattr(pa, "uuid"), reason="needs a later pyarrow")
def test_a_uuid_is_written_as_usual(model, write):
    key = uuid.UUID(int=255)
    pq.write_table(pa.table({"id": pa.array([key.bytes], pa.uuid())}), "book.parquet")
    assert msm.value_portfolio(model, "book.parquet").id.tolist() == [str(key)]


@pytest.mark.parametrize("index", [pd.RangeIndex(3, 9, 2), pd.Index([3, 5, 7])], ids=type)
def test_a_field_may_be_the_index(model, write, index):
    frame = pd.DataFrame({"sex": "M"}, index.rename("benefit"))
    frame.to_parquet("book.parquet")
    for book in (frame, pa.table(frame), "book.parquet"):
        assert msm.value_portfolio(model, book).P.tolist() == pytest.approx([3, 5, 7])


def test_ids_in_the_index_stay_there(model):
    frame = pd.DataFrame({"id": ["a", "b"], "benefit": [1, 2]}).set_index("id")
    assert msm.value_portfolio(model, frame).reset_index().id.tolist() == ["a", "b"]


def part(path, **columns):
    os.makedirs(os.path.dirname(path), exist_ok=True)
    pq.write_table(pa.table(columns), path)


def test_folders_named_for_values_give_columns(model, write):
    part("book/sex=F/town=%C5%81%C3%B3d%C5%BA/0.parquet", benefit=[1, 2])
    part("book/sex=M/town=__HIVE_DEFAULT_PARTITION__/000000_0", benefit=[10])
    write("book/_SUCCESS", ""), write("book/sex=F/.0.parquet.crc", "x")
    totals = msm.portfolio_totals(model, "book", by="town")
    assert totals.P.to_dict() == pytest.approx({"": 10, "Łódź": 6})


def test_parts_follow_their_numbers_and_may_differ_in_types_and_order(model, write):
    part("book/part.10.parquet", sex=["M"], benefit=["3"])
    part("book/part.2.parquet", benefit=decimals("2.5"), sex=[b"M"])
    part("book/part.1.parquet", benefit=[1], sex=["M"])
    part("book/part.3.parquet", other=pa.array([], pa.int8()))
    first = msm.value_portfolio(model, "book")
    assert first.P.tolist() == pytest.approx([1, 2.5, 3])
    part("book/part.1.parquet", benefit=[4], sex=["M"])
    hashes = [x.attrs["control"]["sha256"] for x in (first, msm.value_portfolio(model, "book"))]
    assert len(hashes[0]["book"]) == 64 and hashes[0] != hashes[1]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("_delta_log/0.json", "Delta table"),
        ("metadata/v1.metadata.json", "Iceberg table"),
        ("_temporary/0/part-1.parquet", "did not finish"),
        ("part-1.parquet", r"part-1\.parquet: the Parquet file is damaged"),
    ],
)
def test_a_folder_that_would_give_the_wrong_rows_is_refused(model, write, name, cause):
    part("book/part-0.parquet", benefit=[1])
    write(f"book/{name}", "x")
    with pytest.raises(msm.FileError, match=cause):
        msm.value_portfolio(model, "book")


def test_a_part_that_lacks_a_column_is_named(model, write):
    part("book/a.parquet", benefit=[1])
    part("book/b.parquet", benefit=[1], sex=["F"])
    with pytest.raises(msm.FileError, match=r"a\.parquet: this part has no column 'sex'"):
        msm.value_portfolio(model, "book")


def test_other_files_in_the_folder_are_named(model, write):
    write("book/late.csv", "benefit\n1\n")
    with pytest.raises(msm.FileError, match="holds no Parquet files"):
        msm.value_portfolio(model, "book")
    part("book/a.parquet", benefit=[1])
    with pytest.warns(msm.MsmWarning, match=r"not 'late\.csv'"):
        assert len(msm.value_portfolio(model, "book")) == 1
