"""What the library asks of a model. CONTRIBUTING.md says how to add one."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from math import inf, nan
from typing import Any, Generic, Literal, NamedTuple, TypeVar, cast

import numpy as np

from gpu_asian.base.arrays import Floats, Ints
from gpu_asian.base.budgets import Cost
from gpu_asian.base.values import Value, changed
from gpu_asian.curves.curve import Curve
from gpu_asian.dynamics.drivers import Driver
from gpu_asian.dynamics.gradients import DriverGradient, Gradient, ModelGradient
from gpu_asian.errors import InputError
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.futures import ForwardCurve
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.rolling import aged
from gpu_asian.methods.gradients import DifferentiateOptions
from gpu_asian.methods.laws import Law
from gpu_asian.models.markov_functional import MarkovFunctional
from gpu_asian.models.surface import Sticky
from gpu_asian.tables.notes import Notes
from gpu_asian.tables.payoffs import Payoffs

ModelT = TypeVar("ModelT", bound=Value)
VolMove = Callable[[float, int], float]
"""From a volatility and its place among the `vol_quotes`, to what it becomes."""


class VolQuote(NamedTuple):
    """A volatility, or a whole smile, that can move by itself. `vol` is its lowest.

    Attributes:
        axis, coordinates: Where a smile's volatilities are, as it is quoted.
    """

    vol: float
    contract: str | None = None
    expiry: date | float | None = None
    axis: Literal["strike", "moneyness", "delta"] | None = None
    coordinates: Sequence[float] = ()

    @property
    def size(self) -> int:
        """How many volatilities it has."""
        return len(self.coordinates) or 1


class VolPoint(NamedTuple):
    """One entry of an underlying's vector of volatilities.

    Attributes:
        call_delta: Black's, undiscounted. NaN if it has no smile, or that is not live.
    """

    vol: float
    call_delta: float = nan


def moved_vol(vol: float, move: float) -> float:
    """Their sum, which must not be negative."""
    if vol + move < 0:
        raise InputError("market", f"a move takes a quote to {vol + move:g}", "Move it the other way.")
    return vol + move


def quotes_in(vol: float | Curve, unit: float = 1.0) -> list[VolQuote]:
    """Those of a number or a curve, in which `unit` stands for a volatility of 1."""
    if not isinstance(vol, Curve):
        return [VolQuote(vol / unit)]
    knots: tuple[date | float, ...] = vol.times or vol.dates or ()
    return [VolQuote(value / unit, None, knot) for value, knot in zip(vol.values, knots, strict=True)]


def moved_quotes(vol: float | Curve, move: VolMove, unit: float = 1.0) -> float | Curve:
    """A number or a curve after each of its `quotes_in` has moved."""
    if not isinstance(vol, Curve):
        return move(vol / unit, 0) * unit
    return changed(vol, values=tuple(move(value / unit, i) * unit for i, value in enumerate(vol.values)))


class Dynamics(Generic[ModelT]):
    """One underlying's model, in one market. A model gives a `law`, a `driver` or both.

    The other methods suit a model whose only quote is a field `vol`, which is a number or a curve.

    Attributes:
        positive: Whether prices must be above zero.
        settling: The time in which the model forgets, which a continuous average's mesh must resolve.
        instantaneous_vols: Whether a curve of volatility holds instantaneous values, and not implied ones.
        predictable_vega: Whether a shifted lognormal law knows how a price bends with the volatilities.
        obeys_sticky: Whether it can hold its smile either way as the forward moves, or has no smile.
        second_factor_cure: How a user can let its contracts move apart.
        variance_cure: What to check when a total variance is beyond belief.
        has_contour: Whether its transform can be inverted in two ways, which `compare` shows apart.
    """

    positive = True
    settling = inf
    instantaneous_vols = False
    predictable_vega = True
    obeys_sticky = False
    second_factor_cure = "Use two_factor, or give black a correlation_decay."
    variance_cure = "Give volatility as a decimal (0.28 is 28%) and times in years."
    has_contour = False

    def __init__(self, quotes: Quotes, name: str) -> None:
        self.model = cast(ModelT, quotes.market.underlyings[name].model)
        self.kind: str = quotes.market.underlyings[name].model.kind
        self.name = name
        self.field = f"market.underlyings.{name}"
        self.today = quotes.market.valuation_date
        self.forward = quotes.forward(name)
        self._sticky = quotes.sticky

    def law(self, fixings: Fixings) -> Law | None:
        """Of plain averages, if the model has a law of its own for them. Otherwise its driver gives one."""
        return None

    def driver(self) -> Driver:
        """How its prices move in a spread, a basket or a conversion."""
        problem = f"the {self.kind} model prices averages of one underlying, "
        problem += "and no spread, basket or conversion"
        cure = f"For this trade, give {self.name} the black model, which takes a smile."
        raise InputError(f"{self.field}.model", problem, cure, "outside_model")

    def law_gradients(
        self, law: Law, fixings: Fixings, payoffs: Payoffs, differentiate: DifferentiateOptions
    ) -> Iterable[Gradient]:
        """Of calls and puts on its own `law`. Those that it leaves out have their Greeks by differences."""
        return ()

    def leg_driver(self) -> Driver:
        """Its `driver`, or one that serves only for options on sums."""
        return self.driver()

    def pull_back(self, gradient: DriverGradient) -> ModelGradient | None:
        """From derivatives by its driver to those by its quotes. None leaves them to differences."""
        return None

    def has_jumps(self) -> bool:
        """Whether its prices can jump."""
        return False

    def forwards_shape_paths(self) -> bool:
        """Whether a forward may change its paths other than by scaling them, or shifting normal ones.

        Then their Greeks are found by differences. A smile that a `pull_back` follows does not count.
        """
        return True

    def joint_model(self) -> MarkovFunctional | None:
        """A model of the same quotes that has paths, if this one gives only each price's own law."""
        return None

    def any_driver(self) -> Driver | None:
        """Its `driver`, if it has one."""
        try:
            return self.driver()
        except InputError:
            return None

    def gaussian_driver(self) -> Driver | None:
        """Its `driver`, if it has one and each price is a function of that alone."""
        driver = self.any_driver()
        return None if driver is None or driver.spot else driver

    def own_cost(self, terms: int, *, moved: bool) -> Cost:
        """Of any fitting that its driver does for so many fixings: at first, or after a Greek's move."""
        return Cost()

    def assumptions(self, fixings: Fixings, terms: Ints) -> Notes:
        """By row, what was assumed for want of a quote. `terms` are its own that are still to fix."""
        return {}

    def cautions(self, fixings: Fixings, terms: Ints, *, together: bool) -> Notes:
        """By row, where the model itself is in doubt, whichever method values it.

        Args:
            together: Speak once for all the rows, from the one that ends last.
        """
        return {}

    def vol_quotes(self) -> list[VolQuote]:
        """What vega moves, in the order given."""
        return quotes_in(cast(Any, self.model).vol)

    def with_vols(self, move: VolMove) -> ModelT:
        """The model after its quotes have moved. It is not checked."""
        return changed(self.model, vol=moved_quotes(cast(Any, self.model).vol, move))

    def vol_points(self) -> list[VolPoint]:
        """Its vector of volatilities: those of each of the `vol_quotes` in turn, `size` of them."""
        return [VolPoint(quote.vol) for quote in self.vol_quotes()]

    def with_vol_moves(self, moves: Floats) -> ModelT:
        """The model after these are added to its `vol_points`. Raises `InputError` if one falls below 0."""
        by_place = moves.tolist()
        return self.with_vols(lambda vol, place: moved_vol(vol, by_place[place]))

    def with_smiles(self, horizon: date | float) -> ModelT | None:
        """The same model with a smile, flat if need be, for every volatility. None if it takes no smiles.

        Args:
            horizon: The expiry of the smile that a single volatility becomes, if there are no contracts.
        """
        return None

    def after_shift(self, move: VolMove) -> ModelT:
        """As `with_vols`, for a scenario's move, which may be large enough to leave an arbitrage to mend."""
        return self.with_vols(move)

    def aged(self, years: float) -> ModelT:
        """The model this much later, with each of its quotes still at its own date."""
        model: ModelT = aged(self.model, years)
        return model

    def sticky(self) -> Sticky | Literal["mixed"] | None:
        """How its smiles are held as the forward moves. None if it has none, or no say in it."""
        return self._sticky if self.obeys_sticky else None

    def on_forward(self, forward: ForwardCurve) -> ModelT:
        """The model that has this one's smiles under another curve, held as `sticky` says."""
        return self.model

    def vol_sources(self, quoted: Ints, months: Ints) -> Ints | None:
        """(terms, any) the quoted contracts, by their order, that these read. None is those either side."""
        return None

    def own_correlation(self) -> float | None:
        """That between the model's own two factors, if it has them as a field `correlation`."""
        return None

    def contract_spans(self, spans: Floats) -> Floats:
        """(2, rows) the first and the last live contract that a row depends on, from those it fixes."""
        return spans

    def nearest_price(self) -> float:
        """Today's forward."""
        return float(self.forward.spot.at(np.zeros(1))[0])
