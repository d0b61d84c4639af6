"""Times whole public calls beside the NumPy baselines and the peers, and prints the findings as Markdown.

    python benchmarks/speed.py [PART ...] [--settlements FILE]

It exits 1 if a target is missed. docs/performance.md has the method.
"""

import argparse
import os
import re
import sys
import time
from importlib import import_module
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
PAGE, PLOT = PROJECT / "docs/performance.md", PROJECT / "docs/performance.png"

# Each part's module in `suite`, and its function there.
PARTS = {
    "smiles": ("smiles", "run"),
    "markov": ("markov", "run"),
    "prepared": ("prepared", "run"),
    "solving": ("solving", "run"),
    "factors": ("factors", "run"),
    "paths": ("paths", "run"),
    "payoffs": ("payoffs", "run"),
    "option": ("option", "run"),
    "grids": ("grids", "run"),
    "grid-peers": ("grids", "run_peers"),
    "heston": ("heston", "run"),
    "levy": ("levy", "run"),
    "levy-peers": ("levy", "run_peers"),
    "dates": ("dated", "run_grids"),
    "threads": ("backends", "run_threads"),
    "numpy": ("backends", "run_numpy"),
    "start-up": ("processes", "run_start_up"),
    "book": ("dated", "run_book"),
    "greeks": ("greeks", "run"),
    "smile-greeks": ("smiles", "run_greeks"),
    "buckets": ("buckets", "run"),
    "value-at-risk": ("value_at_risk", "run"),
    "exposure": ("exposure", "run"),
    "long-run": ("processes", "run_long"),
    "growth": ("growth", "run"),
    "card": ("backends", "run_card"),
}
# These run last. The peers leave so many objects for Python's collector to search that a book takes
# two thirds longer.
WITH_PEERS = ("paths", "payoffs", "option", "grid-peers", "levy-peers")
THREAD_SETTINGS = ("GPU_ASIAN", "OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"by default all of: {', '.join(PARTS)}")
    add(
        "--settlements",
        type=Path,
        metavar="FILE",
        help="NYMEX's report of WTI futures and options, for the smiles",
    )
    add(
        "--baselines",
        type=Path,
        default=PROJECT / "benchmarks/baselines.py",
        metavar="FILE",
        help="other baselines",
    )
    add("--backend", default="native", help="the speed targets are for native")
    add("--clock", choices=("wall", "processor"), default="wall", help="processor suits a busy machine")
    add("--plot", type=Path, metavar="FILE.png", help="draw error against time, from option and grid-peers")
    add("--write-docs", action="store_true", help="put a whole run's tables and plot into docs/")
    options = parser.parse_args()
    for part in set(options.parts) - PARTS.keys():
        parser.error(f"{part} is not a part; choose from {', '.join(PARTS)}")
    if not options.baselines.is_file():
        parser.error(f"{options.baselines} is absent; name the baselines' file with --baselines")
    if options.settlements and not options.settlements.is_file():
        parser.error(
            f"--settlements: {options.settlements} is absent; leave the flag out to use the examples"
        )
    if options.write_docs and options.parts:
        parser.error("--write-docs needs a whole run; name no parts")
    if options.plot and options.parts and not {"option", "grid-peers"} & set(options.parts):
        parser.error("--plot has nothing to draw; add the part option or grid-peers")
    if options.plot and not options.plot.parent.is_dir():
        parser.error(f"--plot: {options.plot.parent} is not a folder; give a path in one that exists")
    if options.clock == "processor" and options.backend == "cuda":
        parser.error("--clock processor does not see a card's time; use the wall clock")
    return options


def main() -> int:
    options = parse_options()
    os.environ.update({f"{name}_THREADS": "1" for name in THREAD_SETTINGS})  # before NumPy loads

    from suite import machine
    from suite.bench import Bench
    from suite.report import Report
    from suite.smile_market import REAL_DAY
    from suite.timing import Timer, processor_time
    from suite.work import Work

    from gpu_asian import BackendError, InputError
    from gpu_asian.backends.selection import strongest_backend

    try:
        backend = strongest_backend(options.backend).name
    except (BackendError, InputError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    report = Report(machine.describe(backend, options.clock))
    timer = Timer() if options.clock == "wall" else Timer(processor_time)
    work = Work(options.baselines, options.settlements or REAL_DAY)
    reports = {part: Report("") for part in options.parts or PARTS}
    try:
        for part in sorted(reports, key=WITH_PEERS.__contains__):
            (module, function), began = PARTS[part], time.perf_counter()
            print(f"{part}: ", end="", file=sys.stderr, flush=True)
            getattr(import_module(f"suite.{module}"), function)(Bench(work, backend, timer, reports[part]))
            print(f"{time.perf_counter() - began:.0f} s", file=sys.stderr)
    finally:
        for part_report in reports.values():
            report.extend(part_report)
        print(report.markdown(), end="", flush=True)

    for path in filter(None, [options.plot, options.write_docs and PLOT]):
        import_module("suite.plot").draw(report.contests, path)
    if options.write_docs:
        before, _, after = re.split("<!-- (?:end of )?figures -->", PAGE.read_text(encoding="utf-8"))
        figures = f"<!-- figures -->\n{report.markdown()}<!-- end of figures -->"
        PAGE.write_text(before + figures + after, encoding="utf-8")
    for row in report.missed():
        print(f"missed: {row.work}: {row.result}", file=sys.stderr)
    return 1 if report.missed() else 0


if __name__ == "__main__":
    sys.exit(main())
