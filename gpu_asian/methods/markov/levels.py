"""Keeps a borrowed smile's volatility at the money.

The same log volatilities give another volatility at the money over a longer life: by several points in a
few years, if the smile is steep.
"""

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.methods.european import normal_cdf, normal_density
from gpu_asian.methods.markov.maps import KNOTS, WIDTH, rises_of, unshifted_weights, weight_slopes

_NODE_GAP = 0.2
_NODES = _NODE_GAP * np.arange(-22, 16, dtype=np.float64)
_STEPS = np.vstack([np.ones(len(_NODES)), normal_cdf((_NODES - KNOTS[:, None]) / WIDTH)])
_MASSES = _NODE_GAP * normal_density(_NODES) / (1 - _NODE_GAP**2 / 12)  # with what the chords miss
_LEAST_PUT, _MOST_PUT = 1e-9, 0.999
_SECANTS = 2
_LEAST_SLOPE, _MOST_SLOPE = 0.2, 2.0  # of the log of that volatility, as all the log volatilities rise


def _cells(log_vols: Floats, maturities: Floats, shift: float) -> tuple[Floats, Floats]:
    """(maps,) puts at the money, and (maps, nodes - 1) the share of each cell in which they pay."""
    weights = unshifted_weights(rises_of(log_vols, maturities))
    payoffs = (1 - (weights[:, None] @ _STEPS)[:, 0]) * _MASSES
    lefts, rights = np.maximum(payoffs[:, :-1], 0.0), payoffs[:, 1:]
    paying_shares = lefts / (lefts - np.minimum(rights, -1e-300))
    puts = (1 + shift) * (paying_shares * (lefts + np.maximum(rights, 0.0))).sum(axis=1) / 2
    return puts.clip(_LEAST_PUT, _MOST_PUT), paying_shares


def at_the_money_vols(log_vols: Floats, maturities: Floats, shift: float) -> Floats:
    """(maps,) Black's at each one's maturity, to about 0.2% of itself, and smooth in the map.

    The put's payoff times the density is taken as linear between nodes. Pólya's (1949) approximation of the
    normal distribution then inverts Black's formula.
    """
    puts = _cells(log_vols, maturities, shift)[0]
    vols: Floats = np.sqrt(-2 * np.pi * np.log1p(-(puts**2)) / maturities)
    return vols


def at_the_money_slopes(log_vols: Floats, maturities: Floats, shift: float) -> Floats:
    """(maps, 33) the derivatives of the logs of `at_the_money_vols`."""
    puts, paying_shares = _cells(log_vols, maturities, shift)
    by_payoff = np.zeros((len(puts), len(_NODES)))
    by_payoff[:, 1:] = paying_shares**2 / 2
    by_payoff[:, :-1] += paying_shares - paying_shares**2 / 2
    by_put = puts / ((1 - puts**2) * np.log1p(-(puts**2)))
    by_weight = _STEPS @ (by_put[:, None] * by_payoff * _MASSES)[:, :, None]
    slopes: Floats = (weight_slopes(log_vols, maturities, shift) @ by_weight)[:, :, 0]
    return slopes


def levelled(log_vols: Floats, maturities: Floats, shift: float, vols: Floats) -> Floats:
    """(maps, 33) each raised or lowered as a whole until it has these `at_the_money_vols`."""
    lacks = np.log(vols / at_the_money_vols(log_vols, maturities, shift))
    steps = lacks
    for _ in range(_SECANTS):
        log_vols = log_vols + steps[:, None]
        earlier_lacks = lacks
        lacks = np.log(vols / at_the_money_vols(log_vols, maturities, shift))
        slopes = np.divide(earlier_lacks - lacks, steps, out=np.ones(len(steps)), where=steps != 0)
        steps = lacks / slopes.clip(_LEAST_SLOPE, _MOST_SLOPE)
    return log_vols + steps[:, None]
