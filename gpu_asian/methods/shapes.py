"""The rough shape of a sum's law. Greeks take their steps from it, and the bias of a long step."""

from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats, any_of, counts_of, row_totals, rows_of
from gpu_asian.methods.european import bachelier_time_values, black_time_values
from gpu_asian.methods.options import Options, Process

# What a shifted lognormal law may miss of the bias in a difference, as a share of it.
CLOSE_FIT, FAIR_FIT, ROUGH_FIT = 0.05, 0.25, 1.0
# How fast a price's deviation grows with its level, as a share of a lognormal one's.
ELASTICITY: dict[Process, float] = {
    "lognormal": 1.0,
    "mapped": 1.0,
    "stochastic_variance": 1.0,
    "independent_returns": 1.0,
    "square_root": 0.5,
    "normal": 0.0,
}


class Shapes(NamedTuple):
    """Roughly how each row is distributed. Each array is (rows,), to first order in the volatility.

    Attributes:
        widths: The deviation of the narrowest part of the law: with jumps, that of the paths that have none.
        doubts: How poorly a shifted lognormal law with these moments fits.
    """

    means: Floats
    deviations: Floats
    skews: Floats
    widths: Floats
    doubts: Floats


def _carried(values: Floats, decays: Floats) -> Floats:
    """Solves x[i] = values[i] + decays[i] * x[i - 1], by passes that double their reach."""
    totals, decays, reach = values.copy(), decays.copy(), 1
    while any_of(decays[reach:]):
        totals[reach:] += decays[reach:] * totals[:-reach]
        decays[reach:] = decays[reach:] * decays[:-reach]
        reach *= 2
    return totals


def shapes_of(options: Options, means: Floats, *, skewed: bool) -> Shapes:
    """Of rows on one multiplier. The skews are left at zero unless they are asked for."""
    count, spot, rows = len(means), options.spot, rows_of(options.offsets)
    steps = options.variances - options.before(options.variances)
    decays = np.where(np.diff(rows, prepend=-1) > 0, 0.0, 1.0)  # what is left of the previous fixing's move
    if spot and spot.beta:
        lapses = spot.beta * (options.times - options.before(options.times)) + 1e-300
        steps = steps * -np.expm1(-2 * lapses) / (2 * lapses)
        decays = decays * np.exp(-lapses)
    amounts = options.shares + options.gains[rows] * options.weights * options.slopes
    reach = _carried(amounts[::-1], np.append(0.0, decays[:0:-1]))[::-1]  # of each step, on the sum
    deviations = np.sqrt(row_totals(rows, reach**2 * steps, count))
    skews = np.zeros(count)
    if skewed:
        third = row_totals(rows, amounts * _carried(reach * steps, decays) ** 2, count)
        skews = np.nan_to_num(3 * ELASTICITY[options.process] * third / deviations**3, posinf=0, neginf=0)
    widths = deviations = deviations * options.scales
    doubt = CLOSE_FIT if options.process in ("lognormal", "normal") else FAIR_FIT
    if spot and spot.jump_mean and rows.size:
        last_times = np.where(counts_of(options.offsets), options.times[options.offsets[1:] - 1], 0.0)
        widths = deviations * spot.diffusive_share(last_times)
        doubt = ROUGH_FIT
    return Shapes(means, deviations, skews, widths, np.full(count, doubt))


def fitted_values(means: Floats, deviations: Floats, skews: Floats, strikes: Floats, signs: Floats) -> Floats:
    """Calls, or puts where the sign is -1, on shifted lognormal laws with about these moments."""
    moneyness = strikes - means
    log_deviations = np.minimum(abs(skews) / 3, 3.0)
    sizes = deviations / log_deviations
    lognormal = black_time_values(sizes, sizes + np.sign(skews) * moneyness, log_deviations)
    time_values = np.where(log_deviations > 1e-4, lognormal, bachelier_time_values(moneyness, deviations))
    return np.maximum(-signs * moneyness, 0.0) + time_values
