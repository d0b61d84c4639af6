"""Heston legs under a conversion.

In the trade's currency a leg's Brownian motion drifts by its covariance with the rate's log (Girsanov). The
leg is no function of that motion's level, so a daily rate cannot join its driver, and has its own track.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gpu_asian.base.arrays import Flags, Floats
from gpu_asian.methods.reduction import TermColumns
from gpu_asian.methods.simulation.heston_legs import RATE_TRACKS, HestonLeg
from gpu_asian.methods.simulation.path_tables import AffineSteps

if TYPE_CHECKING:
    from gpu_asian.dynamics.blocks import Block


def shifted_steps(block: "Block", driver_covariances: Floats) -> list[dict[int, AffineSteps]]:
    """The block's `roots`, with those drifts."""
    with_rate = driver_covariances.diagonal(block.width, axis1=1, axis2=2)
    rows = []
    for covariances, roots in zip(with_rate, block.roots, strict=True):
        shifted: dict[int, AffineSteps] = {}
        for owner, leg in roots.items():
            assert isinstance(leg, HestonLeg)  # a square-root leg takes no conversion
            own = covariances[block.spans[owner]][: len(leg.lengths)]
            shifts = np.diff(own, prepend=0.0) / np.sqrt(leg.lengths)
            shifted[owner] = replace(leg, shifts=shifts, quanto=not block.converted_daily)
        rows.append(shifted)
    return rows


def with_rate_terms(
    block: "Block", terms: TermColumns, driver_covariances: Floats
) -> tuple[TermColumns, Floats, Flags]:
    """The terms and then a rate for each Heston term, their covariances, and which rates are read."""
    width = block.width
    on_steps = block.follows("stochastic_variance")
    stepped = np.flatnonzero(on_steps)
    converted = np.flatnonzero(~on_steps)
    columns = np.concatenate([np.arange(width), width + stepped])
    halfway = driver_covariances[:, columns]
    halfway[:, converted] += driver_covariances[:, width + converted]
    covariances = halfway[:, :, columns]
    covariances[:, :, converted] += halfway[:, :, width + converted]

    own = TermColumns._make(column[:, stepped] for column in terms)
    none = np.zeros(own.amounts.shape)
    rates = own._replace(amounts=none, weights=none, tracks=RATE_TRACKS - own.tracks)
    joined = TermColumns._make(np.hstack(pair) for pair in zip(terms, rates, strict=True))
    return joined, covariances, own.amounts != 0
