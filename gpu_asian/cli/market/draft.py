"""A market while the flags fill it in."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from typing import Any

from gpu_asian.base.validation import shown
from gpu_asian.cli.flags import MarketFlags
from gpu_asian.cli.options import read_products, read_request
from gpu_asian.cli.sources import Source, source_of
from gpu_asian.cli.terminal import say
from gpu_asian.errors import InputError
from gpu_asian.files.readers.days import as_day
from gpu_asian.files.readers.products import OTHER_PRODUCT, catalogue_of, listed_name
from gpu_asian.files.readers.reading import Reading
from gpu_asian.files.tabular.documents import Document


def as_object(field: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(field, f"{shown(given)} is of the wrong type", "Give an object of names and values.")
    return dict(given)


def named_number(flag: str, text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    try:
        return name, float(number)
    except ValueError:
        raise InputError(flag, f"{shown(number)} is not a number", "Write it like 0.28.") from None


class MarketDraft:
    """The market of --market, and what the other flags have changed so far.

    Attributes:
        origins: For a field of the request, the flag or the file that it came from.
        notes: Which file was taken for which underlying, where neither it nor its flag says.
        warnings: Of the files, and of what was assumed.
        documents: Each file that has been read, so that none is parsed twice.
        of_one_day: Whether a file of another day than --market is refused, unless --date settles it.
    """

    def __init__(self, flags: MarketFlags, *, of_one_day: bool = False) -> None:
        self.of_one_day = of_one_day and flags.date is None
        self.documents: dict[str, Document] = {}
        base = as_object(str(flags.market), read_request(flags.market)) if flags.market else {}
        self.flags, self.base = (
            flags,
            as_object("market", base["market"]) if "market" in base else base,
        )
        self.underlyings = {
            name: as_object(f"market.underlyings.{name}", each)
            for name, each in as_object("market.underlyings", self.base.get("underlyings", {})).items()
        }
        self.products = as_object("market.products", self.base.get("products", {})) | read_products(
            flags.products
        )
        self.catalogue = catalogue_of(self.products)
        self.day: date | None = as_day(flags.date)
        if self.day is None and "valuation_date" in self.base:
            try:
                self.day = as_day(self.base["valuation_date"])
            except InputError as error:
                raise InputError("market.valuation_date", error.problem, error.cure) from None
        self.origins: dict[str, str] = {} if flags.market else {"market.valuation_date": "--date"}
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def names(self) -> dict[str, str]:
        """The underlyings that the market and the flags name, each with its product or else its name."""
        sources = map(source_of, [*(self.flags.curve or ()), *(self.flags.fx or ())])
        names = [*self.underlyings, *(self.key(source.name) for source in sources if source.name)]
        return {name: str(self.underlyings.get(name, {}).get("product") or name) for name in names}

    def require_same_day(self, source: Source, reading: Reading[Any]) -> None:
        """P&L on a market of two days would put one day's move on the other."""
        if self.of_one_day and reading.other_date and "valuation_date" in self.base:
            problem = f"missing, and {source.path} is for {reading.other_date} and --market for {self.day}"
            raise InputError(
                "--date", problem, f"Give the day to value on, as in --date {reading.other_date}."
            )

    def key(self, name: str) -> str:
        """The market's own name for an underlying, or else the listed one."""
        if name in self.underlyings:
            return name
        listed = listed_name(self.catalogue, name)
        same = [
            key
            for key, each in self.underlyings.items()
            if key.upper() == name.upper()
            or (listed and self.catalogue.name_of(str(each.get("product") or key)) == listed)
        ]
        return same[0] if len(same) == 1 else listed or (name.upper() if "_PER_" in name.upper() else name)

    def set(self, flag: str, key: str, field: str, value: object, origin: str) -> None:
        if key not in self.underlyings:
            self.warnings.append(f"{flag}: {key} has no curve, so this is not used for it.")
            return
        self.underlyings[key][field] = value
        self.origins[f"market.underlyings.{key}.{field}"] = origin

    def read_each(
        self,
        flag: str,
        texts: list[str] | None,
        needed: list[str],
        reader: Callable[..., Reading[Any]],
        of_underlying: Callable[[str], dict[str, Any]] = lambda key: {},
        **more: Any,
    ) -> dict[str, tuple[Source, Reading[Any]]]:
        """A file with no NAME serves each underlying that it has, of those that have no file of their own.

        `more` is further arguments for the reader, and `of_underlying` gives those that differ.
        """
        sources, found = [source_of(text) for text in texts or ()], dict[str, tuple[Source, Reading[Any]]]()
        taken = {self.key(each.name) for each in sources if each.name}
        free = [
            key for key in needed if key not in taken and (key in self.underlyings or self.catalogue.get(key))
        ]
        for source in sources:
            served, refusals = {}, []
            for name in [source.name] if source.name else free:
                product = self.underlyings.get(self.key(name), {}).get("product") or name
                try:
                    served[self.key(name)] = source.read(
                        reader,
                        self.documents,
                        product=product,
                        products=self.products,
                        **more,
                        **of_underlying(self.key(name)),
                    )
                except InputError as error:
                    if source.name or error.code != OTHER_PRODUCT:
                        raise
                    refusals.append(error)
            if not served and (refusals or not self.underlyings):
                cure = f"Name the underlying, as in {flag} CL={source.path}."
                raise refusals[0] if refusals else InputError(flag, "no trade is on a listed product", cure)
            if not served:
                self.warnings.append(f"{flag}: no underlying is left for {source.path}, so it is not used.")
            if len({each.product for each in served.values()}) < len(served):
                problem = f"{source.path} does not say whether it is for {' or '.join(served)}"
                raise InputError(flag, problem, f"Name it, as in {flag} {next(iter(served))}={source.path}.")
            for key, each in served.items():
                if key in found:
                    raise InputError(
                        flag,
                        f"{found[key][0].path} and {source.path} both have {key}",
                        "Give it once, as NAME=FILE.",
                    )
                found[key] = source, each
                if not (source.name or each.product):
                    self.notes.append(f"{source.path} names no product, and is used for {key}.")
                self.warnings += each.warnings
        return found

    def say_notes(self) -> None:
        """Each once, on standard error."""
        for note in dict.fromkeys(self.notes):
            say("note", note)

    @contextmanager
    def saying_warnings_on_failure(self) -> Iterator[None]:
        """They otherwise go in the result, which is where they are then said from."""
        try:
            yield
        except InputError:
            for warning in dict.fromkeys(self.warnings):
                say("warning", warning)
            raise
