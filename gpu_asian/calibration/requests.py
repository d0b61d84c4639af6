"""What can be asked of `calibrate`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gpu_asian.base.frames import request_fields
from gpu_asian.base.validation import MISSING_FIELD, UNKNOWN_FIELD, as_name, shown
from gpu_asian.base.values import Moment, Month, Number, Text, Value, Whole
from gpu_asian.contracts.average import WholeAverage
from gpu_asian.contracts.strikes import Strike
from gpu_asian.contracts.trade import OptionType
from gpu_asian.errors import InputError, suggest
from gpu_asian.market.history import History
from gpu_asian.market.snapshot import Market
from gpu_asian.models.levy import LEVY_MODELS
from gpu_asian.risk.implied.requests import with_idle_models

ModelName = Literal[
    "black",
    "two_factor",
    "square_root",
    "heston",
    "markov_functional",
    "merton",
    "kou",
    "nig",
    "variance_gamma",
    "cgmy",
]
Exercise = Literal["american", "european", "margined"]

_FIXABLE: dict[str, tuple[str, ...]] = {
    "black": ("correlation_decay",),
    "two_factor": ("short_vol", "long_vol", "mean_reversion", "correlation"),
    "square_root": ("vol", "mean_reversion", "jumps", "jumps.intensity", "jumps.mean"),
    "heston": ("v0", "kappa", "theta", "vol_of_vol", "rho"),
    "markov_functional": ("mean_reversion", "long_vol_ratio", "correlation_decay", "shift"),
    **{
        kind: tuple(name for name in model.model_fields if name != "kind")
        for kind, model in LEVY_MODELS.items()
    },
}


class Quote(Value):
    """The price of a listed option, which has a `contract` or an `expiry`, or of one on an `average`."""

    id: Text | None = None
    contract: Month | None = None
    """The future that a listed option is on. The default is the first nearby at its expiry."""
    expiry: Moment | None = None
    """Of a listed option. The default is the product's rule."""
    average: WholeAverage | None = None
    """As in a trade. It may be a strip."""
    option: OptionType
    strike: Strike
    """For an average it may be relative, as in a trade."""
    price: Annotated[Number, Field(ge=0)]
    """The premium of one unit."""
    weight: Annotated[Number, Field(ge=0, le=1e6)] = 1.0
    """Multiplies its squared error. 0 leaves it out."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.average is None) == (self.contract is None and self.expiry is None):
            problem = "a quote is of a listed option or of an average-price one"
            raise InputError("average", problem, "Give contract or expiry for the first, or else average.")
        if self.average is None and isinstance(self.strike, str):
            raise InputError("strike", "a listed option's is not relative", "Give the number that is listed.")
        return self


class CalibrationRequest(Value):
    """A model to fit to one underlying's quotes, its history, or both."""

    __read_frames__ = request_fields

    market: Market
    """The underlying's own `model` is replaced, and may be left out."""
    underlying: Text | None = None
    """The default is the market's only one."""
    model: ModelName
    quotes: tuple[Quote, ...] = Field(default=(), max_length=20_000)
    history: History | None = None
    """With quotes, it gives the model's shape, and they give its level."""
    fixed: dict[Text, Number | None] = Field(default_factory=dict)
    """Parameters to hold. A square-root model's `mean_reversion` or `jumps` may be null, to do without."""
    exercise: Exercise | None = None
    """Of the listed options. The default is `margined` (no discount) for ICE's, and otherwise `american`."""
    tick: Annotated[Number, Field(ge=0)] | None = None
    """A quote with no more time value is dropped. The default is the step that all the prices are on."""
    vol_steps: Annotated[Whole, Field(ge=1, le=60)] = 8
    """The most steps in the square-root model's volatility curve."""

    @model_validator(mode="before")
    @classmethod
    def _needs_no_model(cls, fields: Any) -> Any:
        if not isinstance(fields, Mapping):
            return fields
        market, name = fields.get("market"), fields.get("underlying")
        known = market.get("underlyings") if isinstance(market, Mapping) else None
        named = isinstance(name, str) and isinstance(known, Mapping) and name in known
        return with_idle_models(fields, [name] if named else None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = self.market.underlyings
        if self.underlying is None and len(names) > 1:
            cure = suggest("", names)
            raise InputError("underlying", "missing, and the market has several", cure, MISSING_FIELD)
        if self.name not in names:
            problem = f"the market has no {shown(self.name)}"
            raise InputError("underlying", problem, suggest(self.name, names), "unknown_underlying")
        if not (self.quotes or self.history):
            raise InputError("quotes", "missing", "Give quotes, a history, or both.", MISSING_FIELD)
        if self.history and self.model == "heston":
            raise InputError("history", "Heston's model is fitted to options alone", "Remove it.")
        if self.history and self.model in LEVY_MODELS:
            raise InputError("history", f"the {self.model} model is fitted to options alone", "Remove it.")
        if self.model == "markov_functional" and not self.quotes:
            problem = "missing, and a history has no smile for this model to fit"
            raise InputError(
                "quotes", problem, "Give quotes too, or fit the two_factor model.", MISSING_FIELD
            )
        self._check_fixed()
        return self

    def _check_fixed(self) -> None:
        for name, value in self.fixed.items():
            field = f"fixed.{as_name(name)}"
            if name not in _FIXABLE[self.model]:
                problem = f"not a parameter that the {self.model} model can hold"
                raise InputError(field, problem, suggest(name, _FIXABLE[self.model]), UNKNOWN_FIELD)
            if value is None and not (self.model == "square_root" and name in ("mean_reversion", "jumps")):
                raise InputError(field, "the model cannot do without this", "Give a number, or remove it.")
            if name == "jumps" and (value is not None or any(x.startswith("jumps.") for x in self.fixed)):
                cure = "Give null for no jumps, or else hold jumps.intensity or jumps.mean."
                raise InputError(field, "this can only turn the jumps off", cure)

    @property
    def name(self) -> str:
        """Of the underlying."""
        return next(iter(self.market.underlyings)) if self.underlying is None else self.underlying
