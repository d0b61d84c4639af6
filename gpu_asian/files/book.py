"""Prices a file of trades, so that each failure names its line, and each result keeps its other columns."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from math import log
from typing import Any, TypeVar, Unpack, cast

import numpy as np

from gpu_asian.backends.interface import Progress
from gpu_asian.base.collector import uncollected
from gpu_asian.base.values import changed, parse
from gpu_asian.contracts.kinds import AnyTrade
from gpu_asian.errors import InputError
from gpu_asian.files.frames.markets import MarketReader
from gpu_asian.files.readers.other_columns import owner_headings
from gpu_asian.files.readers.trade_figures import Doubt
from gpu_asian.files.readers.trades import Entry, raise_faults, read_entries
from gpu_asian.files.readers.units import WRONG_UNIT
from gpu_asian.files.tabular.documents import Source
from gpu_asian.files.tabular.table import Hints
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.settings import Method
from gpu_asian.models.surface import Sticky
from gpu_asian.plan.positions import legs_of
from gpu_asian.pricing.requests import Greek
from gpu_asian.pricing.results import Failure, LeftOut, PriceResult, Totals
from gpu_asian.pricing.trades import price
from gpu_asian.risk.results import CompareResult, DistributionResult

BookResult = TypeVar("BookResult", PriceResult, CompareResult, DistributionResult)

_NEAR = 3.0  # a strike within so many times the forward is plausible
_CRASH = 3.0  # times today's forward: the most that an option far in the money can once have been worth


def _level(quotes: Quotes, trade: AnyTrade) -> float:
    """The size of the prices that a trade is on: its dearest leg's within a year, in the payment currency."""

    def highest(name: str) -> float:
        return float(np.abs(quotes.forward(name).spot.at(np.linspace(0.0, 1.0, 5))).max())

    level = max(abs(weight) * highest(name) for name, weight in legs_of(quotes.market, trade))
    if trade.fx and trade.fx.underlying in quotes.market.underlyings:
        return level * (trade.fx.rate or highest(trade.fx.underlying))
    return level


def _fault(doubt: Doubt, trade: AnyTrade, level: float) -> InputError | None:
    given = getattr(trade, "strike", None)
    strike = abs(given) if isinstance(given, float) else 0.0
    if doubt.field == "barrier":
        barrier = vars(trade)["barrier"]
        if (barrier.level > level) != (barrier.direction == "up"):
            cure = "Say it in a column headed Barrier Type, like Up-and-out or Down-and-in."
            return InputError("barrier", doubt.problem, cure)
    elif doubt.field == "premium":
        most = max(level, strike) if strike > level / 2 else _CRASH * level
        if abs(trade.premium or 0) > most:
            cure = "Head the column Total Premium, or give its unit, like Premium (c/gal)."
            return InputError(
                "premium", f"{trade.premium:g} is too large to be for one unit", cure, WRONG_UNIT
            )
    elif strike and abs(log(strike / doubt.divisor / level)) < min(abs(log(strike / level)), log(_NEAR)):
        cure = "Give each strike its true unit, as in Strike (USD/bbl), 230 c/gal or a column Price Unit."
        return InputError("strike", doubt.problem, cure, WRONG_UNIT)
    return None


def judged_by_forwards(entries: Sequence[Entry], market: object) -> Sequence[Entry]:
    """A line fails if the forward shows that a figure with no stated unit is not in the product's own."""
    if not any(entry.doubts for entry in entries):
        return entries
    try:
        quotes, levels = Quotes(parse(Market, market)), dict[object, float]()
    except InputError:
        return entries  # the request says what is wrong with it
    checked = list(entries)
    for number, entry in enumerate(entries):
        trade = entry.trade
        if entry.doubts and not isinstance(trade, InputError):
            subject = trade.underlying, trade.legs, trade.fx
            if subject not in levels:
                levels[subject] = 0.0
                with suppress(InputError):
                    levels[subject] = _level(quotes, trade)
            faults = [_fault(doubt, trade, levels[subject]) for doubt in entry.doubts if levels[subject] > 0]
            checked[number] = next((entry.failed(fault) for fault in faults if fault), entry)
    return checked


def _at_line(result: Any, where: str) -> Any:
    """A trade's result, in which failures name the line in place of a place in the request."""
    parts = {name: vars(result).get(name) or () for name in ("months", "methods")}
    update: dict[str, Any] = {
        name: [_at_line(part, where) for part in own]
        for name, own in parts.items()
        if any(x.failure for x in own)
    }
    if failure := result.failure:
        field = ", ".join(filter(None, (where, re.sub(r"^trades\[\d+\]\.?", "", failure.field))))
        message = field + failure.message.removeprefix(failure.field)
        update["failure"] = Failure(code=failure.code, field=field, message=message)
    return changed(result, **update) if update else result


def _of_entry(result: Any, entry: Entry) -> Any:
    if result.failure or "methods" in vars(result):
        result = _at_line(result, entry.where)
    update: dict[str, Any] = {"tags": entry.tags} if entry.tags else {}
    if entry.warnings:
        update["warnings"] = [*entry.warnings, *result.warnings]
    return changed(result, **update) if update else result


def _among_all(totals: Totals, entries: Sequence[Entry], results: Sequence[Any]) -> Totals:
    """The totals leave out the lines that could not be read, too."""
    sound = [i for i, entry in enumerate(entries) if not isinstance(entry.trade, InputError)]
    reasons = {sound[left_out.trade]: left_out.reason for left_out in totals.left_out}
    reasons |= {i: result.failure.message for i, result in enumerate(results) if result.failure}
    left_out = [LeftOut(trade=i, id=results[i].id, reason=reason) for i, reason in sorted(reasons.items())]
    positions = totals.positions
    if positions and len(sound) < len(entries):
        positions = [changed(position, trade=sound[position.trade]) for position in positions]
    return changed(totals, left_out=left_out, positions=positions)


def _with_unread_lines(result: BookResult, entries: Sequence[Entry], results: list[Any]) -> BookResult:
    """Exposure's netting sets name the lines that could not be read, too."""
    from gpu_asian.risk.exposure.netting import among_lines  # a price need not wait for it

    unread = {}
    for line, entry in enumerate(entries):
        if isinstance(entry.trade, InputError):
            heading = owner_headings(entry.tags).get("counterparty", "")
            unread[line] = entry.tags.get(heading, "").strip() or None
    return cast(BookResult, among_lines(cast(Any, result), results, unread))


def run_book(
    entries: Sequence[Entry],
    request: Mapping[str, Any],
    run: Callable[[Any], BookResult],
    warnings: Sequence[str],
) -> BookResult:
    """The result of a request for the sound entries, with the others' faults in their places.

    Args:
        warnings: Those of the files, which come before the result's own.
    """
    entries = judged_by_forwards(entries, request["market"])
    return with_entries(run({**request, "trades": sound_trades(entries)}), entries, warnings)


def sound_trades(entries: Sequence[Entry]) -> list[AnyTrade]:
    """Those that could be read. If none could, their faults are raised."""
    sound = [entry.trade for entry in entries if not isinstance(entry.trade, InputError)]
    if not sound:
        raise_faults(entries)
    return sound


def products_by_name(market: Market) -> dict[str, str]:
    """Each underlying's product, or else its own name."""
    return {name: underlying.product or name for name, underlying in market.underlyings.items()}


def with_entries(result: BookResult, entries: Sequence[Entry], warnings: Sequence[str]) -> BookResult:
    """The result of the sound entries, as that of them all."""
    priced = iter(result.results)
    results: list[Any] = []
    kind: Any = type(result.results[0])
    with uncollected():
        for entry in entries:
            if isinstance(entry.trade, InputError):
                failure = Failure(code=entry.trade.code, field=entry.trade.field, message=entry.trade.message)
                results.append(kind(id=entry.id, failure=failure, tags=entry.tags or None))
            else:
                results.append(_of_entry(next(priced), entry))
    update: dict[str, Any] = {
        "results": results,
        "warnings": list(dict.fromkeys([*warnings, *result.warnings])),
    }
    if "netting_sets" in vars(result):
        return _with_unread_lines(changed(result, warnings=update["warnings"]), entries, results)
    if isinstance(result, PriceResult) and result.totals:
        update["totals"] = _among_all(result.totals, entries, results)
    return changed(result, **update)


def price_file(
    path: Source,
    market: Market | Mapping[str, Any],
    backend: str | None = None,
    *,
    method: Method | Mapping[str, Any] | None = None,
    greeks: Sequence[Greek] = (),
    sticky: Sticky | None = None,
    explain: bool = False,
    progress: Progress | None = None,
    **hints: Unpack[Hints],
) -> PriceResult:
    """Prices a list of trades in a table, or a CSV, text, Excel or Parquet file, as `price` would.

    A line that is wrong gets a `failure` that names it, and the others are priced. What was assumed about
    the whole file, or skipped in it, is in the result's `warnings`, and in those of its first trade.
    """
    reader = MarketReader()
    parsed = parse(Market, reader.market("", market))
    book = read_entries(path, parsed.products, products_by_name(parsed), **hints)
    warnings = reader.warnings + book.warnings
    request: dict[str, Any] = {
        "market": parsed,
        "method": method or {"kind": "auto"},
        "greeks": greeks,
        "explain": explain,
    }
    request["sticky"] = sticky
    result = run_book(book.value, request, lambda whole: price(whole, backend, progress=progress), warnings)
    first, *others = result.results
    return changed(result, results=[changed(first, warnings=warnings + first.warnings), *others])
