"""Derivatives by the weights of Markov-functional maps reach the quotes as bumps and refits do."""

from unittest import mock

import numpy as np
import pytest
from scipy.special import ndtr

from gpu_asian.dynamics import markov_maps
from gpu_asian.dynamics.drivers import DriverTerms
from gpu_asian.dynamics.markov_gradients import MapEntries
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.markov.kept import KeptByMap
from support.markov import KNOTS, TWO_FACTORS, futures, futures_market, smiling

MONTHS = np.array(["2024-06", "2024-08", "2024-12", "2025-06", "2026-07"], "datetime64[M]")
SMILES = [
    {"contract": "2025-06", "moneyness": [1.55, 0.6, 1, 0.8, 1.2], "vols": [0.3, 0.39, 0.28, 0.32, 0.275]},
    {"contract": "2024-06", "strikes": [62, 70, 78, 85, 99], "vols": [0.52, 0.43, 0.37, 0.36, 0.41]},
    {"contract": "2024-12", "deltas": [0.95, 0.8, 0.5, 0.25], "vols": [0.42, 0.345, 0.31, 0.305]},
    {"contract": "2024-07", "moneyness": [0.9, 1.05, 1.2], "vols": [0.35, 0.35, 0.35]},
    {"contract": "2024-10", "moneyness": [1.0], "vols": [0.33]},
]
STORED = smiling(**TWO_FACTORS)
STORED["log_vols"] = {month: STORED["log_vols"][month] for month in ("2024-06", "2024-12", "2025-06")}
MODELS = {
    "a number": {"vol": 0.3, **TWO_FACTORS},
    "by contract": {"vol": {"contracts": {"2025-06": 0.3, "2024-06": 0.4, "2024-12": 0.33}}},
    "smiles": {"vol": {"smiles": SMILES}, **TWO_FACTORS},
    "stored": STORED,
}


def quotes_of(model, product):
    underlying = futures({"kind": "markov_functional"} | model) | {"product": product}
    return Quotes(Market.model_validate(futures_market(X=underlying)))


def integrals():
    """(3, 34) of the constant and each step, above three values of a driver, like a call's slopes."""
    drivers = np.linspace(-8, 8, 1601)
    steps = np.column_stack([np.ones(len(drivers)), ndtr((drivers[:, None] - KNOTS) / 0.6)])
    return (drivers > np.array([[-1.5], [0.0], [1.8]])) * np.exp(-(drivers**2) / 2) @ steps / 250


def values_and_gradient(quotes):
    """A cell for each map and each of the `integrals`."""
    dynamics = dynamics_of(quotes, "X")
    maturities, months = dynamics.forward.futures.expiries(MONTHS), MONTHS.view(np.int64)
    maps = dynamics.driver().maps(DriverTerms(maturities[None], maturities[None], months[None], None))
    by_weight = np.tile(integrals(), (len(months), 1))
    map_of_cell = np.arange(len(months)).repeat(3)
    values = (maps.weights[maps.ids[0, map_of_cell]] * by_weight).sum(axis=1)
    entries = MapEntries(months, maturities, map_of_cell[:, None], by_weight[:, None])
    return values, dynamics.map_gradient(entries)


def dense(entries, count):
    matrix = np.zeros((len(entries.values), count))
    np.add.at(matrix, (np.arange(len(matrix))[:, None], entries.columns), entries.values)
    return matrix


def difference(moved, step):
    return (values_and_gradient(moved(step))[0] - values_and_gradient(moved(-step))[0]) / (2 * step)


@pytest.mark.parametrize("product", ["CL", "NG"])
@pytest.mark.parametrize("form", MODELS)
def test_each_quotes_slope_is_that_of_a_bump_and_a_refit(form, product):
    quotes = quotes_of(MODELS[form], product)
    dynamics, gradient = dynamics_of(quotes, "X"), values_and_gradient(quotes)[1]
    count = len(dynamics.vol_points())
    expected = np.column_stack(
        [
            difference(
                lambda step, x=x: quotes.with_underlyings("model", {"X": dynamics.with_vol_moves(step * x)}),
                1e-6,
            )
            for x in np.eye(count)
        ]
    )
    largest = abs(expected).max(axis=1, keepdims=True)
    np.testing.assert_allclose(
        dense(gradient.by_quote(quotes), count) / largest, expected / largest, atol=1e-4
    )

    direction = np.cos(np.arange(count))
    firsts = np.cumsum([0] + [quote.size for quote in dynamics.vol_quotes()])[:-1]
    by_smile = dense(gradient.along(quotes, direction), len(firsts))
    expected = np.add.reduceat(expected * direction, firsts, axis=1)
    np.testing.assert_allclose(by_smile / largest, expected / largest, atol=1e-4)


@pytest.mark.parametrize("form", ["smiles", "stored"])
def test_a_forwards_slope_is_that_of_the_refit_at_fixed_strikes(form):
    quotes = quotes_of(MODELS[form], "CL")
    reads = values_and_gradient(quotes)[1].by_forward(quotes)
    assert (reads.contracts[reads.entries.columns[:, 0]] == MONTHS.repeat(3)).all()
    expected = difference(lambda step: quotes.shifted(["X"], step), 1e-3)
    np.testing.assert_allclose(reads.entries.values[:, 0], expected, atol=1e-5 * abs(expected).max())
    floating = Quotes(quotes.market, sticky="moneyness")
    assert values_and_gradient(floating)[1].by_forward(floating) is None
    assert values_and_gradient(quotes.shifted(["X"], 1.0))[1] is None


def test_kept_refits_change_no_bit():
    """A map that was worked out beside others, or earlier, is the same as one that is worked out alone."""
    dynamics = dynamics_of(quotes_of(STORED, "CL").shifted(["X"], 0.4321), "X")
    maturities, months = dynamics.forward.futures.expiries(MONTHS), MONTHS.view(np.int64)

    def weights(maps):
        terms = DriverTerms(maturities[None, maps], maturities[None, maps], months[None, maps], None)
        return dynamics.driver().maps(terms).weights

    together = weights(slice(None))
    for number in range(len(months)):
        with mock.patch.object(markov_maps, "_refits", KeptByMap()):
            np.testing.assert_array_equal(weights([number])[0], together[number])
        np.testing.assert_array_equal(weights([number])[0], together[number])
