"""What `exposure` returns."""

import datetime

from pydantic import Field

from gpu_asian.base.values import Value
from gpu_asian.pricing.results import Failure, LeftOut
from gpu_asian.risk.reports import Report


class NettingSet(Value):
    """One counterparty's trades in one currency. The lists of figures are by horizon, in that day's money."""

    counterparty: str | None
    """Null for a trade that names none, which nets with no other."""
    currency: str | None = None
    """EUR for trades on TTF, or converted at EUR_PER_USD. Null for dollars, or if no product says."""
    trades: list[int]
    """The places in the request, from 0, of the trades that are in the figures."""
    left_out: list[LeftOut] = Field(default_factory=list)
    """The trades that failed, and that may belong here."""
    value: float | None = None
    """Today, under the model that is simulated."""
    expected_exposure: list[float] | None = None
    """The mean of the positive part of the set's value."""
    expected_exposure_errors: list[float] | None = None
    potential_exposure: list[float] | None = None
    """Its quantile."""
    potential_exposure_errors: list[float] | None = None
    """Each error is one standard error, plus an estimate of what approximating the values may add."""
    expected_value: list[float] | None = None
    """The mean of the value itself. The expected exposure less this is the counterparty's exposure to us."""
    warnings: list[str] = Field(default_factory=list)
    failure: Failure | None = None
    """Why the set has no figures."""


class TradeExposure(Value):
    """Where one trade went, or why it is in no figure."""

    id: str | None = None
    netting_set: int | None = None
    """Its place in `netting_sets`, from 0."""
    value: float | None = None
    """Today, under the model that is simulated."""
    warnings: list[str] = Field(default_factory=list)
    failure: Failure | None = None
    tags: dict[str, str] | None = None
    """From a file: the cells that are no part of the trade, such as its book, by their headings."""


class ExposureResult(Report):
    """The netting sets in the order of their first trades, and a result for each trade."""

    horizons: list[datetime.date | float]
    times: list[float]
    """The horizons in years from today."""
    quantile: float
    paths: int
    netting_sets: list[NettingSet]
    results: list[TradeExposure]
    warnings: list[str]

    def set_names(self) -> list[str]:
        """Each netting set's counterparty, or else the name of its one trade."""
        names = []
        for netting_set in self.netting_sets:
            trade = [*netting_set.trades, *(left_out.trade for left_out in netting_set.left_out)][0]
            names.append(netting_set.counterparty or self.results[trade].id or f"trades[{trade}]")
        return names
