"""Explains each option's change between two markets, by valuing it again in the markets between."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple, get_args

import numpy as np

from gpu_asian.backends.interface import Progress, part_of
from gpu_asian.base.arrays import Flags, Floats, any_of
from gpu_asian.contracts.kinds import AnyTrade, Struck
from gpu_asian.contracts.structure import leaves_of
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError
from gpu_asian.market.snapshot import Market
from gpu_asian.plan.layouts import within
from gpu_asian.risk.pnl.holdings import Holdings, Worth
from gpu_asian.risk.pnl.parts import markets_by_shape, with_forwards_part_way
from gpu_asian.risk.pnl.results import PARTS
from gpu_asian.risk.pnl.steps import Cause, changed_by, rolled, with_fixings_of_both

CAUSES = ("time", "fixings", *get_args(Cause))
_ROUNDING = 1e-13
_STEP = 0.1  # of the forwards' move, each way, for its delta and gamma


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
    """(options,) each cause's part in a unit's change, and by trade why one of them could not be found.

    `parts` splits some causes further. A part that cannot be found is NaN, and is within the last.
    """

    figures: dict[str, Figure] = field(default_factory=dict)
    parts: dict[str, Floats] = field(default_factory=dict)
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


def _delta_and_gamma(
    change: Callable[[Market], Floats],
    base: Market,
    market: Market,
    names: Collection[str],
    holdings: Holdings,
) -> list[Floats]:
    """Along the move that the forwards made, so that gamma has the cross terms of contracts and legs."""
    up, down = (
        change(
            changed_by(
                "curve", base, with_forwards_part_way(base, market, names, share), names, holdings.sticky
            )
        )
        for share in (_STEP, -_STEP)
    )
    return [(up - down) / (2 * _STEP), (up + down) / (2 * _STEP**2)]


def _level_skew_and_curvature(
    change: Callable[[Market], Floats],
    base: Market,
    mixed: Market,
    names: Collection[str],
    holdings: Holdings,
) -> list[Floats]:
    """Each is on top of those before it."""
    changes = [
        np.zeros(len(holdings.owners)),
        *map(change, markets_by_shape(base, mixed, names, holdings.backend)),
    ]
    changes += changes[-1:] * (4 - len(changes))
    return list(np.diff(changes, axis=0))


def _with_rest(parts: Floats, whole: Floats, holdings: Holdings) -> Floats:
    """(parts + 1, options) where a part is lost for one month of a strip, it is lost for the whole trade."""
    lost = np.array([np.isnan(holdings.totals(part + whole))[holdings.owners] for part in parts])
    explained = np.where(lost, 0.0, parts).sum(axis=0)
    return np.vstack([np.where(lost, np.nan, parts), whole - explained])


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

    def split(cause: Cause, mixed: Market, names: Collection[str], options: Flags) -> Floats:
        def change(between: Market) -> Floats:
            worth = holdings.worth(between, options, part_of(progress, done, 0.0))
            return figure_of(worth).less(base).values

        try:
            if cause == "curve":
                return np.array(_delta_and_gamma(change, fixed, market, names, holdings))
            return np.array(_level_skew_and_curvature(change, fixed, mixed, names, holdings))
        except InputError:
            return np.full(1, np.nan)

    later = rolled(previous, market)
    fixed = with_fixings_of_both(later, previous, market)
    aged = moved(later, previous, figure_of(start), wanted)
    base = moved(fixed, later, aged, wanted)
    causes.figures["time"] = aged.less(figure_of(start)).where(wanted)
    causes.figures["fixings"] = base.less(aged).where(wanted)
    for cause in get_args(Cause):
        causes.figures[cause] = base.where(np.zeros_like(wanted))
        parts = np.zeros((len(PARTS.get(cause, ())[:-1]), len(wanted)))
        for some, averaged, rates in _groups(holdings, wanted):
            names = {"curve": averaged, "fx": rates}.get(cause, averaged | rates)
            try:
                mixed: Market | InputError = changed_by(cause, fixed, market, names, holdings.sticky)
            except InputError as fault:
                mixed = fault.with_traceback(None)
            effect = moved(mixed, fixed, base, some).less(base).where(some)
            causes.figures[cause] = causes.figures[cause].plus(effect)
            if cause in PARTS and isinstance(mixed, Market) and any_of(effect.values != 0):
                parts += np.where(some, split(cause, mixed, names, some), 0.0)
        if cause in PARTS:
            whole = causes.figures[cause].values
            causes.parts.update(zip(PARTS[cause], _with_rest(parts, whole, holdings), strict=True))
    return causes
