"""gpu-asian serve"""

import os
from importlib import import_module
from typing import Annotated

import typer

from gpu_asian.cli.options import BackendOption


def run(
    host: Annotated[
        str | None,
        typer.Option(help="The address to listen on; 127.0.0.1 by default. A wider one needs an API key."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="8000 by default. 0 takes any free port.")
    ] = None,
    backend: BackendOption = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes, each with a card of its own if there are any.")
    ] = None,
    cards: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="The cards to use, such as 0,2, with a worker for each."),
    ] = None,
    market: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]FILE", help="A market file that requests may name. Repeatable."),
    ] = None,
    api_keys_file: Annotated[
        str | None, typer.Option(metavar="FILE", help="The keys that clients must show, one a line.")
    ] = None,
    allow_no_key: Annotated[
        bool, typer.Option("--allow-no-key", help="Listen wider than loopback even with no API key.")
    ] = False,
) -> None:
    """Start the HTTP service. The desk page is at /, and the routes' manual at /docs.

    Each option is also a variable, such as GPU_ASIAN_PORT, as are the API keys and the limits.
    """
    # The service's source is the top-level api/, which only an installed package has under this name.
    import_module("gpu_asian.api.server").serve(
        host=host,
        port=port,
        backend=backend,
        workers=workers,
        cards=cards,
        markets=os.pathsep.join(market) if market else None,
        api_keys_file=api_keys_file,
        allow_no_key=allow_no_key or None,
    )
