import os
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from gpu_asian.backends import cuda_source, driver, measuring, selection
from gpu_asian.backends import native as native_module
from gpu_asian.backends.card import describe_card
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.rates import ASSUMED_RATES
from gpu_asian.cli.main import main
from support import cupy_stand_in
from support.machine import NO_SHARED_FILE, lacking
from support.ptx.compiling import missing_tool, ptx_files


def pytest_terminal_summary(terminalreporter):
    """Says how many tests had no real data, and lists them in the file that `.ci/run` names."""
    skipped = terminalreporter.stats.get("skipped", [])
    without_data = [report.nodeid for report in skipped if NO_SHARED_FILE in str(report.longrepr)]
    if not without_data:
        return
    terminalreporter.write_sep(
        "!",
        f"{len(without_data)} tests on real data were SKIPPED for want of ../shared",
        yellow=True,
        bold=True,
    )
    listing = os.environ.get("GPU_ASIAN_TEST_SKIPS")
    if listing:
        with Path(listing).open("a") as file:
            file.writelines(f"{test}\n" for test in without_data)


@pytest.fixture(scope="session")
def stand_in(request):
    """Makes stand-ins for CuPy, which run NVRTC's PTX on the processor."""
    if sys.platform != "linux":
        pytest.skip("PTX runs on the processor only under Linux")
    if missing_tool():
        lacking(missing_tool())
    if request.session.testscollected > 1000:  # they need every kernel, and together those compile faster
        ptx_files(cuda_source.source(), cuda_source.OPTIONS, cuda_source.KERNELS)
    return cupy_stand_in.StandIn


@pytest.fixture
def fresh_start(monkeypatch):
    """No backend has been started or chosen yet."""
    monkeypatch.delenv("GPU_ASIAN_BACKEND", raising=False)
    monkeypatch.setattr(selection, "_statuses", {})
    caches = selection._automatic, native_module._load
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


@pytest.fixture
def install(monkeypatch):
    """Puts a backend object behind its name."""

    def put(engine):
        status = selection.Status(name=engine.name, backend=engine)
        monkeypatch.setitem(selection._statuses, engine.name, status)
        return engine.name

    yield put
    selection._automatic.cache_clear()


@pytest.fixture
def fit_cards(stand_in, fresh_start, monkeypatch, tmp_path):
    """Gives the machine stand-in cards that nothing has started. Measuring them gives `rates`."""
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "kernel_cache"))
    monkeypatch.setenv("GPU_ASIAN_THREADS", "1")

    def fit(rates=ASSUMED_RATES, *, stored=True, **cards):
        cupy = stand_in(**cards)
        rates = replace(rates, card=describe_card(cupy, 0), processors=cards.get("processors", 2))
        monkeypatch.setattr(driver, "require_driver", lambda: None)
        monkeypatch.setattr(driver, "import_cupy", lambda: cupy)
        monkeypatch.setattr(
            measuring, "measure_rates", lambda *_: cupy.counts.update(["measurements"]) or rates
        )
        if stored:
            measuring.store_rates(rates, selection.processor_backend())
        return cupy

    return fit


@pytest.fixture(params=["numpy", "native", pytest.param("cuda-on-host", marks=pytest.mark.slow), "cuda"])
def backend(request, install):
    """Each backend's name in turn. `cuda` is a real card, and `cuda-on-host` the stand-in."""
    if request.param == "cuda-on-host":
        return install(CudaBackend(request.getfixturevalue("stand_in")()))
    status = selection.status_of(request.param)
    assert not status.faulty, status.reason
    if status.backend is None:
        (pytest.skip if request.param == "cuda" else lacking)(f"{request.param}: {status.reason}")
    return request.param


@pytest.fixture
def engine(backend):
    return selection.select_backend(backend)


@pytest.fixture
def native():
    status = selection.status_of("native")
    return status.backend or lacking(f"native: {status.reason}")


@pytest.fixture
def in_process(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in a new folder. Gives its exit code, output and messages."""
    monkeypatch.chdir(tmp_path)

    def command(line):
        if sys.platform == "win32":
            line = line.replace("\\", "/")  # shlex would take a path's backslashes for escapes
        monkeypatch.setattr("sys.argv", ["gpu-asian", *shlex.split(line)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return command
