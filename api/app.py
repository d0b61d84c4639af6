"""Builds the service."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI

from gpu_asian import __version__

from . import metrics, openapi, problems
from .gateway import Gateway
from .markets import Markets
from .routes import desk, exposure, health, manual, pictures, pricing, products, reading, risk, spreadsheets
from .service import running
from .settings import Settings, load_settings


def create_app(backend: str | None = None, *, settings: Settings | None = None) -> FastAPI:
    """The service. By default its settings are the environment's, with `backend` over them if it is given."""
    settings = settings or load_settings(backend=backend)
    counts, keys = metrics.Metrics(), settings.keys()
    markets = Markets(settings.market_files())

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with running(settings, markets, counts) as app.state.service:
            yield

    app = FastAPI(
        title="gpu_asian",
        version=__version__,
        summary="Prices commodity average-price (Asian) options.",
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
    )
    calculations = pricing, spreadsheets, pictures, risk, exposure, reading
    for module in (*calculations, products, health, metrics, manual, desk):
        app.include_router(module.router)
    app.add_middleware(Gateway, keys=keys, metrics=counts)
    problems.install(app)
    openapi.complete(app, keys=bool(keys))
    return app
