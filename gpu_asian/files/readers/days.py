"""Which day a file's figures are for. It is never the clock's."""

import re
from datetime import date, timedelta

from gpu_asian.base.validation import shown
from gpu_asian.errors import InputError
from gpu_asian.files.tabular.dates import possible_orders, readings
from gpu_asian.files.tabular.draft import Line, cell
from gpu_asian.files.tabular.spelling import spelled
from gpu_asian.files.tabular.table import Table

DATE_NEEDED = "date_needed"

_IN_A_TITLE = re.compile(
    r"(?:\bas (?:of|at)(?: date)?|\b(?:trade|business|valuation|settlement|curve) date|^\W*date|\bfor"
    r"|\bstand|\bstichtag|^\W*datum|\bvom|\bau|\bdu|\bal|\bdel|^\W*fecha|^\W*data|\bper)\W+"
    r"(\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|[a-z]{3,9} \d\d?,? \d{4}|\d{8})\b",
    re.IGNORECASE,
)


def as_day(given: date | str | None) -> date | None:
    """The date that a user asked for."""
    if isinstance(given, date):
        return date(given.year, given.month, given.day)
    try:
        return None if given is None else date.fromisoformat(given)
    except (TypeError, ValueError):
        raise InputError("--date", f"{shown(given)} is not a date", "Write it as YYYY-MM-DD.") from None


def last_days(day: date | None) -> list[str]:
    """The valuation date, and back over a long weekend."""
    return [str(day - timedelta(back)) for back in range(5)] if day else []


def require_day(table: Table, day: date | None, why: str) -> date:
    """Refuses to go on without the file's date."""
    if day is None:
        cure = f"Give it with {spelled('date')}."
        raise table.fault(None, f"{why} needs the file's date", cure, DATE_NEEDED, option="date")
    return day


def _only_day(table: Table, text: str, line: Line | None, asked: date | None) -> date | None:
    """A file of one day is used whatever day is asked for."""
    by_order = readings(text)
    orders = possible_orders({text: by_order}, table.hints.get("date_order"))
    if len(orders) > 1:
        orders = possible_orders({text: by_order}, table.usual_order())
    days = sorted({by_order[order] for order in orders if order in by_order})
    if asked is None and not days:
        cure = f"Write it as YYYY-MM-DD, or give {spelled('date')}."
        raise table.fault(line, f"{shown(text)} is not a date", cure, DATE_NEEDED, option="date")
    if asked is None and len(days) > 1:
        problem = f"its date could be {' or '.join(map(str, days))}"
        raise table.fault(None, problem, f"Say which with {spelled('date')}.", DATE_NEEDED, option="date")
    if asked and asked not in days:
        table.other_date = min(days, key=lambda day: abs(day - asked), default=None)
        table.warn(
            f"its figures are from {' or '.join(map(str, days)) or shown(text)}, and are used as of {asked}"
        )
    return asked or days[0]


def of_one_day(
    table: Table, lines: list[Line], asked: date | None, *, slack: int = 0
) -> tuple[list[Line], date | None]:
    """The lines of the day asked for, or of the file's only day. One up to `slack` days before will do."""
    column = table.header.first("date")
    written = {cell(line, column): line for line in reversed(lines) if cell(line, column)}
    if not written:
        matches = filter(None, (_IN_A_TITLE.search(title[:500]) for title in table.titles))
        stated = {match[1] for match in matches if readings(match[1])}
        return lines, _only_day(table, stated.pop(), None, asked) if len(stated) == 1 else asked
    if len(written) == 1:
        [(text, line)] = written.items()
        return lines, _only_day(table, text, line, asked)

    days = table.dates(table.lines, column)
    for line in lines:
        text = cell(line, column)
        if text not in days:
            table.require_whole(line)
            raise table.fault(line, f"{shown(text)} is not a date", "Write it as YYYY-MM-DD.")
    held = {days[text] for text in written}
    if len(held) == 1:
        return lines, _only_day(table, str(*held), None, asked)
    near = [day for day in held if asked and asked - timedelta(slack) <= day <= asked]
    if not near:
        problem = f"holds {len(held):,} dates" + (f", and not {asked}" if asked else "")
        cure = f"Choose one of them with {spelled('date')}: they run from {min(held)} to {max(held)}."
        raise table.fault(None, problem, cure, DATE_NEEDED, option="date")
    day = max(near)
    of_the_day = [line for line in lines if days[cell(line, column)] == day]
    return of_the_day, _only_day(table, str(day), None, asked)
