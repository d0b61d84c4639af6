"""The gradient of some values with respect to the market, as a law's pull-back leaves it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gpu_asian.base.arrays import Days, Floats, Ints
from gpu_asian.market.quotes import Quotes


class Entries(NamedTuple):
    """A sparse matrix with a line for each cell. Both are (cells, any), and entries in one column add up."""

    columns: Ints
    values: Floats


class CurveReads(NamedTuple):
    """Derivatives by some prices that were read off one forward curve.

    Attributes:
        contracts, times: (reads,) a future's month; or NaT, and the time at which F(0, t) is read.
        entries: Their columns are the reads.
    """

    contracts: Days
    times: Floats
    entries: Entries


class ModelGradient(ABC):
    """How some cells depend on the market through one underlying's model. Each part is found on request."""

    def by_forward(self, quotes: Quotes) -> CurveReads | None:
        """Through forwards that the model itself reads, as a smile does to place its strikes."""
        return None

    @abstractmethod
    def along(self, quotes: Quotes, direction: Floats) -> Entries:
        """As the flat vector of volatilities moves this way, split by the model's `vol_quotes`."""

    @abstractmethod
    def by_quote(self, quotes: Quotes) -> Entries:
        """By each entry of the flat vector of volatilities."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Gradient:
    """Of undiscounted values. What it leaves out is found by differences.

    Attributes:
        cells: Among the payoffs.
        by_price: The columns are terms of the sums. A published price takes no part, whatever its entry.
        by_rate: Likewise for each term's exchange rate, under a daily conversion.
        models: For each underlying or exchange rate whose volatilities it covers, parts that add up.
        by_correlation: (cells,) for each pair that it covers, with the names in order.
    """

    cells: Ints
    by_price: Entries
    by_rate: Entries | None = None
    models: Mapping[str, Sequence[ModelGradient]] = field(default_factory=dict)
    by_correlation: Mapping[tuple[str, str], Floats] = field(default_factory=dict)
