"""From the derivatives by an arithmetic sum's parts to those by each fixing's price and exchange rate."""

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, any_of, places_of
from gpu_asian.dynamics.gradients import Entries
from gpu_asian.market.fixings import Fixings
from gpu_asian.methods.stacks import padded_terms
from gpu_asian.tables.payoffs import Payoffs

_AT_THE_STRIKE = 1e-4  # of the sum. Any nearer, and a difference would pass the corner


def exercised(payoffs: Payoffs, ends: Floats) -> tuple[Floats, Flags]:
    """(cells,) the slope of options that are sure to end on the side of these sums, and if it is defined."""
    signs = np.where(payoffs.calls, 1.0, -1.0)
    gains = signs * (ends - payoffs.strikes)
    return np.where(gains > 0, signs, 0.0), abs(gains) > _AT_THE_STRIKE * abs(ends)


def linear_terms(fixings: Fixings, rows: Ints, slopes: Floats, flagged: Flags) -> Entries:
    """Each cell's slope times the weight of each flagged term of its row."""
    sums, terms = fixings.sums, places_of(flagged)
    if not terms.size:
        return Entries(np.zeros((len(rows), 0), dtype=np.int64), np.zeros((len(rows), 0)))
    entries, real = padded_terms(sums.rows[terms].searchsorted(np.arange(len(sums) + 1)), rows)
    columns = terms[entries]
    return Entries(columns, np.where(real, slopes[:, None] * sums.weights[columns], 0.0))


def by_prices(
    fixings: Fixings, rows: Ints, by_floor: Floats, by_log_price: Entries | None
) -> tuple[Entries, Entries | None]:
    """`Gradient.by_price` and `by_rate`.

    Args:
        rows, by_floor: (cells,) the latter is for 1 added to the sum, which is how today's fixing counts.
        by_log_price: Of the terms that are still to fix, whose prices are above zero.
    """
    sums, rates = fixings.sums, fixings.rates
    today = (sums.times == 0) & (sums.weights != 0)
    columns, values = linear_terms(fixings, rows, by_floor, today)
    if by_log_price is not None:
        ahead = by_log_price.values / fixings.converted_prices()[by_log_price.columns]
        columns = np.hstack([columns, by_log_price.columns]) if any_of(today) else by_log_price.columns
        values = np.hstack([values, ahead]) if any_of(today) else ahead
    if rates is None:
        return Entries(columns, values), None
    return Entries(columns, values * rates[columns]), Entries(columns, values * fixings.prices[columns])
