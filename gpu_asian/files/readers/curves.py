"""Reads one product's futures curve."""

import datetime
from datetime import date
from typing import Any, Unpack

from gpu_asian.base.validation import shown
from gpu_asian.contracts.products import Catalogue, OwnProducts
from gpu_asian.files.readers.days import as_day, of_one_day, require_day
from gpu_asian.files.readers.products import (
    Chosen,
    catalogue_of,
    choose_product,
    expiring,
    is_near,
    listed_name,
    nearbys,
    require_listing,
)
from gpu_asian.files.readers.reading import Reading, reading
from gpu_asian.files.readers.series import Series, every_series, has_terms, month_of, option_kind, series_of
from gpu_asian.files.readers.units import in_own_terms, prices_of
from gpu_asian.files.tabular.cells import Contract, parse_contract, parse_nearby
from gpu_asian.files.tabular.dates import is_date
from gpu_asian.files.tabular.documents import Source
from gpu_asian.files.tabular.draft import Draft, cell
from gpu_asian.files.tabular.finding import Kind, find_table
from gpu_asian.files.tabular.header import Header
from gpu_asian.files.tabular.measures import is_figure
from gpu_asian.files.tabular.spelling import spelled
from gpu_asian.files.tabular.table import Hints, Table
from gpu_asian.files.vocabulary import mentions, plain

_Quotes = list[tuple[Series, int]]
"""Each with the column of its price."""


def _across(header: Header) -> dict[int, tuple[str, Contract | int]]:
    """The columns of a history that are each for a nearby, or each for a contract, with their roots."""
    by_nearby: dict[int, tuple[str, Contract | int]] = {}
    by_contract: dict[int, tuple[str, Contract | int]] = {}
    for column, label in enumerate(header.labels):
        nearby = parse_nearby(label)
        contract = parse_contract(label)
        if nearby:
            by_nearby[column] = nearby
        if contract:
            by_contract[column] = contract.root or "", contract
    counted = set(by_nearby.values())
    starts_at_one = any(place == 1 and (root, 2) in counted for root, place in counted)
    return by_nearby if starts_at_one and len(by_nearby) >= len(by_contract) else by_contract


def _is_list(header: Header) -> bool:
    return has_terms(header) and any(header.price_ranks())


def is_curve(header: Header, draft: Draft | None = None) -> bool:
    """Whether its headings alone show it to be one."""
    return _is_list(header) or (header.first("date") is not None and len(_across(header)) > 1)


def _starts_with_contracts(header: Header, draft: Draft) -> bool:
    is_series = draft.values is not None
    return has_terms(header) and (is_series or any(parse_contract(cell(line, 0)) for line in draft.sample))


CURVE = Kind(
    tests=(is_curve, _starts_with_contracts),
    sheets=frozenset({"curve", "curves", "futures", "forward", "forwards", "settlements"}),
    missing="not a futures curve: no line heads both a contract column and a price column",
    cure="Give a table with columns such as Contract (CLZ24 or 2024-12) and Settle.",
)


def _is_cash(table: Table, series: Series) -> bool:
    if isinstance(series.term, Contract):
        return False
    return any(mentions(cell(series.line, i), "products", "cash") for i in table.header.columns("contract"))


def _beside_options(
    table: Table, catalogue: Catalogue, every: list[Series], product: str | None, asked: date | None
) -> tuple[_Quotes, Chosen, date | None] | None:
    """A file of options alone may give each one's future beside it."""
    columns = table.header.columns("underlying_price")
    if not columns or not all(series.is_option() for series in every if series.term):
        return None
    options = [series for series in every if series.term and option_kind(table, series) in ("", "european")]
    columns = [column for column in columns if any(is_figure(cell(x.line, column)) for x in options[:100])]
    if not columns:
        return None
    column = table.choose("futures price", columns)
    own, chosen, day = series_of(table, catalogue, options, product, asked)
    return [(series, column) for series in own], chosen, day


def _named_for_products(
    table: Table, catalogue: Catalogue, product: str | None
) -> tuple[list[int], dict[int, str]]:
    """The columns that are headed by the product that is wanted, and the listed product that heads any."""
    names = table.header.names
    listed = {column: listed_name(catalogue, name) for column, name in enumerate(names)}
    by_column = {column: name for column, name in listed.items() if name}
    wanted = plain(listed_name(catalogue, product) or product) if product else None
    own = [column for column, name in enumerate(names) if plain(by_column.get(column, name)) == wanted]
    if by_column and not (own or any(table.header.price_ranks()) or table.hints.get("column")):
        choose_product(table, catalogue, by_column.values(), product)  # refuses several, or another
        own = [min(by_column)]
    return own, by_column


def _listed(
    table: Table, catalogue: Catalogue, product: str | None, asked: date | None
) -> tuple[_Quotes, Chosen, date | None]:
    """A line for each contract. The price may be in a column that is named for the product."""
    header = table.header
    every = every_series(table, catalogue)
    beside = _beside_options(table, catalogue, every, product, asked)
    if beside:
        return beside
    own, by_name = _named_for_products(table, catalogue, product)
    ranks = header.price_ranks()
    futures = [series for series in every if not series.is_option()]
    if any(isinstance(series.term, Contract) for series in futures):
        futures = [x._replace(term=None, product="") if x.term and _is_cash(table, x) else x for x in futures]
    futures, chosen, day = series_of(table, catalogue, futures, product, asked)
    price = table.choose("price", own, *(in_own_terms(table, rank, chosen.quotation) for rank in ranks))
    if price in header.columns("last") and not table.hints.get("column"):
        table.warn("it has no settlement column, so the last traded prices are used")
    if not header.columns("contract") and any(
        isinstance(x.term, Contract) and not x.term.root for x in futures
    ):
        table.warn("the months under its expiry heading are read as contract months")
    if not chosen.name and price in by_name:
        chosen = choose_product(table, catalogue, [by_name[price]], None)
    if chosen.terms and chosen.terms.averages == "first_nearby":
        futures = [series._replace(term=None) if _is_cash(table, series) else series for series in futures]
    return [(series, price) for series in futures], chosen, day


def _history(
    table: Table, catalogue: Catalogue, product: str | None, asked: date | None
) -> tuple[_Quotes, Chosen, date | None]:
    """A line for each day."""
    across = _across(table.header)
    dated = table.header.first("date")
    chosen = choose_product(table, catalogue, (root for root, _ in across.values()), product)
    lines, day = of_one_day(table, [line for line in table.lines if is_date(cell(line, dated))], asked)
    own = {column: term for column, (root, term) in across.items() if root in (chosen.name, "")}
    quotes = [(Series(line, chosen.name, term), column) for line in lines for column, term in own.items()]
    return quotes, chosen, day


def _by_expiry(table: Table, quotes: _Quotes, chosen: Chosen) -> dict[str, str]:
    """For each date as written: the contract that expires then, or else the date in full.

    Under a name that may be the user's own, the dates are contracts only if every one is a last trading day.
    """
    listing = chosen.listing
    written = {series.term: series.line for series, _ in quotes if isinstance(series.term, str)}
    days = table.dates_of((line[0], text) for text, line in written.items())
    if not (days and listing) or listing.terms.averages == "cash":
        return {text: str(day) for text, day in days.items()}
    rule = listing.option_expiries if quotes[0][0].is_option() else listing.last_trading_days
    months = expiring(table, rule, min(days.values()), max(days.values()))
    if chosen.is_presumed and not months.keys() >= set(days.values()):
        return {text: str(day) for text, day in days.items()}
    tell = table.warn if chosen.is_presumed else table.note
    tell(f"its dates are read as the last trading days of {listing.name}")
    contracts = {}
    for text, day in days.items():
        nearest = day if day in months else min(months, key=lambda expiry: abs(expiry - day))
        if not is_near(nearest, day):
            problem = f"{day} is not a last trading day of {listing.name}: the nearest is {nearest}"
            cure = f"Check {spelled('product')}, or give each line's contract month."
            raise table.fault(written[text], problem, cure, option="product")
        if nearest != day:
            table.warn(f"{day} is read as {months[nearest]}, whose last trading day is {nearest} by the rule")
        contracts[text] = months[nearest]
    return contracts


def _prices(table: Table, quotes: _Quotes, chosen: Chosen, day: date | None) -> dict[str, float]:
    """By contract month, or by date."""
    expiries = _by_expiry(table, quotes, chosen)
    counted = []
    if any(isinstance(series.term, int) for series, _ in quotes):
        rule = require_listing(table, chosen.listing).last_trading_days
        counted = list(nearbys(table, rule, require_day(table, day, "a numbered contract")).values())
        table.note(f"the first nearby is {counted[0]}")
    prices: dict[str, float] = {}
    figures = [(series.line, column, cell(series.line, column)) for series, column in quotes]
    for (series, _), price in zip(quotes, prices_of(table, figures, chosen.quotation, "price"), strict=True):
        line, term = series.line, series.term
        if isinstance(term, float) or term is None:
            table.skip(line, shown(next(filter(None, line[1]))), "names no contract month")
            continue
        if isinstance(term, Contract):
            key = month_of(table, term, day)
        else:
            key = expiries[term] if isinstance(term, str) else counted[term - 1]
        if price is None:
            table.skip(line, key, "has no price")
        elif price == 0 and not (chosen.terms and chosen.terms.legs):
            table.skip(line, key, "has a price of zero, taken to mean none")
        elif prices.setdefault(key, price) != price:
            problem = f"{key} is {price:g} here and {prices[key]:g} on an earlier line"
            raise table.fault(line, problem, "Keep one price for each contract.")
    return dict(sorted(prices.items()))


def read_curve(
    path: Source,
    product: str | None = None,
    date: datetime.date | str | None = None,
    *,
    products: OwnProducts | None = None,
    **hints: Unpack[Hints],
) -> Reading[dict[str, Any]]:
    """An underlying's `forward`: prices by contract, or by date where the file gives prompt dates.

    Args:
        path: A CSV, text, Excel or Parquet file; or a pandas, Polars or Arrow table or series.
        product: Which to read. A file of one product need not be told.
        date: Which day to read. The default is the file's own.
        products: Your own products, as in a market.
        hints: `column`, `sheet`, `date_order` and `decimal` decide what the file leaves in doubt.

    Raises:
        InputError: The file cannot be read, or can be read in two ways.
    """
    return curve_in(find_table(path, CURVE, hints, product), catalogue_of(products), product, as_day(date))


def curve_in(
    table: Table, catalogue: Catalogue, product: str | None, asked: date | None
) -> Reading[dict[str, Any]]:
    """As `read_curve`, from a table that has been found."""
    is_list = has_terms(table.header) and (_is_list(table.header) or len(_across(table.header)) < 2)
    quotes, chosen, day = (_listed if is_list else _history)(table, catalogue, product, asked)
    prices = _prices(table, quotes, chosen, day)
    name = chosen.name
    if not prices:
        problem = "not a futures curve: no line has both a contract month and a price"
        raise table.fault(None, problem, "Write contracts like CLZ24, Dec-24 or 2024-12.")
    if len(set(map(len, prices))) > 1:
        raise table.fault(None, "some lines give a month and some a date", "Give the same on every line.")
    first, last = min(prices), max(prices)
    named = f" of {name}" if name else ""
    table.note(f"{len(prices):,} prices{named}, from {first} to {last}")
    dated = {"dates": list(prices), "values": list(prices.values())}
    return reading(table, {"contracts": prices} if len(first) == len("YYYY-MM") else dated, day, name)
