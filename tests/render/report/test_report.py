import hashlib
import re
import subprocess
import sys

import openpyxl
import pytest

import msm
from msm.files.library import library_folder
from msm.tables.soa.catalogue import soa_files

LIBRARY = library_folder()


def add(file, text):
    file.write_text(file.read_text() + text)


def test_the_page_has_the_published_premium_and_needs_nothing_else(page):
    found = page(msm.report(LIBRARY / "products/disability-income.yaml"))
    assert "<dd>3,260.22</dd>" in found.source
    assert ["10", "0.586873", "0.202844", "0.210282"] in found.rows("probabilities")
    for key in ("diagram", "probabilities", "values", "cashflows", "sensitivities"):
        assert "<svg" in found.part(key)
    assert "<mfrac>" in found.part("equations")
    assert not re.search(r"<script|<link|https?:| src=|@import|url\((?!#)", found.source)
    ids = re.findall(r' id="([^"]*)"', found.source)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#([^")]*)', found.source)) <= set(ids)
    order = re.findall('<section id="(.*)">', found.source)
    assert order[:4] == ["summary", "diagram", "values", "cashflows"]
    assert order[-4:] == ["checks", "assumptions", "full-diagram", "equations"]
    assert 'id="profit"' not in found.source


def test_each_assumption_has_its_file_and_line(cover, page):
    add(cover, "bases:\n  worse: {stress: {more: {transition: any -> dead, times: 150%}}}\n")
    found = page(msm.report(cover, {"S": 5000}))
    rows = found.rows("assumptions")
    assert ["S", "5000", "1000", "model.yaml", "3"] in rows
    assert ["S", "5000", "set for this report", ""] in rows
    assert ["interest", "5%", "../basis/basis.yaml", "5"] in rows
    assert ["alive -> dead", "mortality(age)", "../basis/basis.yaml", "2"] in rows
    assert ["stress: more", "transition: any -> dead, times: 150%", "model.yaml", "10"] in rows
    [table] = [row for row in rows if row[:1] == ["mortality"]]
    assert "read from ../basis/rates.csv" in table[1]
    assert table[2:] == ["../basis/basis.yaml", "4"]
    assert str(cover.parent.parent) not in found.source
    assert ["worse", "50.00", "50.00"] in [row[:3] for row in found.rows("sensitivities")]


def test_on_a_basis_the_one_that_set_the_premium_is_shown_too(cover, page):
    add(cover, "bases:\n  low: {interest: 1%}\n")
    rows = page(msm.report(cover, basis="low", sensitivities=False)).rows("assumptions")
    interest = [row[1:] for row in rows if row[:1] == ["interest"]]
    assert interest == [["1%", "model.yaml", "10"], ["5%", "../basis/basis.yaml", "5"]]


def test_the_checks_hash_every_input(cover, page):
    add(cover, "tables: {am92: {soa: 2360}}\n")
    found = page(msm.report(msm.load(cover), sensitivities=False))
    names = "model.yaml", "../basis/basis.yaml", "../basis/rates.csv"
    files = {name: cover.parent / name for name in names} | {"SOA table 2360": soa_files()[2360]}
    rows = found.rows("checks")
    for name, file in files.items():
        assert [name, hashlib.sha256(file.read_bytes()).hexdigest()] in rows
    assert (rows[1][0], rows[1][-1]) == ("forward against Thiele", "passed")
    assert f"msm {msm.__version__}" in found.text("checks")
    assert "'am92' is never used" in found.text("findings")


def test_with_duration_forward_is_checked_against_thiele(life, page):
    model = life(0.02, {"late": {"state": "alive", "per_year": 1, "waiting": 1}}, term=2)
    found = page(msm.report(model, sensitivities=False))
    assert found.rows("checks")[1][0] == "forward against Thiele"
    assert "built in Python" in found.text("checks")


@pytest.mark.parametrize("change", ["table", "model"])
def test_hashes_that_no_longer_describe_the_model_are_flagged(cover, change):
    model = msm.load(cover)
    assert msm.report(model, sensitivities=False).warnings == []
    if change == "table":
        add(cover.parent / "../basis/rates.csv", "43,0.5\n")
    else:
        model.add_cashflow("fee", type="expense", state="alive", per_year=1)
    [warning] = msm.report(model, sensitivities=False).warnings
    assert "hashes do not identify it" in warning


def test_a_basis_named_experience_brings_the_profit_test(cover, page):
    add(cover, "bases:\n  experience: {transitions: {alive -> dead: 0.01}}\n")
    assert "the basis 'experience'" in page(msm.report(cover, sensitivities=False)).text("profit")
    found = page(msm.report(cover, hurdle="5%", sensitivities=False))
    assert ["margin", "50.00%"] in found.rows("profit")
    assert 'id="profit"' not in msm.report(cover, profit=False, sensitivities=False).html()


def test_an_unknown_that_is_a_rate_keeps_its_digits(cover, page):
    cover.write_text(cover.read_text().replace("per_year: P", "per_year: P * S"))
    rows = page(msm.report(cover, {"S": 1e6})).rows("sensitivities")
    assert ["P", "0.020000"] in rows
    assert ["alive -> dead +10%", "0.002000", "10.00"] in [row[:3] for row in rows]


def test_the_totals_allow_for_transfers_to_and_from_a_fund(page):
    found = page(msm.report(LIBRARY / "products/unit-linked.yaml", sensitivities=False))
    totals = {row[0]: float(row[1].replace(",", "")) for row in found.rows("premium")[-6:]}
    outgo = totals["benefits"] + totals["expenses"] + totals["to fund"]
    net = outgo - totals["premiums"] - totals["from fund"]
    assert totals["policy value at issue"] == pytest.approx(net, abs=0.03)
    assert any(row[:1] == ["units"] and row[3] for row in found.rows("assumptions"))


def test_a_graph_with_no_rates_still_has_its_diagram_and_equations(page):
    found = page(msm.report(LIBRARY / "graphs/disability.yaml"))
    assert "<svg" in found.part("diagram")
    assert "<math" in found.part("equations")
    assert "no value yet for: incidence" in found.text("probabilities")
    assert "no cash flows yet" in found.text("premium")
    assert "incomplete" not in found.source


def test_a_model_with_no_cash_flows_has_its_probabilities(life, page):
    found = page(msm.report(life(lambda t: 0.1)))
    assert ["10", "0.367879", "0.632121"] in found.rows("probabilities")
    assert "the Python function" in found.text("assumptions")


def test_a_part_that_fails_says_why_in_its_place(cover, page):
    report = msm.report(cover, {"entry_age": 70})
    found = page(report)
    assert re.search(r"Not computed: \.\./basis/basis\.yaml, line \d.*70", found.text("values"))
    assert "This report is incomplete" in found.source
    assert "passed" not in found.text("checks")
    assert report.warnings[0].startswith("not computed")


def test_users_text_stays_text(page, tmp_path):
    names = ["<b>&", "$x$", r"\frac{@41}", "=1+1"]
    flows = {name: {"state": name, "per_year": 1} for name in names}
    moves = {f"{names[0]} -> {name}": 0.1 for name in names[1:]}
    model = msm.Model("</title><b>&", transitions=moves, cashflows=flows, term=2, interest=0)
    found = page(report := msm.report(model))
    assert "<b>" not in found.source
    for key in ("diagram", "assumptions", "equations", "premium", "cashflows", "sensitivities"):
        assert all(name in found.text(key) for name in names), key
    report.save(tmp_path / "report.xlsx")
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    assert [cell.value for cell in book["probabilities"][1]] == ["t", *names]
    assert not any(cell.data_type == "f" for tab in book for row in tab for cell in row)


def test_the_workbook_has_numbers_as_numbers(cover, tmp_path):
    long = "a basis with a very long name, number"
    add(cover, f"bases:\n  {long} 1: {{interest: 1%}}\n  {long} 2: {{interest: 2%}}\n")
    msm.report(cover, hurdle="5%").save(tmp_path / "report.xlsx")
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    listed = [row[1] for row in book["contents"].values if row[1]]
    assert listed[1:] == book.sheetnames[2:]
    assert sum(name.startswith("basis") for name in listed) == 2
    assert {"policy values", "cashflows", "profits", "sensitivities", "input files"} < {*listed}
    assert book["solved"]["B2"].value == pytest.approx(20)
    interest = book["terms and interest"]["B3"]
    assert (interest.value, interest.number_format) == (0.05, "0%")
    assert book["checks"]["B2"].number_format == "0.0E+00"


def test_a_report_leaves_pyplot_and_the_users_style_alone(cover):
    script = f"""
import sys, matplotlib, msm
matplotlib.rcParams["text.usetex"] = True
before = matplotlib.rcParams.copy()
first, second = (msm.report({str(cover)!r}, sensitivities=False).html() for _ in range(2))
assert first == second and "matplotlib.pyplot" not in sys.modules
assert all(matplotlib.rcParams[key] == before[key] for key in before if key != "backend")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_command_writes_the_page(cover, command, tmp_path):
    assert command("report", cover, "--no-sensitivities") == (0, "", "Wrote report.html\n")
    assert "left out on request" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "report.pdf"], "End its name with .html or .xlsx"),
        (["--set", "entry_ag=3"], "Did you mean 'entry_age'"),
        (["--experience", "real"], "no basis 'real'"),
        (["--stress", "real"], "no basis 'real'"),
        (["--method", "nett"], "Did you mean 'net'"),
        (["--tolerance", "-1"], "tolerance"),
        (["-o", "nowhere/report.html", "--watch"], "does not exist"),
    ],
)
def test_a_mistaken_request_writes_nothing(cover, command, tmp_path, options, message):
    status, _, err = command("report", cover, *options)
    assert status == 2
    assert message in err
    assert not list(tmp_path.glob("report*"))
