"""What can be asked."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpu_asian.base.frames import request_fields
from gpu_asian.base.values import Flag, Text, Value, Whole
from gpu_asian.contracts.average import WholeAverage
from gpu_asian.contracts.entries import TradeEntry
from gpu_asian.contracts.strikes import Strike
from gpu_asian.contracts.trade import Conversion, Legs, OptionType, require_one_underlying
from gpu_asian.errors import InputError
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.settings import Auto, Method
from gpu_asian.models.surface import Sticky

MOST_CELLS = 5_000_000


UsualGreek = Literal[
    "delta", "gamma", "vega", "theta", "rho", "fx_delta", "delta_by_contract", "vega_by_expiry", "correlation"
]
Greek = Literal[
    UsualGreek, "vanna", "volga", "skew_by_expiry", "curvature_by_expiry", "vega_by_quote", "rho_by_tenor"
]
HEDGED_BY_OPTIONS: tuple[Greek, ...] = (
    "delta_by_contract",
    "vega_by_expiry",
    "skew_by_expiry",
    "curvature_by_expiry",
)
"""A book that asks for all of these gets its hedge in listed options."""


class PriceRequest(Value):
    """Trades to price in one market."""

    __read_frames__ = request_fields

    market: Market
    trades: tuple[TradeEntry, ...] = Field(min_length=1)
    method: Method = Field(default_factory=Auto)
    greeks: tuple[Greek, ...] = ()
    """Those wanted, for each trade and for the book."""
    sticky: Sticky | None = None
    """What keeps its volatility as a forward moves. Default: as quoted; for markov_functional, strike."""
    explain: Flag = False
    """Return each trade's fixings, payment and expected cash flow, and any chance of a knock-out."""


class GridRequest(Value):
    """Options on one underlying or spread: a row for each average and a column for each strike."""

    __read_frames__ = request_fields

    market: Market
    underlying: Text | None = None
    legs: Legs | None = None
    fx: Conversion | None = None
    """These three are as in a trade."""
    option: OptionType = "call"
    strikes: tuple[Strike, ...] | None = Field(default=None, min_length=1)
    """One like ATM or 95% is each row's own. The default is the product's ladder around each forward."""
    averages: tuple[WholeAverage, ...] | None = Field(default=None, min_length=1)
    months: Annotated[Whole, Field(ge=1, le=1200)] | None = None
    """In place of `averages`: this many calendar months, from the one after the valuation date."""
    method: Method = Field(default_factory=Auto)
    greeks: tuple[Greek, ...] = ()
    """Those wanted, for each cell."""
    sticky: Sticky | None = None
    """What keeps its volatility as a forward moves. Default: as quoted; for markov_functional, strike."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_one_underlying(self.underlying, self.legs)
        for i, leg in enumerate(self.legs or ()):
            if leg.average:
                raise InputError(f"legs[{i}].average", "in a grid, every leg takes the row's", "Remove it.")
        if (self.averages is None) == (self.months is None):
            raise InputError("months", "a grid has either months or averages", "Give exactly one of the two.")
        if (self.months or len(self.averages or ())) * len(self.strikes or ()) > MOST_CELLS:
            raise InputError("strikes", f"the grid has over {MOST_CELLS:,} cells", "Split it into several.")
        return self
