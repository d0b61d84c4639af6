"""Prices commodity average-price (Asian) options.

`price` and `grid` take a request, as a typed value or a plain dict. Only the names listed here are
public; the submodules may change in any release.
"""

from gpu_asian.contracts.average import Average
from gpu_asian.contracts.trade import Trade
from gpu_asian.curves.curve import Curve
from gpu_asian.errors import BackendError, InputError
from gpu_asian.market.forwards import Carry, Contracts
from gpu_asian.market.snapshot import Market, Underlying
from gpu_asian.methods.settings import Auto, EulerTerms, MonteCarlo, Transform
from gpu_asian.models.black import Black
from gpu_asian.models.square_root import SquareRoot
from gpu_asian.pricing.grids import grid
from gpu_asian.pricing.requests import GridRequest, PriceRequest
from gpu_asian.pricing.results import Failure, Fixing, GridResult, PriceResult, TradeResult
from gpu_asian.pricing.trades import price

__version__ = "0.1.0"

__all__ = [
    "Auto",
    "Average",
    "BackendError",
    "Black",
    "Carry",
    "Contracts",
    "Curve",
    "EulerTerms",
    "Failure",
    "Fixing",
    "GridRequest",
    "GridResult",
    "InputError",
    "Market",
    "MonteCarlo",
    "PriceRequest",
    "PriceResult",
    "SquareRoot",
    "Trade",
    "TradeResult",
    "Transform",
    "Underlying",
    "grid",
    "price",
]
