"""Refuses a request that is past a limit, at the first point where that can be known."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.base.budgets import Cost
from gpu_asian.files.json_input import parse_json
from gpu_asian.files.text import decode

from ..problems import RefusalError
from ..settings import Settings, variable
from .sizes import Size, entries, fields

Sizer = Callable[[dict[str, Any], int], Size]
"""Takes a request and the bytes of its body."""

_ROWS = "averages", "months", "quotes", "history"
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


def require_within(
    settings: Settings, setting: str, found: float, field: str, what: str, cure: str = "Split the request"
) -> None:
    """Raises a `RefusalError` that names the setting, if `found` is past it."""
    if found > (most := getattr(settings, setting)):
        figures = (f"{each:,.0f}" if each < 1e10 else f"{each:.3g}" for each in (found, most))
        raise RefusalError(
            413 if setting == "max_body_bytes" else 422,
            "limit_exceeded",
            field,
            "{} {what}, and the limit is {}".format(*figures, what=what),
            f"{cure}, or start the service with a higher {variable(setting)}.",
            limit=(setting, most),
        )


def _check_structure(text: str, settings: Settings) -> None:
    """Counts brackets and commas, since parsed JSON can take thirty times the memory of its text."""
    if len(text) <= settings.max_values and text.count("[") + text.count("{") <= settings.max_nesting:
        return
    bare = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(bare.translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    steps = _STEPS[marks[~(np.logical_xor.accumulate(quotes) | quotes)]]
    # Each value but the outermost comes after a comma or an opening bracket.
    require_within(settings, "max_values", 1 + int(np.count_nonzero(steps >= 0)), "body", "values")
    depth = int(steps[: 2 * settings.max_values].cumsum(dtype=np.int32).max(initial=0))
    require_within(settings, "max_nesting", depth, "body", "levels of nesting", "Give a plain request")


class Allowance(NamedTuple):
    """What an admitted request may cost.

    Attributes:
        repeats: As in `Size`.
        rows: The field that holds its trades or averages.
        paths: Whether it says how many paths to simulate.
    """

    settings: Settings
    repeats: float
    rows: str
    paths: bool

    def admits(self, cost: Cost) -> bool:
        """Whether this is within both limits."""
        return cost.work <= self.settings.max_work and cost.memory <= self.settings.max_memory_bytes

    def require(self, cost: Cost) -> None:
        """Raises a `RefusalError` unless it is."""
        field = "method.paths" if self.paths else self.rows
        cure = "Use fewer paths or, for prices, a tolerance" if self.paths else "Split the request"
        require_within(self.settings, "max_work", cost.work, field, "steps of work, by estimate", cure)
        require_within(
            self.settings, "max_memory_bytes", cost.memory, self.rows, "bytes of memory, by estimate"
        )


def parse_body(body: bytes, settings: Settings) -> Any:
    """Its JSON, if that is within the limits on values and nesting."""
    text = decode(body, "body")
    _check_structure(text, settings)
    return parse_json(text, "body")


def admit(document: Any, body_bytes: int, settings: Settings, sizer: Sizer) -> tuple[float, Allowance]:
    """The work that a request's JSON shows, and its allowance; if it is within every other limit."""
    request = fields(document)
    require_within(settings, "max_trades", trades := len(entries(request.get("trades"))), "trades", "trades")
    size = sizer(request, body_bytes)
    rows = "trades" if trades else next((name for name in _ROWS if name in request), "body")
    require_within(settings, "max_grid_cells", size.cells, rows, "cells")
    require_within(settings, "max_fixings", size.fixings, rows, "fixings in all")
    require_within(settings, "max_covariances", size.covariances, rows, "covariances between fixings")
    allowance = Allowance(settings, size.repeats, rows, bool(fields(request.get("method")).get("paths")))
    allowance.require(Cost(size.work))
    return size.work, allowance
