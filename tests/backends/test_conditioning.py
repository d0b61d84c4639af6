"""The conditioning kernel, against other routes to the same options, on every backend."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, optimize
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from gpu_asian.backends import card_kernels, cuda
from gpu_asian.backends import native as native_module
from gpu_asian.backends.card import Stream
from gpu_asian.backends.card_guard import CardMemoryError
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.interface import CONDITIONING_AIM, ConditioningJob
from gpu_asian.backends.native import NativeBackend, runnable_builds
from gpu_asian.backends.reference.backend import NumpyBackend
from gpu_asian.backends.selection import select_backend
from gpu_asian.errors import BackendError
from support import exact
from support.cards import FAR_FASTER_CARD
from support.requests import black, gridded, market

USABLE = 2e-5


def job_of(rows, aim=CONDITIONING_AIM, vols=None):
    """Each row is its amounts, covariance and strikes. Its last third takes the second column of `vols`."""
    counts = np.array([len(row[0]) for row in rows])
    amounts = np.zeros((len(rows), counts.max()))
    covariances = np.full((len(rows), counts.max(), counts.max()), np.nan)
    for index, (count, row) in enumerate(zip(counts, rows, strict=True)):
        amounts[index, :count] = row[0]
        covariances[index, :count, :count] = row[1]
    strikes = np.concatenate([row[2] for row in rows], dtype=np.float64)
    return ConditioningJob(
        amounts=amounts,
        counts=counts,
        covariances=covariances,
        groups=(3 * np.arange(counts.max()) >= 2 * counts[:, None]).astype(np.int64),
        row_cells=np.cumsum([0] + [len(row[2]) for row in rows]),
        strikes=strikes,
        vols=np.empty((len(strikes), 0)) if vols is None else np.array(vols, dtype=np.float64),
        aims=np.full(len(strikes), aim),
    )


def pair(first, second, correlation):
    return np.array([[first**2, correlation * first * second], [correlation * first * second, second**2]])


def average(times, strikes, vol=0.35):
    return np.full(len(times), 1 / len(times)), vol**2 * np.minimum.outer(times, times), strikes


def legs(weights, covariance, times, strikes):
    amounts = np.repeat(weights, len(times)) / len(times)
    return amounts, np.kron(covariance, np.minimum.outer(times, times)), strikes


def floating(times, strikes):
    amounts, covariance, _ = average(times, strikes)
    return np.eye(len(times))[-1] - amounts, covariance, strikes


MONTH = np.arange(1, 22) / 252
ROWS = [
    average(1 + MONTH, [0.6, 0.97, 1.0, 1.5]),
    legs([1, -0.78], pair(0.32, 0.35, 0.88), 1 + MONTH, [0.1, 0.3]),  # the gradient has opposed terms
    ([1.0], [[0.09]], [1.2]),
    ([0.5, 0.5], pair(0.5, 0.3, -1), [0.95, 1.1]),  # it turns back
    floating(np.arange(1, 4) / 12, [-0.03, 0.05]),
    legs([1, -0.9], pair(0.4, 0.3, 1), MONTH[:2] + 1, [0.0, 0.2]),
    average(MONTH[:9], [0.9, 1.05]),
]
CELLS = sum(len(row[2]) for row in ROWS)
SMILES = np.random.default_rng(1).uniform(0.8, 1.3, (CELLS, 2))
JOBS = {"flat": job_of(ROWS), "smiles": job_of(ROWS, vols=SMILES)}


def same_bits(left, right):
    return all(np.array_equal(ours, theirs) for ours, theirs in zip(left, right, strict=True))


def by_quadrature(amounts, covariance, strike, points):
    """The time value of two or three terms: Black's formula for the last, on an even grid of the others."""
    loadings = np.linalg.cholesky(covariance)
    axis = np.linspace(-11, 11, points)
    normals = np.stack(np.meshgrid(*[axis] * (len(amounts) - 1)), axis=-1).reshape(-1, len(amounts) - 1)
    weights = np.exp(-(normals**2).sum(axis=1) / 2)
    means = amounts * np.exp(normals @ loadings[:, :-1].T - (loadings[:, :-1] ** 2).sum(axis=1) / 2)
    forwards = abs(means[:, -1])
    levels = np.sign(amounts[-1]) * (strike - means[:, :-1].sum(axis=1))
    deviation = loadings[-1, -1]
    distances = np.log(forwards / np.maximum(levels, 1e-300)) / deviation + deviation / 2
    calls = forwards * ndtr(distances) - levels * ndtr(distances - deviation)
    in_the_money = max(np.sign(amounts[-1]) * (sum(amounts) - strike), 0)
    return weights @ calls / weights.sum() - in_the_money


@pytest.mark.parametrize("deviation", [1e-6, 0.3, 3.0, 7.0])
def test_terms_that_move_as_one_follow_blacks_formula(engine, deviation):
    strikes = np.exp(deviation * np.array([-3.0, -0.5, 0.0, 1.0]))
    expected = [exact.black_call(1, strike, deviation**2) - max(1 - strike, 0) for strike in strikes]
    rows = [(np.full(count, 1 / count), np.full((count, count), deviation**2), strikes) for count in (1, 9)]
    values, errors, _ = engine.condition(job_of(rows))
    np.testing.assert_allclose(values, expected * 2, rtol=0, atol=1e-12)
    assert errors.max() <= CONDITIONING_AIM


@pytest.mark.parametrize("correlation", [-0.99, 0.0, 0.99])
def test_an_exchange_follows_margrabes_formula(engine, correlation):
    covariance = pair(0.5, 0.3, correlation)
    [value], [error], _ = engine.condition(job_of([([0.9, -1], covariance, [0.0])]))
    expected = exact.black_call(0.9, 1, covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1])
    assert abs(value - expected) <= error <= CONDITIONING_AIM


@pytest.mark.parametrize("amounts", [(1, -0.8), (0.6, 0.4)], ids=["spread", "basket"])
@pytest.mark.parametrize("deviations", [(0.4, 0.3), (2.04, 1.02)], ids=["usual", "118% for 3 years"])
@pytest.mark.parametrize("correlation", [-0.99, 0.5, 0.99])
def test_two_terms_match_quadrature(engine, amounts, deviations, correlation):
    covariance = pair(*deviations, correlation)
    strikes = sum(amounts) + np.array([-0.3, 0.0, 0.6])
    values, errors, _ = engine.condition(job_of([(amounts, covariance, strikes)]))
    expected = [by_quadrature(np.array(amounts), covariance, strike, 20_001) for strike in strikes]
    assert (abs(values - expected) <= errors).all()
    assert errors.max() <= USABLE


@pytest.mark.parametrize(
    ("amounts", "loadings", "strike", "crossings"),
    [
        ([0.5, 0.5], [0.6, -0.4], 1.1, 2),
        ([0.5, 0.5], [0.6, -0.4], 0.8733, 2),  # the roots are closer than two probes
        ([1, -0.9], [0.3, 0.5], 0.15, 2),
        ([1, -0.85, -0.15], [0.9, 0.4, 1.6], -0.1, 3),
    ],
)
def test_a_sum_that_turns_back_has_all_its_roots(engine, amounts, loadings, strike, crossings):
    loadings = np.array(loadings)

    def excess(z):
        return np.exp(np.multiply.outer(z, loadings) - loadings**2 / 2) @ amounts - strike

    grid = np.linspace(-12, 12, 2401)
    starts = np.flatnonzero(np.diff(excess(grid) > 0))
    roots = [optimize.brentq(excess, grid[start], grid[start + 1]) for start in starts]
    assert len(roots) == crossings
    parts = [
        integrate.quad(lambda z: max(excess(z), 0) * exact.bell(z), low, high, epsabs=1e-13)[0]
        for low, high in pairwise([-12, *roots, 12])
    ]
    [value], [error], _ = engine.condition(job_of([(amounts, np.outer(loadings, loadings), [strike])]))
    assert value == pytest.approx(sum(parts) - max(sum(amounts) - strike, 0), abs=1e-12)
    assert error <= CONDITIONING_AIM


@pytest.mark.parametrize(
    ("amounts", "covariance", "ends"),
    [
        ([0.72, 0.28], pair(0.45, 0.45, -0.9987), (0.775, 0.82)),
        ([1, -0.51], pair(1.93, 0.9, 0.9985), (-0.26, -0.22)),
    ],
)
def test_strikes_near_a_turning_point_have_honest_errors(native, amounts, covariance, ends):
    """The first few nodes may all miss the region in which the option pays."""
    strikes = np.linspace(*ends, 100)
    values, errors, _ = native.condition(job_of([(amounts, covariance, strikes)]))
    expected = [by_quadrature(np.array(amounts), covariance, strike, 8001) for strike in strikes]
    assert (abs(values - expected) <= errors).all()


@pytest.mark.parametrize(
    ("amounts", "covariance", "ends"),
    [([1, -0.36], pair(0.49, 0.35, 0.25), (-0.4, 0.4)), ([0.71, 0.29], pair(0.32, 0.37, -0.88), (0.7, 1.3))],
)
def test_rules_that_agree_by_chance_are_not_believed(native, amounts, covariance, ends):
    """Somewhere among so many strikes, any two rules cross."""
    strikes = np.linspace(*ends, 30_001)
    values, errors, _ = native.condition(job_of([(amounts, covariance, strikes)]))
    in_the_money = np.maximum(sum(amounts) - strikes, 0)
    calls = [by_quadrature(np.array(amounts), covariance, strike, 2001) for strike in strikes[::100]]
    expected = CubicSpline(strikes[::100], calls + in_the_money[::100])(strikes) - in_the_money
    assert (abs(values - expected) <= errors + 1e-9).all()


@pytest.mark.parametrize(("times", "vol"), [(MONTH, 3.2), (2 + MONTH, 0.4), (np.arange(1, 9) / 8, 0.3)])
def test_an_average_matches_the_recursion(engine, times, vol):
    strikes = np.array([0.5, 0.95, 1.3])
    calls = gridded(market(black(vol)), [times], 80 * strikes, {"kind": "recursion"})
    values, errors, _ = engine.condition(job_of([average(times, strikes, vol)]))
    apart = abs(values + np.maximum(1 - strikes, 0) - calls.prices[0] / 80)
    assert (apart <= errors + calls.error_estimates[0] / 80).all()
    assert errors.max() <= 1e-6


def test_error_estimates_hold_against_quadrature(native):
    random = np.random.default_rng(3)
    for _ in range(40):
        loadings = random.normal(size=(3, 5)) + random.choice([0, 2]) * np.eye(5)[0]
        loadings *= random.uniform(0.1, 0.7, (3, 1)) / np.linalg.norm(loadings, axis=1, keepdims=True)
        covariance = loadings @ loadings.T
        amounts = random.uniform(0.2, 0.5, 3) * random.choice([-1, 1], 3)
        strike = amounts.sum() + random.uniform(-2, 2) * np.sqrt(amounts @ covariance @ amounts)
        [value], [error], _ = native.condition(job_of([(amounts, covariance, [strike])]))
        assert abs(value - by_quadrature(amounts, covariance, strike, 301)) <= error <= USABLE


def test_error_estimates_hold_against_far_finer_rules(native):
    """With several weak factors, whose errors no comparison of rules shows."""
    random = np.random.default_rng(4)
    rows = []
    for _ in range(150):
        times = random.uniform(0, 1) + np.arange(1, 4) * random.uniform(0.01, 0.2)
        covariance = pair(*random.uniform(0.15, 0.5, 2), random.uniform(-0.6, 0.95))
        weights = [[1, -0.8], [0.5, 0.5]][random.integers(2)]
        rows.append(legs(weights, covariance, times, sum(weights) + random.uniform(-0.25, 0.4, 2)))
    values, errors, _ = native.condition(job_of(rows))
    finer, finer_errors, _ = native.condition(job_of(rows, aim=1e-9))
    assert np.median(finer_errors) < 1e-9
    assert (abs(values - finer) <= errors + finer_errors).all()
    assert errors.max() <= CONDITIONING_AIM


def test_a_hard_cell_gets_a_second_budget(native):
    row = floating(np.arange(1, 22) / 7, [0.3])
    job = job_of([(row[0], row[1] * (0.9 / 0.35) ** 2, row[2])])
    ours, theirs = native.condition(job), NumpyBackend().condition(job)
    assert 21 * ours.rules[0, 2:].clip(1).prod() > 600_000
    assert ours.errors[0] <= USABLE
    assert ours.time_values == pytest.approx(theirs.time_values, abs=1e-11)


def test_a_finer_aim_does_no_harm_where_it_spends_the_budget(native):
    amounts, covariance, strikes = floating(np.arange(1, 13) / 12, [0.4])
    rows = [(amounts, covariance * 8, strikes)]
    usual = native.condition(job_of(rows))
    assert CONDITIONING_AIM < usual.errors[0] <= USABLE
    for backend in native, NumpyBackend():
        np.testing.assert_array_equal(backend.condition(job_of(rows, aim=1e-10)).rules, usual.rules)


def test_vols_scale_the_covariance(engine):
    amounts, covariance, _ = average(1 + MONTH, [])
    vols = [[1.0, 2.0], [0.7, 0.0], [0.0, 0.0]]
    values, errors, _ = engine.condition(job_of([(amounts, covariance, [1.1] * 3)], vols=vols))
    by_term = np.repeat(vols, [14, 7], axis=1)
    scaled = job_of([(amounts, covariance * np.outer(own, own), [1.1]) for own in by_term])
    np.testing.assert_allclose(values, engine.condition(scaled).time_values, rtol=0, atol=1e-12)
    assert values[0] > values[1] > values[2] == 0
    assert errors.max() <= CONDITIONING_AIM


def test_what_cannot_be_valued_has_no_finite_error(engine):
    rows = [
        ([0.5, 0.5], pair(0.3, 0.3, -1), [1.0]),  # it moves only at second order
        ([1.0], [[np.nan]], [1.0]),
        ([1.0], [[400.0]], [1.0]),
        ([1.0], [[0.09]], [np.nan, 1.0]),
    ]
    assert np.isfinite(engine.condition(job_of(rows)).errors).tolist() == [False] * 4 + [True]
    job = job_of([average(MONTH, [1.0])])
    assert engine.condition(replace(job, rules=np.full((1, 12), 2**40))).errors[0] == np.inf


@pytest.mark.parametrize("name", JOBS)
def test_backends_take_the_same_rules_and_agree(engine, name):
    ours, theirs = engine.condition(JOBS[name]), NumpyBackend().condition(JOBS[name])
    np.testing.assert_array_equal(ours.rules, theirs.rules)
    np.testing.assert_allclose(ours[:2], theirs[:2], rtol=0, atol=1e-11)
    assert set(ours.rules[:, 1]) == {0, 1}


def test_every_instruction_set_agrees(native):
    expected = NumpyBackend().condition(JOBS["smiles"])
    for build in runnable_builds():
        np.testing.assert_allclose(
            NativeBackend(build).condition(JOBS["smiles"])[:2], expected[:2], atol=1e-11
        )


@pytest.mark.parametrize("name", JOBS)
def test_a_cell_ignores_its_neighbours(engine, name):
    job = replace(JOBS[name], aims=np.resize([CONDITIONING_AIM, 1e-6, 1e-8], CELLS))
    whole = engine.condition(job)
    for cell in range(CELLS):
        row = (job.row_cells[:-1] <= cell) & (cell < job.row_cells[1:])
        alone = engine.condition(job.select(row, np.arange(CELLS) == cell))
        assert same_bits(alone, [field[cell : cell + 1] for field in whole])


@pytest.mark.parametrize("name", JOBS)
def test_repeated_rules_give_the_same_values(engine, name):
    first = engine.condition(JOBS[name])
    again = engine.condition(replace(JOBS[name], rules=first.rules))
    assert same_bits(again, first._replace(errors=np.zeros(CELLS)))


def test_cells_of_one_row_may_repeat_rules_of_either_direction(engine):
    job = job_of([(*ROWS[1][:2], [0.2] * 3)])
    first = engine.condition(job)
    rules = first.rules.copy()
    rules[1, 1] = 1
    values = engine.condition(replace(job, rules=rules)).time_values
    assert values[0] == values[2] == first.time_values[0]
    assert 0 < abs(values[1] - values[0]) < 1e-6


@pytest.mark.parametrize("field", ["amounts", "covariances", "vols", "strikes"])
def test_repeated_rules_are_smooth(engine, field):
    job = JOBS["smiles"]
    job = replace(job, rules=engine.condition(job).rules)
    given = getattr(job, field)
    pattern = np.random.default_rng(2).uniform(0.5, 1, given.shape[:2])
    calls = []
    for step in np.arange(-3, 4) * 3e-6:
        growth = 1 + step * pattern
        moved = replace(
            job, **{field: given * (growth[:, None] * growth[..., None] if given.ndim == 3 else growth)}
        )
        means = moved.amounts.sum(axis=1).repeat(np.diff(job.row_cells))
        calls.append(engine.condition(moved).time_values + np.maximum(means - moved.strikes, 0))
    assert abs(np.diff(calls, 4, axis=0)).max() < 2e-13


def test_a_repeated_rule_is_smooth_where_the_put_gives_way_to_the_call(engine):
    """A coarse rule is some way from put-call parity."""
    amounts, covariance, _ = average(np.array([1.0, 2.0, 3.0]), [], 0.6)
    rules = engine.condition(job_of([(amounts, covariance, [1.0])], aim=USABLE)).rules
    strikes = 1 + np.arange(-2, 3) * 1e-5
    job = replace(job_of([(amounts, covariance, strikes)]), rules=rules.repeat(5, axis=0))
    calls = engine.condition(job).time_values + np.maximum(1 - strikes, 0)
    assert abs(np.diff(calls, 4)) < 1e-13


def test_threads_and_slices_change_no_bit(native, monkeypatch):
    expected = native.condition(JOBS["flat"])
    monkeypatch.setenv("GPU_ASIAN_THREADS", "3")
    monkeypatch.setattr(native_module, "_CONDITIONING_SLICE", 0.0)
    monkeypatch.setattr(native_module, "_SPAN_TERMS", 3 * 42)
    seen = []
    assert same_bits(native.condition(JOBS["flat"], seen.append), expected)
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (1 / CELLS, 1)


def test_costly_cells_can_be_stopped_early(engine):
    def interrupt(done):
        raise KeyboardInterrupt(done)

    with pytest.raises(KeyboardInterrupt) as stopped:
        engine.condition(job_of([average(np.arange(1, 13) / 4, np.linspace(0.8, 1.2, 400), 0.4)]), interrupt)
    assert stopped.value.args[0] < 0.5


def test_launch_shape_and_thread_order_change_no_bit(stand_in):
    cupy = stand_in()
    expected = CudaBackend(cupy).unchecked().condition(JOBS["flat"])
    assert cupy.counts["launches"] == 1
    cupy = stand_in(processors=1, backwards=True)
    assert same_bits(CudaBackend(cupy, launch_work=1).unchecked().condition(JOBS["flat"]), expected)
    assert cupy.counts["launches"] == len(JOBS["flat"].strikes)


def test_cells_that_take_longer_than_was_thought_are_left_to_later_launches(stand_in, monkeypatch):
    expected = CudaBackend(stand_in()).condition(JOBS["flat"])
    cupy = stand_in(processors=1)
    monkeypatch.setattr(card_kernels, "_TERM_AT_NODE_WORK", 1e30)
    monkeypatch.setattr(Stream, "teams_for", lambda *_: 4)
    assert same_bits(CudaBackend(cupy).unchecked().condition(JOBS["flat"]), expected)
    assert cupy.counts["launches"] == 4


def test_a_card_short_of_memory_halves_the_job(stand_in):
    cupy = stand_in()
    card = CudaBackend(cupy)
    expected = card.condition(JOBS["smiles"])
    cupy.faults.most_bytes = 8 * JOBS["smiles"].space()
    assert same_bits(card.condition(JOBS["smiles"]), expected)
    cupy.faults.most_bytes = 100
    with pytest.raises(CardMemoryError):
        card.condition(JOBS["smiles"])


def test_a_card_that_does_nothing_is_given_up(stand_in):
    cupy = stand_in()
    cupy.faults.idle = True
    with pytest.raises(BackendError, match="the card is lost"):
        CudaBackend(cupy).condition(JOBS["flat"])


def test_wide_rows_stay_off_the_card(fit_cards, native, monkeypatch):
    cupy = fit_cards(FAR_FASTER_CARD)
    card = select_backend("cuda")
    cupy.forget()
    assert select_backend().condition(job_of([average(1 + np.arange(513) / 1e4, [1.0])])).errors < USABLE
    assert cupy.counts["launches"] == 0
    on_card = card.condition(JOBS["flat"]).time_values
    in_numpy = NumpyBackend().condition(JOBS["flat"]).time_values
    monkeypatch.setattr(cuda, "CARD_MOST_TERMS", 8)
    wide = (JOBS["flat"].counts > 8).repeat(np.diff(JOBS["flat"].row_cells))
    np.testing.assert_array_equal(card.condition(JOBS["flat"]).time_values, np.where(wide, in_numpy, on_card))


def _summed(job, backend):
    """The calls or puts that the job's rules sum."""
    rows = np.repeat(np.arange(len(job.counts)), np.diff(job.row_cells))
    sides = np.where(job.rules[:, 0], 1.0, -1.0)
    intrinsic = np.maximum(sides * (job.amounts.sum(axis=1)[rows] - job.strikes), 0)
    return backend.condition(job).time_values + intrinsic


@pytest.mark.parametrize("name", JOBS)
def test_the_gradient_is_the_slope_of_the_value(engine, name):
    rising = np.arange(len(ROWS)) != 3
    job, checker = JOBS[name].select(rising), NumpyBackend()
    rows, width = np.repeat(np.arange(len(job.counts)), np.diff(job.row_cells)), job.amounts.shape[1]
    lines = engine.condition_gradient(replace(job, rules=checker.condition(job).rules, gradient="matrices"))
    by_floor, by_log_amount, by_log_deviation, by_covariance = np.split(
        lines, [1, 1 + width, 1 + 2 * width], 1
    )
    job = replace(job, rules=checker.condition(replace(job, aims=job.aims / 10)).rules)
    random = np.random.default_rng(2)
    tilts, loadings = random.normal(size=(2, *job.amounts.shape))
    deviations = np.nan_to_num(job.covariances.diagonal(axis1=1, axis2=2)) ** 0.5
    added = (loadings * deviations)[:, :, None] * (loadings * deviations)[:, None]
    vols = job.vols[np.arange(len(rows))[:, None], job.groups[rows]] if job.vols.size else np.ones((1, 1))

    def slopes(field, moved):
        up, down = (_summed(replace(job, **{field: moved(step)}), checker) for step in (2e-5, 0.0))
        half = _summed(replace(job, **{field: moved(1e-5)}), checker)
        return pytest.approx((4 * half - up - 3 * down) / 2e-5, rel=1e-4, abs=2e-6)

    def stretched(step):
        return job.covariances * np.exp(step * (tilts[:, :, None] + tilts[:, None]))

    assert by_floor[:, 0] == slopes("strikes", lambda step: job.strikes - step)
    assert (by_log_amount * tilts[rows]).sum(1) == slopes(
        "amounts", lambda x: job.amounts * np.exp(x * tilts)
    )
    assert (by_log_deviation * tilts[rows]).sum(1) == slopes("covariances", stretched)
    moves = (added[rows] * vols[:, :, None] * vols[:, None]).reshape(len(rows), -1)
    assert (by_covariance * moves).sum(1) == slopes("covariances", lambda x: job.covariances + x * added)


def test_every_backend_has_the_same_gradient(engine):
    job = JOBS["smiles"].select(np.arange(len(ROWS)) != 3)
    job = replace(job, rules=NumpyBackend().condition(job).rules, gradient="terms")
    assert engine.condition_gradient(job) == pytest.approx(NumpyBackend().condition_gradient(job), abs=1e-11)
