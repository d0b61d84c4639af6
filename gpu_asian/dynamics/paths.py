"""The law of a trade's periods in the order of time, under any model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_asian.backends.interface import LOGNORMAL_TERM, NORMAL_TERM
from gpu_asian.backends.observed import MOST_ROOT_LEGS
from gpu_asian.base.arrays import Flags, Floats, Ints, all_of, any_of, counts_of, places_of, row_totals
from gpu_asian.dynamics.domain import NO_VARIANCE
from gpu_asian.dynamics.drivers import DriverTerms, covariances_of
from gpu_asian.dynamics.one_factor import OneFactorLaw
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.errors import InputError
from gpu_asian.market.correlations import correlation_matrix
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.laws import Law
from gpu_asian.methods.paths.law import Clock, Drivers, PathLaw, RootLeg, Timeline
from gpu_asian.methods.simulation.path_tables import Stepping, step_edges
from gpu_asian.methods.terms import MOST_TERMS
from gpu_asian.tables.sums import Sums

_CONTINUOUS = InputError(
    "average.continuous", "this contract is followed from one fixing to the next", "Give its fixing days."
)
_GEOMETRIC = InputError("average.mean", "this contract is on an arithmetic average", "Remove this field.")
_OUT_OF_ORDER = InputError(
    "averages", "a period has fixings before the one before it has ended", "Give periods that follow in turn."
)
_UNEVEN_RATES = InputError(
    "fx.conversion",
    "at the average rate, this contract needs legs that fix on the same days, and no accrued part",
    "Give the legs the same dates and the past prices as fixings, or convert daily.",
    "method_not_applicable",
)
_TOO_MANY_ROOTS = InputError(
    "legs",
    f"a path may have at most {MOST_ROOT_LEGS} underlyings under the square_root model",
    "Give the others another model.",
    "method_not_applicable",
)
_TOO_MANY = InputError(
    "average",
    f"with several factors, a path may have at most {MOST_TERMS:,} fixings, steps and exchange rates",
    "Average fewer days, or use a model of one factor.",
    "method_not_applicable",
)


def _ordered_terms(sums: Sums, rows: Ints) -> tuple[Ints, Ints]:
    """The terms that count, in the order of time, and each one's period."""
    terms = np.concatenate([np.arange(sums.offsets[row], sums.offsets[row + 1]) for row in rows.tolist()])
    periods = np.arange(len(rows)).repeat(counts_of(sums.offsets)[rows])
    if sums.continuous:
        raise _CONTINUOUS
    if sums.powers is not None and any_of(sums.powers[terms] > 0):
        raise _GEOMETRIC
    counted = sums.weights[terms] != 0
    terms, periods = terms[counted], periods[counted]
    order = np.lexsort((sums.days[terms].view(np.int64), sums.times[terms], periods))
    terms, periods = terms[order], periods[order]
    if any_of(np.diff(sums.times[terms]) < 0):
        raise _OUT_OF_ORDER
    return terms, periods


def _timeline(fixings: Fixings, terms: Ints, periods: Ints) -> tuple[Timeline, Flags, bool]:
    """With no exposures yet. Also whether every leg fixes on each term's day, and `PathLaw.by_day`."""
    sums = fixings.sums
    legs, times, own_weights = sums.schedule.rows[terms], sums.times[terms], sums.schedule.weights[terms]
    leg_counts = np.bincount(periods[np.unique(legs, return_index=True)[1]])[periods]
    if len(set(periods.tolist())) > len(set(sums.rows[terms].tolist())):  # two periods are one row
        raise _OUT_OF_ORDER
    new_day = leg_counts == 1
    new_day[:1] = True
    new_day[1:] |= (
        (np.diff(times) > 0) | (np.diff(periods) > 0) | (np.diff(sums.days[terms].view(np.int64)) > 0)
    )
    days = new_day.cumsum() - 1
    repeats = np.append(False, np.diff(legs) == 0)[: len(legs)] & ~new_day
    complete = (np.bincount(days)[days] == leg_counts) & (np.bincount(days, repeats)[days] == 0)
    day_weights = own_weights[places_of(new_day)][days]
    timeline = Timeline(
        terms=terms,
        times=times,
        periods=periods,
        days=days,
        prices=fixings.converted_prices()[terms],
        exposures=np.zeros(len(terms)),
        weights=sums.weights[terms],
        shares=complete * sums.weights[terms] / own_weights,
        day_weights=day_weights * (complete & np.roll(new_day, -1)),
        sets_rate=np.zeros(len(terms), dtype=bool),
        rate_weights=np.zeros(len(terms)),
    )
    return timeline, complete, all_of(complete) and bool(np.allclose(own_weights, day_weights, 1e-9, 0))


def timeline_of(fixings: Fixings, rows: Ints) -> tuple[Ints, Timeline]:
    """The terms of these rows, as the periods of one trade, and an entry for each. It has no exposures."""
    terms, periods = _ordered_terms(fixings.sums, rows)
    return terms, _timeline(fixings, terms, periods)[0]


def _on_short_steps(
    sums: Sums, quotes: Quotes, terms: Ints, timeline: Timeline, like: Sequence[Stepping]
) -> tuple[Ints, Timeline, list[Stepping]]:
    """With an entry for each step of a square-root leg that ends between its fixings, and that leg's term."""
    owners = sums.leg_underlyings[sums.schedule.rows[terms]]
    steppings: list[Stepping] = []
    added_times, added_terms = [np.empty(0)], [terms[:0]]
    for owner in np.unique(owners).tolist():
        spot = dynamics_of(quotes, sums.underlyings[owner]).driver().spot
        if spot:
            moments = np.unique(timeline.times[owners == owner])
            earlier = like[len(steppings)] if len(steppings) < len(like) else None
            stepping = step_edges(moments, np.diff(spot.clock(moments), prepend=0.0), spot, earlier)
            steppings.append(stepping)
            added_times.append(np.delete(stepping.edges[1:], stepping.ends))
            added_terms.append(terms[owners == owner][:1].repeat(len(added_times[-1])))
    if not steppings:
        return terms, timeline, []
    if len(steppings) > MOST_ROOT_LEGS:
        raise _TOO_MANY_ROOTS
    times = np.concatenate([*added_times, timeline.times])
    added = len(times) - len(terms)
    sources = np.append(timeline.times.searchsorted(times[:added]), np.arange(len(terms)))
    order = np.lexsort((times, sources))
    spaced = _only_moving(timeline.select(sources[order]), order < added)
    return np.concatenate([*added_terms, terms])[order], replace(spaced, times=times[order]), steppings


def _only_moving(timeline: Timeline, entries: Flags) -> Timeline:
    """With no price fixed by these entries."""
    return replace(
        timeline,
        weights=np.where(entries, 0.0, timeline.weights),
        shares=np.where(entries, 0.0, timeline.shares),
        day_weights=np.where(entries, 0.0, timeline.day_weights),
    )


def _driver_law(
    fixings: Fixings, quotes: Quotes, terms: Ints, timeline: Timeline, scale: float, like: Sequence[Stepping]
) -> tuple[Timeline, Drivers]:
    """For terms that are ahead. Under a conversion each day's rate is an entry too, before its prices."""
    sums = fixings.sums
    terms, timeline, steppings = _on_short_steps(sums, quotes, terms, timeline, like)
    count = len(terms)
    first_of_day = places_of(np.diff(timeline.days, prepend=-1) != 0)
    if count + len(first_of_day) * (sums.exchange_rate is not None) > MOST_TERMS:
        raise _TOO_MANY
    owners = sums.leg_underlyings[sums.schedule.rows[terms]]
    names = [sums.underlyings[owner] for owner in np.unique(owners).tolist()]
    members = [places_of(owners == owner) for owner in np.unique(owners).tolist()]
    columns = timeline.times, sums.maturities[terms], sums.vol_months()[terms], np.zeros(count)
    driver_terms = [DriverTerms._make(column[None, own] for column in columns) for own in members]
    if sums.exchange_rate is not None:
        names.append(sums.exchange_rate)
        members.append(count + np.arange(len(first_of_day)))
        rate_terms = DriverTerms._make(column[None, first_of_day] for column in columns)
        driver_terms.append(rate_terms._replace(maturities=rate_terms.times))
    drivers = [dynamics_of(quotes, name).driver() for name in names]
    correlations = np.ones((1, 1))
    if len(names) > 1:
        correlations = correlation_matrix(quotes.market.correlations, names)
    covariance = covariances_of(drivers, driver_terms, correlations)[0]
    column_of = np.concatenate(members).argsort()  # of each price, and then of each rate

    size = len(column_of)
    map_ids = np.full(size, LOGNORMAL_TERM)
    units, spreads, exposures = np.ones((3, size))
    map_weights: list[Floats] = []
    roots: list[RootLeg] = []
    for driver, own, own_terms in zip(drivers, members, driver_terms, strict=True):
        exposures[own] = driver.exposures(fixings)[terms[own]] if own[0] < count else 0.0
        if driver.process == "normal":  # counted in the law's scale, so that its X stays near 1
            map_ids[own] = NORMAL_TERM
            spreads[own] = 1 / scale
            exposures[own] *= scale
        if driver.spot:
            times = timeline.times[own]
            spreads[own] = np.sqrt(driver.spot.clock(times) * driver.spot.remembered(times) / times)
            roots.append(RootLeg(own, driver.spot, steppings[len(roots)]))
        maps = driver.maps(own_terms)
        if maps:
            map_ids[own] = maps.ids[0] + sum(map(len, map_weights))
            units[own] = maps.units[0]
            map_weights.append(maps.weights)

    drifts, entries = np.zeros(size), np.arange(count)
    if sums.exchange_rate is not None:  # under the payment currency's measure
        own_rates = count + timeline.days - timeline.days[0]
        drifts[:count] = -covariance[column_of[:count], column_of[own_rates]]
    if sums.converted_daily:
        entries = np.insert(entries, first_of_day, members[-1])
        timeline = _with_rates(fixings, terms, timeline, first_of_day, entries >= count)
    covariance = covariance[np.ix_(column_of[entries], column_of[entries])]
    covariance *= np.outer(spreads[entries], spreads[entries])
    weights = np.concatenate(map_weights) if map_weights else np.empty((0, 0))
    motion = Drivers(covariance, weights, map_ids[entries], units[entries], drifts[entries], roots)
    return replace(timeline, exposures=exposures[entries]), motion


def _with_rates(
    fixings: Fixings, terms: Ints, timeline: Timeline, first_of_day: Ints, rates: Flags
) -> Timeline:
    """With an entry for each day's exchange rate. `rates` flags those among all the entries."""
    sources = np.insert(np.arange(len(terms)), first_of_day, first_of_day)
    spaced = _only_moving(timeline.select(sources), rates)
    averaged = fixings.sums.rate_averaged
    return replace(
        spaced,
        sets_rate=rates & (not averaged),
        rate_weights=rates * fixings.averaged_rates()[1][terms[sources]] if averaged else spaced.rate_weights,
    )


def _scale(timeline: Timeline, deviations: Floats) -> float:
    """The mean of the larger side's forwards; or of the deviations, for normal prices near zero."""
    amounts = timeline.weights * timeline.prices
    larger_side = max(amounts.clip(0).sum(), -amounts.clip(None, 0).sum())
    return float(max(larger_side / (np.ptp(timeline.periods) + 1), deviations.mean())) or 1.0


def path_law(
    fixings: Fixings, quotes: Quotes, law: Law, rows: Ints, like: Sequence[Stepping] = ()
) -> PathLaw:
    """Of these rows of the law, which have no faults, as the periods of one trade.

    Args:
        like: `Layout.leg_steppings` before a small move, to take as many steps again.

    Raises:
        InputError: They cannot be stepped through in the order of time.
    """
    sums = fixings.sums
    terms, periods = _ordered_terms(sums, rows)
    timeline, complete, by_day = _timeline(fixings, terms, periods)
    accrued = (sums.accrued + row_totals(sums.leg_rows, sums.leg_constants, len(sums)))[rows]
    if sums.rate_averaged and (any_of(accrued != 0) or not by_day):
        raise _UNEVEN_RATES
    first = int(timeline.times.searchsorted(0.0, "right"))
    if isinstance(law, OneFactorLaw):
        still = law.term_variances[terms] * law.exposures[terms] ** 2 <= NO_VARIANCE * timeline.prices**2
        first = int(np.append(still, False).argmin())
    elif not any_of(law.scales[rows] > 0):
        first = len(terms)
    ahead, live = timeline.select(slice(first, None)), terms[first:]
    if len(ahead) and len(np.unique(ahead.periods)) < len(rows) - ahead.periods[0]:
        raise _OUT_OF_ORDER
    scale = _scale(timeline, law.scales[rows]) if len(timeline) else 1.0

    motion: Clock | Drivers = Clock("lognormal", np.empty(0), None, None)
    if isinstance(law, OneFactorLaw) and len(ahead):
        variances, exposures = law.term_variances[live], law.exposures[live]
        if law.rows.process == "normal":  # each row has a unit of its own, and a path needs one for all
            variances = variances * (exposures / scale) ** 2
            exposures = np.full(len(live), scale)
        ahead = replace(ahead, exposures=exposures)
        motion = Clock(law.rows.process, variances, law.rows.spot, law.rows.heston, law.rows.levy)
    elif len(ahead):
        ahead, motion = _driver_law(fixings, quotes, live, ahead, scale, like)
    at_forwards = accrued + row_totals(periods, timeline.weights * timeline.prices, len(rows))
    return PathLaw(
        known=timeline.select(slice(first)),
        ahead=ahead,
        motion=motion,
        sums=at_forwards,
        accrued=accrued,
        scale=scale,
        skips_days=not all_of(complete),
        by_day=by_day,
        rate_averaged=sums.rate_averaged,
    )
