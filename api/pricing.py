"""The pricing routes. They only parse, call the library and serialise."""

from collections.abc import Callable

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

import gpu_asian
from gpu_asian.errors import suggest
from gpu_asian.files.json_input import parse_json
from gpu_asian.files.plots import IMAGE_TYPES, image_of
from gpu_asian.files.text import MOST_BYTES, decode
from gpu_asian.pricing.results import Result
from gpu_asian.validation import shown

from . import examples
from .openapi import request_body
from .problems import RESPONSES

router = APIRouter(prefix="/v1", tags=["pricing"], responses=RESPONSES)


async def _answer(request: Request, pricer: Callable[..., Result], image: str | None = None) -> Response:
    # The library parses the body, so that its errors read the same here as everywhere else.
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MOST_BYTES:
            break  # decode() refuses it

    def work() -> Response:
        result = pricer(parse_json(decode(bytes(body), "body"), "body"), request.app.state.backend)
        if image and isinstance(result, gpu_asian.DistributionResult):
            return Response(image_of(result, image), media_type=IMAGE_TYPES[image])
        return Response(result.model_dump_json(), media_type="application/json")

    return await run_in_threadpool(work)


@router.post(
    "/price",
    response_model=gpu_asian.PriceResult,
    operation_id="price",
    openapi_extra=request_body(gpu_asian.PriceRequest, examples.PRICE),
)
async def price(request: Request) -> Response:
    """Prices trades. One that cannot be priced has a `failure`, and the others are still priced."""
    return await _answer(request, gpu_asian.price)


@router.post(
    "/grid",
    response_model=gpu_asian.GridResult,
    operation_id="grid",
    openapi_extra=request_body(gpu_asian.GridRequest, examples.GRID),
)
async def grid(request: Request) -> Response:
    """Prices a grid of averages by strikes."""
    return await _answer(request, gpu_asian.grid)


@router.post(
    "/compare",
    response_model=gpu_asian.CompareResult,
    operation_id="compare",
    openapi_extra=request_body(gpu_asian.PriceRequest, examples.PRICE),
)
async def compare(request: Request) -> Response:
    """Prices each trade by every method that applies, with its error and its time."""
    return await _answer(request, gpu_asian.compare)


@router.post(
    "/distribution",
    response_model=gpu_asian.DistributionResult,
    operation_id="distribution",
    openapi_extra=request_body(gpu_asian.DistributionRequest, examples.DISTRIBUTION),
    responses={200: {"content": {kind: {} for kind in IMAGE_TYPES.values()}}},
)
async def distribution(request: Request, plot: str | None = None) -> Response:
    """The moments, density and distribution function of each trade's average.

    With `plot` as `png`, `svg` or `pdf`, the answer is a picture of them.
    """
    if plot is not None and plot not in IMAGE_TYPES:
        raise gpu_asian.InputError(
            "plot", f"{shown(plot)} is not a kind of picture", suggest(plot, IMAGE_TYPES)
        )
    return await _answer(request, gpu_asian.distribution, plot)
