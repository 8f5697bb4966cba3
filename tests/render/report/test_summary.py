"""The first page, and the labels and ages on the pages after it."""

import re
from datetime import date

import pytest

import msm


@pytest.fixture
def monthly():
    """The premium and the fee fall on the same dates, so they are equal on any basis."""
    return msm.Model(
        "Plan",
        description="Pays <b> & more.",
        states={"a": "At work", "d": "Deceased"},
        transitions={"a -> d": "mortality"},
        define={"mortality": "0.01 + 0 * age"},
        policy={"benefit": 1200, "entry_age": 40.5},
        term="45.5 - entry_age",
        interest="4%",
        cashflows={
            "premium": {"type": "premium", "state": "a", "per_year": "P", "every": "month"},
            "fee": {"state": "a", "per_year": "benefit", "every": "month", "timing": "advance"},
        },
        solve="P",
        bases={"low": {"interest": "1%"}},
    )


def test_the_first_page_says_what_to_whom_on_what_basis_and_at_what_price(monthly, page):
    before = date.today()
    found = page(msm.report(monthly, {"benefit": 2400}, "low", sensitivities=False))
    head, rows = found.source.split("<main>")[0], found.rows("summary")
    assert "Pays &lt;b&gt; &amp; more." in head
    assert str(before) in head or str(date.today()) in head
    assert "<dt>premium, a month</dt><dd>200.00</dd>" in head
    assert rows[1:4] == [["entry_age", "40.5"], ["benefit", "2400"], ["term", "5 years"]]
    assert ["interest", "1%"] in rows
    assert ["basis", "low; P is solved on the model's own"] in rows
    assert rows[-2][:4] == [
        "premium",
        "premium",
        "in At work",
        "2,400.00 a year, monthly in advance",
    ]
    assert "forward against Thiele, passed" in found.text("summary")
    assert 'id="diagram"' in head


def test_states_go_by_their_labels_and_charts_show_age(monthly, page):
    found = page(msm.report(monthly, hurdle="5%"))
    for key in ("values", "probabilities", "rates", "sensitivities", "profit"):
        assert "At work" in found.text(key), key
    assert "At work -> Deceased +10%" in found.text("sensitivities")
    ages = {
        key: re.findall(r">(4\d\.5)</text>", found.part(key)) for key in ("values", "cashflows")
    }
    assert ages["values"] == ["40.5", "41.5", "42.5", "43.5", "44.5", "45.5"]
    assert ages["cashflows"] == ages["values"][:-1]


def test_a_description_is_layered_saved_and_compared(monthly, tmp_path):
    msm.save(monthly, tmp_path / "old.yaml")
    (tmp_path / "same.yaml").write_text("extends: old.yaml\n")
    (tmp_path / "new.yaml").write_text("extends: old.yaml\ndescription: 2.10\n")
    same, new = msm.load(tmp_path / "same.yaml"), msm.load(tmp_path / "new.yaml")
    assert (same.description, new.description) == ("Pays <b> & more.", "2.10")
    assert "description" in str(msm.diff(same, new).tables.sheets[0].columns)
