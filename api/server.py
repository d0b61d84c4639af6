"""Runs the service under uvicorn, as one process or several."""

import gc
import logging.config
import os
import signal
import sys
from contextlib import ExitStack
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import uvicorn

from gpu_asian import InputError
from gpu_asian.backends.selection import select_backend
from gpu_asian.base.system import STOP_SIGNAL

from . import logs
from .markets import load_market
from .settings import load_settings, variable
from .workers import FOLDER_VARIABLE

if TYPE_CHECKING:
    from fastapi import FastAPI


def worker() -> "FastAPI":
    """The service, in a process that is tuned for it."""
    from .app import create_app

    # Long work in Python holds the interpreter for this long each time that a quote asks for it.
    sys.setswitchinterval(0.001)
    app = create_app()
    gc.freeze()  # what start-up made is never garbage, and searching it stalls every request in hand
    return app


def serve(**flags: Any) -> None:
    """Serves until `STOP_SIGNAL` or Ctrl-C, then finishes the requests in hand. Flags override settings."""
    settings = load_settings(**flags)
    settings.require_key_or_loopback()
    for path in settings.market_files().values():  # a worker that cannot start would only be replaced
        load_market(path)
    if settings.processes > 1 and sys.platform == "win32":
        raise InputError("--workers", "Windows takes only one", "Start a service for each card.")
    log_config = logs.configuration(settings.log_level)
    logging.config.dictConfig(log_config)  # choosing a backend may log
    if settings.processes == 1 and not settings.cards:  # otherwise only a worker may open its card
        select_backend(flags.get("backend"))
    for name, value in flags.items():  # each worker reads the settings for itself
        if value is not None:
            os.environ[variable(name)] = str(value)
    # When it has finished, uvicorn raises the signal again, which by default would end it as a failure.
    signal.signal(STOP_SIGNAL, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        if settings.processes > 1:
            folder = stack.enter_context(TemporaryDirectory(prefix="gpu-asian-"))
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = os.environ[FOLDER_VARIABLE] = folder
        uvicorn.run(
            f"{__name__}:worker",
            factory=True,
            host=settings.host,
            port=settings.port,
            workers=settings.processes,
            log_config=log_config,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            # By then every request has met its deadline, and only a client that does not read is left.
            timeout_graceful_shutdown=int(settings.deadline_seconds) + 5,
        )
