"""Reads volatilities: one for each contract or expiry, or smiles by strike, delta or moneyness."""

import datetime
import re
from dataclasses import replace
from datetime import date
from typing import Any, Literal, NamedTuple, Unpack, get_args

from gpu_asian.base.collector import uncollected
from gpu_asian.base.validation import shown
from gpu_asian.contracts.products import Catalogue, OwnProducts
from gpu_asian.files.readers.days import as_day, require_day
from gpu_asian.files.readers.per_cent import UNITS, Unit
from gpu_asian.files.readers.products import Chosen, catalogue_of, require_listing
from gpu_asian.files.readers.reading import Reading, reading, require_valid
from gpu_asian.files.readers.volatility_layouts import AXES, SURFACE, Axis, Quote, quotes_of
from gpu_asian.files.readers.volatility_smiles import (
    black_figures,
    normal_figures,
    on_one_axis,
    smiles_of,
    unit_in_a_title,
)
from gpu_asian.files.readers.volatility_terms import (
    AT_THE_MONEY,
    Smiles,
    SmileTerm,
    Tenors,
    by_contract_if_needed,
    expiries_of,
    variance_falls,
)
from gpu_asian.files.tabular.documents import Source
from gpu_asian.files.tabular.draft import cell
from gpu_asian.files.tabular.finding import find_table, require_choice
from gpu_asian.files.tabular.measures import measure_of_unit, split_figure
from gpu_asian.files.tabular.table import Hints, Table
from gpu_asian.files.vocabulary import mentions, plain, words
from gpu_asian.models.bachelier import Bachelier
from gpu_asian.models.black import Black
from gpu_asian.models.surface import Smile

VolModel = Literal["black", "bachelier"]
VOL_MODELS: dict[str, VolModel] = {"black": "black", "markov_functional": "black", "bachelier": "bachelier"}
"""The volatilities that each `kind` of model takes from a file."""

FORWARD_NEEDED = "forward_needed"

_FIELDS = {"strike": "strikes", "delta": "deltas", "moneyness": "moneyness"}
_LOGNORMAL = re.compile(r"log[ _-]?normal", re.IGNORECASE)


class VolOptions(NamedTuple):
    """As the arguments of `read_vols`."""

    axis: Axis | None = None
    unit: Unit | None = None
    tenors: Tenors | None = None
    model: VolModel | None = None
    forward: Any = None


def _says_normal(text: str, phrases: str = "normal") -> bool:
    return mentions(_LOGNORMAL.sub("", text), "volatilities", phrases)


def _require_implied(table: Table, columns: set[int], labels: list[str]) -> None:
    """Refuses any but a point's own implied volatility a year. `labels` are their headings and models."""
    for text in (*table.captions, *labels):
        is_daily = mentions(text, "volatilities", "daily")
        if mentions(text, "volatilities", "others") or (is_daily and text in labels):
            cure = "Give each point's own implied volatility a year, Black or normal, and call it that."
            raise table.fault(None, f"{shown(text)} is not a kind of volatility that is read", cure)
        if is_daily:
            table.warn(f"{shown(text)} is taken to mean each day's volatilities a year")
    for column in columns:
        if table.header.measure(column).per not in ("", "year"):
            problem = f"{shown(table.headings[column])} is not for a year"
            raise table.fault(None, problem, "Give volatilities a year.")


def _require_no_hint_of_normal(table: Table, quotes: list[Quote]) -> None:
    """Refuses the word in a title, or a column of price units where there is nothing else for it to be of."""
    header = table.header
    hints = [title for title in table.captions if "normal" in words(_LOGNORMAL.sub("", title))]
    has_prices = header.columns("underlying_price") or any(header.price_ranks())
    if quotes and not has_prices and quotes[0].point.axis != "strike":
        units = [cell(quotes[0].series.line, column) for column in header.columns("unit")]
        hints += [text for text in units if measure_of_unit(text).coin]
    if hints:
        cure = "If they are in price units, call them Normal vols in a title. If not, leave that out."
        raise table.fault(None, f"{shown(hints[0])} may mean that they are normal ones", cure, "ambiguous")


def _are_normal(table: Table, quotes: list[Quote]) -> bool:
    """Whether the file says that the volatilities are in price units. Those of any other kind are refused."""
    header = table.header
    columns = {quote.column for quote in quotes}
    models = {cell(quote.series.line, column) for column in header.columns("quote_type") for quote in quotes}
    headings = [header.texts[column] for column in sorted(columns | {0})]
    _require_implied(table, columns, [*headings, *models])
    normal_models = {text for text in models if text == "N" or _says_normal(text)}
    if normal_models and any(mentions(text, "volatilities", "black") for text in models - normal_models):
        raise table.fault(None, "it has both normal and Black volatilities", "Keep those of one kind.")
    units = {split_figure(cell(quote.series.line, quote.column))[1] for quote in quotes[:100]}
    measures = [*map(header.measure, columns), *map(measure_of_unit, units)]
    if any(measure.coin for measure in measures):
        return True
    if all(mentions(header.texts[column], "volatilities", "black") for column in columns):
        return False
    if normal_models or any(_says_normal(text) or "(N)" in text for text in headings):
        return True
    if any(plain(text) == "normal" or _says_normal(text, "normal_in_a_title") for text in table.captions):
        return True
    titled = measure_of_unit(unit_in_a_title(table))
    if titled.unit or titled.coin == "minor":  # Vols (USD) may only name the market
        return True
    if not any(measure.fraction for measure in measures):
        _require_no_hint_of_normal(table, quotes)
    return False


def _vol(table: Table, smiles: Smiles, axis: Axis | None) -> dict[str, Any]:
    """A model's `vol`."""
    smiles = dict(sorted(smiles.items()))
    field, first = min(smiles)
    last = max(smiles).when
    table.note(f"{len(smiles):,} {f'smiles by {axis}' if axis else 'volatilities'}, from {first} to {last}")
    if axis is None:
        flat = {term.when: smile[0.0] for term, smile in smiles.items()}
        if field == "contract":
            return {"contracts": flat}
        return {"dates" if isinstance(first, str) else "times": list(flat), "values": list(flat.values())}
    written = []
    for term, smile in smiles.items():
        levels = sorted(smile, key=(lambda delta: -(delta % 1)) if axis == "delta" else None)
        written.append({field: term.when, _FIELDS[axis]: levels, "vols": [smile[level] for level in levels]})
        require_valid(table, Smile, written[-1], f"the smile of {term}")
    return {"smiles": written}


def _of_normal(
    table: Table, smiles: Smiles, axis: Axis | None, chosen: Chosen, day: date | None, options: VolOptions
) -> tuple[Smiles, Axis | None, VolModel]:
    """Bachelier's model takes one for each expiry, whose total variance rises. Any others become Black's."""
    by_contract = next(iter(smiles)).field == "contract"
    listing = require_listing(table, chosen.listing) if by_contract else chosen.listing
    if all(smile.keys() == {AT_THE_MONEY.get(axis or "")} for smile in smiles.values()):
        smiles = {term: {0.0: vol} for term, smile in smiles.items() for vol in smile.values()}
        axis = None
    if axis is None and options.model != "black" and not (day and variance_falls(smiles, axis, listing, day)):
        if by_contract:
            expiries = expiries_of(smiles, listing, day or date.min)
            smiles = {SmileTerm("expiry", str(expiries[term])): smile for term, smile in smiles.items()}
        table.warn("its volatilities are normal ones, in price units, so they are for the model bachelier")
        return smiles, None, "bachelier"
    if options.model == "bachelier":
        problem = "the model bachelier holds neither a smile nor a total variance that falls"
        raise table.fault(None, problem, "Give the model black, and they are turned into Black volatilities.")
    if options.forward is None:
        problem = "Bachelier's model cannot hold these volatilities, and Black ones need the forward curve"
        cure = "Price with it beside a curve. In Python or over HTTP, pass the underlying's forward."
        raise table.fault(None, problem, cure, FORWARD_NEEDED)
    from gpu_asian.files.readers.normal_vols import as_black  # it needs much of the library

    today = require_day(table, day, "a normal smile")
    smiles = by_contract_if_needed(table, smiles, axis, listing, day, options.tenors)
    smiles, axis = as_black(table, smiles, axis, options.forward, chosen, today)
    return smiles, axis, "black"


@uncollected()
def vols_in(
    table: Table, catalogue: Catalogue, product: str | None, asked: date | None, options: VolOptions
) -> Reading[dict[str, Any]]:
    """As `read_vols`, from a table that has been found."""
    quotes, chosen, day = quotes_of(table, catalogue, product, asked, options.axis)
    quotes, axis = on_one_axis(table, quotes, options.axis)
    model: VolModel = "black"
    if _are_normal(table, quotes):
        smiles = smiles_of(table, quotes, normal_figures(table, quotes, chosen), axis, chosen, day)
        smiles, axis, model = _of_normal(table, smiles, axis, chosen, day, options)
    elif options.model == "bachelier":
        cure = "Give the model black, or head them Normal Vol if they are in price units."
        raise table.fault(None, "these are Black volatilities, and the model is bachelier", cure)
    else:
        smiles = smiles_of(table, quotes, black_figures(table, quotes, options.unit), axis, chosen, day)
        smiles = by_contract_if_needed(table, smiles, axis, chosen.listing, day, options.tenors)
    value = _vol(table, smiles, axis)
    require_valid(table, Black if model == "black" else Bachelier, {"vol": value}, "its volatilities")
    return replace(reading(table, value, day, chosen.name), model=model)


def read_vols(
    path: Source,
    product: str | None = None,
    date: datetime.date | str | None = None,
    *,
    axis: Axis | None = None,
    unit: Unit | None = None,
    tenors: Tenors | None = None,
    model: VolModel | None = None,
    forward: Any = None,
    products: OwnProducts | None = None,
    **hints: Unpack[Hints],
) -> Reading[dict[str, Any]]:
    """A surface, or a volatility for each contract or expiry, as the `vol` of the reading's `model`.

    Args:
        axis: `strike`, `delta` or `moneyness`, if the file does not say or has several.
        unit: `percent` or `decimal`, if the figures could be either.
        tenors: `contracts` takes each tenor for the future whose options expire nearest to it, and `expiries`
            keeps it as it is. The default is the second, unless total variance falls.
        model: `black` or `bachelier`, if only one will do.
        forward: The underlying's, which turns normal volatilities into Black ones.

    The other arguments and the errors are those of `read_curve`.
    """
    require_choice("--axis", axis, AXES)
    require_choice("--unit", unit, UNITS)
    require_choice("--tenors", tenors, get_args(Tenors))
    require_choice("model", model, get_args(VolModel))
    table = find_table(path, SURFACE, hints, product)
    options = VolOptions(axis, unit, tenors, model, forward)
    return vols_in(table, catalogue_of(products), product, as_day(date), options)
