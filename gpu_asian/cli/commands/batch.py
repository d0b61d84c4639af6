"""gpu-asian batch, and gpu-asian worker"""

from pathlib import Path
from typing import Annotated

import typer

from gpu_asian.batch.running import run_batch
from gpu_asian.cli.options import BackendOption
from gpu_asian.cli.terminal import say, with_progress

_Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="Processes on this machine. Default: one a card, or else one a core."),
]


def run(
    job: Annotated[
        Path,
        typer.Argument(
            metavar="JOB", help="Price and grid requests in JSON, one a line; or a job file, .toml or .json."
        ),
    ],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder of Parquet files to fill.")],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster: tcp://HOST:8786.")
    ] = None,
    workers: _Workers = None,
    backend: BackendOption = None,
) -> None:
    """Price a long job into Parquet. Run it again to resume. Exits 1 if any row is a failure."""
    found = with_progress(run_batch, job, out, backend, scheduler=scheduler, workers=workers)
    earlier = f", of which {found.resumed:,} were there already" * bool(found.resumed)
    if found.result_file:
        say("done", f"{found.result_file} has the result, from {found.requests:,} pieces{earlier}.")
        if found.failures:
            say("failed", f"{found.failures:,} of the trades. The result names them, and says why.")
            raise typer.Exit(1)
        return
    say("done", f"{out} has {found.rows:,} rows from {found.requests:,} requests{earlier}.")
    if found.failures:
        say("failed", f"{found.failures:,} of the rows. The column `failure` says why.")
        raise typer.Exit(1)


def worker(
    scheduler: Annotated[str, typer.Argument(metavar="ADDRESS", help="A Dask scheduler: tcp://HOST:8786.")],
    host: Annotated[
        str | None, typer.Option(help="The address to listen on. Default: the one that faces the scheduler.")
    ] = None,
    workers: _Workers = None,
    backend: BackendOption = None,
) -> None:
    """Join a Dask cluster that runs batch jobs, with one worker for each card or core here."""
    from gpu_asian.batch.cluster_workers import work_for  # it brings asyncio with it

    work_for(scheduler, backend, workers, host)
