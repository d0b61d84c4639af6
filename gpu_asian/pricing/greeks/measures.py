"""Each Greek of a section's cells, by differences."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, any_of, distinct, entries_in, places_of
from gpu_asian.base.values import changed
from gpu_asian.contracts.listing import Listing
from gpu_asian.dynamics.interface import moved_quotes, quotes_in
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.errors import InputError
from gpu_asian.market.conversion import todays_rate
from gpu_asian.market.forwards import Contracts
from gpu_asian.market.quotes import DAY, Quotes
from gpu_asian.methods.smile_shapes import curvature_shape, skew_shape
from gpu_asian.plan.currencies import discount_currency
from gpu_asian.pricing.greeks.differences import (
    CENTRAL,
    ONE_SIDED,
    WIDE,
    Along,
    cross_derivatives,
    derivatives,
    jagged_bends,
    standard_errors,
)
from gpu_asian.pricing.greeks.directions import (
    owners_of,
    parallel,
    point_keys,
    shaped,
    smile_key,
    smile_models,
)
from gpu_asian.pricing.greeks.exposures import contract_spans, extremes, room_to_move, vol_spans
from gpu_asian.pricing.greeks.revaluing import Revaluer
from gpu_asian.pricing.greeks.risks import Bucketed, BucketKey
from gpu_asian.pricing.resolved import Resolved

POINT = 0.01  # of volatility, rate or correlation
# Steps, as shares of the room that a quote has. A simulation's is for two million paths.
_CURVED, _STRAIGHT, _LONGEST = 5e-3, 1e-5, 0.25
_SIMULATED, _SIMULATED_VOL, _SIMULATED_CORRELATION = 0.16, 0.01, 0.05
_RATE_STEP, _SIMULATED_RATE = 1e-6, 2e-3
_CURVED_VOL, _SIMULATED_CURVED_VOL = 4e-3, 0.1
_TWISTED = 0.25  # of vega's step, for a move that bends a smile
_ONE_QUOTE = 0.07  # likewise, for a move of one quote alone, which bends it sharply
_FAR = 30 * DAY  # a day changes a row whose fixings are all beyond this too little to need a new mesh


def _rounded_down(steps: Floats, base: float) -> Floats:
    """To a power, so that many rows move together, and yet no row's step depends on the others."""
    rounded: Floats = np.power(base, np.floor(np.log(steps) / np.log(base)))
    return rounded


def _within(quote: float, low: float, high: float = np.inf) -> float:
    if not low <= quote <= high:
        raise InputError("market", f"a move takes a quote to {quote:g}", "Move it the other way.")
    return quote


def _with_vols(quotes: Quotes, directions: Mapping[str, Floats], step: float) -> Quotes:
    """Moves some underlyings' `vol_points`, each along its direction."""
    models = {name: dynamics_of(quotes, name).with_vol_moves(step * x) for name, x in directions.items()}
    return quotes.with_underlyings("model", models)


def _with_prices_and_vols(
    quotes: Quotes, directions: Mapping[str, Floats], shift: float, step: float
) -> Quotes:
    return _with_vols(quotes, directions, step).shifted(directions, shift)


def _with_zero_rate(quotes: Quotes, currency: str, knot: int, step: float) -> Quotes:
    rates = moved_quotes(
        quotes.zero_rates(currency), lambda rate, place: rate + step if place == knot else rate
    )
    return quotes.with_zero_rates(currency, rates)


def _with_contracts(quotes: Quotes, name: str, months: Collection[str], step: float) -> Quotes:
    forward = quotes.market.underlyings[name].forward
    assert isinstance(forward, Contracts)
    prices = forward.contracts | {month: forward.contracts[month] + step for month in months}
    return quotes.with_underlyings("forward", {name: changed(forward, contracts=prices)})


def _with_rates(quotes: Quotes, step: float) -> Quotes:
    return replace(quotes, rate_shift=step)


def _with_correlation(quotes: Quotes, pair: tuple[str, str], correlation: float, step: float) -> Quotes:
    """Between two underlyings; or if they are the same, between its two factors."""
    moved = _within(correlation + step, -1, 1)
    if pair[0] != pair[1]:
        return quotes.with_correlation(pair, moved)
    model = quotes.market.underlyings[pair[0]].model
    return quotes.with_underlyings("model", {pair[0]: changed(model, correlation=moved)})


@dataclass(frozen=True)
class Measurer:
    """For some of a revaluer's cells. Each figure is (2, cells) undiscounted values and errors."""

    revaluer: Revaluer
    cells: Ints

    @property
    def resolved(self) -> Resolved:
        return self.revaluer.resolved

    @property
    def quotes(self) -> Quotes:
        return self.revaluer.resolved.quotes

    @cached_property
    def rows(self) -> Ints:
        return self.revaluer.payoffs.rows[self.cells]

    @cached_property
    def simulated(self) -> Flags:
        return self.revaluer.base.paths[self.cells] > 0

    @cached_property
    def _uncorrected(self) -> Flags:
        """Whether each takes a simulation's long steps, with no fitted law to find their bias on."""
        return self.simulated & (self.resolved.kind is not None)

    def _allowing_for_bias(self, figures: Floats, relative_steps: Floats | float) -> Floats:
        """A central difference is out by about the square of its step, as a share of the room to move."""
        bias = np.where(self._uncorrected, figures[0] * relative_steps**2, 0.0)
        return np.array([figures[0], np.hypot(figures[1], bias)])

    def _room(self, names: Collection[str], *, apart: bool = False) -> Floats:
        room = room_to_move(self.resolved, names, self.revaluer.shapes.widths, apart=apart)
        kind, payoffs = self.resolved.kind, self.revaluer.payoffs
        if not (kind and kind.path_dependent and payoffs.claim_ids is not None):
            return room[self.rows]
        # A claim's periods are simulated together, so they take one step: that of the middle one to come.
        random = self.revaluer.shapes.widths > 0
        to_come = [x.rows[random[x.rows]] if any_of(random[x.rows]) else x.rows for x in payoffs.claims]
        by_claim: Floats = np.array([np.median(room[rows]) for rows in to_come])
        return by_claim[payoffs.claim_ids[self.cells]]

    def _simulated_steps(self, room: Floats) -> Floats:
        """The best step for a second difference falls as the fifth root of the paths."""
        paths = np.maximum(self.revaluer.base.paths[self.cells], 100_000)
        return _rounded_down(room * _SIMULATED * (2e6 / paths) ** 0.2, 2.0)

    def _slope(
        self, along: Along, steps: tuple[Floats | float, Floats | float], *, linear: bool, quick: bool = False
    ) -> Floats:
        """A first derivative, by a step for exact values and one for simulated ones.

        If `quick`, a simulation too takes it from one side.
        """
        figures, simulated = np.empty((2, len(self.cells))), self.simulated
        sizes = np.where(simulated, steps[1], steps[0])
        for members, stencils in ((~simulated, ONE_SIDED), (simulated, ONE_SIDED if quick else CENTRAL)):
            cells = self.cells[members]
            own = derivatives(self.revaluer, along, cells, sizes[members], stencils, linear=linear)
            figures[0, members], figures[1, members] = own[0]
        return figures

    def _price_slope(self, along: Along, room: Floats) -> Floats:
        simulated_steps = self._simulated_steps(room / (4 if self.resolved.kind else 2))
        slopes = self._slope(along, (_rounded_down(room * _STRAIGHT * 4, 16.0), simulated_steps), linear=True)
        return self._allowing_for_bias(slopes, simulated_steps / room)

    def delta_and_gamma(self) -> Floats:
        names = self.resolved.section.sums.underlyings
        room = self._room(names)
        steps = _rounded_down(room * _CURVED, 4.0)
        if any_of(self.simulated):
            steps = np.where(self.simulated, self._simulated_steps(room), steps)
        along = partial(self.quotes.shifted, names)
        figures = np.empty((2, 2, len(self.cells)))
        wide = self._uncorrected
        for members, stencils, share in ((~wide, CENTRAL, 1.0), (wide, WIDE, 0.5)):
            if any_of(members):
                own_steps = share * steps[members]
                figures[:, :, members] = derivatives(
                    self.revaluer, along, self.cells[members], own_steps, stencils, linear=True
                )
        jagged = self.revaluer.base.jagged()[self.cells]
        if any_of(jagged):
            longest = _rounded_down(room[jagged] * _LONGEST, 2.0)
            figures[1, 0, jagged] = jagged_bends(self.revaluer, along, self.cells[jagged], longest)
        return figures

    def parallel_delta(self, name: str) -> Floats:
        return self._price_slope(partial(self.quotes.shifted, [name]), self._room([name]))

    def _vol_level(self, names: Collection[str]) -> float:
        levels = []
        for name in names:
            vols = [quote.vol for quote in dynamics_of(self.quotes, name).vol_quotes()]
            levels.append(max(min(vols), max(vols) / 8) or 0.1)
        return min(levels)

    def _parallel(self, names: Collection[str]) -> dict[str, Floats]:
        return {name: parallel(dynamics_of(self.quotes, name)) for name in names}

    def vol_slope(
        self, directions: Mapping[str, Floats], *, quick: bool = False, share: float = 1.0
    ) -> Floats:
        """For a point along these directions in some underlyings' `vol_points`, by a share of vega's step."""
        along, level = partial(_with_vols, self.quotes, directions), share * self._vol_level(directions)
        steps = level * _STRAIGHT, level * _SIMULATED_VOL
        return POINT * self._allowing_for_bias(
            self._slope(along, steps, linear=False, quick=quick), _SIMULATED_VOL
        )

    def vega(self, names: Collection[str]) -> Floats:
        if not self.resolved.law.modelled:
            return np.zeros((2, len(self.cells)))
        predictable = all(dynamics_of(self.quotes, name).predictable_vega for name in names)
        return self.vol_slope(self._parallel(names), quick=predictable and not self.resolved.kind)

    def volga(self) -> Floats:
        if not self.resolved.law.modelled:
            return np.zeros((2, len(self.cells)))
        names = self.resolved.section.sums.underlyings
        shares = np.where(self.simulated, _SIMULATED_CURVED_VOL, _CURVED_VOL)
        along = partial(_with_vols, self.quotes, self._parallel(names))
        bends = derivatives(self.revaluer, along, self.cells, shares * self._vol_level(names), CENTRAL)[1]
        return POINT**2 * self._allowing_for_bias(bends, shares)

    def vanna(self) -> Floats:
        figures = np.zeros((2, len(self.cells)))
        if not self.resolved.law.modelled:
            return figures
        names = self.resolved.section.sums.underlyings
        room, level, simulated = self._room(names), self._vol_level(names), self.simulated
        steps = np.where(simulated, self._simulated_steps(room), _rounded_down(room * _CURVED, 4.0))
        along = partial(_with_prices_and_vols, self.quotes, self._parallel(names))
        for members, share in ((~simulated, _CURVED_VOL), (simulated, _SIMULATED_CURVED_VOL)):
            cells = self.cells[members]
            figures[:, members] = cross_derivatives(
                self.revaluer, along, cells, steps[members], share * level
            )
        bias = np.where(simulated, figures[0] * ((steps / room) ** 2 + _SIMULATED_CURVED_VOL**2), 0.0)
        figures[1] = np.hypot(figures[1], bias)
        return POINT * figures

    def theta(self, payments: Floats, factors: Floats) -> Floats:
        """As a present value, since the discount changes too."""
        revaluer, sums = self.revaluer, self.resolved.section.sums
        first, last = extremes(self.resolved, sums.underlyings, sums.times)[:, self.rows]
        slivers = self.simulated & (last > DAY * 1.000001)
        alike = slivers | (revaluer.base.valued_by("conditioning", "pde")[self.cells] & (first > _FAR))
        if not self.resolved.kind and any(traits.expanded for traits in self.resolved.law.traits):
            alike |= revaluer.base.valued_by("transform")[self.cells]  # or tomorrow's might be refused
        later = self.quotes.later(self.resolved.names, days=1)
        later_factors = self.resolved.discount_factors(np.maximum(payments - DAY, 0.0), later)
        weights = np.array([-factors, later_factors])
        figures = np.zeros((2, len(self.cells)))
        ways = (slivers, True, True), (alike & ~slivers, False, True), (~alike, False, False)
        for members, kept_ahead, repeated in ways:
            if any_of(members):
                cells = self.cells[members]
                today = revaluer.unmoved(cells)
                tomorrow = revaluer.value(partial(replace, later, slivers=kept_ahead), cells, alike=repeated)
                figures[0, members] = (
                    weights[0, members] * today.values + weights[1, members] * tomorrow.values
                )
                if today.noise is not None or tomorrow.noise is not None:
                    figures[1, members] = standard_errors(weights[None, :, members], [today, tomorrow])[0]
        return figures

    def rate_slope(self) -> Floats:
        """For a point on every zero rate, of a value that discounts within itself."""
        return POINT * self._slope(
            partial(_with_rates, self.quotes), (_RATE_STEP, _SIMULATED_RATE), linear=False
        )

    def _in_turn(
        self, spans: Floats, count: int, measure: Callable[["Measurer", range], Floats]
    ) -> Iterator[tuple[int, Ints, Floats]]:
        """Each of `count` quotes, some cells that can depend on it, and their figures.

        Quotes that are further apart than any row's span move together, so a grid needs only a few moves.
        """
        firsts, lasts = spans[:, self.rows]
        period = int(np.nan_to_num(lasts - firsts, nan=-1.0).max()) + 1
        self.revaluer.charge_for(period, self.cells)
        for turn in range(period):
            moved_places = firsts + (turn - firsts) % period
            members = places_of(moved_places <= lasts)
            if not members.size:
                continue
            figures = measure(replace(self, cells=self.cells[members]), range(turn, count, period))
            for quote in np.unique(moved_places[members]).tolist():
                own = moved_places[members] == quote
                yield int(quote), self.cells[members[own]], figures[:, own]

    def delta_by_contract(self) -> Iterator[Bucketed]:
        sums = self.resolved.section.sums
        for name, listing in zip(sums.underlyings, self.resolved.section.listings, strict=True):
            futures = self.quotes.forward(name).futures
            if futures is None:
                yield Bucketed(BucketKey(name), self.cells, self.parallel_delta(name), self._lot(listing))
            elif futures.months.size:
                months = futures.months.astype(str).tolist()
                for month, cells, figures in self.contract_deltas(name, months):
                    lot = self._lot(listing, months[month])
                    yield Bucketed(BucketKey(name, contract=months[month]), cells, figures, lot)

    def _lot(self, listing: Listing | None, month: str | None = None) -> float | None:
        """The delta of one future, in the payment currency."""
        lot = listing.lot_of_contract(month) if listing else None
        exchange_rate = self.resolved.section.sums.exchange_rate
        if lot and exchange_rate is not None:
            return lot * todays_rate(self.quotes, exchange_rate)
        return lot

    def contract_deltas(self, name: str, months: list[str]) -> Iterator[tuple[int, Ints, Floats]]:
        """As `_in_turn`, for these live contracts."""
        measure = partial(Measurer._contract_delta, name=name, months=months)
        return self._in_turn(contract_spans(self.resolved, name), len(months), measure)

    def _contract_delta(self, moved: range, *, name: str, months: list[str]) -> Floats:
        along = partial(_with_contracts, self.quotes, name, [months[month] for month in moved])
        return self._price_slope(along, self._room([name], apart=True))

    def by_smile(
        self, name: str, direction: Floats, slope: Callable[["Measurer", Mapping[str, Floats]], Floats]
    ) -> Iterator[Bucketed]:
        """Each of an underlying's `vol_quotes` moves alone, along its part of the direction."""
        quotes = dynamics_of(self.quotes, name).vol_quotes()
        order, spans = vol_spans(self.resolved, name, quotes)
        owners = owners_of(quotes)

        def measure(measurer: Measurer, moved: range) -> Floats:
            return slope(measurer, {name: np.where(np.isin(owners, order[moved]), direction, 0.0)})

        for place, cells, figures in self._in_turn(spans, len(order), measure):
            yield Bucketed(smile_key(name, quotes[order[place]]), cells, figures)

    def _smile_vegas(self, name: str) -> Iterator[Bucketed]:
        dynamics = dynamics_of(self.quotes, name)
        first = dynamics.vol_quotes()[0]
        if first.contract is None and first.expiry is None:  # one volatility serves every expiry
            figures = self.vega([name])
            for row in distinct(self.rows).tolist():
                members = entries_in(self.rows, np.array([row]))
                key = BucketKey(name, expiry=self.resolved.section.sums.last_fixing(row))
                yield Bucketed(key, self.cells[members], figures[:, members])
            return
        measurer = replace(self, revaluer=self.revaluer.with_quotes_apart())
        yield from measurer.by_smile(name, parallel(dynamics), Measurer.vol_slope)

    def vega_by_expiry(self) -> Iterator[Bucketed]:
        for name in self.resolved.names if self.resolved.law.modelled else ():
            yield from self._smile_vegas(name)

    def quote_vegas(self, name: str) -> Iterator[Bucketed]:
        dynamics = dynamics_of(self.quotes, name)
        quotes, key_of = dynamics.vol_quotes(), point_keys(dynamics)
        order, spans = vol_spans(self.resolved, name, quotes)
        ranks = order.argsort()[owners_of(quotes)]
        points = ranks.argsort(kind="stable")
        point_spans = [
            ranks[points].searchsorted(spans[0]),
            ranks[points].searchsorted(spans[1], "right") - 1,
        ]

        def measure(measurer: Measurer, moved: range) -> Floats:
            direction = np.zeros(len(points))
            direction[points[moved]] = 1.0
            return measurer.vol_slope({name: direction}, share=_ONE_QUOTE)

        turns = self._in_turn(np.where(np.isnan(spans), np.nan, point_spans), len(points), measure)
        for place, cells, figures in turns:
            yield Bucketed(key_of(int(points[place])), cells, figures)

    def vega_by_quote(self) -> Iterator[Bucketed]:
        for name in self.resolved.names if self.resolved.law.modelled else ():
            if any(quote.axis for quote in dynamics_of(self.quotes, name).vol_quotes()):
                yield from replace(self, revaluer=self.revaluer.with_quotes_apart()).quote_vegas(name)
            else:
                yield from self._smile_vegas(name)

    def _twist_slope(self, directions: Mapping[str, Floats]) -> Floats:
        """From both sides, since a smile that is exactly flat is valued by another route."""
        along = partial(_with_vols, self.quotes, directions)
        steps = self._vol_level(directions) * np.where(self.simulated, _SIMULATED_VOL, _TWISTED * _CURVED_VOL)
        slopes = derivatives(self.revaluer, along, self.cells, steps, CENTRAL)[0]
        return POINT * self._allowing_for_bias(slopes, _SIMULATED_VOL)

    def _by_shape(self, shape: Callable[[Floats], Floats]) -> Iterator[Bucketed]:
        for name in self.resolved.names if self.resolved.law.modelled else ():
            for members, models in smile_models(self.resolved, name, self.rows):
                cells = self.cells[members]
                try:
                    revaluer = (
                        self.revaluer.with_models(models, cells)
                        if models
                        else self.revaluer.with_quotes_apart()
                    )
                    measurer = Measurer(revaluer, cells) if models else replace(self, revaluer=revaluer)
                    direction = shaped(dynamics_of(measurer.quotes, name), shape)
                except InputError:  # a volatility of zero has no deltas
                    yield Bucketed(BucketKey(name), cells, np.full((2, len(cells)), np.nan))
                    continue
                yield from measurer.by_smile(name, direction, Measurer._twist_slope)

    def skew_by_expiry(self) -> Iterator[Bucketed]:
        return self._by_shape(skew_shape)

    def curvature_by_expiry(self) -> Iterator[Bucketed]:
        return self._by_shape(curvature_shape)

    def rho_by_tenor(self, payments: Floats, values: Floats) -> Iterator[Bucketed]:
        """`values` is (2, cells), undiscounted, with the errors of those that are simulated."""
        currency = discount_currency(self.quotes.market, self.resolved.section.positions[0])
        kind = self.resolved.kind
        for knot, quote in enumerate(quotes_in(self.quotes.zero_rates(currency))):
            along = partial(_with_zero_rate, self.quotes, currency, knot)
            up, down = (
                along(step).discount_factors(payments, currency) for step in (_RATE_STEP, -_RATE_STEP)
            )
            growths = POINT * np.log(up / down) / (2 * _RATE_STEP)
            figures = values * np.array([growths, abs(growths)])
            if kind and kind.reads_rates:
                figures += POINT * self._slope(along, (_RATE_STEP, _SIMULATED_RATE), linear=False)
            yield Bucketed(BucketKey(currency, expiry=quote.expiry), self.cells, figures)

    def correlation(self) -> Iterator[Bucketed]:
        names = self.resolved.names if self.resolved.law.modelled else []
        given = {frozenset(pair.between): pair.value for pair in self.quotes.market.correlations}
        correlations = {pair: given.get(frozenset(pair)) for pair in combinations(sorted(names), 2)}
        correlations |= {(name, name): dynamics_of(self.quotes, name).own_correlation() for name in names}
        for pair, correlation in correlations.items():
            if correlation is not None:
                yield Bucketed(
                    BucketKey(*pair), self.cells, POINT * self.correlation_slope(pair, correlation)
                )

    def correlation_slope(self, pair: tuple[str, str], correlation: float) -> Floats:
        along = partial(_with_correlation, self.quotes, pair, correlation)
        room = max(1 - abs(correlation), 0.01)
        return self._slope(along, (room * _STRAIGHT, room * _SIMULATED_CORRELATION), linear=False)

    def figures(self, greeks: Collection[str], payments: Floats, factors: Floats) -> dict[str, Floats]:
        """The present values of those that are one number, need a valuation, and apply."""
        figures, sums = {}, self.resolved.section.sums
        if "delta" in greeks or "gamma" in greeks:
            figures["delta"], figures["gamma"] = self.delta_and_gamma() * factors
        if "vega" in greeks:
            figures["vega"] = self.vega(sums.underlyings) * factors
        if "vanna" in greeks:
            figures["vanna"] = self.vanna() * factors
        if "volga" in greeks:
            figures["volga"] = self.volga() * factors
        if "theta" in greeks:
            figures["theta"] = self.theta(payments, factors)
        if "fx_delta" in greeks and sums.exchange_rate is not None:
            figures["fx_delta"] = self.parallel_delta(sums.exchange_rate) * factors
        return {name: own + 0.0 for name, own in figures.items() if name in greeks}  # with no negative zero
