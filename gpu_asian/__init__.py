"""Prices commodity average-price (Asian) options.

`price`, `grid`, `compare` and `distribution` take a request, as a typed value or a plain dict. The
`read_` functions make its parts from a desk's files, and `write`, `to_pandas` and `to_polars` take its
result. Only the names listed here are public; the submodules may change in any release.
"""

from gpu_asian.contracts.average import Average
from gpu_asian.contracts.products import ExpiryRule, Product
from gpu_asian.contracts.reference import Expiry, expiries, products
from gpu_asian.contracts.trade import Conversion, Leg, Trade
from gpu_asian.curves.curve import Curve
from gpu_asian.errors import BackendError, InputError
from gpu_asian.files.book import price_file
from gpu_asian.files.frames import to_pandas, to_polars
from gpu_asian.files.plots import plot
from gpu_asian.files.readers.curves import read_curve
from gpu_asian.files.readers.exchange_rates import read_fx
from gpu_asian.files.readers.fixings import read_fixings
from gpu_asian.files.readers.options import read_options
from gpu_asian.files.readers.rates import read_rates
from gpu_asian.files.readers.reading import Reading
from gpu_asian.files.readers.trades import read_trades
from gpu_asian.files.readers.volatilities import read_vols
from gpu_asian.files.writing import write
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
    "Reading",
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
    "price_file",
    "products",
    "read_curve",
    "read_fixings",
    "read_fx",
    "read_options",
    "read_rates",
    "read_trades",
    "read_vols",
    "to_pandas",
    "to_polars",
    "write",
]
