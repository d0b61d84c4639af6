"""gpu-asian doctor"""

import json
import time
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any

import numpy as np
import typer

from gpu_asian import __version__
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.interface import BackendName
from gpu_asian.backends.selection import NAMES, status_of, strongest_backend
from gpu_asian.errors import BackendError
from gpu_asian.pricing.grids import grid

_LONG_ENOUGH = 0.1  # seconds
_FIXINGS = 252
_AGREEMENT = 5.0  # standard errors


class Report(StrEnum):
    """The values of --format."""

    table = "table"
    json = "json"


def _request(model: str, times: Any, strikes: Any, method: dict[str, Any]) -> dict[str, Any]:
    return {
        "market": {"underlyings": {"X": {"forward": 80.0, "model": {"kind": model, "vol": 0.35}}}},
        "underlying": "X",
        "averages": [{"times": row} for row in times.tolist()],
        "strikes": strikes,
        "method": method,
    }


def _seconds(work: Callable[..., object], *args: object) -> float:
    began = time.perf_counter()
    work(*args)
    return time.perf_counter() - began


def _measure(name: BackendName) -> dict[str, float]:
    """Whole public calls, and a run across many blocks checked against the transform."""
    months, strikes = np.arange(1, 72 * 21 + 1).reshape(72, 21) / _FIXINGS, list(range(50, 111))
    desk = _request("square_root", months, strikes, {"kind": "transform"})
    exact = grid(desk, name).prices[::24, 25:36]
    simulated = grid(
        _request("square_root", months[::24], strikes[25:36], {"kind": "monte_carlo", "paths": 50_000}), name
    )

    year, paths, seconds = np.arange(1, _FIXINGS + 1)[None] / _FIXINGS, 4096, 0.0
    while seconds < _LONG_ENOUGH and paths < 2**28:
        paths *= 4
        plain = {"kind": "monte_carlo", "paths": paths, "antithetic": False, "control_variate": False}
        seconds = _seconds(grid, _request("black", year, [80.0], plain), name)
    return {
        "path_steps_per_second": paths * _FIXINGS / seconds,
        "grid_seconds": min(_seconds(grid, desk, name) for _ in range(2)),
        "standard_errors_apart": float(np.max(abs(simulated.prices - exact) / simulated.error_estimates)),
    }


def _examine(name: BackendName) -> dict[str, Any]:
    status = status_of(name)
    if status.backend is None:
        check = "failed" if status.faulty else "not run"
        return {"name": name, "available": False, "reason": status.reason, "self_check": check}
    check_seconds = status.check_seconds
    if isinstance(status.backend, CudaBackend):  # its start checks only one kernel
        try:
            check_seconds = _seconds(status.backend.prepare)
        except Exception as error:  # a driver or a compiler can fail in any way at all
            return {"name": name, "available": False, "reason": str(error), "self_check": "failed"}
    measured = _measure(name)
    return {
        "name": name,
        "available": True,
        "detail": status.backend.detail,
        "self_check": "passed" if measured["standard_errors_apart"] < _AGREEMENT else "failed",
        "self_check_seconds": check_seconds,
        **measured,
    }


def _describe(found: dict[str, Any]) -> str:
    if not found["available"]:
        return f"{found['name']:7} unavailable: {found['reason']}"
    return (
        f"{found['name']:7} {found['detail']}\n"
        f"        self-check {found['self_check']}: "
        f"known answers in {found['self_check_seconds'] * 1e3:.0f} ms; "
        f"simulation {found['standard_errors_apart']:.1f} standard errors from the transform\n"
        f"        {found['path_steps_per_second'] / 1e6:,.0f} M path steps a second; "
        f"a 72 x 61 grid in {found['grid_seconds'] * 1e3:.1f} ms"
    )


def run(form: Annotated[Report, typer.Option("--format")] = Report.table) -> None:
    """Check and time each backend. Exits 1 if one is faulty, or the one asked for is unavailable."""
    backends = [_examine(name) for name in NAMES]
    try:
        chosen, problem = strongest_backend().name, None
    except BackendError as error:
        chosen, problem = None, str(error)
    if form is Report.json:
        print(json.dumps({"version": __version__, "selected": chosen, "backends": backends}, indent=2))
    else:
        print(
            f"gpu-asian {__version__}",
            *map(_describe, backends),
            problem or f"Prices will come from {chosen}.",
            sep="\n",
        )
    if problem or any(found["self_check"] == "failed" for found in backends):
        raise typer.Exit(1)
