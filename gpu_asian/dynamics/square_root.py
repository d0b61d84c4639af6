"""The square-root model, with or without mean reversion and jumps."""

from collections.abc import Iterable
from functools import cached_property
from math import ceil, isinf

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, any_of, places_of
from gpu_asian.base.values import changed
from gpu_asian.dynamics.drivers import Driver, DriverTerms
from gpu_asian.dynamics.gradients import Gradient
from gpu_asian.dynamics.interface import Dynamics, VolMove, VolQuote, moved_quotes, quotes_in
from gpu_asian.dynamics.one_factor import OneFactorLaw, read_clock
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.gradients import DifferentiateOptions
from gpu_asian.methods.laws import Law
from gpu_asian.methods.square_root.inflow import check_inflow
from gpu_asian.models.square_root import AffineSpot, SquareRoot, affine_spot
from gpu_asian.tables.notes import Note, Notes
from gpu_asian.tables.payoffs import Payoffs

_SETTLING = 12.0  # over the speed of mean reversion
_PARTING = 0.01  # the share of paths at zero from which formula and simulation part visibly


class _SquareRootDriver(Driver):
    process = "square_root"
    steady = True
    by_maturity = False

    def __init__(self, dynamics: "SquareRootDynamics") -> None:
        self.spot = dynamics.spot
        self._exposures = dynamics.exposures

    def vols(self, terms: DriverTerms, nodes: Floats) -> Floats:
        return np.ones((1, 1, 1))

    def exposures(self, fixings: Fixings) -> Floats:
        return self._exposures(fixings)


class SquareRootDynamics(Dynamics[SquareRoot]):
    """X is the spot price over its forward."""

    instantaneous_vols = True
    has_contour = True

    def __init__(self, quotes: Quotes, name: str) -> None:
        super().__init__(quotes, name)
        if self.model.mean_reversion:
            self.settling = _SETTLING / self.model.mean_reversion

    @cached_property
    def spot(self) -> AffineSpot:
        """The model's coefficients on this forward curve."""
        return affine_spot(self.model, self.today, self.forward.spot)

    def exposures(self, fixings: Fixings) -> Floats:
        """(terms,) how far each price moves with X. Under mean reversion a future moves less than spot."""
        times, beta = fixings.sums.times, self.spot.beta
        if beta is None or not any_of(fixings.sums.maturities > times):
            return fixings.prices
        years_left = fixings.sums.maturities - times
        return np.where(
            years_left > 0, self.forward.spot.at(times) * np.exp(-beta * years_left), fixings.prices
        )

    def law(self, fixings: Fixings) -> Law:
        variances = read_clock(fixings.sums, self.spot.clock)
        spot = self.spot if self.spot.has_inflow else None
        return OneFactorLaw(fixings, self, "square_root", variances, self.exposures(fixings), spot=spot)

    def driver(self) -> Driver:
        return _SquareRootDriver(self)

    def law_gradients(
        self, law: Law, fixings: Fixings, payoffs: Payoffs, differentiate: DifferentiateOptions
    ) -> Iterable[Gradient]:
        from gpu_asian.dynamics.square_root_gradients import square_root_gradients  # a price need not wait

        assert isinstance(law, OneFactorLaw)
        return square_root_gradients(self, law, fixings, payoffs, differentiate)

    def cautions(self, fixings: Fixings, terms: Ints, *, together: bool) -> Notes:
        if not (self.spot.has_inflow and terms.size):
            return {}
        sums = fixings.sums
        horizons = np.zeros(len(sums))
        np.maximum.at(horizons, sums.rows[terms], sums.times[terms])
        np.maximum.at(horizons, sums.rows[terms], sums.schedule.end_times[sums.schedule.rows[terms]])
        rows = places_of(horizons > 0)
        check, last = check_inflow(self.spot, horizons[rows]), int(horizons[rows].argmax())
        notes: dict[Note, list[int]] = {}
        for i in np.flatnonzero(check.negative).tolist():
            speaker = last if together else i
            notes.setdefault(self._negative_drift(check.least_beta[speaker]), []).append(rows[i])
            if check.reaching_zero[i] >= _PARTING:
                notes.setdefault(self._reaching_zero(check.reaching_zero[speaker]), []).append(rows[i])
        return {note: np.array(about) for note, about in notes.items()}

    def _negative_drift(self, least_beta: float) -> Note:
        if isinf(least_beta):
            cure = "No mean_reversion mends a forward curve that steps down: interpolate it."
        else:
            cure = f"The smallest valid mean_reversion is {max(ceil(least_beta * 1000 - 1e-3), 0) / 1000:g}."
        message = (
            "the drift at zero is negative, so the transform continues the formula beyond the model, and a "
            f"simulation stops prices at zero. {cure}"
        )
        return Note("negative_drift", f"{self.field}.model.mean_reversion", message)

    def _reaching_zero(self, share: float) -> Note:
        message = (
            f"DO NOT TRADE ON THIS PRICE UNCHECKED. About {share:.0%} of paths reach zero, where formula and "
            "simulation part, most of all for low strikes. Raise mean_reversion, or compare the two."
        )
        return Note("reaches_zero", f"{self.field}.model", message)

    def sigma_of_unit_vol(self) -> float:
        """The `sigma` that stands for a volatility of 1."""
        price = self.nearest_price()
        return float(price**0.5) if price > 0 else 1.0

    def vol_quotes(self) -> list[VolQuote]:
        if self.model.sigma is None:
            return super().vol_quotes()
        return quotes_in(self.model.sigma, self.sigma_of_unit_vol())

    def with_vols(self, move: VolMove) -> SquareRoot:
        if self.model.sigma is None:
            return super().with_vols(move)
        return changed(self.model, sigma=moved_quotes(self.model.sigma, move, self.sigma_of_unit_vol()))

    @property
    def reads_curve(self) -> bool:
        """Unless it has only a `vol`, the whole curve up to the fixings is in the model's coefficients."""
        return (self.model.sigma, self.model.mean_reversion, self.model.jumps) != (None, None, None)

    def has_jumps(self) -> bool:
        return self.model.jumps is not None

    def forwards_shape_paths(self) -> bool:
        return self.reads_curve

    def contract_spans(self, spans: Floats) -> Floats:
        if not self.reads_curve:
            return spans
        return np.array([np.minimum(spans[0], 0), spans[1]])
