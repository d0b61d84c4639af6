"""Results as tables for a person to read."""

from math import floor, log10

import numpy as np
from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from gpu_asian.cli.terminal import printable
from gpu_asian.pricing.results import GridResult, PriceResult, TradeResult


def new_table(*headings: str, left: int = 1) -> Table:
    """A table whose first `left` columns hold text and whose others hold figures, which are never cut."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, heading in enumerate(headings):
        table.add_column(Text(heading), justify="left" if i < left else "right", overflow="fold")
    return table


def _decimals(level: float) -> int:
    """Enough to show about a millionth of the forward."""
    return min(max(5 - floor(log10(abs(level) or 1)), 2), 10)


def _grid(result: GridResult, width: int) -> list[RenderableType]:
    places = _decimals(abs(result.forwards).max())
    count = result.strikes.shape[1]
    shared = bool((result.strikes == result.strikes[0]).all())
    middle = result.strikes[:, count // 2]
    # A ladder's strikes differ from row to row, but their distances from the middle one do not.
    names = [f"{k:.10g}" if shared else f"{k - middle[0]:+g}" for k in result.strikes[0]]
    lead = {"Average": result.labels, "Forward": [f"{x:.{places}f}" for x in result.forwards]}
    if not shared:
        names[count // 2] = "at K"
        lead["K"] = [f"{k:.2f}" for k in middle]

    cell = max(len(f"{result.prices.max():.{places}f}"), *map(len, names)) + 2
    room = (width - sum(max(len(name), *map(len, texts)) + 2 for name, texts in lead.items())) // cell
    stride = 1 if count <= room else -(-count // max(room, 1)) if shared else 5
    nearest_first = sorted(range(count // 2 % stride, count, stride), key=lambda i: abs(i - count // 2))
    shown = sorted(nearest_first[: max(room if shared else room - 1 + room % 2, 1)])

    table = new_table(*lead, *(names[i] for i in shown))
    for texts, prices in zip(zip(*lead.values(), strict=True), result.prices[:, shown], strict=True):
        table.add_row(*texts, *(f"{price:.{places}f}" for price in prices))
    kind = "standard error" if result.method == "monte_carlo" else "error estimate"
    notes = f"{result.method} on {result.backend}; largest {kind} {np.max(result.error_estimates):.1e}."
    if len(shown) < count:
        notes += f"\nShowing {len(shown)} of {count} strikes. --format csv or --out FILE gives them all."
    return [table, Text(notes, style="dim")]


def _fixings(name: str, trade: TradeResult) -> list[RenderableType]:
    table = new_table("Fixing", "Contract", "Source", "Weight", "Price", left=3)
    for each in trade.fixings or ():
        source = "published" if each.known else "forward"
        when = str(each.date or f"{each.time:.6g}")
        table.add_row(when, each.contract or "", source, f"{each.weight:.6g}", f"{each.price:.8g}")
    return [Text(f"\n{name}, paid {trade.payment}", style="bold"), table]


def _trades(result: PriceResult) -> list[RenderableType]:
    table = new_table("Trade", "Method", "Forward", "Price", "Error", "Value", left=2)
    details: list[RenderableType] = []
    for number, trade in enumerate(result.results):
        name = printable(trade.id) if trade.id else f"trades[{number}]"
        if trade.forward is None:
            table.add_row(Text(name), Text("failed", style="red"))
            continue
        places = _decimals(trade.forward)
        figures = f"{trade.forward:.{places}f}", f"{trade.price:.{places}f}", f"{trade.error_estimate:.1e}"
        table.add_row(Text(name), trade.method, *figures, f"{trade.value:,.2f}")
        if trade.fixings:
            details += _fixings(name, trade)
    return [table, Text(f"Priced on {result.backend}.", style="dim"), *details]


def draw(result: GridResult | PriceResult, *, plain: bool) -> str:
    """The result laid out for this terminal, or with `plain` for a file."""
    console = Console(color_system=None, width=200) if plain else Console()
    with console.capture() as captured:
        for part in _grid(result, console.width) if isinstance(result, GridResult) else _trades(result):
            console.print(part)
    return captured.get()
