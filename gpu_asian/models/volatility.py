"""What counts as a volatility."""

from gpu_asian.curves.curve import Curve, require_within

_HIGHEST = 10.0  # above this, it is a percentage typed as a number


def require_volatility(vol: float | Curve) -> None:
    """Refuses a negative volatility, or one that was surely meant as a percentage."""
    require_within("vol", vol, 0.0, _HIGHEST, "Give a volatility of zero or more as a decimal: 0.28 is 28%.")
