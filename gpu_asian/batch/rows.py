"""Results as rows of a job's output."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from gpu_asian import __version__
from gpu_asian.batch.greeks import grid_greeks, trade_greeks
from gpu_asian.batch.layout import SCHEMA, WIDE_SCHEMA, nullable
from gpu_asian.batch.work import Item
from gpu_asian.errors import InputError
from gpu_asian.pricing.results import GridResult, PriceResult, TradeResult

_FAULTS_SHOWN = 5


def _text(given: object) -> str | None:
    """A user's text, from a request that may be wrong in any way."""
    return given.encode(errors="backslashreplace").decode() if isinstance(given, str) else None


def _strike(trade: Mapping[str, Any]) -> float | None:
    strike = trade.get("strike", None if "kind" in trade else 0.0)
    return float(strike) if isinstance(strike, int | float) and abs(strike) < 1e300 else None


def _warnings(item: Item, own: list[str]) -> str | None:
    return _text(" ".join([*item.warnings, *own])) or None


def _place(item: Item, request: object) -> dict[str, Any]:
    """The columns that say what was asked."""
    fields = request if isinstance(request, Mapping) else {}
    return {
        "request": item.number,
        "valuation_date": item.day or _valuation_date(fields),
        "underlying": _text(item.underlying or fields.get("underlying")),
        "scenario": item.scenario,
        "version": __version__,
    }


def _valuation_date(request: Mapping[str, Any]) -> date | None:
    try:
        return date.fromisoformat(request["market"]["valuation_date"])
    except (KeyError, TypeError, ValueError):
        return None


def _trade(trade: Mapping[str, Any], result: TradeResult) -> dict[str, Any]:
    failure, average = result.failure, trade.get("average")
    period = average.get("period") if isinstance(average, Mapping) else None
    return {
        "underlying": _text(trade.get("underlying")),
        "label": _text(period if result.id is None else result.id),
        "option": _text(trade.get("option")),
        "strike": _strike(trade) if result.strike is None else result.strike,
        "forward": result.forward,
        "price": result.price,
        "error_estimate": result.error_estimate,
        "value": result.value,
        "method": result.method,
        "failure": failure and _text(failure.message),
        "failure_code": failure and failure.code,
    } | trade_greeks(result.greeks)


class Rows:
    """Rows in the order that they are added. A grid's are never Python objects."""

    def __init__(self, *, wide: bool) -> None:
        self._schema = WIDE_SCHEMA if wide else SCHEMA
        self._batches: list[Any] = []
        self._loose: list[dict[str, Any]] = []
        self.count = 0

    def _gather(self) -> None:
        if self._loose:
            self._batches.append(pa.RecordBatch.from_pylist(self._loose, self._schema))
            self._loose = []

    def add_failure(self, item: Item, request: object, error: InputError) -> None:
        """One row for a request that has no result."""
        message = " ".join(each.message for each in (error, *error.others)[:_FAULTS_SHOWN])
        fault = {"failure": _text(message), "failure_code": error.code, "warnings": _warnings(item, [])}
        self._loose.append(_place(item, request) | {"position": 0} | fault)
        self.count += 1

    def add_trades(self, item: Item, request: Mapping[str, Any], result: PriceResult) -> None:
        """A row for each trade."""
        shared = _place(item, request) | {"backend": result.backend, "seed": result.seed}
        self._loose += [
            shared | _trade(trade, found) | {"position": i, "warnings": _warnings(item, found.warnings)}
            for i, (trade, found) in enumerate(zip(request["trades"], result.results, strict=True))
        ]
        self.count += len(result.results)

    def add_grid(self, item: Item, request: Mapping[str, Any], result: GridResult) -> None:
        """A row for each cell, one average after another."""
        size, width = result.prices.size, result.prices.shape[1]
        shared = _place(item, request) | {
            "option": request.get("option", "call"),
            "method": result.method,
            "warnings": _warnings(item, result.warnings),
            "backend": result.backend,
            "seed": result.seed,
        }
        figures = {
            "forward": result.forwards.repeat(width),
            "strike": result.strikes,
            "price": result.prices,
            "error_estimate": result.error_estimates,
        }
        own = {name: nullable(each) for name, each in figures.items()}
        own |= grid_greeks(result, self._schema.field("buckets").type.value_type)
        own |= {
            "position": pa.array(np.arange(size)),
            "label": pa.array(result.labels).take(np.arange(size) // width),
        }
        columns = [
            own[each.name]
            if each.name in own
            else pa.repeat(pa.scalar(shared.get(each.name), each.type), size)
            for each in self._schema
        ]
        self._gather()
        self._batches.append(pa.RecordBatch.from_arrays(columns, schema=self._schema))
        self.count += size

    def table(self) -> Any:
        """All of them, as an Arrow table."""
        self._gather()
        return pa.Table.from_batches(self._batches, self._schema)
