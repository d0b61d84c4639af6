"""Lets a request hold pandas, Polars or Arrow tables, without importing those or the readers of files."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache, wraps
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar, cast

if TYPE_CHECKING:
    from gpu_asian.base.arrays import Floats

Use = Literal["price", "quotes", "pnl"]
"""What trades are read for. Quotes need no quantity, and P&L must not lose a premium or a trade date."""

CallT = TypeVar("CallT", bound=Callable[..., Any])
ResultT = TypeVar("ResultT")

_LIBRARIES = frozenset({"pandas", "polars", "pyarrow", "narwhals"})
_TABLES = frozenset({"DataFrame", "LazyFrame", "Table"})
_FRAMES = _TABLES | {"Series", "ChunkedArray"}
_PLAIN = frozenset({dict, list, tuple, float, int, str, type(None)})

_loaders: list[Callable[[], Any]] = []


def register_readers(load: Callable[[], Any]) -> None:
    """`load` gives the module that reads tables, `files/frames/requests.py`, which is built on requests."""
    _loaders.append(load)


def _readers() -> Any:
    return _loaders[-1]()


class ReadRequest(Protocol):
    """A request whose tables have been read, and what that means for its result."""

    @property
    def fields(self) -> dict[str, Any]:
        """The request, with plain or typed values in place of its tables."""

    def completed(self, result: ResultT, *, own_market: bool = True) -> ResultT:
        """With the tables' warnings, and a result for each row of trades, whether or not it was read.

        A result in another market than the request's own has none of that one's warnings.
        """

    def by_row(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        """The figures of the trades that were read, with NaN for the other rows."""


@lru_cache(maxsize=256)
def _library_classes(kind: type) -> frozenset[str]:
    return frozenset(base.__name__ for base in kind.__mro__ if base.__module__.split(".")[0] in _LIBRARIES)


def is_table(given: object) -> bool:
    """Whether it is a data frame of one of those libraries."""
    kind: type = type(given)
    return kind not in _PLAIN and not _TABLES.isdisjoint(_library_classes(kind))


def is_frame(given: object) -> bool:
    """Whether it is such a table, or a series."""
    kind: type = type(given)
    return kind not in _PLAIN and not _FRAMES.isdisjoint(_library_classes(kind))


def underlying_holds_frames(underlying: object) -> bool:
    """Whether its plain fields have one."""
    if not isinstance(underlying, dict):
        return False
    model = underlying.get("model")
    vol = model.get("vol") if isinstance(model, dict) else None
    return is_frame(underlying.get("forward")) or is_frame(underlying.get("fixings")) or is_frame(vol)


def _any_value(test: Callable[[object], bool], given: object) -> bool:
    return isinstance(given, dict) and any(map(test, given.values()))


def market_holds_frames(market: object) -> bool:
    """Whether its plain fields have one."""
    return isinstance(market, dict) and (
        _any_value(underlying_holds_frames, market.get("underlyings"))
        or is_frame(market.get("rate"))
        or _any_value(is_frame, market.get("rates"))
    )


def request_holds_frames(request: object) -> bool:
    """Whether its plain fields have one. A series of trades or quotes is only a list of them."""
    if not isinstance(request, Mapping):
        return False
    for name, value in request.items():
        if name in ("market", "previous_market"):
            holds = market_holds_frames(value)
        elif name == "history":
            holds = is_frame(value) or _any_value(is_frame, value)
        else:
            holds = name in ("trades", "quotes") and is_table(value)
        if holds:
            return True
    return False


def read_request(request: Any, use: Use) -> ReadRequest:
    """Reads the tables of a request that holds some."""
    return cast(ReadRequest, _readers().read_request(request, use))


def request_fields(fields: dict[str, Any], use: Use = "price") -> dict[str, Any]:
    """The fields of a typed request, with any tables read."""
    return dict(_readers().request_fields(fields, use)) if request_holds_frames(fields) else fields


def market_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """The same, of a typed market."""
    return dict(_readers().market_fields(fields)) if market_holds_frames(fields) else fields


def underlying_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """The same, of a typed underlying."""
    return dict(_readers().underlying_fields(fields)) if underlying_holds_frames(fields) else fields


def takes_frames(use: Use = "price") -> Callable[[CallT], CallT]:
    """For a public call whose first argument is its request."""

    def decorate(call: CallT) -> CallT:
        @wraps(call)
        def with_frames_read(request: Any, *arguments: Any, **options: Any) -> Any:
            if not request_holds_frames(request):
                return call(request, *arguments, **options)
            read = read_request(request, use)
            return read.completed(call(read.fields, *arguments, **options))

        return cast(CallT, with_frames_read)

    return decorate
