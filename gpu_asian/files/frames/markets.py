"""The tables and series in a market: its curves, fixings, volatilities and rates."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Any, TypeVar

from gpu_asian.base.frames import is_frame, market_holds_frames, underlying_holds_frames
from gpu_asian.base.values import Day, Value, parse
from gpu_asian.errors import InputError, at
from gpu_asian.files.readers.curves import read_curve
from gpu_asian.files.readers.exchange_rates import read_fx
from gpu_asian.files.readers.fixings import level_warnings, read_fixings
from gpu_asian.files.readers.rates import read_rates
from gpu_asian.files.readers.reading import Reading
from gpu_asian.files.readers.volatilities import VOL_MODELS, read_vols
from gpu_asian.files.tabular.frames import NamedFrame
from gpu_asian.files.tabular.spelling import options_as_fields

T = TypeVar("T")


class _Dated(Value):
    valuation_date: Day | None


def _valuation_date(prefix: str, market: Mapping[str, Any]) -> date | None:
    try:
        return parse(_Dated, {"valuation_date": market.get("valuation_date")}).valuation_date
    except InputError as error:
        raise at(error, prefix + error.field) from None


class MarketReader:
    """A table is named by its field, after a `prefix` such as `market.`. What is given is never changed.

    Attributes:
        warnings: Of all that has been read.
    """

    def __init__(self) -> None:
        self.warnings: list[str] = []

    def read(self, reader: Callable[..., Reading[T]], field: str, frame: Any, **options: Any) -> Reading[T]:
        """What one of the readers of files makes of a table."""
        try:
            with options_as_fields():
                reading = reader(NamedFrame(field, frame), **options)
        except InputError as error:
            if "option" not in error.hints:
                raise
            cure = f"{error.cure} To pass that, read the table first, with its gpu_asian.read_ function."
            raise InputError(error.field, error.problem, cure, error.code, hints=error.hints) from None
        self.warnings += reading.warnings
        return reading

    def underlying(
        self,
        prefix: str,
        given: dict[str, Any],
        name: str | None = None,
        day: date | None = None,
        products: Any = None,
    ) -> dict[str, Any]:
        """Outside a market it has no name or day, and its tables must say what they need of those."""
        fields, product = dict(given), given.get("product") or name
        if not isinstance(product, str | None):
            raise InputError(f"{prefix}product", "it is of the wrong type", "Give a product's name.")
        subject = {"product": product, "products": products}
        forward, fixings, model = given.get("forward"), given.get("fixings"), given.get("model")
        if is_frame(forward):
            forward = self.read(read_curve, f"{prefix}forward", forward, date=day, **subject).value
            fields["forward"] = forward
        if is_frame(fixings):
            field = f"{prefix}fixings"
            if name and "_PER_" in name:
                fields["fixings"] = self.read(read_fx, field, fixings, pair=name).value
            else:
                fields["fixings"] = self.read(read_fixings, field, fixings, **subject).value
                self.warnings += level_warnings(field, fields["fixings"], name or "", forward, day)
        if isinstance(model, dict) and is_frame(model.get("vol")):
            field, quoted_as = f"{prefix}model.vol", VOL_MODELS.get(str(model.get("kind")))
            if quoted_as is None:
                cure = f"Give a number, or a model whose kind is one of: {', '.join(VOL_MODELS)}."
                raise InputError(field, "this model takes no table of volatilities", cure)
            vols = self.read(
                read_vols, field, model["vol"], date=day, model=quoted_as, forward=forward, **subject
            )
            fields["model"] = model | {"vol": vols.value}
        return fields

    def market(self, prefix: str, given: Any) -> Any:
        """One that holds no table is returned as it is."""
        if not market_holds_frames(given):
            return given
        fields, day = dict(given), _valuation_date(prefix, given)

        def rate(field: str, curve: Any) -> Any:
            return self.read(read_rates, prefix + field, curve, date=day).value if is_frame(curve) else curve

        def underlying(name: str, own: Any) -> Any:
            if not underlying_holds_frames(own):
                return own
            return self.underlying(f"{prefix}underlyings.{name}.", own, name, day, given.get("products"))

        if "rate" in given:
            fields["rate"] = rate("rate", given["rate"])
        if isinstance(given.get("rates"), dict):
            fields["rates"] = {code: rate(f"rates.{code}", curve) for code, curve in given["rates"].items()}
        if isinstance(given.get("underlyings"), dict):
            fields["underlyings"] = {
                name: underlying(name, own) for name, own in given["underlyings"].items()
            }
        return fields
