"""Real worker processes on this machine, and the command."""

import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from gpu_asian import InputError, run_batch
from gpu_asian.batch import worker_slots
from support.batch import grid_request, mixed_requests, prices_in, prices_of, rows_in, saved
from support.machine import COMMAND, EXAMPLES, command, posix

REQUESTS = mixed_requests(120)


@pytest.fixture(scope="module")
def expected():
    return prices_of(REQUESTS)


@pytest.fixture
def job(tmp_path):
    return saved(tmp_path / "job.jsonl", REQUESTS)


def test_a_killed_worker_is_replaced(job, out, expected, caplog):
    others, killed = psutil.Process().children(), []

    def kill_the_worker(done):
        if done and not killed:
            killed.extend(set(psutil.Process().children()) - set(others))
            killed[0].kill()

    run_batch(job, out, workers=1, progress=kill_the_worker)
    assert "A worker was lost" in caplog.text
    assert prices_in(out) == expected
    assert set(psutil.Process().children()) <= set(others)


KILLED_DRIVER = """
import os, sys, gpu_asian, psutil

def die(done):
    if done:
        print(*(each.pid for each in psutil.Process().children()), flush=True)
        os.kill(os.getpid(), 9)

gpu_asian.run_batch(*sys.argv[1:], workers=2, progress=die)
"""


@posix
def test_the_command_resumes_after_the_driver_is_killed(job, out, expected):
    # The workers share the driver's standard error, so this returns only once they have ended too.
    words = [sys.executable, "-P", "-c", KILLED_DRIVER, job, out]
    killed = subprocess.run(words, capture_output=True, timeout=120)
    assert killed.returncode == -signal.SIGKILL
    assert len(killed.stdout.split()) == 2
    assert 0 < len(rows_in(out)) < len(expected)
    done = command("batch", job, "--out", out, "--workers", 1)
    assert (done.returncode, "were there already" in done.stderr) == (0, True)
    assert prices_in(out) == expected


@posix
@pytest.mark.slow
def test_the_command_resumes_after_the_system_refuses_a_write(tmp_path, out):
    import resource

    requests = [*REQUESTS[:4], grid_request(strikes=[50 + i / 64 for i in range(3000)])]
    words = ["batch", saved(tmp_path / "job.jsonl", requests), "--out", out, "--workers", "1"]
    stopped = subprocess.run(
        [*COMMAND, *words],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**15, 2**15)),
    )
    assert (stopped.returncode, "what is finished is kept" in stopped.stderr) == (2, True)
    assert rows_in(out)
    assert command(*words).returncode == 0
    assert prices_in(out) == prices_of(requests)


def test_a_failure_row_makes_the_command_exit_one(out):
    done = command("batch", "-", "--out", out, "--workers", 1, stdin=f"{json.dumps(REQUESTS[0])}\nnonsense\n")
    assert done.returncode == 1
    assert "7 rows from 2 requests" in done.stderr
    assert "failed: 1 of the rows" in done.stderr


@posix
@pytest.mark.slow
def test_the_example_runs_under_a_progress_bar(out):
    screen, terminal = os.openpty()
    words = [*COMMAND, "batch", EXAMPLES / "overnight.jsonl", "--out", out]
    with subprocess.Popen(words, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        while b"done:" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert (process.returncode, b"Pricing" in shown, b"100%" in shown) == (0, True, True)
    assert prices_in(out) == prices_of(
        map(json.loads, (EXAMPLES / "overnight.jsonl").read_text().splitlines())
    )


@pytest.fixture
def machine(monkeypatch):
    """Eight cores, and so many cards."""

    def with_cards(count, visible=""):
        runtime = SimpleNamespace(getDeviceCount=lambda: count)
        monkeypatch.setattr(
            worker_slots, "import_cupy", lambda: SimpleNamespace(cuda=SimpleNamespace(runtime=runtime))
        )
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
        monkeypatch.setenv("GPU_ASIAN_THREADS", "8")

    return with_cards


def shares(*args):
    return [
        (each.get("CUDA_VISIBLE_DEVICES"), each["GPU_ASIAN_THREADS"])
        for each in worker_slots.slots_for(*args)
    ]


def test_every_core_and_every_card_is_used(machine, monkeypatch):
    machine(2)
    assert shares(None, None) == [("0", "1"), ("1", "1")] * 4
    assert shares(None, 10)[7:] == [("1", "1"), ("", "1"), ("", "1")]
    assert shares(None, None, 1) == [("0,1", "8")]
    assert shares("native", None) == [(None, "1")] * 8
    machine(2, "3,GPU-abc")
    assert shares("cuda", None) == [("3", "4"), ("GPU-abc", "4")]
    with pytest.raises(InputError, match="more than 4 for each card"):
        shares("cuda", 9)
    machine(3)
    monkeypatch.setenv("GPU_ASIAN_THREADS", "2")
    assert shares(None, None) == [("0", "1"), ("1", "1"), ("2", "1")]


def test_a_few_requests_still_use_every_core(machine):
    machine(0)
    assert shares(None, None, 2) == [(None, "4")] * 2
