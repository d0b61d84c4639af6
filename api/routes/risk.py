"""The routes for calibration, implied volatility, P&L, scenarios and value at risk."""

from collections.abc import Callable
from typing import Any

from fastapi import APIRouter

import gpu_asian
from gpu_asian import GridRequest, InputError, PriceRequest
from gpu_asian.base.validation import MISSING_FIELD
from gpu_asian.base.values import parse
from gpu_asian.pricing.intake import is_grid
from gpu_asian.risk.pnl.ladders import PRICE_SHIFTS, VOL_SHIFTS
from gpu_asian.risk.reports import Report

from .. import risk_examples
from ..queueing.limits import Sizer
from ..queueing.sizes import Size, count, entries, fields, size_of, weekdays
from .forms import CSV, images
from .queued import QueuedRoute

router = APIRouter(prefix="/v1", tags=["risk"])

_MARKETS = 13  # in which a change is explained
_FIGURES = 4  # a trade's P&L takes the memory of this many prices
_DAY_WORK = 2e4  # for each underlying and each day between two markets
_SOLVER_STEPS = 6
_MARKOV_VALUATIONS = 16  # with averages, it also searches for the mean reversion
_MAP_FIXING_WORK = 2e4
_MOVE_WORK = 1e5
_CHANGE_WORK = 1e3
_CHANGES_A_CELL = 10
_ROOT_WORK, _EXACT_ROOT_WORK = 1e4, 1e6
_QUOTE_WORK, _RETURN_WORK, _SEARCH_WORK, _PICTURE_WORK = 1e6, 1e4, 3e8, 2e9


def _implied_size(request: dict[str, Any], body_bytes: int) -> Size:
    """The exact Black price is found anew for every option, at each step."""
    size = size_of(request, body_bytes)
    size.work += size.cells * _ROOT_WORK
    if request.get("convention") == "black" and size.cells:
        flat = size_of(request | {"market": None, "method": None, "explain": None}, 0)
        size.work += _SOLVER_STEPS * flat.work + size.cells * _EXACT_ROOT_WORK
    return size


def _pnl_size(request: dict[str, Any], body_bytes: int) -> Size:
    size, previous = size_of(request, body_bytes), fields(request.get("previous_market"))
    if previous:
        before = size_of(request | {"market": previous}, 0)
        days = weekdays(previous.get("valuation_date"), fields(request.get("market")).get("valuation_date"))
        today = fields(fields(request.get("market")).get("underlyings")).values()
        series = len(fields(previous.get("underlyings")))
        series += sum(len(fields(fields(each).get("contract_fixings"))) for each in today)
        size.work = _MARKETS * max(size.work, before.work) + series * days * _DAY_WORK
        size.repeats += _MARKETS - 1
        size.fixings = max(size.fixings, before.fixings) + series * days
        size.covariances = max(size.covariances, before.covariances)
    size.cells *= _FIGURES
    return size


def _scenario_size(request: dict[str, Any], body_bytes: int) -> Size:
    size, markets = size_of(request, body_bytes), 1
    for name, usual in (("price_shifts", PRICE_SHIFTS), ("vol_shifts", VOL_SHIFTS)):
        markets *= len(entries(request.get(name)) or entries(request.get(f"relative_{name}")) or usual)
    size.cells *= markets
    size.work *= markets + 1
    size.repeats += markets - 1
    return size


def _value_at_risk_size(request: dict[str, Any], body_bytes: int) -> Size:
    """The fixings are laid out once, and a change takes far less memory than a price does."""
    size = size_of(request, body_bytes)
    history = fields(request.get("history"))
    series = [
        fields(prices)
        for own in (history, *map(fields, history.values()))
        for form in ("nearbys", "contracts")
        for prices in fields(own.get(form)).values()
    ]
    history_days = len({day for prices in series for day in prices})
    moves = len(entries(request.get("moves"))) or min(
        history_days, count(request.get("window"), history_days)
    )
    size.work += moves * (_MOVE_WORK + size.cells * _CHANGE_WORK) + sum(map(len, series)) * _RETURN_WORK
    size.cells += moves * len(entries(request.get("trades"))) / _CHANGES_A_CELL
    size.repeats += moves
    return size


def _calibration_size(request: dict[str, Any], body_bytes: int) -> Size:
    """Each quote is a trade, which a search prices many times."""
    quotes = entries(request.get("quotes"))
    model: dict[str, Any] = {"kind": request.get("model")} | (
        {"vol": {"smiles": []}} if request.get("model") == "black" else {}
    )
    trades = [
        {
            "underlying": "fitted",
            "average": each.get("average") or {"dates": [each.get("contract") or each.get("expiry")]},
        }
        for each in map(fields, quotes)
    ]
    size = size_of({"market": {"underlyings": {"fitted": {"model": model}}}, "trades": trades}, body_bytes)
    history = fields(request.get("history"))
    series = [len(fields(x)) for name in ("nearbys", "contracts") for x in fields(history.get(name)).values()]
    size.fixings += len(series) * max(series, default=0)
    valuations: float = _SOLVER_STEPS
    if request.get("model") == "markov_functional" and any(fields(x).get("average") for x in quotes):
        valuations = _MARKOV_VALUATIONS
        size.work += size.fixings * _MAP_FIXING_WORK
    size.work = _SEARCH_WORK + valuations * size.work + len(quotes) * _QUOTE_WORK + sum(series) * _RETURN_WORK
    return size


QueuedRoute(
    path="/calibrate",
    description="Fits a model to option quotes, to a history, or to both. The answer's `market` goes in any "
    "other request as it is. `format` gives each quote's error as CSV, or a picture of the fit.",
    call=gpu_asian.calibrate,
    request=gpu_asian.CalibrationRequest,
    result=gpu_asian.CalibrationResult,
    examples=risk_examples.BY_PATH["/calibrate"],
    sizer=_calibration_size,
    forms=CSV | images(_PICTURE_WORK),
).add_to(router)


QueuedRoute(
    path="/value-at-risk",
    description="Revalues trades after each of `moves`, or each move in a `history`, for their value at risk "
    "and expected shortfall, each trade's share of those, and the worst moves.",
    call=gpu_asian.value_at_risk,
    request=gpu_asian.ValueAtRiskRequest,
    result=gpu_asian.ValueAtRiskResult,
    examples=risk_examples.BY_PATH["/value-at-risk"],
    sizer=_value_at_risk_size,
    forms=CSV,
).add_to(router)


def _add_pair(
    path: str,
    descriptions: tuple[str, str],
    call: Callable[[Any, str], Report],
    requests: tuple[type[PriceRequest], type[GridRequest]],
    results: tuple[type[Report], type[Report]],
    sizer: Sizer,
) -> None:
    """A route for trades, and one for a grid. Each refuses the other's request, so that its schema holds."""

    def of_trades(request: Any, backend: str) -> Report:
        if is_grid(request):
            raise InputError(
                "trades", "missing", f"Give them, or send a grid to /v1{path}/grid.", MISSING_FIELD
            )
        return call(request, backend)

    def of_grid(request: Any, backend: str) -> Report:
        return call(parse(requests[1], request), backend)

    for i, (own, run) in enumerate([(path, of_trades), (f"{path}/grid", of_grid)]):
        QueuedRoute(
            path=own,
            description=descriptions[i],
            call=run,
            request=requests[i],
            result=results[i],
            examples=risk_examples.BY_PATH[own],
            sizer=sizer,
            forms=CSV,
        ).add_to(router)


_add_pair(
    "/implied-vol",
    (
        "The volatility at which each trade is worth its `premium`, or with none its price in the market.",
        "The volatility of each of a grid's `premiums`, or with none the smile of the market's model.",
    ),
    gpu_asian.implied_vol,
    (gpu_asian.ImpliedVolRequest, gpu_asian.ImpliedGridRequest),
    (gpu_asian.ImpliedVolResult, gpu_asian.ImpliedGridResult),
    _implied_size,
)
_add_pair(
    "/pnl",
    (
        "Marks trades against their `premium`, and explains their change since `previous_market`.",
        "Explains the change in one unit of each of a grid's options since `previous_market`.",
    ),
    gpu_asian.pnl,
    (gpu_asian.PnlRequest, gpu_asian.PnlGridRequest),
    (gpu_asian.PnlResult, gpu_asian.PnlResult),
    _pnl_size,
)
_add_pair(
    "/scenarios",
    (
        "How each trade's value, and the book's, changes as prices and volatilities are shifted.",
        "How one unit of each of a grid's options changes as prices and volatilities are shifted.",
    ),
    gpu_asian.scenarios,
    (gpu_asian.ScenarioRequest, gpu_asian.ScenarioGridRequest),
    (gpu_asian.ScenarioResult, gpu_asian.ScenarioResult),
    _scenario_size,
)
