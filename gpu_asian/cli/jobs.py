"""The flags by which a command of risk runs as a job that can be resumed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from gpu_asian.cli.flags import flag
from gpu_asian.errors import InputError


@dataclass(frozen=True, kw_only=True)
class JobFlags:
    """Where the work is kept, and who does it."""

    checkpoint: Annotated[
        Path | None, flag("DIR", "Run as a job that keeps its pieces here. Run it again to resume.")
    ] = None
    scheduler: Annotated[str | None, flag("ADDRESS", "With --checkpoint: a Dask cluster to run on.")] = None
    workers: Annotated[int | None, flag("N", "With --checkpoint: processes on this machine.")] = None

    def work(self, name: str, direct: Callable[..., Any]) -> Callable[..., Any]:
        """The library's call, or the same as a job of this name."""
        if self.checkpoint is None:
            if self.scheduler is not None or self.workers is not None:
                problem = "missing, and workers need a folder for what they finish"
                raise InputError("--checkpoint", problem, "Give a new or an empty one.")
            return direct
        from gpu_asian.batch.running import run_risk  # it brings Arrow with it

        return partial(run_risk, name, out=self.checkpoint, scheduler=self.scheduler, workers=self.workers)
