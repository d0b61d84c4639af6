"""The route for exposure."""

from typing import Any

from fastapi import APIRouter

import gpu_asian
from gpu_asian.risk.exposure.requests import DEFAULT_PATHS

from .. import risk_examples
from ..queueing.sizes import Size, count, entries, fields, size_of
from .forms import CSV, images
from .queued import QueuedRoute

router = APIRouter(prefix="/v1", tags=["risk"])

_USUAL_HORIZONS = 36
_PICTURE_WORK = 4e9
_VALUE_WORK = 400
_LEAST_WORK = 1e8  # it is never as quick as a quote


def _exposure_size(request: dict[str, Any], body_bytes: int) -> Size:
    """Today's prices, and a cell for each netting set and horizon. The library states the rest."""
    size = size_of(request | {"method": None}, body_bytes)
    names = [fields(trade).get("counterparty") for trade in entries(request.get("trades"))]
    sets = len({name if type(name) is str else number for number, name in enumerate(names)})
    horizons = len(entries(request.get("horizons")))
    size.cells += sets * (horizons or _USUAL_HORIZONS)
    paths = count(fields(request.get("method")).get("paths"), DEFAULT_PATHS)
    size.work += _LEAST_WORK + _VALUE_WORK * paths * sets * max(horizons, 1)
    return size


QueuedRoute(
    path="/exposure",
    description="Expected and potential exposure to each counterparty, netted, at each horizon. "
    "`format` gives it as CSV, or as a picture.",
    call=gpu_asian.exposure,
    request=gpu_asian.ExposureRequest,
    result=gpu_asian.ExposureResult,
    examples=risk_examples.BY_PATH["/exposure"],
    sizer=_exposure_size,
    forms=CSV | images(_PICTURE_WORK),
).add_to(router)
