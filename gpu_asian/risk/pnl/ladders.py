"""Values trades again in markets whose prices and volatilities are shifted."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.backends.interface import Progress, no_progress, part_of
from gpu_asian.backends.selection import select_backend
from gpu_asian.base.arrays import Flags, Floats, places_of
from gpu_asian.base.frames import takes_frames
from gpu_asian.base.validation import shown
from gpu_asian.base.values import parse
from gpu_asian.contracts.kinds import AnyTrade
from gpu_asian.errors import InputError, suggest
from gpu_asian.market.moves import Moves, QuoteMoves, UnderlyingMoves
from gpu_asian.market.snapshot import Market, listing_for
from gpu_asian.pricing.intake import failed, fields_of, is_grid, parse_trades
from gpu_asian.pricing.requests import MOST_CELLS, GridRequest, PriceRequest
from gpu_asian.pricing.results import TradeResult, stamp
from gpu_asian.risk.moves import with_vols_by_contract, within_contracts
from gpu_asian.risk.pnl.explaining import Figure, figure_of
from gpu_asian.risk.pnl.holdings import Holdings, Worth, trades_of_grid
from gpu_asian.risk.pnl.requests import Rungs, ScenarioGridRequest, ScenarioRequest
from gpu_asian.risk.pnl.results import ScenarioResult, ScenarioTotal, TradeScenarios
from gpu_asian.risk.pnl.totals import by_currency, currencies_of, left_out, name_of
from gpu_asian.risk.reports import listed
from gpu_asian.risk.revaluation import Revaluation

PRICE_SHIFTS = (-0.2, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2)
VOL_SHIFTS, _RELATIVE_VOL_SHIFTS = (-0.05, 0.0, 0.05), (-0.2, 0.0, 0.2)
_WORTHS_AT_ONCE = 500_000  # options times markets
_PAID = "average: all of it has paid, so nothing moves it."


class _Ladder(NamedTuple):
    underlyings: list[str]
    price_shifts: list[float]
    relative_price: bool
    vol_shifts: list[float]
    relative_vol: bool
    contracts: list[str] | None

    def moves(self, market: Market) -> Moves:
        """By price, and then by volatility."""
        prices, vols = np.array(list(product(self.price_shifts, self.vol_shifts))).T[:, :, None]
        by_underlying = {}
        for name in self.underlyings:
            own_prices, own_vols = prices, vols
            if self.contracts:
                own_prices, own_vols = within_contracts(market, name, self.contracts, prices, vols)
            by_underlying[name] = UnderlyingMoves(
                _quote_moves(own_prices, relative=self.relative_price),
                _quote_moves(own_vols, relative=self.relative_vol),
            )
        return Moves(by_underlying, np.zeros(len(prices), dtype=np.int64))

    def rung(self, move_id: int) -> str:
        """For a message."""
        by_price, by_vol = divmod(move_id, len(self.vol_shifts))
        return f"price {self.price_shifts[by_price]:+g} and vol {self.vol_shifts[by_vol]:+g}"


def _quote_moves(shifts: Floats, *, relative: bool) -> QuoteMoves:
    none = np.zeros((len(shifts), 1))
    return QuoteMoves(none, shifts) if relative else QuoteMoves(shifts, none)


def _ladder(rungs: Rungs, market: Market, holdings: Holdings) -> tuple[_Ladder, list[str]]:
    """What the request asks for, with its defaults; and warnings."""
    averaged = (name for position in holdings.options.positions for name in position.underlyings)
    names = list(dict.fromkeys(rungs.shifted or averaged))
    for name in (name for name in names if name not in market.underlyings):
        cure = suggest(name, market.underlyings)
        raise InputError("shifted", f"the market has no {shown(name)}", cure, "unknown_underlying")
    normal = [name for name in names if market.underlyings[name].model.kind == "bachelier"]
    for i, shift in enumerate(rungs.vol_shifts or ()):
        if abs(shift) >= 1 and len(normal) < len(names):
            cure = "Give a decimal: 0.05 is five points. Or use relative shifts."
            raise InputError(f"vol_shifts[{i}]", f"{shift:g} is 100 points of volatility or more", cure)
    vols = rungs.vol_shifts or rungs.relative_vol_shifts or (_RELATIVE_VOL_SHIFTS if normal else VOL_SHIFTS)
    ladder = _Ladder(
        underlyings=names,
        price_shifts=list(rungs.price_shifts or rungs.relative_price_shifts or PRICE_SHIFTS),
        relative_price=not rungs.price_shifts,
        vol_shifts=list(vols),
        relative_vol=bool(rungs.relative_vol_shifts or (normal and not rungs.vol_shifts)),
        contracts=list(rungs.contracts) if rungs.contracts else None,
    )
    if (cells := len(ladder.price_shifts) * len(vols) * holdings.count) > MOST_CELLS:
        problem = f"the ladders have {cells:,} cells, and the most is {MOST_CELLS:,}"
        raise InputError("price_shifts", problem, "Use fewer shifts, or split the request.")
    units, warnings = {each and each.terms.unit for each in (listing_for(market, x) for x in names)}, []
    if any(rungs.price_shifts or ()) and len(units) > 1:
        warnings.append(
            f"price_shifts: the same amount is added to {listed(names)}, whose units differ. "
            "Use relative shifts, or name those to shift."
        )
    if any(rungs.vol_shifts or ()) and 0 < len(normal) < len(names):
        warnings.append(f"vol_shifts: for {listed(normal)} they are in price units, and so are slight.")
    return ladder, warnings


@takes_frames()
def scenarios(
    request: PriceRequest | GridRequest | Mapping[str, Any],
    backend: str | None = None,
    *,
    progress: Progress | None = None,
) -> ScenarioResult:
    """How each trade's value changes, for each shift of the prices with each shift of the volatilities.

    Args:
        request: A `ScenarioRequest` or a `ScenarioGridRequest`, or either as a plain dict. Any price or
            grid request gets the default ladder.
        backend, progress: As for `price`.

    Raises:
        InputError: The request is malformed, or a grid's row cannot be resolved.
        BackendError: The backend that was named cannot run here.
    """
    parsed: ScenarioRequest | ScenarioGridRequest
    trades: Mapping[int, AnyTrade]
    with np.errstate(all="ignore"):  # what overflows is caught by its value
        if gridded := is_grid(fields := fields_of(request)):
            parsed = parse(ScenarioGridRequest, fields)
            trades, failures = trades_of_grid(parsed), dict[int, TradeResult]()
        else:
            parsed, trades, failures = parse_trades(ScenarioRequest, fields)
        engine, count, market = select_backend(backend), len(trades) + len(failures), parsed.market
        if parsed.contracts:
            market = with_vols_by_contract(market, parsed.shifted or market.underlyings)
        holdings = Holdings.of(
            market, trades, parsed.method, engine, count=count, gridded=gridded, sticky=parsed.sticky
        )
        ladder, warnings = _ladder(parsed, market, holdings)
        found = _Climb(holdings, market, ladder, progress or no_progress)
        results = found.results(failures)
        totals = None if gridded else [found.total(results, *each) for each in by_currency(results).items()]
    if gaps := [name_of(i, results[i].id) for i in sorted(found.gaps)] * (not gridded):
        warnings.append(f"trades: some shifts cannot price {listed(gaps)}, so the total is null there.")
    sticky, ignored = holdings.stickiness(market, ladder.underlyings)
    return ScenarioResult(
        **stamp(engine.name, parsed.method),
        **ladder._asdict(),
        results=results,
        totals=totals,
        warnings=warnings + ignored,
        sticky=sticky,
    )


def _plain(figures: Floats) -> Any:
    return np.where(np.isnan(figures), np.array(None), figures + 0.0).tolist()


class _Climb:
    """Values the options on every rung.

    Attributes:
        gaps: For each trade that some rung cannot price, a warning about the first.
    """

    def __init__(self, holdings: Holdings, market: Market, ladder: _Ladder, progress: Progress) -> None:
        moves = ladder.moves(market)
        everything = np.ones(len(holdings.owners), dtype=bool)
        share = 1 / (len(moves.days) + 1)
        base = holdings.worth(market, everything, part_of(progress, 0, share), payoffs=False)
        self._holdings, self.gaps = holdings, dict[int, str]()
        self._currencies = currencies_of(market, holdings)
        self._faults = holdings.faults(base, everything) | holdings.options.faults
        self._warnings = defaultdict[int, list[str]](list, holdings.warnings(base))
        live = ~base.paid & ~np.isin(holdings.owners, list(self._faults))
        sizes = holdings.sizes(live)
        self._values = holdings.totals(figure_of(base).where(live).values * sizes)
        self._months = holdings.totals(live.astype(np.float64))
        changes, errors = np.zeros((2, holdings.count, len(moves.days)))
        revaluation = Revaluation(holdings, moves, live, noted=True)
        moving = places_of(moves.moving())
        run_length = max(_WORTHS_AT_ONCE // max(len(live), 1), 1)
        for first in range(0, len(moving), run_length):
            run = moving[first : first + run_length]
            rate = (1 - share) / len(moving)
            worths = revaluation.together(run, part_of(progress, share + first * rate, len(run) * rate))
            for move_id, worth in zip(run.tolist(), worths, strict=True):
                self._record(ladder.rung(move_id), worth, live)
                change = figure_of(worth).less(figure_of(base)).where(live)
                changes[:, move_id] = holdings.totals(change.values * sizes)
                errors[:, move_id] = holdings.totals(change.errors * abs(sizes)) + 0 * changes[:, move_id]
        shape = holdings.count, len(ladder.price_shifts), len(ladder.vol_shifts)
        self._changes = Figure(changes.reshape(shape), errors.reshape(shape))

    def _record(self, where: str, worth: Worth, live: Flags) -> None:
        """What failed on one rung, and what is new in its warnings."""
        for number, fault in self._holdings.faults(worth, live).items():
            self.gaps.setdefault(
                number, f"{fault.field}: at {where}, {fault.problem}, so that change is null."
            )
        for number, texts in self._holdings.warnings(worth).items():
            own = self._warnings[
                number
            ]  # a shift changes the figures in a warning, and one of a kind is enough
            fields = {text.partition(":")[0] for text in own}
            own += [f"{text} (At {where}.)" for text in texts if text.partition(":")[0] not in fields]

    def results(self, failures: Mapping[int, TradeResult]) -> list[TradeScenarios]:
        """For every trade. `failures` has those that could not be read."""
        results, values = [], self._values.tolist()
        changes, errors = map(_plain, self._changes)
        for number in range(self._holdings.count):
            if (trade := self._holdings.trades.get(number)) is None:
                results.append(TradeScenarios(id=failures[number].id, failure=failures[number].failure))
                continue
            found: dict[str, Any] = {"warnings": self._warnings.get(number, [])}
            if fault := self._faults.get(number):
                found["failure"] = failed(number, None, fault).failure
            else:
                found |= {
                    "value": values[number],
                    "changes": changes[number],
                    "error_estimates": errors[number],
                }
                found["warnings"] += [self.gaps[number]] if number in self.gaps else []
                found["warnings"] += [] if self._months[number] else [_PAID]
            results.append(
                TradeScenarios(
                    id=trade.id,
                    strike=self._holdings.strike_of(number),
                    currency=self._currencies[number],
                    **found,
                )
            )
        return results

    def total(self, results: list[TradeScenarios], currency: str | None, places: list[int]) -> ScenarioTotal:
        """Of the trades at these places."""
        return ScenarioTotal(
            currency=currency,
            value=float(self._values[places].sum()),
            changes=_plain(self._changes.values[places].sum(axis=0)),
            error_estimates=_plain(self._changes.errors[places].sum(axis=0)),
            trades=len(places),
            left_out=left_out(results, currency),
        )
