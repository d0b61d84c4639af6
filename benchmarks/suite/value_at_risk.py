"""A desk's 300 trades in 500 moves by contract, on the calibrated day."""

from collections.abc import Iterator
from itertools import count

import numpy as np

import gpu_asian
from suite.bench import Bench
from suite.dated_references import Accuracy
from suite.desk_book import desk_book
from suite.work import Request
from suite.yardstick import in_yardsticks

_MOVES = 500
_MOST_YARDSTICKS = 60
_TOLERANCE = 5e-4  # of the value at risk, in any change that is checked
_CHECKED_RANKS = (0, 2, 4, 20, 250, 499)
_FRONT_MOVE = 0.018  # the scale of Student's t with four degrees of freedom: 2.5% a day, as WTI's
_VOL_MOVE = 0.01


def daily_moves(market: Request, *, vols: bool) -> list[Request]:
    """Moves that fade along the curve, and twist it. The seed is fixed."""
    generator = np.random.default_rng(0)
    months = sorted(market["underlyings"]["CL"]["forward"]["contracts"])
    years = np.arange(len(months)) / 12
    moves = []
    for _ in range(_MOVES):
        level, twist = _FRONT_MOVE * generator.standard_t(4, size=2)
        returns = np.expm1(level * (0.4 + 0.6 * np.exp(-years)) + 0.2 * twist * np.exp(-3 * years))
        move: Request = {"relative_prices": {"CL": dict(zip(months, returns.tolist(), strict=True))}}
        if vols:
            move["vols"] = {"CL": _VOL_MOVE * generator.normal()}
        moves.append(move)
    return moves


def _fresh_markets(market: Request) -> Iterator[Request]:
    """Refits of a stored smile are kept between calls, so each call gets smiles that differ by rounding."""
    crude = market["underlyings"]["CL"]
    for call in count(1):
        model = dict(crude["model"])
        if "log_vols" in model:
            model["log_vols"] = {
                month: np.add(log_vols, 1e-13 * call).tolist()
                for month, log_vols in model["log_vols"].items()
            }
        yield market | {"underlyings": {"CL": crude | {"model": model}}}


def _accuracy(request: Request, backend: str) -> Accuracy:
    """A request of one move builds that market and prices it at full accuracy."""
    result = gpu_asian.value_at_risk(request, backend)
    assert result.changes is not None
    assert result.value_at_risk is not None
    gaps = []
    for move_id in np.argsort(result.changes)[list(_CHECKED_RANKS)].tolist():
        alone = gpu_asian.value_at_risk(request | {"moves": [request["moves"][move_id]]}, backend)
        gaps.append(abs(alone.totals[0].changes[0] - result.changes[move_id]) / result.value_at_risk)
    return Accuracy(max(gaps), max(gaps) <= _TOLERANCE and not result.totals[0].left_out)


def time_book(bench: Bench, name: str, market: Request, *, vols: bool) -> None:
    request = {"market": market, "trades": desk_book(market), "moves": daily_moves(market, vols=vols)}
    markets = _fresh_markets(market)
    in_yardsticks(
        bench,
        f"Value at risk: 300 trades in 500 moves of {'prices and vols' if vols else 'prices'}, {name}",
        lambda: gpu_asian.value_at_risk(request | {"market": next(markets)}, bench.backend),
        _accuracy(request, bench.backend),
        _MOST_YARDSTICKS,
    )


def run(bench: Bench) -> None:
    for name, smiles in (
        ("Black's smiles", bench.work.smiles),
        ("Markov-functional", bench.work.markov_smiles),
    ):
        for vols in (False, True):
            time_book(bench, name, smiles.market, vols=vols)
