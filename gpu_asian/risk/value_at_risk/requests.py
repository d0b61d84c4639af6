"""What can be asked of `value_at_risk`."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, Tag, model_validator

from gpu_asian.base.validation import MISSING_FIELD
from gpu_asian.base.values import Number, Text, Whole, either
from gpu_asian.errors import InputError
from gpu_asian.market.history import History
from gpu_asian.pricing.requests import PriceRequest
from gpu_asian.risk.moves import MOST_DAYS, Move

MOST_MOVES = 100_000
MOST_CHANGES = 50_000_000  # trades times moves
_OF_A_HISTORY = {"returns": "relative", "horizon": 1, "window": None, "days": 0}  # with their defaults


def _one_or_by_underlying(given: Any) -> str | None:
    if isinstance(given, Mapping):
        return "one" if given.keys() & History.model_fields else "several"
    return "one" if isinstance(given, History) or is_dataclass(given) else None


_Histories = Annotated[
    Annotated[History, Tag("<one>")] | Annotated[dict[Text, History], Field(min_length=1), Tag("<several>")],
    either(_one_or_by_underlying, "a history, or one for each underlying by its name"),
]


class ValueAtRiskRequest(PriceRequest):
    """Trades to revalue after each of some `moves`, or after each move in a `history`."""

    confidence: Number = 0.99
    moves: tuple[Move, ...] | None = Field(default=None, min_length=1, max_length=MOST_MOVES)
    history: _Histories | None = None
    """By underlying. If the trades are on only one, its history may stand alone."""
    returns: Literal["relative", "absolute"] = "relative"
    """Whether a past move is repeated as a share of the price, or as an amount."""
    horizon: Annotated[Whole, Field(ge=1, le=260)] = 1
    """The pricing days that each past move spans. Moves of several days overlap."""
    window: Annotated[Whole, Field(ge=1, le=MOST_MOVES)] | None = None
    """Take only so many of the latest moves. The default is all of them."""
    days: Annotated[Whole, Field(ge=0, le=MOST_DAYS)] = 0
    """The calendar days that pass after each past move."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0.5 <= self.confidence < 1:
            cure = "Give a share from 0.5 up to 1: 0.99 is 99%."
            raise InputError("confidence", f"{self.confidence:g} is out of range", cure)
        if self.moves is None and self.history is None:
            raise InputError("moves", "missing, and so is history", "Give one of the two.", MISSING_FIELD)
        if self.moves and self.history is not None:
            raise InputError("history", "given as well as moves", "Give only one of them.")
        for name, default in _OF_A_HISTORY.items():
            if self.moves and getattr(self, name) != default:
                raise InputError(name, "this is for a history", "Remove it, and put it in the moves.")
        for name in ("greeks", "explain"):
            if getattr(self, name):
                raise InputError(name, "value at risk has none", "Remove it, or ask `price` for it.")
        return self
