"""gpu-asian products and expiries"""

import json
import sys
from collections.abc import Sequence
from enum import StrEnum
from typing import Annotated, Any

import typer

from gpu_asian.cli.options import ProductsOption, read_products
from gpu_asian.cli.terminal import printable
from gpu_asian.contracts.products import Product
from gpu_asian.contracts.reference import expiries, products
from gpu_asian.files.writers.csv_output import to_csv


class _Listing(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


_Format = Annotated[
    _Listing | None, typer.Option("--format", help="Default: a table on a terminal, CSV in a pipe.")
]


def _show(rows: Sequence[Sequence[str]], document: Any, form: _Listing | None) -> None:
    form = form or (_Listing.table if sys.stdout.isatty() else _Listing.csv)
    if form is _Listing.json:
        print(json.dumps(document, indent=2))
    elif form is _Listing.csv:
        sys.stdout.buffer.write(to_csv(rows).encode())  # as text, Windows would change its encoding
    else:
        from rich.console import Console  # slow to import
        from rich.text import Text

        from gpu_asian.cli.tables.layout import new_table

        table = new_table(*(each.replace("_", " ").capitalize() for each in rows[0]), left=len(rows[0]))
        for row in rows[1:]:
            table.add_row(*(Text(printable(each)) for each in row))
        Console().print(table)


def _summary(product: Product) -> list[str]:
    lot = f"{product.lot:g} {product.unit}" if product.lot else ""
    if lot and product.lot_per:
        lot += f" each {product.lot_per}"
    if product.legs:
        return [
            product.description,
            " ".join(f"{weight:+.6g} {name}" for name, weight in product.legs.items()).lstrip("+"),
            "",
            lot,
            "",
        ]
    roll = f", {product.roll} on its last day" if product.averages == "first_nearby" else ""
    return [
        product.description,
        product.averages.replace("_", " ") + roll,
        product.calendar,
        lot,
        str(product.payment_lag),
    ]


def list_products(own: ProductsOption = None, form: _Format = None) -> None:
    """List the products and spreads. --format json gives every rule, as you would write your own."""
    found = products(read_products(own))
    headings = ["name", "description", "averages", "calendar", "lot", "payment_lag", "currency"]
    rows = [headings, *([name, *_summary(each), each.currency] for name, each in found.items())]
    _show(rows, {name: each.model_dump(mode="json", exclude={"like"}) for name, each in found.items()}, form)


def list_expiries(
    product: Annotated[str, typer.Argument(help="Such as CL or BRN.")],
    first: Annotated[str, typer.Argument(metavar="FIRST", help="A contract month, YYYY-MM.")],
    last: Annotated[str | None, typer.Argument(metavar="[LAST]", help="Default: the first.")] = None,
    options: Annotated[bool, typer.Option("--options", help="Add the listed options' expiries.")] = False,
    own: ProductsOption = None,
    form: _Format = None,
) -> None:
    """List the last trading day of each contract month."""
    changes = read_products(own)
    name = product if product in products(changes) else product.upper()
    left_out = set() if options else {"option_expiry"}
    found = [
        each.model_dump(mode="json", exclude=left_out)
        for each in expiries(name, first, last or first, changes)
    ]
    _show([list(found[0]), *(list(each.values()) for each in found)], found, form)
