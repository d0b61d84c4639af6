"""Dates in any spelling, with day settled against month by the whole column."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date, timedelta
from functools import lru_cache
from typing import Literal

from gpu_asian.base.validation import shown
from gpu_asian.contracts.months import MONTHS, full_year
from gpu_asian.errors import InputError
from gpu_asian.files.tabular.cells import LONGEST_CELL, in_english
from gpu_asian.files.tabular.draft import place
from gpu_asian.files.tabular.spelling import spelled

DateOrder = Literal["dmy", "mdy", "ymd"]
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")

_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_TIME = re.compile(r"(?:,? |T)\d\d?:\d\d.*")
_WEEKDAY = re.compile(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*[,. ]+|(?<=\d)(?:ST|ND|RD|TH)\b")
_PARTS = re.compile(
    r"(\d{1,4}|[A-Z]{3,9})[ /.,-]*?((?<!\d)\d\d?|[A-Z]{3,9})[ /.,'-]*?((?<!\d)\d{1,4})\.?", re.ASCII
)
_EXCEL_EPOCH = date(1899, 12, 30)


def _date(year: str, month: str, day: str) -> date | None:
    try:
        parsed = date(full_year(year), MONTHS.get(month) or int(month), int(day))
    except ValueError:
        return None
    return parsed if len(year) in (2, 4) and len(day) <= 2 and 1800 < parsed.year < 2200 else None


@lru_cache(maxsize=4096)
def readings(text: str) -> dict[DateOrder, date]:
    """What the text means in each order that it can be read in. A plain date is the same in all."""
    if len(text) > LONGEST_CELL:
        return {}
    if _ISO.fullmatch(text):
        day = _date(text[:4], text[5:7], text[8:])
        return dict.fromkeys(ORDERS, day) if day else {}
    text = _WEEKDAY.sub("", _TIME.sub("", in_english(text)))
    if re.fullmatch(r"[2-6][0-9]{4}(\.[0-9]+)?", text):  # a spreadsheet's count of days
        return dict.fromkeys(ORDERS, _EXCEL_EPOCH + timedelta(int(text[:5])))
    parts = _PARTS.fullmatch(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text))
    if not parts:
        return {}
    a, b, c = parts.groups()
    if a.isalpha() or b.isalpha() or len(a) == 4:
        day = _date(c, a, b) if a.isalpha() else _date(a, b, c) if len(a) == 4 else _date(c, b, a)
        return dict.fromkeys(ORDERS, day) if day else {}
    days = _date(c, b, a), _date(c, a, b), _date(a, b, c)
    return {order: day for order, day in zip(ORDERS, days, strict=True) if day}


def is_date(text: str) -> bool:
    """Whether it is written as one. A bare count of days is a date only under a heading that says so."""
    return not re.fullmatch(r"\d{5}(\.\d+)?", text) and bool(readings(text))


def possible_orders(cells: Mapping[str, dict[DateOrder, date]], said: DateOrder | None) -> list[DateOrder]:
    """The orders in which every cell is a date, of which no two give the same dates."""
    fitting = [order for order in ORDERS if all(order in by_order for by_order in cells.values())]
    if said in fitting or not cells:
        return [said or "dmy"]
    days = {order: [by_order[order] for by_order in cells.values()] for order in fitting}
    if "ymd" in days and len(days) > 1:
        # A year of two digits seldom comes first. It is a suspect only if it packs the dates much closer.
        spans = {order: max(own) - min(own) for order, own in days.items()}
        if len(cells) < 3 or 10 * spans.pop("ymd") >= min(spans.values()):
            del days["ymd"]
    return list({tuple(own): order for order, own in reversed(days.items())}.values())[::-1]


def settle_dates(
    name: str, cells: Iterable[tuple[int, str]], said: DateOrder | None, usual: Callable[[], DateOrder | None]
) -> dict[str, date]:
    """The date of each text that is one, from cells with their lines' numbers.

    Args:
        said: The order that the user gave.
        usual: Gives the order of the file's other dates, which is asked for only if these leave it in doubt.
    """
    lines: dict[str, int] = {}
    for number, text in cells:
        lines.setdefault(text, number)
    dated = {text: days for text, days in zip(lines, map(readings, lines), strict=True) if days}
    orders = possible_orders(dated, said)
    if len(orders) > 1:
        orders = possible_orders(dated, usual())
    if not orders:
        best = max(ORDERS, key=lambda order: sum(order in days for days in dated.values()))
        odd = next(text for text, days in dated.items() if best not in days)
        problem = f"{shown(odd)} has its day and month in another order than the other dates"
        raise InputError(place(name, lines[odd]), problem, "Write them all the same way.")
    for text, days in dated.items() if len(orders) > 1 else ():
        meanings = sorted({days[order] for order in orders})
        if len(meanings) > 1:
            raise InputError(
                place(name, lines[text]),
                f"{shown(text)} could be {' or '.join(map(str, meanings))}, and no other date settles it",
                f"Say which with {spelled('date_order')} {' or '.join(orders)}.",
                "ambiguous",
                hints={"option": "date_order"},
            )
    return {text: days[orders[0]] for text, days in dated.items()}
