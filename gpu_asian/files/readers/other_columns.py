"""The columns of a list of trades that are no field. A cell that could change a price fails its trade."""

import re
from collections.abc import Collection
from functools import cache, lru_cache
from itertools import product
from typing import Literal, NamedTuple

from gpu_asian.base.validation import shown
from gpu_asian.errors import InputError
from gpu_asian.files.readers.trade_terms import direction_in, is_usual_under
from gpu_asian.files.readers.units import said_in_title
from gpu_asian.files.tabular.cells import is_blank, is_number, parse_number
from gpu_asian.files.tabular.dates import is_date
from gpu_asian.files.tabular.measures import is_figure, is_measure, measure_of_unit, split_figure
from gpu_asian.files.tabular.spelling import spelled
from gpu_asian.files.tabular.table import Table
from gpu_asian.files.vocabulary import (
    listed,
    mentions,
    phrases,
    plain,
    runs_of_words,
    vocabulary,
    words,
    words_in_order,
)

UNPRICED_TERM = "unpriced_term"

Role = Literal[
    "labels", "marks", "market_figures", "terms", "structures", "instruments", "remarks", "unknown", "kept"
]
"""Each is a list of trades.toml, but for the last two. The user has said that a `kept` one is harmless."""

_BY_WHOLE_HEADING: tuple[Role, ...] = (
    "structures",
    "instruments",
    "labels",
    "remarks",
    "market_figures",
    "marks",
)
_BY_ANY_WORD: tuple[Role, ...] = "terms", "labels", "marks", "market_figures", "remarks"
_DENIED = re.compile(
    r"\b(?:no|non|not|without|ex|excl|excluding)\b\W+(?!touch)(?:an? )?[\w-]+", re.IGNORECASE
)
_LEADS_TO_A_UNIT = re.compile(r"\b(?:strikes?|volumes?|quantity|qty)\b", re.IGNORECASE)
_HAS_A_UNIT = re.compile(r"/|cent|penc|cpg|day|daily|pd\b|kb|kt\b|thous|mill|000", re.IGNORECASE)
_OPTIONS = frozenset({"option", "options", "puts", "calls"})
_MOST_VOLATILITY = 300.0  # per cent; a larger Vol is a volume

_SPLIT_IT = "Name the contract in a column headed Structure, or give each of its legs a line."
_RENAME_IT = "If it is a field of the trade, give it a usual heading, like Quantity or Buy/Sell."


class Context(NamedTuple):
    """What a cell is judged against.

    Attributes:
        lot, calendar, currency: The product's.
        variants: Those of trades.toml that the trade is priced as.
        has_size, is_signed: Whether the table says how much each trade is for, and which are sold.
    """

    lot: float | None
    calendar: str
    currency: str
    variants: frozenset[str]
    has_size: bool
    is_signed: bool


@lru_cache(maxsize=4096)
def role_of(heading: str) -> Role:
    """By the whole heading; else by its last word, as in Barrier ID; else by any of its words."""
    heading = heading.replace("%", " pct")
    for role in _BY_WHOLE_HEADING:
        if plain(heading) in phrases("trades", role):
            return role
    last_word = "".join(words_in_order(re.sub(r"[(\[].*", "", heading))[-1:])
    if last_word in phrases("trades", "labels") or heading.endswith("#"):
        return "terms" if last_word != "id" and mentions(heading, "trades", "other_payoffs") else "labels"
    if mentions(heading, "trades", "not_terms"):
        return "marks"
    for role in _BY_ANY_WORD:
        if mentions(heading, "trades", role):
            return role
    return "labels" if last_word.endswith(tuple(phrases("trades", "label_endings"))) else "unknown"


def owner_headings(headings: Collection[str]) -> dict[str, str]:
    """The heading that gives a trade's `book`, and that of its `counterparty`, if there are any."""
    by_spelling = {plain(heading): heading for heading in reversed(list(headings))}
    owners: dict[str, str] = {}
    for field in ("book", "counterparty"):
        for name, ending in product(listed(vocabulary("trades")[field]), ("", "name", "id", "code")):
            if plain(name) + ending in by_spelling:
                owners.setdefault(field, by_spelling[plain(name) + ending])
    return owners


def unpriced(heading: str, text: str, problem: str, cure: str = _SPLIT_IT) -> InputError:
    """The fault of a cell that the price would leave out."""
    cure += f" If the column changes no price, name it with {spelled('keep')}."
    return InputError(heading, f"{shown(text)} {problem}", cure, UNPRICED_TERM, hints={"option": "keep"})


def _affirmed(text: str) -> list[str]:
    """Its runs of words. A text that ends in American has `american option`, and `no barrier` has none."""
    return runs_of_words(f"{_DENIED.sub(' ', text)} option")


def _names_another_payoff(text: str) -> bool:
    return not phrases("trades", "other_payoffs").isdisjoint(_affirmed(text))


@cache
def _payoffs_other_than(variants: frozenset[str]) -> frozenset[str]:
    return phrases("trades", "other_payoffs") | (phrases("trades", "variants") - variants)


def _says_sold(text: str) -> bool:
    return (len(text) > 1 and direction_in(text) == "sell") or mentions(text, "trades", "sold_options")


def check_titles(table: Table, *, is_signed: bool) -> None:
    """Knock-out puts are what the lines are. Barrier Energy Ltd may be no more than whose they are."""
    has_own_column = any(map(_names_another_payoff, table.headings))  # which speaks for each trade
    for title in table.captions:
        problem = f"its title says {shown(title)}"
        if not is_signed and _says_sold(title):
            raise table.fault(
                None, problem, "Say which trades are sold in a column headed Buy/Sell.", UNPRICED_TERM
            )
        if has_own_column or not _names_another_payoff(title):
            continue
        is_of_options = plain(title) in phrases("trades", "other_payoffs") or words(title) & _OPTIONS
        if is_of_options and not words(title) & phrases("trades", "also_plain"):
            cure = "Name each line's contract in a column headed Structure, and take that out of the title."
            raise table.fault(None, problem, cure, UNPRICED_TERM)
        table.warn(f"{problem}, but each line is priced as a plain average-price option")


@lru_cache(maxsize=256)
def require_harmless_section(title: str, context: Context) -> None:
    """Refuses a line of one cell, among the trades, that could change the prices of those below it."""
    currencies = {code for code in re.findall(r"\b[A-Z]{3}\b", title) if measure_of_unit(code).currency}
    in_other_money = context.currency and currencies - {context.currency}
    is_sold = not context.is_signed and _says_sold(title)
    if in_other_money or is_sold or _names_another_payoff(title) or _changes_a_unit(title):
        cure = "Say it in a column of each trade, or remove that line if it changes no price."
        raise InputError(
            "section", f"{shown(title)} is above this trade, and is not applied", cure, UNPRICED_TERM
        )


def _is_neutral(heading: str, text: str, context: Context) -> bool:
    """Whether a term's cell leaves the trade as it is priced."""
    figure, unit = split_figure(text.removesuffix("x"))
    numbers = {parse_number(figure, "."), parse_number(figure, ",")} - {None}
    if is_usual_under(heading, text) or (mentions(heading, "trades", "lot_sizes") and context.lot in numbers):
        return True
    if numbers and mentions(heading, "trades", "multipliers"):
        return numbers == {100 if "%" in unit + heading else 1}
    if numbers:
        return numbers == {0}
    if "calendar" in words(heading) and context.calendar in words(text):
        return True
    return plain(text) in phrases("trades", "neutral") and plain(heading) != "asian"


def _changes_a_unit(text: str) -> bool:
    """Whether a remark is `bbl/d`, or says `strike in cents`."""
    if not _HAS_A_UNIT.search(text):  # the usual case, and quickly
        return False
    if _LEADS_TO_A_UNIT.search(text):
        measures = [said_in_title(text, "strike"), said_in_title(text, "quantity")]
    else:
        measures = [measure_of_unit(text)] if len(text) > 2 and is_measure(text) else []
        measures = [measure for measure in measures if measure.unit or measure.coin]
    return any(measure.coin == "minor" or measure.scale or measure.per == "day" for measure in measures)


def _hides_a_field(role: Role, heading: str, text: str, context: Context) -> bool:
    """Whether it could be the size or the direction, in a table that has no other."""
    if not context.has_size and mentions(heading, "trades", "sizes"):
        least = _MOST_VOLATILITY if "vol" in words(heading) else 0.0
        return abs(parse_number(split_figure(text)[0], ".") or 0) > least
    if context.is_signed:
        return False
    if mentions(heading, "trades", "sides"):
        return plain(heading) in ("buyer", "seller") or bool(direction_in(text))
    if role in ("labels", "marks", "market_figures", "terms"):
        return False
    if direction_in(heading.lower().removeprefix("is")) and len(heading) > 2:  # Is Buy, or Sold
        return True
    return _says_sold(text) or (role != "remarks" and direction_in(text) == "sell")


def _may_be_a_term(heading: str, text: str, context: Context) -> bool:
    if is_figure(text):
        return not is_date(text) and not _is_neutral(heading, text, context)
    return plain(text) in phrases("trades", "yes") or (is_measure(text) and not is_number(text))


def may_object(role: Role, heading: str) -> bool:
    """Whether any cell of such a column could fail a trade."""
    if role == "kept":
        return False
    is_harmless = role in ("labels", "marks", "market_figures")
    return not is_harmless or mentions(heading, "trades", "sizes") or mentions(heading, "trades", "sides")


def require_harmless(role: Role, heading: str, text: str, context: Context) -> None:
    """Refuses a cell that could change the price."""
    if is_blank(text):
        return
    if _hides_a_field(role, heading, text, context):
        raise unpriced(heading, text, "may be the trade's size or direction", _RENAME_IT)
    if role == "terms" and not _is_neutral(heading, text, context):
        if plain(heading) in phrases("trades", "frequencies"):
            cure = "Head it Volume Frequency, Fixing Frequency or Settlement Frequency."
            raise unpriced(heading, text, "could be said of the size, the fixings or the payments", cure)
        raise unpriced(heading, text, "is not a term of this kind of trade")
    if role in ("terms", "labels", "marks", "market_figures"):
        return
    is_other_instrument = role != "remarks" and plain(text) in phrases("trades", "other_instruments")
    if is_other_instrument or not _payoffs_other_than(context.variants).isdisjoint(_affirmed(text)):
        raise unpriced(heading, text, "is not a plain average-price option")
    if role == "structures" and not (
        words(text) <= phrases("trades", "plain_options") or is_combination(text)
    ):
        raise unpriced(heading, text, "is not a kind of option that is priced")
    if role == "remarks" and _changes_a_unit(text):
        cure = "Put the unit in its figure's heading, like Strike (c/gal) or Volume (bbl/d)."
        raise unpriced(heading, text, "gives a unit, which is not applied from here", cure)
    if role == "unknown" and _may_be_a_term(heading, text, context):
        raise unpriced(heading, text, "may be a term of the trade, and its heading is not known", _RENAME_IT)


def is_combination(text: str) -> bool:
    """Whether it names several options together, such as a collar."""
    return mentions(text, "trades", "combinations")
