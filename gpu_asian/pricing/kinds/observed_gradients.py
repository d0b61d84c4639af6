"""The gradient of a claim whose periods an observer pays."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_asian.backends.reference.slopes import SLOPES_OF
from gpu_asian.base.arrays import Floats, Ints
from gpu_asian.dynamics.gradients import Gradient
from gpu_asian.dynamics.path_gradients import PathPullBack
from gpu_asian.methods.gradients import ESTIMATES
from gpu_asian.methods.paths.estimating import DEFAULT_ERROR, Repeat, aim_of
from gpu_asian.methods.paths.gradients import PathGradient, path_gradient
from gpu_asian.methods.paths.history import replayed
from gpu_asian.methods.paths.law import PathLaw
from gpu_asian.methods.paths.smoothing import fineness_of, gradient_widening
from gpu_asian.methods.paths.tables import path_tables
from gpu_asian.methods.settings import MonteCarlo
from gpu_asian.pricing.kinds.observed import ObservedKind, OpenPeriods

_NUDGE = 1e-7  # of the scale
_STEEPEST = 1e3  # a nudge that moves anything faster has crossed a barrier or a target


def _by_todays_price(
    kind: ObservedKind[Any, Any], law: PathLaw, terms: tuple[float, ...], entry: int, by_paths: PathGradient
) -> Floats:
    """(lines,) by a price that the observer sees among the known ones. `terms` are from before those."""
    known, slopes = law.known, SLOPES_OF[kind.observer]
    period, nudge = int(known.periods[entry]), _NUDGE * law.scale
    prices, sums = known.prices.copy(), law.sums.copy()
    prices[entry] += nudge
    sums[period] += nudge * known.weights[entry]
    before = replayed(law, kind.observer(terms))
    after = replayed(replace(law, known=replace(known, prices=prices), sums=sums), kind.observer(terms))
    memory_slope, cash_slope = np.subtract(slopes(after.terms).start(), slopes(before.terms).start()) / _NUDGE
    by_period = np.zeros(len(sums))
    by_period[: law.first_open] = (after.paid - before.paid) / nudge
    by_period[law.first_open] = cash_slope
    by_price: Floats = by_period.repeat(ESTIMATES) + by_paths.by_memory * memory_slope
    if period == law.first_open:
        by_price += by_paths.by_first_sum * known.weights[entry]
    return by_price


def claim_gradient(
    kind: ObservedKind[Any, Any],
    periods: OpenPeriods[Any],
    terms: tuple[float, ...],
    cells: Ints,
    own_periods: Ints,
) -> Gradient | None:
    """On the paths of its first valuation. None leaves it to differences.

    Args:
        periods: Its run has a simulation's settings.
        terms: The observer's, before any fixing.
        cells, own_periods: Those of the claim among the payoffs, and the period of each.
    """
    law, run, earlier = periods.law, periods.run, periods.earlier
    assert isinstance(earlier, Repeat)
    assert isinstance(run.settings, MonteCarlo)
    pull_back = PathPullBack(periods.resolved.fixings, periods.resolved.quotes, law)
    if not pull_back.applies():
        return None
    tables = path_tables(law, aim_of(run.settings, law.scale) or DEFAULT_ERROR, earlier.layout)
    fineness = fineness_of(run.settings, law.scale)
    slopes_type = SLOPES_OF[kind.observer]
    widening = gradient_widening(law, barrier=slopes_type.watches_days)
    slopes = slopes_type(kind.smoothed(periods, widening * fineness))
    by_paths = path_gradient(tables, slopes, pull_back.keys(), run, earlier.samples)
    if by_paths is None:
        return None
    by_paths = by_paths.after_closed(law.first_open)
    today = pull_back.todays_entries().tolist()
    by_todays_price = np.zeros((len(by_paths.by_memory), len(today)))
    for column, entry in enumerate(today):
        by_todays_price[:, column] = _by_todays_price(kind, law, terms, entry, by_paths)
    if abs(by_todays_price).max(initial=0.0) > _STEEPEST:
        return None
    lines = (own_periods[:, None] * ESTIMATES + np.arange(ESTIMATES)).ravel()
    return pull_back.gradient(by_paths.select(lines), cells, by_todays_price[lines])
