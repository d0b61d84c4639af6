"""The market files that the service was started with. A request gives a name, which is never opened."""

import logging
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gpu_asian import InputError, Market
from gpu_asian.base.validation import shown
from gpu_asian.base.values import parse
from gpu_asian.errors import at, suggest
from gpu_asian.files.json_input import parse_json
from gpu_asian.files.text import read_text

from .problems import RefusalError
from .queueing.sizes import fields

_FIELDS = "market", "previous_market"
_log = logging.getLogger("gpu_asian")


class LoadedMarket(NamedTuple):
    """Requests share it, and so none may change it. Its `size`, in bytes, counts as a body's would."""

    plain: dict[str, Any]
    typed: Market
    size: int


def load_market(path: Path) -> LoadedMarket:
    """As for --market, the file holds a market, or a request or a result that has one."""
    text = read_text(path)
    document = parse_json(text, str(path))
    plain = fields(document).get("market", document)
    try:
        return LoadedMarket(plain, parse(Market, plain), len(text))
    except InputError as error:
        raise at(error, f"{path}, {error.field}") from None


def _version(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Markets:
    """Each is read at the start, and again when its file has changed. Use it off the event loop."""

    def __init__(self, paths: Mapping[str, Path]) -> None:
        self._paths, self._lock = paths, threading.Lock()
        self._versions = {name: _version(path) for name, path in paths.items()}
        self._loaded: dict[str, LoadedMarket | None] = {
            name: load_market(path) for name, path in paths.items()
        }

    def named(self, field: str, name: str) -> LoadedMarket:
        """As its file is now. One that has gone bad is refused, since its old prices would pass for new."""
        if name not in self._paths:
            cure = suggest(name, self._paths) if self._paths else "Start it with --market NAME=FILE."
            raise InputError(field, f"the service has no market called {shown(name)}", cure, "unknown_market")
        with self._lock:
            version = _version(self._paths[name])
            if version != self._versions[name] or self._loaded[name] is None:
                self._reload(name, version)
            market = self._loaded[name]
        if market is None:
            problem = f"the file of {shown(name)} is missing, or no longer holds a market"
            cure = "Correct it, and ask again. The service's log says what is wrong."
            raise RefusalError(503, "market_unavailable", field, problem, cure, headers={"Retry-After": "5"})
        return market

    def _reload(self, name: str, version: tuple[int, ...] | None) -> None:
        try:
            self._loaded[name] = load_market(self._paths[name])
        except InputError as error:
            if version != self._versions[name]:
                _log.error("The market %s cannot be used: %s", name, error.message)
            self._loaded[name] = None
        self._versions[name] = version

    def are_named_in(self, document: Any, query: Mapping[str, str]) -> bool:
        """Whether a request's body or its query has a name in place of a market."""
        in_body = any(type(fields(document).get(field)) is str for field in _FIELDS)
        return (in_body and bool(self._paths)) or any(field in query for field in _FIELDS)

    def filled_in(self, document: Any, query: Mapping[str, str]) -> tuple[Any, int]:
        """The request with each market that it names, and the bytes that those add."""
        if type(document) is not dict:
            return document, 0
        request, size = dict(document), 0
        for field in _FIELDS:
            if field in query and field in document:
                raise InputError(field, "given in both the query and the body", "Give it once.")
            name = query.get(field, document.get(field))
            if type(name) is str:
                market = self.named(field, name)
                request[field] = market.plain
                size += market.size
        return request, size
