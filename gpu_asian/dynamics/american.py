"""What early exercise adds to options on one future, on the trees that calibration takes it off with."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats
from gpu_asian.base.budgets import Cost
from gpu_asian.dynamics.drivers import Driver, DriverTerms
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.european import black_deviations
from gpu_asian.methods.exercise import lognormal_tree, mapped_tree
from gpu_asian.methods.exercise.lognormal_tree import Discount

_STEPS = 96  # of the coarser of the two trees that are extrapolated
_CLOCK = np.linspace(0.0, 1.0, 129)  # shares of an option's life, at which its variance is read
_NORMAL_SHIFT = 1e5  # deviations: a lognormal price this far above zero is a normal one
_LEAST_TIME_VALUE = 1e-13  # of the forward
# Shares of all that early exercise could be worth: the interest on the option's value.
_TREE_DOUBT = 1e-3
_MODEL_DOUBT = 0.15
_OPTION_WORK = 400_000  # nanoseconds
_TREE_BYTES = 4e6


class Americans(NamedTuple):
    """Options on one term of some sums, with the undiscounted value that each has as a European one."""

    term: int
    strikes: Floats
    calls: Flags
    europeans: Floats


def tree_cost(options: int) -> Cost:
    """Of `premiums_of`."""
    return Cost(_OPTION_WORK * (options + 10), _TREE_BYTES)


def _on_lognormal_tree(
    options: Americans, forward: float, terms: DriverTerms, driver: Driver | None, discount: Discount
) -> Callable[[int], Floats]:
    """At the volatility that gives each its European value, with steps that are equal in variance."""
    times, count = terms.times[:, 0], len(options.strikes)
    variances = driver.covariance(terms)[:, 0, 0] if driver else times
    clock = variances / variances[-1] if variances[-1] > 0 else _CLOCK
    shift = 0.0
    if driver and driver.process == "normal":
        shift = _NORMAL_SHIFT * max(variances[-1] ** 0.5, 1e-4 * (abs(forward) + abs(options.strikes).max()))
        deviations = np.full(count, variances[-1] ** 0.5 / (forward + shift))
    else:
        intrinsic = np.maximum(np.where(options.calls, 1.0, -1.0) * (forward - options.strikes), 0.0)
        time_values = np.maximum((options.europeans - intrinsic) / forward, _LEAST_TIME_VALUE)
        deviations = black_deviations(options.strikes / forward, time_values, np.full(count, 0.3))
    return partial(
        lognormal_tree.early_exercise_premiums,
        np.full(count, forward + shift),
        options.strikes + shift,
        options.calls,
        deviations,
        np.ones(count),
        lambda shares: discount(np.asarray(np.interp(shares, clock, times))),
    )


def _on_mapped_tree(
    options: Americans, forward: float, terms: DriverTerms, driver: Driver, discount: Discount
) -> Callable[[int], Floats]:
    maps, noise = driver.maps(terms), driver.noise
    assert maps is not None
    assert noise is not None
    chains = mapped_tree.Chains(
        weights=maps.weights[maps.ids[-1]],
        expiries=terms.times[-1],
        maturities=terms.maturities[-1],
        chain_of_option=np.zeros(len(options.strikes), dtype=np.int64),
        moneyness=options.strikes / forward,
        calls=options.calls,
    )
    return lambda steps: forward * mapped_tree.early_exercise_premiums(chains, noise, discount, steps)


def premiums_of(
    options: Americans, fixings: Fixings, quotes: Quotes, discount: Discount, *, with_errors: bool
) -> tuple[Floats, Floats]:
    """The American less the European value, and its error, both as if paid at the expiry.

    A model with no Gaussian driver has no tree. It takes Black's, and its error says so.
    """
    sums, term = fixings.sums, options.term
    forward, times = float(fixings.prices[term]), sums.times[term] * _CLOCK[:, None]
    factors = discount(times[:, 0])
    if factors.max() <= factors[-1]:  # there is no interest to gain
        return np.zeros(len(options.strikes)), np.zeros(len(options.strikes))
    maturities, months = np.full(times.shape, sums.maturities[term]), sums.vol_months()[term]
    terms = DriverTerms(times, maturities, np.full(times.shape, months), np.zeros(times.shape))
    dynamics = dynamics_of(quotes, sums.underlyings[0])
    driver = dynamics.gaussian_driver()
    if driver and driver.process == "mapped":
        on_tree = _on_mapped_tree(options, forward, terms, driver, discount)
    else:
        on_tree = _on_lognormal_tree(options, forward, terms, driver, discount)

    intrinsic = np.maximum(np.where(options.calls, 1.0, -1.0) * (forward - options.strikes), 0.0)
    least = np.maximum(intrinsic * factors.max() / factors[-1] - options.europeans, 0.0)
    most = np.maximum(options.europeans * (factors.max() / factors[-1] - 1), least)

    def premiums(steps: int) -> Floats:
        # An option with no time value has no tree, and its bounds meet.
        bounded: Floats = np.fmin(np.fmax(on_tree(steps) / factors[-1], least), most)
        return bounded

    fine = premiums(_STEPS)
    if not with_errors:
        return fine, np.zeros(len(fine))
    if dynamics.has_jumps():  # they can put the premium anywhere between its bounds
        return fine, np.maximum(fine - least, most - fine)
    doubts = (_TREE_DOUBT if driver else _MODEL_DOUBT) * (most - least)
    return fine, doubts + abs(fine - premiums(_STEPS // 2))
