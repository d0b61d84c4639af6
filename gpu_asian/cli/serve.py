"""gpu-asian serve"""

from importlib import import_module
from typing import Annotated

import typer

from gpu_asian.backends.selection import select_backend
from gpu_asian.cli.options import BackendOption
from gpu_asian.cli.terminal import say


def run(
    host: Annotated[
        str, typer.Option(help="The address to listen on. The service has no authentication.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    backend: BackendOption = None,
) -> None:
    """Start the HTTP service. Its interactive manual is at /docs."""
    import uvicorn  # slow to import, as FastAPI is

    engine = select_backend(backend)
    say("note", f"pricing on {engine.name} ({engine.detail}).")
    # The service's source is the top-level api/, which only an installed package has under this name.
    service = import_module("gpu_asian.api.app")
    uvicorn.run(service.create_app(engine.name), host=host, port=port)
