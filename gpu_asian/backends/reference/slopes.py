"""The slopes of kernels/slopes.h, in NumPy. But for a plain option's, their terms are the observers'."""

from typing import Any, NamedTuple

import numpy as np

from gpu_asian.backends.observed import Reals
from gpu_asian.backends.path_gradients import DaySlopes, PeriodSlopes, Slopes
from gpu_asian.backends.reference.observers import (
    AccumulatorObserver,
    AccumulatorTerms,
    BarrierObserver,
    BarrierTerms,
    TarnObserver,
    TarnTerms,
    survival,
)


def survival_slope(distance: Reals | float, sharpness: float) -> Reals:
    """The derivative of `survival` by the distance."""
    square = np.clip(distance * sharpness, -1, 1) ** 2
    slopes: Reals = sharpness * 15 / 32 * (1 - square) * (3 - 7 * square)
    return slopes


def _one_above(left: Reals | float, right: Reals | float) -> Reals:
    ones: Reals = np.greater(left, right).astype(np.float32)
    return ones


class OptionTerms(NamedTuple):
    """`sharpness` is that of the step in the slope."""

    sign: float
    strike: float
    sharpness: float


class OptionSlopes(Slopes[OptionTerms]):
    """A plain call or put."""

    example = OptionTerms(-1, 1.125, 8)

    def close(self, average: Reals) -> PeriodSlopes:
        sign, strike, sharpness = self.terms
        return PeriodSlopes(by_average=sign * survival(sign * (average - strike), sharpness))

    def narrowest(self) -> float:
        return np.inf  # the payoff itself has no jump


class BarrierSlopes(Slopes[BarrierTerms]):
    """The memory is the furthest price."""

    example = BarrierObserver.example
    watches_days = True

    def __init__(self, terms: BarrierTerms) -> None:
        super().__init__(terms)
        self._observer = BarrierObserver(terms)

    def fix(self, price: Reals, weight: float) -> DaySlopes:
        peak = self._observer.peak
        self._observer.fix(price, weight)
        return DaySlopes(0.0, 0.0, _one_above(self._observer.peak, peak))

    def close(self, average: Reals) -> PeriodSlopes:
        terms, observer = self.terms, self._observer
        peak = observer.peak
        alive = observer.close(average)[1]
        raised = _one_above(observer.peak, peak)
        inside = terms.sign * (average - terms.strike)
        slope = survival_slope(terms.direction * terms.level - observer.peak, terms.sharpness)
        by_peak = np.maximum(inside, 0) * slope * (terms.direction if terms.knocks_in else -terms.direction)
        by_option = terms.sign * _one_above(inside, 0) * (1 - alive if terms.knocks_in else alive)
        return PeriodSlopes(by_option + raised * by_peak, (1 - raised) * by_peak, raised, 1 - raised)

    def narrowest(self) -> float:
        return 1 / self.terms.sharpness

    def widened(self, factor: float) -> BarrierTerms:
        return self.terms._replace(sharpness=self.terms.sharpness / factor)


class TarnSlopes(Slopes[TarnTerms]):
    """The memory is the room that is left under the target."""

    example = TarnObserver.example._replace(strike=1.03125, room=0.125)  # so that losses follow a near miss

    def __init__(self, terms: TarnTerms) -> None:
        super().__init__(terms)
        self._observer = TarnObserver(terms)
        self._alive_slope: Reals | float = 0.0

    def close(self, average: Reals) -> PeriodSlopes:
        terms, observer = self.terms, self._observer
        inside = terms.sign * (average - terms.strike)
        gain = np.maximum(inside, 0)
        room, before, before_slope = observer.room, observer.alive, self._alive_slope
        self._alive_slope = survival_slope(room - gain, observer.sharpness())
        after = observer.close(average)[1]
        by_gain: Reals | float
        if terms.cuts:
            by_gain = _one_above(room, gain)
            by_room = _one_above(room, 0) - by_gain
        elif terms.pays_in_full:
            by_gain = before
            by_room = gain * before_slope
        else:
            by_room = gain * self._alive_slope
            by_gain = after - by_room
        by_room = by_room + terms.leverage * np.minimum(inside, 0) * before_slope
        by_inside = np.where(inside > 0, by_gain, terms.leverage * before)
        return PeriodSlopes(terms.sign * by_inside, by_room, -terms.sign * _one_above(inside, 0), 1.0)

    def narrowest(self) -> float:
        jumps = self.terms.leverage or not self.terms.cuts
        return self.terms.narrowest if jumps else np.inf

    def widened(self, factor: float) -> TarnTerms:
        widths = "width", "widening", "narrowest", "widest"
        return self.terms._replace(**{name: factor * getattr(self.terms, name) for name in widths})

    def start(self) -> tuple[float, float]:
        return self.terms.room, 0.0


class AccumulatorSlopes(Slopes[AccumulatorTerms]):
    """The memory is the furthest price."""

    example = AccumulatorObserver.example
    watches_days = True
    pays_days = True

    def __init__(self, terms: AccumulatorTerms) -> None:
        super().__init__(terms)
        self._observer = AccumulatorObserver(terms)

    def fix(self, price: Reals, weight: float) -> DaySlopes:
        terms, observer = self.terms, self._observer
        peak = observer.peak
        observer.fix(price, weight)
        inside = terms.sign * (price - terms.strike)
        levered = weight * (1 + (terms.leverage - 1) * _one_above(0, inside))
        distance = terms.direction * terms.level - observer.peak
        by_price = terms.sign * levered * survival(distance, terms.sharpness)
        by_peak = -terms.direction * levered * inside * survival_slope(distance, terms.sharpness)
        return DaySlopes(by_price, by_peak, _one_above(observer.peak, peak))

    def close(self, average: Reals) -> PeriodSlopes:
        return PeriodSlopes()

    def narrowest(self) -> float:
        return 1 / self.terms.sharpness

    def widened(self, factor: float) -> AccumulatorTerms:
        return self.terms._replace(sharpness=self.terms.sharpness / factor)

    def start(self) -> tuple[float, float]:
        return 0.0, self.terms.cash


SLOPES: tuple[type[Slopes[Any]], ...] = (OptionSlopes, BarrierSlopes, TarnSlopes, AccumulatorSlopes)
"""As host.cpp lists them."""
SLOPES_OF: dict[type[Any], type[Slopes[Any]]] = {
    BarrierObserver: BarrierSlopes,
    TarnObserver: TarnSlopes,
    AccumulatorObserver: AccumulatorSlopes,
}
"""By the observer itself: a subclass may pay something else."""
