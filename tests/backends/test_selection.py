"""Which backend runs, and what users are told."""

import subprocess
import sys
import threading

import pytest

import gpu_asian
from gpu_asian.backends import driver, selection, slices
from gpu_asian.backends import native as native_module
from gpu_asian.backends.interface import UnavailableError
from gpu_asian.backends.reference.backend import NumpyBackend
from support.requests import MONTH, black, market, simulation, trade

pytestmark = pytest.mark.usefixtures("fresh_start")


@pytest.fixture
def no_card(monkeypatch):
    monkeypatch.setattr(driver, "find_spec", lambda name: None)


def test_auto_takes_a_card_first(fit_cards):
    fit_cards()
    assert selection.strongest_backend().name == "cuda"


def test_with_no_kernels_auto_takes_numpy_and_says_why(no_card, monkeypatch, caplog):
    monkeypatch.setattr(native_module, "_folders", list)
    assert selection.select_backend().name == "numpy"
    assert "Running on the numpy backend" in caplog.text
    assert "install GCC or Clang" in caplog.text
    with pytest.raises(gpu_asian.BackendError, match="native is unavailable"):
        selection.select_backend("native")


def test_stale_kernels_are_refused(native, monkeypatch):
    native_module._load.cache_clear()
    monkeypatch.setattr(native_module, "_source_digest", lambda: b"edited since")
    with pytest.raises(UnavailableError, match="other source"):
        native_module.NativeBackend()


@pytest.mark.parametrize("kernel", ["random_words", "invert", "convolve", "simulate", "condition"])
def test_a_backend_with_a_wrong_answer_never_prices(no_card, monkeypatch, caplog, kernel):
    wrong = NumpyBackend()

    def answer_wrongly(*args):
        right = getattr(NumpyBackend(), kernel)(*args)
        return right._replace(time_values=right.time_values + 1e-8) if kernel == "condition" else right + 1

    setattr(wrong, kernel, answer_wrongly)
    monkeypatch.setattr(native_module, "NativeBackend", lambda: wrong)
    assert selection.select_backend() is not wrong
    assert "failed its self-check" in caplog.text
    with pytest.raises(gpu_asian.BackendError, match="failed its self-check"):
        selection.select_backend("native")


def test_the_environment_chooses_and_the_argument_overrides(no_card, monkeypatch):
    monkeypatch.setenv("GPU_ASIAN_BACKEND", "cuda")
    with pytest.raises(gpu_asian.BackendError, match="GPU_ASIAN_BACKEND: cuda is unavailable: CuPy"):
        selection.select_backend()
    assert selection.select_backend("numpy").name == "numpy"


@pytest.mark.parametrize(
    ("name", "value", "cure"),
    [("GPU_ASIAN_BACKEND", "nativ", "'native'"), ("GPU_ASIAN_THREADS", "0", "number of threads")],
)
def test_a_bad_setting_is_named(monkeypatch, name, value, cure):
    monkeypatch.setenv(name, value)
    with pytest.raises(gpu_asian.InputError, match=f"{name}: .*{cure}"):
        selection.select_backend()


def test_progress_rises_to_the_end_and_can_stop_the_work(monkeypatch):
    monkeypatch.setenv("GPU_ASIAN_THREADS", "1")
    request = {"market": market(black()), "trades": [trade(MONTH)], "method": simulation(1_000_000)}
    seen = []
    gpu_asian.price(request, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] == 1

    def interrupt(done):
        raise KeyboardInterrupt(done)

    monkeypatch.setenv("GPU_ASIAN_THREADS", "3")
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt) as stopped:
        gpu_asian.price(request | {"method": simulation(4_000_000_000)}, progress=interrupt)
    assert stopped.value.args[0] < 0.5
    assert threading.active_count() == before


def test_a_fault_on_another_thread_reaches_the_caller():
    failed = threading.Event()

    def run(part):
        if threading.current_thread() is not caller:
            failed.set()
            raise MemoryError
        failed.wait(10)

    caller = threading.current_thread()
    with pytest.raises(MemoryError):
        slices.run_slices(((i, 0.0) for i in range(100)), run, 2, lambda done: None)


def test_importing_loads_nothing_slow():
    slow = "cupy", "scipy", "holidays", "fastapi", "uvicorn"
    code = f"import sys, gpu_asian.cli.main; print([name for name in {slow} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).strip() == "[]"
