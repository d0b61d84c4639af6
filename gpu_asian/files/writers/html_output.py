"""Results as HTML tables, for a notebook. Every text is escaped."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from itertools import islice
from math import isnan
from typing import Any

from gpu_asian.contracts.strikes import relative_headings
from gpu_asian.files.flat.cells import Cell, Rows, notes_of
from gpu_asian.files.flat.greeks import greek_tables, grid_columns, title_of
from gpu_asian.files.flat.results import fixings_table, flat_table, has_fixings, report_tables
from gpu_asian.files.flat.warnings import warning_tables
from gpu_asian.pricing.results import GridResult
from gpu_asian.risk.implied.results import ImpliedGridResult
from gpu_asian.risk.reports import Report
from gpu_asian.risk.results import DistributionResult, Result

_MOST_ROWS, _MOST_STRIKES = 72, 13
_Rows = Iterable[Sequence[Cell]]


def _cell(tag: str, value: Cell) -> str:
    if isinstance(value, float):
        large = 1e5 <= abs(value) < 1e15
        text = "" if isnan(value) else f"{value:,.2f}" if large else f"{value:.7g}"
    else:
        text = "" if value is None else str(value)
    side = "left" if isinstance(value, str) and tag == "td" else "right"
    return f'<{tag} style="text-align:{side}">{escape(text)}</{tag}>'


def _table(caption: str, table: _Rows) -> str:
    """Its first rows, without the columns that are empty in them."""
    lines = iter(table)
    headings, *rows = islice(lines, _MOST_ROWS + 1)
    kept = [i for i in range(len(headings)) if any(row[i] not in (None, "") for row in rows)]
    if left := sum(1 for _ in lines):
        caption += f": the first {len(rows)} of {len(rows) + left:,} rows. gpu_asian.to_pandas gives all"
    head, *body = (
        f"<tr>{''.join(_cell('td' if n else 'th', row[i]) for i in kept)}</tr>"
        for n, row in enumerate([headings, *rows])
    )
    title = f'<caption style="caption-side:top;text-align:left">{escape(caption)}</caption>'
    return f"<table>{title}<thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"


def _matrix(name: str, grid: GridResult | ImpliedGridResult, values: Any) -> str:
    """The middle strikes. A ladder's differ from row to row, but not their distances from the middle one."""
    count = grid.strikes.shape[1]
    shown = slice(first := max((count - _MOST_STRIKES) // 2, 0), first + _MOST_STRIKES)
    ladder = bool((grid.strikes != grid.strikes[0]).any())
    middle, strikes = grid.strikes[:, count // 2].tolist(), grid.strikes[0, shown].tolist()
    names = [f"K{k - middle[0]:+.10g}" if ladder else f"{k:.10g}" for k in strikes]
    relative = relative_headings(grid.strikes, grid.forwards)
    if relative:
        names, ladder = relative[shown], False
    rows: list[list[Cell]] = [["average", "forward", "K", *names]]
    for label, forward, k, row in zip(grid.labels, grid.forwards.tolist(), middle, values, strict=True):
        rows.append([label, forward, k if ladder else None, *row[shown].tolist()])
    return _table(name + f", at the middle {len(names)} of {count:,} strikes" * (len(names) < count), rows)


def _moments(result: DistributionResult) -> Rows:
    fields = "id", "method", "strike", "mean", "variance", "skewness", "excess_kurtosis"
    yield [*fields, "warnings", "failure"]
    for each in result.results:
        yield [*(getattr(each, name) for name in fields), *notes_of(each.warnings, each.failure)]


def _tables(result: Result | Report) -> Iterator[str]:
    if isinstance(result, GridResult | ImpliedGridResult):
        if isinstance(result, GridResult):
            matrices = {"price": result.prices, "error_estimate": result.error_estimates}
            matrices |= grid_columns(result)
        else:
            matrices = {f"vol ({result.convention})": result.vols}
        yield from (_matrix(name, result, values) for name, values in matrices.items())
        yield from (f"<p>Warning: {escape(each)}</p>" for each in result.warnings)
    elif isinstance(result, Report):
        yield from (_table(name, rows) for name, rows in report_tables(result).items())
    elif isinstance(result, DistributionResult):
        yield _table("Moments. gpu_asian.plot draws the densities", _moments(result))
    else:
        yield _table("Results", flat_table(result))
    yield from (_table(title_of(name), rows) for name, rows in greek_tables(result).items())
    if not isinstance(result, Report | GridResult):
        yield from (_table(name, rows) for name, rows in warning_tables(result).items())
    if has_fixings(result):
        yield _table("Fixings", fixings_table(result))


def _failures(result: Result | Report) -> str:
    """A table that is cut short could hide them."""
    trades = getattr(result, "results", ())
    failed = sum(bool(each.failure) for each in trades)
    return f"<p><b>{failed:,} of {len(trades):,} failed.</b></p>" if failed else ""


def to_html(result: Any) -> str | None:
    """None for a value that has no table, which a notebook then shows as text."""
    if not isinstance(result, Result | Report):
        return None
    stamp = escape(f"gpu_asian {result.version} on {result.backend}, seed {result.seed}")
    # The classes keep Jupyter's MathJax from reading dollar signs in a user's text as mathematics.
    start = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{start}{_failures(result)}{''.join(_tables(result))}<p><small>{stamp}</small></p></div>"
