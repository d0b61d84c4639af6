"""Each stepper with each observer, on every backend; and a new payoff that needs no change to the package."""

from dataclasses import replace
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
import pytest

from gpu_asian.backends import cuda_source
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.observed import FACTORS, STEPPERS, TALLY_UNIT, Observer, factor_step_type, fixing_type
from gpu_asian.backends.pair_check import example_job
from gpu_asian.backends.reference.backend import NumpyBackend
from gpu_asian.backends.reference.observers import OBSERVERS, TarnObserver
from gpu_asian.contracts.kinds import Periodic
from gpu_asian.errors import BackendError
from gpu_asian.methods.paths.factors import factors_of
from gpu_asian.pricing.kinds import registry
from gpu_asian.pricing.kinds.observed import ObservedKind
from support.paths import contract, level
from support.ptx.compiling import ptx_files
from support.ptx.running import Errors
from support.requests import black, heston, market, priced, simulation
from support.structs import assert_laid_out

COMPONENTS = np.linalg.qr(np.cos(np.arange(64.0) ** 2).reshape(8, 8))[0]


def assert_agrees_with_numpy(engine, stepper, observer, real):
    normals = 8 if stepper == "heston" else 4
    job = example_job(stepper, observer, real)
    job = replace(job, components=COMPONENTS[:normals].astype(real), first=64, last=384, seed=5)
    totals = engine.observe(job)
    gaps = abs(totals - NumpyBackend().observe(job)) * TALLY_UNIT
    assert gaps.max() < (1e-3 if real == np.float32 else 1e-7)
    assert totals[:, :4].all(axis=2).any(axis=0).all()  # every tally is in play
    parts = engine.observe(replace(job, last=96)) + engine.observe(replace(job, first=96))
    assert engine.name == "numpy" or np.array_equal(parts, totals)


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_every_native_pair_agrees_with_numpy(native, real):
    for stepper, observer in product(STEPPERS, OBSERVERS):
        assert_agrees_with_numpy(native, stepper, observer, real)


@pytest.mark.slow
@pytest.mark.parametrize("stepper", STEPPERS)
def test_every_stepper_runs_with_every_observer_on_the_card(stand_in, stepper):
    pairs = list(product(OBSERVERS, (np.float32, np.float64)))
    names = [
        cuda_source.pair_kernel(stepper, observer, float64=real is np.float64) for observer, real in pairs
    ]
    ptx_files(cuda_source.pair_source(OBSERVERS[0]), cuda_source.OPTIONS, names)  # faster together
    for errors in Errors(), Errors(1, 1, 1, 1), Errors(-1, 1, -1, -1):
        card = CudaBackend(stand_in(errors=errors))
        for observer, real in pairs:
            assert_agrees_with_numpy(card, stepper, observer, real)


def test_a_price_is_the_same_on_every_backend(backend):
    request = market(heston()), contract("accumulator", 74, barrier=level(92)), simulation(512)
    assert priced(*request, backend).price == pytest.approx(priced(*request, "numpy").price, abs=1e-4)


@pytest.mark.slow
def test_a_card_compiles_a_pair_once_and_refuses_a_wrong_one(stand_in, monkeypatch):
    cupy, job = stand_in(), example_job("one_factor", TarnObserver, np.float32)
    card = CudaBackend(cupy)
    card.observe(job)
    cupy.counts.clear()
    cupy.RawModule = None
    card.observe(replace(job, last=4096))
    assert (cupy.counts["launches"], cupy.counts["copies back"]) == (1, 1)

    broken = cuda_source.pair_source(TarnObserver).replace("room -= gain;", "")
    monkeypatch.setattr(cuda_source, "pair_source", lambda _: broken)
    with pytest.raises(BackendError, match="self-check"):
        CudaBackend(stand_in()).observe(job)


@pytest.mark.parametrize(("real", "name"), [(np.float32, "float"), (np.float64, "double")])
def test_tables_are_laid_out_as_the_kernels_read_them(real, name):
    layouts = {f"Fixing<{name}>": fixing_type(real)}
    layouts |= {f"FactorStep<{name}, {size}>": factor_step_type(real, size) for size in FACTORS.values()}
    for observer in OBSERVERS:
        layouts[f"{observer.__name__}<{name}>::Terms"] = np.dtype(
            [(x, real) for x in observer.example._fields]
        )
    assert_laid_out("observed_paths.h", layouts)


@pytest.mark.parametrize(("motions", "needed"), [(1, 1), (3, 3), (7, 7), (12, None)])
def test_factors_reproduce_a_covariance_or_say_that_they_cannot(motions, needed):
    """Some Brownian motions, seen one mixture at a time."""
    times = np.linspace(0.5, 1.5, 60)
    mixtures = np.random.default_rng(0).normal(size=(60, motions))
    covariance = np.minimum.outer(times, times) * (mixtures @ mixtures.T)
    factors = factors_of(covariance)
    state, drivers = np.zeros((factors.matrices.shape[1], 60)), []
    for matrix, normal in zip(factors.matrices, np.eye(60), strict=True):
        state[-1] = normal
        state = matrix @ state
        drivers.append(state[-1].copy())
    miss = abs(np.dot(drivers, np.transpose(drivers)) - covariance).max()
    if needed:
        assert (len(state) - 1, miss < 1e-9, factors.error < 1e-9) == (needed, True, True)
    else:
        assert min(miss, factors.error) > 0.01


class RangeAccrual(Periodic):
    """Each period pays the share of its fixings that are above the strike."""

    kind: Literal["range_accrual"] = "range_accrual"


class RangeTerms(NamedTuple):
    strike: float
    unit: float
    share: float = 0.0


class RangeObserver(Observer[RangeTerms]):
    example = RangeTerms(1.0, 1.0)
    source = """
    template <class T>
    struct RangeObserver {
      struct Terms { T strike, unit, share; };
      Real<T> share;
      GA_FN explicit RangeObserver(const Terms& terms) : share(splat(terms.share)) {}
      GA_FN void fix(const Terms& terms, Real<T> price, T weight) {
        share += price > terms.strike ? splat(weight) : Real<T>{};
      }
      GA_FN Closing<T> close(const Terms& terms, Real<T>) {
        const Real<T> paid = terms.unit * share;
        share = Real<T>{};
        return {paid, splat(T(1))};
      }
    };
    """

    def __init__(self, terms):
        super().__init__(terms)
        self.share = terms.share

    def fix(self, price, weight):
        self.share = self.share + weight * (price > self.terms.strike)

    def close(self, average):
        paid, self.share = self.terms.unit * self.share, 0.0
        return paid, np.ones_like(average)

    def resumed(self):
        return self.terms._replace(share=float(self.share))


class RangeKind(ObservedKind):
    observer = RangeObserver

    def observer_terms(self, terms, strike, sign, scale):
        return RangeTerms(strike, 1 / scale)


def test_a_new_payoff_is_a_type_and_an_observer(backend, monkeypatch):
    from scipy.stats import norm

    monkeypatch.setitem(registry._KINDS, "range_accrual", RangeKind())
    times = np.array([0.25, 0.5, 1.0])
    trade = RangeAccrual(underlying="X", strike=85, average={"times": times.tolist()})
    result = priced(market(black()), trade, simulation(8192), backend)
    expected = norm.cdf(np.log(80 / 85) / (0.3 * times**0.5) - 0.15 * times**0.5).mean()
    assert result.error_estimate < 0.006
    assert result.price == pytest.approx(expected, abs=3 * result.error_estimate)
