"""Reduces each payoff to known + scale * (a row of the model's multiplier, as in `Options`)."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, cast

import numpy as np

from gpu_asian.arrays import Flags, Floats, offsets_of, row_any, row_totals
from gpu_asian.curves.curve import Curve
from gpu_asian.errors import InputError
from gpu_asian.methods.options import Dynamics, Options
from gpu_asian.models.black import TwoFactor
from gpu_asian.models.square_root import AffineSpot, SquareRoot, affine_spot
from gpu_asian.models.volatility import implied_clock
from gpu_asian.pricing.resolution.domain import NO_VARIANCE, domain_faults, geometric_faults
from gpu_asian.pricing.resolution.fixings import Fixings


@dataclass(frozen=True, slots=True, kw_only=True)
class Sums:
    """One sum for each payoff. A row with a fault, or with nothing random left, has no terms.

    Attributes:
        rows: The random parts, with no cells yet.
        known: (rows,) the rest.
        forwards: (rows,) the value if every fixing is at its forward: the mean, unless the row is geometric.
    """

    rows: Options
    known: Floats
    forwards: Floats
    faults: dict[int, InputError]


class _Motion(NamedTuple):
    """(fixings,) each price is its forward + exposure * (X - 1), with X at this variance."""

    variances: Floats
    exposures: Floats
    spot: AffineSpot | None = None


def exposures_of(fixings: Fixings, spot: AffineSpot, some: slice) -> Floats:
    """How far each of these prices moves with the square-root model's X. A future moves less than spot."""
    times, prices = fixings.schedule.times[some], fixings.prices[some]
    left = fixings.maturities[some] - times
    if spot.beta is None or not left.any():
        return prices
    return np.where(left > 0, fixings.spot.at(times) * np.exp(-spot.beta * left), prices)


def _motion(fixings: Fixings, ahead: Flags, today: date | None) -> _Motion:
    model, schedule = fixings.underlying.model, fixings.schedule
    variances, exposures, times = np.zeros(len(ahead)), fixings.prices, schedule.times[ahead]
    if isinstance(model, SquareRoot):
        spot = affine_spot(model, today, fixings.spot)
        variances[ahead] = spot.clock(times)
        exposures = exposures_of(fixings, spot, slice(None))
        return _Motion(variances, exposures, spot if spot.has_inflow else None)
    assert not isinstance(model, TwoFactor)  # a position like that is not simple
    assert isinstance(model.vol, float | Curve)
    variances[ahead] = implied_clock(model.vol, times, today)
    if model.kind == "black":
        return _Motion(variances, exposures)
    # A normal price has no scale of its own, so each row takes its last deviation.
    last = np.zeros(len(schedule.accrued))
    np.maximum.at(last, schedule.rows, variances)
    return _Motion(np.nan_to_num(variances / last[schedule.rows]), np.sqrt(last)[schedule.rows])


def reduce_to_sums(fixings: Fixings, today: date | None) -> Sums:
    """The sums, with a fault for each row that the model cannot describe."""
    schedule, count = fixings.schedule, len(fixings.schedule.accrued)
    rows, ahead = schedule.rows, (schedule.times > 0) & (schedule.weights > 0)
    variances, exposures, spot = _motion(fixings, ahead, today)
    felt = variances * spot.remembered(schedule.times) if spot else variances
    faults = domain_faults(fixings, ahead, felt) | geometric_faults(fixings) | fixings.faults
    sound = np.ones(count, dtype=bool)
    sound[list(faults)] = False
    weights, prices = schedule.weights * sound[rows], np.where(sound[rows], fixings.prices, 1.0)
    random = (weights > 0) & (variances > NO_VARIANCE) & (exposures > 1e-30 * abs(prices))

    side, multiplied = np.where(schedule.floating, -1.0, 1.0), schedule.geometric[rows] & ~schedule.terminal
    added = np.where(multiplied, 0.0, schedule.signs() * weights)
    amounts = np.where(random, added * exposures, 0.0)
    settled, gains = side * schedule.accrued, np.zeros(count)
    if multiplied.any():
        logs = np.where(multiplied & (weights > 0), weights * np.log(prices), 0.0)
        settled *= np.exp(row_totals(rows, logs, count))
        gains = np.where(row_any(rows, random & multiplied, count), settled, 0.0)

    # The price at expiry is one term with the last fixing, if they fall together.
    terms = np.flatnonzero(random)
    distinct = np.flatnonzero(
        np.diff(rows[terms], prepend=-1) | (np.diff(schedule.times[terms], prepend=0) > 0)
    )
    merged = (np.add.reduceat(each[terms], distinct) for each in (amounts, weights * ~schedule.terminal))
    shares, powers, terms = *merged, terms[distinct]
    real = multiplied[terms] | (abs(shares) > 1e-15 * abs(amounts[terms]))
    shares, powers, terms = shares[real], powers[real], terms[real]

    bought, sold = (
        row_totals(rows[terms], np.maximum(x * shares, 0), count) + np.maximum(x * gains, 0) for x in (1, -1)
    )
    scales = np.maximum(bought, sold)
    known = settled - gains + row_totals(rows, added * prices - amounts, count)
    return Sums(
        rows=Options(
            dynamics=cast(Dynamics, fixings.underlying.model.kind),
            spot=spot,
            offsets=offsets_of(np.bincount(rows[terms], minlength=count)),
            shares=shares / scales[rows[terms]],
            weights=powers,
            slopes=exposures[terms] / np.where(multiplied, prices, exposures)[terms],
            times=schedule.times[terms],
            variances=variances[terms],
            gains=np.nan_to_num(gains / scales),
            centres=np.nan_to_num((bought - sold) / scales),
            scales=scales,
            row_cells=np.zeros(count + 1, dtype=np.int64),
            strikes=np.empty(0),
            calls=np.empty(0, dtype=bool),
        ),
        known=known,
        forwards=settled + row_totals(rows, added * prices, count),
        faults=faults,
    )
