"""A market's numbers, as pricing reads them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any, TypeVar

import numpy as np

from gpu_asian.base.arrays import Floats, any_of
from gpu_asian.base.values import DAYS_A_YEAR, changed
from gpu_asian.curves.curve import Curve, function_of
from gpu_asian.curves.interpolation import TimeFunction
from gpu_asian.market.forwards import Carry, Contracts
from gpu_asian.market.futures import ForwardCurve, futures_curve
from gpu_asian.market.rolling import aged, aged_rates
from gpu_asian.market.snapshot import Market, listing_for
from gpu_asian.models.surface import Sticky

DAY = 1 / DAYS_A_YEAR
_T = TypeVar("_T")


def _moved(curve: TimeFunction, shift: float, elapsed: float) -> TimeFunction:
    return TimeFunction(lambda times: curve.at(times + elapsed) + shift, curve.knots - elapsed, curve.flat)


@dataclass(frozen=True, slots=True)
class Quotes:
    """Each curve and each model is built once, when it is first read. A moved copy shares what did not move.

    Attributes:
        apart: Whether volatilities that happen to be equal are still taken as separate quotes, so that one
            of them can move without changing the kind of law.
        shifts: What is added to every forward of an underlying.
        anchors: The curves of those that have moved, as they were before. A smile may stay with them.
        sticky: What every smile does as its forward moves. None leaves that to each model.
        floating: With no `sticky`, the underlyings whose smiles move, though their model's would stay.
        earlier: The quotes that these are `elapsed` years later than. Each forward keeps its price there.
        slivers: As in `Sums.later`.
        rate_shift: What is added to every zero rate.
    """

    market: Market
    apart: bool = False
    shifts: Mapping[str, float] = field(default_factory=dict)
    anchors: Mapping[str, ForwardCurve] = field(default_factory=dict)
    sticky: Sticky | None = None
    floating: frozenset[str] = frozenset()
    earlier: "Quotes | None" = None
    elapsed: float = 0.0
    slivers: bool = False
    rate_shift: float = 0.0
    _built: dict[tuple[str, str], Any] = field(default_factory=dict)

    def built(self, part: str, name: str, build: Callable[[], _T]) -> _T:
        """A part of an underlying, which is built only the first time that it is asked for."""
        if (part, name) not in self._built:
            self._built[part, name] = build()
        kept: _T = self._built[part, name]
        return kept

    def forward(self, name: str) -> ForwardCurve:
        """An underlying's curve."""
        return self.built("forward", name, lambda: self._forward(name))

    def zero_rates(self, currency: str) -> float | Curve:
        """Those that discount the currency of this ISO code, as they were given."""
        market = self.market
        return market.rates.get(currency, market.rate) if market.rates else market.rate

    def discount_factors(self, payments: Floats, currency: str) -> Floats:
        """For payments at these times, in that currency."""
        today = self.market.valuation_date
        rate = self.built("rate", currency, lambda: function_of(self.zero_rates(currency), today))
        return np.exp(-(rate.at(payments) + self.rate_shift) * payments)

    def _forward(self, name: str) -> ForwardCurve:
        if self.earlier:
            return self._aged_forward(name, self.earlier.forward(name))
        underlying, today = self.market.underlyings[name], self.market.valuation_date
        forward, futures = underlying.forward, None
        if isinstance(forward, Contracts):
            listing = listing_for(self.market, name)
            assert listing is not None  # the market has checked both
            assert today is not None
            futures = futures_curve(forward, listing, today, underlying.fixings)
            spot = futures.spot
        elif isinstance(forward, Carry):
            spot = TimeFunction(lambda times: forward.spot * np.exp(forward.carry * times), np.empty(0))
        else:
            spot = function_of(forward, today)
        if name in self.shifts:
            spot = _moved(spot, self.shifts[name], 0.0)
            futures = futures and replace(futures, prices=futures.prices + self.shifts[name], spot=spot)
        return ForwardCurve(spot, futures)

    def _aged_forward(self, name: str, curve: ForwardCurve) -> ForwardCurve:
        spot, futures = _moved(curve.spot, 0.0, self.elapsed), curve.futures
        forward, today = self.market.underlyings[name].forward, self.market.valuation_date
        if not (futures and today and isinstance(forward, Contracts)):
            return ForwardCurve(spot)
        if futures.listing.terms.averages == "first_nearby" and any_of(futures.spot.knots < self.elapsed):
            spot = futures_curve(forward, futures.listing, today, {}).spot  # a contract leaves the curve
        return ForwardCurve(spot, replace(futures, today=np.datetime64(today, "D"), spot=spot))

    def _keeping(self, moved: Collection[str], parts: Collection[str] = ()) -> dict[tuple[str, str], Any]:
        """What has been built for the other underlyings, and these parts of the moved ones."""
        return {key: kept for key, kept in self._built.items() if key[1] not in moved or key[0] in parts}

    def _with_anchors(self, names: Collection[str]) -> Mapping[str, ForwardCurve]:
        return {name: self.forward(name) for name in names} | dict(self.anchors)

    def shifted(self, names: Collection[str], shift: float) -> "Quotes":
        """With the same amount added to every forward of these underlyings."""
        anchors, kept = self._with_anchors(names), self._keeping(names, {"anchored"})
        return replace(self, shifts=dict.fromkeys(names, shift), anchors=anchors, _built=kept)

    def with_underlyings(self, part: str, values: Mapping[str, Any]) -> "Quotes":
        """With another `model` or `forward` for some underlyings. They are not checked."""
        moved = {name: changed(self.market.underlyings[name], **{part: x}) for name, x in values.items()}
        market = changed(self.market, underlyings=self.market.underlyings | moved)
        if part == "model":
            return replace(self, market=market, _built=self._keeping(values, {"forward"}))
        anchors = self._with_anchors(values)
        return replace(self, market=market, anchors=anchors, _built=self._keeping(values, {"anchored"}))

    def with_zero_rates(self, currency: str, rates: float | Curve) -> "Quotes":
        """With others for one currency."""
        market = self.market
        if market.rates and currency in market.rates:
            market = changed(market, rates=market.rates | {currency: rates})
        else:
            market = changed(market, rate=rates)
        kept = {key: part for key, part in self._built.items() if key[0] != "rate"}
        return replace(self, market=market, _built=kept)

    def with_correlation(self, pair: Collection[str], value: float) -> "Quotes":
        """With another correlation between two underlyings."""
        correlations = tuple(
            changed(given, value=value) if set(given.between) == set(pair) else given
            for given in self.market.correlations
        )
        return replace(self, market=changed(self.market, correlations=correlations), _built=dict(self._built))

    def later(self, names: Collection[str], days: int) -> "Quotes":
        """With each rate, and each quote in these underlyings' models, still at its own date."""
        years = days / DAYS_A_YEAR
        models = {name: aged(self.market.underlyings[name].model, years) for name in names}
        today = self.market.valuation_date
        market = changed(
            self.with_underlyings("model", models).market,
            valuation_date=today and today + timedelta(days=days),
            **aged_rates(self.market, years),
        )
        return Quotes(market, self.apart, earlier=self, elapsed=years)
