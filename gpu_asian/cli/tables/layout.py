"""What every table shares."""

from collections.abc import Sequence
from shutil import get_terminal_size
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from gpu_asian.cli.terminal import printable
from gpu_asian.files.vocabulary import phrases, plain

_MOST_TAGS = 3
_LONGEST_TAG = 16  # characters
_FIGURES_WIDTH = 70  # what the widest table needs for its own columns


def new_table(*headings: str, left: int = 1) -> Table:
    """A table whose first `left` columns hold text and whose others hold figures, which are never cut."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, heading in enumerate(headings):
        table.add_column(Text(heading), justify="left" if i < left else "right", overflow="fold")
    return table


class ShownTags:
    """The columns of a file of trades, such as Book, that say whose each is, if the terminal has room."""

    def __init__(self, results: Sequence[Any]) -> None:
        widths: dict[str, int] = {}
        for trade in results:
            for heading, text in (trade.tags or {}).items():
                widths[heading] = max(widths.get(heading, len(heading)), min(len(text), _LONGEST_TAG))
        longest_id = max((len(trade.id or "") for trade in results), default=0)
        room = get_terminal_size().columns - _FIGURES_WIDTH - max(longest_id, len("  2025-04"))
        self._shown: list[str] = []
        for heading, width in widths.items():
            if (
                plain(heading) in phrases("trades", "shown")
                and width < room
                and len(self._shown) < _MOST_TAGS
            ):
                self._shown.append(heading)
                room -= width + 2
        self.headings = list(map(printable, self._shown))

    def cells(self, trade: object) -> list[Text]:
        """Blank for a month or a total."""
        tags = getattr(trade, "tags", None) or {}
        cells = [Text(printable(tags.get(heading, ""))) for heading in self._shown]
        for text in cells:
            text.truncate(_LONGEST_TAG, overflow="ellipsis")
        return cells


def money_format(amounts: Sequence[float | None]) -> str:
    """That which suits the largest of these."""
    largest = max((abs(amount) for amount in amounts if amount), default=0.0)
    return ",.0f" if largest >= 10_000 else ",.2f" if largest >= 100 else ".4f"


def error_text(estimate: float | None) -> str:
    return "none" if estimate is None else f"{estimate:.1e}"


def trade_name(number: int, trade_id: str | None) -> str:
    return printable(trade_id) if trade_id else f"trades[{number}]"
