"""Value at risk as tables for a person to read."""

from collections.abc import Sequence

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from gpu_asian.cli.tables.layout import new_table, trade_name
from gpu_asian.cli.terminal import printable
from gpu_asian.risk.value_at_risk.results import GroupRisk, RiskTotal, ValueAtRiskResult

_TRADES_SHOWN = 10
_WHOLE_FROM = 1000.0  # a value at risk this large is shown without decimals


def _groups(heading: str, groups: Sequence[GroupRisk], form: str) -> Table:
    table = new_table(heading, "Value", "VaR share", "ES share", "VaR alone", "ES alone")
    for group in groups:
        shares = group.value, group.value_at_risk, group.expected_shortfall
        alone = group.standalone_value_at_risk, group.standalone_expected_shortfall
        table.add_row(
            Text(printable(group.name or "none")), *(format(figure, form) for figure in shares + alone)
        )
    return table


def _trades(result: ValueAtRiskResult, total: RiskTotal, form: str) -> Table:
    counted = [
        (trade_id, trade)
        for trade_id, trade in enumerate(result.results)
        if trade.currency == total.currency and not trade.failure
    ]
    counted.sort(key=lambda numbered: -abs(numbered[1].expected_shortfall or 0.0))
    table = new_table("Trade", "Value", "VaR share", "ES share")
    for trade_id, trade in counted[:_TRADES_SHOWN]:
        figures = trade.value, trade.value_at_risk, trade.expected_shortfall
        table.add_row(Text(trade_name(trade_id, trade.id)), *(format(figure, form) for figure in figures))
    return table


def _of_total(result: ValueAtRiskResult, total: RiskTotal) -> list[RenderableType]:
    form = "z,.0f" if abs(total.value_at_risk) >= _WHOLE_FROM else "z,.4f"
    currency = f", in {total.currency}" if total.currency else ""
    title = f"At {100 * result.confidence:g}% of {len(total.changes):,} moves{currency}"
    headline = new_table("Value", "Value at risk", "Expected shortfall", "Pricing error", left=0)
    error = "none" if total.error_estimate is None else format(total.error_estimate, form)
    figures = total.value, total.value_at_risk, total.expected_shortfall
    headline.add_row(*(format(figure, form) for figure in figures), error)
    worst = new_table("Worst moves", "Change")
    for move in total.worst:
        worst.add_row(
            Text(printable(str(move.date or move.id or f"moves[{move.move}]"))), format(move.change, form)
        )
    parts: list[RenderableType] = [Text(printable(title), style="bold"), headline, "", worst]
    for heading, groups in (("Book", total.by_book), ("Counterparty", total.by_counterparty)):
        if groups:
            parts += ["", _groups(heading, groups, form)]
    parts += ["", _trades(result, total, form)]
    if total.trades > _TRADES_SHOWN:
        parts.append(
            Text(f"The largest of {total.trades:,} shares. --format csv gives them all.", style="dim")
        )
    if total.left_out:
        parts.append(Text(printable(f"Leaves out what failed: {', '.join(total.left_out)}."), style="red"))
    return [*parts, ""]


def risk_parts(result: ValueAtRiskResult) -> list[RenderableType]:
    """What to print, in order."""
    return [part for total in result.totals for part in _of_total(result, total)]
