"""What comes back."""

import datetime
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema

from gpu_asian.backends.interface import BackendName
from gpu_asian.base.arrays import Floats, listed
from gpu_asian.base.notebook import html_of
from gpu_asian.base.values import Value
from gpu_asian.methods.settings import MethodName
from gpu_asian.version import VERSION


def _frozen_array(given: Any) -> Floats:
    array = np.array(given, dtype=np.float64)
    array.flags.writeable = False
    return array


_Array = Annotated[Floats, PlainValidator(_frozen_array), PlainSerializer(listed, when_used="json")]
_NUMBERS = {"type": "array", "items": {"type": ["number", "null"]}}
Vector = Annotated[_Array, WithJsonSchema(_NUMBERS)]
Matrix = Annotated[_Array, WithJsonSchema({"type": "array", "items": _NUMBERS})]

ResultMethod = Literal[MethodName, "tree", "lattice"]
HeldBy = Literal["strike", "moneyness", "mixed"]


class Failure(Value):
    """Why a trade has no price."""

    code: str
    field: str
    message: str
    """The field, what is wrong with it, and the cure."""


class Fixing(Value):
    """One price in an average."""

    underlying: str | None = None
    """In a spread, or with a conversion: whose price this is."""
    date: datetime.date | None
    """Null if the average was given in times."""
    time: float
    """Years from the valuation date; negative in the past."""
    contract: str | None
    """The month of the futures contract that is fixed, for a listed product."""
    weight: float
    """Negative where the payoff subtracts the price: in the average of a floating strike."""
    price: float
    """The published price if `known`, and otherwise the forward."""
    known: bool
    fx: float | None = None
    """With a conversion: the exchange rate, published or forward, that the price is multiplied by."""


class Figures(Value):
    """The Greeks that are one number, or their standard errors. One that was not asked for is null."""

    delta: float | None = None
    """For the same absolute move in every forward that is averaged."""
    gamma: float | None = None
    vega: float | None = None
    """For 0.01 on every volatility of what is averaged."""
    theta: float | None = None
    """Tomorrow's value less today's, at the same forwards, volatilities and rates."""
    rho: float | None = None
    """For 0.01 on every zero rate."""
    fx_delta: float | None = None
    """With a conversion: for the same absolute move in every forward exchange rate."""
    vanna: float | None = None
    """The change in delta for vega's move."""
    volga: float | None = None
    """The change in vega for vega's move."""


class _Quote(Value):
    underlying: str
    """For a zero rate: its currency."""
    against: str | None = None
    """For a correlation: the other underlying, or the same one for its own two factors."""
    contract: str | None = None
    expiry: datetime.date | float | None = None
    strike: float | None = None
    moneyness: float | None = None
    delta: float | None = None
    """One quote of a smile has one of these three, as the smile does."""


class Bucket(_Quote):
    """The risk to one price, volatility, rate or correlation."""

    value: float
    error: float | None = None
    """One standard error, for Monte Carlo."""
    lots: float | None = None
    """For the delta of a listed product: the futures to buy, or if negative to sell, to hedge all of it."""


class Greeks(Figures):
    """For one unit of a trade, or in a total for all of them. A list leaves out what is zero."""

    delta_by_contract: list[Bucket] | None = None
    vega_by_expiry: list[Bucket] | None = None
    correlation: list[Bucket] | None = None
    """For 0.01 on each."""
    errors: Figures | None = None
    """Standard errors, for Monte Carlo."""
    skew_by_expiry: list[Bucket] | None = None
    """For 0.01 on one smile's 25-delta risk reversal: the call's volatility less the put's."""
    curvature_by_expiry: list[Bucket] | None = None
    """For 0.01 on one smile's 25-delta butterfly: the mean of those two, less that at the money."""
    vega_by_quote: list[Bucket] | None = None
    """For 0.01 on one quote of one smile."""
    rho_by_tenor: list[Bucket] | None = None
    """For 0.01 on one knot of the curve of zero rates."""


FIGURES = tuple(Figures.model_fields)
BUCKETED = tuple(name for name in Greeks.model_fields if name not in (*FIGURES, "errors"))
COORDINATES = "strike", "moneyness", "delta"


class Total(Value):
    """The trades that are on one underlying or spread, and have the same conversion or none."""

    underlying: str
    fx: str | None = None
    trades: int
    """How many."""
    value: float
    greeks: Greeks
    book: str | None = None
    counterparty: str | None = None
    """In `by_book` or `by_counterparty`: whose trades these are. Null for those that do not say."""


class Hedge(Value):
    """The futures to buy, or if negative to sell, against the whole book."""

    underlying: str
    contract: str | None
    """Null if the forward is not given by contract."""
    lots: float


class OptionHedge(Value):
    """The listed options to buy, or if negative to sell. All but `price` are a `listed_option`'s fields."""

    underlying: str
    contract: str
    option: Literal["call", "put"]
    strike: float
    lots: float
    price: float
    """Of one unit, in this market."""


class TradePosition(Value):
    """One trade's terms, and how much of it is held."""

    trade: int
    """Its place in the results, from 0."""
    book: str | None
    counterparty: str | None
    kind: str
    underlying: str | None
    fx: str | None
    option: str | None
    strike: float | None
    period: str | None
    terms: str | None
    """Any others, in words."""
    trade_date: datetime.date | None
    premium: float | None
    quantity: float | None
    """The units that are still to pay. Times its price or a Greek, this gives the whole position's."""


class LeftOut(Value):
    """A trade that is in no total and no hedge."""

    trade: int
    """Its place in the results, from 0."""
    id: str | None = None
    reason: str


class Totals(Value):
    """A book's Greeks. Groups may differ in unit and currency, so they are not added to one another."""

    groups: list[Total]
    hedges: list[Hedge] | None = None
    """With `delta_by_contract`."""
    left_out: list[LeftOut]
    by_book: list[Total] | None = None
    by_counterparty: list[Total] | None = None
    """The groups again, each split by its trades' `book` or `counterparty`. Null if no trade has one."""
    positions: list[TradePosition] | None = None
    """For each trade that could be read."""
    option_hedges: list[OptionHedge] | None = None
    """With delta by contract, and vega, skew and curvature by expiry: what takes away the last three."""
    hedges_with_options: list[Hedge] | None = None
    """The futures against the book and those options together, in place of `hedges`."""


class TradeResult(Value):
    """One trade's price, or its failure."""

    id: str | None = None
    price: float | None = None
    """Present value of one unit; for a strip, the mean over its months, weighted by their quantities."""
    value: float | None = None
    """Price times quantity, summed over a strip."""
    forward: float | None = None
    """The expected average; for a floating strike, the expected price at expiry less that."""
    method: ResultMethod | None = None
    error_estimate: float | None = None
    """In price units: one standard error for Monte Carlo, null for an approximation, or else a bound."""
    paths: int | None = None
    """How many were simulated, if any were."""
    warnings: list[str] = Field(default_factory=list)
    failure: Failure | None = None
    fixings: list[Fixing] | None = None
    """With `explain`."""
    payment: datetime.date | float | None = None
    """With `explain`: a date, or years from today for a trade given in times."""
    months: list["TradeResult"] | None = None
    """For a strip: each month that is still to pay, with the month as its `id`."""
    greeks: Greeks | None = None
    """If any were asked for. For a strip, the mean over its months, weighted as the price is."""
    strike: float | None = None
    """What a relative strike, such as ATM, or one of "solve" came to."""
    tags: dict[str, str] | None = None
    """From a file: the cells that are no part of the trade, such as its book, by their headings."""
    trades: list["TradeResult"] | None = None
    """For a structure: each of its trades. A price is of one unit bought, and a value of all held."""
    cash_flow: float | None = None
    """With `explain`, for a period: what all that is held is expected to pay, undiscounted."""
    knock_out: float | None = None
    """With `explain`: the chance that the barrier or target is reached by the (last) period's end."""


def parts_within(result: TradeResult) -> Iterator[tuple[tuple[str, ...], TradeResult]]:
    """Itself, and then every month and trade in it at any depth, each after the names that lead to it."""
    yield (), result
    for i, part in enumerate(result.months or result.trades or ()):
        for names, inner in parts_within(part):
            yield (part.id or f"trades[{i}]", *names), inner


class Stamped(Value):
    """What a result carries so that its request can be repeated to the same numbers."""

    backend: BackendName
    version: str | None = None
    """Of gpu_asian. It is null, as the seed is, only in a saved result that has none."""
    seed: int | None = None
    """Of whatever was simulated."""

    def _repr_html_(self) -> str | None:
        """How a notebook shows it."""
        return html_of(self)


def stamp(backend: BackendName, method: object = None) -> dict[str, Any]:
    """The fields of `Stamped`. A method with no seed may still simulate, with the default one."""
    return {"backend": backend, "version": VERSION, "seed": vars(method).get("seed", 0) if method else 0}


class PriceResult(Stamped):
    """A result for each trade, in the order of the trades."""

    results: list[TradeResult]
    totals: Totals | None = None
    """If any Greeks were asked for."""
    warnings: list[str] = Field(default_factory=list)
    """Those that are about no one trade: of the files that it was priced from."""
    sticky: HeldBy | None = None
    """With Greeks: how smiles were held as the forwards moved. Null if there is no smile to hold."""


class GridFigures(Value):
    """As `Figures`, by row and column."""

    delta: Matrix | None = None
    gamma: Matrix | None = None
    vega: Matrix | None = None
    theta: Matrix | None = None
    rho: Matrix | None = None
    fx_delta: Matrix | None = None
    vanna: Matrix | None = None
    volga: Matrix | None = None


class GridBucket(_Quote):
    """As `Bucket`, for each column of one row."""

    row: int
    values: Vector
    errors: Vector | None = None


class GridGreeks(GridFigures):
    """As `Greeks`, for one unit of each cell."""

    delta_by_contract: list[GridBucket] | None = None
    vega_by_expiry: list[GridBucket] | None = None
    correlation: list[GridBucket] | None = None
    errors: GridFigures | None = None
    skew_by_expiry: list[GridBucket] | None = None
    curvature_by_expiry: list[GridBucket] | None = None
    vega_by_quote: list[GridBucket] | None = None
    rho_by_tenor: list[GridBucket] | None = None


class GridResult(Stamped):
    """Prices by row and column. In Python the arrays are read-only NumPy arrays."""

    method: MethodName | Literal["mixed"]
    """`mixed` if `auto` took different methods for different rows."""
    labels: list[str]
    """Each row's month, or its first and last fixing."""
    forwards: Vector
    strikes: Matrix
    prices: Matrix
    error_estimates: Matrix
    """NaN, or null in JSON, for an approximation."""
    warnings: list[str]
    greeks: GridGreeks | None = None
    """If any were asked for."""
    sticky: HeldBy | None = None
    """As in `PriceResult`."""
