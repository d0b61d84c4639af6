"""Under `auto`: when CUDA starts, which jobs it gets, and what is known of its speed."""

import logging
import os
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import gpu_asian
from gpu_asian.backends import cuda_source, driver, measuring, selection
from gpu_asian.backends.interface import UnavailableError
from gpu_asian.backends.rates import ASSUMED_RATES, Speed
from support.cards import FAR_FASTER_CARD
from support.cupy_stand_in import CUDADriverError
from support.requests import MONTH, black, gridded, market, simulation

pytestmark = pytest.mark.usefixtures("native")

RECURSION = {"kind": "recursion"}
YEAR = np.arange(1, 253) / 252


def backend_of(method, averages=(MONTH,), backend=None):
    return gridded(market(black()), list(averages), [80], method, backend).backend


def test_work_that_stays_on_the_processor_never_starts_cuda(fit_cards, monkeypatch):
    fit_cards(stored=False)
    monkeypatch.setattr(driver, "import_cupy", lambda: pytest.fail("CuPy was imported"))
    assert backend_of(RECURSION, [MONTH + month / 12 for month in range(72)]) == "native"
    assert backend_of(simulation(100_000)) == "native"


def test_cuda_starts_once_the_time_forgone_would_have_paid_for_it(fit_cards):
    # A request is 2,048 samples of between 21 and 42 steps' work, which the card would do in no time.
    cupy = fit_cards(replace(FAR_FASTER_CARD, core=2048 * 21, start_seconds=6.0))
    method = simulation(2048, antithetic=False, precision="float32", sequence="pseudo")
    backends = [backend_of(method) for _ in range(7)]
    assert backends[:2] == ["native"] * 2
    assert backends[-2:] == ["cuda"] * 2
    used = cuda_source.path_kernel("black", float64=False, antithetic=False)
    assert cupy.compiled == ["ga::random_words", used]


def test_like_jobs_of_one_request_stay_on_one_side(fit_cards):
    fit_cards(replace(FAR_FASTER_CARD, core=1.0, start_seconds=2.5))
    router = selection.select_backend()
    for _ in range(5):
        router.random_words(np.zeros((1, 4), np.uint32), 0)
    assert router.name == "native"
    following = selection.select_backend()
    following.random_words(np.zeros((1, 4), np.uint32), 0)
    assert following.name == "cuda"


@pytest.mark.parametrize(
    ("changed", "averages", "expected"),
    [
        ({}, [MONTH + month / 12 for month in range(72)], "cuda"),
        ({}, [YEAR], "native"),  # one row leaves nearly all of the card idle
        ({"float64": Speed(card=1e14, thread=1e9)}, [YEAR], "cuda"),
        ({"float64": Speed(card=1e8, thread=1e9)}, [MONTH + month / 12 for month in range(72)], "native"),
        ({"job_seconds": 0.1}, [MONTH + month / 12 for month in range(72)], "native"),
        ({"bytes_per_second": 1e5}, [MONTH + month / 12 for month in range(72)], "native"),
    ],
)
def test_rows_float64_speed_launch_time_and_copies_all_count(fit_cards, changed, averages, expected):
    usual = {"float64": Speed(card=1e12, thread=4e6), "job_seconds": 1e-5, "start_seconds": 1e-9}
    fit_cards(replace(ASSUMED_RATES, **usual | changed))
    assert backend_of(RECURSION, averages) == expected


def test_more_cores_keep_more_work(fit_cards, monkeypatch):
    fit_cards(replace(FAR_FASTER_CARD, float32=Speed(card=4e9, thread=1e9), core=1e9))
    method = simulation(2**19, antithetic=False, precision="float32", sequence="pseudo")
    monkeypatch.setenv("GPU_ASIAN_THREADS", "8")
    assert backend_of(method) == "native"
    assert backend_of(method | {"paths": 4096}) == "cuda"  # too little to share among them


def restart():
    selection._statuses.pop("cuda")
    selection._automatic.cache_clear()


def test_rates_are_measured_once_for_each_card(fit_cards, tmp_path):
    cupy = fit_cards(stored=False)
    for _ in range(2):
        selection.select_backend("cuda")
        restart()
    assert cupy.counts["measurements"] == 1
    [path] = (tmp_path / "kernel_cache").iterdir()
    for damaged in (
        "[",
        "[]",
        path.read_text().replace("5.0", "0"),
        path.read_text().replace("stand-in", "old"),
    ):
        cupy.forget()
        path.write_text(damaged)
        selection.select_backend("cuda")
        restart()
        assert cupy.counts["measurements"] == 1


def test_a_cache_that_cannot_be_written_is_no_fault(fit_cards, tmp_path):
    (tmp_path / "kernel_cache").write_text("a file in the folder's place")
    fit_cards(stored=False)
    assert backend_of(RECURSION, backend="cuda") == "cuda"


def test_measuring_recovers_the_rates_of_a_known_machine(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(measuring, "perf_counter", lambda: clock.now)

    def on_card(job):
        step_seconds, lone_seconds = (1e-11, 5e-8) if job.steps.itemsize == 4 else (4e-10, 8e-7)
        clock.now += 2e-4 + len(job.steps) * max(job.last * step_seconds, lone_seconds)

    def copy(counters, key):
        clock.now += 2e-4 + 2 * counters.nbytes / 6e9

    def on_core(job):
        clock.now += len(job.steps) * job.last * 2e-9

    card = SimpleNamespace(detail="known", simulate=on_card, random_words=copy)
    rates = measuring.measure_rates(card, SimpleNamespace(simulate=on_core), ASSUMED_RATES)
    measured = rates.job_seconds, rates.bytes_per_second, rates.core, rates.float32.card, rates.float32.thread
    assert measured == pytest.approx((2e-4, 6e9, 5e8, 1e11, 2e7), rel=0.01)
    assert (rates.float64.card, rates.float64.thread) == pytest.approx((2 / 4e-10, 2 / 8e-7), rel=0.01)


def test_a_kernel_with_a_wrong_answer_never_prices(fit_cards, caplog):
    cupy = fit_cards(FAR_FASTER_CARD)
    selection.select_backend("cuda")
    cupy.faults.idle = True
    assert backend_of(RECURSION) == "native"
    assert "failed its self-check: the recursion" in caplog.text
    with pytest.raises(gpu_asian.BackendError, match="failed its self-check"):
        backend_of(RECURSION, backend="cuda")


def test_an_error_from_the_driver_while_a_kernel_loads_loses_the_card(fit_cards):
    cupy = fit_cards()
    selection.select_backend("cuda")
    cupy.faults.error = CUDADriverError(700)
    with pytest.raises(gpu_asian.BackendError, match="the card is lost"):
        backend_of(RECURSION, backend="cuda")


def test_a_card_that_fails_to_start_leaves_the_work_to_the_processor(fit_cards, caplog):
    fit_cards(FAR_FASTER_CARD).faults.taken_devices.add(0)
    with caplog.at_level(logging.WARNING):
        assert [backend_of(RECURSION) for _ in range(2)] == ["native"] * 2
    assert caplog.text.count("cuda is unavailable") == 1


def test_a_full_card_leaves_the_job_to_the_processor(fit_cards):
    cupy = fit_cards(FAR_FASTER_CARD)
    assert backend_of(RECURSION) == "cuda"
    cupy.faults.most_bytes = 0
    assert backend_of(RECURSION) == "native"


def test_hidden_cards_are_known_without_starting_cuda(monkeypatch):
    monkeypatch.setattr(driver, "find_spec", lambda name: True)
    monkeypatch.setattr(driver.ctypes, "CDLL", lambda name: None)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    with pytest.raises(UnavailableError, match="hides every card"):
        driver.require_driver()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_goes_on_with_the_processor(fit_cards):
    fit_cards(FAR_FASTER_CARD)
    assert backend_of(RECURSION) == "cuda"
    card = selection.started_card()
    child = os.fork()
    if child == 0:
        code = 1
        try:
            assert backend_of(RECURSION) == "native"
            with pytest.raises(gpu_asian.BackendError, match="forked"):
                backend_of(RECURSION, backend="cuda")
            with pytest.raises(gpu_asian.BackendError, match="forked"):
                card.vouch()
            code = 0
        finally:
            os._exit(code)
    assert os.waitpid(child, 0)[1] == 0
    assert backend_of(RECURSION) == "cuda"
