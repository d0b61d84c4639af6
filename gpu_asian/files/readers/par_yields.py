"""Turns par yields into zero rates."""

from collections.abc import Mapping
from math import ceil, log1p

import numpy as np

_HALVINGS = 60  # of a range of 2, down to rounding


def bootstrap(par_yields: Mapping[float, float]) -> list[float]:
    """Continuously compounded zero rates at the same increasing times, linear between them.

    The yields are the US Treasury's kind. Up to six months there is one payment, with simple interest.
    A longer bond pays half its yield every six months back from its maturity, and is worth 1.
    """
    times, zeros = list(par_yields), list[float]()
    for count, (maturity, par) in enumerate(par_yields.items(), 1):
        if maturity <= 0.5:
            zeros.append(log1p(par * maturity) / maturity)
            continue
        paid = maturity - 0.5 * np.arange(ceil(2 * maturity - 1e-9))[::-1]
        flows = par * np.diff(paid, prepend=0.0)
        flows[-1] += 1
        low, high = -1.0, 1.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            worth = flows @ np.exp(-np.interp(paid, times[:count], [*zeros, middle]) * paid)
            low, high = (middle, high) if worth > 1 else (low, middle)
        zeros.append(middle)
    return zeros
