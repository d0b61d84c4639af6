"""The stand-in for CuPy is strict, and is true to CuPy."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest

from gpu_asian.backends import cuda_source
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.interface import UnavailableError
from gpu_asian.backends.self_check import check_paths
from support import cupy_stand_in
from support.cupy_stand_in import MisuseError
from support.machine import lacking

PROBES = """
namespace ga { extern __shared__ double scratch[]; }
__global__ void reverse(double* x, int n) {
  ga::scratch[threadIdx.x] = x[threadIdx.x];
  __syncthreads();
  x[threadIdx.x] = ga::scratch[n - 1 - threadIdx.x];
}
__global__ void diverge(double*, int) { if (threadIdx.x) __syncthreads(); }
__global__ void half_shuffle(double* x, int) { if (threadIdx.x % 2) x[0] = __shfl_xor_sync(~0u, 1.0, 1); }
__global__ void overrun(double* x, int n) { x[n] = 0; }
"""


@pytest.fixture
def probe(stand_in):
    cupy = stand_in()
    module = cupy.RawModule(PROBES, name_expressions=("reverse", "diverge", "half_shuffle", "overrun"))

    def launch(kernel="reverse", x=None, n=np.int32(64), grid=(1,), block=(64,), shared=512, extra=()):  # noqa: B008
        x = cupy.asarray(np.arange(64.0)) if x is None else x(cupy)
        module.get_function(kernel)(grid, block, (x, n, *extra), shared_mem=shared)
        return x

    return launch


def test_barriers_and_shared_memory_work(probe):
    assert probe().get().tolist() == list(range(63, -1, -1))


@pytest.mark.parametrize(
    ("misuse", "complaint"),
    [
        ({"n": 64}, "NumPy int32"),
        ({"n": np.int64(64)}, "NumPy int32"),
        ({"extra": (np.int32(1),)}, "2 arguments"),
        ({"x": lambda cupy: cupy.zeros(64, np.float32)}, "must hold float64"),
        ({"x": lambda cupy: cupy.zeros(128, np.float64)[::2]}, "strided"),
        ({"x": lambda cupy: cupy.asarray(np.zeros((8, 8)).T)}, "strided"),
        ({"x": lambda cupy: np.zeros(64)}, "device array"),
        ({"block": (2048,)}, "cannot launch"),
        ({"grid": (0,)}, "cannot launch"),
        ({"grid": (2**31,)}, "cannot launch"),
        ({"shared": 48 * 1024 + 1}, "limit on shared memory"),
        ({"shared": 256}, "past its shared memory"),
        ({"kernel": "diverge"}, "part of a block"),
        ({"kernel": "half_shuffle"}, "part of a warp"),
        ({"kernel": "overrun"}, "outside an array"),
    ],
)
def test_misuse_is_refused(probe, misuse, complaint):
    with pytest.raises(MisuseError, match=complaint):
        probe(**misuse)


@pytest.mark.parametrize("convert", [np.asarray, float, bool, list])
def test_implicit_copies_to_the_host_are_refused(stand_in, convert):
    with pytest.raises(MisuseError, match="implicit"):
        convert(stand_in().zeros(1, np.float64))


def test_a_missing_barrier_is_noticed(stand_in, monkeypatch):
    broken = cuda_source.source().replace("__syncthreads();", "")
    monkeypatch.setattr(cuda_source, "source", lambda: broken)
    with pytest.raises(UnavailableError, match="self-check"):
        check_paths(
            CudaBackend(stand_in()).unchecked(), "black", float64=False, sobol=False, antithetic=False
        )


def parameters(function):
    """Of a Python function, or of a compiled one from the signature that starts its docstring."""
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:
        listed = re.match(r"\s*[\w.]+\((.*?)\)\s*(->.*)?\n", function.__doc__ + "\n")[1]
        return re.findall(r"(\w+)(?:=[^,]*)?(?:,|$)", listed)


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_every_name_and_keyword_is_cupys_own():
    try:
        import cupy
    except ImportError:
        lacking("CuPy is not installed; the extra `ci` brings it")
    ours = cupy_stand_in.StandIn()
    own = {"launched", "execute", "counts", "bytes", "shapes", "calls", "compiled", "faults", "forget"}
    assert public(ours) - own <= public(cupy)
    for mine, theirs in [
        (ours.cuda, cupy.cuda),
        (ours.cuda.runtime, cupy.cuda.runtime),
        (ours.cuda.driver, cupy.cuda.driver),
        (ours.cuda.Device(), cupy.cuda.Device),
        (ours.cuda.compiler, cupy.cuda.compiler),
        (cupy_stand_in.Stream, cupy.cuda.Stream),
        (ours.zeros(1, np.float64), cupy.ndarray),
    ]:
        assert public(mine) <= public(theirs)
    assert hasattr(cupy.cuda.Device, "__enter__")
    assert hasattr(cupy.RawModule, "get_function")
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    no_room = cupy.cuda.runtime.CUDARuntimeError(2)
    assert (no_room.status, str(no_room).split(":")[0]) == (2, "cudaErrorMemoryAllocation")
    assert public(cupy_stand_in.RawKernel) <= public(cupy.RawKernel)

    for mine, theirs in [
        (ours.empty, cupy.empty),
        (ours.zeros, cupy.zeros),
        (ours.asarray, cupy.asarray),
        (ours.RawModule, cupy.RawModule),
        (ours.cuda.Device, cupy.cuda.Device),
        (ours.cuda.Stream, cupy.cuda.Stream),
        (ours.cuda.runtime.getDeviceProperties, cupy.cuda.runtime.getDeviceProperties),
    ]:
        assert parameters(mine)[0] == parameters(theirs)[0]
        assert set(parameters(mine)) <= set(parameters(theirs))

    # These need a card to be called, so look for their words in CuPy's docstring and compiled module.
    assert "__call__(self, grid, block, args, *, shared_mem=0)" in cupy.RawKernel.__call__.__doc__.replace(
        "\\", ""
    )
    assert parameters(cupy_stand_in.RawKernel.__call__) == ["self", "grid", "block", "args", "shared_mem"]
    from cupy_backends.cuda.api import runtime

    for key in ours.cuda.runtime.getDeviceProperties(0):
        assert key.encode() in Path(runtime.__file__).read_bytes()
