"""What `exposure` takes."""

from datetime import date
from typing import Annotated, Self

from pydantic import Field, model_validator

from gpu_asian.base.values import Moment, Number, years_to
from gpu_asian.errors import InputError
from gpu_asian.methods.settings import Auto, MonteCarlo
from gpu_asian.pricing.requests import PriceRequest

MOST_HORIZONS = 1000
DEFAULT_PATHS = 16_384
FEWEST_PATHS = 256


class ExposureRequest(PriceRequest):
    """Trades whose counterparties' exposure is wanted. `method` is `auto`, or `monte_carlo` to set paths."""

    horizons: tuple[Moment, ...] | None = Field(default=None, min_length=1, max_length=MOST_HORIZONS)
    """Dates, or years from today, in order. The default is today and each month's end to the last payment."""
    quantile: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    """Of the potential exposure."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_horizons()
        self._check_method()
        for name in ("greeks", "explain", "sticky"):
            if getattr(self, name):
                raise InputError(name, "exposure has none", "Remove it, or ask `price` for it.")
        return self

    def _check_horizons(self) -> None:
        today = self.market.valuation_date
        previous = -1.0
        for index, horizon in enumerate(self.horizons or ()):
            field = f"horizons[{index}]"
            years = years_to(horizon, today)
            if years < 0:
                start = f"the valuation date, {today}" if isinstance(horizon, date) else "today"
                raise InputError(field, f"{horizon} is before {start}", "Remove it.")
            if years <= previous:
                raise InputError(field, f"{horizon} is not after the one before it", "List them in order.")
            previous = years

    def _check_method(self) -> None:
        if not isinstance(self.method, Auto | MonteCarlo):
            problem = f"exposure is simulated, so {self.method.kind} does not apply"
            raise InputError("method.kind", problem, "Use auto or monte_carlo.", "method_not_applicable")
        if self.method.tolerance is not None:
            problem = "a tolerance is for a price, and exposure has a figure for each set and horizon"
            raise InputError("method.tolerance", problem, "Give monte_carlo's paths in its place.")
        if isinstance(self.method, MonteCarlo) and (self.method.paths or DEFAULT_PATHS) < FEWEST_PATHS:
            problem = f"{self.method.paths} paths are too few for a quantile and its error"
            raise InputError("method.paths", problem, f"Give at least {FEWEST_PATHS}.")
