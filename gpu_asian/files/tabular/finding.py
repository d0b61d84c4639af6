"""Finds the table of a given kind in a file of any format."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from gpu_asian.base.collector import uncollected
from gpu_asian.base.pauses import pause
from gpu_asian.base.validation import shown
from gpu_asian.errors import InputError, suggest
from gpu_asian.files.tabular.binary import is_binary
from gpu_asian.files.tabular.cells import parse_contract, parse_nearby, parse_tenor
from gpu_asian.files.tabular.dates import ORDERS
from gpu_asian.files.tabular.documents import Source, document_of
from gpu_asian.files.tabular.draft import Draft, Line, SheetNumber, cell, place, require_size
from gpu_asian.files.tabular.frames import Unnamed
from gpu_asian.files.tabular.header import Header
from gpu_asian.files.tabular.spelling import spelled
from gpu_asian.files.tabular.spreadsheet_months import with_months_restored
from gpu_asian.files.tabular.table import Hints, Table
from gpu_asian.files.text import is_unicode
from gpu_asian.files.vocabulary import meanings, plain, words

Test = Callable[[Header, Draft], object]

_DESCRIBING = (
    "contract",
    "expiry",
    "year",
    "quote_type",
    "rate_convention",
    "currency",
    "unit",
    "price_unit",
    "strike_unit",
    "premium_unit",
)
_MOST_DESCRIBING = 64
_ONLY_DIGITS = re.compile(r"\W*\d[\d\W]{0,64}$")


@dataclass(frozen=True, slots=True, kw_only=True)
class Kind:
    """A kind of table.

    Attributes:
        tests: Each says whether a draft's header is this kind's. The later ones are fallbacks.
        sheets: Words that name its sheet in a workbook.
        missing: The problem, if a file has no such table; with `cure`.
        keeps_text: Whether its text reaches the results, so that a wrong code page would show.
        sheet_per_term: Whether a workbook may give each tenor or contract a sheet, which is named for it.
        unnamed: The headings of a pandas index and of a series that have no name.
    """

    tests: Sequence[Test]
    sheets: frozenset[str]
    missing: str
    cure: str
    keeps_text: bool = False
    sheet_per_term: bool = False
    unnamed: Unnamed = Unnamed()  # noqa: RUF009


class NoTableError(InputError):
    """A file that could be read, but has no table of the kind that was looked for."""


def require_choice(option: str, given: str | None, choices: Sequence[str]) -> None:
    """Refuses a value of an option that is not one of its choices."""
    if given is not None and given not in choices:
        raise InputError(option, f"{shown(given)} is not an option here", f"Use {' or '.join(choices)}.")


def header_of(draft: Draft) -> Header:
    """It is worked out once for each draft."""
    if "header" not in draft.memo:
        draft.memo["header"] = Header(draft.headings, draft.labels, draft.units)
    header: Header = draft.memo["header"]
    return header


def _match(drafts: Iterable[Draft], kind: Kind) -> Draft | None:
    """Headings are made up only for a table that has none of its own."""
    strict, *fallbacks = kind.tests
    own, made_up = [], []
    for draft in drafts:
        if draft.made_up:
            made_up.append(draft)
        elif strict(header_of(draft), draft):
            return draft
        elif not made_up:
            own.append(draft)
    likely = (draft for test in fallbacks for draft in own if test(header_of(draft), draft))
    possible = (
        draft
        for test in kind.tests
        for draft in made_up
        if test(header_of(draft), draft) and any(draft.body())
    )
    return next(likely, None) or next(possible, None)


def _term_in(title: str) -> tuple[str, str] | None:
    """The product, if any, and the term of a sheet's title such as `CLA 1M`, `3 Month` or `CLZ25`."""
    spoken = re.split(r"[ _]+", title.strip())
    for start in range(min(len(spoken), 4)):
        term = " ".join(spoken[start:])
        if parse_tenor(term) or parse_contract(term) or parse_nearby(term):
            return spoken[0] if start and spoken[0].isupper() and len(spoken[0]) < 5 else "", term
    return None


def _stacked(name: str, sheets: dict[str, Iterable[Draft]], kind: Kind) -> Draft | None:
    """One table from all the sheets that are each of one term, which become two more columns."""
    parts = []
    for title, drafts in sheets.items():
        named = _term_in(title)
        widened = (replace(x, headings=[*x.headings, "Tenor"]) for x in drafts if not x.made_up)
        draft = _match(widened, kind) if named else None
        if named and draft and len(header_of(draft).columns("contract", "expiry")) == 1:
            parts.append((title, named, draft))
    if not parts:
        return None
    headings = list(dict.fromkeys(text for _, _, draft in parts for text in draft.headings[:-1] if text))
    require_size(name, columns=len(headings))
    lines: list[Line] = []
    for title, (product, term), draft in parts:
        own = {text: column for column, text in enumerate(draft.headings[:-1])}
        for line in draft.body():
            if plain(next(filter(None, line[1]))) == "total":
                continue
            cells = [cell(line, own.get(text)) for text in headings]
            lines.append((SheetNumber.of(title, line[0]), [*cells, product, term]))
            require_size(name, cells=len(lines) * len(headings))
    titles = list(dict.fromkeys(text for _, _, draft in parts for text in (draft.sheet, *draft.titles)))
    titles.append("")  # a last title would head every line, and these are each of one sheet
    headings += ["Product", "Tenor"]
    return Draft(name=name, number=1, headings=headings, titles=titles, sample=lines[:5], body=lambda: lines)


def _chosen(name: str, sheets: dict[str, Iterable[Draft]], kind: Kind, product: str) -> Draft | None:
    matches = {title: draft for title, drafts in sheets.items() if (draft := _match(drafts, kind))}
    if not matches and kind.sheet_per_term:
        return _stacked(name, sheets, kind)
    titled = {title: draft for title, draft in matches.items() if words(title) & words(product)}
    root = meanings("products", "codes").get(plain(product), product)
    headed = {title: x for title, x in matches.items() if words(" ".join(x.labels.values())) & words(root)}
    matches = titled or headed or matches
    matches = {title: draft for title, draft in matches.items() if words(title) & kind.sheets} or matches
    if len(matches) > 1:
        problem = f"the sheets {' and '.join(map(shown, matches))} could each be the one"
        cure = f"Choose one with {spelled('sheet')}."
        raise InputError(name, problem, cure, "ambiguous", hints={"option": "sheet"})
    return next(iter(matches.values()), None)


def _body(draft: Draft, kind: Kind) -> Iterator[Line]:
    """The header may be repeated. Another would put other figures in the same columns."""
    if "lines" not in draft.memo:
        draft.memo["lines"] = list(draft.body())
    names = [plain(text) for text in draft.headings if text]
    for line in draft.memo["lines"]:
        number, cells = line
        if number % 1024 == 0:
            pause()
        if cells == draft.headings and not draft.made_up:
            continue
        if len(cells) > 1 and not any(map(_ONLY_DIGITS.match, cells)):
            other = Draft(name=draft.name, number=number, headings=cells, titles=[], sample=[], body=list)
            repeated = [plain(text) for text in cells if text] == names
            if repeated and all(map(_same_measure, filter(None, cells), filter(None, draft.headings))):
                continue
            if repeated or kind.tests[0](header_of(other), other):
                problem = "a second table starts here, under other headings"
                cure = "Give each a file or a sheet of its own."
                raise InputError(place(draft.name, number), problem, cure)
        yield line


def _same_measure(first: str, second: str) -> bool:
    return Header([first]).measure(0) == Header([second]).measure(0)


@uncollected()
def find_table(source: Source, kind: Kind, hints: Hints, product: str | None = None) -> Table:
    """The table under the first line that heads one of this kind."""
    for hint in hints.keys() - Hints.__optional_keys__:
        raise InputError(hint, "unknown option", suggest(hint, Hints.__optional_keys__))
    require_choice("--date-order", hints.get("date_order"), ORDERS)
    require_choice("--decimal", hints.get("decimal"), ("point", "comma"))
    document = document_of(source, kind.unnamed)
    draft = _chosen(document.name, document.sheets(hints.get("sheet")), kind, product or "")
    if draft is None:
        raise NoTableError(document.name, kind.missing, kind.cure)
    header = header_of(draft)
    if len(header.columns(*_DESCRIBING)) > _MOST_DESCRIBING:  # each is looked at for every figure
        problem = f"has more than {_MOST_DESCRIBING} columns of contracts, expiries, units and conventions"
        raise InputError(draft.name, problem, "Give each table a file or a sheet of its own.")
    lines, restored = with_months_restored(header, list(_body(draft, kind)))
    table = Table(draft, header, lines, hints, draft.memo)
    if draft.layout:
        table.note(f"it is laid out as {draft.layout['name']}")
    if restored:
        table.warn(
            f"{shown(restored[0])} is read as the month {restored[1]}, which a spreadsheet took for a day"
        )
    if kind.keeps_text and not is_binary(document.data) and not is_unicode(document.data):
        table.warn(
            "it is not in Unicode, so it is read as Windows-1252. Save it as UTF-8 if names look wrong"
        )
    return table
