"""Chooses the picture for a result, and saves it."""

import io
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gpu_asian.pricing.requests import PriceRequest
from gpu_asian.risk.results import DistributionResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpu_asian.calibration.results import CalibrationResult
    from gpu_asian.risk.exposure.results import ExposureResult
    from gpu_asian.risk.pictures import PicturesResult

    Results = DistributionResult | CalibrationResult | ExposureResult | PicturesResult
    Drawable = Results | PriceRequest | Mapping[str, Any]

IMAGE_TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}

_drawing = threading.Lock()  # Matplotlib's caches are shared among threads


def plot(result: "Drawable") -> "Figure":
    """A Matplotlib figure, whose `savefig` writes it.

    Args:
        result: Distributions, a calibration or exposure. Or a price request, for the desk page's four
            pictures of each trade: the forward curve, the density, the smile under each model, and Monte
            Carlo's convergence.
    """
    from gpu_asian.files.plots.distributions import plot_distributions
    from gpu_asian.files.plots.exposures import plot_exposures
    from gpu_asian.files.plots.fits import plot_fit
    from gpu_asian.files.plots.trades import plot_pictures
    from gpu_asian.risk.exposure.results import ExposureResult
    from gpu_asian.risk.pictures import PicturesResult, pictures

    if isinstance(result, PriceRequest | Mapping):
        result = pictures(result)
    if isinstance(result, PicturesResult):
        return plot_pictures(result)
    if isinstance(result, ExposureResult):
        return plot_exposures(result)
    return plot_distributions(result) if isinstance(result, DistributionResult) else plot_fit(result)


def image_of(result: "Drawable", kind: str) -> bytes:
    """The plot as a file of one of `IMAGE_TYPES`."""
    image = io.BytesIO()
    with _drawing:
        plot(result).savefig(image, format=kind, dpi=120)
    return image.getvalue()
