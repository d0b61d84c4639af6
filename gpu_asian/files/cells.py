"""What one cell of a market file means: a contract, a date or a price."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from typing import Literal, NamedTuple

_MONTH_CODES = "FGHJKMNQUVXZ"
_MONTH_NAMES = (
    "JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE",
    "JULY", "AUGUST", "SEPTEMBER", "OCTOBER", "NOVEMBER", "DECEMBER",
)  # fmt: skip
_MONTHS = {name[:length]: i + 1 for i, name in enumerate(_MONTH_NAMES) for length in (3, 4, 9)} | {"JLY": 7}
_YEAR = r"(?P<year>\d{4}|\d{2})"
_CONTRACT_FORMS = [
    re.compile(form)
    for form in (
        rf"(?:(?P<root>\w+) )?(?P<month>{'|'.join(_MONTHS)})[ '/.-]*{_YEAR}",
        r"(?P<year>\d{4})[/.-]?(?P<month>\d{2})(?:[/.-]01)?",
        r"(?P<month>\d{1,2})[ /.-](?P<year>\d{4})",
        rf"(?P<root>\w{{1,4}}?) ?(?P<month>[{_MONTH_CODES}])(?P<year>\d{{4}}|\d{{1,2}})",
    )
]
_DATE_FORMS = (
    "%Y %m %d", "%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y",
    "%d %b %Y", "%d %b %y", "%d %B %Y", "%b %d %Y", "%B %d %Y",
)  # fmt: skip
_NO_PRICE = frozenset({"", ".", "n/a", "#n/a", "na", "null", "none"})

DecimalMark = Literal[".", ","]


class Contract(NamedTuple):
    """A futures contract, with its year as written: one, two or four digits."""

    root: str | None
    month: int
    year: str

    def label(self, today: date | None) -> str | None:
        """YYYY-MM. A year of one digit is the next such year, so it needs today's date."""
        year = int(self.year)
        if len(self.year) == 2:
            year += 2000 if year < 70 else 1900
        elif len(self.year) == 1:
            if today is None:
                return None
            year = today.year + (year - today.year) % 10
        return f"{year}-{self.month:02}"


def parse_contract(text: str) -> Contract | None:
    """`CLZ4`, `CLZ24`, `DEC 24`, `JLY20`, `Dec-24`, `2024-12` or `12/2024`."""
    for form in _CONTRACT_FORMS:
        if found := form.fullmatch(text.upper()):
            written = found["month"]
            month = (
                int(written)
                if written.isdecimal()
                else _MONTHS.get(written) or _MONTH_CODES.index(written) + 1
            )
            if 1 <= month <= 12:
                return Contract(found.groupdict().get("root"), month, found["year"])
    return None


def date_readings(text: str) -> set[date]:
    """Every date that the text could mean: two for 01/02/2015, and none if it is no date."""
    text = re.sub(r"[ T]\d{1,2}:\d\d.*", "", text)
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text)
    words = re.sub(r"[/.,\s-]+", " ", text).strip()
    readings = set()
    for form in _DATE_FORMS:
        with suppress(ValueError):
            readings.add(datetime.strptime(words, form).date())
    return readings


def is_blank_price(text: str) -> bool:
    """Whether the cell says that there is no price."""
    return text.strip("-\u2013\u2014").lower() in _NO_PRICE


def decimal_mark(column: Iterable[str], *, semicolons: bool) -> DecimalMark | None:
    """The column's decimal mark, or None if its separators could all mark thousands.

    1.234 is a decimal, except in a file split by semicolons, whose writers mark thousands so.
    """
    doubtful = False
    for text in column:
        if found := re.search(r"(\d*)([.,])(\d+)$", text):
            if len(found[3]) != 3 or len(found[1]) > 3 or found[1] in ("", "0"):
                return "." if found[2] == "." else ","
            doubtful |= found[2] == "," or semicolons
    return None if doubtful else "."


def parse_price(text: str, mark: DecimalMark) -> float | None:
    """The number, which may carry a dollar sign and marks between thousands."""
    text = text.replace("\u2212", "-").replace("$", "").strip()
    group, point = re.escape("," if mark == "." else "."), re.escape(mark)
    whole = rf"\d{{1,3}}(?:[{group} ']\d{{3}})+|\d+"
    if not re.fullmatch(rf"[+-]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d\d?)?", text):
        return None
    return float(re.sub(rf"[{group} ']", "", text).replace(mark, "."))
