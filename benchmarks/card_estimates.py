"""Estimates each kernel's time on an A100 and an L4, with no card. Needs the extra `ci` and a C++ compiler.

    python benchmarks/card_estimates.py [--only tarn] [--write-docs]

Each request is priced on the processor, and its jobs are noted. A sample of them runs through the tests' PTX
interpreter, which counts the instructions that each warp executes. cubins/timing.py turns those into time.
"""

import argparse
import json
import os
import re
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from suite.desk_book import desk_book
from suite.smile_market import REAL_DAY, calibrated
from suite.smiles import book, desk_grid
from suite.work import Request

import gpu_asian
from cubins.timing import CARDS, Card, Cycles, cycles_of
from gpu_asian.backends import selection
from gpu_asian.backends.card_kernels import CARD_KERNELS
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.dispatch import Dispatcher
from gpu_asian.backends.interface import TILE, Backend, BackendName, Progress, no_progress
from gpu_asian.backends.measuring import black_paths
from gpu_asian.backends.rates import Rates, Speed, assumed_rates

PROJECT = Path(__file__).resolve().parents[1]
PAGE = PROJECT / "docs/gpu.md"
sys.path.append(str(PROJECT / "tests"))

_SAMPLE_WORK = 1e6  # of one piece of a job
_SAMPLED_PIECES = (0.13, 0.41, 0.66, 0.92)  # where in the job each lies
_SAMPLED_JOBS = 3  # of each kind, in one request
_MOVES = 250
_STEPS = 256
_JUMPS = {"intensity": 1.0, "jump_mean": -0.05, "jump_vol": 0.1}
_GREEKS = ["delta_by_contract", "vega_by_expiry"]


@dataclass
class Recorder(Dispatcher):
    """The processor's backend, which notes each job and its seconds."""

    processor: Backend
    name: BackendName = "native"
    detail: str = ""
    jobs: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    def run(self, method: str, job: Any, progress: Progress) -> Any:
        began = time.process_time()
        result = getattr(self.processor, method)(job, progress)
        self.seconds[method] += time.process_time() - began
        self.jobs[method].append(job)
        return result


def counted(method: str, job: Any, card: Card, rates: Rates) -> Cycles:
    """The job's launches one after another, in the shapes that they would have on this card."""
    total = np.zeros(len(Cycles._fields))

    def launch(name: str, program: Any, blocks: int, *rest: Any) -> None:
        executed = program.launch(blocks, *rest, count=True).astype(np.float64)
        total[:] += cycles_of(program, executed, blocks, card)

    cupy = import_module("support.cupy_stand_in").StandIn(processors=card.processors)
    cupy.execute = launch
    backend = CudaBackend(cupy, launch_work=np.inf)
    backend.rates = rates
    backend.unchecked().run(method, job, no_progress)
    return Cycles(*total)


def piece_of(method: str, job: Any, position: float) -> Any:
    """The piece that lies this far through the job."""
    kernel = CARD_KERNELS[method]
    while kernel.load(job).work > _SAMPLE_WORK and kernel.load(job).units > 1:
        half, position = divmod(2 * position, 1)
        job = kernel.halves(job).jobs[int(half)]
    return job


@dataclass(frozen=True)
class Estimate:
    """Of a job on one card: the seconds if it filled the card, and those of its slowest block."""

    full: float
    longest: float


def estimated(method: str, job: Any, card: Card, rates: Rates) -> Estimate:
    load_of = CARD_KERNELS[method].load
    pieces = [job]
    if load_of(job).work > _SAMPLE_WORK * len(_SAMPLED_PIECES):
        pieces = [piece_of(method, job, position) for position in _SAMPLED_PIECES]
    counts = [counted(method, piece, card, rates) for piece in pieces]
    scale = load_of(job).work / sum(load_of(piece).work for piece in pieces)
    return Estimate(
        full=scale * sum(count.full_seconds(card) for count in counts),
        longest=max(count.longest for count in counts) / card.hertz,
    )


def rates_of(card: Card) -> Rates:
    """As measuring the card would give them."""
    rates = assumed_rates(card.processors)

    def speed(real: type[np.floating]) -> Speed:
        work = _STEPS * np.dtype(real).itemsize / 4
        tile = estimated("simulate", black_paths(real, _STEPS, TILE), card, rates)
        path = estimated("simulate", black_paths(real, _STEPS, 1), card, rates)
        return Speed(card=work * TILE / tile.full, thread=work / path.longest)

    return replace(rates, float32=speed(np.float32), float64=speed(np.float64))


def _milliseconds(seconds: float) -> str:
    return f"{float(f'{seconds * 1e3:.2g}'):,g}"


def line_for(title: str, method: str, recorder: Recorder, rates: dict[Card, Rates]) -> str:
    jobs = sorted(recorder.jobs[method], key=lambda job: CARD_KERNELS[method].load(job).work)
    loads = [CARD_KERNELS[method].load(job) for job in jobs]
    work = np.cumsum([load.work for load in loads])
    # Jobs of about one size stand for each other.
    bounds = np.unique(
        np.searchsorted(work, work[-1] * np.arange(1, _SAMPLED_JOBS + 1) / _SAMPLED_JOBS - 0.5)
    )
    seconds = dict.fromkeys(CARDS, 0.0)
    full_seconds = dict.fromkeys(CARDS, 0.0)
    for group in np.split(np.arange(len(jobs)), bounds[:-1] + 1):
        for card in CARDS:
            estimate = estimated(method, jobs[group[-1]], card, rates[card])
            for index in group:
                full = estimate.full * loads[index].work / loads[group[-1]].work
                full_seconds[card] += full
                longest = estimate.longest * loads[index].longest / loads[group[-1]].longest
                seconds[card] += max(full, longest)
    black_load = replace(loads[-1], card_factor=1.0)
    factors = (full_seconds[card] * rates[card].speed(black_load).card / work[-1] for card in CARDS)
    routed = (sum(map(rates[card].card_seconds, loads)) for card in CARDS)
    cells = [
        title,
        f"`{method}`",
        str(len(jobs)),
        _milliseconds(recorder.seconds[method]),
        *(f"{_milliseconds(seconds[card])} ({full_seconds[card] / seconds[card]:.0%})" for card in CARDS),
        " / ".join(f"{factor:.1f}" for factor in factors),
        " / ".join(map(_milliseconds, routed)),
    ]
    return f"| {' | '.join(cells)} |"


def requests(black: Request, markov: Request) -> dict[str, Callable[[], object]]:
    """The markets are one day's, with a smile for each contract, under each model."""

    def flat(kind: str, **jumps: float) -> Request:
        oil = black["underlyings"]["CL"] | {"model": {"kind": kind, "vol": 0.35, **jumps}}
        return black | {"underlyings": {"CL": oil}}

    def desk(market: Request) -> Request:
        return {"market": market, "trades": desk_book(market)}

    contracts = black["underlyings"]["CL"]["forward"]["contracts"]
    forward = contracts[min(contracts)]
    first_month = np.datetime64(black["valuation_date"], "M") + 1
    year = {"underlying": "CL", "option": "call", "average": {"period": f"{first_month}..{first_month + 11}"}}
    tarn = year | {"kind": "tarn", "strike": round(0.95 * forward), "target": 0.4 * forward, "leverage": 2}
    option = year | {"strike": forward, "average": {"times": (np.arange(1, 253) / 252).tolist()}}
    one_option = {
        "market": {"underlyings": {"CL": {"forward": forward, "model": {"kind": "black", "vol": 0.35}}}}
    }
    moves = [
        {"relative_prices": {"CL": price}, "vols": {"CL": vol}}
        for price, vol in np.random.default_rng(0).normal(0, (0.02, 0.005), (_MOVES, 2)).tolist()
    ]
    simulation = {"method": {"kind": "monte_carlo"}}
    return {
        "One option of 252 fixings": partial(gpu_asian.price, one_option | {"trades": [option]}),
        "Desk grid, flat Black": partial(gpu_asian.grid, desk_grid(flat("black"))),
        "Desk grid, square root": partial(gpu_asian.grid, desk_grid(flat("square_root"))),
        "Desk grid, Merton": partial(gpu_asian.grid, desk_grid(flat("merton", **_JUMPS))),
        "Desk grid, Monte Carlo": partial(gpu_asian.grid, desk_grid(flat("black")) | simulation),
        "Desk grid, smiles": partial(gpu_asian.grid, desk_grid(black)),
        "Desk grid, Markov-functional": partial(gpu_asian.grid, desk_grid(markov)),
        "Book of 10,000, smiles": partial(gpu_asian.price, book(black)),
        "Book of 10,000, Markov-functional": partial(gpu_asian.price, book(markov)),
        "TARN of a year, Markov-functional": partial(gpu_asian.price, {"market": markov, "trades": [tarn]}),
        "TARN with buckets, smiles": partial(
            gpu_asian.price, {"market": black, "trades": [tarn], "greeks": _GREEKS}
        ),
        "Desk book of 300 with buckets, square root": partial(
            gpu_asian.price, desk(flat("square_root")) | {"greeks": _GREEKS}
        ),
        "Desk book of 300 with buckets, smiles": partial(gpu_asian.price, desk(black) | {"greeks": _GREEKS}),
        "Desk book of 300 with buckets, Markov-functional": partial(
            gpu_asian.price, desk(markov) | {"greeks": _GREEKS}
        ),
        f"Value at risk of the desk book, {_MOVES} moves, smiles": partial(
            gpu_asian.value_at_risk, desk(black) | {"moves": moves}
        ),
        f"Value at risk of the desk book, {_MOVES} moves, Markov-functional": partial(
            gpu_asian.value_at_risk, desk(markov) | {"moves": moves}
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default="", help="a pattern for the requests' titles")
    parser.add_argument("--markets", type=Path, nargs=2, help="calibrated under Black, and Markov-functional")
    parser.add_argument("--write-docs", action="store_true", help="put the table into docs/gpu.md")
    options = parser.parse_args()
    os.environ.update(GPU_ASIAN_BACKEND="native", GPU_ASIAN_THREADS="1")
    if options.markets:
        black, markov = (json.loads(path.read_text(encoding="utf-8")) for path in options.markets)
    else:
        black, markov = (calibrated(REAL_DAY, model).market for model in ("black", "markov-functional"))
    processor = selection.select_backend()
    rates = {card: rates_of(card) for card in CARDS}
    cards = " | ".join(f"{card.name}, estimated" for card in CARDS)
    lines = [
        f"| Request | Kernel | Jobs | One core, measured | {cards} | Card factors | Router |",
        "|---" * 8 + "|",
    ]
    print(*lines, sep="\n")
    for title, run in requests(black, markov).items():
        if not re.search(options.only, title, re.IGNORECASE):
            continue
        recorder = Recorder(processor)
        selection._statuses["native"] = selection.Status(name="native", backend=recorder)
        run()
        for method in recorder.jobs:
            lines.append(line_for(title, method, recorder, rates))
            print(lines[-1], flush=True)
    if options.write_docs:
        before, _, after = re.split("<!-- (?:end of )?estimates -->", PAGE.read_text(encoding="utf-8"))
        table = "\n".join(lines)
        PAGE.write_text(
            f"{before}<!-- estimates -->\n{table}\n<!-- end of estimates -->{after}", encoding="utf-8"
        )


if __name__ == "__main__":
    main()
