"""The pricing routes."""

from typing import Any

from fastapi import APIRouter

import gpu_asian

from .. import examples
from ..queueing import quotes
from ..queueing.rehearsals import rehearse_comparison, rehearse_distribution
from ..queueing.sizes import Size, count, entries, fields, size_of
from .forms import CSV, images
from .queued import QueuedRoute

router = APIRouter(prefix="/v1", tags=["pricing"])

_PICTURE_WORK, _COMPARISON_WORK = 3e8, 5e7


def _comparison_size(request: dict[str, Any], body_bytes: int) -> Size:
    """Each trade is priced alone, twice by each method. Simulation and the PDE take nearly all of that."""
    method, size = fields(request.get("method")), size_of(request, body_bytes)
    simulated = request | {
        "method": method if method.get("kind") == "monte_carlo" else {"kind": "monte_carlo"}
    }
    for trade in entries(request.get("trades")):
        size.work += _COMPARISON_WORK + size_of(simulated | {"trades": [trade]}, 0).work
    return size


def _distribution_size(request: dict[str, Any], body_bytes: int) -> Size:
    levels = len(entries(request.get("levels"))) or count(request.get("points"), 201)
    size = size_of(request, body_bytes, cells_a_trade=levels)
    size.work *= 10  # each level takes differences of prices, after a search for the range
    return size


def _compare(request: Any, backend: str) -> gpu_asian.CompareResult:
    rehearse_comparison(request, backend)
    return gpu_asian.compare(request, backend)


def _distribution(request: Any, backend: str) -> gpu_asian.DistributionResult:
    rehearse_distribution(request, backend)
    return gpu_asian.distribution(request, backend)


QueuedRoute(
    path="/price",
    description="Prices trades. One that cannot be priced has a `failure`, and the others are still priced.",
    call=gpu_asian.price,
    request=gpu_asian.PriceRequest,
    result=gpu_asian.PriceResult,
    examples=examples.PRICE,
    forms=CSV,
    group_of=quotes.group_of,
    together=quotes.price_together,
).add_to(router)

QueuedRoute(
    path="/grid",
    description="Prices a grid of averages by strikes. With `format=csv` there is a line for each option.",
    call=gpu_asian.grid,
    request=gpu_asian.GridRequest,
    result=gpu_asian.GridResult,
    examples=examples.GRID,
    forms=CSV,
).add_to(router)

QueuedRoute(
    path="/compare",
    description="Prices each trade by every method that applies, with its error and its time.",
    call=_compare,
    request=gpu_asian.PriceRequest,
    result=gpu_asian.CompareResult,
    examples=examples.PRICE,
    sizer=_comparison_size,
    forms=CSV,
).add_to(router)

QueuedRoute(
    path="/distribution",
    description="The moments, density and distribution function of each trade's average. "
    "With `plot` as `png`, `svg` or `pdf`, the answer is a picture of them.",
    call=_distribution,
    request=gpu_asian.DistributionRequest,
    result=gpu_asian.DistributionResult,
    examples=examples.DISTRIBUTION,
    sizer=_distribution_size,
    forms=CSV,
    plots=images(_PICTURE_WORK),
).add_to(router)
