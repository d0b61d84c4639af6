"""Times a request on the card and on the processor, and compares their prices."""

import time
from typing import Any

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.cli.card_report.workloads import FORWARD, Request, Workload
from gpu_asian.errors import BackendError
from gpu_asian.pricing.grids import grid
from gpu_asian.pricing.trades import price

_REPEATS = 3


def _priced(request: Request, backend: str) -> tuple[Floats, str]:
    """The prices, with NaN for a failure, and the backend that ran."""
    if "strikes" in request:
        table = grid(request, backend)
        return np.array(table.prices, np.float64), table.backend
    book = price(request, backend)
    return np.array([trade.price for trade in book.results], np.float64), book.backend


def _timed(request: Request, backend: str) -> tuple[Floats, float]:
    """The least of a few whole calls, since the first may compile."""
    timings = []
    for _ in range(_REPEATS):
        began = time.perf_counter()
        prices, _ = _priced(request, backend)
        timings.append(time.perf_counter() - began)
    return prices, min(timings)


def compare_sides(workload: Workload, processor: str) -> dict[str, Any]:
    """Raises `BackendError` if the prices differ by more than the workload's leeway."""
    on_card, card_seconds = _timed(workload.request, "cuda")
    on_processor, processor_seconds = _timed(workload.request, processor)
    gap = float(abs(on_card - on_processor).max())
    if not gap <= workload.leeway * FORWARD:
        raise BackendError(f"the card's prices differ from the processor's by {gap:.2g}")
    return {
        "card_seconds": card_seconds,
        "processor_seconds": processor_seconds,
        "largest_gap": gap,
        "auto_chooses": _priced(workload.request, "auto")[1],
    }
