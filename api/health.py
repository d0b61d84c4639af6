"""Liveness and readiness."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

import gpu_asian

from . import examples

router = APIRouter(prefix="/health", tags=["health"])


class Health(BaseModel):
    """The state of the service."""

    status: Literal["live", "ready", "unavailable"]
    backend: str | None = None
    reason: str | None = None


def warm_up(backend: str | None) -> Health:
    """Starts and checks the backend, then prices the examples, so that no request pays for imports."""
    try:
        gpu_asian.price(examples.SEASONED_MONTH, backend)
        return Health(status="ready", backend=gpu_asian.grid(examples.LISTED_GRID, backend).backend)
    except (gpu_asian.BackendError, gpu_asian.InputError) as error:
        return Health(status="unavailable", reason=str(error))


@router.get("/live", operation_id="live", response_model_exclude_none=True)
async def live() -> Health:
    """The process is answering."""
    return Health(status="live")


@router.get(
    "/ready", operation_id="ready", response_model_exclude_none=True, responses={503: {"model": Health}}
)
async def ready(request: Request, response: Response) -> Health:
    """The backend has passed its self-check and priced a trade. Otherwise 503, with the reason."""
    readiness: Health = request.app.state.readiness
    response.status_code = 200 if readiness.status == "ready" else 503
    return readiness
