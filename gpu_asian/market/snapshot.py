"""The market on one day."""

from datetime import date
from functools import cache
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    Field,
    GetPydanticSchema,
    SerializerFunctionWrapHandler,
    Tag,
    model_serializer,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from gpu_asian.base.frames import market_fields, underlying_fields
from gpu_asian.base.validation import shown
from gpu_asian.base.values import Day, Month, PricesByDay, Text, Value, Whole, by_kind, valuation_date_needed
from gpu_asian.contracts.currencies import require_iso_code
from gpu_asian.contracts.listing import Listing, listing_of, presumed_listing
from gpu_asian.contracts.products import Catalogue, Product
from gpu_asian.curves.curve import Curve, NumberOrCurve, require_within
from gpu_asian.errors import InputError, at
from gpu_asian.market.correlations import Correlation, check_correlations
from gpu_asian.market.forwards import Contracts, Forward
from gpu_asian.models.bachelier import Bachelier
from gpu_asian.models.black import Black, TwoFactor
from gpu_asian.models.heston import Heston
from gpu_asian.models.levy import LEVY_MODELS, Cgmy, Kou, Merton, NormalInverseGaussian, VarianceGamma
from gpu_asian.models.markov_functional import MarkovFunctional
from gpu_asian.models.parameters import ModelParameters
from gpu_asian.models.square_root import SquareRoot
from gpu_asian.models.surface import ContractVols, Surface
from gpu_asian.models.volatility import total_variances

_BUILT_IN_MODELS: tuple[type[ModelParameters], ...] = (
    Black,
    TwoFactor,
    Bachelier,
    SquareRoot,
    Heston,
    MarkovFunctional,
    *LEVY_MODELS.values(),
)


def is_other_model(given: Any) -> bool:
    """Whether this is a model that a market takes only when it is already built."""
    return isinstance(given, ModelParameters) and not isinstance(given, _BUILT_IN_MODELS)


_OtherModel = SkipJsonSchema[Any]  # taken as it is, and written out by its own class
_AnyModel = Annotated[
    Annotated[Black, Tag("<black>")]
    | Annotated[TwoFactor, Tag("<two_factor>")]
    | Annotated[Bachelier, Tag("<bachelier>")]
    | Annotated[SquareRoot, Tag("<square_root>")]
    | Annotated[Heston, Tag("<heston>")]
    | Annotated[MarkovFunctional, Tag("<markov_functional>")]
    | Annotated[Merton, Tag("<merton>")]
    | Annotated[Kou, Tag("<kou>")]
    | Annotated[NormalInverseGaussian, Tag("<nig>")]
    | Annotated[VarianceGamma, Tag("<variance_gamma>")]
    | Annotated[Cgmy, Tag("<cgmy>")]
    | Annotated[_OtherModel, Tag("<other>")],
    by_kind(
        "black",
        "two_factor",
        "bachelier",
        "square_root",
        "heston",
        "markov_functional",
        *LEVY_MODELS,
        is_other=is_other_model,
    ),
]
Model = Annotated[
    Black
    | TwoFactor
    | Bachelier
    | SquareRoot
    | Heston
    | MarkovFunctional
    | Merton
    | Kou
    | NormalInverseGaussian
    | VarianceGamma
    | Cgmy,
    GetPydanticSchema(lambda _, schema_of: schema_of(_AnyModel)),
]
"""A built-in model, or an instance of any other subclass of `ModelParameters`."""


class Underlying(Value):
    """A price that can be averaged, or an exchange rate."""

    __read_frames__ = underlying_fields

    forward: Forward
    model: Model
    fixings: PricesByDay = Field(default_factory=dict)
    """Published prices by date. Those after the valuation date are ignored."""
    contract_fixings: dict[Month, PricesByDay] = Field(default_factory=dict)
    """Past settlements by contract, for an average that names one before it is the first nearby."""
    product: Text | None = None
    """The listed product whose calendar and roll apply, if it is not the underlying's own name."""


def _check_version(version: int) -> int:
    if version > 1:
        raise InputError("", f"{version} is from a later release, and this one reads 1", "Upgrade gpu_asian.")
    return version


class Market(Value):
    """Everything that prices depend on. Nothing is read from the clock."""

    __read_frames__ = market_fields

    version: Annotated[Whole, Field(ge=1), AfterValidator(_check_version)] = 1
    """Of this format. Every later release reads every earlier one."""
    valuation_date: Day | None = None
    """Needed wherever there are dates, which count ACT/365F from it."""
    rate: NumberOrCurve = 0.0
    """Continuously compounded zero rates: 0.05 is 5%. They serve any currency that `rates` lacks."""
    underlyings: dict[Text, Underlying] = Field(min_length=1)
    correlations: tuple[Correlation, ...] = ()
    products: dict[Text, Product] = Field(default_factory=dict)
    """Products of your own, and changes to the built-in ones."""
    rates: dict[Text, NumberOrCurve] | None = None
    """By ISO code, the rates of the currencies that have their own, each as `rate` is."""

    @model_serializer(mode="wrap")
    def _without_absent_rates(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # A stored batch job is known by a digest of its requests as dumped, which a null would change.
        # A return type would replace the schema.
        fields = dump(self)
        if self.rates is None:
            fields.pop("rates", None)
        return fields

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_rate("rate", self.rate, self.valuation_date)
        for code, rate in (self.rates or {}).items():
            require_iso_code(f"rates.{code}", code)
            _check_rate(f"rates.{code}", rate, self.valuation_date)
        catalogue = Catalogue(self.products)
        for name, underlying in self.underlyings.items():
            _check_product(name, underlying, catalogue)
            _check_curves(f"underlyings.{name}", underlying, self.valuation_date)
        check_correlations(self.correlations, self.underlyings)
        return self


def listing_for(market: Market, name: str) -> Listing | None:
    """The rules that an underlying follows, or that a spread has, if it is a listed product."""
    underlying = market.underlyings.get(name)
    alias = (underlying and underlying.product) or name
    by_name_only = bool(underlying and not (underlying.product or isinstance(underlying.forward, Contracts)))
    if market.products:
        return _listing_in(Catalogue(market.products), alias, by_name_only)
    return _built_in_listing(alias, by_name_only) if Catalogue().name_of(alias) else None


def _listing_in(catalogue: Catalogue, alias: str, by_name_only: bool) -> Listing | None:
    product_name = catalogue.name_of(alias)
    if product_name is None:
        return None
    if by_name_only and catalogue.is_presumed(alias):
        return presumed_listing(product_name, catalogue[product_name])
    return listing_of(product_name, catalogue[product_name])


@cache
def _built_in_listing(alias: str, by_name_only: bool) -> Listing | None:
    return _listing_in(Catalogue(), alias, by_name_only)


def plain_market(market: Market) -> dict[str, Any]:
    """The market as JSON's plain values, with its version: the contents of a market file."""
    plain = market.model_dump(mode="json", exclude_none=True)
    # A product's null may stand in place of a value that it would otherwise inherit.
    products = {name: product.model_dump(mode="json") for name, product in market.products.items()}
    return plain | {"products": products}


def curves_of(model: Value) -> dict[str, Curve]:
    """The model's parameters that vary with time, by their paths."""
    curves: dict[str, Curve] = {}
    for name, value in vars(model).items():
        if value is None or type(value) in (float, str):
            continue  # asking whether they are instances of a pydantic class is slow
        if isinstance(value, Curve):
            curves[name] = value
        elif isinstance(value, Value):
            curves |= {f"{name}.{inner}": curve for inner, curve in curves_of(value).items()}
    return curves


def _require_date_for(field: str, given: object, today: date | None) -> None:
    if today is None and (isinstance(given, Contracts) or (isinstance(given, Curve) and given.dates)):
        raise at(valuation_date_needed(f"{field} is given by date"), "valuation_date")


def _check_rate(field: str, rate: float | Curve, today: date | None) -> None:
    require_within(field, rate, -0.99, 0.99, "Give the rate as a decimal: 0.05 is 5%.", decimal=True)
    _require_date_for(field, rate, today)


def _check_product(name: str, underlying: Underlying, catalogue: Catalogue) -> None:
    field, model = f"underlyings.{name}", underlying.model
    product = (
        catalogue.require(f"{field}.product", underlying.product)
        if underlying.product is not None
        else catalogue.get(name)
    )
    if isinstance(underlying.forward, Contracts) and not (product and product.expiry):
        raise InputError(
            f"{field}.product",
            f"prices by contract need a listed product's expiries, and there are none for {shown(name)}",
            "Give the product an expiry rule."
            if product
            else "Set product to a listed one, such as CL. Or give the forward as a curve by dates.",
        )
    vol = model.vol if isinstance(model, Black | MarkovFunctional) else None
    by_contract = isinstance(vol, ContractVols) or (isinstance(vol, Surface) and vol.smiles[0].contract)
    if by_contract and not isinstance(underlying.forward, Contracts):
        problem = "volatility by contract needs the forward by contract too"
        raise InputError(f"{field}.model.vol", problem, "Give it so, or give the volatility by expiry.")
    if (
        isinstance(model, MarkovFunctional)
        and model.log_vols
        and not isinstance(underlying.forward, Contracts)
    ):
        problem = "these are by contract, and need the forward by contract too"
        raise InputError(f"{field}.model.log_vols", problem, "Give it so, or give the model a vol instead.")


def _check_curves(field: str, underlying: Underlying, today: date | None) -> None:
    model = underlying.model
    _require_date_for(f"{field}.forward", underlying.forward, today)
    for parameter, curve in curves_of(model).items():
        _require_date_for(f"{field}.model.{parameter}", curve, today)
    if isinstance(model, Black | Bachelier | MarkovFunctional) and isinstance(model.vol, Curve):
        try:
            total_variances(model.vol, today)
        except InputError as error:
            raise at(error, f"{field}.model.{error.field}") from None
