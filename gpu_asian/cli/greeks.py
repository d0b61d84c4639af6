"""The flags that ask for Greeks, and for a table of them."""

from typing import Annotated, Any, get_args

import typer

from gpu_asian.base.validation import shown
from gpu_asian.cli.flags import as_kind
from gpu_asian.errors import InputError, suggest
from gpu_asian.files.flat.greeks import Part
from gpu_asian.models.surface import Sticky
from gpu_asian.pricing.requests import Greek, UsualGreek

_NAMES: tuple[str, ...] = get_args(Greek)
_USUAL: tuple[str, ...] = get_args(UsualGreek)
_FURTHER = tuple(name for name in _NAMES if name not in _USUAL)
_SETS = {"all": _USUAL, "full": _NAMES}

GreeksOption = Annotated[
    str | None,
    typer.Option(
        "--greeks",
        metavar="[NAME,...]",
        help=f"By itself: {', '.join(_USUAL)}. With full, also: {', '.join(_FURTHER)}.".replace("_", "-"),
        rich_help_panel="Greeks",
    ),
]
StickyOption = Annotated[
    Sticky | None,
    typer.Option(
        "--sticky",
        help="What keeps its volatility as the forward moves. Default: as quoted; markov-functional: strike.",
        rich_help_panel="Greeks",
    ),
]
PartOption = Annotated[
    Part | None,
    typer.Option(
        "--part",
        help="In place of the prices: one of a book's other tables, or a grid's buckets.",
        rich_help_panel="Greeks",
    ),
]


def greeks_of(text: str | None, sticky: Sticky | None) -> dict[str, Any]:
    """The fields of a request, for the flags that were given."""
    fields: dict[str, Any] = {"sticky": sticky} if sticky else {}
    if text is None:
        return fields
    names: list[str] = []
    for word in text.split(","):
        name = as_kind(word.strip())
        if name not in (*_NAMES, *_SETS):
            raise InputError("--greeks", f"{shown(name)} is not a Greek", suggest(name, (*_NAMES, *_SETS)))
        names += _SETS.get(name, [name])
    return fields | {"greeks": list(dict.fromkeys(names))}
