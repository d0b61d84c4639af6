"""The command as a whole process: its start-up, its memory on a long run, and Ctrl-C."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

from suite.bench import Bench
from suite.report import Row, duration, figure, timed
from suite.work import PLAIN

_PYTHON = [sys.executable, "-P"]
_COMMAND = [*_PYTHON, "-m", "gpu_asian"]
_IMPORTS = "import numpy, scipy.special, pydantic"
_CURVE = Path(__file__).resolve().parents[2] / "examples/wti_curve.csv"
_ROUNDS = 5
# The peak that wait4 reports for a child starts from its parent's, so the child reports its own.
_REPORTING_ITS_PEAK = """
import atexit, pathlib, sys
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text(), file=sys.stderr))
from gpu_asian.cli.main import main
main()
"""


def _environment(*without: str) -> dict[str, str]:
    """An installed package has its bytecode, so a checkout may write its own."""
    dropped = {"PYTHONDONTWRITEBYTECODE", *without}
    return {name: value for name, value in os.environ.items() if name not in dropped}


def run_start_up(bench: Bench) -> None:
    run = partial(subprocess.run, check=True, capture_output=True, env=_environment())
    grid = [*_COMMAND, "grid", "--curve", str(_CURVE), "--product", "CL", "--vol", "0.3"]
    imports = partial(run, [*_PYTHON, "-c", _IMPORTS])
    commands = {
        (model, form): partial(run, [*grid, "--model", model, "--format", form, "--backend", bench.backend])
        for model, form in product(("black", "square-root"), ("table", "csv", "json"))
    }
    seconds = bench.timer.seconds
    rounds = [
        (seconds(imports), {case: seconds(command) for case, command in commands.items()})
        for _ in range(1 + _ROUNDS)
    ][1:]
    ratios = {case: median(ours[case] / theirs for theirs, ours in rounds) for case in commands}
    for model in ("black", "square-root"):
        slowest = max((case for case in ratios if case[0] == model), key=ratios.__getitem__)
        row = Row(
            f"`gpu-asian grid --model {model}` from a curve file, whole process",
            f"{duration(median(ours[slowest] for _, ours in rounds))} as {slowest[1]}, the slowest format",
            f"`{_IMPORTS}`: {duration(median(theirs for theirs, _ in rounds))}",
            f"{figure(ratios[slowest])}x the time",
            "3x at most",
            ratios[slowest] <= 3,
        )
        bench.add(row)


def with_peak_megabytes(words: list[str]) -> tuple[str, float]:
    """What the command prints, and the most memory that it holds."""
    done = subprocess.run(
        [*_PYTHON, "-c", _REPORTING_ITS_PEAK, *words],
        check=True,
        capture_output=True,
        text=True,
        env=_environment("GPU_ASIAN_THREADS"),
    )
    return done.stdout, int(re.findall(r"VmHWM:\s*(\d+)", done.stderr)[0]) / 1024


def _memory(bench: Bench, words: list[str]) -> None:
    began = time.perf_counter()
    printed, megabytes = with_peak_megabytes(words)
    seconds, [result] = time.perf_counter() - began, json.loads(printed)["results"]
    error = bench.work.black_option.error(result["price"])
    row = Row(
        "100 million plain paths by the command, on every processor",
        timed(seconds, error),
        "",
        f"a peak of {megabytes:.0f} MB",
        "300 MB at most",
        megabytes <= 300 and error <= 4 * result["error_estimate"],
    )
    bench.add(row)


def _interruption(bench: Bench, words: list[str]) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # or a background shell's child ignores it
    environment = _environment("GPU_ASIAN_THREADS")
    with subprocess.Popen([*_COMMAND, *words], stdout=subprocess.DEVNULL, env=environment) as running:
        time.sleep(3)
        began = time.perf_counter()
        running.send_signal(signal.SIGINT)
        try:
            running.wait(10)
        except subprocess.TimeoutExpired:
            running.kill()
    delay, code = time.perf_counter() - began, running.returncode
    result = f"ends in {duration(delay)}" + f", with exit code {code}" * (code != 130)
    bench.add(Row("Ctrl-C during a long run", "", "", result, "1 s at most", code == 130 and delay <= 1))


def run_long(bench: Bench) -> None:
    if sys.platform != "linux" or bench.backend == "numpy":
        bench.report.skipped.append("Memory and Ctrl-C on a long run: they need Linux and compiled kernels.")
        return
    with tempfile.TemporaryDirectory() as folder:
        request = Path(folder, "request.json")
        for check, paths in ((_memory, 10**8), (_interruption, 4 * 10**9)):
            request.write_text(json.dumps(bench.work.black_option.as_trade(PLAIN | {"paths": paths})))
            check(bench, ["price", str(request), "--format", "json", "--backend", bench.backend])
