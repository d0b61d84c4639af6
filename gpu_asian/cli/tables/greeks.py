"""Greeks, totals and hedges as tables for a person to read."""

from collections.abc import Iterable, Sequence
from shutil import get_terminal_size

from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from gpu_asian.cli.tables.grid import FILE_WIDTH, HELD, places_for
from gpu_asian.cli.tables.layout import new_table, trade_name
from gpu_asian.cli.terminal import printable
from gpu_asian.files.flat.cells import Cell
from gpu_asian.files.flat.greeks import Columns, greek_table, left_out_of
from gpu_asian.pricing.results import Greeks, PriceResult, Total, Totals

_FORMS = {
    "lots": "z,.2f",
    "strike": ".10g",
    "time": ".6g",
    "expiry": ".6g",
    "moneyness": ".4f",
    "quote_strike": ".10g",
    "quote_delta": ".4g",
    "quote_moneyness": ".4f",
}
_MOST_EXTRA_PLACES = 4


def _texts(name: str, cells: Sequence[Cell]) -> list[str]:
    """A column's figures all have the same decimals. A crack's gamma must not crowd out its neighbours'."""
    sizes = sorted(abs(each) for each in cells if isinstance(each, float) and each) or [0.0]
    fewest, typical = places_for(sizes[-1]), places_for(sizes[(len(sizes) - 1) // 2])
    places = min(max(fewest, typical - 1), fewest + _MOST_EXTRA_PLACES)
    form = ".1e" if name.endswith("error") else _FORMS.get(name, f"z,.{places}f")
    return [
        "" if each is None else format(each, form) if isinstance(each, float) else printable(str(each))
        for each in cells
    ]


def table_of(rows: Iterable[Sequence[Cell]]) -> Table:
    """A flat table, without its empty columns."""
    columns = {
        str(name): cells
        for name, *cells in zip(*rows, strict=True)
        if not cells or any(each not in (None, "") for each in cells)
    }
    table = new_table(*(name.replace("_", " ").capitalize().replace("Fx", "FX") for name in columns))
    for column, cells in zip(table.columns, columns.values(), strict=True):
        column.justify = "right" if any(isinstance(each, float | int) for each in cells) else "left"
        column.no_wrap = column.justify == "right"
    for line in zip(*(_texts(name, cells) for name, cells in columns.items()), strict=True):
        table.add_row(*map(Text, line))
    return table


def _side_by_side(rows: Sequence[Sequence[Cell]], names: int) -> list[Table]:
    """One table if the terminal has room, and otherwise several, each led by the first `names` columns."""
    table, figures = table_of(rows), len(rows[0]) - names
    if figures < 2 or Console(width=FILE_WIDTH).measure(table).maximum <= get_terminal_size().columns:
        return [table]
    middle = names + (figures + 1) // 2
    halves = [row[:middle] for row in rows], [[*row[:names], *row[middle:]] for row in rows]
    return [part for half in halves for part in _side_by_side(half, names)]


def _with_errors(headings: list[Cell], lines: Sequence[tuple[list[Cell], Greeks | None]]) -> list[Table]:
    """Standard errors take a line of their own, so that the table stays narrow."""
    columns = Columns(greeks for _, greeks in lines)
    rows: list[Sequence[Cell]] = [[*headings, *columns.figures]]
    for lead, greeks in lines:
        cells = columns.cells(greeks)
        rows.append([*lead, *cells[: len(columns.figures)]])
        if greeks and greeks.errors:
            errors = (None if each is None else f"{each:.1e}" for each in cells[len(columns.figures) :])
            rows.append(["  error", *[None] * (len(lead) - 1), *errors])
    return _side_by_side(rows, len(headings) - ("value" in headings))


def _titled(title: str, *tables: Table) -> list[RenderableType]:
    filled = [table for table in tables if table.row_count and len(table.columns) > 1]
    return [Text(f"\n{title}", style="bold"), *filled] if filled else []


def _subject(totals: Totals, group: Total) -> str | None:
    if len(totals.groups) == 1:
        return None
    return f"{group.underlying} in {group.fx}" if group.fx else group.underlying


def _book_buckets(totals: Totals, name: str) -> Table:
    fields = "underlying", "against", "contract", "expiry", "value", "error"
    rows: list[Sequence[Cell]] = [["trades_on", *fields]]
    for group in totals.groups:
        subject = _subject(totals, group)
        rows += [[subject, *(getattr(each, x) for x in fields)] for each in getattr(group.greeks, name) or ()]
    return table_of(rows)


def _smile_risks(totals: Totals) -> Table:
    """Vega, skew and curvature side by side."""
    names = "vega_by_expiry", "skew_by_expiry", "curvature_by_expiry"
    lines: dict[tuple[Cell, ...], list[Cell]] = {}
    for group in totals.groups:
        for column, name in enumerate(names):
            for bucket in getattr(group.greeks, name) or ():
                key = _subject(totals, group), bucket.underlying, bucket.contract, bucket.expiry
                cells = lines.setdefault(key, [None for _ in range(2 * len(names))])
                cells[2 * column : 2 * column + 2] = bucket.value, bucket.error
    figures = [name.removesuffix("_by_expiry") + end for name in names for end in ("", "_error")]
    headings = ["trades_on", "underlying", "contract", "expiry", *figures]
    return table_of([headings, *([*key, *cells] for key, cells in lines.items())])


def _totals(groups: Sequence[Total], *owner: str) -> list[Table]:
    lines: list[tuple[list[Cell], Greeks | None]] = [
        (
            [*(getattr(group, x) or "(none)" for x in owner), group.underlying, group.fx, group.value],
            group.greeks,
        )
        for group in groups
    ]
    return _with_errors([*owner, "underlying", "conversion", "value"], lines)


def parts_of(result: PriceResult, totals: Totals) -> list[RenderableType]:
    """What follows the prices."""
    trades = [(trade_name(i, each.id), each.greeks) for i, each in enumerate(result.results) if each.greeks]
    tables = _with_errors(["trade"], [([name], greeks) for name, greeks in trades])
    parts = _titled("Greeks, for one unit", *tables)
    parts += _titled("Totals", *_totals(totals.groups))
    parts += _titled("By book", *_totals(totals.by_book or (), "book"))
    parts += _titled("By counterparty", *_totals(totals.by_counterparty or (), "counterparty"))
    if totals.hedges:
        parts += _titled("Hedges: futures to buy", table_of(row[:3] for row in greek_table(result, "hedges")))
    elif totals.hedges is not None:  # nothing is listed, so there are no lots
        parts += _titled("Total delta by contract", _book_buckets(totals, "delta_by_contract"))
    if totals.option_hedges:
        hedge = table_of(row[:-1] for row in greek_table(result, "option_hedges"))
        parts += _titled("Or hedge volatility too: options and futures to buy", hedge)
    if any(x.greeks.skew_by_expiry or x.greeks.curvature_by_expiry for x in totals.groups):
        parts += _titled("Total risk to each smile", _smile_risks(totals))
    else:
        parts += _titled("Total vega by expiry", _book_buckets(totals, "vega_by_expiry"))
    parts += _titled("Total rho by tenor", _book_buckets(totals, "rho_by_tenor"))
    parts += _titled("Total correlation risk", _book_buckets(totals, "correlation"))
    if any(group.greeks.vega_by_quote for group in totals.groups):
        parts.append(Text("\n--part buckets gives the vega of each quote.", style="dim"))
    if result.sticky:
        parts.append(Text(f"\n{HELD[result.sticky]}", style="dim"))
    if totals.left_out:
        parts.append(Text(f"\nTotals and hedges leave out: {printable(left_out_of(totals))}.", style="red"))
    return parts
