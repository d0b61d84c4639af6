"""Builds the service."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse

from gpu_asian import __version__

from . import health, pricing, problems, products
from .openapi import add_request_schemas


def create_app(backend: str | None = None) -> FastAPI:
    """The service, pricing on the named backend, or else as `GPU_ASIAN_BACKEND` says."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.readiness = await run_in_threadpool(health.warm_up, backend)
        yield

    app = FastAPI(
        title="gpu_asian",
        version=__version__,
        summary="Prices commodity average-price (Asian) options.",
        lifespan=lifespan,
        redoc_url=None,
    )
    app.state.backend = backend
    app.include_router(pricing.router)
    app.include_router(products.router)
    app.include_router(health.router)
    app.add_api_route("/", lambda: RedirectResponse("docs"), include_in_schema=False)
    problems.install(app)
    add_request_schemas(app)
    return app
