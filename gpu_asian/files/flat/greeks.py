"""Greeks as columns beside the prices, and as tables of their own."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import Literal, get_args

from gpu_asian.base.arrays import Floats, listed
from gpu_asian.errors import InputError
from gpu_asian.files.flat.cells import Cell, Rows
from gpu_asian.pricing.requests import HEDGED_BY_OPTIONS
from gpu_asian.pricing.results import (
    BUCKETED,
    COORDINATES,
    FIGURES,
    Bucket,
    Greeks,
    GridBucket,
    GridResult,
    PriceResult,
    Total,
    Totals,
)

Part = Literal["totals", "hedges", "buckets", "positions", "books", "counterparties", "option_hedges"]
PARTS: tuple[Part, ...] = get_args(Part)

_MOST_NAMED = 20
_OF_A_BUCKET = "greek", "underlying", "against", "contract", "date", "time"
_TERMS = (
    "book",
    "counterparty",
    "kind",
    "underlying",
    "option",
    "strike",
    "period",
    "terms",
    "trade_date",
    "premium",
    "quantity",
)
_NEEDS = {
    "totals": "Price trades with any Greek among the greeks.",
    "hedges": "Price trades with delta_by_contract among the greeks.",
    "buckets": f"Price with {' or '.join(BUCKETED)} among the greeks.",
    "positions": "Price trades with any Greek among the greeks.",
    "books": "Price trades that have a book, with any Greek among the greeks.",
    "counterparties": "Price trades that have a counterparty, with any Greek among the greeks.",
    "option_hedges": f"Price trades with all of {', '.join(HEDGED_BY_OPTIONS)} among the greeks.",
}


class Columns:
    """The figures that any of some Greeks has, and their errors if any was simulated."""

    def __init__(self, among: Iterable[Greeks | None]) -> None:
        found = [each for each in among if each]
        self.figures = [name for name in FIGURES if any(getattr(each, name) is not None for each in found)]
        self.errors = self.figures if any(each.errors for each in found) else []

    def headings(self) -> list[str]:
        """The figures come first."""
        return [*self.figures, *(f"{name}_error" for name in self.errors)]

    def cells(self, greeks: Greeks | None) -> list[float | None]:
        """Blank for what this one lacks."""
        errors = greeks and greeks.errors
        return [getattr(greeks, name, None) for name in self.figures] + [
            getattr(errors, name, None) for name in self.errors
        ]


def grid_columns(result: GridResult) -> dict[str, Floats]:
    """The same for a grid, by their headings."""
    sources = {"": result.greeks, "_error": result.greeks and result.greeks.errors}
    found = {name + end: getattr(each, name, None) for end, each in sources.items() for name in FIGURES}
    return {name: values for name, values in found.items() if values is not None}


def left_out_of(totals: Totals) -> str:
    """The trades' names."""
    names = [each.id or f"trades[{each.trade}]" for each in totals.left_out]
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)


def _totals(totals: Totals, groups: Sequence[Total], *owner: str) -> Rows:
    """`owner` is the field that these groups are split by, if any."""
    columns, left_out = Columns(group.greeks for group in groups), left_out_of(totals)
    yield [*owner, "underlying", "conversion", "trades", "value", *columns.headings(), "left_out"]
    for group in groups:
        lead = *(getattr(group, field) for field in owner), group.underlying, group.fx
        yield [*lead, group.trades, group.value, *columns.cells(group.greeks), left_out]


def _positions(result: PriceResult, totals: Totals) -> Rows:
    """A line for each trade: its terms, and its Greeks for all that is held and then for one unit."""
    columns = Columns(trade.greeks for trade in result.results)
    by_place = {position.trade: position for position in totals.positions or ()}
    held = [f"position_{name}" for name in columns.figures]
    yield ["id", *_TERMS, "conversion", "price", "value", *held, *columns.headings(), "failure"]
    for number, trade in enumerate(result.results):
        position = by_place.get(number)
        terms = [getattr(position, name, None) for name in (*_TERMS, "fx")]
        by_unit = columns.cells(trade.greeks)
        units = position.quantity if position else None
        figures = [None if x is None or units is None else x * units + 0.0 for x in by_unit[: len(held)]]
        failure = trade.failure.message if trade.failure else None
        yield [trade.id, *terms, trade.price, trade.value, *figures, *by_unit, failure]


def _option_hedges(totals: Totals) -> Rows:
    """The options, and then the futures that go with them."""
    yield ["kind", "underlying", "contract", "option", "strike", "lots", "price", "left_out"]
    left_out = left_out_of(totals)
    for x in totals.option_hedges or ():
        yield ["listed_option", x.underlying, x.contract, x.option, x.strike, x.lots, x.price, left_out]
    for future in totals.hedges_with_options or ():
        yield ["future", future.underlying, future.contract, None, None, future.lots, None, left_out]


def _hedges(totals: Totals) -> Rows:
    yield ["underlying", "contract", "lots", "left_out"]
    left_out = left_out_of(totals)
    for each in totals.hedges or ():
        yield [each.underlying, each.contract, each.lots, left_out]


def _quote(greek: str, each: Bucket | GridBucket) -> list[Cell]:
    when: list[Cell] = [each.expiry, None] if isinstance(each.expiry, date) else [None, each.expiry]
    return [greek, each.underlying, each.against, each.contract, *when]


def _coordinates(among: Sequence[object]) -> tuple[str, ...]:
    """The fields that place a quote in its smile, if any of these Greeks has such buckets."""
    return COORDINATES if any(getattr(greeks, "vega_by_quote", None) is not None for greeks in among) else ()


def _trade_buckets(result: PriceResult, totals: Totals) -> Rows:
    """Each trade's, for one unit, and then each total's."""
    owners: list[tuple[list[Cell], Greeks | None]] = [
        (["trade", each.id or f"trades[{number}]", None], each.greeks)
        for number, each in enumerate(result.results)
    ]
    owners += [(["total", each.underlying, each.fx], each.greeks) for each in totals.groups]
    coordinates = _coordinates([greeks for _, greeks in owners])
    yield [
        "kind",
        "id",
        "conversion",
        *_OF_A_BUCKET,
        "value",
        "error",
        "lots",
        *(f"quote_{x}" for x in coordinates),
    ]
    for owner, greeks in owners:
        for name in BUCKETED:
            for each in getattr(greeks, name, None) or ():
                point = [getattr(each, axis) for axis in coordinates]
                yield [*owner, *_quote(name, each), each.value, each.error, each.lots, *point]


def _grid_buckets(result: GridResult) -> Rows:
    coordinates = _coordinates([result.greeks])
    yield ["label", "strike", *_OF_A_BUCKET, "value", "error", *(f"quote_{x}" for x in coordinates)]
    for name in BUCKETED:
        for each in getattr(result.greeks, name) or ():
            strikes, label, quote = (
                result.strikes[each.row].tolist(),
                result.labels[each.row],
                _quote(name, each),
            )
            errors = [None] * len(strikes) if each.errors is None else each.errors.tolist()
            point = [getattr(each, axis) for axis in coordinates]
            for strike, value, error in zip(strikes, listed(each.values), errors, strict=True):
                yield [label, strike, *quote, value, error, *point]


def _has_buckets(among: Sequence[object]) -> bool:
    return any(getattr(each, name, None) is not None for each in among for name in BUCKETED)


def greek_tables(result: object) -> dict[Part, Rows]:
    """Those that a result has. Each starts with its headings."""
    tables: dict[Part, Rows] = {}
    if isinstance(result, GridResult) and _has_buckets([result.greeks]):
        tables["buckets"] = _grid_buckets(result)
    if isinstance(result, PriceResult) and (totals := result.totals):
        tables["totals"] = _totals(totals, totals.groups)
        if totals.hedges is not None:
            tables["hedges"] = _hedges(totals)
        if not totals.groups or _has_buckets([each.greeks for each in result.results]):
            tables["buckets"] = _trade_buckets(result, totals)
        if totals.positions is not None:
            tables["positions"] = _positions(result, totals)
        if totals.by_book:
            tables["books"] = _totals(totals, totals.by_book, "book")
        if totals.by_counterparty:
            tables["counterparties"] = _totals(totals, totals.by_counterparty, "counterparty")
        if totals.option_hedges is not None:
            tables["option_hedges"] = _option_hedges(totals)
    return tables


def title_of(part: str) -> str:
    """That of its sheet."""
    return part.replace("_", " ").capitalize()


def greek_table(result: object, part: str, field: str = "part") -> Rows:
    """One of them. `field` is where the user named it."""
    if part not in PARTS:
        raise InputError(field, "not a part of a result", f"Use one of: {', '.join(PARTS)}.")
    if (table := greek_tables(result).get(part)) is None:
        raise InputError(field, f"this result has no {part}", _NEEDS[part])
    return table
