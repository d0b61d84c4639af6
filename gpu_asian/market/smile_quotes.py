"""A surface's live smiles. Each one's quotes are placed against its forward when they are first read."""

from collections.abc import Sequence
from datetime import date
from math import log
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Days, Floats, all_of, places_of
from gpu_asian.base.values import DAYS_A_YEAR, changed, years_to
from gpu_asian.errors import InputError
from gpu_asian.market.futures import ForwardCurve, FuturesCurve, years_from
from gpu_asian.models.surface import Smile, Sticky, Surface


class Points(NamedTuple):
    """A smile's quotes, in increasing order of the log of the strike over the forward.

    Attributes:
        indices: Of each in the request's smile.
    """

    logs: Sequence[float]
    vols: Sequence[float]
    indices: Sequence[int]


def listed_expiries(futures: FuturesCurve, months: Days) -> Floats:
    """Of each contract's options, in years. It is at least a day, as the future goes on fixing after them."""
    return np.maximum(years_from(futures.today, futures.listing.option_expiries(months)), 1 / DAYS_A_YEAR)


def _contract_terms(smiles: Sequence[Smile], curve: ForwardCurve, today: date | None) -> tuple[Floats, Days]:
    """(3, smiles) each one's contract, its forward, and its options' expiry; and whose forward that is."""
    assert curve.futures is not None  # the market has checked this
    months = np.array([smile.contract for smile in smiles], dtype="datetime64[M]")
    expiries = listed_expiries(curve.futures, months)
    for i, smile in enumerate(smiles):
        if smile.expiry is not None:
            expiries[i] = max(years_to(smile.expiry, today), 1 / DAYS_A_YEAR)
    return np.array([months.view(np.int64), curve.futures.quote(months)[0], expiries]), months


def _expiry_terms(smiles: Sequence[Smile], curve: ForwardCurve, today: date | None) -> tuple[Floats, Days]:
    """As `_contract_terms`, with the expiry for a contract. The forward is that of a fixing on the day."""
    expiries = np.array([years_to(smile.expiry or 0.0, today) for smile in smiles])
    futures = curve.futures
    if futures is None or futures.listing.terms.averages == "cash":
        return np.array([expiries, curve.spot.at(expiries), expiries]), np.full(
            len(smiles), "NaT", "datetime64[M]"
        )
    days = futures.today + np.ceil(np.maximum(expiries, 0) * DAYS_A_YEAR - 1e-6).astype("timedelta64[D]")
    months = futures.listing.contracts_fixed(days)
    return np.array([expiries, futures.quote(months)[0], expiries]), months


def _logs_of_deltas(field: str, smile: Smile, expiry: float) -> Floats:
    from scipy.special import ndtri  # slow to import

    deltas = np.mod(smile.deltas or (), 1.0)
    deviations = np.array(smile.vols) * np.sqrt(expiry)
    logs: Floats = deviations * (deviations / 2 - ndtri(deltas))
    if (np.diff(logs[np.argsort(-deltas)]) <= 0).any():
        problem = "the strikes that these give do not fall as the delta rises"
        raise InputError(f"{field}.vols", problem, "Check them.")
    return logs


class SmileQuotes:
    """Those that have expired, or have no forward to place their strikes against, are left out.

    Attributes:
        field: The path of the surface's `smiles`.
        indices, smiles: Of each live one, in order: where it is in the request, and itself.
        maturities: Each one's contract, in months from 1970; or else its expiry in years.
        expiries: Of each one's options, in years.
        forwards: A smile by delta or moneyness needs none, and may have NaN.
        contracts: The future that gives each forward, or NaT if the curve is read at the expiry.
    """

    def __init__(self, field: str, surface: Surface, curve: ForwardCurve, today: date | None) -> None:
        self.field, self.curve = field, curve
        self.by_contract = surface.smiles[0].contract is not None
        terms, contracts = (_contract_terms if self.by_contract else _expiry_terms)(
            surface.smiles, curve, today
        )
        placed = (terms[1] > 0) | np.array([smile.strikes is None for smile in surface.smiles])
        live = places_of(placed & (terms[2] > 0))
        if not live.size:
            problem = "every smile has expired, or is for a contract that the forward curve lacks"
            raise InputError(field, problem, "Check the valuation date.", "missing_contract")
        maturities = terms[0][live]
        if not all_of(maturities[1:] > maturities[:-1]):
            # A date and a number of years can be the same expiry, and the later of the two is then taken.
            live = live[::-1][np.unique(maturities[::-1], return_index=True)[1]]
        self.maturities, self.forwards, self.expiries = terms.take(live, axis=1)
        self.contracts = contracts[live]
        self.indices: list[int] = live.tolist()
        self.smiles = [surface.smiles[index] for index in self.indices]
        self._points: dict[int, Points] = {}
        for smile, given in enumerate(self.smiles):
            if given.deltas:  # these can be refused, and that must not depend on what is priced
                self.points(smile)

    def points(self, smile: int) -> Points:
        """Of one of the live smiles."""
        if smile not in self._points:
            self._points[smile] = self.placed(smile, self.smiles[smile])
        return self._points[smile]

    def placed(self, smile: int, given: Smile) -> Points:
        """The points of these quotes, if they were that smile's."""
        if given.deltas:
            field = f"{self.field}[{self.indices[smile]}]"
            logs = _logs_of_deltas(field, given, self.expiries[smile]).tolist()
        elif given.strikes:
            log_forward = log(self.forwards[smile])
            logs = [log(strike) - log_forward for strike in given.strikes]
        else:
            logs = list(map(log, given.moneyness or ()))
        points = Points(logs, given.vols, range(len(logs)))
        return (
            points if logs == sorted(logs) else Points(*zip(*sorted(zip(*points, strict=True)), strict=True))
        )

    def log_moneyness(self, smile: int) -> Floats:
        """Of a live smile's quotes, in the order in which they were given."""
        points = self.points(smile)
        return np.array(points.logs)[np.argsort(points.indices)]

    def restated(self, surface: Surface, sticky: Sticky) -> Surface:
        """Their surface, quoted so that under any other curve each smile is held in that way."""
        smiles = list(surface.smiles)
        for smile, (index, given) in enumerate(zip(self.indices, self.smiles, strict=True)):
            if sticky == "moneyness" and given.strikes:
                moneyness = np.exp(self.log_moneyness(smile))
                smiles[index] = changed(given, strikes=None, moneyness=tuple(moneyness.tolist()))
            elif sticky == "strike" and not given.strikes and self.forwards[smile] > 0:
                strikes = self.forwards[smile] * np.exp(self.log_moneyness(smile))
                smiles[index] = changed(given, strikes=tuple(strikes.tolist()), moneyness=None, deltas=None)
        return changed(surface, smiles=tuple(smiles))
