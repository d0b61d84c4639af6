"""How a smile's volatility at any strike moves with each of its quotes."""

import numpy as np

from gpu_asian.base.arrays import Floats, any_of
from gpu_asian.base.pauses import pause
from gpu_asian.base.values import changed
from gpu_asian.curves.splines import Piece
from gpu_asian.market.smile_curves import SmileCurves, checked_pieces, wing_fade
from gpu_asian.market.smile_density import SAFE_MARGIN
from gpu_asian.market.smile_quotes import Points, SmileQuotes

_STEP = 1e-7


def _by_differences(quotes: SmileQuotes, smile: int, logs: Floats) -> Floats:
    """For a smile that is no linear function of its quotes. Each moved copy is a smile of one table."""
    given, points = quotes.smiles[smile], [quotes.points(smile)]
    count = len(given.vols)
    for moves in _STEP * np.eye(count):
        pause()
        points.append(quotes.placed(smile, changed(given, vols=tuple((given.vols + moves).tolist()))))
    curves = SmileCurves([count] * len(points), points.__getitem__, [quotes.expiries[smile]] * len(points))
    vols = curves.at(np.arange(len(points)), logs[:, None])
    return (vols[:, 1:] - vols[:, :1]) / _STEP


def _square_weights(widths: Floats) -> Floats:
    """(knots, knots) of each value in each `square` of a natural spline."""
    count = len(widths) + 1
    chords = np.diff(np.eye(count), axis=0) / widths[:, None]
    weights = np.zeros((count, count))
    if count > 2:
        system = (
            np.diag(2 * (widths[:-1] + widths[1:])) + np.diag(widths[1:-1], 1) + np.diag(widths[1:-1], -1)
        )
        weights[1:-1] = np.linalg.solve(system, 3 * np.diff(chords, axis=0))
    return weights


def _wing_weights(piece: Piece, side: float, expiry: float, logs: Floats) -> tuple[Floats, Floats]:
    """The derivatives of a wing by its level and by its slope, each of which moves its fade too."""
    knot, level, slope, fade = float(piece.knot), float(piece.level), float(piece.slope), float(piece.fade)
    ratios = (logs - knot) / fade
    faded = np.tanh(ratios)
    by_fade = slope * (faded - ratios * (1 - faded**2))
    fade_by_level = (wing_fade(knot, level + _STEP, side * slope, expiry) - fade) / _STEP
    fade_by_slope = (wing_fade(knot, level, side * (slope + _STEP), expiry) - fade) / _STEP
    return 1 + by_fade * fade_by_level, fade * faded + by_fade * fade_by_slope


def _of_spline(points: Points, pieces: Floats, expiry: float, logs: Floats) -> Floats:
    knots = np.array(points.logs)
    widths, values = np.diff(knots), np.eye(len(knots))
    squares = _square_weights(widths)
    gaps = np.clip(knots.searchsorted(logs, "right") - 1, 0, len(widths) - 1)
    after = ((logs - knots[gaps]) / widths[gaps])[:, None]
    before = 1 - after
    bulges = (before**3 - before) * squares[gaps] + (after**3 - after) * squares[gaps + 1]
    weights: Floats = before * values[gaps] + after * values[gaps + 1] + bulges * widths[gaps, None] ** 2 / 3
    for side, end, inner, in_wing in ((-1.0, 0, 1, logs < knots[0]), (1.0, -1, -2, logs > knots[-1])):
        if any_of(in_wing):
            slopes = side * ((values[end] - values[inner]) / widths[end] + widths[end] * squares[inner] / 3)
            by_level, by_slope = _wing_weights(Piece(*pieces[:, end]), side, expiry, logs[in_wing])
            weights[in_wing] = np.outer(by_level, values[end]) + np.outer(by_slope, slopes)
    return weights


def quote_weights(quotes: SmileQuotes, smile: int, logs: Floats) -> Floats:
    """(logs, quotes) the derivatives of a live smile's volatilities, by its quotes in the order given."""
    points, expiry = quotes.points(smile), float(quotes.expiries[smile])
    pieces, margins = checked_pieces([(points.logs, points.vols, expiry)])
    plain_spline = len(points.logs) > 1 and margins.min() >= SAFE_MARGIN and not any_of(Piece(*pieces).fifth)
    if quotes.smiles[smile].deltas or not plain_spline:
        return _by_differences(quotes, smile, logs)
    return _of_spline(points, pieces, expiry, logs)[:, np.argsort(points.indices)]
