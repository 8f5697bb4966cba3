"""The same blocks give the same results, wherever they run."""

import os
import threading

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import msm
from msm.analysis.portfolio import run, workers


@pytest.fixture
def book(monkeypatch):
    monkeypatch.setattr(run, "_BLOCK", 50)
    return pd.DataFrame({"entry_age": np.random.default_rng(0).uniform(25, 60, 1000)})


def test_processes_give_the_same_rows_and_warnings(disability, book):
    model = disability(define={"recovery": lambda age: 0.01 * np.sqrt(age)}, interest=1.5)
    with pytest.warns(msm.MsmWarning, match="100% a year"):
        here = msm.value_portfolio(model, book[:150], workers=1)
    with pytest.warns(msm.MsmWarning, match="100% a year") as told:
        assert msm.value_portfolio(model, book[:150], workers=2).equals(here)
    assert len(told) == 1


def test_a_long_run_moves_to_other_processes(monkeypatch):
    monkeypatch.setattr(workers, "_MIN_SECONDS_FOR_PROCESSES", 0)
    monkeypatch.setattr(workers, "_cores", lambda: 2)
    done = list(workers.map_in_order(lambda _: os.getpid(), ((k, k) for k in range(9)), 9))
    assert [tag for tag, _ in done] == list(range(9))
    assert [pid == os.getpid() for _, pid in done] == [True] + [False] * 8


def test_a_callable_that_cannot_travel_is_named(disability, book):
    lock = threading.Lock()
    model = disability(define={"recovery": lambda age: 0.1 * bool(lock)})
    with pytest.raises(msm.MsmError, match="cannot be sent to another process"):
        msm.value_portfolio(model, book, workers=2)


def test_a_cluster_gives_the_same_rows_and_survives_the_loss_of_a_worker(disability, book):
    here = msm.value_portfolio(disability(), book, workers=1)
    keys = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 50}
    loopback = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**keys, dashboard_address=None, scheduler_kwargs=loopback) as cluster:
        found = []
        for part in run.PortfolioRun(
            disability(), book, scheduler=cluster.scheduler_address
        ).parts():
            if not found:
                with Client(cluster) as client:
                    os.kill(next(iter(client.run(os.getpid).values())), 9)
            found.append(pd.DataFrame(part.columns))
    assert pd.concat(found, ignore_index=True).equals(here)


def test_a_cluster_that_loses_its_last_worker_stops_the_run(disability, book, monkeypatch):
    monkeypatch.setattr(workers, "_TIMEOUT", 1)
    keys = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 50}
    loopback = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(**keys, dashboard_address=None, scheduler_kwargs=loopback) as cluster,
        Client(cluster) as client,
        pytest.raises(msm.MsmError, match="no workers"),
    ):
        for _ in run.PortfolioRun(disability(), book, scheduler=client).parts():
            cluster.scale(0)
