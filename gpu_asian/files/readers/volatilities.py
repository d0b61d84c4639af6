"""Reads Black volatilities: one for each contract or expiry, or smiles by strike, delta or moneyness."""

import datetime
import re
from collections import defaultdict
from datetime import date
from statistics import median
from typing import Any, Literal, NamedTuple, Unpack, get_args

from gpu_asian.contracts.listing import Listing
from gpu_asian.files.readers import headings as known
from gpu_asian.files.readers.days import as_day, require_day
from gpu_asian.files.readers.products import (
    OwnProducts,
    catalogue_of,
    expiring,
    listing_named,
    nearbys,
    require_listing,
)
from gpu_asian.files.readers.reading import Reading, reading, require_valid
from gpu_asian.files.readers.series import Series, has_terms, month_of, series_of
from gpu_asian.files.readers.units import UNITS, Unit, as_decimals, hundredth
from gpu_asian.files.tabular.cells import Contract, is_blank, is_number
from gpu_asian.files.tabular.dates import is_date, settle_dates
from gpu_asian.files.tabular.draft import Draft
from gpu_asian.files.tabular.finding import FilePath, Kind, find_table, require_choice
from gpu_asian.files.tabular.table import Hints, Table, cell, columns, plain, words
from gpu_asian.models.black import Black
from gpu_asian.models.surface import Smile
from gpu_asian.validation import shown

Axis = Literal["strike", "delta", "moneyness"]

_AXES: dict[Axis, set[str]] = {
    "strike": known.STRIKES,
    "delta": {"delta", "calldelta", "putdelta", "forwarddelta"},
    "moneyness": {"moneyness", "kf", "relativestrike"},
}
_FIELDS = {"strike": "strikes", "delta": "deltas", "moneyness": "moneyness"}
_VOLS = {"volatility", "impliedvol", "impliedvolatility", "iv", "ivol", "impvol", "sigma", "blackvol"}
_AT_THE_MONEY = {"atm", "atmf", "atmvol", "atmvolatility", "atmiv", "dn", "atmdn"}
_SIDE = r"(?:(C|CALL|P|PUT)[ _]?)?"
_DELTA = re.compile(rf"{_SIDE}(-?[\d.,]+)[ _%-]?(?:D|DELTA)?[ _]?{_SIDE}(?:D|DELTA)?(?:[ _]?VOL)?")
_SPREAD_QUOTE = re.compile(r"(?<![A-Z])D?(RR|BF|FLY|STR)\b|RISK ?REV|BUTTERFLY|SKEW|(RR|BF)\d")


class _Quote(NamedTuple):
    """A volatility as written, and where on its smile: `level` is blank at the money."""

    series: Series
    axis: Axis | None
    level: str
    side: str
    vol: str


def _label(text: str) -> tuple[Axis | None, str, str] | None:
    """The axis if it shows, the level and the side of `25P`, `10D Call`, `90%`, `55` or `ATM`."""
    if plain(text) in _AT_THE_MONEY:
        return None, "", ""
    if is_number(text):
        return None, text, ""
    if (
        len(text) < 32
        and re.search("[A-Z\u0394]", text.upper())
        and (found := _DELTA.fullmatch(text.upper().replace("\u0394", "D")))
    ):
        return "delta", found[2], known.SIDE_OF.get((found[1] or found[3] or "").lower(), "")
    return None


def _ranks(headings: list[str]) -> list[list[int]]:
    # Beside a settlement, Vol is the volume.
    volume = any(known.price_ranks(headings)[0]) and columns(headings, {"open", "high", "low", "last"})
    return [columns(headings, _VOLS), [] if volume else columns(headings, {"vol", "vols"})]


def _is_surface(draft: Draft) -> bool:
    labels = [found for each in draft.headings if (found := _label(each))]
    across = len(labels) > 1 or any(not level for _, level, _ in labels)
    return has_terms(draft.headings) and (any(_ranks(draft.headings)) or across)


_SURFACE = Kind(
    tests=(_is_surface,),
    sheets=frozenset({"vol", "vols", "volatility", "volatilities", "surface", "smile", "smiles"}),
    missing="not a table of volatilities: no line heads both a contract column and a volatility column",
    cure="Give a table with columns such as Contract, Strike and Vol, or Contract, 25P, ATM and 25C.",
)


def _down(table: Table, found: list[Series]) -> list[_Quote]:
    """A line for each volatility."""
    vol, quotes = table.choose("volatility", *_ranks(table.headings)), []
    places = {axis: i for axis, meanings in _AXES.items() if (i := table.first(meanings)) is not None}
    for each in found:
        if not places:
            quotes.append(_Quote(each, None, "", "", cell(each.line, vol)))
        filled = {axis: text for axis, i in places.items() if not is_blank(text := cell(each.line, i))}
        if places and not filled:
            table.skip(each.line, "a line", f"has no {' or '.join(places)}")
        for axis, text in filled.items():
            if (label := _label(text)) is None:
                raise table.fault(each.line, f"{shown(text)} is not a {axis}", "Correct it.")
            headed = [side for side in ("call", "put") if side in table.headings[places[axis]].lower()]
            side = label[2] or each.side or "".join(headed)
            quotes.append(_Quote(each, label[0] or axis, label[1], side, cell(each.line, vol)))
    return quotes


def _across(table: Table, found: list[Series], axis: Axis | None) -> list[_Quote]:
    """A column for each point of the smile."""
    labels = {i: label for i, heading in enumerate(table.headings) if (label := _label(heading))}
    if any(shows for shows, _, _ in labels.values()):
        axis = "delta"
    elif axis is None and any(level for _, level, _ in labels.values()):
        said = words(" ".join(table.titles + table.headings))
        named = [each for each in _AXES if {each, f"{each}s"} & said]
        levels = {level.rstrip("%") for _, level, _ in labels.values() if level.endswith("%")}
        if levels and "delta" not in named and any(re.match(r"1\d\d", level) for level in levels):
            named = ["moneyness"]
        if len(named) != 1:
            cure = "Say which with --axis strike, delta or moneyness."
            raise table.fault(None, "its headings could be strikes, deltas or moneyness", cure, "ambiguous")
        [axis] = named
    return [
        _Quote(each, axis, level, side, cell(each.line, i))
        for each in found
        for i, (_, level, side) in labels.items()
    ]


def _levels(table: Table, quotes: list[_Quote], axis: Axis | None) -> list[float | None]:
    """Where each quote is on the axis, as a request writes it; None if it cannot be placed."""
    mark = table.mark(each.level for each in quotes)
    levels = [
        table.number(each.series.line, each.level, mark, axis or "level") if each.level else None
        for each in quotes
    ]
    sizes = [abs(level) for level in levels if level is not None]
    if axis == "strike" or not sizes:
        if any("%" in each.level for each in quotes):
            raise table.fault(
                None, "its strikes are in per cent", "Head them Moneyness, with 100% at the money."
            )
        return levels
    if max(sizes) > (1 if axis == "delta" else 10):
        levels = [level and hundredth(level) for level in levels]
    if axis == "moneyness":
        return [1.0 if level is None else level for level in levels]
    signed = any(level and level < 0 for level in levels)
    if not signed and any(
        level not in (None, 0.5) and not each.side for each, level in zip(quotes, levels, strict=True)
    ):
        table.warn("deltas that say neither call nor put are read as those of calls")
    return [
        0.5 if level is None or abs(level) == 0.5 else -abs(level) if each.side == "put" else level
        for each, level in zip(quotes, levels, strict=True)
    ]


def _terms(
    table: Table, found: list[Series], listing: Listing | None, day: date | None
) -> dict[object, tuple[str, Any]]:
    """For each term as written, the smile's `contract` or `expiry`."""
    written = {(type(each.term), each.term): each.line[0] for each in found}
    dated = ((number, term) for (_, term), number in written.items() if isinstance(term, str))
    days, months, counted = settle_dates(table.name, dated, table.hints.get("date_order")), {}, []
    if days and listing and listing.terms.averages == "first_nearby":
        months = expiring(table, listing.option_expiries, min(days.values()), max(days.values()))
        months = months if months.keys() >= set(days.values()) else {}
    if any(isinstance(term, int) for _, term in written):
        rule = require_listing(table, listing).option_expiries
        counted = nearbys(table, rule, require_day(table, day, "a numbered contract"))
        table.note(f"the first option to expire is on {counted[0]}")
    terms: dict[object, tuple[str, Any]] = {}
    for key in written:
        if isinstance(term := key[1], Contract):
            terms[key] = "contract", month_of(table, term, day)
        elif isinstance(term, str):
            terms[key] = ("contract", months[days[term]]) if months else ("expiry", str(days[term]))
        else:
            terms[key] = ("contract", counted[term - 1]) if isinstance(term, int) else ("expiry", term)
    if len({(field, type(value)) for field, value in terms.values()}) > 1:
        raise table.fault(None, "its lines mix contracts, dates and tenors", "Give the same on every line.")
    return terms


def _vol(
    table: Table, smiles: dict[tuple[str, Any], dict[float, float]], axis: Axis | None
) -> dict[str, Any]:
    """The `vol` of a Black model."""
    smiles = dict(sorted(smiles.items()))
    (field, first), (_, last) = min(smiles), max(smiles)
    table.note(f"{len(smiles):,} {f'smiles by {axis}' if axis else 'volatilities'}, from {first} to {last}")
    if axis is None:
        flat = {term: smile[0.0] for (_, term), smile in smiles.items()}
        knots = "dates" if isinstance(first, str) else "times"
        return (
            {"contracts": flat} if field == "contract" else {knots: list(flat), "values": list(flat.values())}
        )
    found = []
    for (_, term), smile in smiles.items():
        levels = sorted(smile, key=(lambda delta: -(delta % 1)) if axis == "delta" else None)
        found.append({field: term, _FIELDS[axis]: levels, "vols": [smile[level] for level in levels]})
        require_valid(table, Smile, found[-1], f"the smile of {term}")
    return {"smiles": found}


def _on_one_axis(table: Table, quotes: list[_Quote], asked: Axis | None) -> tuple[list[_Quote], Axis | None]:
    present = [axis for axis in _AXES if any(each.axis == axis and each.level for each in quotes)]
    if not present:
        return quotes, None
    if asked and asked not in present:
        raise table.fault(None, f"has no volatilities by {asked}", f"Give --axis {' or '.join(present)}.")
    axis = asked or present[0]
    if len(present) > 1 and not asked:
        table.warn(
            f"it has volatilities by {' and by '.join(present)}; those by {axis} are used. --axis chooses"
        )
    return [each for each in quotes if each.axis == axis], axis


def read_vols(
    path: FilePath,
    product: str | None = None,
    date: datetime.date | str | None = None,
    *,
    axis: Axis | None = None,
    unit: Unit | None = None,
    products: OwnProducts | None = None,
    **hints: Unpack[Hints],
) -> Reading[dict[str, Any]]:
    """The `vol` of a Black model: a surface, or one volatility for each contract or expiry.

    Args:
        axis: `strike`, `delta` or `moneyness`, if the file does not say or has several.
        unit: `percent` or `decimal`, if the figures could be either.

    The other arguments and the errors are those of `read_curve`.
    """
    require_choice("--axis", axis, get_args(Axis))
    require_choice("--unit", unit, UNITS)
    table, catalogue = find_table(path, _SURFACE, hints, product), catalogue_of(products)
    if words(" ".join(table.titles + table.headings).lower().replace("log-", "log")) & {
        "normal",
        "bachelier",
    }:
        raise table.fault(None, "its volatilities are normal ones", "Give Black volatilities, or use --vol.")
    for heading in table.headings:
        if _SPREAD_QUOTE.search(heading.upper()) and not hints.get("column"):
            problem = f"{shown(heading)} is a difference between volatilities, which is not read"
            raise table.fault(None, problem, "Give each point's own volatility, or take one with --column.")
    found, name, day = series_of(table, catalogue, product, as_day(date), options=None)
    across = sum(_label(each) is not None and not is_date(each) for each in table.headings)
    down = hints.get("column") or (any(_ranks(table.headings)) and across < 2)
    quotes, axis = _on_one_axis(table, _down(table, found) if down else _across(table, found, axis), axis)
    terms = _terms(table, found, listing_named(catalogue, product, name), day)
    vols = as_decimals(
        table, [(each.series.line, each.vol) for each in quotes], "volatility", unit, (1.5, 4.0), median
    )

    smiles: dict[tuple[str, Any], dict[float, float]] = defaultdict(dict)
    highest = max(filter(None, vols), default=0.0)
    for each, level, vol in zip(quotes, _levels(table, quotes, axis), vols, strict=True):
        line, term = each.series.line, terms[type(each.series.term), each.series.term]
        if not vol or (axis and level is None):
            table.skip(line, f"a point of {term[1]}", "has no strike" if vol else "has no volatility")
        elif vol < highest / 40 or vol > 10:
            problem = f"{shown(each.vol)} is out of line with the other volatilities"
            raise table.fault(line, problem, "Write them all in per cent, or all as decimals.")
        elif smiles[term].setdefault(level or 0.0, vol) != vol:
            raise table.fault(
                line, f"a second volatility for the same point of {term[1]}", "Keep one of them."
            )
    if not smiles:
        raise table.fault(
            None, "no line has both a contract and a volatility", "Write contracts like CLZ24 or Dec-24."
        )
    value = _vol(table, smiles, axis)
    require_valid(table, Black, {"vol": value}, "its volatilities")
    return reading(table, value, day, name)
