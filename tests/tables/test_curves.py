import pytest
from pytest import approx

import msm
from msm.schema.sources import CurveKeys
from msm.tables.source import data_of

EIOPA = "\ufeffCountry,Euro,Czech Republic\n1,0.03,0.06\n2,-0.002,0.05\n"
PARAMETERS = (
    ",Euro,Japan\n,EUR_31_12,JP_31_12\nCoupon_freq,1,2\nLLP,20,30\nUFR,3.45,3.5\nVA,n/a,n/a\n"
)


@pytest.mark.parametrize(
    "text, keys, curve",
    [
        (EIOPA, {"column": "euro"}, {1: 0.03, 2: -0.002}),
        (PARAMETERS + "1,0.03,0.01\n2,0.04,0.02\n", {"column": "Japan"}, {1: 0.01, 2: 0.02}),
        ("Tenor;Spot (%)\n2Y;3,5\n6M;3,0\n", {}, {0.5: 0.03, 2: 0.035}),
        ("term (months),rate\n0,0\n6,2%\n24,3%\n36,\n", {}, {0.5: 0.02, 2: 0.03}),
        ("Year,rate\n1,2.5\n5,3\n", {"per": 100}, {1: 0.025, 5: 0.03}),
        ("date,maturity,rate\n2024-01-31,1,0.3\n2024-01-31,2,0.4\n", {"per": 1}, {1: 0.3, 2: 0.4}),
    ],
)
def test_a_curve_is_read_by_term_in_years(write, text, keys, curve):
    data = data_of(CurveKeys(file=write("c.csv", text), **keys))
    assert dict(zip(data.terms, data.rates, strict=True)) == approx(curve)


@pytest.mark.parametrize(
    "text, message",
    [
        (EIOPA, "`column`.*Euro, Czech Republic"),
        ("term,rate\n1,0.1\n2,0.3\n", "line 3.*`per: 100`"),
        ("term,rate\n1,0.01\n1,0.02\n", "line 3.*twice"),
        ("term,rate\n1,0.01\n2,\n3,0.02\n", "line 3.*no rate"),
        ("year,rate\n2025,0.01\n2026,0.02\n", "line 2.*not a term"),
    ],
)
def test_a_doubtful_curve_is_refused(write, text, message):
    with pytest.raises(msm.FileError, match=message):
        data_of(CurveKeys(file=write("c.csv", text)))


def test_a_curve_from_a_file_discounts(write, life):
    interest = {"spot": {"file": write("c.csv", EIOPA), "column": "Czech Republic"}}
    model = life(0, {"sum": {"state": "alive", "amount": 1, "at": 2}}, interest=interest)
    assert msm.value(model).epv["sum"] == approx(1.05**-2)
