"""The pricing routes. They only parse, call the library and serialise."""

from collections.abc import Callable

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

import gpu_asian
from gpu_asian.files.json_input import parse_json
from gpu_asian.files.text import MOST_BYTES, decode

from . import examples
from .openapi import request_body
from .problems import RESPONSES

router = APIRouter(prefix="/v1", tags=["pricing"], responses=RESPONSES)


async def _answer(
    request: Request, pricer: Callable[..., gpu_asian.PriceResult | gpu_asian.GridResult]
) -> Response:
    # The library parses the body, so that its errors read the same here as everywhere else.
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MOST_BYTES:
            break  # decode() refuses it

    def work() -> str:
        document = parse_json(decode(bytes(body), "body"), "body")
        return pricer(document, request.app.state.backend).model_dump_json()

    return Response(await run_in_threadpool(work), media_type="application/json")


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
