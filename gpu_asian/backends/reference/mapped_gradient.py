"""Derivatives of options on mapped prices by the maps' weights. kernels/mapped_gradient.h explains them."""

import numpy as np

from gpu_asian.backends.interface import MAPPED_NODES, MappedJob
from gpu_asian.backends.reference.mapped_sums import (
    GAP,
    NODES,
    Row,
    chance_below,
    curves_of,
    density_at,
    differentiated,
    horner,
    quintics_of,
    variances_after,
)
from gpu_asian.base.arrays import Floats, Ints, places_of
from gpu_asian.base.pauses import pause

_STEP = 1e-4  # of the gap between two nodes
_TERMS_AT_ONCE = 32


def _weight_tables(
    job: MappedJob, row: int, point: int, terms: Ints, by_term: Floats
) -> tuple[Floats, Floats]:
    """(34,) by each weight of these terms, the mean; and (4, 34, nodes) its three by u, and the variance."""
    count = job.weights.shape[1]
    knots = job.first_knot + job.knot_gap * np.arange(count - 1)
    means, tables = np.eye(count)[0], np.zeros((4, count, MAPPED_NODES))
    for start in range(0, len(terms), _TERMS_AT_ONCE):
        pause()
        own = terms[start : start + _TERMS_AT_ONCE]
        amounts, loadings, units, widths = (
            column[row, own, None, None] for column in (job.amounts, job.loadings, job.units, job.widths)
        )
        distances = units * job.centres[row, point, own, None, None] - knots[:, None]
        means[1:] += (amounts * chance_below(distances / np.hypot(widths, units * loadings))).sum(axis=(0, 2))
        scores = (distances + units * loadings * NODES) / widths
        rates = units / widths
        first = amounts * rates * density_at(scores)
        derivatives = first, -rates * scores * first, rates**2 * (scores * scores - 1) * first
        for order, derivative in enumerate(derivatives):
            tables[order, 1:] += (loadings ** (order + 1) * derivative).sum(axis=0)
            tables[3, 1:] += (by_term[order, own, None] * derivative).sum(axis=0)
    return means, tables


def _gain_slopes(row: Row) -> tuple[Floats, Floats, Floats]:
    """(crossings,) by the variance, by the mean's slope, and through the crossing's move by the mean."""
    nodes, shares = row.nodes, row.shares
    quartics = differentiated(quintics_of(row.curves[0], nodes))
    slopes, bends = horner(quartics, shares), horner(differentiated(quartics), shares)
    earlier, variances, later = (
        np.maximum(variances_after(row.variances, nodes, shares + step), 0.0) for step in (-_STEP, 0.0, _STEP)
    )
    u = NODES[nodes] + GAP * shares
    steepness, deviations = row.directions * slopes / GAP, np.sqrt(variances)
    steep = steepness > deviations
    by_strike = density_at(u) / (np.where(steep, steepness, deviations) + 1e-100)
    corrections = variances * by_strike / 2
    by_variance = by_strike / np.where(steep, 2, 4)
    by_slope = np.where(steep, -corrections / slopes, 0.0)
    by_share = row.directions * horner(differentiated(row.option_quintics(*row.curves[1:])), shares)
    by_share += by_slope * bends + by_variance * (later - earlier) / (2 * _STEP) - GAP * u * corrections
    return by_variance, by_slope, -by_share / slopes


def gradient_of(job: MappedJob, row_number: int, point: int, row: Row) -> Floats:
    """(cells, slots, 34) of one row at one point."""
    assert job.row_maps is not None
    by_variance, by_slope, by_mean = _gain_slopes(row)
    gradient = np.zeros((len(row.strikes), *job.shape[2:]))
    term_maps, row_maps = job.maps[row_number, : job.counts[row_number]], job.row_maps[row_number]
    for slot in places_of(row_maps >= 0).tolist():
        terms = places_of(term_maps == row_maps[slot])
        means, tables = _weight_tables(job, row_number, point, terms, row.by_term)
        curve, calls, puts = curves_of(tables[:3], means)
        quintics = quintics_of(curve, row.nodes)
        gains = row.directions * horner(row.option_quintics(calls, puts), row.shares)
        gains += by_mean * horner(quintics, row.shares) + by_slope * horner(
            differentiated(quintics), row.shares
        )
        gains += by_variance * variances_after(tables[3], row.nodes, row.shares)
        gradient[:, slot] = row.far_signs[:, None] * means
        np.add.at(gradient[:, slot], row.cells, gains.T)
    return gradient
