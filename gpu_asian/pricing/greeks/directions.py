"""Each kind of vega as a direction in an underlying's vector of volatilities, `Dynamics.vol_points`."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, places_of
from gpu_asian.base.values import years_to
from gpu_asian.dynamics.interface import Dynamics, VolQuote
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.models.markov_functional import MarkovFunctional
from gpu_asian.pricing.greeks.risks import BucketKey
from gpu_asian.pricing.resolved import Resolved


def owners_of(quotes: Sequence[VolQuote]) -> Ints:
    """(points,) the place of each one's smile among the `vol_quotes`."""
    return np.arange(len(quotes)).repeat([quote.size for quote in quotes])


def parallel(dynamics: Dynamics[Any]) -> Floats:
    """(points,) vega's."""
    return np.ones(sum(quote.size for quote in dynamics.vol_quotes()))


def shaped(dynamics: Dynamics[Any], shape: Callable[[Floats], Floats]) -> Floats:
    """(points,) a function of the call delta, and 0 outside any live smile."""
    return np.nan_to_num(shape(np.array([point.call_delta for point in dynamics.vol_points()])))


def smile_key(name: str, quote: VolQuote) -> BucketKey:
    """The bucket of one of an underlying's `vol_quotes`."""
    return BucketKey(name, None, quote.contract, quote.expiry)


def point_keys(dynamics: Dynamics[Any]) -> Callable[[int], BucketKey]:
    """From a place among the `vol_points` to its bucket."""
    quotes = dynamics.vol_quotes()
    firsts = [0, *accumulate(quote.size for quote in quotes)]

    def key_of(place: int) -> BucketKey:
        owner = bisect_right(firsts, place) - 1
        quote = quotes[owner]
        coordinate: dict[str, Any] = (
            {quote.axis: quote.coordinates[place - firsts[owner]]} if quote.axis else {}
        )
        return BucketKey(dynamics.name, None, quote.contract, quote.expiry, **coordinate)

    return key_of


def smile_models(resolved: Resolved, name: str, rows: Ints) -> Iterator[tuple[Ints, dict[str, Any]]]:
    """Some of these rows, by their places, and the models under which they have a smile to move.

    There are no models if the underlying has its smiles already, and no rows if it cannot have any. An
    exchange rate is given none.
    """
    dynamics, sums = dynamics_of(resolved.quotes, name), resolved.section.sums
    model = dynamics.with_smiles(1.0)
    if model is None or (model is not dynamics.model and name not in sums.underlyings):
        return
    needs_paths = bool(resolved.kind and resolved.kind.joint) and not isinstance(model, MarkovFunctional)
    if model is dynamics.model and not needs_paths:
        yield np.arange(len(rows)), {}
        return

    def with_paths(black: Any) -> dict[str, Any]:
        if not needs_paths:
            return {name: black}
        return {
            name: MarkovFunctional.model_construct(vol=black.vol, correlation_decay=black.correlation_decay)
        }

    if not isinstance(dynamics.model.vol, float) or model.vol.smiles[0].contract:
        yield np.arange(len(rows)), with_paths(model)
        return
    last_fixings = [sums.last_fixing(row) for row in rows.tolist()]
    horizons = np.array([years_to(moment, dynamics.today) for moment in last_fixings])
    for horizon in np.unique(horizons[horizons > 0]).tolist():
        members = places_of(horizons == horizon)
        yield members, with_paths(dynamics.with_smiles(last_fixings[members[0]]))
