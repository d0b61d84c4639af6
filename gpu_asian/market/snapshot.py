"""The market on one day."""

from datetime import date
from typing import Annotated, Self

from pydantic import Field, Tag, model_validator

from gpu_asian.contracts.products import PRODUCTS, RESERVED
from gpu_asian.curves.curve import Curve, NumberOrCurve, require_within
from gpu_asian.errors import InputError, at, suggest
from gpu_asian.market.forwards import Contracts, Forward
from gpu_asian.models.bachelier import Bachelier
from gpu_asian.models.black import Black
from gpu_asian.models.square_root import SquareRoot
from gpu_asian.models.volatility import total_variances
from gpu_asian.validation import shown
from gpu_asian.values import Day, Number, Text, Value, by_kind, not_available, valuation_date_needed

Model = Annotated[
    Annotated[Black, Tag("<black>")]
    | Annotated[Bachelier, Tag("<bachelier>")]
    | Annotated[SquareRoot, Tag("<square_root>")],
    by_kind("black", "bachelier", "square_root"),
]


class Underlying(Value):
    """A price that can be averaged."""

    forward: Forward
    model: Model
    fixings: dict[Day, Number] = Field(default_factory=dict)
    """Published prices by date. Those after the valuation date are ignored."""
    product: Text | None = None
    """The listed product whose calendar and roll apply, if it is not the underlying's own name."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.product in RESERVED:
            raise not_available("product", f"the product {self.product}", "Remove it, and list the dates.")
        if self.product is not None and self.product not in PRODUCTS:
            cure = suggest(self.product, PRODUCTS)
            raise InputError("product", f"{shown(self.product)} is not a listed product", cure)
        return self


class Market(Value):
    """Everything that prices depend on. Nothing is read from the clock."""

    _not_available = frozenset({"correlations"})

    valuation_date: Day | None = None
    """Needed wherever there are dates, which count ACT/365F from it."""
    rate: NumberOrCurve = 0.0
    """Continuously compounded zero rates: 0.05 is 5%."""
    underlyings: dict[Text, Underlying] = Field(min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_within("rate", self.rate, -0.99, 0.99, "Give the rate as a decimal: 0.05 is 5%.")
        _require_date_for("rate", self.rate, self.valuation_date)
        for name, underlying in self.underlyings.items():
            _check_underlying(name, underlying, self.valuation_date)
        return self


def curves_of(model: Value) -> dict[str, Curve]:
    """The model's parameters that vary with time, by their paths."""
    curves: dict[str, Curve] = {}
    for name, value in model:
        if isinstance(value, Curve):
            curves[name] = value
        elif isinstance(value, Value):
            curves |= {f"{name}.{inner}": curve for inner, curve in curves_of(value).items()}
    return curves


def _require_date_for(field: str, given: object, today: date | None) -> None:
    if today is None and (isinstance(given, Contracts) or (isinstance(given, Curve) and given.dates)):
        raise at(valuation_date_needed(f"{field} is given by date"), "valuation_date")


def _check_underlying(name: str, underlying: Underlying, today: date | None) -> None:
    field, model = f"underlyings.{name}", underlying.model
    _require_date_for(f"{field}.forward", underlying.forward, today)
    for parameter, curve in curves_of(model).items():
        _require_date_for(f"{field}.model.{parameter}", curve, today)
    if isinstance(underlying.forward, Contracts) and (underlying.product or name) not in PRODUCTS:
        raise InputError(
            f"{field}.product",
            f"prices by contract need a listed product's expiries, and there are none for {shown(name)}",
            f"Set product to one of: {', '.join(PRODUCTS)}. Or give the forward as a curve by dates.",
        )
    if isinstance(model, Black | Bachelier) and isinstance(model.vol, Curve):
        try:
            total_variances(model.vol, today)
        except InputError as error:
            raise at(error, f"{field}.model.{error.field}") from None
