"""An option on an average."""

from typing import Literal, Self

from pydantic import model_validator

from gpu_asian.contracts.average import Average
from gpu_asian.errors import InputError
from gpu_asian.validation import MISSING_FIELD
from gpu_asian.values import Moment, Number, Text, Value

OptionType = Literal["call", "put"]
Style = Literal["average_price", "average_strike"]


class Trade(Value):
    """A call pays max(Y - strike, 0) a unit, and a put max(strike - Y, 0). `style` says what Y is."""

    _not_available = frozenset({"legs", "fx"})

    id: Text | None = None
    """Your own name for the trade, returned with its result."""
    underlying: Text
    """A name in the market's `underlyings`."""
    option: OptionType
    strike: Number = 0.0
    """Required, unless the style is `average_strike`."""
    average: Average
    quantity: Number = 1.0
    """Units bought; negative when sold."""
    style: Style = "average_price"
    """Y is the average, or for `average_strike` the price at expiry less the average."""
    expiry: Moment | None = None
    """A date, or years from today. The default is the last fixing."""
    payment: Moment | None = None
    """A date, or years from today. The default is the expiry."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.style == "average_price" and "strike" not in self.model_fields_set:
            raise InputError("strike", "missing", "Add this field.", MISSING_FIELD)
        return self
