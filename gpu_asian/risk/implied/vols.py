"""The implied volatilities of trades, or of a grid."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, overload

import numpy as np

from gpu_asian.backends.interface import Progress, no_progress, part_of
from gpu_asian.backends.selection import select_backend
from gpu_asian.base.arrays import Floats
from gpu_asian.base.frames import takes_frames
from gpu_asian.base.validation import MISSING_FIELD
from gpu_asian.base.values import parse
from gpu_asian.contracts.average import label_of
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError, at
from gpu_asian.pricing.grids import PreparedGrid, grid
from gpu_asian.pricing.intake import failed, fields_of, is_grid, parse_options
from gpu_asian.pricing.requests import GridRequest, PriceRequest
from gpu_asian.pricing.results import Failure, TradeResult, stamp
from gpu_asian.pricing.strikes import set_strikes, strike_of
from gpu_asian.pricing.trades import PreparedTrades
from gpu_asian.risk.implied.inversion import invert
from gpu_asian.risk.implied.options import Quoted
from gpu_asian.risk.implied.requests import (
    ImpliedGridRequest,
    ImpliedVolRequest,
    has_premiums,
    with_idle_models,
)
from gpu_asian.risk.implied.results import ImpliedGridResult, ImpliedVol, ImpliedVolResult
from gpu_asian.risk.implied.rows import flat_market, in_terms_of_conventions, resolve_periods

_NO_PREMIUM = InputError(
    "premium", "missing, though other trades have one", "Give it in every trade, or in none.", MISSING_FIELD
)


@overload
def implied_vol(
    request: PriceRequest, backend: str | None = None, *, progress: Progress | None = None
) -> ImpliedVolResult: ...
@overload
def implied_vol(
    request: GridRequest, backend: str | None = None, *, progress: Progress | None = None
) -> ImpliedGridResult: ...
@overload
def implied_vol(
    request: Mapping[str, Any], backend: str | None = None, *, progress: Progress | None = None
) -> Any: ...
@takes_frames("quotes")
def implied_vol(
    request: PriceRequest | GridRequest | Mapping[str, Any],
    backend: str | None = None,
    *,
    progress: Progress | None = None,
) -> ImpliedVolResult | ImpliedGridResult:
    """The flat volatility at which each option is worth its premium. One that has none gets a `failure`.

    Args:
        request: An `ImpliedVolRequest` or an `ImpliedGridRequest`, or either as a plain dict. With no
            premiums, as in any price or grid request, it gives the smile of the market's own model.
        backend, progress: As for `price`.

    Raises:
        InputError: The request is malformed, or a grid's row cannot be resolved.
        BackendError: The backend that was named cannot run here.
    """
    fields = fields_of(request)
    with np.errstate(all="ignore"):  # what overflows is caught by its value
        if is_grid(fields):
            return _of_grid(parse(ImpliedGridRequest, fields), backend, progress or no_progress)
        return _of_trades(fields, backend, progress or no_progress)


def _finite(figure: float) -> float | None:
    return float(figure) if np.isfinite(figure) else None


def _premiums(
    request: ImpliedVolRequest,
    trades: dict[int, Trade],
    quoted: bool,
    backend: str | None,
    progress: Progress,
) -> dict[int, TradeResult]:
    if not quoted:
        priced = PriceRequest(market=request.market, trades=request.trades, method=request.method)
        return PreparedTrades.of(priced, trades).trade_results(select_backend(backend), progress)
    return {
        number: failed(number, each.id, _NO_PREMIUM)
        if each.premium is None
        else TradeResult(id=each.id, price=each.premium, error_estimate=0.0, warnings=_stale(request, each))
        for number, each in trades.items()
    }


def _stale(request: ImpliedVolRequest, trade: Trade) -> list[str]:
    if trade.trade_date in (None, request.market.valuation_date):
        return []
    return [f"trade_date: the premium is of {trade.trade_date}, and is read as a price in today's market."]


def _of_trades(given: Any, backend: str | None, progress: Progress) -> ImpliedVolResult:
    if is_quoted := has_premiums(given):  # the trades that have one may be the ones that fail
        given = with_idle_models(given)
    request, trades, sources = parse_options(ImpliedVolRequest, given, "an implied volatility")
    forwards_market = flat_market(request.market, "bachelier") if is_quoted else request.market
    trades, sources = set_strikes(forwards_market, trades, sources)
    sources |= _premiums(request, trades, is_quoted, backend, part_of(progress, 0, 0.5))

    shared: dict[object, tuple[int, Trade]] = {}
    numbers: dict[int, int] = {}
    for number, each in trades.items():
        if not sources[number].failure:
            terms = each.underlying, each.legs, each.average, each.style, each.fx, each.expiry, each.payment
            months = (
                each.trade_date if each.average.is_strip() else None,
                each.quantity_per,
                each.lots is None,
            )
            numbers[number] = shared.setdefault((terms, months), (len(shared), each))[0]
    periods = resolve_periods(
        request.market, [(each, each.average) for _, each in shared.values()], request.convention
    )
    for number in [number for number, period in numbers.items() if period in periods.faults]:
        sources[number] = failed(number, trades[number].id, periods.faults[numbers.pop(number)])

    options = Quoted.on(
        periods,
        np.array(list(numbers.values()), dtype=np.int64),
        np.array([strike_of(trades[number]) for number in numbers]),
        np.array([trades[number].option == "call" for number in numbers], dtype=bool),
    )
    premiums, errors = (
        np.array([getattr(sources[number], name) for number in numbers], dtype=np.float64)
        for name in ("price", "error_estimate")
    )
    engine = select_backend(backend)
    found = invert(options, premiums, errors, request.convention, engine, part_of(progress, 0.5, 0.5))
    results = {
        number: ImpliedVol(id=each.id, failure=each.failure, warnings=each.warnings)
        for number, each in sources.items()
        if each.failure
    }
    forwards = periods.forwards()
    odd_terms = defaultdict[int, list[str]](list)
    for note, odd in options.proportion_notes(premiums).items() if is_quoted else ():
        for i in odd.tolist():
            odd_terms[i].append(note.text())
    for i, (number, period) in enumerate(numbers.items()):
        results[number] = ImpliedVol(
            id=trades[number].id,
            label=label_of(trades[number].average),
            strike=strike_of(trades[number]),
            vol=_finite(found.vols[i]),
            error_estimate=_finite(found.errors[i]),
            premium=float(premiums[i]),
            forward=float(forwards[period]),
            lower_bound=float(found.lower_bounds[i]),
            upper_bound=_finite(found.upper_bounds[i]),
            warnings=sources[number].warnings + periods.warnings[period] * is_quoted + odd_terms[i],
            failure=failed(number, None, found.faults[i]).failure if i in found.faults else None,
        )
    return ImpliedVolResult(
        **stamp(engine.name, request.method),
        convention=request.convention,
        results=[results[n] for n in sorted(results)],
    )


def _given_premiums(request: ImpliedGridRequest, rows: int, columns: int) -> Floats:
    premiums = request.premiums or ()
    if len(premiums) != rows:
        problem = f"{len(premiums)} rows for a grid of {rows}"
        raise InputError("premiums", problem, "Give a list of premiums for each row.")
    for row, each in enumerate(premiums):
        if len(each) != columns:
            problem = f"{len(each)} premiums for {columns} strikes"
            raise InputError(f"premiums[{row}]", problem, "Give one for each, or null where there is none.")
    return np.array(premiums, dtype=np.float64)


def _of_grid(request: ImpliedGridRequest, backend: str | None, progress: Progress) -> ImpliedGridResult:
    flat = request.model_copy(update={"market": flat_market(request.market, request.convention)})
    try:
        layout = PreparedGrid.of(flat)
    except InputError as error:
        raise in_terms_of_conventions(error) from None
    averages, strikes = layout.averages, layout.strikes
    periods = resolve_periods(request.market, [(request, each) for each in averages], request.convention)
    for row, fault in periods.faults.items():
        raise at(fault, fault.field.replace("average.", f"averages[{row}]."))
    if request.premiums is None:
        priced = grid(request.model_copy(update={"greeks": ()}), backend, progress=part_of(progress, 0, 0.5))
        strikes, premiums, errors = priced.strikes, priced.prices, priced.error_estimates
        warnings = priced.warnings
    else:
        premiums, errors = _given_premiums(request, *strikes.shape), np.zeros(strikes.shape)
        warnings = list(dict.fromkeys(text for each in periods.warnings for text in each))
        warnings += layout.proportion_warnings(premiums)

    labels, cells = [label_of(each) for each in averages], np.nonzero(~np.isnan(premiums))
    options = Quoted.on(periods, cells[0], strikes[cells], np.full(len(cells[0]), request.option == "call"))
    engine, watch = select_backend(backend), part_of(progress, 0.5, 0.5)
    found = invert(options, premiums[cells], errors[cells], request.convention, engine, watch)
    vols, vol_errors = np.full((2, *strikes.shape), np.nan)
    vols[cells], vol_errors[cells] = found.vols, found.errors
    failures: list[list[Failure | None]] = [[None] * strikes.shape[1] for _ in labels]
    first: dict[str, list[str]] = {}
    for i, fault in sorted(found.faults.items()):
        row, column = int(cells[0][i]), int(cells[1][i])
        named = at(fault, f"premiums[{row}][{column}]")
        failures[row][column] = Failure(code=named.code, field=named.field, message=named.message)
        first.setdefault(fault.code, []).append(
            f"The first is {labels[row]} at strike {strikes[row, column]:g}: {fault.problem}."
        )
    return ImpliedGridResult(
        **stamp(engine.name, request.method),
        convention=request.convention,
        labels=labels,
        forwards=periods.forwards(),
        strikes=strikes,
        premiums=premiums,
        vols=vols,
        error_estimates=vol_errors,
        failures=failures,
        warnings=warnings
        + [
            f"premiums: no volatility for {len(each):,} of {options.count:,}. {each[0]}"
            for each in first.values()
        ],
    )
