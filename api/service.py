"""One worker's state, from its start to its end."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from fastapi import Request

from gpu_asian import BackendError

from .markets import Markets
from .metrics import Metrics
from .queueing.scheduler import Scheduler
from .readiness import Readiness
from .settings import Settings
from .workers import Place

PROBE_SECONDS = 5.0
_WATCH_SECONDS = 0.1
_log = logging.getLogger("gpu_asian")


@dataclass(slots=True, kw_only=True)
class Service:
    """What the routes use.

    Attributes:
        held_bytes: Of the large bodies in hand.
    """

    settings: Settings
    markets: Markets
    metrics: Metrics
    scheduler: Scheduler
    readiness: Readiness
    place: Place | None
    held_bytes: int = 0

    def announce(self, reason: str | None) -> None:
        """Makes known that this worker is ready, or why it is not."""
        if reason:
            self.scheduler.end_all(BackendError(reason))
            _log.error("Not ready: %s", reason)
        else:
            _log.info("Ready, on the %s backend (%s).", self.readiness.backend, self.readiness.detail)
        self.metrics.ready.set(reason is None)
        if self.place:
            self.place.report(reason)


def service_of(request: Request) -> Service:
    """The one that is answering."""
    service: Service = request.app.state.service
    return service


async def _watch(service: Service, announced: str | None) -> None:
    while service.readiness.card:
        await asyncio.sleep(_WATCH_SECONDS)
        if (reason := service.readiness.reason()) != announced:
            service.announce(announced := reason)


def _probe(readiness: Readiness, ended: threading.Event) -> None:
    while readiness.card and not ended.wait(PROBE_SECONDS):
        readiness.probe()


@asynccontextmanager
async def running(settings: Settings, markets: Markets, metrics: Metrics) -> AsyncIterator[Service]:
    """Takes a card, starts the backend and the queue, and watches the card."""
    place = Place.take(settings)
    readiness = await asyncio.to_thread(Readiness, settings)
    scheduler = Scheduler(settings, metrics)
    service = Service(
        settings=settings,
        markets=markets,
        metrics=metrics,
        scheduler=scheduler,
        readiness=readiness,
        place=place,
    )
    service.announce(reason := readiness.reason())
    watch, ended = asyncio.create_task(_watch(service, reason)), threading.Event()
    threading.Thread(target=_probe, args=(readiness, ended), name="probe", daemon=True).start()
    try:
        yield service
    finally:
        watch.cancel()
        ended.set()
        scheduler.close()
