"""Sorts a book's results by the currency that they are in."""

from collections.abc import Sequence
from typing import TypeVar, cast

from gpu_asian.market.snapshot import Market
from gpu_asian.plan.currencies import payment_currency
from gpu_asian.risk.pnl.holdings import Holdings
from gpu_asian.risk.pnl.results import PnlResult, ScenarioResult, TradePnl, TradeScenarios
from gpu_asian.risk.value_at_risk.results import TradeRisk, ValueAtRiskResult

_Lines = Sequence[TradePnl | TradeScenarios | TradeRisk]
_Result = TypeVar("_Result", bound=PnlResult | ScenarioResult | ValueAtRiskResult)


def currencies_of(market: Market, holdings: Holdings) -> dict[int, str | None]:
    """Each trade's `payment_currency`. Of a trade that could not be resolved, only a conversion is known."""
    currencies: dict[int, str | None] = {
        number: trade.fx.underlying.partition("_PER_")[0] if trade.fx else None
        for number, trade in holdings.trades.items()
    }
    options = holdings.options
    by_underlyings: dict[tuple[str, ...], str | None] = {}
    for number, position_id in zip(options.trade_ids.tolist(), options.position_ids.tolist(), strict=True):
        position = options.positions[position_id]
        if position.fx:
            continue
        if position.underlyings not in by_underlyings:
            by_underlyings[position.underlyings] = payment_currency(market, position)
        currencies[number] = by_underlyings[position.underlyings]
    return currencies


def name_of(number: int, trade_id: str | None) -> str:
    """For a message."""
    return trade_id or f"trades[{number}]"


def by_currency(results: _Lines) -> dict[str | None, list[int]]:
    """The places of the trades that did not fail."""
    groups: dict[str | None, list[int]] = {}
    for number, each in enumerate(results):
        if not each.failure:
            groups.setdefault(each.currency, []).append(number)
    return groups


def left_out(results: _Lines, currency: str | None) -> list[str]:
    """The trades that failed. One with no currency may have failed before that was known."""
    return [name_of(i, x.id) for i, x in enumerate(results) if x.failure and x.currency in (None, currency)]


def naming_failures(result: _Result) -> _Result:
    """The result, with totals that name every failure among its trades, such as a file's unread lines."""
    update = {
        field: [
            total.model_copy(update={"left_out": left_out(result.results, total.currency)})
            for total in totals
        ]
        for field in ("totals", "by_book", "by_counterparty")
        if (totals := getattr(result, field, None))
    }
    return cast(_Result, result.model_copy(update=update))
