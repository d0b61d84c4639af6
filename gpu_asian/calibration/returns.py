"""Daily returns along the curve. Each is of one contract, so that a roll is never taken for a move."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from gpu_asian.base.arrays import Days, Flags, Floats, Ints
from gpu_asian.base.values import DAYS_A_YEAR
from gpu_asian.contracts.calendars import WEEKDAYS
from gpu_asian.contracts.listing import Listing
from gpu_asian.errors import InputError
from gpu_asian.market.history import History, front_contracts, is_spot, settlements_of

FEWEST_RETURNS = 40
_LONGEST_GAP = 5  # pricing days
_MOST_NEARBYS = 60


@dataclass(frozen=True, slots=True, kw_only=True)
class Returns:
    """Changes in the log of the price.

    Attributes:
        days, spans: (days,) when each ends, and its length in years of pricing days.
        nearbys: (series,) the place on the curve, on the day that it ends, of the contract behind each.
        moves, maturities: (days, series) NaN where there is none; and the years to that contract's expiry.
    """

    days: Days
    spans: Floats
    nearbys: Ints
    moves: Floats
    maturities: Floats
    warnings: list[str]

    def select(self, days: Flags) -> Self:
        """These days alone."""
        return replace(
            self, **{name: getattr(self, name)[days] for name in ("days", "spans", "moves", "maturities")}
        )

    def complete(self) -> Self:
        """The days on which every series has a return."""
        return self.select(np.isnan(self.moves).sum(axis=1) == 0)


def _some(days: Days) -> str:
    return ", ".join(map(str, days[:3])) + (f" and {len(days) - 3:,} more" if len(days) > 3 else "")


def _too_few(count: int) -> InputError:
    problem = (
        f"it has {count} daily returns up to the valuation date, and at least {FEWEST_RETURNS} are needed"
    )
    return InputError("history", problem, "Give more daily prices, and check start and end.")


def returns_of(history: History, listing: Listing | None, today: date | None) -> Returns:
    """Raises `InputError` if there are too few, or if the contracts cannot be told apart."""
    when, keys, prices = settlements_of(history, today)
    if not when.size:
        raise _too_few(0)
    spot = is_spot(history, listing)
    calendar = listing.calendar if listing else WEEKDAYS
    open_days = calendar.days(when.min() - 4 * 365, when.max())
    closed, warnings = ~np.isin(when, open_days), []
    for flagged, why in (
        (closed, "are not pricing days"),
        (prices <= 0, "have a price that is not above zero"),
    ):
        if flagged.any():
            warnings.append(f"history: left out days that {why}: {_some(np.unique(when[flagged]))}.")
    usable = ~closed & (prices > 0)
    when, keys, prices = when[usable], keys[usable], prices[usable]
    days, rows = np.unique(when, return_inverse=True)
    if len(days) <= FEWEST_RETURNS:
        raise _too_few(max(len(days) - 1, 0))

    fronts = np.zeros(len(days), dtype=np.int64)
    if listing and not spot:
        fronts = front_contracts(listing, days)
    ranks = keys if history.nearbys else keys - fronts[rows] + 1
    live = (ranks >= 1) & (bool(history.nearbys) | (ranks <= _MOST_NEARBYS + 1))
    nearbys = np.unique(ranks[live])
    if not nearbys.size:
        raise _too_few(0)
    logs = np.full((len(days), nearbys.max() + 2), np.nan)
    logs[rows[live], ranks[live]] = np.log(prices[live])
    # After a roll, a contract was one place further out the day before.
    before = np.minimum(nearbys + np.diff(fronts)[:, None], logs.shape[1] - 1)
    moves = logs[1:, nearbys] - np.take_along_axis(logs[:-1], before, axis=1)
    gaps = np.diff(np.searchsorted(open_days, days))
    moves[gaps > _LONGEST_GAP] = np.nan
    maturities = np.zeros(moves.shape)
    if listing and not spot:
        contracts = (fronts[1:, None] + nearbys - 1).astype("datetime64[M]")
        maturities = (listing.last_trading_days(contracts) - days[1:, None]).astype(np.float64) / DAYS_A_YEAR

    counts = (~np.isnan(moves)).sum(axis=0)
    if counts.max() < FEWEST_RETURNS:
        raise _too_few(int(counts.max()))
    if not (kept := counts >= 0.75 * counts.max()).all() and history.nearbys:
        warnings.append(f"history: left out nearbys with many gaps: {', '.join(map(str, nearbys[~kept]))}.")
    years = float((open_days[-1] - open_days[0]).astype(np.float64)) / DAYS_A_YEAR
    return Returns(
        days=days[1:],
        spans=gaps * years / (len(open_days) - 1),
        nearbys=nearbys[kept],
        moves=moves[:, kept],
        maturities=maturities[:, kept],
        warnings=warnings,
    )
