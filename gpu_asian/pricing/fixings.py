"""Gives every fixing of some averages its price: the published one, or the forward."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from gpu_asian.arrays import Days, Flags, Floats
from gpu_asian.contracts.calendars import WEEKDAYS
from gpu_asian.contracts.products import PRODUCTS, RESERVED, Months, Product
from gpu_asian.contracts.schedule import Payoff, Schedule, lay_out
from gpu_asian.contracts.windows import Mesh
from gpu_asian.curves.curve import Curve, function_of, knots_of
from gpu_asian.curves.interpolation import TimeFunction
from gpu_asian.curves.quadrature import cell_means
from gpu_asian.errors import InputError, suggest
from gpu_asian.market.forwards import Carry, Contracts
from gpu_asian.market.futures import FuturesCurve, futures_curve
from gpu_asian.market.snapshot import Market, Underlying, curves_of
from gpu_asian.models.square_root import SquareRoot
from gpu_asian.validation import shown
from gpu_asian.values import DAYS_A_YEAR

COARSEST = 8  # cells to a continuous window
_SETTLING = 12.0  # over the speed of mean reversion


@dataclass(frozen=True, slots=True, kw_only=True)
class Fixings:
    """The fixings of some averages of one underlying, with their prices.

    Attributes:
        field: The underlying's path in the request.
        spot: The forward curve F(0, t).
        futures: The prices by contract, if the forward was given so.
        prices, known: (fixings,) a price is known if it was published.
        contracts: (fixings,) where a forward was read by contract; otherwise NaT.
        unquoted: (fixings,) forwards that the market does not quote, which a warning owns up to.
        faults: Why a row cannot be priced.
    """

    field: str
    underlying: Underlying
    product: Product | None
    schedule: Schedule
    spot: TimeFunction
    futures: FuturesCurve | None
    prices: Floats
    known: Flags
    contracts: Months
    unquoted: Flags
    faults: dict[int, InputError]

    def warnings(self, fixings: slice) -> list[str]:
        """What a user should know about these fixings' forwards."""
        unquoted = self.unquoted[fixings]
        if not unquoted.any():
            return []
        if isinstance(self.underlying.forward, Contracts):
            months = ", ".join(map(str, np.unique(self.contracts[fixings][unquoted])))
            return [f"{self.field}.forward: no price for {months}; interpolated between listed contracts."]
        return [
            f"{self.field}.forward: fixings fall after the curve's last point, so it is held flat beyond it."
        ]

    def years_to_expiry(self, fixings: Flags) -> Floats:
        """From each of these forwards' fixing to its contract's expiry; 0 if it is not read by contract."""
        times = self.schedule.times[fixings]
        if self.futures is None or not times.size:
            return np.zeros(len(times))
        return np.maximum(self.futures.expiries(self.contracts[fixings]) - times, 0.0)

    def when(self, fixing: int) -> str:
        """A fixing's date, or else its time."""
        day = self.schedule.days[fixing]
        return f"time {self.schedule.times[fixing]:g}" if np.isnat(day) else str(day)

    def first_in_each_row(self, flagged: Flags) -> dict[int, int]:
        """The first flagged fixing of each row that has one and has no fault yet."""
        found = np.flatnonzero(flagged)
        rows, first = np.unique(self.schedule.rows[found], return_index=True)
        pairs = zip(rows.tolist(), found[first].tolist(), strict=True)
        return {row: fixing for row, fixing in pairs if row not in self.faults}


def find_underlying(market: Market, name: str) -> Underlying:
    """The named underlying."""
    if name not in market.underlyings:
        cure = suggest(name, market.underlyings)
        raise InputError("underlying", f"the market has no {shown(name)}", cure, "unknown_underlying")
    return market.underlyings[name]


def _published(underlying: Underlying, days: Days) -> Floats:
    return np.array([underlying.fixings.get(day, np.nan) for day in days.tolist()], dtype=np.float64)


def _forward_function(forward: float | Curve | Carry, today: date | None) -> TimeFunction:
    if isinstance(forward, Carry):
        return TimeFunction(lambda times: forward.spot * np.exp(forward.carry * times), np.empty(0))
    return function_of(forward, today)


def _missing_fixing(fixings: Fixings, fixing: int) -> InputError:
    schedule = fixings.schedule
    missing = (schedule.rows == schedule.rows[fixing]) & (schedule.times < 0) & ~fixings.known
    days = list(map(str, schedule.days[missing]))
    listed = ", ".join(days[:5]) + (f" and {len(days) - 5} more" if len(days) > 5 else "")
    return InputError(
        f"{fixings.field}.fixings",
        f"no price for {listed}, which the average fixed before the valuation date",
        "Add each day's settlement price. If there was none, list the average's dates without that day.",
        "missing_fixing",
    )


def _missing_contract(fixings: Fixings, fixing: int, curve: FuturesCurve) -> InputError:
    wanted = fixings.contracts[fixing]
    if not curve.months.size:
        reach = "every contract on the curve has expired"
    elif wanted > curve.months[-1]:
        reach = f"the curve's last contract is {curve.months[-1]}"
    else:
        reach = f"the curve's first live contract is {curve.months[0]}"
    return InputError(
        f"{fixings.field}.forward.contracts",
        f"the fixing on {fixings.when(fixing)} needs the {wanted} contract, but {reach}",
        "Add that contract's price, and check the valuation date.",
        "missing_contract",
    )


def _mesh(underlying: Underlying, today: date | None, bends: Floats, cells: int, split: int) -> Mesh:
    model = underlying.model
    knots = np.concatenate([bends, *(knots_of(curve, today) for curve in curves_of(model).values())])
    beta = model.mean_reversion if isinstance(model, SquareRoot) else None
    return Mesh(
        cells=cells, split=split, knots=np.unique(knots), settling=_SETTLING / beta if beta else np.inf
    )


def _forwards(spot: TimeFunction, schedule: Schedule, ahead: Flags) -> Floats:
    """A cell of a continuous average takes the curve's mean over it, so that the whole mean is exact."""
    times, widths = schedule.times[ahead], schedule.widths[ahead]
    forwards = spot.at(times)
    if widths.any() and not spot.flat:
        geometric = schedule.geometric[schedule.rows[ahead]]
        cells = (widths > 0) & ~geometric
        forwards[cells] = cell_means(spot.at, times[cells], widths[cells])
        cells = (widths > 0) & geometric & (forwards > 0)
        forwards[cells] = np.exp(cell_means(lambda at: np.log(spot.at(at)), times[cells], widths[cells]))
    return forwards


def resolve_fixings(
    market: Market, name: str, payoffs: Sequence[Payoff], cells: int = COARSEST, split: int = 1
) -> Fixings:
    """The payoffs' fixings. Faults name `average` relative to its trade or row.

    `cells` and `split` say how finely to cut a continuous average, as in `Mesh`.
    """
    underlying, today = find_underlying(market, name), market.valuation_date
    product, forward, curve = PRODUCTS.get(underlying.product or name), underlying.forward, None
    if isinstance(forward, Contracts):
        assert product is not None  # the market has checked both
        assert today is not None
        curve = futures_curve(forward, product, today)
        spot = curve.spot
        bends = curve.rolls() if any(each.average.continuous for each in payoffs) else spot.knots
    else:
        spot = _forward_function(forward, today)
        bends = spot.knots
    calendar = product.calendar if product else None if name in RESERVED else WEEKDAYS
    schedule = lay_out(payoffs, today, calendar, _mesh(underlying, today, bends, cells, split))
    times = schedule.times

    # A fixing given as a time falls on the first day that is not before it.
    elapsed = np.ceil(times * DAYS_A_YEAR - 1e-6).astype("timedelta64[D]")
    days = np.datetime64(today, "D") + elapsed
    prices = np.full(len(times), np.nan)
    prices[times <= 0] = _published(underlying, days[times <= 0])
    # A window that has closed is all in its accrued part: its one cell has no weight.
    prices[(times <= 0) & schedule.continuous[schedule.rows] & ~schedule.terminal] = 1.0
    known = ~np.isnan(prices)
    ahead = ~known & (times >= 0)

    contracts = np.full(len(times), np.datetime64("NaT", "M"))
    unquoted = np.zeros(len(times), dtype=bool)
    if curve is None:
        prices[ahead] = _forwards(spot, schedule, ahead)
        if isinstance(forward, Curve) and spot.knots.size and not forward.extrapolate:
            unquoted = ahead & (times + schedule.widths / 2 > spot.knots[-1] + 0.5 / DAYS_A_YEAR)
    elif ahead.any():
        contracts[ahead] = curve.product.first_nearby(days[ahead])
        prices[ahead], unquoted[ahead] = curve.quote(contracts[ahead])

    fixings = Fixings(
        field=f"market.underlyings.{name}",
        underlying=underlying,
        product=product,
        schedule=schedule,
        spot=spot,
        futures=curve,
        prices=prices,
        known=known,
        contracts=contracts,
        unquoted=unquoted,
        faults=dict(schedule.faults),
    )
    for row, fixing in fixings.first_in_each_row(~known & ~ahead).items():
        fixings.faults[row] = _missing_fixing(fixings, fixing)
    if curve:
        for row, fixing in fixings.first_in_each_row(np.isnan(prices)).items():
            fixings.faults[row] = _missing_contract(fixings, fixing, curve)
    return fixings
