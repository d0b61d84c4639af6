"""Options on sums of mapped prices, in NumPy. kernels/mapped_sums.h explains the method."""

from typing import NamedTuple

import numpy as np

from gpu_asian.backends.interface import LOGNORMAL_TERM, MAPPED_NODES, MappedJob
from gpu_asian.base.arrays import Floats, Ints, row_totals
from gpu_asian.base.pauses import pause

GAP = 0.25
CENTRE = 31
NODES: Floats = GAP * (np.arange(MAPPED_NODES, dtype=np.float64) - CENTRE)
_NEWTON_STEPS = 4
_ERROR_REACH = 8
_TERMS_AT_ONCE = 64
_ROOT_TWO_PI = np.sqrt(2 * np.pi)


def density_at(x: Floats) -> Floats:
    """Of the standard normal."""
    density: Floats = np.exp(-x * x / 2) / _ROOT_TWO_PI
    return density


def chance_below(x: Floats) -> Floats:
    """For the standard normal."""
    from scipy.special import ndtr  # slow to import

    chances: Floats = ndtr(x)
    return chances


def _terms(job: MappedJob, row: int, point: int, terms: slice) -> tuple[Floats, Floats]:
    """(terms,) their means over u, and (3, terms, nodes) their conditional means' derivatives."""
    maps, centres = job.maps[row, terms], job.centres[row, point, terms]
    loadings, units, widths = (column[row, terms, None] for column in (job.loadings, job.units, job.widths))
    weights = job.weights[np.maximum(maps, 0)]
    knots = job.first_knot + job.knot_gap * np.arange(weights.shape[1] - 1)
    drivers = centres[:, None] + loadings * NODES

    scores = ((units * drivers / widths)[:, :, None]) - (knots / widths)[:, None]
    bells = density_at(scores)
    steps = weights[:, 1:, None]
    totals, firsts, seconds = (
        moments @ steps for moments in (bells, scores * bells, scores * scores * bells)
    )
    rates = units / widths
    derivatives = np.array([totals, -firsts, seconds - totals])[..., 0] * [rates, rates**2, rates**3]
    chances = chance_below((units * centres[:, None] - knots) / np.hypot(widths, units * loadings))
    means = weights[:, 0] + (weights[:, 1:] * chances).sum(axis=1)

    lognormal = maps == LOGNORMAL_TERM
    derivatives[:, lognormal] = np.exp(drivers[lognormal])
    means[lognormal] = np.exp(centres + loadings[:, 0] ** 2 / 2)[lognormal]
    normal = maps < LOGNORMAL_TERM
    derivatives[:, normal] = np.array([1.0, 0.0, 0.0])[:, None, None]
    means[normal] = 1 + centres[normal]
    amounts = job.amounts[row, terms]
    return amounts * means, amounts[:, None] * derivatives


def _residual_moments(residuals: Floats, derivatives: Floats, by_u: Floats) -> tuple[Floats, Floats, Floats]:
    """(nodes,) the conditional variance, each node's share in nearby strikes' errors, and `Row.by_term`."""
    shared = np.empty(derivatives.shape)
    for start in range(0, len(residuals), 4 * _TERMS_AT_ONCE):
        pause()
        terms = slice(start, start + 4 * _TERMS_AT_ONCE)
        lines = residuals[terms]
        shared[:, terms] = np.array([lines, lines * lines, lines * lines * lines]) @ derivatives
    linear, quadratic, cubic = abs((derivatives * shared).sum(axis=1))
    skew = (abs(shared[0]) * abs(derivatives[1:] * shared[:2]).sum(axis=0)).sum(axis=0)
    variances = linear + quadratic / 2 + cubic / 6
    slopes = np.maximum(abs(by_u[0]), np.sqrt(variances)) + 1e-100
    steepness = (2 + abs(NODES) + 2 * abs(by_u[1]) / slopes) / slopes
    doubts = (
        cubic / 10 + (skew / 6 + quadratic**1.5 / 30) * steepness + (variances * steepness) ** 2 / 16
    ) / slopes
    doubts[1:-1] += GAP**2 / 40_000 * abs(np.diff(by_u[2], 2))
    return variances, GAP * density_at(NODES) * doubts, shared * np.array([2, 1, 1 / 3])[:, None, None]


def _curve(by_u: Floats, start: int, start_values: Floats | float) -> Floats:
    """(3, ..., nodes) its values, and its derivatives by the node's number, from its first three by u."""
    slopes, bends = GAP * by_u[0], GAP**2 * by_u[1]
    shares = slopes / 2 + GAP**3 / 120 * by_u[2]
    rises = shares[..., 1:] + shares[..., :-1] - np.diff(bends) / 10
    changes = np.zeros(slopes.shape)
    changes[..., :start] = -rises[..., :start][..., ::-1].cumsum(axis=-1)[..., ::-1]
    changes[..., start + 1 :] = rises[..., start:].cumsum(axis=-1)
    return np.array([np.asarray(start_values)[..., None] + changes, slopes, bends])


def _option_curve(by_u: Floats, *, call: bool) -> Floats:
    chances = -chance_below(-NODES) if call else chance_below(NODES)
    derivatives = by_u * chances
    derivatives[1] += by_u[0] * density_at(NODES)
    derivatives[2] += (2 * by_u[1] - NODES * by_u[0]) * density_at(NODES)
    return _curve(derivatives, MAPPED_NODES - 1 if call else 0, 0.0)


def curves_of(by_u: Floats, mean: Floats | float) -> tuple[Floats, Floats, Floats]:
    """(3, ..., nodes) those of a conditional mean, and of the calls and the puts on it."""
    calls, puts = _option_curve(by_u, call=True), _option_curve(by_u, call=False)
    return _curve(by_u, CENTRE, mean - calls[0, ..., CENTRE] + puts[0, ..., CENTRE]), calls, puts


def _shared_error(slopes: Floats, variances: Floats) -> float:
    deviations = np.sqrt(variances)
    flat = (slopes[1:-1] * slopes[2:] < 0) | (abs(slopes) < deviations)[1:-1]
    errors = abs(slopes)
    errors[1:-1] = flat * deviations[1:-1]
    return GAP * float((errors * density_at(NODES)).sum())


def quintics_of(curve: Floats, nodes: Ints) -> Floats:
    """(6, ..., nodes) the coefficients of the curve from each of these nodes to the next."""
    (value, slope, bend), (next_value, next_slope, next_bend) = curve[..., nodes], curve[..., nodes + 1]
    rise = next_value - value - slope - bend / 2
    turn = next_slope - slope - bend
    twist = (next_bend - bend) / 2
    higher = 10 * rise - 4 * turn + twist, 7 * turn - 15 * rise - 2 * twist, 6 * rise - 3 * turn + twist
    return np.array([value, slope, bend / 2, *higher])


def differentiated(coefficients: Floats) -> Floats:
    """Of polynomials, whose powers are on the first axis."""
    powers = np.arange(1.0, len(coefficients))
    derivative: Floats = (coefficients[1:].T * powers).T
    return derivative


def horner(coefficients: Floats, shares: Floats) -> Floats:
    """The powers are on the first axis."""
    values: Floats = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        values = values * shares + coefficient
    return values


def variances_after(variances: Floats, nodes: Ints, shares: Floats) -> Floats:
    """By Everett's formula, or in the outermost intervals by a line."""
    inner = (nodes >= 2) & (nodes <= MAPPED_NODES - 4)
    seconds, fourths = np.zeros((2, *variances.shape))
    seconds[..., 1:-1] = np.diff(variances, 2)
    fourths[..., 2:-2] = np.diff(variances, 4)
    total = np.zeros((*variances.shape[:-1], len(nodes)))
    for ends, x in ((nodes, 1 - shares), (nodes + 1, shares)):
        curvature = (x * x - 1) * (seconds[..., ends] / 6 + (x * x - 4) * fourths[..., ends] / 120)
        total += x * (variances[..., ends] + inner * curvature)
    return total


class Row(NamedTuple):
    """One row's tables at one point, and where its conditional mean crosses its cells' strikes.

    Attributes:
        curves: As `curves_of` gives them.
        by_term: (3, terms, nodes) the variance's derivatives by those of each term.
        far_signs: (cells,) an option's sign if it is exercised at the far end of the nodes, and else 0.
        cells, nodes, shares, directions: (crossings,) each is that share of the way to the next node.
    """

    mean: float
    curves: tuple[Floats, Floats, Floats]
    variances: Floats
    doubts: Floats
    shared_error: float
    by_term: Floats
    strikes: Floats
    signs: Floats
    far_signs: Floats
    cells: Ints
    nodes: Ints
    shares: Floats
    directions: Floats

    def option_quintics(self, calls: Floats, puts: Floats) -> Floats:
        """(6, ..., crossings) of whichever of these curves suits each one's cell."""
        return np.where(
            self.signs[self.cells] > 0, quintics_of(calls, self.nodes), quintics_of(puts, self.nodes)
        )


def row_of(job: MappedJob, row: int, point: int) -> Row:
    """Tabulates it."""
    count = int(job.counts[row])
    parts = [
        _terms(job, row, point, slice(start, min(start + _TERMS_AT_ONCE, count)))
        for start in range(0, count, _TERMS_AT_ONCE)
    ]
    mean = sum(float(means.sum()) for means, _ in parts)
    derivatives = np.concatenate([own for _, own in parts], axis=1)
    loadings = job.loadings[row, :count]
    by_u = np.einsum("ot,otn->on", [loadings, loadings**2, loadings**3], derivatives)
    variances, doubts, by_term = _residual_moments(job.residuals[row, :count, :count], derivatives, by_u)
    curves = curves_of(by_u, mean)
    means = curves[0]

    own = slice(job.row_cells[row], job.row_cells[row + 1])
    strikes, signs = job.strikes[own], job.signs[own]
    above = means[0] > strikes[:, None]
    far_signs = signs * np.where(signs > 0, above[:, 0], ~above[:, -1])
    cells, nodes = np.nonzero(above[:, 1:] != above[:, :-1])
    quintics = quintics_of(means, nodes)
    quartics = differentiated(quintics)
    rises = np.diff(means[0])[nodes]
    directions = np.sign(rises)
    shares = np.clip((strikes[cells] - quintics[0]) / rises, 0.0, 1.0)
    for _ in range(_NEWTON_STEPS):
        misses = directions * (horner(quintics, shares) - strikes[cells])
        shares = np.clip(shares - misses / np.maximum(directions * horner(quartics, shares), 1e-100), 0, 1)
    return Row(
        mean=mean,
        curves=curves,
        variances=variances,
        doubts=doubts,
        shared_error=_shared_error(by_u[0], variances),
        by_term=by_term,
        strikes=strikes,
        signs=signs,
        far_signs=far_signs + 0 * means[0, CENTRE],  # a NaN stays a NaN
        cells=cells,
        nodes=nodes,
        shares=shares,
        directions=directions,
    )


def values_of(row: Row) -> tuple[Floats, Floats]:
    """(cells,) with their errors."""
    strikes, cells, nodes, shares = row.strikes, row.cells, row.nodes, row.shares
    quintics = quintics_of(row.curves[0], nodes)
    options = horner(row.option_quintics(*row.curves[1:]), shares)
    variances = np.maximum(variances_after(row.variances, nodes, shares), 0.0)
    densities = density_at(NODES[nodes] + GAP * shares)
    slopes = np.maximum(abs(horner(differentiated(quintics), shares)) / GAP, np.sqrt(variances)) + 1e-100
    gains = row.directions * options + variances * densities / slopes / 2
    misses = abs(horner(quintics, shares) - strikes[cells])
    nearby = np.convolve(row.doubts, np.ones(2 * _ERROR_REACH + 2))[nodes + 1 + _ERROR_REACH]
    far_values = row.far_signs * np.where(row.far_signs != 0, row.mean - strikes, 0.0)
    return (
        far_values + row_totals(cells, gains, len(strikes)),
        row.shared_error + row_totals(cells, nearby + 2 * densities * misses, len(strikes)),
    )
