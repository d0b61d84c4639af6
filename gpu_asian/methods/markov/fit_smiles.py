"""Fits maps to smiles of Black volatilities, each by itself.

Smiles are fitted side by side for speed, but no figure of one takes part in another's arithmetic.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats
from gpu_asian.base.pauses import pause
from gpu_asian.methods.european import black_time_values
from gpu_asian.methods.markov.fit import ROUGHNESS, Prices, black_vegas, damping, stepped
from gpu_asian.methods.markov.fit_prices import MapOptions, Pieces
from gpu_asian.methods.markov.levels import at_the_money_vols
from gpu_asian.methods.markov.maps import KNOTS, lognormal_log_vols

# How closely a quote is followed, as a share of its volatility, and as one of the price at the money.
_VOL_NOISE, _PRICE_NOISE = 3e-4, 2e-4
_LEAST_DAMPING = 10.0
FIT_STEPS = 12
LEAST_DEVIATION = 1e-5
# A miss is material if it is over this much volatility, both at the quote's vega and at that of the money.
_MATERIAL, _MATERIAL_AT_THE_MONEY = 0.0025, 0.001
_QUOTES_A_BLOCK = 8  # smiles are padded to a multiple of this
_QUOTES_AT_ONCE = 2048
_MOST_KEPT = 4096


class SmileTerms(NamedTuple):
    """All that a fit depends on, as a key for the cache.

    Attributes:
        share: Of the driver's variance up to the contract's maturity, that which comes by the expiry.
    """

    log_moneyness: tuple[float, ...]
    vols: tuple[float, ...]
    expiry: float
    maturity: float
    share: float


class SmileFit(NamedTuple):
    """A map, as its departure from a lognormal one.

    Attributes:
        level: Black's volatility at the money.
        shape: (33,) to add to the log volatilities of the lognormal map at that level.
        worst_quote: The one that is missed by most, if any is missed materially.
        miss: The model's price for that quote less the quote's, over the forward.
        level_ratio: At the maturity, its volatility at the money over the lognormal map's.
    """

    level: float
    shape: Floats
    worst_quote: int | None = None
    miss: float = 0.0
    level_ratio: float = 1.0


_NO_SHAPE = np.zeros(len(KNOTS))
_kept: dict[tuple[SmileTerms, float], SmileFit] = {}


def smile_prices(moneyness: Floats, deviations: Floats, at_the_money: Floats) -> Prices:
    """(smiles, quotes) from Black's deviations, and (smiles, 1) those at the money."""
    floors = _PRICE_NOISE * at_the_money * black_vegas(np.ones(1), at_the_money)
    noises = np.hypot(_VOL_NOISE * at_the_money * black_vegas(moneyness, deviations), floors)
    return Prices(black_time_values(1.0, moneyness, deviations), noises, floors)


def newton_steps(errors: Floats, jacobians: Floats, departures: Floats) -> tuple[Floats, Floats]:
    """(smiles, 33) from log volatilities that depart so far from their prior, and their normal matrices."""
    transposed = jacobians.swapaxes(1, 2)
    normal = transposed @ jacobians + ROUGHNESS + damping((errors * errors).sum(axis=1), _LEAST_DAMPING)
    gradients = transposed @ errors[:, :, None] + ROUGHNESS @ departures[:, :, None]
    return np.linalg.solve(normal, -gradients).astype(np.float64, copy=False)[:, :, 0], normal


def followed(options: MapOptions, prices: Prices, prior: Floats, steps: int) -> Floats:
    """(smiles, 33) log volatilities that give (smiles, quotes) prices, and depart smoothly from the prior."""
    log_vols = prior
    for _ in range(steps):
        pause()
        values, slopes = options.values(log_vols)
        errors, error_slopes = prices.errors(values.reshape(prices.values.shape))
        jacobians = slopes.reshape(*errors.shape, -1) * error_slopes[:, :, None]
        log_vols = stepped(log_vols, newton_steps(errors, jacobians, log_vols - prior)[0])
    return log_vols


class PaddedSmiles(NamedTuple):
    """Some smiles side by side. The first three are (smiles, width), and the others (smiles,)."""

    logs: Floats
    vols: Floats
    quoted: Flags
    levels: Floats
    expiries: Floats
    maturities: Floats
    shares: Floats

    @classmethod
    def of(cls, smiles: Sequence[SmileTerms], levels: Floats) -> "PaddedSmiles":
        """One of the `runs_of` some smiles."""
        logs = np.zeros((len(smiles), _padded_width(smiles[0])))
        vols = np.zeros_like(logs)
        quoted = np.zeros(logs.shape, dtype=bool)
        for row, smile in enumerate(smiles):
            count = len(smile.vols)
            logs[row, :count] = smile.log_moneyness
            vols[row, :count] = smile.vols
            quoted[row, :count] = True
        expiries, maturities, shares = np.array([(x.expiry, x.maturity, x.share) for x in smiles]).T.copy()
        return cls(logs, vols, quoted, levels, expiries, maturities, shares)

    def deviations(self) -> Floats:
        """(smiles, width) Black's."""
        return np.maximum(self.vols * np.sqrt(self.expiries)[:, None], LEAST_DEVIATION)

    def prices(self) -> Prices:
        """To fit."""
        at_the_money = (self.levels * np.sqrt(self.expiries))[:, None]
        prices = smile_prices(np.exp(self.logs), self.deviations(), at_the_money)
        prices.noises[~self.quoted] = np.inf
        return prices

    def options(self, shift: float) -> MapOptions:
        """Those that are quoted, and the padding."""
        pieces = Pieces.of_contracts(self.maturities, self.shares)
        smile_of_option = np.arange(len(self.logs)).repeat(self.logs.shape[1])
        return MapOptions(pieces, smile_of_option, np.exp(self.logs).ravel(), shift)

    def life_vols(self) -> Floats:
        """Of the lognormal maps that have these levels at their options' expiries."""
        return self.levels * np.sqrt(self.expiries / (self.shares * self.maturities))


def _padded_width(smile: SmileTerms) -> int:
    return len(smile.vols) + -len(smile.vols) % _QUOTES_A_BLOCK


def runs_of(smiles: Mapping[int, SmileTerms]) -> Iterator[list[int]]:
    """The numbers of the smiles that are worked on together. They have one width, and a bounded size."""
    by_width: dict[int, list[int]] = defaultdict(list)
    for number, smile in smiles.items():
        by_width[_padded_width(smile)].append(number)
    for width, numbers in by_width.items():
        run_length = max(_QUOTES_AT_ONCE // max(width, len(KNOTS)), 1)
        for first in range(0, len(numbers), run_length):
            yield numbers[first : first + run_length]


def _fitted_together(smiles: PaddedSmiles, shift: float) -> list[SmileFit]:
    logs, _, quoted, levels, expiries, maturities, _ = smiles
    roots = np.sqrt(expiries)[:, None]
    prices, options = smiles.prices(), smiles.options(shift)
    lognormal = lognormal_log_vols(smiles.life_vols(), maturities, shift)
    log_vols = followed(options, prices, lognormal, FIT_STEPS)

    misses = np.where(quoted, options.values(log_vols)[0].reshape(logs.shape) - prices.values, 0.0)
    allowed = roots * np.maximum(
        _MATERIAL * black_vegas(np.exp(logs), smiles.deviations()),
        _MATERIAL_AT_THE_MONEY * black_vegas(np.ones(1), levels[:, None] * roots),
    )
    excesses = abs(misses) / allowed
    shapes = log_vols - lognormal
    shapes.flags.writeable = False
    ratios = at_the_money_vols(log_vols, maturities, shift) / at_the_money_vols(lognormal, maturities, shift)
    return [
        SmileFit(
            level=float(levels[row]),
            shape=shapes[row],
            worst_quote=worst if excesses[row, worst] > 1 else None,
            miss=float(misses[row, worst]),
            level_ratio=float(ratios[row]),
        )
        for row, worst in enumerate(excesses.argmax(axis=1).tolist())
    ]


def _without_fitting(smile: SmileTerms, level: float) -> SmileFit | None:
    """If there is no smile to fit, or no variance to fit it with."""
    root = smile.expiry**0.5
    if min(smile.vols) == max(smile.vols):
        return SmileFit(level, _NO_SHAPE)
    if smile.share > 0 and level * root >= LEAST_DEVIATION:
        return None
    deviations = np.maximum(np.array(smile.vols) * root, LEAST_DEVIATION)
    values = black_time_values(1.0, np.exp(smile.log_moneyness), deviations)
    worst = int(values.argmax())
    return SmileFit(
        level, _NO_SHAPE, worst if values[worst] > LEAST_DEVIATION else None, -float(values[worst])
    )


def _fitted_anew(smiles: Sequence[SmileTerms], levels: Floats, shift: float) -> dict[int, SmileFit]:
    plain = (_without_fitting(smile, level) for smile, level in zip(smiles, levels.tolist(), strict=True))
    fits = {number: fit for number, fit in enumerate(plain) if fit}
    for run in runs_of({number: smile for number, smile in enumerate(smiles) if number not in fits}):
        padded = PaddedSmiles.of([smiles[number] for number in run], levels[run])
        fits.update(zip(run, _fitted_together(padded, shift), strict=True))
    return fits


def fitted_smiles(
    smiles: Sequence[SmileTerms], levels_of: Callable[[list[int]], Floats], shift: float
) -> list[SmileFit]:
    """A fit always starts from the lognormal map, so it never depends on what was fitted before.

    Args:
        levels_of: Gives the volatilities at the money of those that are not in the cache, by their places.
    """
    kept = [_kept.get((smile, shift)) for smile in smiles]
    missing = [number for number, fit in enumerate(kept) if fit is None]
    new = {}
    if missing:
        if len(_kept) > _MOST_KEPT:
            _kept.clear()
        for place, fit in _fitted_anew([smiles[x] for x in missing], levels_of(missing), shift).items():
            new[missing[place]] = fit
            _kept[smiles[missing[place]], shift] = fit
    return [fit or new[number] for number, fit in enumerate(kept)]
