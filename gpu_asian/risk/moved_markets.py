"""The markets that some moves lead to on one date, each by itself or as the fixings of many."""

from collections.abc import Collection
from datetime import timedelta

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, all_of, places_of
from gpu_asian.base.pauses import pause
from gpu_asian.base.values import changed
from gpu_asian.market.fixings import Fixings, read_fixings
from gpu_asian.market.forwards import Contracts
from gpu_asian.market.moves import Moves, moved_futures
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.snapshot import Market
from gpu_asian.plan.compiling import Plan
from gpu_asian.pricing.portfolio import quotes_for
from gpu_asian.risk.pnl.holdings import Holdings
from gpu_asian.risk.pnl.steps import rolled
from gpu_asian.risk.shifts import with_forwards_moved, with_models_moved
from gpu_asian.tables.sums import Sums


def _days_later(market: Market, plan: Plan, days: int) -> Market:
    """What `rolled` needs to know of the later market: its date, and which prices it has published then."""
    assert market.valuation_date is not None  # the request has checked this
    later = market.valuation_date + timedelta(days)
    named: dict[str, set[str]] = {name: set() for name in market.underlyings}
    for section in plan.sections:
        sums = section.sums
        passed = ~np.isnat(sums.schedule.contracts) & (sums.days <= np.datetime64(later))
        for index, name in enumerate(sums.underlyings):
            named[name].update(sums.schedule.contracts[passed & sums.are_on(index)].astype(str).tolist())
    published = {later: 0.0}
    underlyings = {
        name: changed(underlying, fixings=published, contract_fixings=dict.fromkeys(named[name], published))
        for name, underlying in market.underlyings.items()
    }
    return changed(market, valuation_date=later, underlyings=underlyings)


class MovedMarkets:
    """The prices move at once, and then the days pass. So a fixing on one of them takes its moved forward.

    Args:
        options: Those of the holdings that are in `todays_plan`.

    Attributes:
        quotes, plan: On the later date, with no move.
    """

    def __init__(self, holdings: Holdings, options: Ints, todays_plan: Plan, moves: Moves, days: int) -> None:
        self.days = days
        self.options = options
        self._today = Quotes(holdings.market)
        self._todays_plan = todays_plan
        self._moves = moves
        self._later = _days_later(holdings.market, todays_plan, days) if days else None
        unmoved = rolled(holdings.market, self._later) if self._later else holdings.market
        self.quotes = quotes_for(unmoved, holdings.method, holdings.sticky)
        self.plan = holdings.plan(unmoved, options) if days else todays_plan

    def _with_forwards_moved(self, move_id: int) -> Market:
        moved = with_forwards_moved(self._today.market, self._moves, move_id)
        return rolled(moved, self._later, models_of=self.quotes.market) if self._later else moved

    def market(self, move_id: int) -> Market:
        """Raises `InputError` if the move leaves none that is valid."""
        moved = self._with_forwards_moved(move_id)
        return with_models_moved(self.quotes, moved, self._moves, move_id)

    def with_vols_moved(self, move_id: int, names: Collection[str]) -> Quotes:
        """With this move of these underlyings' volatilities alone. Raises as `market` does."""
        moving = {
            name: moves
            for name, moves in self._moves.by_underlying.items()
            if name in names and moves.vols.moving()[move_id]
        }
        if not moving:
            return self.quotes
        moves = self._moves._replace(by_underlying=moving)
        market = with_models_moved(self.quotes, self.quotes.market, moves, move_id)
        return Quotes(market, apart=self.quotes.apart, sticky=self.quotes.sticky)

    def _contract_prices(self, section_id: int, move_ids: Ints, unmoved: Fixings) -> Floats | None:
        """(moves, terms) if every price that moves is that of a listed contract."""
        sums = unmoved.sums
        if sums.exchange_rate and self._moves.of(sums.exchange_rate, move_ids).prices.moving().any():
            return None
        published = unmoved.known
        if self.days:
            published = read_fixings(self._todays_plan.sections[section_id].sums, self._today).known
        prices = np.tile(unmoved.prices, (len(move_ids), 1))
        for index, name in enumerate(sums.underlyings):
            moves = self._moves.of(name, move_ids).prices
            if not moves.moving().any():
                continue
            forward = self._today.market.underlyings[name].forward
            futures = self._today.forward(name).futures
            terms = places_of(~published & sums.are_on(index))
            if not (futures and isinstance(forward, Contracts)):
                return None
            if not all_of(np.isin(sums.contracts[terms], futures.months)):
                return None
            contract_ids = futures.months.searchsorted(sums.contracts[terms])
            prices[:, terms] = moved_futures(forward, futures, moves)[:, contract_ids]
        return prices

    def fixings(self, section_id: int, move_ids: Ints, tiled: Sums) -> Fixings:
        """Of one of the plan's sections, whose rows are tiled for these moves. They have no notes."""
        sums = self.plan.sections[section_id].sums
        unmoved = read_fixings(sums, self.quotes)
        prices = self._contract_prices(section_id, move_ids, unmoved)
        by_move = [unmoved] * len(move_ids)
        if prices is None:
            for index, move_id in enumerate(move_ids.tolist()):
                pause()
                by_move[index] = read_fixings(sums, Quotes(self._with_forwards_moved(move_id)))
            prices = np.array([fixings.prices for fixings in by_move])
        rates = [fixings.rates for fixings in by_move if fixings.rates is not None]
        return Fixings(
            sums=tiled,
            prices=prices.ravel(),
            known=np.tile(unmoved.known, len(move_ids)),
            rates=np.concatenate(rates) if rates else None,
            faults={
                row + index * len(sums): fault
                for index, fixings in enumerate(by_move)
                for row, fault in fixings.faults.items()
            },
            notes={},
        )
