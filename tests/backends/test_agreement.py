"""Every backend draws the same bits, and no result depends on how the work is cut up."""

import numpy as np
import pytest
from scipy.stats import qmc

import gpu_asian
from gpu_asian.backends import native as native_module
from gpu_asian.backends import self_check, sobol
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.native import NativeBackend, runnable_builds
from gpu_asian.backends.reference import paths as numpy_paths
from gpu_asian.backends.totals import decode, encode_tiles
from support import exact, scalar
from support.levy import MODELS
from support.requests import (
    MONTH,
    bachelier,
    black,
    gridded,
    heston,
    market,
    simulation,
    spiky,
    square_root,
    trade,
)

ROWS = [MONTH, [0.5], 3 + MONTH[:6], [0.1, 0.2, 2.0]]
STRIKES = [0.0, 55.0, 79.0, 80.0, 91.5, 400.0]
EULER = {"kind": "transform", "inversion": "euler"}
WORK = [
    (black(0.4), simulation(5001)),
    (black(0.4), simulation(3000, sequence="pseudo")),
    (black(0.4), {"kind": "recursion"}),
    (square_root(0.6), simulation(2500, antithetic=False, precision="float32")),
    (square_root(0.6), {"kind": "transform"}),
    (square_root(0.6), EULER),
    (spiky(), {"kind": "transform"}),
    (spiky(), simulation(1100)),
    (bachelier(), simulation(2500)),
    (heston(), simulation(1100)),
    (MODELS["variance_gamma"], simulation(1100)),
]


@pytest.mark.parametrize(
    ("counter", "key", "words"),
    [  # The known answers published with Random123 (Salmon, Moraes, Dror and Shaw, 2011).
        ([0] * 4, 0, "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ([0xFFFFFFFF] * 4, 2**64 - 1, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            0x299F31D0A4093822,
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_philox_known_answers(engine, counter, key, words):
    expected = [int(word, 16) for word in words.split()]
    assert engine.random_words(np.array([counter] * 3, dtype=np.uint32), key).tolist() == [expected] * 3
    assert list(scalar.philox(counter, key)) == expected


def test_self_check_passes(engine):
    if isinstance(engine, CudaBackend):
        assert engine.prepare() is None  # which compiles them all at once
    else:
        assert self_check.self_check(engine) is None


def test_self_check_answers_follow_from_other_routes():
    assert pytest.approx(exact.square_root_call(1, 1, 0.5), abs=1e-13) == self_check.KNOWN_PUT
    call = exact.black_two_fixings_call((0.5, 0.5), (1 / 16, 1 / 8), 1.0)
    assert call == pytest.approx(self_check.KNOWN_CALL, abs=1e-13)
    for scheme, sums in self_check.KNOWN_SUMS.items():
        run = scheme, self_check.STEPS[scheme], self_check.SAMPLES, self_check.SEED
        for (points, antithetic), known in zip(self_check.VARIANTS, sums, strict=True):
            quasi = (self_check.DIRECTIONS, self_check.BOUNDARY) if points else ()
            assert scalar.controlled_call_sum(*run, antithetic, *quasi) == pytest.approx(known, abs=1e-11)


def test_sobol_directions_give_scipys_points():
    numbers = np.arange(2**13)
    bits = (numbers ^ numbers >> 1)[:, None] >> np.arange(13) & 1  # SciPy counts in Gray's code
    backwards = np.bitwise_xor.reduce(bits[:, :, None] * sobol.directions()[:13], axis=1)
    points = sum((backwards >> bit & 1) / 2.0 ** (bit + 1) for bit in range(32))
    np.testing.assert_array_equal(points, qmc.Sobol(8, scramble=False).random(len(numbers)))


@pytest.mark.parametrize("model", [black(0.4), square_root(0.6)], ids=["black", "square_root"])
@pytest.mark.parametrize(("precision", "rounding"), [("float32", 2e-5), ("float64", 1e-9)])
@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize(("control", "sequence"), [(False, "pseudo"), (True, "pseudo"), (True, "sobol")])
def test_paths_are_the_same_as_numpys(backend, model, precision, rounding, antithetic, control, sequence):
    method = simulation(2222, seed=2**63 + 5, precision=precision, sequence=sequence)
    method |= {"antithetic": antithetic, "control_variate": control}
    found, expected = (gridded(market(model), ROWS, STRIKES, method, name) for name in (backend, "numpy"))
    assert found.backend == backend
    # Other random numbers would move these prices by about 0.1.
    np.testing.assert_allclose(found.prices, expected.prices, rtol=0, atol=rounding)
    np.testing.assert_allclose(found.error_estimates, expected.error_estimates, rtol=1e-3, atol=rounding)


@pytest.mark.parametrize(("model", "method"), WORK)
def test_a_price_ignores_the_rest_of_the_batch(backend, model, method):
    whole = gridded(market(model), ROWS, STRIKES, method, backend)
    for row, column in [(0, 2), (2, 4), (3, 1)]:
        alone = gpu_asian.price(
            {"market": market(model), "trades": [trade(ROWS[row], STRIKES[column])], "method": method},
            backend,
        ).results[0]
        assert (alone.price, alone.error_estimate) == (
            whole.prices[row, column],
            whole.error_estimates[row, column],
        )


def test_more_strikes_than_a_block_holds(backend):
    strikes = np.linspace(20, 200, 300)
    found = gridded(market(square_root(0.5)), [[2.0]], strikes, backend=backend)
    np.testing.assert_allclose(found.prices[0], exact.square_root_call(80, strikes, 40), rtol=0, atol=1e-9)


@pytest.mark.parametrize(("model", "method"), WORK)
def test_threads_and_slices_change_no_bit(native, monkeypatch, model, method):
    monkeypatch.setenv("GPU_ASIAN_THREADS", "1")
    expected = gridded(market(model), ROWS, STRIKES, method, "native")
    monkeypatch.setenv("GPU_ASIAN_THREADS", "5")
    monkeypatch.setattr(native_module, "_PATH_SLICE", 1)
    monkeypatch.setattr(native_module, "_ROWS_SLICE", 1)
    assert (
        gridded(market(model), ROWS, STRIKES, method, "native").model_dump_json()
        == expected.model_dump_json()
    )


def test_numpys_chunk_size_changes_no_bit(monkeypatch):
    expected = gridded(market(black()), ROWS, STRIKES, simulation(9000), "numpy")
    monkeypatch.setattr(numpy_paths, "_CHUNK", 1024)
    found = gridded(market(black()), ROWS, STRIKES, simulation(9000), "numpy")
    assert found.model_dump_json() == expected.model_dump_json()


@pytest.mark.parametrize(("model", "method"), WORK)
def test_launch_shape_and_thread_order_change_no_bit(stand_in, install, model, method):
    engines = [
        CudaBackend(stand_in()),
        CudaBackend(stand_in(processors=1, backwards=True), block=32, launch_work=1),
        CudaBackend(stand_in(processors=40, backwards=True), block=512),
    ]
    found = {
        gridded(market(model), ROWS, STRIKES, method, install(each)).model_dump_json() for each in engines
    }
    assert len(found) == 1


@pytest.mark.parametrize(("model", "method"), WORK)
def test_every_instruction_set_agrees(native, install, model, method):
    expected = gridded(market(model), ROWS, STRIKES, method, "numpy")
    for build in runnable_builds():
        engine = NativeBackend(build)
        self_check.self_check(engine)
        found = gridded(market(model), ROWS, STRIKES, method, install(engine))
        rounding = 2e-5 if method["kind"] == "monte_carlo" else 1e-8
        np.testing.assert_allclose(found.prices, expected.prices, rtol=0, atol=rounding)


def test_totals_are_exact_and_own_up_to_overflow():
    sums = np.array([[1e5, 1e-18, -1e5], [1.0, 1.0, 1.0]])
    squares = np.array([[1e10, 0, 1e10], [1.0, 1e13, 1.0]])
    found, found_squares, hits = decode(encode_tiles(sums, squares, np.ones((2, 3))))
    assert found[0] == pytest.approx(1e-18, rel=1e-5, abs=0)  # float64 addition would give 0
    assert (found_squares[0], hits[0]) == (2e10, 3)
    assert np.isnan(found[1])
