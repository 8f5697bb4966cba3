"""`msm portfolio` on annuities and assurances at constant forces, which have closed forms."""

import io
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import LocalCluster
from openpyxl import load_workbook
from pytest import approx

from msm.analysis.portfolio import run
from msm.cli import portfolio
from msm.io.progress import Task

MODEL = """
transitions: {alive -> dead: mu}
policy: {mu: 0.02, cover: 1000}
term: 10
interest: {force: 0.03}
cashflows:
  premium: {type: premium, state: alive, per_year: P}
  death: {transition: alive -> dead, amount: cover}
solve: P
"""
BOOK = pd.DataFrame(
    {
        "id": ["a", "b", "c"],
        "mu": [0.01, 0.02, 0.07],
        "term": [5, 2.5, 3],
        "count": [1, 10, 2],
        "region": ["north", "south", "north"],
    }
)
READERS = {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


def annuity(force, term):
    return -np.expm1(-force * term) / force


@pytest.fixture
def value(command):
    Path("m.yaml").write_text(MODEL)
    BOOK.to_csv("book.csv", index=False)
    return lambda *arguments: command("portfolio", "m.yaml", *arguments)


def printed(result):
    status, out, err = result
    assert status == 0, err
    return pd.read_csv(io.StringIO(out))


@pytest.mark.parametrize(
    ("source", "target"), [("csv", "xlsx"), ("xlsx", "parquet"), ("parquet", "csv")]
)
def test_rows_totals_and_cash_flows_in_each_format(value, source, target):
    getattr(BOOK, "to_excel" if source == "xlsx" else f"to_{source}")(f"in.{source}", index=False)
    names = [f"{name}.{target}" for name in ("rows", "totals", "flows")]
    options = "-o {} --totals {} --cashflows {} --by region".format(*names).split()
    status, _, err = value(f"in.{source}", *options)
    assert status == 0 and "warning" not in err
    rows, totals, flows = map(READERS[target], names)
    claims = 1000 * BOOK.mu * annuity(BOOK.mu + 0.03, BOOK.term)
    assert list(rows.id) == list(BOOK.id) and list(rows.policy_value) == [0, 0, 0]
    assert list(rows.P) == approx([10, 20, 70]) and list(rows.epv_death) == approx(list(claims))
    assert list(totals.epv_death) == approx([claims[0] + 2 * claims[2], 10 * claims[1]])
    alive = np.exp(-0.02 * np.array([0, 1, 2, 2.5, 2.5, 2.5]))
    assert list(flows[flows.region == "south"].death) == approx(list(-1e4 * np.diff(alive)))


def test_columns_and_codes_are_mapped(value):
    Path("own.csv").write_text("Ref,Months,Status,Monthly\n007,30,IF,1\n008,30,D,1\n")
    maps = ["id=Ref", "t=months / 12", "state=Status", "P=12 * monthly"]
    options = [x for pair in maps for x in ("--map", pair)] + ["--state-code", "IF=alive"]
    assert "--state-code" in value("own.csv", *options)[2]
    status, out, _ = value("own.csv", *options, "--state-code", "D=dead", "--format", "json")
    rows = json.loads(out)["policies"]
    assert status == 0 and [row["id"] for row in rows] == ["007", "008"]
    assert [row["policy_value"] for row in rows] == approx([8 * annuity(0.05, 7.5), 0])


def test_grouping_prints_the_totals_in_place_of_the_rows(value):
    totals = printed(value("book.csv", "--by", "region", "--format", "csv"))
    assert list(totals["count"]) == [3, 10] and list(totals.P) == approx([150, 200])


def test_a_grid_gives_a_rate_card(value):
    grid = "--set", "mu=0.01..0.03:0.01", "--set", "cover=1000,2000"
    assert list(printed(value(*grid, "--format", "csv")).P) == approx([10, 20, 20, 40, 30, 60])
    assert "cover 2000" in value(*grid)[1]


def test_a_unit_serves_a_whole_range_but_not_a_list(value):
    card = printed(value("--set", "mu=1..3%", "--set", "term=26..52:26 weeks", "--format", "csv"))
    assert list(card.term[:2]) == ["26 weeks", "52 weeks"]
    assert list(card.P / card.P[0]) == approx([1, 1, 2, 2, 3, 3])
    status, _, err = value("--set", "term=4,13 weeks")
    assert status == 2 and '"term=4 weeks,13 weeks"' in err
    assert "with term across" in value("--set", "mu=1%,2%", "--set", "term=4 weeks,1 year")[1]


def test_unused_columns_are_listed_with_what_they_may_be(value):
    Path("own.csv").write_text("mu,covr,policy_term\n0.01,5,20\n")
    err = value("own.csv")[2]
    assert "'covr' the field 'cover'" in err and "'policy_term' the field 'term'" in err


def test_a_bad_row_stops_the_run_or_goes_to_the_rejects(value, monkeypatch):
    monkeypatch.setattr(run, "_BLOCK", 2)
    Path("bad.csv").write_text(
        "id,mu,t\na,0.01,0\nb,0.02,1\n\nc,high,0\nd,0.01\ne,0.03,2\nf,1,11\n"
    )
    Path("out.csv").write_text("earlier")
    status, _, err = value("bad.csv", "-o", "out.csv")
    assert status == 2 and "bad.csv, line 5: column 'mu': 'high' is not a number" in err
    assert Path("out.csv").read_text() == "earlier" and not list(Path().glob(".*"))
    status, _, err = value("bad.csv", "-o", "out.csv", "--rejects", "no.csv", "--totals", "t.csv")
    assert status == 0 and "3 of 6 rows were rejected" in err
    assert list(pd.read_csv("out.csv").id) == ["a", "b", "e"]
    assert list(pd.read_csv("t.csv").P) == approx([60])
    rejects = pd.read_csv("no.csv", keep_default_na=False)[["line", "column", "id"]]
    assert rejects.to_numpy().tolist() == [[5, "mu", "c"], [6, "", "d"], [8, "t", "f"]]


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_text_never_becomes_a_formula(value, kind):
    Path("own.csv").write_text("id,mu,=tag\n=1+1,0.01,@SUM(A1)\n+A1,=2,-A1\n")
    names = [f"{name}.{kind}" for name in ("rows", "totals", "flows", "rejects")]
    options = "-o {} --totals {} --cashflows {} --rejects {} --by =tag".format(*names).split()
    assert value("own.csv", *options)[0] == 0
    for name in names:
        if kind == "csv":
            cells = pd.read_csv(name, header=None, dtype=str).to_numpy().ravel()
            assert "'=tag" in cells and not [x for x in cells if x[0] in "=@+" or x == "-A1"]
        else:
            cells = [cell for row in load_workbook(name).active for cell in row]
            assert "=tag" in [x.value for x in cells] and "f" not in [x.data_type for x in cells]


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("", "there are no policies"),
        ("book.csv -o book.csv", "is an input"),
        ("book.csv -o a.csv --totals ./a.csv", "two outputs have this name"),
        ("book.csv -o a.csv --totals a.doc", "cannot be saved in this kind"),
        ("book.csv --every month", "Add --cashflows"),
        ("book.csv --by regoin", "Did you mean 'region'"),
        ("book.csv --set mu=0.1", "it is also a column"),
        ("book.csv --set cover=1,2", "both a policy file and a grid"),
        ("book.csv", "too many to print"),
        ("--set cover=1,2 --workers 2", "only to a policy file"),
        ("--set cover=1..2000 --set term=1..501", "1,002,000 cells, over the limit"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(value, monkeypatch, arguments, told):
    monkeypatch.setattr(portfolio, "_MAX_PRINTED_ROWS", 2)
    status, out, err = value(*arguments.split())
    assert (status, out) == (2, "") and told in err
    assert sorted(os.listdir()) == ["book.csv", "m.yaml"]


def test_a_cluster_writes_the_same_file(value, monkeypatch):
    monkeypatch.setattr(run, "_BLOCK", 1)
    keys = {"n_workers": 1, "host": "127.0.0.1", "protocol": "tcp", "processes": False}
    loopback = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**keys, dashboard_address=None, scheduler_kwargs=loopback) as cluster:
        assert value("book.csv", "-o", "far.csv", "--scheduler", cluster.scheduler_address)[0] == 0
    assert list(pd.read_csv("far.csv").P) == approx([10, 20, 70])


def started(*arguments, **keys):
    line = [sys.executable, "-m", "msm", "portfolio", "m.yaml", *arguments]
    return subprocess.Popen(line, stdout=subprocess.DEVNULL, **keys)


def wait_until(holds):
    for _ in range(6000):
        if holds():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_an_interrupted_run_leaves_no_output_and_no_worker(value, name):
    number = getattr(signal, name)
    Path("book.csv").write_text("mu\n" + "0.01\n" * 5_000_000)
    process = started(
        *("book.csv", "-o", "out.csv", "--totals", "totals.csv", "--workers", "2"),
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: any(draft.stat().st_size for draft in Path().glob(".msm-*")))
    workers = psutil.Process(process.pid).children(recursive=True)
    (os.killpg if name == "SIGINT" else os.kill)(process.pid, number)  # Ctrl-C reaches them all
    err = process.communicate(timeout=60)[1]
    assert len(workers) >= 2 and sorted(map(str, Path().glob("[!.]*"))) == ["book.csv", "m.yaml"]
    wait_until(lambda: all(map(has_ended, workers)))
    if name != "SIGKILL":
        assert (process.returncode, err, list(Path().glob(".*"))) == (128 + number, b"", [])


def test_progress_counts_the_rows(value, monkeypatch):
    counted = Task("Valuing")
    monkeypatch.setattr("msm.cli.books.task", lambda *_: nullcontext(counted))
    assert "Valuing" not in value("book.csv")[2]
    assert counted.done == len(Path("book.csv").read_text().splitlines()) - 1
