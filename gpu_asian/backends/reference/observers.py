"""The observers of kernels/observers.h, in NumPy.

A sign is 1 for a call and -1 for a put, and a direction is 1 for a barrier above and -1 for one below.
`sharpness` is as in `survival`.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_asian.backends.observed import Observer, Reals, Standing

FAR = 1e9  # beyond any price, on a scale where the forward is about 1
_ROUNDING = 1e-12  # a known price that is this near a level has reached it


def survival(distance: Reals | float, sharpness: float) -> Reals:
    """As in the kernels. With no limit to the sharpness, it is a plain step."""
    if sharpness == np.inf:
        return np.where(distance > _ROUNDING, 1.0, 0.0)
    u = np.clip(distance * sharpness, -1, 1)
    square = u * u
    alive: Reals = 0.5 + u * (45 / 32 + square * (-50 / 32 + square * (21 / 32)))
    return alive


class BarrierTerms(NamedTuple):
    """`peak` is the furthest price so far, times the direction. The two flags are 0 or 1."""

    sign: float
    strike: float
    direction: float
    level: float
    sharpness: float
    knocks_in: float
    on_average: float
    peak: float = -FAR


class BarrierObserver(Observer[BarrierTerms]):
    """Each period's option, if it is alive at the period's end."""

    example = BarrierTerms(1, 0.875, 1, 1.25, 8, 0, 0)

    def __init__(self, terms: BarrierTerms) -> None:
        super().__init__(terms)
        self.peak: Reals | float = terms.peak

    def _alive(self) -> Reals:
        return survival(self.terms.direction * self.terms.level - self.peak, self.terms.sharpness)

    def fix(self, price: Reals, weight: float) -> None:
        if not self.terms.on_average:
            self.peak = np.maximum(self.peak, self.terms.direction * price)

    def close(self, average: Reals) -> tuple[Reals, Reals]:
        terms = self.terms
        if terms.on_average:
            self.peak = np.maximum(self.peak, terms.direction * average)
        alive = self._alive()
        option = np.maximum(terms.sign * (average - terms.strike), 0)
        return option * (1 - alive if terms.knocks_in else alive), alive

    def standing(self) -> Standing:
        return Standing(self._alive())

    def resumed(self) -> BarrierTerms:
        return self.terms._replace(peak=-FAR if self._alive() else FAR)


class TarnTerms(NamedTuple):
    """If neither flag is 1, the last gain is not paid.

    Attributes:
        room: The target less the gains so far.
        width, widening: Of the target's step in the first period, and what each period adds to that.
        narrowest, widest: Bounds on the width that is used.
    """

    sign: float
    strike: float
    leverage: float
    cuts: float
    pays_in_full: float
    room: float
    width: float = 0.0
    widening: float = 0.0
    narrowest: float = 0.0
    widest: float = 0.0


class TarnObserver(Observer[TarnTerms]):
    """Each period's gain or leveraged loss, until the gains reach a target."""

    example = TarnTerms(1, 0.875, 2, 1, 0, 0.25, 0.03125, 0.0625, 0.0625, 0.125)

    def __init__(self, terms: TarnTerms) -> None:
        super().__init__(terms)
        self.room: Reals | float = terms.room
        self.alive: Reals | float = 1.0
        self._width = terms.width

    def sharpness(self) -> float:
        """Of the target's step in the period that is open."""
        width = min(max(self._width, self.terms.narrowest), self.terms.widest)
        return 1 / width if width else np.inf

    def close(self, average: Reals) -> tuple[Reals, Reals]:
        terms = self.terms
        inside = terms.sign * (average - terms.strike)
        gain = np.maximum(inside, 0)
        before, after = self.alive, survival(self.room - gain, self.sharpness())
        if terms.cuts:
            paid = np.minimum(gain, np.maximum(self.room + 0 * gain, 0))
        else:
            paid = gain * (before if terms.pays_in_full else after)
        self.room = self.room - gain
        self.alive = after
        self._width += terms.widening
        return paid + terms.leverage * np.minimum(inside, 0) * before, after

    def standing(self) -> Standing:
        return Standing(self.alive, (self.room,))

    def resumed(self) -> TarnTerms:
        return self.terms._replace(room=float(self.room) if self.room > _ROUNDING else -FAR)


class AccumulatorTerms(NamedTuple):
    """`peak` is as for a barrier, and `cash` is what the period's fixings have paid so far."""

    sign: float
    strike: float
    leverage: float
    direction: float
    level: float
    sharpness: float
    peak: float = -FAR
    cash: float = 0.0


class AccumulatorObserver(Observer[AccumulatorTerms]):
    """Each fixing's gain or leveraged loss, until one touches the barrier."""

    example = AccumulatorTerms(1, 0.875, 2, 1, 1.25, 8, cash=0.125)

    def __init__(self, terms: AccumulatorTerms) -> None:
        super().__init__(terms)
        self.peak: Reals | float = terms.peak
        self._cash: Reals | float = terms.cash

    def _alive(self) -> Reals:
        return survival(self.terms.direction * self.terms.level - self.peak, self.terms.sharpness)

    def fix(self, price: Reals, weight: float) -> None:
        terms = self.terms
        self.peak = np.maximum(self.peak, terms.direction * price)
        inside = terms.sign * (price - terms.strike)
        levered = inside + (terms.leverage - 1) * np.minimum(inside, 0)
        self._cash = self._cash + weight * self._alive() * levered

    def close(self, average: Reals) -> tuple[Reals, Reals]:
        paid = self._cash + 0 * average
        self._cash = 0.0
        return paid, self._alive()

    def standing(self) -> Standing:
        return Standing(self._alive(), cash=self._cash)

    def resumed(self) -> AccumulatorTerms:
        return self.terms._replace(peak=-FAR if self._alive() else FAR, cash=float(self._cash))


OBSERVERS: tuple[type[Observer[Any]], ...] = (BarrierObserver, TarnObserver, AccumulatorObserver)
"""Those of the kernels, as host.cpp lists them."""
