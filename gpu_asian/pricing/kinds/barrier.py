"""Average-price options with a barrier, and accumulators."""

from dataclasses import replace

import numpy as np

from gpu_asian.backends.reference.observers import (
    AccumulatorObserver,
    AccumulatorTerms,
    BarrierObserver,
    BarrierTerms,
)
from gpu_asian.base.arrays import any_of
from gpu_asian.contracts.kinds import Accumulator, Barrier, BarrierOption
from gpu_asian.errors import InputError
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.paths.law import PathLaw
from gpu_asian.methods.paths.smoothing import barrier_width, flat_strikes
from gpu_asian.plan.layouts import Layout, Periods
from gpu_asian.pricing.kinds.last_average import last_average_values
from gpu_asian.pricing.kinds.observed import ObservedKind, OpenPeriods, has_exact_options
from gpu_asian.tables.notes import Note
from gpu_asian.tables.values import Values

_UNSEEN = Note(
    "unseen_fixings",
    "average.accrued",
    "the prices behind it are not known, so they are taken not to have touched the barrier. "
    "To have them count, give the average's dates and the market's fixings.",
)
_SKIPPED = Note(
    "skipped_days", "barrier.on", "the legs fix on different days, so only those that all share are watched."
)


def _direction(barrier: Barrier) -> float:
    return 1.0 if barrier.direction == "up" else -1.0


def _require_daily_prices(law: PathLaw) -> None:
    if law.rate_averaged:
        problem = "at the average rate a day has no converted price, and this contract watches each day's"
        raise InputError("fx.conversion", problem, "Convert daily, or at a fixed rate.")


def _is_on_last_average(periods: OpenPeriods[BarrierTerms]) -> bool:
    """A level at the law's floor is left to the paths: a price can rest there, and that is a touch."""
    resolved, terms = periods.resolved, periods.terms
    if not (terms.on_average and len(periods.rows) == 1 and periods.run.settings.kind == "auto"):
        return False
    at_floor = np.isclose(terms.level * periods.law.scale, resolved.law.floors[periods.rows[0]], 1e-12, 0)
    return has_exact_options(resolved, periods.rows) and not at_floor


class BarrierKind(ObservedKind[BarrierOption, BarrierTerms]):
    """See `BarrierObserver`."""

    observer = BarrierObserver
    least_value = 0.0

    def lay_out(self, market: Market, contract: BarrierOption, periods: Periods) -> Layout:
        return Layout(periods.positions, contract.barrier)

    def observer_terms(self, terms: Barrier, strike: float, sign: float, scale: float) -> BarrierTerms:
        return BarrierTerms(
            sign=sign,
            strike=strike,
            direction=_direction(terms),
            level=terms.level / scale,
            sharpness=np.inf,
            knocks_in=float(terms.effect == "in"),
            on_average=float(terms.on == "average"),
        )

    def check(self, terms: BarrierTerms, law: PathLaw) -> list[Note]:
        if terms.on_average:
            return []
        _require_daily_prices(law)
        notes = [_UNSEEN] if any_of(law.accrued != 0) else []
        if law.skips_days:
            if not (any_of(law.known.day_weights != 0) or any_of(law.ahead.day_weights != 0)):
                problem = "the legs share no fixing day, so the spread has no price on any"
                raise InputError("barrier.on", problem, 'Give "average", or give the legs the same days.')
            notes.append(_SKIPPED)
        return notes

    def smoothed(self, periods: OpenPeriods[BarrierTerms], fineness: float) -> BarrierTerms:
        law, terms = periods.law, periods.terms
        if terms.on_average:
            forwards, deviations = law.sums[law.first_open :], law.period_deviations()
            corners = np.array([periods.strike])
        else:
            forwards, deviations = law.watched_days()
            corners = flat_strikes(law, periods.strike)
        width = barrier_width(law, terms.level * law.scale, forwards, deviations, corners, fineness)
        return terms._replace(sharpness=law.scale / width)

    def exact(self, periods: OpenPeriods[BarrierTerms]) -> Values | None:
        if periods.terms.peak < 0:
            return last_average_values(periods) if _is_on_last_average(periods) else None
        if not periods.terms.knocks_in:
            return periods.worthless()
        options = periods.options(call=periods.call, run=periods.run, batches=periods.earlier_batches())
        return replace(options, knock_outs=np.ones(len(periods.rows)))


class AccumulatorKind(ObservedKind[Accumulator, AccumulatorTerms]):
    """See `AccumulatorObserver`."""

    observer = AccumulatorObserver

    def lay_out(self, market: Market, contract: Accumulator, periods: Periods) -> Layout:
        return Layout(periods.positions, (contract.barrier, contract.leverage))

    def observer_terms(
        self, terms: tuple[Barrier, float], strike: float, sign: float, scale: float
    ) -> AccumulatorTerms:
        barrier, leverage = terms
        return AccumulatorTerms(sign, strike, leverage, _direction(barrier), barrier.level / scale, np.inf)

    def check(self, terms: AccumulatorTerms, law: PathLaw) -> list[Note]:
        _require_daily_prices(law)
        if any_of(law.accrued != 0):
            problem = "an accumulator pays on each fixing, and a total does not say what those were"
            raise InputError(
                "average.accrued", problem, "Give the average's dates, and the market's fixings."
            )
        if not law.by_day:
            problem = (
                "an accumulator pays on each day's spread, and these do not share their days and weights"
            )
            raise InputError("legs", problem, "Give the trade's average as dates on which every leg fixes.")
        return []

    def smoothed(self, periods: OpenPeriods[AccumulatorTerms], fineness: float) -> AccumulatorTerms:
        law, terms = periods.law, periods.terms
        corners = np.array([periods.strike])
        width = barrier_width(law, terms.level * law.scale, *law.watched_days(), corners, fineness)
        return terms._replace(sharpness=law.scale / width)

    def exact(self, periods: OpenPeriods[AccumulatorTerms]) -> Values | None:
        if periods.terms.peak < 0:
            return None
        ended = periods.worthless()
        ended.values[0] = periods.terms.cash * periods.law.scale  # from the fixings before the touch
        return ended
