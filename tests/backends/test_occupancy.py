"""The report's occupancy is what NVIDIA's own calculator gives, on NVIDIA's own limits."""

import re
import subprocess
from importlib import metadata
from itertools import product
from pathlib import Path

import pytest

from cubins.occupancy import LIMITS, occupancy
from support.machine import lacking
from support.ptx.compiling import COMPILER

CALCULATOR = """
#include <cstdio>
#include <cuda_occupancy.h>
int main() {
  cudaOccDeviceProp card;
  cudaOccFuncAttributes kernel;
  cudaOccDeviceState state;
  cudaOccResult result;
  card.maxThreadsPerBlock = kernel.maxThreadsPerBlock = 1024;
  card.regsPerBlock = card.regsPerMultiprocessor = 65536;
  card.warpSize = 32;
  card.numSms = 1;
  card.sharedMemPerBlock = card.sharedMemPerBlockOptin = 48 * 1024;
  int architecture, block, shared;
  while (std::scanf("%d %d %zu %d %d %d", &architecture, &card.maxThreadsPerMultiprocessor,
                    &card.sharedMemPerMultiprocessor, &block, &kernel.numRegs, &shared) == 6) {
    card.computeMajor = architecture / 10;
    card.computeMinor = architecture % 10;
    card.reservedSharedMemPerBlock = architecture >= 80 ? 1024 : 0;
    if (cudaOccMaxActiveBlocksPerMultiprocessor(&result, &card, &kernel, &state, block, shared)) return 1;
    const double threads = result.activeBlocksPerMultiprocessor * block;
    std::printf("%.17g\\n", threads / card.maxThreadsPerMultiprocessor);
  }
}
"""


def header(package, name):
    try:
        return next(Path(file.locate()) for file in metadata.files(package) if file.name == name)
    except metadata.PackageNotFoundError:
        lacking(f"{package} is not installed; the extra `ci` brings it")


def test_occupancy_matches_nvidias_calculator(tmp_path):
    include = header("nvidia-cuda-runtime", "cuda_occupancy.h").parent
    traits = header("cupy-cuda13x", "arch_traits.h").read_text()
    if COMPILER is None:
        lacking("no C++ compiler")
    program = tmp_path / "calculator"
    subprocess.run(
        [COMPILER, f"-I{include}", "-x", "c++", "-", "-o", program], input=CALCULATOR.encode(), check=True
    )

    shapes = list(product((32, 96, 128, 1024), (16, 33, 64, 73, 128, 255), (0, 6145, 16384, 32768, 40_000)))
    for architecture in LIMITS:
        stated = traits.partition(f"<arch_id::sm_{architecture}>() noexcept")[2]
        threads = re.search(r"max_threads_per_multiprocessor *= (\d+);", stated)[1]
        memory = int(re.search(r"max_shared_memory_per_multiprocessor *= (\d+) \* 1024;", stated)[1]) * 1024
        lines = "\n".join(" ".join(map(str, (architecture, threads, memory, *shape))) for shape in shapes)
        expected = map(float, subprocess.check_output([program], input=lines, text=True).split())
        found = [occupancy(architecture, block=b, registers=r, shared=s) for b, r, s in shapes]
        assert found == pytest.approx(list(expected), abs=1e-15)
