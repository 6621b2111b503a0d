"""A real Dask scheduler and worker processes, all on loopback."""

import socket
import sys
from contextlib import closing

import pytest

from taildiv.core.errors import TaildivError
from taildiv.service.runtime.workers import cluster
from taildiv.service.sweep import run as sweeps
from tests.service.sweep.jobs import Parcel, copies_by_worker, job
from tests.support.clusters import Cluster

pytestmark = pytest.mark.slow

pytest.importorskip("distributed")


@pytest.fixture
def dask(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 120)
    with closing(Cluster(tmp_path_factory.mktemp("dask"))) as own:
        yield own


def test_a_sweep_that_loses_a_worker_equals_the_local_one(
    dask, sweep, computed, cli, table, tmp_path, monkeypatch
):
    (tmp_path / "own.csv").write_text("date,S00,S01\n2020-01-01,0.5,0.5\n2020-07-01,0.2,0.8\n")
    (tmp_path / "index.csv").write_text(
        "symbol,start,end\nS00,2020-01-01,\nS01,2020-01-01,\nS02,2020-06-15,\n"
    )
    grids = ("window=80,100", "cost_bps=0,10", "tail.gains=clip,offset")
    settings = ["strategies=[dr, {name: own, holdings: own.csv}]", "membership=index.csv"]
    address, store, stored = dask.open(workers=2), sweeps._save, []

    def store_and_kill(*arguments):
        stored.append(store(*arguments))
        if len(stored) == 2:
            dask.processes[-1].kill()

    with monkeypatch.context() as patch:
        patch.setattr(sweeps, "_save", store_and_kill)
        ran = sweep(*grids, settings=settings, out="remote", more=["--cluster", address])
    assert ran.code == 0, ran.err
    assert (len(stored), computed, dask.processes[-1].wait()) == (8, [], -9)
    assert sweep(*grids, settings=settings).code == 0
    summary = table("remote/summary.csv")
    assert summary.equals(table("out/summary.csv"))
    keys = list(summary.columns[:3])
    for values, rows in summary.groupby(keys):
        own = [*settings, *map("=".join, zip(keys, values, strict=True))]
        cli("backtest", "prices.csv", *(f"--set={s}" for s in own), "--out", "one")
        assert rows.iloc[:, 3:].reset_index(drop=True).equals(table("one/summary.csv"))


def test_data_goes_once_to_each_worker_and_faults_are_named(dask, monkeypatch):
    # One cluster serves all the cases, since starting one is slow.
    # With no failure allowed, Dask gives up every task that a dying worker held.
    address = dask.open(workers=3, allowed_failures=0)

    def run(tasks):
        return cluster.run_on_cluster(address, job, Parcel(), tasks)

    plain = {str(n): n for n in range(24)}
    outcomes = dict(run(plain | {"broken": "raise"}))
    assert "Install the same taildiv" in str(outcomes.pop("broken"))
    assert {len(copies) for copies in copies_by_worker(outcomes.values()).values()} == {1}

    outcomes = dict(run({"deadly": "poison"} | plain))
    assert "died at every attempt" in str(outcomes.pop("deadly"))
    assert [name for name in plain if not isinstance(outcomes[name], tuple)] == []

    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 1.5)
    with pytest.raises(TaildivError, match="has had no worker"):
        dict(run({"deadly": "poison"}))

    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 180)
    monkeypatch.setattr(cluster._log, "warning", lambda *_: dask.processes[0].kill())
    with pytest.raises(TaildivError, match="stopped answering"):
        dict(run(plain))


def test_an_address_without_a_scheduler(sweep, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        ran = sweep("lag=1", more=["--cluster", f"127.0.0.1:{reserved.getsockname()[1]}"])
    assert (ran.code, "No Dask scheduler answers" in ran.err) == (1, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--cluster="], "--cluster is empty"),
        (["--cluster=tcp://127.0.0.1:port"], "Cannot use --cluster"),
        (["--cluster=tcp://127.0.0.1:port", "--workers=2"], "leave it out"),
    ],
)
def test_bad_flags_are_refused(sweep, flags, message):
    ran = sweep("lag=1", more=flags)
    assert (ran.code, message in ran.err) == (2, True)


def test_without_dask_the_extra_is_named(sweep, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    ran = sweep("lag=1", more=["--cluster=tcp://127.0.0.1:port"])
    assert (ran.code, "taildiv[cluster]" in ran.err) == (2, True)
