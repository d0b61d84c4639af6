"""Arguments that several subcommands share."""

import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from gpu_asian.cli.output import Format
from gpu_asian.errors import InputError
from gpu_asian.files.json_input import parse_json
from gpu_asian.files.text import MOST_BYTES, decode, read_text

BackendOption = Annotated[
    str | None,
    typer.Option(
        "--backend", metavar="NAME", help="auto, cuda, native or numpy. Default: GPU_ASIAN_BACKEND, or auto."
    ),
]
FormatOption = Annotated[
    Format | None,
    typer.Option("--format", help="Default: a table on a terminal, CSV in a pipe, or as --out's name ends."),
]
OutOption = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Write the result here.")]
ProductsOption = Annotated[
    Path | None, typer.Option("--products", metavar="FILE", help="Your own products, in JSON or TOML.")
]


def read_products(path: Path | None) -> dict[str, Any]:
    """The value of --products: a market's `products`, alone or under that name."""
    if path is None:
        return {}
    try:
        found = tomllib.loads(read_text(path)) if path.suffix.lower() == ".toml" else read_request(path)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(str(path), f"not valid TOML ({error})", "Correct it.") from None
    if isinstance(found, dict) and list(found) == ["products"]:
        found = found["products"]
    if not isinstance(found, dict):
        raise InputError(str(path), "not an object of products by name", "Write it as a market's products.")
    return found


def is_request(path: Path) -> bool:
    """Whether this is JSON rather than a table. A pipe cannot be looked into, so it is JSON."""
    if str(path) == "-" or path.suffix.lower() == ".json":
        return True
    try:
        if not path.is_file():
            return True
        with path.open("rb") as file:
            return file.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    except OSError:
        return True


def read_request(path: Path) -> Any:
    """A JSON request from a file, or from standard input for `-`."""
    if str(path) == "-":
        return parse_json(decode(sys.stdin.buffer.read(MOST_BYTES + 1), "standard input"), "standard input")
    return parse_json(read_text(path), str(path))
