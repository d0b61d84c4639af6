"""Prices commodity average-price (Asian) options.

`price`, `grid`, `compare` and `distribution` take a request, as a typed value or a plain dict. Only the
names listed here are public; the submodules may change in any release.
"""

from gpu_asian.contracts.average import Average
from gpu_asian.contracts.products import ExpiryRule, Product
from gpu_asian.contracts.reference import Expiry, expiries, products
from gpu_asian.contracts.trade import Conversion, Leg, Trade
from gpu_asian.curves.curve import Curve
from gpu_asian.errors import BackendError, InputError
from gpu_asian.files.plots import plot
from gpu_asian.market.correlations import Correlation
from gpu_asian.market.forwards import Carry, Contracts
from gpu_asian.market.snapshot import Market, Underlying
from gpu_asian.methods.settings import Auto, EulerTerms, Formula, MonteCarlo, Transform
from gpu_asian.models.bachelier import Bachelier
from gpu_asian.models.black import Black, TwoFactor
from gpu_asian.models.square_root import Jumps, SquareRoot
from gpu_asian.models.surface import ContractVols, Smile, Surface
from gpu_asian.pricing.comparisons import compare
from gpu_asian.pricing.distributions import distribution
from gpu_asian.pricing.grids import grid
from gpu_asian.pricing.requests import DistributionRequest, GridRequest, PriceRequest
from gpu_asian.pricing.results import (
    CompareResult,
    Comparison,
    Distribution,
    DistributionResult,
    Failure,
    Fixing,
    GridResult,
    MethodResult,
    PriceResult,
    TradeResult,
)
from gpu_asian.pricing.trades import price

__version__ = "0.1.0"

__all__ = [
    "Auto",
    "Average",
    "Bachelier",
    "BackendError",
    "Black",
    "Carry",
    "CompareResult",
    "Comparison",
    "ContractVols",
    "Contracts",
    "Conversion",
    "Correlation",
    "Curve",
    "Distribution",
    "DistributionRequest",
    "DistributionResult",
    "EulerTerms",
    "Expiry",
    "ExpiryRule",
    "Failure",
    "Fixing",
    "Formula",
    "GridRequest",
    "GridResult",
    "InputError",
    "Jumps",
    "Leg",
    "Market",
    "MethodResult",
    "MonteCarlo",
    "PriceRequest",
    "PriceResult",
    "Product",
    "Smile",
    "SquareRoot",
    "Surface",
    "Trade",
    "TradeResult",
    "Transform",
    "TwoFactor",
    "Underlying",
    "compare",
    "distribution",
    "expiries",
    "grid",
    "plot",
    "price",
    "products",
]
