"""Runs a batch job."""

import logging
from contextlib import closing
from pathlib import Path
from typing import Any

from gpu_asian.backends.interface import Progress, no_progress
from gpu_asian.base.values import Value
from gpu_asian.batch.cluster import ClusterPool
from gpu_asian.batch.driver import drive
from gpu_asian.batch.jobs import AnyJob, open_job, risk_request
from gpu_asian.batch.layout import SCHEMA, WIDE_SCHEMA
from gpu_asian.batch.local import LocalPool
from gpu_asian.batch.output import open_output
from gpu_asian.batch.risk_jobs import PIECE_SCHEMA, RESULT_FILE, compiled, risk_job, stored_pieces
from gpu_asian.batch.work import Job
from gpu_asian.batch.worker_slots import check_workers, checked_backend, slots_for
from gpu_asian.errors import InputError
from gpu_asian.files.tabular.documents import FilePath
from gpu_asian.files.text import write_file
from gpu_asian.risk.reports import Report

_log = logging.getLogger("gpu_asian")


class BatchResult(Value):
    """What a finished job's output holds, from this run and any before it."""

    requests: int
    """Counting any blank lines among them. In a job of risk, they are its pieces."""
    resumed: int
    """How many of them earlier runs had finished."""
    rows: int
    failures: int
    """How many of the rows have a `failure` in place of a price. In a job of risk, the trades that do."""
    warnings: list[str]
    """About the job as a whole. They are also logged, before the work starts."""
    result_file: str | None = None
    """Of a job of risk, the path of its result as JSON."""


def run_batch(
    job: AnyJob,
    out: FilePath,
    backend: str | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> BatchResult:
    """Prices a job into a folder of Parquet files. Called again after any stop, it prices only what is left.

    A request that cannot be priced becomes a row with a `failure`, and stops no other.

    Args:
        job: The path of a file of requests or of a job file; a job file's fields; or any iterable of price
            and grid requests.
        out: A new or empty folder, or one that holds some of this job.
        backend: `auto`, `cuda`, `native` or `numpy`. The default is `GPU_ASIAN_BACKEND`, or else `auto`.
        scheduler: The address of a Dask scheduler. The default is to work on this machine.
        workers: How many processes to use on this machine. The default is one a card, or else one a core.
        progress: Called now and then with the share of the requests done. If it raises, the work stops.

    Raises:
        InputError: The job is malformed, or the folder is another job's, in use or full.
        BackendError: The backend cannot run, or workers or the scheduler were lost for good.
    """
    backend = _checked(backend, scheduler, workers)
    with open_job(job, backend) as opened:
        return _run(opened, Path(out), backend, scheduler, workers, progress)[0]


def run_risk(
    name: str,
    request: object,
    backend: str | None,
    *,
    out: Path,
    scheduler: str | None,
    workers: int | None,
    progress: Progress | None,
) -> Any:
    """The report of one of `CALCULATIONS`, worked out as a job. The other arguments are `run_batch`'s."""
    backend = _checked(backend, scheduler, workers)
    job = risk_job(risk_request(name, request), backend)
    return _run(job, out, backend, scheduler, workers, progress)[1]


def _checked(backend: str | None, scheduler: str | None, workers: int | None) -> str | None:
    backend = checked_backend(backend)
    check_workers(workers)
    if scheduler is not None and workers is not None:
        raise InputError("workers", "a cluster has its own", "Give this or a scheduler, not both.")
    return backend


def _run(
    job: Job,
    folder: Path,
    backend: str | None,
    scheduler: str | None,
    workers: int | None,
    progress: Progress | None,
) -> tuple[BatchResult, Report | None]:
    row_schema = WIDE_SCHEMA if job.wide else SCHEMA
    with open_output(folder, job.digest, PIECE_SCHEMA if job.risk else row_schema) as output:
        for warning in job.warnings:
            _log.warning("%s", warning)
        if output.done < job.length:
            if scheduler is None:
                pool: LocalPool | ClusterPool = LocalPool(
                    slots_for(backend, workers, job.length - output.done)
                )
            else:
                pool = ClusterPool(scheduler)
            with closing(pool):
                drive(job, output, pool, backend, progress or no_progress)
        report = None
        failures = output.failures
        if job.risk:
            report = compiled(job.risk, backend).report(stored_pieces(folder))
            write_file(folder / RESULT_FILE, report.model_dump_json().encode() + b"\n")
            failures = sum(trade.failure is not None for trade in getattr(report, "results", ()))
        result = BatchResult(
            requests=job.length,
            resumed=output.resumed,
            rows=output.rows,
            failures=failures,
            warnings=list(job.warnings),
            result_file=str(folder / RESULT_FILE) if job.risk else None,
        )
        return result, report
