"""Keeps a spline from magnifying the noise between two close knots across a wide gap beside them.

Two quotes a cent apart that differ by a tenth of a point have a steep chord. A plain spline would leave them
at that slope, and be several points out before it reached the next strike.
"""

from collections.abc import Sequence
from operator import truediv

import numpy as np

_UNEVEN = 5.0  # one gap over the next. The limit starts here, and is whole at twice this
_SLACK = 0.05  # of the level, over the wide gap. It lets the spline bulge there by 1% of its level
_FURTHEST = 12  # gaps from the wide one. Each has 3 times the slack of the last, as its pull is under a third


def has_close_knots(widths: list[float]) -> bool:
    """Whether some of these gaps between knots are so uneven that chords may be limited."""
    ratios = sorted(map(truediv, widths[1:], widths))
    return bool(ratios) and not (ratios[0] * _UNEVEN >= 1 and ratios[-1] <= _UNEVEN)


def limited_chords(
    knots: Sequence[float], values: Sequence[float], widths: list[float], chords: list[float]
) -> list[float]:
    """The chords, of which each narrow one near a wide gap is brought within the slopes on each side of it.

    Those slopes are over a quarter of the wide gap. A smooth curve's chord is already between them.
    """
    if not has_close_knots(widths):
        return chords
    limited = list(chords)
    knot_array, value_array = np.array(knots), np.array(values)
    for wide, width in enumerate(widths):
        for direction in (-1, 1):
            weight, slack = 1.0, _SLACK * (values[wide] + values[wide + 1]) / 2 / width
            for gap in range(wide + direction, wide + direction * _FURTHEST, direction):
                weight = min(weight, width / widths[gap] / _UNEVEN - 1) if 0 <= gap < len(widths) else 0.0
                if weight <= 0:
                    break
                # A side that is cut short by the last knot counts as level for the rest.
                ends = np.array([knots[gap] - width / 4, knots[gap + 1] + width / 4])
                rises = np.interp(ends, knot_array, value_array) - value_array[gap : gap + 2]
                low, high = sorted((rises * [-4 / width, 4 / width]).tolist())
                middle, room = (low + high) / 2, (high - low) / 2 + slack
                distance = limited[gap] - middle
                if abs(distance) > room:  # the further out it is, the less it is believed
                    limited[gap] -= weight * (distance - room * room / distance)
                slack *= 3
    return limited
