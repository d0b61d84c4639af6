"""What a request costs a card, counted through the stand-in, and which requests reach it."""

from dataclasses import replace

import pytest

import gpu_asian
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.rates import ASSUMED_RATES
from gpu_asian.backends.selection import select_backend
from support.cupy_stand_in import MOST_THREADS
from support.requests import (
    MONTH,
    black,
    distributed,
    gridded,
    market,
    priced,
    simulation,
    spiky,
    square_root,
    trade,
)

STRIKES = [70, 80, 90]
LARGE_CARD = 132  # multiprocessors, as on an H100


def months(count):
    return [MONTH + month / 12 for month in range(count)]


@pytest.fixture
def cost(stand_in, install):
    """The stand-in after one grid, without what checking its kernels took."""

    def measure(model, averages, strikes, method, **card):
        cupy = stand_in(**card)
        name = install(CudaBackend(cupy))
        gridded(market(model), averages[:1], strikes, method, name)
        cupy.forget()
        gridded(market(model), averages, strikes, method, name)
        return cupy

    return measure


@pytest.mark.parametrize(
    ("model", "method", "launches", "copies"),
    [
        (square_root(), {"kind": "transform"}, 2, 1),
        (square_root(), {"kind": "transform", "inversion": "euler"}, 3, 1),
        (spiky(), {"kind": "transform"}, 4, 2),
        (black(), {"kind": "recursion"}, 1, 1),
        (black(), simulation(3000, precision="float32"), 1, 1),
        (black(), simulation(3000, precision="float32", sequence="pseudo"), 1, 1),
    ],
)
def test_more_rows_add_no_launch_allocation_or_copy(cost, model, method, launches, copies):
    one, ten = (
        cost(model, [1 + MONTH * (1 + row / 99) for row in range(rows)], STRIKES, method) for rows in (1, 10)
    )
    assert one.counts == ten.counts
    assert (one.counts["launches"], one.counts["copies back"]) == (launches, copies)
    # Only each row's own table goes out, and only its results come back.
    assert ten.bytes["out"] <= 10 * one.bytes["out"]
    assert ten.bytes["back"] == 10 * one.bytes["back"]


@pytest.mark.parametrize("sequence", ["sobol", "pseudo"])
@pytest.mark.parametrize("model", [black(), square_root(), spiky()], ids=["black", "square_root", "jumps"])
def test_more_paths_add_nothing_at_all(cost, model, sequence):
    few, many = (
        cost(model, months(2), STRIKES, simulation(paths, precision="float32", sequence=sequence))
        for paths in (2000, 20_000)
    )
    assert (few.counts, few.bytes) == (many.counts, many.bytes)


@pytest.mark.parametrize(("rows", "paths"), [(1, None), (72, 8192)], ids=["one option", "a grid"])
def test_a_launch_fills_a_large_card(cost, rows, paths):
    averages = [[0.5 + row / 12] for row in range(rows)]
    [(blocks, threads)] = cost(black(), averages, [80], simulation(paths), processors=LARGE_CARD).shapes
    assert blocks >= 0.95 * LARGE_CARD
    assert threads == MOST_THREADS


@pytest.fixture
def card(fit_cards, native):
    cupy = fit_cards(replace(ASSUMED_RATES, job_seconds=1e-4, float64=ASSUMED_RATES.float32))
    select_backend("cuda")
    cupy.forget()
    return cupy


@pytest.mark.parametrize(
    ("model", "small", "large"),
    [
        (black(), simulation(1000), simulation(20_000)),
        (square_root(), {"kind": "transform"}, {"kind": "transform"}),
        (black(), {"kind": "recursion"}, {"kind": "recursion"}),
    ],
)
def test_auto_keeps_small_work_off_the_card(card, model, small, large):
    quote = gridded(market(model), months(1), [80], small)
    assert (quote.backend, card.counts["launches"]) == ("native", 0)
    assert gridded(market(model), months(1), [80], small, "cuda").prices == pytest.approx(
        quote.prices, abs=1e-5
    )
    card.counts.clear()
    rows = 1 if "paths" in large else 72
    assert gridded(market(model), months(rows), list(range(50, 111)), large).backend == "cuda"
    assert card.counts["launches"]


def test_every_call_works_through_the_router(card):
    given = market(black()), trade(MONTH)
    law = distributed(*given, simulation(20_000))
    assert law.mean == pytest.approx(80)
    request = {"market": given[0], "trades": [given[1]]}
    found = {each.method: each.price for each in gpu_asian.compare(request).results[0].methods}
    assert found["monte_carlo"] == pytest.approx(priced(*given, backend="numpy").price, abs=1e-4)
