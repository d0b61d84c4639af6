"""Shows an observer the fixings that are known, exactly."""

from typing import Generic, NamedTuple

import numpy as np

from gpu_asian.backends.observed import Observer, TermsT
from gpu_asian.base.arrays import Floats, places_of
from gpu_asian.methods.paths.law import PathLaw


class History(NamedTuple, Generic[TermsT]):
    """What each period that has closed paid, whether it left the trade alive, and the terms for the rest.

    Attributes:
        reached: Whether a known fixing has reached the barrier or the target.
    """

    paid: Floats
    alive: Floats
    terms: TermsT
    reached: bool


def replayed(law: PathLaw, observer: Observer[TermsT]) -> History[TermsT]:
    """The observer's terms are over the law's scale, and what it pays comes back in price units."""
    known, closed = law.known, law.first_open
    prices = known.day_prices() / law.scale
    paid, alive = np.empty((2, closed))
    for period in range(closed + 1):
        for entry in places_of((known.periods == period) & (known.day_weights != 0)).tolist():
            observer.fix(prices[entry], float(known.day_weights[entry]))
        if period < closed:
            paid[period], alive[period] = observer.close(law.sums[period] / law.scale)
    standing = observer.standing()
    reached = standing is not None and not standing.alive
    return History(law.scale * paid, alive, observer.resumed(), reached)
