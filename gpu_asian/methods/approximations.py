"""Runs the formulas of lognormal_sum.py on rows, and says where they should not be trusted."""

from collections.abc import Callable

import numpy as np

from gpu_asian.arrays import Floats
from gpu_asian.backends.interface import Progress
from gpu_asian.errors import InputError
from gpu_asian.methods import lognormal_sum
from gpu_asian.methods.options import Estimates, Options
from gpu_asian.methods.settings import FormulaName

APPROXIMATIONS: dict[FormulaName, Callable[[lognormal_sum.LognormalSum, Floats], Floats]] = {
    "ju": lognormal_sum.ju,
    "lower_bound": lognormal_sum.lower_bound,
    "upper_bound": lognormal_sum.upper_bound,
    "levy": lognormal_sum.levy,
    "edgeworth": lognormal_sum.edgeworth,
}
MOST_TERMS = 4096  # the covariance matrix is held whole

_WIDE = 0.25  # a variance within the window at which the moment fits are out by about 1% at the money
_STRIKES_AT_ONCE = 512


def value_by_approximation(options: Options, name: FormulaName, progress: Progress) -> Estimates:
    """Values every cell of fixed-strike arithmetic rows under Black. There is no error estimate."""
    values, wide = np.zeros(len(options.strikes)), np.zeros(len(options.strikes), dtype=bool)
    faults: dict[int, InputError] = {}
    for row, cells in options.spans():
        variances, weights, strikes = options.variances[row], options.weights[row], options.strikes[cells]
        if len(variances) > MOST_TERMS:
            problem = f"{name} takes at most {MOST_TERMS:,} fixings"
            fault = InputError("method.kind", problem, "Use auto.", "method_not_applicable")
            faults |= dict.fromkeys(range(cells.start, cells.stop), fault)
            continue
        covariance = np.minimum.outer(variances, variances)
        total = lognormal_sum.LognormalSum(options.shares[row], weights / weights.sum(), covariance)
        runs = np.array_split(strikes, 1 + len(strikes) // _STRIKES_AT_ONCE)
        values[cells] = np.concatenate([APPROXIMATIONS[name](total, some) for some in runs])
        wide[cells] = variances[-1] - variances[0] > _WIDE and not name.endswith("bound")
        progress(cells.stop / len(values))

    held = np.clip(values, 0.0, np.minimum(options.strikes, 1.0))
    warnings = {
        f"method: {name} is rough at this much variance, and can be out by more than 1%. Use auto.": wide,
        f"method: {name} gives a price outside the no-arbitrage bounds, so this is the nearest bound. "
        "Use auto.": abs(held - values) > 1e-10,
    }
    return Estimates(time_values=held, errors=None, faults=faults, warnings=warnings)
