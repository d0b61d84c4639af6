"""Heston's model, fitted to options."""

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.base.values import parse
from gpu_asian.calibration.fitting import Exact, Family, Fitted, Point, Range, finish, search
from gpu_asian.calibration.targets import Targets
from gpu_asian.methods.heston.european import quick_time_values
from gpu_asian.models.heston import Heston

_RANGES = {
    "v0": Range(1e-4, 9.0, 0.02),
    "kappa": Range(0.1, 30.0, 0.5),
    "theta": Range(1e-4, 9.0, 0.02),
    "vol_of_vol": Range(0.01, 8.0, 0.2),
    "rho": Range(-0.99, 0.99, 0.4),
}


def fit_heston(targets: Targets, held: Point, exact: Exact) -> Fitted:
    """`exact` prices the averages, and corrects the approximation for them."""
    variance, quoted = targets.typical_vol**2, targets.quoted
    moneyness = quoted.moneyness()
    pricers = [
        (parts, quick_time_values(row.times, row.amounts, row.bought + moneyness[parts]))
        for row, parts in quoted.by_row()
        if row.bought
    ]

    def rough(point: Point) -> Floats:
        model, values = parse(Heston, point), np.zeros(len(moneyness))
        for parts, pricer in pricers:
            values[parts] = pricer(model)
        return quoted.totals(values)

    family = Family(
        ranges=_RANGES,
        starts=[
            {"v0": variance, "kappa": 2.0, "theta": variance, "vol_of_vol": 2 * variance**0.5, "rho": -0.2}
        ],
        model=lambda point: parse(Heston, point),
        rough=rough,
    )
    return finish(family, targets, held, search(family, targets, held), exact)
