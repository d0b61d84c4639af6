"""An option on an average."""

from typing import Literal

from gpu_asian.contracts.average import Average
from gpu_asian.values import Moment, Number, Text, Value

OptionType = Literal["call", "put"]


class Trade(Value):
    """A call pays max(average - strike, 0) a unit, and a put max(strike - average, 0)."""

    _not_available = frozenset({"legs", "fx"})

    id: Text | None = None
    """Your own name for the trade, returned with its result."""
    underlying: Text
    """A name in the market's `underlyings`."""
    option: OptionType
    strike: Number
    average: Average
    quantity: Number = 1.0
    """Units bought; negative when sold."""
    style: Literal["average_price"] = "average_price"
    expiry: Moment | None = None
    """A date, or years from today. The default is the last fixing."""
    payment: Moment | None = None
    """A date, or years from today. The default is the expiry."""
