"""Runs `gpu-asian batch` on desk grids, and prints the findings as Markdown. It needs psutil and Dask.

    python benchmarks/batch.py [--grids N]

It exits 1 if memory grows with the job. docs/batch.md has the method.
"""

import argparse
import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil
from suite import machine
from suite.report import Report, Row, duration, figure
from traffic import bodies

from gpu_asian.batch.cluster import import_distributed

CELLS, MOST_GROWTH = 72 * 61, 0.1
COMMAND = [sys.executable, "-P", "-m", "gpu_asian"]
PATIENCE = 120  # seconds, for a cluster to start


class Found(NamedTuple):
    """`driver` and `worker` are the most resident megabytes that were seen in one process."""

    grids: int
    seconds: float
    driver: float
    worker: float
    stored: int

    def speed(self) -> str:
        rate, size = figure(self.grids / self.seconds), self.stored / self.grids / CELLS
        return f"{duration(self.seconds)}, {rate} grids a second, {size:.0f} bytes a row"

    def memory(self) -> str:
        return f"driver {self.driver:.0f} MB, a worker {self.worker:.0f} MB"


def _end(process: psutil.Popen) -> None:
    for member in [process, *process.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()


@contextmanager
def cluster(workers: int) -> Iterator[str]:
    """The address of a Dask scheduler on loopback, once its worker processes have joined."""
    with TemporaryDirectory() as folder, ExitStack() as stack:
        quiet = {"DASK_LOGGING__DISTRIBUTED": "error", "DASK_TEMPORARY_DIRECTORY": folder}
        environment = os.environ | quiet | {"GPU_ASIAN_THREADS": str(workers)}
        contact = Path(folder, "scheduler.json")
        flags = "--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file"
        words = [sys.executable, "-m", "dask", "scheduler", *flags.split(), str(contact)]
        stack.callback(_end, psutil.Popen(words, env=environment))
        deadline = time.monotonic() + PATIENCE
        while not (contact.exists() and contact.read_bytes().endswith(b"}")):
            if time.monotonic() > deadline:
                raise RuntimeError("the scheduler did not start")
            time.sleep(0.1)
        address = json.loads(contact.read_bytes())["address"]
        words = [*COMMAND, "worker", address, "--host=127.0.0.1", f"--workers={workers}"]
        stack.callback(_end, psutil.Popen(words, env=environment))
        with import_distributed().Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=PATIENCE)
        yield address


def run(grids: int, workers: int, scheduler: str | None = None) -> Found:
    """The whole command, on one thread a worker. No two grids have the same volatility."""
    with TemporaryDirectory() as name:
        job, out, request = Path(name, "job.jsonl"), Path(name, "out"), bodies.desk_grid("black")
        with job.open("w") as file:
            for i in range(grids):
                request["market"]["underlyings"]["CL"]["model"]["vol"] = 0.25 + 0.1 * i / grids
                print(json.dumps(request), file=file)
        where = f"--scheduler={scheduler}" if scheduler else f"--workers={workers}"
        words = [*COMMAND, "batch", job, "--out", out, where]
        began, driver, worker = time.perf_counter(), 0, 0
        process = psutil.Popen(words, env=os.environ | {"GPU_ASIAN_THREADS": str(workers)})
        while process.poll() is None:
            with suppress(psutil.Error):
                driver = max(driver, process.memory_info().rss)
                worker = max([worker, *(each.memory_info().rss for each in process.children())])
            time.sleep(0.05)
        seconds = time.perf_counter() - began
        if process.returncode:
            raise RuntimeError(f"the job ended with {process.returncode}")
        return Found(grids, seconds, driver / 1e6, worker / 1e6, sum(x.stat().st_size for x in out.iterdir()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--grids", type=int, default=500, help="in the smaller job")
    grids = parser.parse_args().grids
    small, large, alone = run(grids, 2), run(10 * grids, 2), run(10 * grids, 1)
    with cluster(2) as scheduler:
        clustered = run(10 * grids, 2, scheduler)
    growth = max(large.driver / small.driver, large.worker / small.worker) - 1
    report = Report(machine.describe(os.environ.get("GPU_ASIAN_BACKEND") or "native", "wall"))
    report.tables["Black desk grids"] = [
        Row(
            f"{large.grids:,} on two workers",
            large.speed(),
            f"One worker: {alone.speed()}",
            f"{alone.seconds / large.seconds:.2f}x",
        ),
        Row(
            "The same on a Dask scheduler with two worker processes",
            clustered.speed(),
            f"Two local workers: {duration(large.seconds)}",
            f"{large.seconds / clustered.seconds:.2f}x",
        ),
        Row(
            "The local run's peak memory",
            large.memory(),
            f"{small.grids:,} grids: {small.memory()}",
            f"{growth:+.0%}",
            f"{MOST_GROWTH:.0%} growth at most",
            growth <= MOST_GROWTH,
        ),
    ]
    print(report.markdown(), end="")
    return 1 if report.missed() else 0


if __name__ == "__main__":
    sys.exit(main())
