"""Reads a history of published prices."""

import re
from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from functools import partial
from typing import Unpack

import numpy as np

from gpu_asian.base.validation import shown
from gpu_asian.contracts.listing import Listing
from gpu_asian.contracts.products import Catalogue, OwnProducts
from gpu_asian.files.readers.days import last_days
from gpu_asian.files.readers.history import HISTORY_TESTS, dated_figures, days_of, figure_columns
from gpu_asian.files.readers.products import (
    Chosen,
    catalogue_of,
    choose_product,
    expiring,
    listed_name,
    product_mentioned,
)
from gpu_asian.files.readers.reading import Reading, reading
from gpu_asian.files.readers.units import in_own_terms, prices_of
from gpu_asian.files.tabular.cells import parse_contract, parse_nearby
from gpu_asian.files.tabular.dates import is_date, readings
from gpu_asian.files.tabular.documents import Source
from gpu_asian.files.tabular.draft import Line, cell
from gpu_asian.files.tabular.finding import Kind, find_table
from gpu_asian.files.tabular.frames import Unnamed
from gpu_asian.files.tabular.layouts import short_heading
from gpu_asian.files.tabular.measures import is_figure, without_measure
from gpu_asian.files.tabular.table import Hints, Table
from gpu_asian.files.vocabulary import vocabulary

FIXINGS = Kind(
    tests=HISTORY_TESTS,
    sheets=frozenset({"fixings", "fixing", "history", "prices", "data"}),
    missing="not a history of prices: no line heads both a date column and a price column",
    cure="Give a table with columns such as Date and Settle.",
    unnamed=Unnamed(keys="Date"),
)
# The Open Source Risk Engine names a future by the month in which it expires, and not that of its delivery.
_BY_EXPIRY_MONTH = re.compile(
    r"COMM-(?:.*:)?(?P<root>.+)-(?P<month>(?:19[7-9]|20\d)\d-(?:0[1-9]|1[0-2]))(?:-\d\d)?"
)


def root_of(label: str) -> str:
    """The product in a series' name: CL in `CLZ24`, `CL=F` or `COMM-NYMEX:CL-2025-03`."""
    expiry = _BY_EXPIRY_MONTH.fullmatch(label.upper())
    if expiry:
        return expiry["root"]
    name = label.upper().removesuffix("=F").rpartition(":")[2]
    contract = parse_contract(name)
    return (contract.root or "") if contract else name


def _product_of(label: str, catalogue: Catalogue) -> str:
    """As `root_of`, but the first nearby of a listed product is that product: NG1 is no contract of N."""
    root, place = parse_nearby(label) or ("", 0)
    return root if place == 1 and listed_name(catalogue, root) else root_of(label)


def contract_of(table: Table, label: str, listing: Listing | None) -> str | None:
    """The delivery month in a series' name, if it has one that can be told."""
    expiry = _BY_EXPIRY_MONTH.fullmatch(label.upper())
    if expiry and listing:
        first = date.fromisoformat(f"{expiry['month']}-01")
        months = expiring(table, listing.last_trading_days, first, first).items()
        return next((month for day, month in months if f"{day:%Y-%m}" == expiry["month"]), None)
    if table.layout.get("strips_are_months") and is_date(label):
        strip = readings(label).get(table.usual_order() or "mdy")
        return f"{strip:%Y-%m}" if strip and strip.day == 1 else None
    contract = parse_contract(label.upper().rpartition(":")[2])
    return contract.label(None) if contract else None


def dated_prices(table: Table, lines: list[Line], column: int, chosen: Chosen) -> dict[date, float]:
    """A column by date, in the product's own terms."""
    return dated_figures(
        table, lines, column, "price", partial(prices_of, table, quotation=chosen.quotation, what="price")
    )


def _by_product(table: Table, catalogue: Catalogue, product: str | None) -> dict[int, str]:
    """The columns that are named for a product, or for its first nearby."""
    roots: dict[int, str] = {}
    for column, label in enumerate(table.header.labels):
        for text in (label, without_measure(label)) if label else ():
            root, place = parse_nearby(text) or (text.upper(), 1)
            if (
                place == 1
                and text
                and (not root or root == (product or "").upper() or listed_name(catalogue, root))
            ):
                roots.setdefault(column, root)
    return roots


def _of_the_contracts_fixed(table: Table, lines: list[Line], label: int, listing: Listing) -> list[Line]:
    """Where a day has the prices of several contracts, the line of the one that an average takes."""
    dated, days = days_of(table)
    by_day = defaultdict[date, list[Line]](list)
    contracts = {text: contract_of(table, text, listing) for text in {cell(line, label) for line in lines}}
    for line in lines:
        if contracts[cell(line, label)] and cell(line, dated) in days:
            by_day[days[cell(line, dated)]].append(line)
    if not by_day:
        return lines
    expiring(table, listing.last_trading_days, min(by_day), max(by_day))  # refuses days out of range
    several = any(len({contracts[cell(line, label)] for line in own}) > 1 for own in by_day.values())
    fixed = listing.contracts_fixed(np.array(list(by_day), dtype="datetime64[D]")).astype(str).tolist()
    left_out = set[int]()
    for (day, own), month in zip(by_day.items(), fixed, strict=True):
        others = [line for line in own if contracts[cell(line, label)] != month]
        if several:
            left_out.update(map(id, others))
        if several and len(others) == len(own):
            table.skip(own[0], str(day), "has no price of the contract that is fixed on that day")
        elif others and not several:
            table.warn(
                f"some of its prices are not of the contract that an average of {listing.name} fixes that day"
            )
    return [line for line in lines if id(line) not in left_out]


def _warn_of_another_series(table: Table, catalogue: Catalogue, column: int, chosen: Chosen) -> None:
    """A long heading may say that the prices are of another product, or of a later nearby."""
    heading = table.headings[column]
    [nearbys] = [form for form in vocabulary("layouts")["long_headings"] if form["kind"] == "nearbys"]
    root, place = parse_nearby(short_heading(heading, nearbys) or heading) or ("", 1)
    mentioned = listed_name(catalogue, root) or product_mentioned(catalogue, heading)
    if chosen.terms and mentioned and catalogue.get(mentioned) != chosen.terms:
        table.warn(f"{shown(heading)} seems to be of {mentioned}, and is used for {chosen.quotation.name}")
    elif place > 1 and not table.hints.get("column"):
        table.warn(f"{shown(heading)} seems to be nearby {place}, and is used as the first")


def _price_column(table: Table, catalogue: Catalogue, product: str | None) -> tuple[int, Chosen]:
    header = table.header
    named = {} if table.hints.get("column") else _by_product(table, catalogue, product)
    chosen = choose_product(table, catalogue, named.values(), product)
    figures = figure_columns(table)
    described = [
        column
        for column, text in enumerate(header.texts)
        if chosen.terms and product_mentioned(catalogue, text) == chosen.quotation.name
    ]
    ranks = [[column for column, root in named.items() if root == chosen.name]]
    ranks += [[column for column in rank if column in figures] for rank in header.price_ranks()]
    ranks = [in_own_terms(table, rank, chosen.quotation) for rank in ranks] + [figures]
    ranks = [[column for column in rank if column in described] or rank for rank in ranks]
    ranks.append(
        [column for column in described if header.measure(column).unit and "price" in header.words[column]]
    )
    column = table.choose("price", *ranks)
    if column in header.columns("last") and not table.hints.get("column"):
        table.warn("it has no settlement column, so the last traded prices are used")
    _warn_of_another_series(table, catalogue, column, chosen)
    return column, chosen


def fixings_in(table: Table, catalogue: Catalogue, product: str | None) -> Reading[dict[str, float]]:
    """As `read_fixings`, from a table that has been found."""
    header, lines = table.header, table.lines
    column, chosen = _price_column(table, catalogue, product)
    label = header.first("product", "series")
    if label is not None:
        roots = {text: _product_of(text, catalogue) for text in {cell(line, label) for line in lines}}
        priced = {roots[cell(line, label)] for line in lines if is_figure(cell(line, column))}
        chosen = choose_product(table, catalogue, priced, product)
        lines = [line for line in lines if roots[cell(line, label)] in (chosen.name, "")]
    contracts = header.first("series", "contract")
    if contracts is not None and chosen.listing and chosen.listing.terms.averages == "first_nearby":
        lines = _of_the_contracts_fixed(table, lines, contracts, chosen.listing)
    prices = dated_prices(table, lines, column, chosen)
    return reading(table, {str(day): price for day, price in prices.items()}, product=chosen.name)


def level_warnings(
    source: str, fixings: Mapping[str, float], underlying: str, forward: object, day: date | None
) -> list[str]:
    """A history need not say what it is of, so one of another product or unit shows only in its level."""
    contracts = forward.get("contracts") if isinstance(forward, Mapping) else None
    recent = [fixings[last] for last in last_days(day) if last in fixings]
    if not (recent and contracts and isinstance(contracts, Mapping)):
        return []
    nearest = contracts[min(contracts)]
    if not isinstance(nearest, int | float) or abs(recent[0] - nearest) <= 0.25 * abs(nearest):
        return []
    return [
        f"{source}: its latest price, {recent[0]:g}, is far from {nearest:g}, where the curve "
        f"of {underlying} starts. Check that they are of the same product, in the same unit."
    ]


def read_fixings(
    path: Source, product: str | None = None, *, products: OwnProducts | None = None, **hints: Unpack[Hints]
) -> Reading[dict[str, float]]:
    """An underlying's `fixings`: its prices by date. The arguments and errors are those of `read_curve`."""
    return fixings_in(find_table(path, FIXINGS, hints, product), catalogue_of(products), product)
