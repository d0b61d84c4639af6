"""Takes a list of trades with premiums as a calibration's quotes."""

from collections.abc import Callable, Sequence
from typing import Any

from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError
from gpu_asian.files.readers.trades import Entry, raise_faults

_NOT_PLAIN = "a quote is of a plain average-price option"


def quotes_among(entries: Sequence[Entry], is_wanted: Callable[[str], bool]) -> list[dict[str, Any]]:
    """Those whose underlying is wanted."""
    raise_faults(entries)
    quotes = []
    for where, _, fields, trade, *_ in entries:
        if not isinstance(trade, Trade):
            raise InputError(f"{where}, kind", _NOT_PLAIN, "Remove the line.")
        if not is_wanted(trade.underlying or ""):
            continue
        if trade.premium is None:
            cure = "Give the price of one unit, in a column headed Premium."
            raise InputError(where, "it has no premium", cure)
        other_terms = sorted({"fx", "expiry", "payment"} & fields.keys())
        if trade.style != "average_price":
            other_terms.append("style")
        if other_terms:
            raise InputError(f"{where}, {other_terms[0]}", _NOT_PLAIN, "Remove it.")
        terms = {key: fields[key] for key in ("id", "average", "option", "strike") if key in fields}
        quotes.append(terms | {"price": trade.premium})
    return quotes
