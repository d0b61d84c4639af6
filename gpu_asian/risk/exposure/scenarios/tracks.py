"""The prices that move apart from one another, and how each is read from its driver."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_asian.backends.stretches import PIECES, POWERS
from gpu_asian.base.arrays import Floats, Ints, any_of, places_of
from gpu_asian.dynamics.drivers import Driver, DriverTerms, covariances_of, integrated_vols
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.errors import InputError
from gpu_asian.market.correlations import correlation_matrix
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.markov.maps import KNOTS
from gpu_asian.methods.markov.polynomials import MapPolynomials
from gpu_asian.risk.exposure.scenarios.rows import Row

MOST_TRACKS = 2000
_PIECE_LENGTH = 0.75  # in deviations of the driver, so that a map's table ends at six
_ENTRIES_AT_ONCE = 2**15  # they stay in the cache


class Readings(NamedTuple):
    """Turns (readings, paths) drivers into each price's X. The arrays are (readings,).

    Attributes:
        slopes, offsets: X is offset + slope * driver; or the exponential of that, or its map.
        lognormal, mapped: The readings of those two forms.
        polynomials: (POWERS, mapped * PIECES) of their maps.
    """

    slopes: Floats
    offsets: Floats
    lognormal: Ints
    mapped: Ints
    polynomials: Floats

    def levels(self, drivers: Floats) -> Floats:
        """(readings, paths)"""
        levels = self.offsets[:, None] + self.slopes[:, None] * drivers
        levels[self.lognormal] = np.exp(levels[self.lognormal])
        run_length = max(_ENTRIES_AT_ONCE // drivers.shape[1], 1)
        for start in range(0, len(self.mapped), run_length):
            run = self.mapped[start : start + run_length]
            distances = levels[run].clip(-0.4999999, PIECES - 0.5000001)
            nearest = np.rint(distances)
            distances -= nearest
            pieces = nearest.astype(np.int64) + PIECES * np.arange(start, start + len(run))[:, None]
            values = self.polynomials[-1].take(pieces)
            for coefficients in self.polynomials[-2::-1]:
                values *= distances
                values += coefficients.take(pieces)
            levels[run] = values
        return levels


class Tracks:
    """A track is a contract, or a whole curve if the model moves that as one.

    Attributes:
        drivers: Of each underlying. None for one that its model's own stepper moves, apart from the others.
        owners, maturities, months: (tracks,) an owner is a place among the names.
        of_prices, of_rates: For each row, the track of each price that is ahead, and of its day's rate.
    """

    def __init__(self, rows: Sequence[Row], quotes: Quotes) -> None:
        self.names = sorted({name for row in rows for name in row.underlyings})
        self.correlations = np.ones((1, 1))
        if len(self.names) > 1:
            self.correlations = correlation_matrix(quotes.market.correlations, self.names)
        self.drivers = [self._driver(quotes, owner) for owner in range(len(self.names))]
        self._last_time = max((row.end for row in rows), default=0.0)
        self._ids: dict[tuple[int, float, int], int] = {}
        self.of_prices = [self._numbered(row.names, row.maturities, row.months) for row in rows]
        self.of_rates = [
            self._numbered([row.exchange_rate] * len(row.times), row.times, row.months)
            if row.exchange_rate
            else np.empty(0, dtype=np.int64)
            for row in rows
        ]
        if len(self._ids) > MOST_TRACKS:
            problem = f"they fix {len(self._ids):,} prices that move apart, and the limit is {MOST_TRACKS:,}"
            cure = "Give the forwards by contract, or a model in which one factor moves the whole curve."
            raise InputError("trades", problem, cure, "too_large")
        keys = np.array(list(self._ids)).reshape(-1, 3)
        self.owners = keys[:, 0].astype(np.int64)
        self.maturities = keys[:, 1]
        self.months = keys[:, 2].astype(np.int64)
        self._read_maps()

    def __len__(self) -> int:
        return len(self.owners)

    def _driver(self, quotes: Quotes, owner: int) -> Driver | None:
        dynamics = dynamics_of(quotes, self.names[owner])
        driver = dynamics.any_driver()
        partners = [other for other in places_of(self.correlations[owner] != 0).tolist() if other != owner]
        if driver is None and partners:
            partner = self.names[partners[0]]
            problem = f"the {dynamics.kind} model cannot be correlated, and this set also has {partner}"
            cure = f"Give {dynamics.name} the black model, which takes a smile; or a correlation of 0."
            raise InputError(f"{dynamics.field}.model", problem, cure, "outside_model")
        return None if driver and driver.spot and not partners else driver

    def _numbered(self, names: Sequence[str], maturities: Floats, months: Ints) -> Ints:
        ids = []
        for name, maturity, month in zip(names, maturities.tolist(), months.tolist(), strict=True):
            owner = self.names.index(name)
            driver = self.drivers[owner]
            apart = driver and (driver.by_maturity or driver.process == "mapped")
            key = (owner, maturity, month) if apart else (owner, self._last_time, 0)
            ids.append(self._ids.setdefault(key, len(self._ids)))
        return np.array(ids, dtype=np.int64)

    def _terms(self, tracks: Ints, times: Floats) -> DriverTerms:
        columns = times, self.maturities[tracks], self.months[tracks], np.zeros(len(tracks))
        return DriverTerms._make(column[None] for column in columns)

    def _read_maps(self) -> None:
        self._processes = np.array([driver.process if driver else "" for driver in self.drivers])[self.owners]
        self._map_weights = np.zeros((len(self), len(KNOTS) + 1))
        self._units = np.ones(len(self))
        for owner, driver in enumerate(self.drivers):
            own = places_of(self.owners == owner)
            maps = driver.maps(self._terms(own, self.maturities[own])) if driver else None
            if maps:
                self._map_weights[own] = maps.weights[maps.ids[0]]
                self._units[own] = maps.units[0]

    def is_gaussian(self, owner: int) -> bool:
        """Whether each of an underlying's prices is a function of its Gaussian driver alone."""
        driver = self.drivers[owner]
        return driver is not None and not driver.spot

    def covariance(self, tracks: Ints, times: Floats) -> Floats:
        """Of these tracks' drivers at these times. Each of them has one."""
        if not any_of(times > 0):
            return np.zeros((len(tracks), len(tracks)))
        owners = np.unique(self.owners[tracks])
        members = [places_of(self.owners[tracks] == owner) for owner in owners.tolist()]
        drivers = [driver for owner, driver in enumerate(self.drivers) if driver and owner in owners]
        terms = [self._terms(tracks[own], times[own]) for own in members]
        covariance = covariances_of(drivers, terms, self.correlations[np.ix_(owners, owners)])[0]
        columns = np.concatenate(members).argsort()
        in_order: Floats = covariance[np.ix_(columns, columns)]
        return in_order

    def fading(self, tracks: Ints, times: Floats, start: float) -> Floats:
        """What scales the correlations of these tracks' moves from `start`, so that two curves can have them.

        Between two curves of several factors, a correlation then holds at equal maturities, and fades with
        the gap as their own contracts' do. It is 1 for every other pair.
        """
        owners = self.owners[tracks]
        roots = np.ones((len(tracks), len(tracks)))
        has_factors = np.zeros(len(tracks), dtype=bool)
        for owner, driver in enumerate(self.drivers):
            if not (driver and driver.independent_contracts and owner in owners):
                continue
            has_factors |= owners == owner
            own, as_one = np.zeros((2, *roots.shape))
            for sign, moments in (1, times), (-1, np.full(len(times), start)):
                if any_of(moments > 0):
                    terms = self._terms(tracks, moments)
                    own += sign * driver.covariance(terms)[0]
                    as_one += sign * integrated_vols(driver, terms, driver, terms)[0]
            ratios = np.divide(own, as_one, out=np.ones(roots.shape), where=as_one > 0).clip(0, 1)
            roots[owners == owner] = np.sqrt(ratios[owners == owner])
        across = np.outer(has_factors, has_factors) & (owners[:, None] != owners)
        return np.where(across, roots * roots.T, 1.0)

    def readings(self, tracks: Ints, variances: Floats, shifts: Floats) -> Readings:
        """Of the mean of each X, given a driver that has this variance so far.

        Args:
            shifts: What a conversion adds to the driver of a lognormal or a mapped price. For any other,
                the share of the driver that mean reversion will have undone when the price fixes.
        """
        processes = self._processes[tracks]
        lognormal = places_of(processes == "lognormal")
        mapped = places_of(processes == "mapped")
        slopes = 1 - shifts
        offsets = np.ones(len(tracks))
        slopes[lognormal] = 1.0
        offsets[lognormal] = (shifts - variances / 2)[lognormal]
        polynomials = np.empty((POWERS, 0))
        if mapped.size:
            units = self._units[tracks[mapped]]
            deviations = np.sqrt(variances[mapped])
            weights = self._map_weights[tracks[mapped]]
            maps = MapPolynomials.of(
                weights, units * shifts[mapped], units * deviations, PIECES, _PIECE_LENGTH
            )
            polynomials = np.ascontiguousarray(maps.levels.reshape(-1, POWERS).T)
            slopes[mapped] = 1 / (_PIECE_LENGTH * np.where(deviations > 0, deviations, np.inf))
            offsets[mapped] = (PIECES - 1) / 2
        return Readings(slopes, offsets, lognormal, mapped, polynomials)
