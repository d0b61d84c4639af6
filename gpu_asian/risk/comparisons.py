"""Prices trades by every method."""

import time
from collections.abc import Iterator, Mapping
from math import inf
from typing import Any, get_args

from gpu_asian.backends.interface import Progress, no_progress, part_of
from gpu_asian.backends.selection import select_backend
from gpu_asian.base.frames import takes_frames
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.settings import Auto, MethodName, Settings, Transform, settings_of
from gpu_asian.pricing.intake import parse_options
from gpu_asian.pricing.requests import PriceRequest
from gpu_asian.pricing.results import TradeResult, stamp
from gpu_asian.pricing.strikes import set_strikes, strike_of
from gpu_asian.pricing.trades import PreparedTrades
from gpu_asian.risk.results import CompareResult, Comparison, MethodResult

_WORTH_REPEATING = 1.0  # seconds: a first run may include imports


@takes_frames()
def compare(
    request: PriceRequest | Mapping[str, Any], backend: str | None = None, *, progress: Progress | None = None
) -> CompareResult:
    """Prices each trade by every method, and times them. One that does not apply says why.

    The arguments and errors are those of `price`. The request's own method runs with its settings,
    and the others with their defaults.
    """
    parsed, trades, failures = parse_options(PriceRequest, request, "a comparison of methods")
    relative = {number for number, trade in trades.items() if isinstance(trade.strike, str)}
    trades, failures = set_strikes(parsed.market, trades, failures)
    engine = select_backend(backend)
    results = {number: Comparison(id=each.id, failure=each.failure) for number, each in failures.items()}

    def run(number: int, method: Auto | Settings, watch: Progress) -> tuple[TradeResult, float]:
        alone = parsed.model_copy(update={"method": method, "explain": False, "greeks": ()})
        began = time.perf_counter()
        result = PreparedTrades.of(alone, {number: trades[number]}).trade_results(engine, watch)[number]
        return result, time.perf_counter() - began

    for i, (number, trade) in enumerate(trades.items()):
        watch = part_of(progress or no_progress, i / len(trades), 1 / len(trades))
        auto, _ = run(number, Auto(), part_of(watch, 0, 0))
        if auto.failure and not auto.failure.field.startswith("method"):
            results[number] = Comparison(id=trade.id, failure=auto.failure)
            continue
        name, market = trade.underlying, parsed.market
        inversions = name in market.underlyings and dynamics_of(Quotes(market), name).has_contour
        methods = list(_candidates(parsed.method, inversions=inversions))
        rows = []
        for j, method in enumerate(methods):
            found, seconds = run(number, method, part_of(watch, j / len(methods), 1 / len(methods)))
            if not found.failure and seconds < _WORTH_REPEATING:
                seconds = min(seconds, run(number, method, no_progress)[1])
            rows.append(_row(method, found, seconds))
        failure = auto.failure if all(row.failure for row in rows) else None
        strike = strike_of(trade) if number in relative else None
        results[number] = Comparison(
            id=trade.id, auto=auto.method, methods=_ranked(rows), failure=failure, strike=strike
        )
    in_order = [results[number] for number in sorted(results)]
    return CompareResult(**stamp(engine.name, parsed.method), results=in_order)


def _candidates(asked: Auto | Settings, *, inversions: bool) -> Iterator[Settings]:
    for name in get_args(MethodName):
        if name == "transform" and inversions:
            yield Transform(inversion="contour")
            yield Transform(inversion="euler", euler=asked.euler if isinstance(asked, Transform) else None)
        else:
            yield asked if not isinstance(asked, Auto) and asked.kind == name else settings_of(name)


def _row(method: Settings, found: TradeResult, seconds: float) -> MethodResult:
    return MethodResult(
        method=method.kind,
        inversion=method.inversion if isinstance(method, Transform) else None,
        price=found.price,
        error_estimate=found.error_estimate,
        seconds=None if found.failure else seconds,
        warnings=found.warnings,
        failure=found.failure,
    )


def _ranked(rows: list[MethodResult]) -> list[MethodResult]:
    def rank(row: MethodResult) -> tuple[bool, float]:
        return row.price is None, inf if row.error_estimate is None else row.error_estimate

    best, *_ = rows = sorted(rows, key=rank)
    return [
        row
        if row.price is None or best.price is None
        else row.model_copy(update={"distance": row.price - best.price, "best": row is best})
        for row in rows
    ]
