"""NVRTC compiles every kernel for every generation of card, with no spills."""

import re

import pytest

from gpu_asian.backends import cuda_source
from support.machine import lacking


@pytest.mark.parametrize("architecture", [75, 80, 90, 120])
def test_every_kernel_compiles_without_spills(architecture):
    try:
        from cupy_backends.cuda.libs import nvrtc

        supported = nvrtc.getSupportedArchs()
    except (ImportError, RuntimeError, OSError):
        lacking("NVRTC is not installed; the extra `ci` brings it")
    if architecture not in supported:
        lacking(f"this NVRTC does not know sm_{architecture}")
    program = nvrtc.createProgram(cuda_source.source(), "device.cu", [], [])
    for name in cuda_source.KERNELS:
        nvrtc.addNameExpression(program, name)
    # CuPy adds -ftz=true to every compilation.
    options = [*cuda_source.OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    if nvrtc.getVersion() >= (12, 9):
        options.append("--no-cache")  # a cached compilation prints no report
    try:
        nvrtc.compileProgram(program, options)
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    log = nvrtc.getProgramLog(program)

    assert "warning" not in log
    assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
    for name in cuda_source.KERNELS:
        report = re.search(
            rf"properties for {nvrtc.getLoweredName(program, name)}\n"
            r"\D*(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads",
            log,
        )
        assert report.groups() == ("0", "0", "0"), name


def test_every_entry_point_is_named():
    defined = set(re.findall(r"__global__ void (\w+)", cuda_source.source()))
    assert defined == {re.match(r"ga::(\w+)", name)[1] for name in cuda_source.KERNELS}
    assert '#include "' not in cuda_source.source()
