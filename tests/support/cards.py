"""Rates for stand-in cards."""

from dataclasses import replace

from gpu_asian.backends.rates import ASSUMED_RATES, Speed

_INSTANT = Speed(card=1e18, thread=1e18)
FAR_FASTER_CARD = replace(
    ASSUMED_RATES,
    start_seconds=1e-12,
    job_seconds=1e-12,
    bytes_per_second=1e18,
    float32=_INSTANT,
    float64=_INSTANT,
)
"""Any job at all repays its start."""
