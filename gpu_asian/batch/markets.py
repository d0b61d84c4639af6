"""A job file's market on each of its dates."""

from collections.abc import Callable, Collection, Mapping
from datetime import date, timedelta
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpu_asian.base.validation import shown
from gpu_asian.base.values import parse
from gpu_asian.batch.job_file import PriceSource, RateSource, Source, VolSource, names_a_file
from gpu_asian.contracts.calendars import WEEKDAYS
from gpu_asian.contracts.listing import listing_of
from gpu_asian.errors import InputError, at
from gpu_asian.files.readers.curves import CURVE, curve_in
from gpu_asian.files.readers.daily import Daily
from gpu_asian.files.readers.fixings import read_fixings
from gpu_asian.files.readers.products import catalogue_of
from gpu_asian.files.readers.rates import RATES, STALEST, dates_are_maturities, rates_in
from gpu_asian.files.readers.reading import Reading
from gpu_asian.files.readers.volatilities import VOL_MODELS, VolModel, VolOptions, vols_in
from gpu_asian.files.readers.volatility_layouts import SURFACE
from gpu_asian.files.tabular.documents import Document, document_of
from gpu_asian.files.tabular.finding import find_table
from gpu_asian.files.text import read_bytes

SourceT = TypeVar("SourceT", bound=Source)


class Inputs:
    """The files that a job file names, which are relative to its folder.

    Attributes:
        digests: Of each one's contents, by its name in the job.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.digests: dict[str, str] = {}
        self._documents: dict[str, Document] = {}

    def document(self, source: Source) -> Document:
        """The file's contents, which are read once, and are what its digest is of."""
        if source.file not in self._documents:
            path = self._folder / source.file
            document = self._documents[source.file] = document_of(path)
            self.digests[source.file] = sha256(document.data).hexdigest()
            if read_bytes(path) != document.data:
                raise InputError(str(path), "is still being written", "Try again when it is complete.")
        return self._documents[source.file]


class _Feed(NamedTuple):
    """Figures that are read from a file for each day."""

    on: Callable[[date | None], Reading[Any]]
    days: Collection[date] = ()


def source_of(kind: type[SourceT], field: str, given: object) -> SourceT:
    """What stands at this field for a file."""
    try:
        return parse(kind, given)
    except InputError as error:
        raise at(error, f"{field}.{error.field}") from None


def _fields(field: str, given: object) -> dict[str, Any]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            field, f"{shown(given)} is empty or of the wrong type", "Give names and their values."
        )
    return dict(given)


class Markets:
    """Every file is read when this is made, so none can change under a running job.

    Attributes:
        names: Of the underlyings.
        warnings: Those that are not of any one day.
    """

    def __init__(self, market: Mapping[str, Any], inputs: Inputs) -> None:
        self._inputs, self._market = inputs, dict(market)
        self.products = market.get("products")
        self._catalogue = catalogue_of(self.products)
        self._curves, self._vols = dict[str, _Feed](), dict[str, _Feed]()
        self._fixings: dict[str, dict[str, float]] = {}
        self.warnings: list[str] = []
        self._underlyings = {
            name: _fields(f"market.underlyings.{name}", each)
            for name, each in _fields("market.underlyings", market.get("underlyings", {})).items()
        }
        self.names = list(self._underlyings)
        rate, rates = market.get("rate"), market.get("rates")
        self._rates = self._read_rates("market.rate", rate) if names_a_file(rate) else None
        self._currency_rates = {
            code: self._read_rates(f"market.rates.{code}", given)
            for code, given in (rates.items() if isinstance(rates, Mapping) else ())
            if names_a_file(given)
        }
        for name, underlying in self._underlyings.items():
            field, model = f"market.underlyings.{name}", underlying.get("model")
            if names_a_file(given := underlying.get("forward")):
                self._curves[name] = self._read_curves(
                    name, source_of(PriceSource, f"{field}.forward", given)
                )
            if names_a_file(given := underlying.get("fixings")):
                self._fixings[name] = self._read_fixings(
                    name, source_of(PriceSource, f"{field}.fixings", given)
                )
            if isinstance(model, Mapping) and names_a_file(given := model.get("vol")):
                if str(model.get("kind")) not in VOL_MODELS:
                    problem = "a file holds Black or normal volatilities, and this model is another"
                    raise InputError(f"{field}.model.vol", problem, "Give a number, or the kind black.")
                source = source_of(VolSource, f"{field}.model.vol", given)
                self._vols[name] = self._read_vols(name, source, VOL_MODELS[model["kind"]])

    def products_by_name(self) -> dict[str, str]:
        """Each underlying's."""
        return {name: self._product(name) for name in self.names}

    def _product(self, name: str) -> str:
        return str(self._underlyings[name].get("product") or name)

    def _read_rates(self, field: str, given: object) -> _Feed:
        source = source_of(RateSource, field, given)
        table = find_table(self._inputs.document(source), RATES, source.hints())
        daily = Daily(table, dated=not dates_are_maturities(table))
        return _Feed(
            lru_cache(1)(lambda day: rates_in(daily.on(day, STALEST), day, source.basis, source.unit))
        )

    def _read_curves(self, name: str, source: PriceSource) -> _Feed:
        product = source.product or self._product(name)
        daily = Daily(find_table(self._inputs.document(source), CURVE, source.hints(), product))
        on = lru_cache(1)(lambda day: curve_in(daily.on(day), self._catalogue, product, day))
        return _Feed(on, frozenset(daily.days))

    def _read_vols(self, name: str, source: VolSource, model: VolModel) -> _Feed:
        product = source.product or self._product(name)
        daily = Daily(find_table(self._inputs.document(source), SURFACE, source.hints(), product))

        def on(day: date | None) -> Reading[Any]:
            curve = self._curves.get(name)
            forward = curve.on(day).value if curve else self._underlyings[name].get("forward")
            options = VolOptions(source.axis, source.unit, source.tenors, model, forward)
            return vols_in(daily.on(day), self._catalogue, product, day, options)

        return _Feed(lru_cache(1)(on))

    def _read_fixings(self, name: str, source: PriceSource) -> dict[str, float]:
        product = source.product or self._product(name)
        found = read_fixings(self._inputs.document(source), product, products=self.products, **source.hints())
        self.warnings += found.warnings
        return found.value

    def behind(self, name: str) -> list[str]:
        """The market's underlyings that an option on this one, or on this listed spread, depends on."""
        if name in self._underlyings:
            return [name]
        terms, listed = self._catalogue.get(name), self._catalogue.name_of
        wanted = {listed(each) for each in (terms and terms.legs) or [name]} - {None}
        return [each for each in self.names if listed(self._product(each)) in wanted]

    def histories(self, names: Collection[str]) -> list[Collection[date]]:
        """The days of each of these underlyings' curves that is a history."""
        return [self._curves[name].days for name in names if name in self._curves and self._curves[name].days]

    def own_date(self, names: Collection[str]) -> date | None:
        """The date of these underlyings' curves, of which none is a history."""
        days = {self._curves[name].on(None).date for name in names if name in self._curves}
        if len(days) > 1 or None in days:
            raise InputError("dates", "missing, and the curves have no one date", "List the valuation dates.")
        return next(iter(days), None)

    def pricing_days(self, names: Collection[str], first: date, last: date) -> list[date]:
        """The days on which all of these underlyings are priced."""
        listed = filter(None, (self._catalogue.name_of(self._product(name)) for name in names))
        calendars = [listing_of(name, self._catalogue[name]).calendar for name in listed] or [WEEKDAYS]
        days = [set(each.days(np.datetime64(first), np.datetime64(last)).tolist()) for each in calendars]
        return sorted(set.intersection(*days))

    def on(
        self, day: date | None, names: Collection[str], look_back: int | None
    ) -> tuple[dict[str, Any], list[str]]:
        """A request's market of these underlyings, and the files' warnings.

        Args:
            look_back: How many days of fixings can matter; None for all.
        """
        warnings: list[str] = []

        def figures(feed: _Feed) -> Any:
            warnings.extend((found := feed.on(day)).warnings)
            return found.value

        first, last = str(day - timedelta(look_back)) if day and look_back else "", str(day or date.max)
        underlyings = {name: dict(self._underlyings[name]) for name in names}
        for name, fields in underlyings.items():
            if name in self._curves:
                fields["forward"] = figures(self._curves[name])
            if name in self._vols:
                fields["model"] = {**fields["model"], "vol": figures(self._vols[name])}
            if name in self._fixings:
                fields["fixings"] = {key: x for key, x in self._fixings[name].items() if first <= key <= last}
        market = self._market | {"valuation_date": day, "underlyings": underlyings}
        if self._rates:
            market["rate"] = figures(self._rates)
        if self._currency_rates:
            read = {code: figures(feed) for code, feed in self._currency_rates.items()}
            market["rates"] = {**self._market["rates"], **read}
        if isinstance(listed := market.get("correlations"), list | tuple):
            absent = [name for name in self.names if name not in names]
            market["correlations"] = [each for each in listed if not _concerns(each, absent)]
        return market, list(dict.fromkeys(warnings))


def _concerns(correlation: object, names: list[str]) -> bool:
    between = correlation.get("between") if isinstance(correlation, Mapping) else None
    return isinstance(between, list | tuple) and any(name in between for name in names)
