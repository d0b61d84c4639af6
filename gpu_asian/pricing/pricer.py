"""A request that is compiled once, to be priced many times."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar, cast, overload

from gpu_asian.backends.interface import Progress, no_progress
from gpu_asian.backends.selection import select_backend
from gpu_asian.base.arrays import Floats
from gpu_asian.base.frames import market_fields, market_holds_frames, read_request, request_holds_frames
from gpu_asian.base.values import Value, parse
from gpu_asian.errors import InputError
from gpu_asian.market.snapshot import Market
from gpu_asian.plan.compiling import conventions_of
from gpu_asian.pricing.grids import PreparedGrid
from gpu_asian.pricing.intake import is_grid
from gpu_asian.pricing.requests import GridRequest, PriceRequest
from gpu_asian.pricing.results import GridResult, PriceResult
from gpu_asian.pricing.trades import PreparedTrades

ResultT = TypeVar("ResultT", PriceResult, GridResult)


class _NewMarket(Value):
    """So that a fault is named as it would be in a request."""

    market: Market


class Pricer(Generic[ResultT]):
    """What `prepare` returns. It never changes, so several threads may use it at once.

    Each call values every option again. It may be given another market of the same day, as a `Market` or a
    plain dict, from which a relative strike such as ATM, or one of "solve", is set anew.
    `progress` is as for `price`.
    """

    def __init__(
        self, request: PriceRequest | GridRequest | Mapping[str, Any], backend: str | None = None
    ) -> None:
        self._prepared: PreparedTrades | PreparedGrid
        self._read = read_request(request, "price") if request_holds_frames(request) else None
        if self._read:
            request = self._read.fields
        if isinstance(request, GridRequest) or is_grid(request):
            self._prepared = PreparedGrid.parsed(request)
        else:
            self._prepared = PreparedTrades.parsed(request).solved(select_backend(backend), no_progress)
        select_backend(backend)  # to refuse a bad one now
        self._backend = backend

    def price(
        self, market: Market | Mapping[str, Any] | None = None, *, progress: Progress | None = None
    ) -> ResultT:
        """What `price` or `grid` gives for the request, to the bit."""
        if market_holds_frames(market):
            new = read_request({"market": market}, "price")
            return new.completed(self.price(new.fields["market"], progress=progress))
        result = self._on(market).result(select_backend(self._backend), progress or no_progress)
        if self._read:
            result = self._read.completed(result, own_market=market is None)
        return cast(ResultT, result)

    def arrays(
        self, market: Market | Mapping[str, Any] | None = None, *, progress: Progress | None = None
    ) -> dict[str, Floats]:
        """The same figures as columns: `price`, `value`, `forward`, `error_estimate` and any Greeks.

        Each has an entry for each trade, or is (rows, columns) for a grid, which also has `strike`, as
        trades do if any strike is relative. A figure that would be null is NaN. Failures and warnings are not
        among them: `price` gives those.
        """
        if isinstance(market, dict):
            market = market_fields(market)
        columns = self._on(market).arrays(select_backend(self._backend), progress or no_progress)
        return self._read.by_row(columns) if self._read else columns

    def _on(self, given: Market | Mapping[str, Any] | None) -> PreparedTrades | PreparedGrid:
        if given is None:
            return self._prepared
        market = given if isinstance(given, Market) else parse(_NewMarket, {"market": given}).market
        own = self._prepared.request.market
        if market.valuation_date != own.valuation_date:
            prepared_for = own.valuation_date or "a market with no date"
            problem = f"{market.valuation_date or 'missing'}, and the request was prepared for {prepared_for}"
            raise InputError("market.valuation_date", problem, "Prepare the request again with this market.")
        return self._prepared.on(market, recompile=conventions_of(market) != conventions_of(own))


@overload
def prepare(request: PriceRequest, backend: str | None = None) -> Pricer[PriceResult]: ...
@overload
def prepare(request: GridRequest, backend: str | None = None) -> Pricer[GridResult]: ...
@overload
def prepare(request: Mapping[str, Any], backend: str | None = None) -> Pricer[Any]: ...
def prepare(
    request: PriceRequest | GridRequest | Mapping[str, Any], backend: str | None = None
) -> Pricer[Any]:
    """Compiles a price or a grid request: its dates, calendars and contracts, and its own market's curves.

    Raises:
        InputError: The request is malformed, or a grid's row cannot be resolved.
        BackendError: The backend that was named cannot run here.
    """
    return Pricer(request, backend)
