"""Marks trades against their premiums, and explains their change since a previous market."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from math import fsum
from typing import Any

import numpy as np

from gpu_asian.backends.interface import Progress, no_progress, part_of
from gpu_asian.backends.selection import select_backend
from gpu_asian.base.arrays import Flags, Floats
from gpu_asian.base.frames import takes_frames
from gpu_asian.base.validation import MISSING_FIELD
from gpu_asian.base.values import DAYS_A_YEAR, changed, parse
from gpu_asian.contracts.kinds import AnyTrade, Contract
from gpu_asian.contracts.strikes import SOLVE
from gpu_asian.contracts.structure import leaves_of
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError
from gpu_asian.market.snapshot import Market
from gpu_asian.plan.layouts import within
from gpu_asian.pricing.intake import failed, fields_of, is_grid, parse_trades
from gpu_asian.pricing.requests import GridRequest, PriceRequest
from gpu_asian.pricing.results import TradeResult, stamp
from gpu_asian.pricing.strikes import already_dealt
from gpu_asian.risk.pnl.explaining import CAUSES, Figure, ageing_fault, causes_of, figure_of
from gpu_asian.risk.pnl.holdings import Holdings, trades_of_grid
from gpu_asian.risk.pnl.requests import PnlGridRequest, PnlRequest
from gpu_asian.risk.pnl.results import FIGURES, PART_NAMES, PnlResult, PnlTotal, TradePnl
from gpu_asian.risk.pnl.steps import with_fixings_of_both
from gpu_asian.risk.pnl.totals import by_currency, currencies_of, left_out, name_of
from gpu_asian.risk.reports import listed

_NO_PREMIUM = InputError(
    "premium", "missing, in a trade dealt since the previous market", "Give its trade price.", MISSING_FIELD
)
_NEGATIVE = InputError("premium", "negative", "Give the price of one unit, and show a sale by its quantity.")
_HALF_A_DAY = 0.5 / DAYS_A_YEAR


@takes_frames("pnl")
def pnl(
    request: PriceRequest | GridRequest | Mapping[str, Any],
    backend: str | None = None,
    *,
    progress: Progress | None = None,
) -> PnlResult:
    """Marks each trade against its `premium`. With a `previous_market`, it explains the change since then.

    Args:
        request: A `PnlRequest` or a `PnlGridRequest`, or either as a plain dict.
        backend, progress: As for `price`.

    Raises:
        InputError: The request is malformed, or a grid's row cannot be resolved.
        BackendError: The backend that was named cannot run here.
    """
    parsed: PnlRequest | PnlGridRequest
    trades: Mapping[int, AnyTrade]
    with np.errstate(all="ignore"):  # what overflows is caught by its value
        if gridded := is_grid(fields := fields_of(request)):
            parsed = parse(PnlGridRequest, fields)
            trades, failures = trades_of_grid(parsed), dict[int, TradeResult]()
        else:
            parsed, trades, failures = parse_trades(PnlRequest, fields)
            failures |= _struck_before(trades, parsed.previous_market)
            trades = {number: trade for number, trade in trades.items() if number not in failures}
        engine, count = select_backend(backend), len(trades) + len(failures)
        holdings = Holdings.of(
            parsed.market, trades, parsed.method, engine, count=count, gridded=gridded, sticky=parsed.sticky
        )
        ledger = _Ledger(holdings, parsed.market, parsed.previous_market, progress or no_progress)
        results = ledger.results(failures)
    totals = None if gridded else [_total(results, *group) for group in by_currency(results).items()]
    warnings = [] if gridded else _gaps(results)
    sticky, ignored = holdings.stickiness(parsed.previous_market) if parsed.previous_market else (None, [])
    return PnlResult(
        **stamp(engine.name, parsed.method),
        results=results,
        totals=totals,
        warnings=warnings + ignored,
        sticky=sticky,
        by_book=_by_owner(results, "book"),
        by_counterparty=_by_owner(results, "counterparty"),
    )


def _struck_before(trades: Mapping[int, AnyTrade], previous: Market | None) -> dict[int, TradeResult]:
    """The failures of those that were held in the previous market, and yet have a relative strike."""
    if previous is None:
        return {}
    failures: dict[int, TradeResult] = {}
    then = previous.valuation_date
    for number, trade in trades.items():
        dealt_since = trade.trade_date and then and trade.trade_date > then
        for path, leaf in leaves_of(trade, f"trades[{number}]."):
            if isinstance(leaf.strike, str) and not dealt_since:
                fault = already_dealt(
                    leaf.strike, "by the time of the previous one, having no later trade_date"
                )
                failures.setdefault(number, failed(number, trade.id, within(path, fault)))
    return failures


def _of_previous(fault: InputError, cure: str = "") -> InputError:
    if fault.field.startswith("market."):
        return InputError(f"previous_{fault.field}", fault.problem, f"{fault.cure}{cure}", fault.code)
    return InputError(fault.field, f"in the previous market, {fault.problem}", fault.cure, fault.code)


def premium_of(trade: AnyTrade) -> float | None:
    """It is zero by default for a swap, a future and the like, and where a strike is solved for."""
    if trade.premium is not None or isinstance(trade, Trade):
        return trade.premium
    leaves = [leaf for _, leaf in leaves_of(trade)]
    at_strike = all(isinstance(leaf, Contract) and leaf.dealt_at_strike for leaf in leaves)
    return 0.0 if at_strike or any(leaf.strike == SOLVE for leaf in leaves) else None


def _premiums(holdings: Holdings) -> Floats:
    """(options,) for one unit of each. A structure's is all on the trade that its price is for."""
    options = holdings.options
    by_trade = {number: premium_of(trade) for number, trade in holdings.trades.items()}
    premiums = np.array([by_trade[number] for number in holdings.owners.tolist()], dtype=np.float64)
    return premiums * options.basis_shares()


class _Ledger:
    """Works out every figure for one unit of each option, and adds them up by trade."""

    def __init__(
        self, holdings: Holdings, market: Market, previous: Market | None, progress: Progress
    ) -> None:
        self._holdings, self._market, self._figures = holdings, market, dict[str, Figure]()
        self._parts: dict[str, Floats] = {}
        self._faults = dict(holdings.options.faults)
        self._warnings = defaultdict[int, list[str]](list)
        trades = [holdings.trades[number] for number in holdings.owners.tolist()]
        premiums = _premiums(holdings)
        self._premiums = Figure(premiums, 0 * premiums)
        self._dealt = np.array([self._years_to(each.trade_date) for each in trades])
        rights = np.array([isinstance(x, Trade) or x.has_bought_price for x in trades], dtype=bool)
        self._fail(dict.fromkeys(self._owners((premiums < 0) & rights), _NEGATIVE))
        self._check_dates(previous)
        self._mark(previous, part_of(progress, 0, 1 / 8 if previous else 1))
        if previous:
            self._explain(previous, part_of(progress, 1 / 8, 7 / 8))

    def _years_to(self, day: date | None) -> float:
        today = self._market.valuation_date
        return (day - today).days / DAYS_A_YEAR if day and today else -np.inf

    def _fail(self, faults: Mapping[int, InputError]) -> None:
        self._faults = dict(faults) | self._faults

    def _sound(self) -> Flags:
        return ~np.isin(self._holdings.owners, list(self._faults))

    def _owners(self, some: Flags) -> list[int]:
        return list(dict.fromkeys(self._holdings.owners[some].tolist()))

    def _check_dates(self, previous: Market | None) -> None:
        today, trades = self._market.valuation_date, self._holdings.trades
        for number in self._owners(self._dealt > 0):
            problem = f"{trades[number].trade_date} is after the valuation date, {today}"
            self._faults[number] = InputError("trade_date", problem, "Check it, or leave the trade out.")
        if previous and today and previous.valuation_date != today:
            old = self._owners(self._dealt <= self._years_to(previous.valuation_date))
            self._fail(
                {number: fault for number in old if (fault := ageing_fault(trades[number], number, today))}
            )

    def _mark(self, previous: Market | None, progress: Progress) -> None:
        holdings = self._holdings
        now = holdings.worth(self._market, self._sound(), progress)
        self._fail(holdings.faults(now, ~now.paid))
        for number, texts in holdings.warnings(now).items():
            self._warnings[number] += texts
        self._payments, self._live = now.payments, ~now.paid
        self._settled = now.paid & (now.payments > self._dealt - _HALF_A_DAY)  # while it was held
        self._unsettled = holdings.faults(now, self._settled)
        if previous and self._unsettled:  # a market need not keep the fixings of what has paid
            again, fuller = (
                self._settled & np.isnan(now.values),
                with_fixings_of_both(self._market, previous, self._market),
            )
            found = holdings.worth(fuller, again, no_progress)
            now.values[again], now.errors[again] = found.values[again], found.errors[again]
            self._unsettled = holdings.faults(found, again)
        for number in self._owners(self._settled & np.isnan(now.values) & ~np.isnan(self._premiums.values)):
            fault = self._unsettled[number]
            self._warnings[number].append(
                f"{fault.field}: {fault.problem}, so what it has paid is not known."
            )
        problem, cure = "all of it had paid before this", "Check the date and the average."
        never_held = set(self._owners(now.paid)) - set(self._owners(self._live | self._settled))
        self._fail(dict.fromkeys(never_held, InputError("trade_date", problem, cure, "expired")))

        self._now = figure_of(now)
        gains = Figure(now.values - self._premiums.values, now.errors)
        unknown = Figure(0 * self._premiums.values, self._premiums.errors)
        self._figures["value"] = self._now.where(self._live)
        self._figures["unrealised"] = gains.where(self._live).plus(unknown)
        self._figures["realised"] = gains.where(self._settled).plus(unknown)
        self._figures["pnl"] = gains.where(self._live | self._settled)

    def _explain(self, previous: Market, progress: Progress) -> None:
        holdings, figures, then = self._holdings, self._figures, self._years_to(previous.valuation_date)
        held = self._live | (self._settled & (self._payments > then - _HALF_A_DAY))
        new, unknown = held & (self._dealt > then), held & self._settled & np.isnan(self._now.values)
        self._fail({number: self._unsettled[number] for number in self._owners(unknown & self._sound())})
        self._fail(dict.fromkeys(self._owners(new & np.isnan(self._premiums.values)), _NO_PREMIUM))
        old = held & ~new & self._sound()
        start = holdings.worth(previous, old, part_of(progress, 0, 1 / 7))
        cure = " If the trade was dealt since, give its trade_date." * (not holdings.gridded)
        self._fail({number: _of_previous(x, cure) for number, x in holdings.faults(start, old).items()})
        for number, texts in holdings.warnings(start).items():
            own = self._warnings[number]
            own += [f"previous_{x}" if x.startswith("market.") else x for x in texts if x not in own]

        old &= self._sound()
        causes = causes_of(holdings, previous, self._market, old, start, part_of(progress, 1 / 7, 6 / 7))
        figures["previous_value"] = figure_of(start).where(old)
        figures["paid"] = self._now.where(held & self._settled).less(self._premiums.where(new))
        figures["new_trades"] = self._now.less(self._premiums).where(new)
        remainder = self._now.less(figure_of(start)).where(old)
        figures["change"] = remainder.plus(figures["new_trades"])
        for name, found in causes.figures.items():
            # A cause that is lost for one month of a strip is lost for the whole trade.
            lost = np.isnan(holdings.totals(found.values))[holdings.owners]
            figures[name], remainder = found, remainder.less(found.where(~lost))
        figures["remainder"] = remainder
        self._parts = causes.parts
        for number, fault in causes.faults.items():
            self._warnings[number].append(
                f"previous_market: the two markets cannot be mixed for this trade ({fault.field}: "
                f"{fault.problem}), so the causes that are null are in the remainder."
            )

    def results(self, failures: Mapping[int, TradeResult]) -> list[TradePnl]:
        """For every trade. `failures` has those that could not be read."""
        holdings = self._holdings
        sizes, weights = holdings.sizes(self._live), holdings.options.weights
        divisors = holdings.options.divisors(self._live, holdings.count)
        counted = self._live | (not holdings.gridded)

        def by_trade(figures: Floats, weights: Floats) -> list[float | None]:
            totals = holdings.totals(np.where(counted, figures * weights, 0.0)).tolist()
            return [x + 0.0 if x == x else None for x in totals]

        names = [name for name in FIGURES if name in self._figures]
        values = {name: by_trade(self._figures[name].values, sizes) for name in names}
        errors = {name: by_trade(self._figures[name].errors, abs(sizes)) for name in names}
        parts = {name: by_trade(figures, sizes) for name, figures in self._parts.items()}
        prices = by_trade(self._figures["value"].values, weights / divisors[holdings.owners])
        currencies = currencies_of(self._market, holdings)
        results = []
        for number in range(holdings.count):
            if (trade := holdings.trades.get(number)) is None:
                results.append(TradePnl(id=failures[number].id, failure=failures[number].failure))
                continue
            found: dict[str, Any] = {"warnings": self._warnings.get(number, [])}
            if fault := self._faults.get(number):
                found["failure"] = failed(number, None, fault).failure
            else:
                own = {name: x for name in names if (x := values[name][number]) is not None}
                found |= {name: column[number] for name, column in parts.items()}
                found |= own | {
                    "price": prices[number],
                    "error_estimates": {x: errors[x][number] for x in own},
                }
            terms: dict[str, Any] = {"id": trade.id, "strike": holdings.strike_of(number)}
            terms |= {"premium": premium_of(trade), "book": trade.book, "counterparty": trade.counterparty}
            results.append(TradePnl(currency=currencies[number], **terms, **found))
        return results


def _by_owner(results: list[TradePnl], field: str) -> list[PnlTotal] | None:
    """In the order of their names, with the trades that have none last."""
    groups: dict[tuple[str | None, str | None], list[int]] = defaultdict(list)
    for currency, trade_ids in by_currency(results).items():
        for trade_id in trade_ids:
            groups[getattr(results[trade_id], field), currency].append(trade_id)
    if all(owner is None for owner, _ in groups):
        return None
    return [
        changed(_total(results, currency, groups[owner, currency]), **{field: owner})
        for owner, currency in sorted(groups, key=lambda group: (group[0] is None, group[0] or ""))
    ]


def _total(results: list[TradePnl], currency: str | None, places: list[int]) -> PnlTotal:
    figures, errors = dict[str, Any](), dict[str, float | None]()
    for name in FIGURES:
        having = [results[place] for place in places if getattr(results[place], name) is not None]
        # A cause that a trade lacks is in its remainder, so the total still adds up without it.
        if len(having) == len(places) or (having and name in CAUSES):
            figures[name] = fsum(getattr(each, name) for each in having)
            own = [x for each in having if (x := each.error_estimates[name]) is not None]
            errors[name] = fsum(own) if len(own) == len(having) else None
    for name in PART_NAMES:
        amounts = [getattr(results[place], name) for place in places]
        if amounts.count(None) < len(amounts):
            figures[name] = fsum(amount or 0.0 for amount in amounts)
    return PnlTotal(
        currency=currency,
        trades=len(places),
        left_out=left_out(results, currency),
        error_estimates=errors,
        **figures,
    )


def _gaps(results: list[TradePnl]) -> list[str]:
    """Why a total lacks a figure, or has only part of one."""
    sound = [(name_of(number, each.id), each) for number, each in enumerate(results) if not each.failure]
    gaps = {
        "premium: none for {}, so the total has no P&L against trade prices.": [
            name for name, each in sound if each.premium is None
        ],
        "fixings: some are missing for {}, so the total has no realised P&L.": [
            name for name, each in sound if each.premium is not None and each.realised is None
        ],
        "previous_market: some causes cannot be found for {}, and are in the remainder.": [
            name for name, x in sound if x.change is not None and any(getattr(x, y) is None for y in CAUSES)
        ],
    }
    return [text.format(listed(names)) for text, names in gaps.items() if names]
