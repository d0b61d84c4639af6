"""What the methods say that they cost, and the pieces in which the largest matrices are worked."""

import itertools
import tracemalloc

import numpy as np
import pytest

import gpu_asian
from gpu_asian.base.budgets import budgeted
from gpu_asian.base.pauses import watched
from gpu_asian.methods import conditioning, matrices
from gpu_asian.methods.cumulants import of_lognormal_sum
from support.levy import MODELS
from support.requests import bachelier, black, heston, market, simulation, spiky, trade

TWO_FACTOR = {
    "kind": "two_factor",
    "short_vol": 0.35,
    "long_vol": 0.2,
    "mean_reversion": 1.2,
    "correlation": 0.3,
}
SMILE = {"kind": "markov_functional", "vol": 0.3}


class Ledger:
    """A budget that refuses nothing."""

    thorough = True

    def __init__(self):
        self.costs = []

    def foresee(self, *valuation):
        pass

    def charge(self, cost, kept_bytes=0.0):
        self.costs.append(cost)


def days(count, start=0.0):
    return (start + np.arange(1, count + 1) / 260).tolist()


def request_for(model, method, rows, fixings, strikes=1):
    trades = [
        trade(days(fixings, row / 100), strike)
        for row in range(rows)
        for strike in np.linspace(80, 90, strikes).tolist()
    ]
    return {"market": market(model), "trades": trades, "method": method}


def stated(request):
    ledger = Ledger()
    with budgeted(ledger):
        gpu_asian.price(request)
    return ledger.costs[-1]


@pytest.mark.parametrize(
    ("model", "method", "shape"),
    [
        (bachelier(), {"kind": "closed_form"}, (100, 250)),
        (black(), {"kind": "recursion"}, (40, 250)),
        (black(), {"kind": "pde"}, (1, 3, 300)),
        (spiky(), {"kind": "transform"}, (40, 250)),
        (TWO_FACTOR, {"kind": "conditioning"}, (1, 600)),
        (TWO_FACTOR, {"kind": "ju"}, (1, 600)),
        (TWO_FACTOR, {"kind": "edgeworth"}, (1, 200)),
        (black(), {"kind": "upper_bound"}, (1, 250)),
        (black(), simulation(100), (20, 250)),
        (TWO_FACTOR, simulation(100), (1, 300)),
        (heston(), simulation(100), (1, 60)),
        (MODELS["variance_gamma"], {"kind": "recursion"}, (40, 60)),
        (MODELS["nig"], simulation(100), (1, 60)),
        (SMILE, {"kind": "conditioning"}, (1, 400)),
        (SMILE, simulation(100), (1, 300)),
    ],
    ids=lambda given: given["kind"] if isinstance(given, dict) else "",
)
def test_a_method_takes_about_the_memory_that_it_states(model, method, shape):
    if gpu_asian.price(request_for(black(), {"kind": "auto"}, 1, 2)).backend != "native":
        pytest.skip("costs are stated for the native kernels")
    request = request_for(model, method, *shape)
    memory = stated(request).memory
    pricer = gpu_asian.prepare(request)
    tracemalloc.start()
    try:
        pricer.arrays(request["market"])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak / 3 < memory < 3 * peak


def test_a_few_rows_stand_for_a_book_of_many_sizes():
    method = {"kind": "conditioning"}
    trades = [trade(days(count)) for count in range(10, 200, 7)]
    alone = [stated({"market": market(TWO_FACTOR), "trades": [one], "method": method}) for one in trades]
    together = stated({"market": market(TWO_FACTOR), "trades": trades, "method": method})
    assert 0.5 < together.work / sum(cost.work for cost in alone) < 2


@pytest.mark.parametrize("least_eigenvalue", [1e-3, 0.0, -1e-3])
def test_panels_find_a_negative_eigenvalue(monkeypatch, least_eigenvalue):
    monkeypatch.setattr(matrices, "_LINES_AT_ONCE", 7)
    generator = np.random.default_rng(1)
    rotation, _ = np.linalg.qr(generator.normal(size=(40, 40)))
    eigenvalues = np.append(least_eigenvalue, generator.uniform(0.5, 2, 39))
    deviations = generator.uniform(0.1, 3, 40)
    covariance = rotation * eigenvalues @ rotation.T * np.outer(deviations, deviations)
    assert matrices.is_indefinite(covariance) == (least_eigenvalue < 0)


def test_twins_are_found_across_pieces(monkeypatch):
    monkeypatch.setattr(matrices, "_LINES_AT_ONCE", 2)
    loadings = np.array([[1, 0], [0, 1], [2, 1], [0, 1], [1, 0], [1, 0], [2, 1]], dtype=float)
    joinable = np.array([[1, 1, 1, 1, 1, 0, 1]], dtype=bool)
    firsts = matrices.first_twins((loadings @ loadings.T)[None], np.zeros_like(joinable), joinable)
    assert firsts.tolist() == [[0, 1, 2, 1, 0, 5, 2]]


def test_the_fourth_cumulant_is_that_of_the_raw_moments():
    generator = np.random.default_rng(2)
    loadings = generator.normal(size=(5, 3)) * 0.5
    covariance = loadings @ loadings.T
    amounts = generator.uniform(-0.5, 1, 5)

    def moment(order):
        return sum(
            amounts[list(terms)].prod()
            * np.exp(sum(covariance[pair] for pair in itertools.combinations(terms, 2)))
            for terms in itertools.product(range(5), repeat=order)
        )

    m1, m2, m3, m4 = map(moment, range(1, 5))
    expected = m4 - 4 * m3 * m1 - 3 * m2**2 + 12 * m2 * m1**2 - 6 * m1**4
    assert of_lognormal_sum(amounts, covariance)[3] == pytest.approx(expected, rel=1e-11)


def test_edgeworth_pauses_for_every_term():
    pauses = []
    with watched(lambda: pauses.append(None)):
        gpu_asian.price(request_for(TWO_FACTOR, {"kind": "edgeworth"}, 1, 60))
    assert len(pauses) >= 60


def test_a_long_rows_coarse_repeats_give_the_greeks_of_its_own_rule(monkeypatch):
    request = request_for(TWO_FACTOR, {"kind": "auto"}, 1, 1100, 2) | {
        "greeks": ["delta", "gamma", "vega", "theta"]
    }
    coarse = gpu_asian.prepare(request).arrays()
    monkeypatch.setattr(conditioning, "_LONG_ROW", 10**9)
    fine = gpu_asian.prepare(request).arrays()
    assert np.array_equal(coarse["price"], fine["price"])
    assert not np.array_equal(coarse["delta"], fine["delta"])
    for greek in request["greeks"]:
        np.testing.assert_allclose(coarse[greek], fine[greek], rtol=1e-4, err_msg=greek)
