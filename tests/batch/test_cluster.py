"""A real Dask scheduler and two worker processes, on loopback."""

import json
import os
import shutil
import socket
import sys
import time
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import dask
import distributed
import psutil
import pytest

from gpu_asian import BackendError, InputError, read_batch, run_batch, value_at_risk
from gpu_asian.backends import selection
from gpu_asian.batch import worker_slots
from gpu_asian.batch.cluster import ClusterPool
from gpu_asian.batch.cluster_workers import work_for
from support.batch import (
    StoppedError,
    mixed_requests,
    prices_in,
    prices_of,
    risk_job,
    risk_request,
    rows_in,
    stop_part_way,
)
from support.machine import COMMAND, EXAMPLES
from support.requests import black, simulation


def start(stack, words, folder):
    process = psutil.Popen(words, cwd=folder, env=os.environ | {"TMPDIR": str(folder)})

    def end():
        with suppress(psutil.NoSuchProcess):
            for each in [process, *process.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        process.wait()

    stack.callback(end)
    return process


def wait_for(answer):
    for _ in range(1200):
        with suppress(OSError, ValueError):
            if found := answer():
                return found
        time.sleep(0.1)
    pytest.fail("the cluster took over two minutes")


@pytest.fixture
def cluster(tmp_path_factory):
    """Its processes work in a folder of their own."""
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:
        flags = "--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file at"
        scheduler = start(stack, [sys.executable, "-m", "dask", "scheduler", *flags.split()], folder)
        address = wait_for(lambda: json.loads((folder / "at").read_text())["address"])
        workers = start(stack, [*COMMAND, "worker", address, "--host", "127.0.0.1", "--workers", "2"], folder)
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(address=address, client=client, scheduler=scheduler, workers=workers)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_numbers(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    history = Path(shutil.copy(EXAMPLES / "wti_history.csv", "history.csv"))
    job = {
        "market": {"underlyings": {"CL": {"forward": {"file": history}, "model": black()}}},
        "dates": {"first": "2024-01-02", "last": "2024-02-29"},
        "grids": [{"months": 1}, {"months": 1, "strikes": [75], "method": simulation(2048)}],
        "scenarios": {"base": {}, "up": {"price": 1}},
    }
    run_batch(job, "local", workers=1)
    victim, survivor = pids = cluster.client.run(os.getpid)
    process, submit, handed = psutil.Process(pids[victim]), ClusterPool.submit, count(1)

    def submit_and_kill(pool, task):
        """The victim is frozen once some rows are stored, and killed when it has been given a task."""
        history.unlink(missing_ok=True)  # so no worker can be reading it
        if next(handed) != 6:
            return submit(pool, task)
        process.suspend()
        with dask.annotate(workers=[victim], allow_other_workers=True):
            future = submit(pool, task)
        wait_for(lambda: cluster.client.processing()[victim])
        process.kill()
        return future

    monkeypatch.setattr(ClusterPool, "submit", submit_and_kill)
    found = run_batch(job, "cluster", scheduler=cluster.address)
    assert next(handed) > 7
    assert victim not in cluster.client.nthreads()
    assert (found.requests, found.failures) == (41 * 4, 0)
    assert rows_in("cluster") == rows_in("local")

    cluster.client.wait_for_workers(2, timeout=120)  # the lost one is replaced
    assert survivor in cluster.client.nthreads()
    if sys.platform != "win32":  # where to terminate is to kill
        cluster.workers.terminate()
        assert cluster.workers.wait(60) == 0


@pytest.mark.slow
def test_a_job_outlives_a_worker_and_then_its_scheduler(cluster, out, pool, monkeypatch):
    monkeypatch.setattr("gpu_asian.batch.driver._MOST_ITEMS", 5)
    requests = mixed_requests(200)
    victim, pid = cluster.client.run(os.getpid).popitem()
    worker = psutil.Process(pid)
    done_at_its_death = []

    def kill_one_and_then_the_other(done):
        if done and not done_at_its_death:
            if cluster.client.processing()[victim]:
                worker.kill()
                done_at_its_death.append(done)
        elif done and done > done_at_its_death[0] + 0.2 and cluster.scheduler.poll() is None:
            cluster.client.close()
            cluster.scheduler.kill()
            cluster.scheduler.wait()

    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        pytest.raises(BackendError, match="has gone"),
    ):
        run_batch(requests, out, scheduler=cluster.address, progress=kill_one_and_then_the_other)
    stored = set(read_batch(out, ["request"])["request"].to_pylist())
    assert 40 < len(stored) < 200
    assert run_batch(requests, out).resumed == len(stored)
    assert {item.number for task in pool.tasks for item in task.items} == set(range(1, 201)) - stored
    assert prices_in(out) == prices_of(requests)


def test_a_scheduler_that_is_not_there_is_named(out):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.1s"}):
        deaf.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{deaf.getsockname()[1]}", " "):
            with pytest.raises(InputError, match=r"scheduler: .* cannot be reached"):
                run_batch(mixed_requests(1), out, scheduler=address)


def test_a_cluster_without_dask_names_the_extra(out, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="the extra batch"):
        run_batch(mixed_requests(1), out, scheduler=" ")


def test_a_worker_that_cannot_price_does_not_join(monkeypatch):
    monkeypatch.setattr(worker_slots, "_cards", list)
    monkeypatch.setattr(selection, "status_of", lambda name: selection.Status(name=name, reason="no card"))
    monkeypatch.setattr(distributed, "Nanny", lambda *_, **__: pytest.fail("it tried to"))
    with pytest.raises(BackendError, match="cuda is unavailable: no card"):
        work_for("", "cuda", None, None)


@pytest.mark.slow
def test_value_at_risk_resumes_on_a_cluster(cluster, tmp_path):
    request = risk_request()
    with pytest.raises(StoppedError):
        run_batch(risk_job(request), tmp_path, scheduler=cluster.address, progress=stop_part_way)
    assert run_batch(risk_job(request), tmp_path, scheduler=cluster.address).resumed
    assert json.loads((tmp_path / "_result.json").read_text())["changes"] == value_at_risk(request).changes
