"""What `value_at_risk` gives. A loss is positive in every figure but `changes` and `change`."""

from datetime import date

from pydantic import Field

from gpu_asian.base.values import Value
from gpu_asian.pricing.results import Failure, HeldBy
from gpu_asian.risk.reports import Report


class TradeRisk(Value):
    """One trade's part in its currency's total, or why it is left out of that."""

    id: str | None = None
    currency: str | None = None
    value: float | None = None
    """In the market as it is."""
    value_at_risk: float | None = None
    """Its share: what it loses in the move that sets the total's."""
    expected_shortfall: float | None = None
    """Its share: its mean loss in the total's worst moves."""
    warnings: list[str] = Field(default_factory=list)
    failure: Failure | None = None
    tags: dict[str, str] | None = None
    """From a file: the cells that are no part of the trade, by their headings."""


class GroupRisk(Value):
    """The trades of one book, or with one counterparty."""

    name: str | None
    """Null for those that name none."""
    trades: int
    value: float
    value_at_risk: float
    expected_shortfall: float
    """These two are its shares of the total's."""
    standalone_value_at_risk: float
    standalone_expected_shortfall: float
    """These two are as if there were no other trades."""


class WorstMove(Value):
    """One of the moves that lose most."""

    move: int
    """Its place in `changes`."""
    id: str | None
    date: date | None
    """From a history, the day on which it ended."""
    change: float


class RiskTotal(Value):
    """The trades in one currency."""

    currency: str | None
    """Null for dollars, or if no product says."""
    trades: int
    left_out: list[str]
    """The trades that failed, today or in any move, and that may be in this currency."""
    value: float
    value_at_risk: float
    expected_shortfall: float
    error_estimate: float | None
    """What pricing may leave in any one change. It says nothing of how few the moves are."""
    changes: list[float]
    worst: list[WorstMove]
    by_book: list[GroupRisk]
    by_counterparty: list[GroupRisk]


class ValueAtRiskResult(Report):
    """The figures from `currency` to `worst` are the one total's. With none, or several, they are null."""

    confidence: float
    currency: str | None = None
    value: float | None = None
    value_at_risk: float | None = None
    """The k-th largest loss of n, where k is n (1 - confidence), rounded up."""
    expected_shortfall: float | None = None
    """The mean of the n (1 - confidence) largest losses, of which the last may count in part."""
    error_estimate: float | None = None
    changes: list[float] | None = None
    """Of the value, for each move."""
    worst: list[WorstMove] | None = None
    dates: list[date] | None
    """From a history, the day on which each move ended."""
    totals: list[RiskTotal]
    """One for each currency."""
    results: list[TradeRisk]
    warnings: list[str]
    sticky: HeldBy | None = None
    """How smiles were held as the forwards moved. Null if there is no smile to hold."""
