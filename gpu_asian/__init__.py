"""Prices commodity average-price (Asian) options.

`price`, `grid`, `compare`, `distribution`, `implied_vol`, `calibrate`, `pnl`, `scenarios`, `value_at_risk`
and `exposure` take a request, as a typed value or a plain dict. Its trades, quotes, curves and fixings may be
pandas, Polars or Arrow tables. The `read_` functions make its parts from a desk's files, and `write`,
`to_pandas` and `to_polars` take its result. Only the names in `__all__` are public; the submodules may change
in any release.

A name's module loads when the name is first used, so a program pays only for what it calls.
"""

import lazy_loader as _lazy_loader

from gpu_asian.base.frames import register_readers as _register_readers
from gpu_asian.base.notebook import register_html as _register_html
from gpu_asian.version import VERSION as __version__  # noqa: F401

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def _to_html(value: object) -> str | None:
    from gpu_asian.files.writers.html_output import to_html  # loaded only in a notebook

    return to_html(value)


def _frame_readers() -> object:
    from gpu_asian.files.frames import requests  # loaded only once a table is seen

    return requests


_register_html(_to_html)
_register_readers(_frame_readers)
