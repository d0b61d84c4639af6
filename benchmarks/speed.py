"""Times whole public calls on one core beside the NumPy baselines, and checks memory and Ctrl-C.

    python benchmarks/speed.py [--baselines ../shared/bench/baselines.py] [--backend native]

Each call is timed in turn with its baseline, and the median of the pairs' ratios is reported.
It exits 1 if a target is missed. The memory and Ctrl-C checks need Linux.
"""

import argparse
import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import gpu_asian

PAIRS = 9
BASELINE_PATHS = 50_000
PLAIN = {"kind": "monte_carlo", "antithetic": False, "control_variate": False}

Request = dict[str, Any]


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def race(
    ours: Callable[[], object], baseline: Callable[[], object], more_work: float = 1
) -> tuple[float, ...]:
    """The median times of the two, and of their ratio for equal work."""
    ours()
    pairs = [(seconds(ours), seconds(baseline)) for _ in range(PAIRS)]
    return *map(median, zip(*pairs, strict=True)), median(more_work * theirs / mine for mine, theirs in pairs)


def report(name: str, measured: str, met: bool | None = None, target: str = "") -> bool:
    verdict = "" if met is None else f"  [{'meets' if met else 'MISSES'} {target}]"
    print(f"{name:38} {measured}{verdict}", flush=True)
    return met is not False


def market(base: dict[str, Any], model: dict[str, Any]) -> Request:
    return {"rate": base["RATE"], "underlyings": {"X": {"forward": base["FORWARD"], "model": model}}}


def one_year_option(base: dict[str, Any], model: str, method: Request) -> Request:
    average = {"times": base["YEAR_TIMES"].tolist()}
    trade = {"underlying": "X", "option": "call", "strike": base["FORWARD"], "average": average}
    return {"market": market(base, {"kind": model, "vol": base["VOL"]}), "trades": [trade], "method": method}


def desk_grid(base: dict[str, Any], model: Request, method: Request) -> Request:
    return {
        "market": market(base, model),
        "underlying": "X",
        "strikes": base["GRID_STRIKES"].tolist(),
        "averages": [{"times": times} for times in base["GRID_TIMES"].tolist()],
        "method": method,
    }


def time_paths(base: dict[str, Any], backend: str) -> list[bool]:
    paths, met = (10 if backend != "numpy" else 1) * BASELINE_PATHS, []
    for model, precision, target in (("black", None, 6), ("black", "float64", 0), ("square_root", None, 0)):
        request = one_year_option(base, model, PLAIN | {"paths": paths, "precision": precision})
        ours = partial(gpu_asian.price, request, backend)
        mine, theirs, ratio = race(ours, partial(base["numpy_paths"], BASELINE_PATHS), paths / BASELINE_PATHS)
        rates = f"{paths * 252 / mine / 1e6:.0f} against {BASELINE_PATHS * 252 / theirs / 1e6:.0f} M steps/s"
        judged = ratio >= target if target and backend != "numpy" else None
        name = f"Plain {model} paths, {precision or 'default'}"
        met.append(report(name, f"{ratio:5.1f} x numpy_paths ({rates})", judged, f"{target} x"))
    return met


def time_grids(base: dict[str, Any], backend: str) -> list[bool]:
    model, met = {"kind": "square_root", "sigma": base["SIGMA"]}, []
    for inversion, target in ((None, 5), ("euler", 0)):
        ours = partial(
            gpu_asian.grid, desk_grid(base, model, {"kind": "transform", "inversion": inversion}), backend
        )
        mine, theirs, ratio = race(ours, base["numpy_euler_grid"])
        found = ours()
        errors = found.error_estimates.max(), abs(base["numpy_euler_grid"]() - found.prices).max()
        measured = (
            f"{ratio:5.1f} x numpy_euler_grid ({mine * 1e3:.1f} against {theirs * 1e3:.0f} ms; "
            f"errors {errors[0]:.0e} against {errors[1]:.0e})"
        )
        judged = ratio >= target if target and backend != "numpy" else None
        met.append(
            report(f"Square-root desk grid, {inversion or 'default'}", measured, judged, f"{target} x")
        )
    return met


def time_book(base: dict[str, Any], backend: str) -> list[bool]:
    """10,000 WTI options on 72 months, beside the desk grid under the same model."""
    months = [f"{2024 + i // 12}-{i % 12 + 1:02}" for i in range(4, 80)]
    curve, met = {"contracts": {month: 85 - i / 10 for i, month in enumerate(months)}}, []
    trades = [
        {
            "id": f"t{i}",
            "underlying": "CL",
            "option": "call",
            "strike": 65 + i % 61 / 2,
            "average": {"period": months[i % 72]},
        }
        for i in range(10_000)
    ]
    for model in ({"kind": "square_root", "sigma": base["SIGMA"]}, {"kind": "black", "vol": base["VOL"]}):
        wti = {"valuation_date": "2024-04-03", "underlyings": {"CL": {"forward": curve, "model": model}}}
        book = partial(gpu_asian.price, {"market": wti, "trades": trades}, backend)
        mine, theirs, ratio = race(
            book, partial(gpu_asian.grid, desk_grid(base, model, {"kind": "auto"}), backend)
        )
        measured = f"{1 / ratio:5.1f} x the desk grid's time ({mine * 1e3:.0f} against {theirs * 1e3:.1f} ms)"
        met.append(report(f"Book of 10,000, {model['kind']}", measured, ratio >= 1 / 50, "50 x at most"))
    return met


def check_long_run(base: dict[str, Any], backend: str) -> list[bool]:
    """100 million paths of the one-year option, by the command, on every processor."""
    environment = {name: value for name, value in os.environ.items() if name != "GPU_ASIAN_THREADS"}
    with tempfile.TemporaryDirectory() as folder:
        request = Path(folder, "request.json")
        request.write_text(json.dumps(one_year_option(base, "black", PLAIN | {"paths": 100_000_000})))
        command = [sys.executable, "-P", "-m", "gpu_asian", "price", str(request), "--backend", backend]
        start = partial(subprocess.Popen, command, stdout=subprocess.DEVNULL, env=environment)
        _, status, usage = os.wait4(start().pid, 0)
        megabytes = usage.ru_maxrss / 1024

        signal.signal(signal.SIGINT, signal.default_int_handler)  # or a background shell's child ignores it
        running = start()
        time.sleep(3)
        running.send_signal(signal.SIGINT)
        delay = seconds(running.wait)
    return [
        report("100 million paths", f"{megabytes:.0f} MB at most", status == 0 and megabytes < 300, "300 MB"),
        report("Ctrl-C", f"stops them in {delay:.2f} s", running.returncode == 130 and delay < 1, "1 s"),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--baselines", type=Path, default=Path(__file__).resolve().parents[2] / "shared/bench/baselines.py"
    )
    parser.add_argument("--backend", default="native")
    options = parser.parse_args()
    if not options.baselines.is_file():
        parser.error(f"{options.baselines} is absent; name the baselines' file with --baselines")
    base = runpy.run_path(str(options.baselines))
    os.environ["GPU_ASIAN_THREADS"] = "1"
    met = time_paths(base, options.backend) + time_grids(base, options.backend)
    if options.backend == "native":
        met += check_long_run(base, options.backend)
    met += time_book(base, options.backend)  # last, since a child's peak memory starts from its parent's
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
