"""Turns a publisher's own layout into a table with the usual headings. The layouts are in layouts.toml."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain, islice
from typing import Any

from gpu_asian.base.validation import shown
from gpu_asian.contracts.months import full_year
from gpu_asian.errors import InputError
from gpu_asian.files.tabular.cells import is_blank, is_number, parse_contract
from gpu_asian.files.tabular.dates import is_date
from gpu_asian.files.tabular.draft import SAMPLE_LINES, Draft, Line, cell, place
from gpu_asian.files.tabular.measures import is_figure, is_measure
from gpu_asian.files.vocabulary import LONGEST_PHRASE, listed, meanings, plain, vocabulary, words_in_order

_Change = Callable[[Iterable[Line]], Iterable[Line]]


def _changed(draft: Draft, change: _Change, **fields: Any) -> Draft:
    sample = list(islice(change(draft.body()), SAMPLE_LINES))
    return replace(draft, sample=sample, body=lambda: change(draft.body()), **fields)


def _with_cells(line: Line, texts: dict[int, str]) -> Line:
    number, cells = line
    return (number, [texts.get(column, text) for column, text in enumerate(cells)]) if texts else line


def _respeller(patterns: list[list[str]]) -> Callable[[str], str]:
    """Gives a cell's usual text, by the first pair of a pattern and a replacement that fits all of it."""

    @lru_cache(maxsize=4096)
    def usual(text: str) -> str:
        for pattern, replacement in patterns:
            match = re.fullmatch(pattern, text[:LONGEST_PHRASE])
            if match:
                return match.expand(replacement)
        return text

    return usual


def _as_published(draft: Draft) -> Draft:
    columns = {plain(text): column for column, text in enumerate(draft.headings)}
    layouts = vocabulary("layouts")["layouts"]
    layout = next((x for x in layouts if columns.keys() >= set(map(plain, listed(x["has"])))), None)
    if layout is None:
        return draft

    def by_column(key: str) -> dict[int, Any]:
        return {columns[plain(name)]: x for name, x in layout.get(key, {}).items() if plain(name) in columns}

    respellers = {column: _respeller(patterns) for column, patterns in by_column("cells").items()}
    skipped = {plain(name): pattern for name, pattern in layout.get("skip", {}).items()}

    def usual(lines: Iterable[Line]) -> Iterator[Line]:
        for line in lines:
            number, cells = line
            if not skipped or plain(cells[0]) not in skipped:
                yield _with_cells(line, {i: respell(cell(line, i)) for i, respell in respellers.items()})
            elif not all(re.fullmatch(skipped[plain(cells[0])], text) for text in cells[1:] if text):
                problem = f"{shown(' '.join(cells))} changes the figures below it"
                raise InputError(place(draft.name, number), problem, "Apply it, and remove the line.")

    exchange = vocabulary("layouts")["exchanges"].get(layout.get("exchange"), {})
    published = replace(draft, labels=by_column("headings"), layout=exchange | layout)
    return _changed(published, usual) if respellers or skipped else published


def short_heading(text: str, form: dict[str, Any]) -> str | None:
    """By one of the `long_headings` of layouts.toml."""
    text = text[:LONGEST_PHRASE]
    if len(text) <= 4 or not re.search(r"\d", text) or is_date(text):
        return None
    for pattern, label in form["patterns"]:
        match = re.search(pattern, text, re.IGNORECASE)
        if match and not re.search(form.get("unless", "^$"), text, re.IGNORECASE):
            return re.sub(r"0(\d\d)$", r"\1", match.expand(label))
    return None


def _with_short_headings(draft: Draft) -> Draft:
    """`Crude Oil Future Contract 2 (Dollars per Barrel)` is CL02."""
    for form in vocabulary("layouts")["long_headings"]:
        shortened = {column: short_heading(text, form) for column, text in enumerate(draft.headings)}
        labels = {column: label for column, label in shortened.items() if label}
        if len(labels) > 1:
            return replace(draft, labels=labels | draft.labels)
    return draft


def _whole_date(year: str, month: str, day: str) -> str:
    year, month, day = (part.removesuffix(".0") for part in (year, month, day))
    if year.isdecimal() and len(year) in (2, 4) and month.isdecimal():
        return f"{full_year(year)}-{month:0>2}-{day:0>2}"
    return f"{day} {month} {year}".strip() if not year.isalpha() else year  # such as Total


def _with_dates_joined(draft: Draft) -> Draft:
    """Year, Month and Day become one column, Date; and Start Year and so on become Start Date."""
    groups = defaultdict[str, dict[str, int]](dict)
    for column, text in enumerate(draft.headings):
        spoken = words_in_order(text[:LONGEST_PHRASE])
        for word in {*spoken[:1], *spoken[-1:]} & meanings("headings", "date_parts").keys():
            subject = " ".join(other for other in spoken if other != word)
            groups[subject][meanings("headings", "date_parts")[word]] = column
    dates, labels = [], draft.labels.copy()
    for subject, parts in groups.items():
        if len(parts) < 3 or subject in ("contract", "delivery"):  # a daily future's, which is no one date
            continue
        year, month, day = parts["year"], parts["month"], parts["day"]
        if any(is_date(_whole_date(cell(x, year), cell(x, month), cell(x, day))) for x in draft.sample):
            dates.append((year, month, day))
            labels |= {year: f"{subject} Date".strip(), month: "", day: ""}

    def joined(lines: Iterable[Line]) -> Iterator[Line]:
        for line in lines:
            texts: dict[int, str] = {}
            for year, month, day in dates:
                whole = _whole_date(cell(line, year), cell(line, month), cell(line, day))
                texts |= {year: whole, month: "", day: ""}
            yield _with_cells(line, texts)

    return _changed(draft, joined, labels=labels) if dates else draft


def _with_units_line(draft: Draft) -> Draft:
    """A line under the header that gives the columns' units is a part of it."""
    cells = draft.sample[0][1] if draft.sample else []
    units = {column: text for column, text in enumerate(cells) if column and text and is_measure(text)}
    others = [text for column, text in enumerate(cells) if column not in units]
    if not units or any(re.search(r"\d", text) for text in others):
        return draft
    units = {column: text for column, text in enumerate(cells) if not is_blank(text)}
    return _changed(draft, lambda lines: islice(lines, 1, None), units=units)


def _columns_of_key(key: str, keys: dict[str, Any]) -> list[str] | None:
    """What a key says, under the `headings` of its entry in layouts.toml; None if it has no known form."""
    for form in keys["forms"]:
        match = re.fullmatch(f"{keys['start']}(?:{form['key']})", key)
        if match:
            fields = match.groupdict() | {name: match.expand(x) for name, x in form.items() if name != "key"}
            return [fields.get(heading, "") for heading in keys["headings"][:-1]]
    return None


def _keyed(draft: Draft, keys: dict[str, Any]) -> Draft:
    """The table of those lines of a date, a key and a value whose keys have one `start`."""

    def lines() -> Iterator[Line]:
        for line in draft.body():
            number, cells = line
            key = cell(line, 1).upper()
            if cells[0].startswith("#") or not re.match(keys["start"], key[:LONGEST_PHRASE]):
                continue
            columns = _columns_of_key(key, keys) if len(key) <= LONGEST_PHRASE else None
            if columns is None or len(cells) < 3 or any(cells[3:]):
                problem = f"{shown(' '.join(cells[1:]))} is not a key and a value that can be read"
                raise InputError(place(draft.name, number), problem, "Correct the line, or remove it.")
            yield number, [cells[0], *columns, cells[2]]

    return replace(draft, headings=["Date", *keys["headings"]], sample=[], body=lines)


def _under_made_up_headings(draft: Draft) -> list[Draft]:
    """If the draft's header is really a line of data: the same table, under each header that suits it."""
    first, second, *others = draft.headings
    line = draft.number, draft.headings
    whole = replace(
        draft, sample=[line, *draft.sample], body=lambda: chain([line], draft.body()), made_up=True
    )
    numbers = [f"Column #{number}" for number in range(1, len(draft.headings) + 1)]
    if others and is_date(first) and re.match(r"\w+/\w+/", second):
        return [_keyed(whole, keys) for keys in vocabulary("layouts")["keys"]]
    if len(others) == 1 and is_date(first) and is_number(others[0]) and not is_number(second):
        named_series = replace(whole, headings=["Date", "Contract", "Price"])
        keyed = [_keyed(whole, x) for x in vocabulary("layouts")["keys"] if re.match(x["start"], second)]
        return [*keyed, named_series]
    if len(others) > 1 and len(first) == 4 and is_date(_whole_date(first, second, others[0])):
        rest = ["Price"] if len(others) == 2 else numbers[3:]
        return [_with_dates_joined(replace(whole, headings=["Year", "Month", "Day", *rest]))]
    if not is_figure(second) or not all(is_figure(text) or is_blank(text) for text in others):
        return []
    rest = numbers[1:] if any(others) else ["Price"]
    starts = [heading for heading, test in (("Date", is_date), ("Contract", parse_contract)) if test(first)]
    return [replace(whole, headings=[start, *rest]) for start in starts]


def in_usual_layouts(draft: Draft) -> list[Draft]:
    """The tables that a draft could be."""
    return _under_made_up_headings(draft) or [
        _with_units_line(_with_dates_joined(_with_short_headings(_as_published(draft))))
    ]
