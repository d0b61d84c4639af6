"""What `pnl` and `scenarios` return."""

from pydantic import Field

from gpu_asian.base.values import Value
from gpu_asian.pricing.results import Failure, HeldBy
from gpu_asian.risk.reports import Report


class _Figures(Value):
    """Amounts of money. Those from `previous_value` on need a previous market."""

    currency: str | None = None
    """EUR for a trade on TTF, or one converted at EUR_PER_USD. Null for dollars, or if no product says."""
    value: float | None = None
    """Of what is still to pay."""
    unrealised: float | None = None
    """`value` less the premium of the months that are still to pay."""
    realised: float | None = None
    """The payoffs of the months that have paid, less their premium."""
    pnl: float | None = None
    """The sum of those two."""
    previous_value: float | None = None
    paid: float | None = None
    """Payoffs that fell due between the two markets, less the premiums of new trades."""
    change: float | None = None
    """value + paid - previous_value. It is the sum of the figures that follow."""
    time: float | None = None
    """The date moves on in the previous market, and each day fixes at its forward."""
    fixings: float | None = None
    """Then the published fixings replace those forwards."""
    curve: float | None = None
    volatility: float | None = None
    rates: float | None = None
    fx: float | None = None
    """From there, each of these four alone takes today's figures. Volatility includes the correlations."""
    new_trades: float | None = None
    """The whole change of a trade that was dealt after the previous market."""
    remainder: float | None = None
    """What they do together that none does alone."""
    error_estimates: dict[str, float | None] = Field(default_factory=dict)
    """By figure above: the sum of those of the prices that it is made from. Null for an approximation."""
    curve_delta: float | None = None
    curve_gamma: float | None = None
    curve_other: float | None = None
    """These add up to `curve`: its parts of first and second order in the forwards' moves, and the rest."""
    volatility_level: float | None = None
    volatility_skew: float | None = None
    volatility_curvature: float | None = None
    volatility_other: float | None = None
    """These add up to `volatility`. Each smile takes today's level, risk reversal and butterfly in turn."""
    book: str | None = None
    counterparty: str | None = None
    """A trade's, or that of a total in `by_book` or `by_counterparty`."""


PARTS = {
    "curve": ("curve_delta", "curve_gamma", "curve_other"),
    "volatility": ("volatility_level", "volatility_skew", "volatility_curvature", "volatility_other"),
}
PART_NAMES = tuple(name for names in PARTS.values() for name in names)
_NO_FIGURES = "currency", "error_estimates", "book", "counterparty", *PART_NAMES
FIGURES = tuple(name for name in _Figures.model_fields if name not in _NO_FIGURES)


class TradePnl(_Figures):
    """One trade's figures, or its failure. In a grid, it is one unit of one option."""

    id: str | None = None
    """In a grid, the row's label."""
    strike: float | None = None
    premium: float | None = None
    price: float | None = None
    """As `price` gives it. Null if everything has paid."""
    warnings: list[str] = Field(default_factory=list)
    failure: Failure | None = None
    tags: dict[str, str] | None = None
    """From a file: the cells that are no part of the trade, such as its book, by their headings."""


class PnlTotal(_Figures):
    """The sum of the trades in one currency. A figure that one of them lacks is null, but for a cause."""

    trades: int
    left_out: list[str]
    """The trades that failed, and that may be in this currency."""


class PnlResult(Report):
    """A result for each trade, in the order of the trades, and a total for each currency."""

    results: list[TradePnl]
    totals: list[PnlTotal] | None
    """Null for a grid."""
    warnings: list[str]
    sticky: HeldBy | None = None
    """How smiles were held as the forwards moved. Null if there is no smile to hold."""
    by_book: list[PnlTotal] | None = None
    by_counterparty: list[PnlTotal] | None = None
    """The totals again, split by the trades' `book` or `counterparty`. Null if no trade has one."""


class _Ladder(Value):
    currency: str | None = None
    value: float | None = None
    """In the market as it is."""
    changes: list[list[float | None]] = Field(default_factory=list)
    """Of the value, by price shift and then volatility shift. Null where that market cannot price it."""
    error_estimates: list[list[float | None]] = Field(default_factory=list)


class TradeScenarios(_Ladder):
    """One trade's ladder, or its failure. In a grid, it is one unit of one option."""

    id: str | None = None
    """In a grid, the row's label."""
    strike: float | None = None
    warnings: list[str] = Field(default_factory=list)
    failure: Failure | None = None
    tags: dict[str, str] | None = None
    """From a file: the cells that are no part of the trade, such as its book, by their headings."""


class ScenarioTotal(_Ladder):
    """The sum of the trades in one currency."""

    trades: int
    left_out: list[str]
    """The trades that failed, and that may be in this currency."""


class ScenarioResult(Report):
    """A ladder for each trade, in the order of the trades, and a total for each currency."""

    underlyings: list[str]
    """Those that were shifted."""
    price_shifts: list[float]
    relative_price: bool
    vol_shifts: list[float]
    relative_vol: bool
    contracts: list[str] | None = None
    """Those that were shifted, if it was not the whole curve."""
    results: list[TradeScenarios]
    totals: list[ScenarioTotal] | None
    """Null for a grid."""
    warnings: list[str]
    sticky: HeldBy | None = None
    """How smiles were held as the forwards moved. Null if there is no smile to hold."""
