"""The markets between two, in each of which one more cause has had its effect."""

from collections.abc import Callable, Collection
from datetime import date, timedelta
from typing import Any, Literal

import numpy as np

from gpu_asian.base.pauses import pause
from gpu_asian.base.values import DAYS_A_YEAR, parse
from gpu_asian.contracts.average import Average
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.rolling import aged, aged_rates, published_by
from gpu_asian.market.snapshot import Market, Underlying
from gpu_asian.models.surface import Sticky
from gpu_asian.pricing.explanation import fixing_prices
from gpu_asian.risk.shifts import with_smiles_held

Cause = Literal["curve", "volatility", "rates", "fx"]


def _each(market: Market, change: Callable[[str, Underlying], dict[str, Any]], **more: Any) -> Market:
    underlyings = {name: x.model_copy(update=change(name, x)) for name, x in market.underlyings.items()}
    return market.model_copy(update={"underlyings": underlyings, **more})


def _histories(*sources: tuple[Underlying | None, date | None]) -> dict[str, Any]:
    """The fixings that these had published by their dates. The last to have a day's price gives it."""
    fixings, by_contract = dict[date, float](), dict[str, dict[date, float]]()
    for underlying, today in sources:
        if underlying:
            fixings |= published_by(underlying.fixings, today)
            for month, prices in underlying.contract_fixings.items():
                by_contract[month] = by_contract.get(month, {}) | published_by(prices, today)
    return {"fixings": fixings, "contract_fixings": by_contract}


def with_fixings_of_both(base: Market, previous: Market, market: Market) -> Market:
    """`base`, with today's fixings, and the previous market's for the days that those lack."""

    def change(name: str, _: Underlying) -> dict[str, Any]:
        return _histories(*((x.underlyings.get(name), x.valuation_date) for x in (previous, market)))

    return _each(base, change)


def _expected(market: Market, name: str, days: list[date], contract: str | None) -> dict[date, float]:
    """The price that the market has for a fixing on each of these days, where it has one."""
    if not days:
        return {}
    pause()
    prices = fixing_prices(market, name, Average(dates=tuple(days), contract=contract))
    return {day: price for day, price in zip(days, prices.tolist(), strict=True) if np.isfinite(price)}


def rolled(previous: Market, market: Market, models_of: Market | None = None) -> Market:
    """The previous market on today's date. Each day that has fixed since then took its forward.

    Args:
        models_of: A market whose models are already those of today, to save ageing them again.
    """
    before, today = previous.valuation_date, market.valuation_date
    if before is None or today is None or before == today:
        return previous
    years = (today - before).days / DAYS_A_YEAR
    passed = [before + timedelta(days) for days in range((today - before).days)]

    def change(name: str, old: Underlying) -> dict[str, Any]:
        new, known = market.underlyings.get(name, old), _histories((old, before))
        known["fixings"] |= _expected(previous, name, passed + [today] * (today in new.fixings), None)
        for month, prices in new.contract_fixings.items():
            expected = _expected(previous, name, passed + [today] * (today in prices), month)
            known["contract_fixings"][month] = known["contract_fixings"].get(month, {}) | expected
        if models_of:
            model = models_of.underlyings[name].model
        else:
            model = dynamics_of(Quotes(previous), name).aged(years)
        return known | {"forward": aged(old.forward, years), "model": model}

    return _each(previous, change, valuation_date=today, **aged_rates(previous, years))


def changed_by(
    cause: Cause, base: Market, market: Market, names: Collection[str], sticky: Sticky | None
) -> Market:
    """`base`, with today's figures of one kind for these underlyings.

    Raises:
        InputError: They do not fit with the rest of it.
    """
    if cause == "rates":
        return base.model_copy(update={"rate": market.rate, "rates": market.rates})
    part, more = "model" if cause == "volatility" else "forward", {}
    if cause == "volatility":
        more["correlations"] = tuple(
            x for x in market.correlations if {*x.between} <= base.underlyings.keys()
        )
    mixed = _each(
        base, lambda name, _: {part: getattr(market.underlyings[name], part)} if name in names else {}, **more
    )
    return with_smiles_held(market if part == "model" else base, parse(Market, dict(mixed)), names, sticky)
