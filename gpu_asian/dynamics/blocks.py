"""Rows that the same underlyings drive, side by side, and the covariance matrices that they come to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, any_in_row, any_of, places_of
from gpu_asian.dynamics.converted_legs import shifted_steps, with_rate_terms
from gpu_asian.dynamics.domain import MOST_VARIANCE, NO_VARIANCE
from gpu_asian.dynamics.drivers import Driver, DriverTerms, covariances_of
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.errors import InputError
from gpu_asian.methods.matrices import is_indefinite
from gpu_asian.methods.reduction import TermColumns, reduced
from gpu_asian.methods.simulation.heston_legs import RATE_TRACKS
from gpu_asian.methods.simulation.path_tables import AffineSteps
from gpu_asian.methods.stacks import StackRows

if TYPE_CHECKING:
    from gpu_asian.dynamics.averaged_rates import Products

_TOO_VARIABLE = InputError(
    "market.underlyings",
    f"a total variance is over {MOST_VARIANCE:g}",
    Dynamics.variance_cure,
    "outside_model",
)


class Columns(NamedTuple):
    """The prices still to fix. In a `Block` each array is (rows, width), and padding has a time of 0.

    Attributes:
        times, maturities, months: As in `DriverTerms`.
        amounts, weights, tracks: As in `Terms`. A normal price's amount is the units of it.
        geometric_legs: The place in its row of the geometric leg that each is in, or -1.
        terms: Which each is in the table of sums.
    """

    times: Floats
    maturities: Floats
    months: Ints
    amounts: Floats
    weights: Floats
    tracks: Ints
    geometric_legs: Ints
    terms: Ints


@dataclass(frozen=True, slots=True, kw_only=True)
class Block:
    """The drivers' columns are the prices', and then with a conversion the exchange rate on each price's day.

    Attributes:
        names, drivers, spans: The underlyings that move and last any exchange rate, with the columns of each.
        converted_daily: Whether each price is multiplied by its day's rate. Otherwise a rate is a quanto's.
        gains: (rows, legs) of each geometric leg. There are no columns if no leg is geometric.
        means: (rows,) of the sum.
        roots: As in `StackRows`.
        products: If the daily rates are averaged before they convert. Every row is then of the same sum.
    """

    names: Sequence[str]
    drivers: Sequence[Driver]
    spans: Sequence[slice]
    correlations: Floats
    converted_daily: bool
    columns: Columns
    gains: Floats
    means: Floats
    roots: Sequence[dict[int, AffineSteps]]
    products: "Products | None" = None

    @property
    def width(self) -> int:
        """How many columns the prices have."""
        return int(self.columns.times.shape[1])

    @property
    def has_rate(self) -> bool:
        """Whether the last driver is an exchange rate."""
        return bool(self.spans[-1].stop > self.width)

    @property
    def mapped(self) -> bool:
        """Whether some prices are rising maps of their drivers."""
        return any(driver.process == "mapped" for driver in self.drivers)

    @property
    def converts_steps(self) -> bool:
        """Whether a leg on short steps is converted."""
        return bool(self.roots) and self.has_rate

    def take(self, rows: Ints) -> "Block":
        """These rows, which may be repeated."""
        return replace(
            self,
            columns=Columns._make(column[rows] for column in self.columns),
            gains=self.gains[rows],
            means=self.means[rows],
            roots=[self.roots[row] for row in rows.tolist()] if self.roots else (),
        )

    def follows(self, process: str) -> Flags:
        """(width,) whether each price's driver is of this process."""
        flags = np.zeros(self.width, dtype=bool)
        for driver, span in zip(self.drivers, self.spans, strict=True):
            flags[span] = driver.process == process
        return flags

    def driver_terms(self, log_moneyness: Floats | None = None) -> list[DriverTerms]:
        """Each driver's, given where each of the drivers' columns reads a smile. By default, at the money."""
        times, maturities, months = self.columns[:3]
        if log_moneyness is None:
            log_moneyness = np.zeros((len(times), self.spans[-1].stop))
        return [
            DriverTerms(times, times, months, log_moneyness[:, span])
            if span.stop > self.width
            else DriverTerms(times[:, span], maturities[:, span], months[:, span], log_moneyness[:, span])
            for span in self.spans
        ]

    def driver_covariances(self, log_moneyness: Floats | None = None) -> Floats:
        """Of all the drivers' columns."""
        return covariances_of(self.drivers, self.driver_terms(log_moneyness), self.correlations)

    def price_covariances(self, driver_covariances: Floats) -> Floats:
        """(rows, width, width) a daily conversion adds the rate's log to each price's."""
        if self.converted_daily:
            halves = driver_covariances.reshape(-1, 2, self.width, 2, self.width)
            covariances: Floats = halves.sum(axis=(1, 3))
            return covariances
        return driver_covariances[:, : self.width, : self.width]

    def powers(self) -> Floats:
        """(rows, width, legs) the power of each price in each geometric leg."""
        in_leg = self.columns.geometric_legs[:, :, None] == np.arange(self.gains.shape[1])
        powers: Floats = in_leg * self.columns.weights[:, :, None]
        return powers

    def gradient(self) -> Floats:
        """(rows, drivers' columns) how far each driver moves the sum, at the forwards."""
        gradient = self.columns.amounts.copy()
        if self.gains.size:
            gradient += (self.powers() * self.gains[:, None]).sum(axis=2)
        for row, roots in enumerate(self.roots):  # to the scale of a standard Brownian motion
            for owner, steps in roots.items():
                terms = slice(self.spans[owner].start, self.spans[owner].start + len(steps.c))
                gradient[row, terms] *= np.sqrt(2 * np.cumsum(steps.c) / self.columns.times[row, terms])
        if not self.has_rate:
            return gradient
        return np.hstack([gradient, gradient if self.converted_daily else np.zeros_like(gradient)])

    def with_exact_means(self, driver_covariances: Floats) -> "Block":
        """A quanto's mean is lowered by its covariance with the rate, and a geometric one by variance.

        These are taken at the money and serve every strike, so that calls and puts keep their parity.
        """
        quanto = self.has_rate and not self.converted_daily
        if not (quanto or self.gains.size):
            return self
        log_growths = np.zeros(self.columns.amounts.shape)
        if quanto:
            log_growths = -driver_covariances.diagonal(self.width, axis1=1, axis2=2)
            log_growths[:, self.follows("stochastic_variance")] = 0.0  # its paths drift instead
        covariances, powers = self.price_covariances(driver_covariances), self.powers()
        log_medians = log_growths - covariances.diagonal(axis1=1, axis2=2) / 2
        log_means = (powers * (log_medians[:, :, None] + covariances @ powers / 2)).sum(axis=1)
        return self.with_sizes(self.columns.amounts * np.exp(log_growths), self.gains * np.exp(log_means))

    def with_sizes(self, amounts: Floats, gains: Floats) -> "Block":
        """With other means for its prices and its geometric legs."""
        means = self.means + (amounts - self.columns.amounts).sum(axis=1) + (gains - self.gains).sum(axis=1)
        return replace(self, columns=self.columns._replace(amounts=amounts), gains=gains, means=means)

    def faults(self, driver_covariances: Floats) -> dict[int, InputError]:
        """By row, where the correlations contradict the drivers' own, or a log's variance is too large."""
        variances = self.price_covariances(driver_covariances).diagonal(axis1=1, axis2=2)
        too_variable = ~(variances <= MOST_VARIANCE) & (self.follows("lognormal") | self.follows("mapped"))
        faults = dict.fromkeys(places_of(any_in_row(too_variable)).tolist(), _TOO_VARIABLE)
        if len(self.drivers) > 1 and any(x.decay or not (x.steady or x.stepped) for x in self.drivers):
            contradiction = InputError(
                "market.correlations",
                f"those among {', '.join(self.names)} are higher than the correlation between their own "
                "contracts allows",
                "Lower them, or bring each underlying's own contracts closer together.",
                "invalid_correlation",
            )
            faults |= {row: contradiction for row, own in enumerate(driver_covariances) if is_indefinite(own)}
        return faults


def _with_geometric_terms(
    block: Block, terms: TermColumns, covariances: Floats
) -> tuple[TermColumns, Floats]:
    """Each geometric mean becomes one more lognormal term."""
    powers = np.pad(block.powers(), [(0, 0), (0, terms.times.shape[1] - block.width), (0, 0)])
    gains = block.gains
    shared = covariances @ powers
    own = powers.swapaxes(1, 2) @ shared
    legs = np.broadcast_to(np.arange(gains.shape[1]), gains.shape)
    last_times = (terms.times[:, :, None] * (powers > 0)).max(axis=1)
    added = TermColumns(gains, np.ones(gains.shape), last_times, -1 - legs, legs < 0, 0 * legs)
    joined = TermColumns._make(np.hstack(pair) for pair in zip(terms, added, strict=True))
    return joined, np.block([[covariances, shared], [shared.swapaxes(1, 2), own]])


def term_columns(block: Block, driver_covariances: Floats, groups: Ints) -> tuple[TermColumns, Floats]:
    """A term for each of the block's prices, and their covariances."""
    columns, covariances = block.columns, block.price_covariances(driver_covariances)
    normal = block.follows("normal") & (columns.times > 0)
    amounts = columns.amounts
    if any_of(normal):  # a normal price is counted in its own deviations
        units = np.where(normal, np.sqrt(covariances.diagonal(axis1=1, axis2=2)), 1.0)
        amounts = amounts * units
        covariances = covariances / ((units[:, :, None] + 1e-150) * (units[:, None] + 1e-150))
    return TermColumns(amounts, columns.weights, columns.times, columns.tracks, normal, groups), covariances


def stack_rows(block: Block, driver_covariances: Floats, groups: Ints) -> tuple[StackRows, Flags]:
    """The block as methods take it, and (rows,) whether `Stack.vols` can give each its smile.

    They cannot where terms of two groups move as one, or a term does not move, at just these volatilities.
    """
    terms, covariances = term_columns(block, driver_covariances, groups)
    on_steps = (block.follows("square_root") | block.follows("stochastic_variance")) & (
        block.columns.times > 0
    )
    roots = block.roots
    if block.converts_steps:
        roots = shifted_steps(block, driver_covariances)
        if block.converted_daily:
            terms, covariances, read = with_rate_terms(block, terms, driver_covariances)
            on_steps = np.hstack([on_steps, read])
    if block.gains.size:
        terms, covariances = _with_geometric_terms(block, terms, covariances)
        on_steps = np.pad(on_steps, [(0, 0), (0, block.gains.shape[1])])

    moving = covariances.diagonal(axis1=1, axis2=2) > NO_VARIANCE
    if block.converts_steps:
        moving &= terms.tracks > RATE_TRACKS  # no price may join a rate
    rows, within_groups = reduced(terms, covariances, moving, on_steps, roots)
    return rows, within_groups & ~any_in_row((terms.times > 0) & ~moving) & ~any_in_row(block.gains != 0)
