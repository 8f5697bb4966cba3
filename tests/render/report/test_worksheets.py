import math

import openpyxl
import pytest
from pytest import approx

import msm


def saved(report, tmp_path):
    report.save(tmp_path / "report.xlsx")
    return openpyxl.load_workbook(tmp_path / "report.xlsx")


def cells(book, reference):
    tab, area = reference.f.rsplit("!", 1)
    found = book[tab.strip("'")][area.replace("$", "")]
    return [cell.value for (cell,) in found] if isinstance(found, tuple) else found.value


def test_the_workbook_opens_on_a_summary_and_follows_the_page(cover, tmp_path):
    book = saved(msm.report(cover, hurdle="5%"), tmp_path)
    assert (book.active.title, book.active["A1"].value) == ("summary", "Cover")
    premium = next(row[1] for row in book.active if row[0].value == "premium, a year")
    assert premium.value == approx(20) and premium.number_format.startswith("0.00")
    order = ["policy values", "cashflows", "sensitivities", "profits", "checks", "equations"]
    assert [name for name in book.sheetnames if name in order] == order
    assert all(tab.freeze_panes.endswith("2") for tab in book)
    links = [row[1].hyperlink.location for row in book["contents"] if row[1].hyperlink]
    assert links == [f"'{name}'!A1" for name in book.sheetnames[2:]]
    for name in ("policy values", "cashflows", "sensitivities", "profits", "probabilities"):
        assert book[name]._charts, name


def test_charts_read_cells_and_show_outgo_below_the_axis(cover, tmp_path):
    book = saved(msm.report(cover, sensitivities=False), tmp_path)
    alive = book["probabilities"]._charts[0].series[0]
    assert cells(book, alive.tx.strRef) == "alive"
    assert cells(book, alive.xVal.numRef) == [0, 1, 2]
    assert cells(book, alive.yVal.numRef) == approx([math.exp(-0.02 * t) for t in range(3)])
    premium, death = (cells(book, x.val.numRef) for x in book["cashflows"]._charts[0].series)
    assert premium[0] == approx(1000 * -math.expm1(-0.02)) == -death[0]


def test_states_with_one_label_keep_their_own_lines(tmp_path):
    states = {"a": "=A1", "b": "=A1"}
    model = msm.Model(states=states, transitions={"a -> b": 0.5}, term=1)
    book = saved(msm.report(model), tmp_path)
    ends = [cells(book, x.yVal.numRef)[-1] for x in book["probabilities"]._charts[0].series]
    assert ends == approx([math.exp(-0.5), -math.expm1(-0.5)])
    assert not any(cell.data_type == "f" for tab in book for row in tab for cell in row)


def test_a_rate_card_is_a_two_way_table_in_the_page_and_the_workbook(cover, page, tmp_path):
    grid = {"S": [5000, 1000], "term": ["26 weeks", "2 years"]}
    report = msm.report(cover, {"S": 7}, rate_card=grid, sensitivities=False)
    assert page(report).rows("card")[1:] == [["5000", *["100.00"] * 2], ["1000", *["20.00"] * 2]]
    header, *rows = saved(report, tmp_path)["rate card"].values
    assert header == ("S", "26 weeks", "2 years")
    assert rows == [approx((5000, 100, 100)), approx((1000, 20, 20))]


def test_with_a_given_premium_the_card_has_policy_values(cover, page):
    report = msm.report(cover, {"P": 20}, rate_card={"S": [2000, 3000]}, sensitivities=False)
    annuity = -math.expm1(-2 * (force := 0.02 + math.log(1.05))) / force
    assert page(report).rows("card")[1] == ["2000", f"{20 * annuity:.2f}"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rate_card": {"S": []}}, "no cells"),
        ({"rate_card": ["S"]}, "fields and values"),
        ({"rate_card": {"S": range(10_001)}}, "limit of 10,000"),
        ({"rate_card": {"S": [1]}, "target": {"npv": 1}}, "cannot take a target"),
    ],
)
def test_a_card_that_cannot_be_made_is_refused(cover, options, cause):
    with pytest.raises(msm.ModelError, match=cause):
        msm.report(cover, **options)


def test_the_command_takes_a_grid_and_the_summary_tells_of_a_failure(cover, command, tmp_path):
    start = "report", cover, "--no-sensitivities", "-o", "r.xlsx", "--rate-card"
    assert command(*start, "S=1000..2000:1000", "--rate-card", "term=2")[0] == 0
    card = openpyxl.load_workbook(tmp_path / "r.xlsx")["rate card"]
    assert (card["B1"].value, card["B3"].value) == ("term 2", approx(40))
    assert "entry_age=70" in command(*start, "entry_age=40,70")[2]
    assert "Incomplete" in [
        x.value for x in openpyxl.load_workbook(tmp_path / "r.xlsx").active["A"]
    ]
