"""How widely an observer may spread a barrier or a target, which steadies a price and its Greeks.

The bias is the fourth power of the width over 504, times a fourth derivative by the level. So the width is
a small share of the distance over which the value bends, and never reaches a corner of the payoff.
"""

import numpy as np

from gpu_asian.base.arrays import Floats, row_totals
from gpu_asian.methods.european import normal_cdf
from gpu_asian.methods.paths.estimating import DEFAULT_ERROR, aim_of
from gpu_asian.methods.paths.law import Drivers, PathLaw
from gpu_asian.methods.settings import MonteCarlo

SMOOTHING_BIAS = 0.2 * DEFAULT_ERROR  # of the scale: the most that was measured at the full widths
_WIDTH = 0.25  # of a deviation, at the default error
_REACH = 3.0  # a price comes to a level only once its deviation is about the distance over this
_OF_TARGET = 0.28  # gains pile up near zero, so their density bends on the scale of the target itself
_PEAKED = 0.55  # of the width, where one price's density may have a peak that is narrow beside its deviation
_WIDENING = 2.0
_MAPPED_BARRIER_WIDENING = 3.5  # a map is smooth, so its peak hardly shows beside a derivative's noise
_NARROWEST = 1e-9  # of the level
_USUAL_PATHS = 2**20  # for the default error


def fineness_of(settings: MonteCarlo, scale: float) -> float:
    """What a width is multiplied by, so that its bias falls with an error below the default."""
    aim = aim_of(settings, scale)
    share = (_USUAL_PATHS / (settings.paths or 1)) ** 0.5 if aim is None else aim / DEFAULT_ERROR
    return float(min(share, 1.0) ** 0.25)


def gradient_widening(law: PathLaw, *, barrier: bool) -> float:
    """What a width is multiplied by for a derivative, which has far more noise than a price."""
    mapped = isinstance(law.motion, Drivers) and law.motion.map_weights.size and not law.motion.roots
    return _MAPPED_BARRIER_WIDENING if mapped and barrier else _WIDENING


def _widths(level: float, forwards: Floats, deviations: Floats) -> Floats:
    widths: Floats = _WIDTH * np.maximum(deviations, abs(forwards - level) / _REACH)
    return widths


def barrier_width(
    law: PathLaw, level: float, forwards: Floats, deviations: Floats, corners: Floats, fineness: float
) -> float:
    """For a level that prices of these forwards and deviations are held against."""
    widths = _widths(level, forwards, deviations) * (1.0 if law.plain_bells else _PEAKED) * max(fineness, 1.0)
    bounds = np.concatenate([widths, abs(corners - level), [abs(level) + 1]])
    return min(fineness, 1.0) * max(float(bounds.min()), _NARROWEST * abs(level), 1e-15)


def target_widths(law: PathLaw, strike: float, sign: float, room: float) -> tuple[float, float, float, float]:
    """The last four of `TarnTerms`: a bounded line that stays under what each period's gains so far allow."""
    inside = sign * (law.sums[law.first_open :] - strike)
    slopes = normal_cdf(inside / np.maximum(law.period_deviations(), 1e-300))
    widest = _OF_TARGET * room
    widths = _widths(room, inside.clip(0).cumsum(), law.running_deviations(slopes))
    widths = widths.clip(_NARROWEST * room, widest)
    periods = np.arange(len(widths))
    widening = float(((widths - widths.min()) / (periods + 1)).max())
    start = (widths - widening * periods)[widths < widths.max()].min(initial=widths.max())
    return float(start), widening, float(widths.min()), float(widths.max())


def flat_strikes(law: PathLaw, strike: float) -> Floats:
    """For each open period, the price at which all its days to come would bring its average to the strike."""
    ahead, count = law.ahead, len(law.sums)
    known = law.sums - row_totals(ahead.periods, ahead.weights * ahead.prices, count)
    weights = row_totals(ahead.periods, ahead.day_weights, count)
    return (strike - known[weights > 0]) / weights[weights > 0]
