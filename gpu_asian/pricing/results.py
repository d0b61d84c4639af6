"""What comes back."""

import datetime
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema

from gpu_asian.arrays import Floats
from gpu_asian.backends.interface import BackendName
from gpu_asian.values import Value

MethodName = Literal["transform", "monte_carlo"]


def _frozen_array(given: Any) -> Floats:
    array = np.array(given, dtype=np.float64)
    array.flags.writeable = False
    return array


_Array = Annotated[
    Floats, PlainValidator(_frozen_array), PlainSerializer(np.ndarray.tolist, when_used="json")
]
_NUMBERS = {"type": "array", "items": {"type": "number"}}
_Vector = Annotated[_Array, WithJsonSchema(_NUMBERS)]
_Matrix = Annotated[_Array, WithJsonSchema({"type": "array", "items": _NUMBERS})]


class Failure(Value):
    """Why a trade has no price."""

    code: str
    field: str
    message: str
    """The field, what is wrong with it, and the cure."""


class Fixing(Value):
    """One price in an average."""

    date: datetime.date | None
    """Null if the average was given in times."""
    time: float
    """Years from the valuation date; negative in the past."""
    contract: str | None
    """The month of the futures contract that is fixed, for a listed product."""
    weight: float
    price: float
    """The published price if `known`, and otherwise the forward."""
    known: bool


class TradeResult(Value):
    """One trade's price, or its failure."""

    id: str | None = None
    price: float | None = None
    """Present value of one unit."""
    value: float | None = None
    """Price times quantity."""
    forward: float | None = None
    """The expected average."""
    method: MethodName | None = None
    error_estimate: float | None = None
    """In price units: one standard error for Monte Carlo, and a bound for the transform."""
    paths: int | None = None
    """How many were simulated, if any were."""
    warnings: list[str] = Field(default_factory=list)
    failure: Failure | None = None
    fixings: list[Fixing] | None = None
    """With `explain`."""
    payment: datetime.date | float | None = None
    """With `explain`: a date, or years from today for a trade given in times."""


class PriceResult(Value):
    """A result for each trade, in the order of the trades."""

    backend: BackendName
    results: list[TradeResult]


class GridResult(Value):
    """Prices by row and column. In Python the arrays are read-only NumPy arrays."""

    backend: BackendName
    method: MethodName
    labels: list[str]
    """Each row's month, or its first and last fixing."""
    forwards: _Vector
    strikes: _Matrix
    prices: _Matrix
    error_estimates: _Matrix
    warnings: list[str]
