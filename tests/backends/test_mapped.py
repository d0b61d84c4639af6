"""The kernels for mapped prices agree on every backend, however their work is cut up."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import norm

import gpu_asian
from gpu_asian.backends import native as native_module
from gpu_asian.backends import self_check
from gpu_asian.backends.card_guard import CardMemoryError
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.interface import LOGNORMAL_TERM, NORMAL_TERM, MappedJob
from gpu_asian.backends.native import NativeBackend, runnable_builds
from gpu_asian.backends.reference.backend import NumpyBackend
from gpu_asian.backends.selection import select_backend
from support.cards import FAR_FASTER_CARD
from support.markov import KNOTS, TWO_FACTORS, futures, futures_market, smiling
from support.requests import bachelier, black, book, day, simulation, trade


def random_job(counts=(1, 5, 2, 34), cell_counts=(3, 35, 1, 9)):
    """Rows either side of a vector and a warp, with terms of each kind and sign, at two points."""
    generator = np.random.default_rng(5)
    shape = len(counts), max(counts)
    roots = 0.01 * generator.normal(size=(*shape, 3))
    amounts = generator.uniform(-0.3, 1, shape)
    amounts /= np.where(np.arange(shape[1]) < np.array(counts)[:, None], amounts, 0).sum(axis=1)[:, None]
    strikes = generator.uniform(0.7, 1.4, sum(cell_counts))
    maps = generator.choice([0, 1, 2, LOGNORMAL_TERM, NORMAL_TERM], shape)
    return MappedJob(
        amounts=amounts,
        counts=np.array(counts),
        maps=maps,
        weights=generator.uniform(0.02, 0.1, (3, 34)),
        units=generator.uniform(1, 2, shape),
        widths=generator.uniform(0.32, 1, shape),
        loadings=generator.uniform(-0.1, 0.45, shape),
        residuals=roots @ roots.swapaxes(1, 2),
        centres=generator.uniform(-0.3, 0.3, (len(counts), 2, max(counts))),
        row_cells=np.cumsum([0, *cell_counts]),
        strikes=strikes,
        signs=np.where(strikes > 1, 1.0, -1.0),
        first_knot=-6.0,
        knot_gap=0.4,
    )


JOB = random_job()
GRADIENT_JOB = replace(JOB, row_maps=np.array([[2, 0, 1], [1, -1, 0], [0, 1, 2], [2, 1, 0]]))
BOTH_JOBS = pytest.mark.parametrize("job", [JOB, GRADIENT_JOB], ids=["values", "gradient"])


def known_call(floor=0.0, middle_step=0.0):
    """That of the self-check, by quadrature."""
    weights = self_check.MAPPED_JOB.weights[0] + middle_step * np.eye(34)[17]

    def call_given(residual):
        def gain(u):
            scores = (2 * (0.375 * u - 0.125 + residual) - KNOTS) / np.sqrt(0.75**2 - 4 * 2.0**-14)
            return (weights[0] + weights[1:] @ ndtr(scores) + np.exp(0.25 * u - 0.03125)) / 2 - 1 + floor

        return quad(lambda u: gain(u) * norm.pdf(u), brentq(gain, -5, 5), 12, epsabs=1e-13)[0]

    nodes, chances = np.polynomial.hermite_e.hermegauss(4)
    return np.array([call_given(node / 128) for node in nodes]) @ chances / chances.sum()


def test_the_self_checks_answers_follow_from_quadrature():
    assert known_call() == pytest.approx(self_check.KNOWN_MAPPED_CALL, abs=1e-11)
    slopes = [(known_call(*step) - known_call(*-step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert slopes == pytest.approx(self_check.KNOWN_MAPPED_SLOPES, abs=1e-9)


def test_the_gradient_is_that_of_the_values(engine):
    gradient = engine.condition_mapped(GRADIENT_JOB)
    slot_maps = GRADIENT_JOB.row_maps.repeat(np.diff(JOB.row_cells), axis=0)
    assert not gradient[:, slot_maps < 0].any()

    def difference(field, direction):
        values = [
            engine.condition_mapped(replace(JOB, **{field: getattr(JOB, field) + step * direction}))[0]
            for step in (1e-6, -1e-6)
        ]
        return (values[0] - values[1]) / 2e-6

    np.testing.assert_allclose(gradient[:, :, 0, 0], difference("strikes", -1.0), rtol=0, atol=1e-6)
    for map_id in range(3):
        direction = np.zeros((3, 34))
        direction[map_id, 1:] = np.cos(np.arange(33) * (1 + map_id))
        slopes = (gradient @ direction[map_id] * (slot_maps == map_id)).sum(axis=2)
        listed = (slot_maps == map_id).any(axis=1)
        assert abs(slopes).max() > 0.01
        np.testing.assert_allclose(
            slopes[:, listed], difference("weights", direction)[:, listed], rtol=0, atol=1e-7
        )


def test_a_rows_gradient_ignores_how_many_strikes_it_has(engine):
    """The kernel keeps only so many crossings from one map to the next."""
    job = replace(random_job((5,), (150,)), maps=np.array([[0, 1, 0, 2, 1]]), row_maps=np.array([[0, 1, 2]]))
    last = np.arange(150) >= 120
    alone = engine.condition_mapped(job.select(np.ones(1, bool), last))
    np.testing.assert_allclose(engine.condition_mapped(job)[:, last], alone, rtol=1e-12, atol=1e-300)


def test_a_sum_that_turns_back_is_paid_on_both_sides(engine):
    """cosh(u / 2) is above 1.2 in each tail."""
    job = replace(
        self_check.MAPPED_JOB,
        maps=np.full((1, 2), LOGNORMAL_TERM),
        loadings=np.array([[0.5, -0.5]]),
        residuals=np.zeros((1, 2, 2)),
        centres=np.zeros((1, 1, 2)),
        row_cells=np.array([0, 2]),
        strikes=np.array([1.2, 1.2]),
        signs=np.array([1.0, -1.0]),
    )
    root = 2 * np.arccosh(1.2)
    call = np.exp(1 / 8) * (ndtr(0.5 - root) + ndtr(-0.5 - root)) - 2 * 1.2 * ndtr(-root)
    [values], _ = engine.condition_mapped(job)
    np.testing.assert_allclose(values, [call, call + 1.2 - np.exp(1 / 8)], rtol=0, atol=5e-9)


@BOTH_JOBS
def test_conditioning_agrees_with_numpy(engine, job):
    expected = NumpyBackend().condition_mapped(job)
    assert (abs(expected[0]) > 1e-3).mean() > (0.3 if job is JOB else 0.1)
    np.testing.assert_allclose(engine.condition_mapped(job), expected, rtol=1e-7, atol=1e-11)


@BOTH_JOBS
def test_every_instruction_set_conditions_alike(native, job):
    expected = NumpyBackend().condition_mapped(job)
    for build in runnable_builds():
        np.testing.assert_allclose(
            NativeBackend(build).condition_mapped(job), expected, rtol=1e-7, atol=1e-11
        )


def test_a_cell_ignores_the_others(engine):
    whole = engine.condition_mapped(JOB)
    for row, cell in [(1, 36), (3, 40)]:
        alone = engine.condition_mapped(JOB.select(np.arange(4) == row, np.arange(48) == cell))
        np.testing.assert_allclose(alone[..., 0], whole[..., cell], rtol=1e-12, atol=0)


def test_what_overflows_has_no_finite_error(engine):
    job = replace(self_check.MAPPED_JOB, loadings=np.array([[np.nan, 0.25]]))
    assert not np.isfinite(engine.condition_mapped(job)[1]).any()


@BOTH_JOBS
def test_threads_and_slices_change_no_bit(native, monkeypatch, job):
    expected = native.condition_mapped(job)
    monkeypatch.setenv("GPU_ASIAN_THREADS", "3")
    monkeypatch.setattr(native_module, "_PATH_SLICE", 1)
    seen = []
    np.testing.assert_array_equal(native.condition_mapped(job, seen.append), expected)
    assert seen == sorted(seen)


@BOTH_JOBS
def test_launch_shape_thread_order_and_want_of_memory_change_no_bit(stand_in, job):
    cupy = stand_in()
    card = CudaBackend(cupy).unchecked()
    expected = card.condition_mapped(job)
    assert (cupy.counts["launches"], cupy.counts["copies back"]) == (1, 1)
    slow = stand_in(processors=1, backwards=True)
    np.testing.assert_array_equal(
        CudaBackend(slow, launch_work=1).unchecked().condition_mapped(job), expected
    )
    assert slow.counts["launches"] == len(job.counts)
    cupy.faults.most_bytes = 16 * job.space()
    np.testing.assert_array_equal(card.condition_mapped(job), expected)
    assert cupy.counts["refusals"]
    cupy.faults.most_bytes = 100
    with pytest.raises(CardMemoryError):
        card.condition_mapped(job)


def test_the_router_sends_a_card_only_what_suits_it(fit_cards, native):
    cupy = fit_cards(FAR_FASTER_CARD)
    select_backend("cuda").condition_mapped(JOB)
    cupy.forget()
    router = select_backend()
    router.condition_mapped(random_job((513,), (1,)))
    assert cupy.counts["launches"] == 0
    router.condition_mapped(random_job((34,) * 4, (1,) * 4))
    assert (router.name, cupy.counts["launches"]) == ("cuda", 1)


MARKET = futures_market(
    0.5,
    X=futures(smiling(shift=0.0, **TWO_FACTORS)),
    Y=futures(black(), 70.0),
    Z=futures(bachelier(), 60.0),
    FX={"forward": 0.9, "model": black(0.1)},
)
DAYS = {"dates": [day(offset) for offset in (40, 44, 51, 52, 58, 85)]}


def against(other):
    return {
        "underlying": None,
        "legs": [{"underlying": "X", "weight": 1}, {"underlying": other, "weight": -1}],
    }


TRADES = [
    trade(DAYS),
    trade(DAYS, 20.0, **against("Z")),
    trade(DAYS | {"mean": "geometric"}, 10.0, **against("Y")),
    trade(DAYS, 9.0, fx={"underlying": "FX"}, **against("Y")),
]


@pytest.mark.parametrize(("precision", "rounding"), [("float32", 3e-5), ("float64", 1e-9)])
@pytest.mark.parametrize(
    "settings", [{}, {"sequence": "pseudo", "antithetic": False, "control_variate": False}]
)
def test_paths_are_the_same_as_numpys(backend, install, precision, rounding, settings):
    method = simulation(2222, seed=2**63 + 5, precision=precision, **settings)
    expected = book(MARKET, TRADES, method, "numpy")
    names = (
        (install(NativeBackend(build)) for build in runnable_builds()) if backend == "native" else [backend]
    )
    for name in names:  # other random numbers would move these prices by about 0.01 to 0.1
        np.testing.assert_allclose(book(MARKET, TRADES, method, name), expected, rtol=0, atol=rounding)


def test_a_grid_is_one_launch(stand_in, install):
    cupy = stand_in()
    request = {"market": MARKET, "underlying": "X", "months": 6}
    grid = gpu_asian.grid(request, install(CudaBackend(cupy).unchecked()))
    assert (cupy.counts["launches"], cupy.counts["copies back"]) == (1, 1)
    np.testing.assert_allclose(grid.prices, gpu_asian.grid(request, "numpy").prices, rtol=0, atol=1e-10)
