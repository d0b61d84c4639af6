"""What can be asked of `implied_vol`."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gpu_asian.base.frames import request_fields
from gpu_asian.base.values import Number
from gpu_asian.pricing.requests import GridRequest, PriceRequest

Convention = Literal["turnbull_wakeman", "black", "bachelier"]


def with_idle_models(request: Mapping[str, Any], names: Collection[object] | None = None) -> dict[str, Any]:
    """The request, with a stand-in for any model that these underlyings lack. It will not be read."""
    market = request.get("market")
    if not (isinstance(market, Mapping) and isinstance(market.get("underlyings"), Mapping)):
        return dict(request)
    underlyings = {
        name: {"model": {"kind": "black", "vol": 0.0}, **each}
        if isinstance(each, Mapping) and (names is None or name in names)
        else each
        for name, each in market["underlyings"].items()
    }
    return {**request, "market": {**market, "underlyings": underlyings}}


def has_premiums(fields: object) -> bool:
    """Whether any of a request's trades, plain or typed, has one."""
    trades = fields.get("trades") if isinstance(fields, Mapping) else None
    return isinstance(trades, Sequence) and any(
        (each.get("premium") if isinstance(each, Mapping) else getattr(each, "premium", None)) is not None
        for each in trades
    )


class ImpliedVolRequest(PriceRequest):
    """Trades whose volatilities are wanted.

    If they have premiums, the market needs no models. If none has, each takes its price in the market.
    """

    __read_frames__ = partial(request_fields, use="quotes")

    convention: Convention = "turnbull_wakeman"
    """The brokers' two-moment formula, the exact Black price, or the exact Bachelier price."""

    @model_validator(mode="before")
    @classmethod
    def _needs_no_model(cls, fields: Any) -> Any:
        return with_idle_models(fields) if has_premiums(fields) else fields


def _without_nan(given: Any) -> Any:
    return None if isinstance(given, float | np.floating) and given != given else given


_Premiums = tuple[tuple[Annotated[Number | None, BeforeValidator(_without_nan)], ...], ...]


class ImpliedGridRequest(GridRequest):
    """A grid whose volatilities are wanted."""

    premiums: _Premiums | None = Field(default=None, min_length=1)
    """By row and column; null where there is none. The default is the grid's prices in the market."""
    convention: Convention = "turnbull_wakeman"

    @model_validator(mode="before")
    @classmethod
    def _needs_no_model(cls, fields: Any) -> Any:
        quoted = isinstance(fields, Mapping) and fields.get("premiums") is not None
        return with_idle_models(fields) if quoted else fields
