"""The exposure of a desk's book at 36 monthly horizons on 10,000 paths: its time, and its memory."""

import json
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import gpu_asian
from suite.bench import Bench
from suite.dated_references import Accuracy
from suite.desk_book import desk_book
from suite.processes import with_peak_megabytes
from suite.report import Row
from suite.smiles import smile_market
from suite.work import Request
from suite.yardstick import in_yardsticks

_MOST_YARDSTICKS, _MOST_MEGABYTES = 300, 500
_PATHS, _CHECKING_PATHS = 10_000, 40_000
_MOST_ERRORS = 5  # among 720 figures
_WORK = "exposure of 300 trades, at 36 horizons on 10,000 paths"


def _request(market: Request, paths: int, seed: int) -> Request:
    return {
        "market": market,
        "trades": desk_book(market),
        "horizons": [month / 12 for month in range(1, 37)],
        "method": {"kind": "monte_carlo", "paths": paths, "seed": seed},
    }


def _accuracy(bench: Bench, market: Request) -> Accuracy:
    """Against other paths, as a share of each set's largest figure."""
    ours = gpu_asian.exposure(_request(market, _PATHS, 0), bench.backend)
    others = gpu_asian.exposure(_request(market, _CHECKING_PATHS, 1), bench.backend)
    error, sound = 0.0, not any(trade.failure for trade in ours.results)
    for pair in zip(ours.netting_sets, others.netting_sets, strict=True):
        for name in "expected_exposure", "potential_exposure":
            figures = np.array([getattr(netting_set, name) for netting_set in pair])
            errors = np.hypot(*(getattr(netting_set, f"{name}_errors") for netting_set in pair))
            misses = abs(figures[0] - figures[1])
            error = max(error, misses.max() / figures.max())
            sound &= bool((misses <= _MOST_ERRORS * errors + 1e-4 * figures.max()).all())
    return Accuracy(error, sound)


def run(bench: Bench) -> None:
    for name, market in (
        ("Smiles", smile_market(bench)),
        ("Markov-functional", bench.work.markov_smiles.market),
    ):
        call = partial(gpu_asian.exposure, _request(market, _PATHS, 0), bench.backend)
        in_yardsticks(bench, f"{name}: {_WORK}", call, _accuracy(bench, market), _MOST_YARDSTICKS)
    with TemporaryDirectory() as folder:
        path = Path(folder) / "request.json"
        path.write_text(json.dumps(_request(smile_market(bench), _PATHS, 0)))
        _, megabytes = with_peak_megabytes(["exposure", str(path), "--backend", bench.backend])
    row = Row(
        f"Smiles: {_WORK}, by the command",
        "",
        "",
        f"a peak of {megabytes:.0f} MB",
        f"{_MOST_MEGABYTES} MB at most",
        megabytes <= _MOST_MEGABYTES,
    )
    bench.add(row)
