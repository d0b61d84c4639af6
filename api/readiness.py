"""Whether this worker can be trusted to price."""

import math
from typing import Any

import gpu_asian
from gpu_asian.backends import selection
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.interface import UnavailableError
from gpu_asian.backends.self_check import KNOWN_CALL, KNOWN_PUT
from gpu_asian.errors import BackendError, InputError

from . import examples
from .settings import Settings

_BLACK = {"kind": "black", "vol": 0.25}
_PLAIN_PATHS = {"kind": "monte_carlo", "paths": 4096, "control_variate": False}
# Calls at the money, one for each kind of kernel: the model, the fixings, the method, the price, its leeway.
_KNOWN_TRADES: tuple[tuple[dict[str, Any], list[float], dict[str, Any], float, float], ...] = (
    (_BLACK, [1, 2], {"kind": "recursion"}, KNOWN_CALL, 1e-7),
    (_BLACK, [1, 2], _PLAIN_PATHS, KNOWN_CALL, 2e-3),
    ({"kind": "square_root", "sigma": math.sqrt(0.5)}, [1], {"kind": "transform"}, KNOWN_PUT, 1e-7),
)


def _price_known_trades(backend: str) -> None:
    for model, times, method, known, leeway in _KNOWN_TRADES:
        request = {
            "market": {"underlyings": {"X": {"forward": 1, "model": model}}},
            "trades": [{"underlying": "X", "option": "call", "strike": 1, "average": {"times": times}}],
            "method": method,
        }
        found = gpu_asian.price(request, backend).results[0].price
        if found is None or not abs(found - known) < leeway:
            raise UnavailableError(f"a known trade came to {found} by {method['kind']}, not {known}")


class Readiness:
    """Starts the backend, and then watches its card if it has one.

    Attributes:
        backend, detail: Of the one that large work runs on.
    """

    def __init__(self, settings: Settings) -> None:
        """Compiles and checks the kernels, and prices the examples so that no request pays for imports."""
        self._stuck_seconds = settings.stuck_seconds
        self._reason: str | None = None
        self.backend: str | None = None
        self.detail = ""
        self.card: CudaBackend | None = None
        try:
            engine = selection.strongest_backend(settings.backend)
            self.backend = engine.name
            if isinstance(engine, CudaBackend):
                engine.prepare()
            _price_known_trades(engine.name)
            gpu_asian.price(examples.SEASONED_MONTH, settings.backend)
            gpu_asian.grid(examples.LISTED_GRID, settings.backend)
        except (BackendError, InputError, UnavailableError) as error:
            self._reason = str(error)
        else:
            self.detail = engine.detail
            self.card = engine if isinstance(engine, CudaBackend) else None

    def reason(self) -> str | None:
        """Why it is not ready, if it is not. This never touches the card."""
        if not self.card:
            return self._reason
        if not self.card.guard.fault and self.card.guard.longest_wait() > self._stuck_seconds:
            return f"backend: the card has not answered for {self._stuck_seconds:g} s. Check nvidia-smi."
        return self.card.guard.fault

    def vouch(self) -> None:
        """Raises `BackendError` unless the card still works. One that fails may not say so itself."""
        if self.card:
            try:
                self.card.vouch()
            except UnavailableError as error:
                raise self.card.guard.lose(str(error)) from None

    def probe(self) -> None:
        """Prices the known trades on the card again, so that its loss shows even while it is idle."""
        if self.card:
            try:
                _price_known_trades(self.card.name)
            except BackendError:
                pass  # the guard has noted a loss, and want of memory is none
            except Exception as error:  # the card's wrong numbers can upset the library in any way
                self.card.guard.lose(str(error))
