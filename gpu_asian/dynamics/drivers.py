"""The Gaussian motion behind an underlying's prices: their logs, normal prices, or what a map reads."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints
from gpu_asian.base.pauses import pause
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.smiles import Smiles
from gpu_asian.methods.options import Process
from gpu_asian.models.heston import Heston
from gpu_asian.models.square_root import AffineSpot
from gpu_asian.tables.notes import Note

if TYPE_CHECKING:
    from gpu_asian.methods.markov.noise import Noise

_LOADINGS_AT_ONCE = 2_000_000


class DriverTerms(NamedTuple):
    """One underlying's fixings in some rows. Each array is (rows, width), and padding has a time of 0.

    Attributes:
        times, maturities: When each fixes, and when its contract expires.
        months: The contract whose volatility each takes, in months from 1970.
        log_moneyness: Where any smile is read for each.
    """

    times: Floats
    maturities: Floats
    months: Ints
    log_moneyness: Floats

    def earlier_times(self, other: "DriverTerms") -> Floats:
        """(rows, width, other's width) the time for which both of two terms are still moving."""
        return np.minimum(self.times[:, :, None], other.times[:, None])


class DriverMaps(NamedTuple):
    """The rising maps from some terms' drivers to their prices. The fields are those of `TermMaps`."""

    weights: Floats
    ids: Ints
    units: Floats
    scales: Floats


class Driver:
    """A subclass gives `vols`. By default one Brownian motion drives all of the underlying's contracts.

    Attributes:
        steady: Whether each contract's volatility is the same at all times.
        stepped: Whether the volatilities are constant between the `knots`, and not just smooth.
        decay: Of the correlation between two contracts, with the gap between their maturities.
        by_maturity: Whether two contracts can move differently.
        independent_contracts: Whether they can also move apart, with a correlation below 1.
        smiles: If the strike changes the volatility.
        spot, heston: That model, whose driver is a standard Brownian motion, and which takes short steps.
        noise: That behind mapped prices.
        stays_positive: Whether a mapped price does, as a geometric mean needs.
    """

    process: Process = "lognormal"
    steady = False
    stepped = False
    decay = 0.0
    by_maturity = True
    independent_contracts = False
    smiles: Smiles | None = None
    spot: AffineSpot | None = None
    heston: Heston | None = None
    noise: "Noise | None" = None
    stays_positive = True

    def vols(self, terms: DriverTerms, nodes: Floats) -> Floats:
        """Instantaneous volatilities at (rows, nodes) times. They broadcast to (rows, width, nodes)."""
        raise NotImplementedError

    def knots(self, horizon: float) -> Floats:
        """Times between which four Gauss nodes integrate the volatilities."""
        return np.arange(0.0, horizon, 0.25)

    def covariance(self, terms: DriverTerms) -> Floats:
        """(rows, width, width) between its own terms, before any `decay`."""
        return integrated_vols(self, terms, self, terms)

    def maps(self, terms: DriverTerms) -> DriverMaps | None:
        """If its process is `mapped`."""
        return None

    def exposures(self, fixings: Fixings) -> Floats:
        """(terms,) how far each price moves with its X, which for a normal price is the driver itself."""
        return np.ones(len(fixings.prices)) if self.process == "normal" else fixings.converted_prices()

    def notes(self, terms: DriverTerms) -> dict[Note, Flags]:
        """Warnings about how the smiles were read, each with (rows,) flags."""
        return {}


def integrated_vols(
    first: Driver, first_terms: DriverTerms, second: Driver, second_terms: DriverTerms
) -> Floats:
    """(rows, first's width, second's width) the integral of two terms' volatilities, until either fixes."""
    if first.steady and second.steady:
        start = np.zeros((1, 1))
        left = first.vols(first_terms, start)
        right = left if second_terms is first_terms else second.vols(second_terms, start)
        integrals = first_terms.earlier_times(second_terms)
        integrals *= left
        integrals *= right.swapaxes(1, 2)
        return integrals
    times = np.hstack([first_terms.times, second_terms.times])
    horizons = times.max(axis=1, keepdims=True)
    knots = np.concatenate([[0.0], *(x.knots(horizons.max()) for x in (first, second) if not x.steady)])
    edges = np.sort(np.hstack([times, np.clip(knots, 0.0, horizons)]), axis=1)
    edges = edges[:, np.append(True, np.diff(edges).any(axis=0))]
    halves = np.diff(edges, axis=1)[:, :, None] / 2
    exact_at_one_node = all(driver.steady or driver.stepped for driver in (first, second))
    points, weights = np.polynomial.legendre.leggauss(1 if exact_at_one_node else 4)
    nodes = (edges[:, :-1, None] + halves * (1 + points)).reshape(len(times), -1)
    lengths = (halves * weights).reshape(nodes.shape)
    integrals = np.zeros((len(times), first_terms.times.shape[1], second_terms.times.shape[1]))
    run_length = max(_LOADINGS_AT_ONCE // times.size, 1)
    for start_node in range(0, nodes.shape[1], run_length):
        pause()
        run = slice(start_node, start_node + run_length)
        left = first.vols(first_terms, nodes[:, run]) * (nodes[:, None, run] < first_terms.times[:, :, None])
        right = second.vols(second_terms, nodes[:, run]) * (
            nodes[:, None, run] < second_terms.times[:, :, None]
        )
        # The terms that have fixed by now add nothing more.
        i, j = (loadings.any(axis=(0, 2)).argmax() for loadings in (left, right))
        integrals[:, i:, j:] += (left[:, i:] * lengths[:, None, run]) @ right[:, j:].swapaxes(1, 2)
    return integrals


def covariances_of(drivers: Sequence[Driver], terms: Sequence[DriverTerms], correlations: Floats) -> Floats:
    """(rows, width, width) of every driver's terms in turn. Correlations hold at each instant."""
    blocks: list[list[Floats]] = [[] for _ in drivers]
    for i, (driver, own) in enumerate(zip(drivers, terms, strict=True)):
        for j in range(i, len(drivers)):
            if i == j:
                block = driver.covariance(own)
            else:
                block = correlations[i, j] * integrated_vols(driver, own, drivers[j], terms[j])
            decay = min(driver.decay, drivers[j].decay)
            if decay:
                block *= np.exp(-decay * abs(own.maturities[:, :, None] - terms[j].maturities[:, None]))
            blocks[i].append(block)
            if j > i:
                blocks[j].append(block.swapaxes(1, 2))
    if len(drivers) == 1:
        return blocks[0][0]
    return np.block(blocks)
