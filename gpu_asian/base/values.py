"""The base of every public value, and the field types that they share."""

import operator
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from gpu_asian.base.validation import UNKNOWN_FIELD, WRONG_TYPE, as_name, shown, translate
from gpu_asian.errors import InputError, suggest

DAYS_A_YEAR = 365.0  # ACT/365F
FIRST_YEAR, LAST_YEAR = 1970, 2099
MOST_YEARS = 100.0
_LARGEST = 1e15  # far above any price or size, and far below overflow
_LONG_HISTORY = 16  # days; fewer are read as quickly one by one

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _ValueType
else:

    class _ValueType(type(BaseModel)):
        def __call__(cls, *args, **fields):
            if cls.__read_frames__:
                fields = cls.__read_frames__(fields)
            try:
                return super().__call__(*args, **fields)
            except ValidationError as error:
                fault = translate(error)
            raise fault  # as in `parse`


class Value(BaseModel, metaclass=_ValueType):
    """Frozen, and valid from the moment it exists. A bad field raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, use_attribute_docstrings=True)

    __field_names__: ClassVar[frozenset[str]] = frozenset()
    # For a value whose constructor takes tables: gives its fields with those read.
    __read_frames__: ClassVar[Callable[[dict[str, Any]], dict[str, Any]] | None] = None

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        cls.__field_names__ = frozenset(cls.__pydantic_fields__)

    @model_validator(mode="before")
    @classmethod
    def _prepare_fields(cls, fields: Any) -> Any:
        if type(fields) is cls or (type(fields) is dict and cls.__field_names__.issuperset(fields)):
            return fields  # the usual cases, and quickly, for a large book
        if isinstance(fields, Mapping):
            refuse_unknown_fields(cls, fields)
        return fields


def refuse_unknown_fields(kind: type[Value], fields: Mapping[Any, Any]) -> None:
    """Names the first of them, and the field that it was probably meant for."""
    for name in fields:
        if name not in kind.__pydantic_fields__:
            cure = suggest(str(name), kind.__pydantic_fields__)
            raise InputError(as_name(name), "unknown field", cure, UNKNOWN_FIELD)


ValueT = TypeVar("ValueT", bound=Value)


def parse(kind: type[ValueT], given: object) -> ValueT:
    """A typed value from itself or from a plain dict."""
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        fault = translate(error)
    # Outside the handler it has no context. Dask pickles an error's context, and pydantic's may not unpickle.
    raise fault


def unchecked(kind: type[ValueT], fields: dict[str, Any]) -> ValueT:
    """A value from all of its fields, in order, which the caller knows to be valid and hands over.

    This writes the slots that unpickling does. Pydantic's public routes are too slow for a large book's
    results: `__setstate__` takes twice as long, and `model_construct` eight times.
    """
    value = object.__new__(kind)
    _set_fields(value, fields)
    _set_given(value, _every_field(kind))
    _set_extra(value, None)
    _set_private(value, None)
    return value


_set_fields, _set_given, _set_extra, _set_private = (
    vars(BaseModel)[name].__set__
    for name in ("__dict__", "__pydantic_fields_set__", "__pydantic_extra__", "__pydantic_private__")
)


def changed(given: ValueT, /, **fields: Any) -> ValueT:
    """A copy with other fields, which are not checked."""
    return given.model_copy(update=fields)


@cache
def _every_field(kind: type[Value]) -> set[str]:
    return set(kind.__pydantic_fields__)


def either(choose: Callable[[Any], str | None], expected: str) -> Discriminator:
    """Picks one member of a union, so that an error speaks of that member alone.

    Members are tagged "<name>", which error paths leave out.
    """
    return Discriminator(
        lambda given: (name := choose(given)) and f"<{name}>",
        custom_error_type="no_such_form",
        custom_error_message=expected,
    )


def by_kind(
    *kinds: str, members: Mapping[str, str] | None = None, is_other: Callable[[Any], bool] | None = None
) -> Discriminator:
    """Picks the member of a union that `kind` names, or that `members` gives for it.

    A built value for which `is_other` holds goes to the member "<other>", whatever its kind.
    """

    def choose(given: Any) -> str | None:
        if is_other is not None and type(given) is not dict and is_other(given):
            return "other"
        kind = given.get("kind") if isinstance(given, Mapping) else getattr(given, "kind", None)
        return (members or {}).get(kind, kind) if isinstance(kind, str) and kind in kinds else None

    return either(choose, f'an object whose "kind" is one of: {", ".join(kinds)}')


def is_number(given: object) -> bool:
    """Whether a union should treat this as a number."""
    return isinstance(given, int | float | np.number)


def _to_date(given: Any) -> date:
    if isinstance(given, np.datetime64):
        given = str(given.astype("datetime64[D]"))
    if isinstance(given, date) and given == given:  # a missing timestamp is unequal to itself
        day = date(given.year, given.month, given.day)
    elif isinstance(given, str):
        try:
            day = date.fromisoformat(given)
        except ValueError:
            raise InputError("", f"{shown(given)} is not a date", "Write it as YYYY-MM-DD.") from None
    else:
        raise InputError("", f"{shown(given)} is not a date", 'Write it as text, "YYYY-MM-DD".', WRONG_TYPE)
    if not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise InputError("", f"{day} is out of range", f"Use a date from {FIRST_YEAR} to {LAST_YEAR}.")
    return day


def _to_whole(given: Any) -> Any:
    """Lets 1e6 and NumPy's integers through, but not true or "3"."""
    whole = isinstance(given, np.integer) or (isinstance(given, float) and given.is_integer())
    return int(given) if whole else given


@lru_cache(maxsize=2048)
def check_month(month: str) -> str:
    """Refuses anything but YYYY-MM, in range."""
    if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", month):
        raise InputError("", f"{shown(month)} is not a month", "Write one month as YYYY-MM.")
    if not FIRST_YEAR <= int(month[:4]) <= LAST_YEAR:
        raise InputError("", f"{month} is out of range", f"Use a month from {FIRST_YEAR} to {LAST_YEAR}.")
    return month


def _check_text(text: str) -> str:
    if not text.isascii() and re.search("[\ud800-\udfff]", text):
        raise InputError("", f"{shown(text)} is not valid Unicode", "Save the request as UTF-8.", WRONG_TYPE)
    return text


Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-_LARGEST, le=_LARGEST)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_to_whole)]
Flag = Annotated[bool, Field(strict=True)]
Text = Annotated[str, AfterValidator(_check_text)]
Day = Annotated[date, BeforeValidator(_to_date)]
Month = Annotated[str, AfterValidator(check_month), Field(examples=["2024-04"])]
Years = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-MOST_YEARS, le=MOST_YEARS)]
Moment = Annotated[
    Annotated[Years, Tag("<years>")] | Annotated[Day, Tag("<date>")],
    either(lambda given: "years" if is_number(given) else "date", "a date or a number of years"),
]


@cache
def _native_prices_by_day() -> TypeAdapter[dict[date, float]]:
    in_range = Field(ge=date(FIRST_YEAR, 1, 1), le=date(LAST_YEAR, 12, 31))
    return TypeAdapter(dict[Annotated[date, in_range], Number])


def _are_plain_days(days: Collection[Any]) -> bool:
    """Whether all are `date`s, or all are text in the shape of YYYY-MM-DD.

    On those pydantic's own reading agrees with `Day`. On others it is laxer: it takes "86400" for a date.
    """
    try:
        joined = ",".join(days) + ","
    except TypeError:
        return set(map(type, days)) == {date}
    dashes = "-" * len(days)
    return joined[10::11] == "," * len(days) and joined[4::11] == dashes and joined[7::11] == dashes


def _to_prices_by_day(given: Any, read_one_by_one: ValidatorFunctionWrapHandler) -> Any:
    """Reads a long history with no Python for each day. Any fault is left to `Day` and `Number` to word."""
    if type(given) is dict and len(given) >= _LONG_HISTORY and _are_plain_days(given):
        with suppress(ValidationError):
            return _native_prices_by_day().validate_python(given)
    return read_one_by_one(given)


PricesByDay = Annotated[dict[Day, Number], WrapValidator(_to_prices_by_day)]
PriceSeries = Annotated[dict[Day, Number], Field(min_length=1), WrapValidator(_to_prices_by_day)]


def require_increasing(field: str, moments: Sequence[float] | Sequence[date]) -> None:
    """Refuses times or dates that are out of order or repeated."""
    if all(map(operator.lt, moments, moments[1:])):
        return
    i = list(map(operator.lt, moments, moments[1:])).index(False) + 1
    raise InputError(
        f"{field}[{i}]",
        f"{moments[i]} does not come after {moments[i - 1]}",
        f"Sort the {field} into increasing order, each once, with their values or weights.",
    )


def valuation_date_needed(why: str) -> InputError:
    """The fault of using dates in a market that has none."""
    return InputError(
        "market.valuation_date",
        f"missing, and {why}",
        "Give the market's date, as YYYY-MM-DD.",
        "missing_valuation_date",
    )


def years_to(moment: float | date, today: date | None) -> float:
    """A moment as years from today."""
    if not isinstance(moment, date):
        return moment
    if today is None:
        raise valuation_date_needed(f"the date {moment} is counted from it")
    return (moment - today).days / DAYS_A_YEAR
