"""Explains each option's change between two markets, by valuing it again in the markets between."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple, get_args

import numpy as np

from gpu_asian.backends.interface import Progress, part_of
from gpu_asian.base.arrays import Flags, Floats
from gpu_asian.contracts.kinds import AnyTrade, Struck
from gpu_asian.contracts.structure import leaves_of
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError
from gpu_asian.market.snapshot import Market
from gpu_asian.plan.layouts import within
from gpu_asian.risk.pnl.holdings import Holdings, Worth
from gpu_asian.risk.pnl.steps import Cause, changed_by, rolled, with_fixings_of_both

CAUSES = ("time", "fixings", *get_args(Cause))
_ROUNDING = 1e-13


class Figure(NamedTuple):
    """Amounts, and what their errors are at most. Errors add, whatever the amounts' signs."""

    values: Floats
    errors: Floats

    def plus(self, other: "Figure") -> "Figure":
        """The sum."""
        return Figure(self.values + other.values, self.errors + other.errors)

    def less(self, other: "Figure") -> "Figure":
        """The difference. Two values that are the same were found the same way, so their errors cancel."""
        gaps = self.values - other.values
        same = abs(gaps) <= _ROUNDING * abs(self.values)
        return Figure(np.where(same, 0.0, gaps), np.where(same, 0.0, self.errors + other.errors))

    def where(self, some: Flags) -> "Figure":
        """Zero but for these."""
        return Figure(np.where(some, self.values, 0.0), np.where(some, self.errors, 0.0))


def figure_of(worth: Worth) -> Figure:
    """Its values and their errors."""
    return Figure(worth.values, worth.errors)


@dataclass(frozen=True, slots=True)
class Causes:
    """(options,) each cause's part in a unit's change, and by trade why one of them could not be found."""

    figures: dict[str, Figure] = field(default_factory=dict)
    faults: dict[int, InputError] = field(default_factory=dict)


def _ageing_fault(trade: Trade | Struck, today: date) -> InputError | None:
    cure = "Give it in dates, or use two markets of the same day."
    in_years = "it is in years from today, so it moves with the date"
    for name in ("expiry", "payment", "exercise_dates"):
        given = getattr(trade, name, None)
        if any(isinstance(moment, float) for moment in (given if isinstance(given, tuple) else [given])):
            return InputError(name, in_years, cure, "not_dated")
    averages = [("average", trade.average)] if isinstance(trade, Trade) else trade.given_averages()
    for name, whole in (*averages, *(("average", leg.average) for leg in trade.legs or () if leg.average)):
        for _, part in whole.simple_parts():
            if part.times or isinstance(part.start, float) or isinstance(part.end, float):
                return InputError(name, in_years, cure, "not_dated")
            begun = part.continuous and isinstance(part.start, date) and part.start < today
            if begun or part.accrued is not None:
                problem = "a continuous average that has begun has the accrued part of one date only"
                return InputError(name, problem, "List its fixings by date.", "not_dated")
    return None


def ageing_fault(trade: AnyTrade, number: int, today: date) -> InputError | None:
    """Why the trade at this place in the request is not the same contract on an earlier date."""
    for path, leaf in leaves_of(trade, f"trades[{number}]."):
        fault = _ageing_fault(leaf, today)
        if fault:
            return within(path, fault)
    return None


def _groups(holdings: Holdings, wanted: Flags) -> Iterator[tuple[Flags, set[str], set[str]]]:
    """The options that share an exchange rate, or have none; what they average; and that rate."""
    positions, places = holdings.options.positions, holdings.options.position_ids
    by_rate: dict[str | None, list[int]] = {}
    for place in np.unique(places[wanted]).tolist():
        fx = positions[place].fx
        by_rate.setdefault(fx.underlying if fx else None, []).append(place)
    for rate, own in by_rate.items():
        rates = set[str]() if rate is None else {rate}
        names = {name for place in own for name in positions[place].names()}
        yield wanted & np.isin(places, own), names - rates, rates


def causes_of(
    holdings: Holdings, previous: Market, market: Market, wanted: Flags, start: Worth, progress: Progress
) -> Causes:
    """For the wanted options, which are worth `start` in the previous market. The others' are zero."""
    causes, done = Causes(), 0.0

    def moved(new: Market | InputError, old: Market, known: Figure, some: Flags) -> Figure:
        nonlocal done
        share = some.sum() / max(wanted.sum(), 1) / len(CAUSES)
        watch, done = part_of(progress, done, share), done + share
        if isinstance(new, InputError):
            causes.faults.update(dict.fromkeys(holdings.owners[some].tolist(), new))
            return Figure(known.values + np.nan, known.errors)
        if new.model_dump() == old.model_dump():
            return known
        worth = holdings.worth(new, some, watch)
        causes.faults.update(holdings.faults(worth, some) | causes.faults)
        return figure_of(worth)

    later = rolled(previous, market)
    fixed = with_fixings_of_both(later, previous, market)
    aged = moved(later, previous, figure_of(start), wanted)
    base = moved(fixed, later, aged, wanted)
    causes.figures["time"] = aged.less(figure_of(start)).where(wanted)
    causes.figures["fixings"] = base.less(aged).where(wanted)
    for cause in get_args(Cause):
        causes.figures[cause] = base.where(np.zeros_like(wanted))
        for some, averaged, rates in _groups(holdings, wanted):
            names = {"curve": averaged, "fx": rates}.get(cause, averaged | rates)
            try:
                mixed: Market | InputError = changed_by(cause, fixed, market, names, holdings.sticky)
            except InputError as fault:
                mixed = fault.with_traceback(None)
            effect = moved(mixed, fixed, base, some).less(base).where(some)
            causes.figures[cause] = causes.figures[cause].plus(effect)
    return causes
