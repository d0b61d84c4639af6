"""NVRTC compiles every kernel for every generation of card, and the compiled code keeps its budgets."""

from dataclasses import replace
from functools import cache

import pytest

from cubins import report
from cubins.compiling import CompileError, ToolchainError, compile_kernels
from cubins.launches import Launch
from cubins.occupancy import LIMITS
from gpu_asian.backends import cuda_source
from support.machine import lacking


@pytest.fixture(autouse=True, scope="module")
def toolchain():
    try:
        compile_kernels("__global__ void nothing() {}", ["nothing"], max(LIMITS))
    except ToolchainError as error:
        lacking(str(error))


@pytest.mark.slow
@pytest.mark.parametrize("architecture", LIMITS)
def test_every_kernel_compiles_within_its_budgets(architecture):
    kernels = report.report(architecture)
    assert [kernel.name for kernel in kernels] == list(cuda_source.KERNELS)
    assert report.PLAIN_BLACK in cuda_source.KERNELS
    assert all(kernel.float64 for kernel in kernels if kernel.precision == "double")
    assert [fault for kernel in kernels for fault in report.faults(kernel)] == []


@pytest.mark.slow
@pytest.mark.parametrize("architecture", [min(LIMITS), max(LIMITS)])
def test_every_stepper_compiles_with_every_observer_within_its_budgets(architecture):
    kernels = report.pair_report(architecture)
    assert [fault for kernel in kernels for fault in report.faults(kernel)] == []


@pytest.mark.slow
@pytest.mark.parametrize("architecture", [min(LIMITS), max(LIMITS)])
def test_every_stepper_compiles_with_every_slope_within_its_budgets(architecture):
    kernels = report.slopes_report(architecture)
    assert [fault for kernel in kernels for fault in report.faults(kernel)] == []


# A kernel of the real ones' shape, on their random numbers. Each pass takes four steps, and then runs EXTRA.
PROBE = """
__global__ void NAME(const float* table, int steps, int paths, ga::u64 seed, float* out) {
  __shared__ float averages[1024];
  for (int path = threadIdx.x; path < paths; path += blockDim.x) {
    float sum = 0;
    #pragma unroll 1
    for (int step = 0; step < steps; ++step) {
      ga::Four<ga::Word> words = ga::philox({{(ga::u32)path, (ga::u32)step, 0, 0}}, seed);
      for (int j = 0; j < 4; ++j) sum += table[step] * words.at[j];
      EXTRA
    }
    averages[path] = sum;
  }
  __syncthreads();
  out[threadIdx.x] = averages[1023 - threadIdx.x] * 0.1;  // float64, but outside the paths
}
"""
EXTRAS = {
    "sound": "",
    "longer": '_Pragma("unroll") for (int i = 0; i < 120; ++i) sum = sum * sum + 1;',
    "longest": '_Pragma("unroll") for (int i = 0; i < 160; ++i) sum = sum * sum + 1;',
    "widened": "sum *= 0.1;",
    "rejected_words": "while (words.at[0] > 1u << 30) words = ga::philox(words, seed); sum += words.at[1];",
    "rejected_reals": "do sum = __sinf(sum) * table[0]; while (sum > 0.5f);",
    "random_count": "for (ga::u32 i = words.at[0] >> 8; i; --i) sum *= table[i];",
    "early_exit": "if (sum > table[0]) break;",
    "counted": "for (int i = 0; i < step; ++i) sum *= table[i];",
    "branching": "if (sum > table[0]) sum = 1 / sum;",
    "crowded": """
        float kept[140];
        _Pragma("unroll") for (int i = 0; i < 140; ++i) kept[i] = sum = sum * sum + 1;
        _Pragma("unroll") for (int i = 139; i >= 0; --i) sum = sum * sum + kept[i];
    """,
    "indexed": "volatile float kept[64]; kept[words.at[0] % 64] = sum; sum += kept[words.at[1] % 64];",
}


def compile_probes(extras, architecture=80, *options):
    source = cuda_source.source()
    headers = source[: source.index("__global__")].rpartition("namespace ga {")[0]
    text = headers + "".join(PROBE.replace("NAME", name).replace("EXTRA", extras[name]) for name in extras)
    flags = *cuda_source.OPTIONS, "--diag-suppress=177", *options  # probes leave most of the headers unused
    return compile_kernels(text, list(extras), architecture, flags)


@cache
def probes(*settings):
    return compile_probes(EXTRAS, *settings)


def probed(name, architecture=80, *options, shared=0):
    """The figures of a probe, to be held to the plain Black kernel's budgets."""
    kernel = probes(architecture, *options)[name]
    return report.figures_of(report.PLAIN_BLACK, kernel, architecture, Launch(block=128, shared=shared))


def breaks(kernel, complaint):
    return any(complaint in fault for fault in report.faults(kernel))


@pytest.mark.parametrize("architecture", LIMITS)
def test_instructions_are_counted_for_each_step(architecture):
    sound, longer, longest = (probed(name, architecture) for name in ("sound", "longer", "longest"))
    assert report.faults(sound) == []
    assert longest.instructions - longer.instructions == 40 / 4  # each repeat is one fused multiply-add
    assert breaks(longer, "instructions a step, over 30")


@pytest.mark.parametrize("architecture", LIMITS)
def test_a_loop_that_depends_on_the_path_is_caught_and_no_other(architecture):
    caught = {name for name in EXTRAS if breaks(probed(name, architecture), "depends on the path")}
    assert caught == {"rejected_words", "rejected_reals", "random_count", "early_exit"}


@pytest.mark.parametrize("architecture", LIMITS)
def test_float64_is_caught_in_float32_paths_alone(architecture):
    assert [name for name in EXTRAS if breaks(probed(name, architecture), "float64")] == ["widened"]
    assert report.faults(replace(probed("widened", architecture), precision="double")) == []


def test_each_budget_of_storage_can_be_broken():
    assert breaks(probed("crowded"), "registers, over")
    assert breaks(probed("crowded", 80, "--maxrregcount=32"), "bytes of spills")
    assert breaks(probed("indexed"), "256 bytes of stack")
    # With the probe's own 4,096 bytes, three blocks of four warps fit in 164 KB, of 64 warps.
    assert breaks(probed("sound", shared=40_000), "occupancy of 19%")


@pytest.mark.parametrize(("extra", "complaint"), [("sum == 0;", "warning"), ("sum = missing;", "error")])
def test_a_warning_fails_as_an_error_does(extra, complaint):
    with pytest.raises(CompileError, match=complaint):
        compile_probes({"probe": extra})
