"""Black's model: lognormal futures, all driven by one factor."""

from typing import Literal, Self

from pydantic import model_validator

from gpu_asian.curves.curve import NumberOrCurve
from gpu_asian.models.volatility import require_linear_variance, require_volatility
from gpu_asian.values import Value


class Black(Value):
    """Lognormal prices."""

    kind: Literal["black"] = "black"
    vol: NumberOrCurve
    """Implied volatility (0.28 is 28%), or a curve of it by expiry, linear in total variance."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_volatility(self.vol)
        require_linear_variance(self.vol)
        return self
