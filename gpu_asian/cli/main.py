"""The command's entry point: its own options and its exit codes."""

import atexit
import gc
import logging
import os
import sys
from itertools import pairwise
from typing import Annotated

import typer

from gpu_asian import __version__
from gpu_asian.cli.commands.group import Commands
from gpu_asian.cli.terminal import enable_styles, say
from gpu_asian.errors import BackendError, InputError

_MOST_FAULTS_SHOWN = 20

app = typer.Typer(
    cls=Commands,
    help="Prices commodity average-price (Asian) options.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gpu-asian {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    logging.basicConfig(format="note: %(message)s", level=logging.WARNING)


def _with_defaults(words: list[str]) -> list[str]:
    """Lets --greeks stand before a flag or a file, since Typer has no flag whose value may be left out."""
    return [
        "--greeks=all" if word == "--greeks" and (following.startswith("-") or "." in following) else word
        for word, following in pairwise([*words, "-"])
    ]


def main() -> None:
    """Exits 0 on success, 1 if a trade failed, 2 on bad input and 130 on Ctrl-C."""
    atexit.register(gc.freeze)  # or Python searches every object for garbage on its way out
    enable_styles()
    try:
        app(_with_defaults(sys.argv[1:]), prog_name="gpu-asian")
    except InputError as error:
        faults = [error, *error.others]
        for fault in faults[:_MOST_FAULTS_SHOWN]:
            say("error", fault.message)
        if len(faults) > _MOST_FAULTS_SHOWN:
            say("error", f"and {len(faults) - _MOST_FAULTS_SHOWN:,} more.")
        sys.exit(2)
    except BackendError as error:
        say("error", str(error))
        sys.exit(2)
    except OSError as error:  # standard output is full or closed
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        say("error", f"output: {error.strerror}. Check the disk's space.")
        sys.exit(2)
