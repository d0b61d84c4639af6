"""What can be asked of `pnl` and `scenarios`."""

from functools import partial
from typing import Annotated, Self

from pydantic import Field, model_validator

from gpu_asian.base.frames import request_fields
from gpu_asian.base.validation import MISSING_FIELD
from gpu_asian.base.values import Month, Number, Text, Value
from gpu_asian.errors import InputError
from gpu_asian.market.snapshot import Market
from gpu_asian.pricing.requests import GridRequest, PriceRequest

_LONGEST_GAP = 3660  # days
_MOST_SHIFTS = 201


def _check_dates(market: Market, previous: Market | None) -> None:
    if previous is None or (before := previous.valuation_date) == (today := market.valuation_date):
        return
    if before is None or today is None:
        field = "previous_market.valuation_date" if today else "market.valuation_date"
        problem, cure = "missing, though the other market has one", "Give it in both, or in neither."
        raise InputError(field, problem, cure, MISSING_FIELD)
    if not 0 < (today - before).days <= _LONGEST_GAP:
        problem = (
            f"{before} is {'after' if before > today else 'over ten years before'} the market's, {today}"
        )
        raise InputError("previous_market.valuation_date", problem, "Check the markets' dates and order.")


class PnlRequest(PriceRequest):
    """Trades to mark against their `premium`."""

    __read_frames__ = partial(request_fields, use="pnl")

    previous_market: Market | None = None
    """Explain the change since this one, which may be of the same day."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        _check_dates(self.market, self.previous_market)
        return self


class PnlGridRequest(GridRequest):
    """A grid whose change is to be explained. Its rows and strikes are those in `market`."""

    previous_market: Market

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        _check_dates(self.market, self.previous_market)
        return self


_Shifts = Annotated[tuple[Number, ...], Field(min_length=1, max_length=_MOST_SHIFTS)]


class Rungs(Value):
    """The shifts of a ladder. Each price shift is crossed with each volatility shift."""

    price_shifts: _Shifts | None = None
    """Added to every forward, in its own unit."""
    relative_price_shifts: _Shifts | None = None
    """In their place: 0.1 raises every forward by a tenth. The default is 0, 5, 10 and 20% each way."""
    vol_shifts: _Shifts | None = None
    """Added to every volatility: 0.01 is one point. The default is 0 and 5 points each way."""
    relative_vol_shifts: _Shifts | None = None
    """In their place: 0.1 takes 30% to 33%. With a Bachelier model the default is 0 and 20% each way."""
    shifted: tuple[Text, ...] | None = Field(default=None, min_length=1)
    """The underlyings that move. The default is those that are averaged, and so no exchange rate."""
    contracts: tuple[Month, ...] | None = Field(default=None, min_length=1)
    """Only these contracts' prices and volatilities move. The default is the whole curve."""

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for name in ("price_shifts", "vol_shifts"):
            relative = getattr(self, field := f"relative_{name}")
            if relative and getattr(self, name):
                raise InputError(field, "the shifts are either absolute or relative", "Give one of the two.")
            for i, shift in enumerate(relative or ()):
                if not -1 <= shift <= 3 or (shift == -1 and name == "price_shifts"):
                    cure = "Give a share above -1 and up to 3: 0.1 is a rise of 10%."
                    raise InputError(f"{field}[{i}]", f"{shift:g} is out of range", cure)
        return self


class ScenarioRequest(Rungs, PriceRequest):
    """Trades to value in shifted markets."""


class ScenarioGridRequest(Rungs, GridRequest):
    """A grid to value in shifted markets. Its strikes stay those of the market as it is."""
