"""The kernel of a path's gradient: against differences of the observers, and on every backend."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from gpu_asian.backends import cuda_source
from gpu_asian.backends import native as native_module
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.observed import STEPPERS, TALLY_UNIT, Tally, factor_step_type
from gpu_asian.backends.pair_check import example_gradient_job, example_job
from gpu_asian.backends.path_gradients import SLOPE_UNIT, GroupTally, OwnTally, group_type, member_type
from gpu_asian.backends.reference.backend import NumpyBackend
from gpu_asian.backends.reference.observers import AccumulatorObserver, BarrierObserver, TarnObserver
from gpu_asian.backends.reference.slopes import SLOPES, SLOPES_OF, OptionSlopes, TarnSlopes
from gpu_asian.errors import BackendError
from support.ptx.compiling import ptx_files
from support.ptx.running import Errors
from support.structs import assert_laid_out

DOWN_PUT = {"sign": -1, "strike": 1.125, "direction": -1, "level": 0.8}
VARIANTS = [
    (BarrierObserver, {}),
    (BarrierObserver, DOWN_PUT | {"knocks_in": 1}),
    (BarrierObserver, {"on_average": 1}),
    (BarrierObserver, DOWN_PUT | {"on_average": 1}),
    (TarnObserver, {}),
    (TarnObserver, {"cuts": 0}),
    (TarnObserver, {"cuts": 0, "pays_in_full": 1, "sign": -1, "strike": 1.125}),
    (AccumulatorObserver, {}),
    (AccumulatorObserver, DOWN_PUT),
]


@pytest.mark.parametrize("stepper", ["one_factor", "three_factor"])  # the second converts, in both ways
@pytest.mark.parametrize(("observer", "changes"), VARIANTS)
def test_slopes_are_those_of_the_observers_payments(stepper, observer, changes):
    """Each step's price is moved by its offset, on the same paths."""
    terms, nudge = SLOPES_OF[observer].example._replace(**changes), 1e-5
    job = replace(example_gradient_job(stepper, SLOPES_OF[observer], np.float64), terms=terms, last=512)
    paths = replace(example_job(stepper, observer, np.float64), fixings=job.fixings, terms=terms, last=512)
    totals = NumpyBackend().differentiate(job).sum(axis=1) * SLOPE_UNIT
    step_type = factor_step_type(np.float64, {"one_factor": 1, "three_factor": 3}[stepper])

    def paid(step, move):
        steps = paths.steps.copy()
        steps[: step_type.itemsize // 2].view(step_type)["offset"][step] += move
        return NumpyBackend().observe(replace(paths, steps=steps))[:, Tally.PAID].sum(axis=1) * TALLY_UNIT

    by_log = GroupTally.BY_LOG_LEVEL, np.log(2)
    largest = 0.0
    for step, (tally, factor) in {0: by_log, 2: (GroupTally.BY_SECOND, 1.0), 3: by_log}.items():
        expected = (paid(step, nudge) - paid(step, -nudge)) / (2 * nudge)
        for period in range(step // 2, 2):
            line = job.period_lines()[period] + len(OwnTally) + step * job.lines_per_group + tally
            # A path's payment is rounded to 4e-9, and 512 of those over the nudge come to about 2e-3.
            assert totals[line] * factor == pytest.approx(expected[period], abs=0.02)
            largest = max(largest, abs(expected[period]))
    assert largest > 20


def assert_agrees_with_numpy(engine, stepper, slopes, real, terms=None):
    job = replace(example_gradient_job(stepper, slopes, real), first=64, last=384, seed=5)
    job = replace(job, terms=terms or job.terms)
    totals = engine.differentiate(job)
    gaps = abs(totals - NumpyBackend().differentiate(job)) * SLOPE_UNIT
    assert gaps.max() < (2e-3 if real == np.float32 else 1e-7)
    assert abs(totals).max() * SLOPE_UNIT > 0.5
    parts = engine.differentiate(replace(job, last=96)) + engine.differentiate(replace(job, first=96))
    assert np.array_equal(parts, totals)


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_every_native_pair_agrees_with_numpy(native, real):
    for stepper, slopes in product(STEPPERS, SLOPES):
        assert_agrees_with_numpy(native, stepper, slopes, real)
    for observer, changes in VARIANTS:
        terms = SLOPES_OF[observer].example._replace(**changes)
        assert_agrees_with_numpy(native, "three_factor", SLOPES_OF[observer], real, terms)


def test_the_bits_do_not_depend_on_threads_or_slices(native, monkeypatch):
    job = replace(example_gradient_job("three_factor", TarnSlopes, np.float32), last=4096)
    alone = native.differentiate(job)
    monkeypatch.setenv("GPU_ASIAN_THREADS", "3")
    monkeypatch.setattr(native_module, "_PATH_SLICE", 1)
    assert np.array_equal(native.differentiate(job), alone)


def test_a_slope_that_does_not_fit_is_counted(native):
    job = example_gradient_job("one_factor", OptionSlopes, np.float32)
    job.fixings["weight"] = 1e6
    for engine in (native, NumpyBackend()):
        assert engine.differentiate(job)[OwnTally.UNFIT].any()


@pytest.mark.slow
@pytest.mark.parametrize("stepper", STEPPERS)
def test_every_stepper_runs_with_all_slopes_on_the_card(stand_in, stepper):
    pairs = list(product(SLOPES, (np.float32, np.float64)))
    names = [cuda_source.slopes_kernel(stepper, slopes, float64=real is np.float64) for slopes, real in pairs]
    ptx_files(cuda_source.slopes_source(), cuda_source.OPTIONS, names)  # faster together
    for errors in Errors(), Errors(1, 1, 1, 1), Errors(-1, 1, -1, -1):
        card = CudaBackend(stand_in(errors=errors))
        for slopes, real in pairs:
            assert_agrees_with_numpy(card, stepper, slopes, real)


@pytest.mark.slow
def test_a_card_has_the_same_bits_in_any_launch_shape_and_refuses_a_wrong_kernel(stand_in, monkeypatch):
    job = replace(example_gradient_job("one_factor", TarnSlopes, np.float32), last=4096)
    whole = CudaBackend(stand_in()).differentiate(job)
    assert np.array_equal(CudaBackend(stand_in(), block=32, launch_work=1).differentiate(job), whole)

    broken = cuda_source.slopes_source().replace("by_room += terms.leverage", "by_room -= terms.leverage")
    monkeypatch.setattr(cuda_source, "slopes_source", lambda: broken)
    with pytest.raises(BackendError, match="self-check"):
        CudaBackend(stand_in()).differentiate(job)


@pytest.mark.parametrize(("real", "name"), [(np.float32, "float"), (np.float64, "double")])
def test_tables_are_laid_out_as_the_kernels_read_them(real, name):
    layouts = {
        f"Member<{name}>": member_type(real),
        f"Group<{name}>": group_type(real),
        f"OptionSlopes<{name}>::Terms": np.dtype([(field, real) for field in OptionSlopes.example._fields]),
    }
    assert_laid_out("path_gradients.h", layouts)
