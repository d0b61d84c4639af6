"""The shape of a sum's law: its cumulants, of which all but the first can be infinite, and its peak."""

from math import comb

import numpy as np

from gpu_asian.base.arrays import (
    Floats,
    Ints,
    counts_of,
    distinct,
    entries_of,
    offsets_of,
    places_of,
    row_totals,
    rows_of,
)
from gpu_asian.methods.fourier_recursion.european import geometric_time_values
from gpu_asian.methods.fourier_recursion.grids import peak_widths
from gpu_asian.methods.fourier_recursion.sums import CentredSums, Exponent
from gpu_asian.methods.options import Options, from_here_on

_ROUNDING = 2e-14  # of the variance
_ROWS_AT_ONCE = 2000


def levy_cumulants(options: Options, row: int) -> Floats:
    """(2, 4) in the row's scale, and their errors.

    Going back a fixing, the sum less its mean becomes R D + mean (R - 1), where D is what it was and R is the
    return. So its central moments follow from those of R, and nothing large cancels.
    """
    model = options.levy
    assert model is not None
    fixings = slice(*options.offsets[row : row + 2])
    lengths = np.diff(options.times[fixings], prepend=0.0)
    orders = [order for order in (2, 3, 4) if order <= model.moment_bounds()[1]]
    rates = np.array([model.real_cumulant(order) - order * model.real_cumulant(1.0) for order in orders])
    rates = rates[np.logical_and.accumulate(np.isfinite(rates))]
    highest = len(rates) + 1
    excesses = np.zeros((len(lengths), 5))
    excesses[:, 2 : highest + 1] = np.expm1(np.outer(lengths, rates))
    binomials = np.array([[comb(n, k) for k in range(5)] for n in range(5)], dtype=np.float64)
    of_returns = excesses @ (binomials * (-1.0) ** np.add.outer(range(5), range(5))).T  # E[(R - 1)^n]
    of_returns[:, 0] = 1.0

    mean = 0.0
    central = np.array([1.0, 0.0, 0.0, 0.0, 0.0])
    for share, of_return in zip(options.shares[fixings][::-1].tolist(), of_returns[::-1], strict=True):
        mean += share
        for n in range(highest, 1, -1):
            central[n] = sum(
                comb(n, k) * central[k] * mean ** (n - k) * (binomials[k, : k + 1] @ of_return[n - k : n + 1])
                for k in range(n + 1)
            )
    cumulants = np.array([mean, central[2], central[3], central[4] - 3 * central[2] ** 2])
    cumulants[highest:] = np.inf
    errors = np.where(np.isfinite(cumulants), _ROUNDING * central[2] * np.array([0, 1, 4, 16]), 0.0)
    return np.array([cumulants, errors])


def relative_peak_widths(options: Options) -> Floats:
    """(rows,) that of the density's sharpest peak, as a share of the deviation."""
    assert options.levy is not None
    widths = np.ones(len(options.scales))
    counts = counts_of(options.offsets)
    lengths = options.times - options.before(options.times)
    amounts = abs(options.shares + options.gains[rows_of(options.offsets)] * options.weights)
    random_rows = places_of(counts > 0)
    for first in range(0, len(random_rows), _ROWS_AT_ONCE):
        rows = random_rows[first : first + _ROWS_AT_ONCE]
        fixings = entries_of(options.offsets, rows)
        sums = CentredSums.of(
            Exponent(options.levy), offsets_of(counts[rows]), amounts[fixings], lengths[fixings]
        )
        times = row_totals(rows_of(sums.offsets), sums.remaining**2 * sums.lengths, len(rows))
        ratios = peak_widths(sums) / np.sqrt(options.levy.equivalent_variance() * times)
        widths[rows] = np.fmin(ratios, 1.0)
    return widths


def resting_values(options: Options) -> Floats:
    """(rows,) on the path that has no jump and no diffusion. Any atom or spike is there."""
    assert options.levy is not None
    rows = rows_of(options.offsets)
    count = len(options.scales)
    logs = -options.levy.real_cumulant(1.0) * options.times
    geometric = options.gains * np.exp(row_totals(rows, options.weights * logs, count))
    return row_totals(rows, options.shares * np.exp(logs), count) + geometric


def stretched_calls(options: Options, rows: Ints, moneyness: Floats, stretches: Floats) -> Floats:
    """`Law.stretched_values`, on the geometric mean that moves with the row. A floating strike has none."""
    assert options.levy is not None
    values = np.full(moneyness.shape, np.nan)
    for row in distinct(rows[options.scales[rows] > 0]).tolist():
        fixings = slice(*options.offsets[row : row + 2])
        amounts = options.shares[fixings] + options.gains[row] * options.weights[fixings]
        if amounts.min() < 0:
            continue
        cells = rows == row
        sizes = stretches[:, cells] * options.scales[row]
        strikes = 1 + moneyness[..., cells] / sizes
        lengths = np.diff(options.times[fixings], prepend=0.0)
        time_values, _ = geometric_time_values(options.levy, lengths, from_here_on(amounts), strikes.ravel())
        values[..., cells] = (time_values.reshape(strikes.shape) + np.maximum(1 - strikes, 0.0)) * sizes
    return values
