import json
import operator
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest

import peerwatt
from peerwatt.study.workers import spread
from tests.paths import EXAMPLES

distributed = pytest.importorskip("distributed")

STUDY = {
    "buy": "00:00=0.2,17:00=0.45,22:00=0.2",
    "sell": 0.1,
    "forecast_error": 0.1,
    "retailer_weight": 1,
    "vary": {"battery_kwh": [0, 5]},
}
ADMM = ("clear", "bargain", EXAMPLES / "bargain_5.json", "--solver", "admm", "--json")
WORKER = """
import asyncio, sys, distributed
async def work():
    async with distributed.Worker(sys.argv[1], host="127.0.0.1", nthreads=1, name=sys.argv[2],
                                  dashboard_address="127.0.0.1:0", dashboard=False) as worker:
        await worker.finished()
asyncio.run(work())
"""


@contextmanager
def dask_cluster(workers):
    """A scheduler, and workers in processes of their own that nothing restarts."""
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_port=0
    ) as cluster:
        command = [sys.executable, "-c", WORKER, cluster.scheduler_address]
        processes = [subprocess.Popen([*command, str(i)]) for i in range(workers)]
        try:
            if workers:
                cluster.wait_for_workers(workers, timeout=120)
            yield cluster, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


def test_local_cores_and_a_cluster_that_loses_a_worker_give_the_same_result(street):
    file = street(6)
    expected = peerwatt.compare(file, workers=1, **STUDY)
    assert peerwatt.compare(file, workers=2, **STUDY) == expected

    with dask_cluster(2) as (cluster, processes):
        interrupted = []

        def end_a_busy_worker(task, done, total):
            busy = [w.name for w in list(cluster.scheduler.workers.values()) if w.processing]
            if done >= 2 and busy and not interrupted:
                interrupted.append(done)
                processes[int(busy[0])].kill()

        address = cluster.scheduler_address
        result = peerwatt.compare(file, scheduler=address, progress=end_a_busy_worker, **STUDY)
        assert interrupted and len(cluster.scheduler.workers) == 1
    assert result == expected


def test_an_error_in_a_task_ends_the_local_workers():
    with pytest.raises(ValueError), spread(9, 2, None) as mapper:
        workers = set(mapper(operator.call, [os.getpid] * 4))
        list(mapper(time.sleep, [-1, *[600] * 8]))
    assert os.getpid() not in workers and not any(map(psutil.pid_exists, workers))


def test_admm_agents_agree_wherever_they_run(cli, tmp_path):
    battery = {"capacity_kwh": 4, "power_kw": 2, "efficiency": 0.95}
    scenario = {
        "start": "2025-06-01T12:00Z",
        "slot_minutes": 60,
        "tariff": {"buy": [0.25, 0.3, 0.4], "sell": 0.08},
        "members": [
            {"id": "farm", "demand_kwh": 1, "generation_kwh": [7, 4, 0], "battery": battery},
            {"id": "bakery", "demand_kwh": [3, 2, 4]},
        ],
    }
    (tmp_path / "day.json").write_text(json.dumps(scenario))
    admm = ("clear", "bargain", tmp_path / "day.json", *ADMM[3:])
    expected = cli(*admm).json
    assert expected["totals"]["traded_kwh"] > 0
    assert cli(*admm, "--workers", 2).json == expected
    with dask_cluster(2) as (cluster, _):
        assert cli(*admm, "--scheduler", cluster.scheduler_address).json == expected
        assert cluster.scheduler.n_tasks >= 2 * expected["totals"]["iterations"]


def test_the_central_solver_has_no_agents_to_spread(cli):
    run = cli(*ADMM[:3], "--workers", 2)
    assert run.code == 2 and "--solver admm" in run.err


def test_a_scheduler_that_does_not_answer(cli, monkeypatch):
    monkeypatch.setattr("peerwatt.study.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        run = cli(*ADMM, "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert run.code == 1 and "no Dask scheduler answers" in run.err


def test_a_scheduler_without_workers(cli, monkeypatch):
    monkeypatch.setattr("peerwatt.study.cluster.WORKER_SECONDS", 0.2)
    with dask_cluster(0) as (cluster, _):
        run = cli(*ADMM, "--scheduler", cluster.scheduler_address)
    assert run.code == 1 and "has no workers" in run.err


@pytest.mark.parametrize("address", ["", "pigeon://127.0.0.1:1"])
def test_an_address_that_is_none(cli, address):
    run = cli(*ADMM, "--scheduler", address)
    assert run.code == 2 and "expected an address" in run.err


def test_the_extra_is_named_where_dask_is_missing(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "peerwatt.study.cluster", raising=False)
    run = cli(*ADMM, "--scheduler", "unused")
    assert run.code == 2 and "[dask]" in run.err
