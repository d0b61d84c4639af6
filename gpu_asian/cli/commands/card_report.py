"""gpu-asian card-report"""

import json
import platform
import time
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from gpu_asian import __version__
from gpu_asian.backends import driver, measuring
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.interface import Backend
from gpu_asian.backends.selection import processor_backend, started_card, status_of
from gpu_asian.cli.card_report import workloads
from gpu_asian.cli.card_report.checks import checks
from gpu_asian.cli.card_report.privacy import anonymous
from gpu_asian.cli.card_report.timings import compare_sides
from gpu_asian.errors import InputError


def _attempt(title: str, step: Callable[[], dict[str, Any] | None]) -> dict[str, Any]:
    """A failure is what the report is for, so none stops the steps after it."""
    began = time.perf_counter()
    try:
        outcome = {"passed": True} | (step() or {})
    except Exception as error:
        outcome = {"passed": False, "fault": anonymous(f"{type(error).__name__}: {error}")}
    line = f"{'passed' if outcome['passed'] else 'FAILED'}  {title}"
    if "card_seconds" in outcome:
        line += f": card {outcome['card_seconds'] * 1e3:,.1f} ms"
        line += (
            f", processor {outcome['processor_seconds'] * 1e3:,.1f} ms; auto takes {outcome['auto_chooses']}"
        )
    elif "fault" in outcome:
        line += f": {outcome['fault']}"
    print(line, flush=True)
    return {"title": title, "seconds": time.perf_counter() - began} | outcome


def _versions() -> dict[str, Any]:
    cupy = driver.import_cupy()
    runtime = cupy.cuda.runtime
    return {
        "cupy": cupy.__version__,
        "driver": runtime.driverGetVersion(),
        "runtime": runtime.runtimeGetVersion(),
    }


def _measure(card: CudaBackend, processor: Backend) -> dict[str, Any]:
    """These replace the stored ones, which may have been measured while the machine was busy."""
    card.rates = measuring.measure_rates(card.unchecked(), processor, card.rates)
    measuring.store_rates(card.rates, processor)
    return asdict(card.rates) | {"cards": card.card_count}


def _steps(card: CudaBackend, processor: Backend) -> list[dict[str, Any]]:
    size = workloads.FULL_SIZE
    steps = [_attempt(title, check) for title, check in checks(card, size)]
    steps.append(_attempt("The card's rates", partial(_measure, card, processor)))
    for workload in workloads.workloads(size):
        steps.append(_attempt(workload.title, partial(compare_sides, workload, processor.name)))
    return steps


def _write(out: Path, report: dict[str, Any]) -> None:
    try:
        out.write_text(json.dumps(report, indent=2) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(
            "--out", f"cannot be written ({error.strerror})", "Name a file in a writable folder."
        ) from None


def run(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The report, as JSON.")] = Path(
        "card-report.json"
    ),
) -> None:
    """Check and time the card, and write a report with nothing private in it. Exits 1 if a check fails."""
    status = status_of("cuda")
    card = started_card()
    if card is None and not status.faulty:
        print(f"There is no card to report on: {status.reason}.")
        return
    processor = processor_backend()
    report: dict[str, Any] = {
        "gpu_asian": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "system": f"{platform.system()} {platform.machine()}",
        "processor": f"{processor.name}: {processor.detail}",
        "card": card.detail if card else None,
    }
    _write(out, report)  # to refuse a bad path before the long work
    steps = [_attempt("The versions of CuPy and CUDA", _versions)]
    if card:
        print(
            f"Checking {card.detail}. Compiling every kernel takes a few minutes the first time.", flush=True
        )
        steps += _steps(card, processor)
    else:
        steps.append({"title": "The card starts", "passed": False, "fault": anonymous(status.reason or "")})
        print(f"FAILED  The card starts: {status.reason}")
    passed = all(step["passed"] for step in steps)
    _write(out, report | {"passed": passed, "steps": steps})
    print(
        f"Wrote {out}. It names no user, host, path or trade, so it can be sent to the maintainers as it is."
    )
    if not passed:
        raise typer.Exit(1)
