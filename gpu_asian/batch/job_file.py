"""The fields of a job file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, Tag, model_validator

from gpu_asian.base.values import Day, Text, Value, either, is_number
from gpu_asian.errors import InputError
from gpu_asian.files.readers.per_cent import Unit
from gpu_asian.files.readers.rates import Basis
from gpu_asian.files.readers.volatility_layouts import Axis
from gpu_asian.files.readers.volatility_terms import Tenors
from gpu_asian.files.tabular.dates import DateOrder
from gpu_asian.files.tabular.table import Hints
from gpu_asian.risk.shifts import Shift

FORMAT = 1
RISKS = ("value_at_risk", "exposure")

_Fields = dict[Text, Any]


class Source(Value):
    """A file that stands for figures, with the options that `gpu-asian read` would take."""

    file: Text
    column: Annotated[
        Text | None, BeforeValidator(lambda given: str(given) if is_number(given) else given)
    ] = None
    sheet: Text | None = None
    date_order: DateOrder | None = None
    decimal: Literal["point", "comma"] | None = None
    keep: Text | None = None

    def hints(self) -> Hints:
        """The options that every reader has."""
        return Hints(
            column=self.column,
            sheet=self.sheet,
            date_order=self.date_order,
            decimal=self.decimal,
            keep=self.keep,
        )


class PriceSource(Source):
    """A curve or fixings."""

    product: Text | None = None


class VolSource(PriceSource):
    """Volatilities."""

    axis: Axis | None = None
    tenors: Tenors | None = None
    unit: Unit | None = None


class RateSource(Source):
    """Interest rates."""

    basis: Basis | None = None
    unit: Unit | None = None


def names_a_file(given: object) -> bool:
    """Whether this is meant as a `Source`."""
    return isinstance(given, Mapping) and "file" in given


class Span(Value):
    """The pricing days from one date to another, both included."""

    first: Day
    last: Day

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.last < self.first:
            raise InputError("last", f"{self.last} is before {self.first}", "Check the dates' order.")
        return self


def _table_or_list(given: Any) -> str | None:
    return "table" if isinstance(given, Mapping) else "list" if isinstance(given, list | tuple) else None


_Dates = Annotated[
    Annotated[Span, Tag("<table>")] | Annotated[tuple[Day, ...], Field(min_length=1), Tag("<list>")],
    either(_table_or_list, "a list of dates, or first and last"),
]
_Trades = Annotated[
    Annotated[Source, Tag("<table>")] | Annotated[tuple[_Fields, ...], Field(min_length=1), Tag("<list>")],
    either(_table_or_list, "a list of trades, or a file"),
]
_Scenario = Annotated[
    Annotated[Shift, Tag("<table>")] | Annotated[tuple[Shift, ...], Tag("<list>")],
    either(_table_or_list, "a shift, or a list of them"),
]


class JobFile(Value):
    """Grids and a book, each priced on every date and in every scenario."""

    format: int = FORMAT
    market: _Fields
    """A request's market, in which a file may stand for a rate, a forward, fixings or a Black `vol`."""
    dates: _Dates | None = None
    grids: tuple[_Fields, ...] = ()
    """Grid requests with no market. One that names no underlying is priced for each."""
    trades: _Trades | None = None
    scenarios: dict[Text, _Scenario] = Field(default={"base": Shift()}, min_length=1)
    method: _Fields | None = None
    greeks: Any = None
    sticky: Any = None
    """These three are for the trades, and for each grid that has none of its own."""
    value_at_risk: _Fields | None = None
    exposure: _Fields | None = None
    """With one of these two, the job is that calculation on its trades. It holds the rest of the request."""

    def risks(self) -> dict[str, dict[str, Any]]:
        """Those that are given, by name."""
        return {name: getattr(self, name) for name in RISKS if getattr(self, name) is not None}

    @model_validator(mode="before")
    @classmethod
    def _refuse_later_formats(cls, fields: Any) -> Any:
        if isinstance(fields, Mapping) and (given := fields.get("format", FORMAT)) != FORMAT:
            cure = f"Write format = {FORMAT}. For a later one, upgrade gpu-asian."
            raise InputError("format", f"{given!r} is not a format that this release reads", cure)
        return fields

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.grids or self.trades):
            raise InputError("grids", "missing, and so is trades", "Give one of the two, or both.")
        if self.dates and self.market.get("valuation_date") is not None:
            raise InputError("dates", "these replace market.valuation_date", "Give one of the two.")
        if isinstance(self.dates, tuple) and len(set(self.dates)) < len(self.dates):
            twice = next(day for day in self.dates if self.dates.count(day) > 1)
            raise InputError("dates", f"{twice} is there twice", "List each date once.")
        for i, grid in enumerate(self.grids):
            if "market" in grid:
                raise InputError(f"grids[{i}].market", "every grid takes the job's", "Remove it.")
        for risk in self.risks():
            for name in ("dates", "grids", "scenarios", "greeks", *RISKS):
                if name != risk and name in self.model_fields_set:
                    raise InputError(name, f"a job of {risk} has none", "Make it a job of its own.")
            for name in ("market", "trades"):
                if name in getattr(self, risk):
                    raise InputError(f"{risk}.{name}", "it takes the job's", "Move it to the top of the job.")
        return self
