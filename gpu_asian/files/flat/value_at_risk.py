"""Value at risk as flat tables."""

from gpu_asian.files.flat.cells import Cell, Rows, Tags, notes_of
from gpu_asian.risk.value_at_risk.results import ValueAtRiskResult

_FIGURES = "value", "value_at_risk", "expected_shortfall"
_STANDALONE = "standalone_value_at_risk", "standalone_expected_shortfall"


def _shares(result: ValueAtRiskResult) -> Rows:
    """The trades, and then each currency's books, counterparties and total, told apart by `kind`."""
    tags = Tags(result.results)
    yield tags.after(
        "kind", "id", "currency", *_FIGURES, *_STANDALONE, "error_estimate", "warnings", "failure"
    )
    for trade in result.results:
        figures: list[Cell] = [getattr(trade, name) for name in _FIGURES]
        notes = notes_of(trade.warnings, trade.failure)
        yield ["trade", trade.id, trade.currency, *figures, None, None, None, *notes, *tags.cells(trade)]
    for total in result.totals:
        left_out = [f"Leaves out what failed: {', '.join(total.left_out)}."] if total.left_out else []
        ending = [*notes_of(left_out, None), *tags.cells(total)]
        for kind, groups in (("book", total.by_book), ("counterparty", total.by_counterparty)):
            for group in groups:
                figures = [getattr(group, name) for name in (*_FIGURES, *_STANDALONE)]
                yield [kind, group.name, total.currency, *figures, None, *ending]
        figures = [getattr(total, name) for name in _FIGURES]
        yield ["total", None, total.currency, *figures, None, None, total.error_estimate, *ending]


def _worst(result: ValueAtRiskResult) -> Rows:
    yield ["currency", "move", "id", "date", "change"]
    for total in result.totals:
        for worst in total.worst:
            yield [total.currency, worst.move, worst.id, worst.date, worst.change]


def _changes(result: ValueAtRiskResult) -> Rows:
    yield ["currency", "move", "date", "change"]
    for total in result.totals:
        for move_id, change in enumerate(total.changes):
            yield [total.currency, move_id, result.dates[move_id] if result.dates else None, change]


def risk_tables(result: ValueAtRiskResult) -> dict[str, Rows]:
    """By the names of their sheets."""
    return {"Results": _shares(result), "Worst": _worst(result), "Changes": _changes(result)}
