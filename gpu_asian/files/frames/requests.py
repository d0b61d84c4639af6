"""The tables in a request. `base/frames.py` calls these, once it has seen one."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from traceback import walk_stack
from typing import Any

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.base.frames import Use, is_frame, is_table
from gpu_asian.base.validation import MISSING_FIELD, shown
from gpu_asian.base.values import Value, changed, parse
from gpu_asian.errors import InputError, suggest
from gpu_asian.files.book import judged_by_forwards, products_by_name, sound_trades, with_entries
from gpu_asian.files.frames.markets import MarketReader
from gpu_asian.files.readers.average_quotes import quotes_among
from gpu_asian.files.readers.curve_history import read_history
from gpu_asian.files.readers.options import read_quotes
from gpu_asian.files.readers.trades import Entry, raise_faults, read_entries, trade_warnings
from gpu_asian.files.tabular.frames import headings_of
from gpu_asian.files.tabular.header import Header
from gpu_asian.market.snapshot import Market, listing_for
from gpu_asian.risk.implied.requests import with_idle_models

_PACKAGE = str(Path(__file__).parents[2])


class _InMarket(Value):
    """So that a fault is named as it would be in a request."""

    market: Market


@dataclass(frozen=True, slots=True)
class ReadRequest:
    """As `base.frames.ReadRequest`. It has `entries` if its trades were a table."""

    fields: dict[str, Any]
    market_warnings: list[str]
    other_warnings: Sequence[str] = ()
    entries: Sequence[Entry] = ()

    def completed(self, result: Any, *, own_market: bool = True) -> Any:
        texts = [*self.market_warnings, *self.other_warnings] if own_market else self.other_warnings
        if self.entries:
            return with_entries(result, self.entries, texts)
        return changed(result, warnings=list(dict.fromkeys([*texts, *result.warnings])))

    def by_row(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        if not self.entries:
            return columns
        is_read = np.array([not isinstance(entry.trade, InputError) for entry in self.entries])
        by_row = {name: np.full(len(is_read), np.nan) for name in columns}
        for name, figures in columns.items():
            by_row[name][is_read] = figures
        return by_row


def _entries(reader: MarketReader, field: str, table: Any, market: Market, use: Use) -> Sequence[Entry]:
    names = products_by_name(market)
    book = reader.read(read_entries, field, table, products=market.products, names=names, use=use)
    return judged_by_forwards(book.value, market)


def _fitted_underlying(fields: Mapping[str, Any], market: Market) -> str:
    names, name = list(market.underlyings), fields.get("underlying")
    if name is None and len(names) > 1:
        raise InputError(
            "underlying", "missing, and the market has several", suggest("", names), MISSING_FIELD
        )
    if name is not None and name not in names:
        problem = f"the market has no {shown(name)}"
        raise InputError("underlying", problem, suggest(str(name), names), "unknown_underlying")
    return names[0] if name is None else str(name)


def _quotes(reader: MarketReader, fields: Mapping[str, Any], market: Market) -> dict[str, Any]:
    """A column for the period of an average makes them quotes of averages. Others are of listed options."""
    table, name = fields["quotes"], _fitted_underlying(fields, market)
    header = Header(headings_of("quotes", table))
    averaged, delivered, *_ = header.ranks("period")
    if "weight" in header.names:
        problem = "a table of quotes has no weights"
        raise InputError("quotes", problem, "Remove the column, or give the quotes as a list.")
    if averaged or "average" in header.names or header.columns("start", "balance_of_month"):
        entries = _entries(reader, "quotes", table, market, "quotes")
        quotes = quotes_among(entries, lambda underlying: underlying == name)
        reader.warnings += trade_warnings(entries)
        if len(quotes) < len(entries):
            reader.warnings.append(f"quotes: the rows that are not on {name} are not used.")
        return {"quotes": quotes}
    subject = {"product": products_by_name(market)[name], "products": market.products}
    options = reader.read(
        read_quotes, "quotes", table, date=market.valuation_date, wanted="to_fit", **subject
    )
    if delivered and "premium" in header.names and "average" not in options.value[0]:
        heading = shown(header.texts[delivered[0]])
        reader.warnings.append(
            f"quotes: they are read as listed options on the futures under {heading}. "
            "If they are on averages, head that column Period."
        )
    return {"quotes": options.value, "exercise": fields.get("exercise") or options.exercise}


def _history(reader: MarketReader, fields: Mapping[str, Any], market: Market) -> Any:
    """That of a calibration, or those of a value at risk. One that names its product is of that alone."""
    listings = {name: listing_for(market, name) for name in market.underlyings}
    products = {name: listing.name for name, listing in listings.items() if listing}

    def read(field: str, frame: Any, name: str) -> Any:
        return reader.read(read_history, field, frame, product=products.get(name), products=market.products)

    given = fields["history"]
    if isinstance(given, dict):
        return {
            name: read(f"history.{name}", own, name).value if is_frame(own) else own
            for name, own in given.items()
        }
    if not is_frame(given):
        return given
    if "trades" not in fields or len(listings) == 1:
        return read("history", given, _fitted_underlying(fields, market)).value
    history = read("history", given, "")
    names = [name for name, product in products.items() if product == history.product]
    if history.product and not names:
        problem = f"it is of {history.product}, which the market does not have"
        raise InputError("history", problem, 'Name its underlying, as in {"NAME": table}.')
    return dict.fromkeys(names, history.value) or history.value


def read_request(request: Mapping[str, Any], use: Use) -> ReadRequest:
    """A row of trades that is wrong fails alone. Any other fault in a table spoils the request."""
    fields, reader = dict(request), MarketReader()
    for name in ("market", "previous_market"):
        if name in fields:
            fields[name] = reader.market(f"{name}.", fields[name])
    if not (is_table(fields.get("trades")) or is_table(fields.get("quotes")) or "history" in fields):
        return ReadRequest(fields, reader.warnings)
    market_warnings, reader = reader.warnings, MarketReader()
    # Reading needs no model. Where the call does, it says so.
    with_models = with_idle_models({"market": fields["market"]} if "market" in fields else {})
    market = parse(_InMarket, with_models).market
    if is_table(fields.get("quotes")):
        fields |= _quotes(reader, fields, market)
    if "history" in fields:
        fields["history"] = _history(reader, fields, market)
    entries: Sequence[Entry] = ()
    if is_table(fields.get("trades")):
        entries = _entries(reader, "trades", fields["trades"], market, use)
        fields["trades"] = sound_trades(entries)
    return ReadRequest(fields, market_warnings, reader.warnings, entries)


def _warn(texts: Sequence[str]) -> None:
    """A typed value has no place for warnings, so they are Python's, at the line that built it."""
    files = (frame.f_code.co_filename for frame, _ in walk_stack(inspect.currentframe()))
    own_calls = len(list(takewhile(lambda file: file.startswith(_PACKAGE), files)))
    for text in dict.fromkeys(texts):
        warnings.warn(text, stacklevel=own_calls + 1)


def request_fields(fields: dict[str, Any], use: Use) -> dict[str, Any]:
    """A typed request is valid as a whole, so any wrong row is refused."""
    read = read_request(fields, use)
    raise_faults(read.entries)
    _warn([*read.market_warnings, *read.other_warnings, *trade_warnings(read.entries)])
    return read.fields


def market_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """Those of a typed market."""
    reader = MarketReader()
    market: dict[str, Any] = reader.market("", fields)
    _warn(reader.warnings)
    return market


def underlying_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """Those of a typed underlying."""
    reader = MarketReader()
    underlying = reader.underlying("", fields)
    _warn(reader.warnings)
    return underlying
