"""NVRTC's own PTX, run on the processor: the runner is right, and so is every kernel."""

import re
from itertools import product

import numpy as np
import pytest

from gpu_asian.backends import cuda_source
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.interface import UnavailableError
from gpu_asian.backends.self_check import (
    check_conditioning,
    check_inversion,
    check_paths,
    check_recursion,
    self_check,
)
from support import cupy_stand_in
from support.ptx.compiling import ptx_files
from support.ptx.parsing import UnknownInstructionError
from support.ptx.running import Errors, Program
from support.requests import black, market, priced, simulation, trade

pytestmark = pytest.mark.usefixtures("stand_in")

WORST_ERRORS = [Errors(*signs) for signs in product((-1, 1), repeat=4)]
REALS = [0.0, -0.0, 1.0, -1.5, 2.5, 0.1, 1e-40, -3e9, 3e9, 1e20, np.inf, -np.inf, np.nan]
INTEGERS = [0, 1, -1, 7, -7, 31, 33, 2**31 - 1, -(2**31), 2**40 + 3, -(2**62)]


def flushed(x):
    return np.where(abs(x) < 2.0**-126, np.copysign(0, x), x)


def saturated(x):
    return np.where(np.isnan(x), -(2**31), np.clip(np.trunc(x), -(2**31), 2**31 - 1))


# A type, an expression in C++, and the same in NumPy.
EXPRESSIONS = [
    ("float", "a * b", lambda a, b: flushed(flushed(a) * flushed(b))),
    ("float", "a / b", lambda a, b: flushed(flushed(a) / flushed(b))),
    ("float", "fmaxf(a, b)", lambda a, b: np.fmax(flushed(a), flushed(b))),
    ("float", "!(a <= b)", lambda a, b: ~(flushed(a) <= flushed(b))),
    ("double", "fmin(a, b)", np.fmin),
    ("double", "a != b", np.not_equal),
    ("double", "__double2int_rz(a)", lambda a, b: saturated(a)),
    ("double", "floor(a) - sqrt(b)", lambda a, b: np.floor(a) - np.sqrt(b)),
    ("double", "__shfl_xor_sync(~0u, a, 5)", lambda a, b: a[np.arange(len(a)) ^ 5]),
    ("double", "__syncthreads_or(a > 1e30)", lambda a, b: (a > 1e30).reshape(-1, 64).any(axis=1).repeat(64)),
    ("long long", "a * b - (a >> 3)", lambda a, b: a * b - (a >> 3)),
    ("long long", "b ? a % b : 0", lambda a, b: np.fmod(a, b)),
    ("long long", "(long long)(int)a * (int)b", lambda a, b: a.astype("i4").astype("i8") * b.astype("i4")),
    ("long long", "__umulhi(a, b)", lambda a, b: a.astype("u4").astype("u8") * b.astype("u4") >> 32),
    ("long long", "(unsigned)a < (unsigned)b", lambda a, b: a.astype("u4") < b.astype("u4")),
    ("long long", "__brev(a)", lambda a, b: [int(f"{x % 2**32:032b}"[::-1], 2) for x in a.tolist()]),
]
PROBE = """
__global__ void probe(const {type}* first, const {type}* second, {type}* results) {{
  const int i = blockIdx.x * blockDim.x + threadIdx.x;
  const {type} a = first[i], b = second[i];
  results[i] = {expression};
}}
"""


def program_of(type_name, expression):
    source = PROBE.format(type=type_name, expression=expression)
    return Program(ptx_files(source, cuda_source.OPTIONS, ["probe"])["probe"].read_text())


def evaluated(program, first, second, **settings):
    results = np.empty_like(first)
    program.launch(len(first) // 64, 64, [first, second, results], **settings)
    return results


@pytest.mark.parametrize(
    ("type_name", "expression", "in_numpy"), EXPRESSIONS, ids=lambda value: str(value)[:9]
)
def test_instructions_do_what_numpy_does(type_name, expression, in_numpy):
    values = np.array(INTEGERS) if type_name == "long long" else np.array(REALS, type_name[0])
    first, second = (np.resize(grid, 192) for grid in np.meshgrid(values, values))
    program = program_of(type_name, expression)
    with np.errstate(all="ignore"):
        expected = np.array(in_numpy(first, second)).astype(first.dtype)
    for apart in False, True:
        np.testing.assert_array_equal(evaluated(program, first, second, apart=apart), expected)


@pytest.mark.parametrize(
    ("expression", "unknown"),
    [("exp2f(a)", "ex2.approx"), ("__fmul_rz(a, b)", "mul.rz"), ("threadIdx.y", "%tid.y")],
)
def test_what_the_runner_does_not_know_is_refused(expression, unknown):
    with pytest.raises(UnknownInstructionError, match=unknown):
        program_of("float", expression)


@pytest.mark.parametrize(
    ("name", "expression", "exact", "bound"),
    [
        ("sin", "__sinf(a)", np.sin, lambda x: 2**-20.5),
        ("cos", "__cosf(a)", np.cos, lambda x: 2**-20.5),
        ("lg2", "__log2f(a)", np.log2, lambda x: 2**-22 * np.maximum(abs(np.log2(x)), 1)),
        ("sqrt", "sqrtf(a)", np.sqrt, lambda x: 2**-23 * np.sqrt(x)),
    ],
)
def test_the_fast_instructions_can_make_the_worst_errors_of_the_isa(name, expression, exact, bound):
    x = np.linspace(0.01, 6, 256, dtype=np.float32)
    program = program_of("float", expression)
    for share in -1, 0, 1:
        errors = evaluated(program, x, x, errors=Errors(**{name: share})) - exact(x.astype(float))
        assert np.mean(errors / bound(x)) == pytest.approx(share, abs=0.06)  # rounding averages out


def test_the_known_answers_run_every_kernel_in_the_source(stand_in):
    cupy = stand_in()
    CudaBackend(cupy).prepare()
    defined = {
        name
        for path in cuda_source._FOLDER.iterdir()
        for name in re.findall(r"__global__ void\s+(?:__launch_bounds__\(.*?\)\s+)?(\w+)", path.read_text())
    }
    paired = {"observe", "differentiate"}  # test_observers.py and test_slopes.py run all of those
    assert {re.match(r"ga::(\w+)", name)[1] for name in cupy.launched} == defined - paired
    assert cupy.launched == set(cuda_source.KERNELS)


def test_the_known_answers_hold_in_any_order_and_with_the_worst_errors(stand_in):
    CudaBackend(stand_in(backwards=True)).prepare()
    for errors in WORST_ERRORS:
        self_check(CudaBackend(stand_in(errors=errors)).unchecked())


@pytest.mark.parametrize(("control", "most"), [(False, 5e-5), (True, 1e-6)])
def test_the_worst_errors_hardly_move_a_price(stand_in, install, control, most):
    method = simulation(2048, precision="float32", sequence="pseudo", control_variate=control)

    def price(errors):
        name = install(CudaBackend(stand_in(errors=errors)))
        return priced(market(black(0.4)), trade(np.arange(1, 13) / 12), method, name).price

    exact = price(Errors())
    assert 0 < max(abs(price(errors) - exact) for errors in WORST_ERRORS) < most


def check_black(backend):
    check_paths(backend, "black", float64=False, sobol=False, antithetic=False)


@pytest.mark.parametrize(
    ("check", "pattern", "planted", "backwards"),
    [
        (check_black, r"bar\.sync\s+0;", "", False),
        (check_inversion, r"bar\.sync\s+0;", "", False),
        (check_recursion, r"bar\.sync\s+0;", "", True),
        (check_conditioning, r"bar\.warp\.sync\s+-1;", "", True),
        (check_black, r"-766435501", "-766435503", False),  # a multiplier of Philox
        (check_recursion, r"0d3FD9884533D43651", "0d3FD9884543D43651", False),  # 1 / sqrt(2 pi), by 4e-8
    ],
)
def test_a_fault_planted_in_the_ptx_is_caught(stand_in, monkeypatch, check, pattern, planted, backwards):
    check(CudaBackend(stand_in(backwards=backwards)).unchecked())
    monkeypatch.setattr(
        cupy_stand_in, "program_in", lambda path: Program(re.sub(pattern, planted, path.read_text()))
    )
    with pytest.raises((UnavailableError, cupy_stand_in.MisuseError)):
        check(CudaBackend(stand_in(backwards=backwards)).unchecked())
