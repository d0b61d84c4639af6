"""Opens a job in any of the forms that it may be given in."""

import json
import os
import shutil
import sys
import tempfile
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path
from typing import IO, Any

import numpy as np
from pydantic import BaseModel

from gpu_asian.base.validation import shown
from gpu_asian.batch.lines import job_of_lines
from gpu_asian.batch.work import Job, RiskRequest
from gpu_asian.errors import InputError
from gpu_asian.files.json_input import parse_json
from gpu_asian.files.text import read_text
from gpu_asian.pricing.requests import GridRequest, PriceRequest

Request = PriceRequest | GridRequest | Mapping[str, Any]
AnyJob = str | os.PathLike[str] | Mapping[str, Any] | Iterable[Request]

# A stored job is known by a digest of its requests as dumped, and format 1 dumps them without these.
_OMITTED_IF_NULL = "book", "counterparty", "sticky"
_OF_JOB_FILES = {"format", "grids", "dates", "scenarios", "value_at_risk", "exposure"}


def _plain(given: object) -> Any:
    """Whatever a request may hold in Python, as what JSON holds."""
    if isinstance(given, BaseModel):
        fields = given.model_dump(mode="json")
        for trade in [fields, *fields.get("trades", ())]:
            for name in _OMITTED_IF_NULL:
                if trade.get(name, "") is None:
                    del trade[name]
        return fields
    if isinstance(given, Mapping):
        return {
            key if isinstance(key, str) else str(_plain(key)): _plain(each) for key, each in given.items()
        }
    if isinstance(given, Iterable) and not isinstance(given, str | bytes):
        return list(map(_plain, given))
    if isinstance(given, date | np.datetime64):
        return str(given)[:10]
    if isinstance(given, os.PathLike):
        return os.fspath(given)
    return given.item() if isinstance(given, np.generic) else given


def risk_request(name: str, request: object) -> RiskRequest:
    """From a request in any form."""
    return RiskRequest(name, json.dumps(_plain(request), default=shown))


def _expanded(document: object, folder: Path, backend: str | None) -> Job:
    from gpu_asian.batch.expansion import job_of_file  # it brings every reader with it

    return job_of_file(document, folder, backend)


def _listed(requests: Iterable[object], name: str, spool: IO[bytes]) -> Job:
    for each in requests:
        spool.write(json.dumps(_plain(each), default=shown).encode() + b"\n")
    spool.flush()
    return job_of_lines(spool, name)


def _spool(stack: ExitStack) -> IO[bytes]:
    return stack.enter_context(tempfile.TemporaryFile())


def _toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path).replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(str(path), f"not valid TOML ({error})", "Correct it.") from None


def _is_lines(path: Path) -> bool:
    """Whether a file that is named as one JSON document has a whole object on its first line, and more."""
    first, _, rest = read_text(path).strip().replace("\r", "\n").partition("\n")
    return bool(rest) and first.startswith("{") and first.rstrip().endswith("}")


def _from_path(path: Path, stack: ExitStack, backend: str | None) -> Job:
    suffix, name = path.suffix.lower(), "standard input" if str(path) == "-" else str(path)
    if suffix == ".toml":
        return _expanded(_toml(path), path.parent, backend)
    if suffix == ".json" and not _is_lines(path):
        document = parse_json(read_text(path), name)
        if isinstance(document, dict) and document.keys() & _OF_JOB_FILES:
            return _expanded(document, path.parent, backend)
        return _listed(document if isinstance(document, list) else [document], name, _spool(stack))
    file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
    if not file.seekable():
        shutil.copyfileobj(file, spool := _spool(stack))
        spool.flush()
        return job_of_lines(spool, name)
    return job_of_lines(file, name)


@contextmanager
def open_job(given: AnyJob, backend: str | None = None) -> Iterator[Job]:
    """The job. Requests that can be read only once are kept in a temporary file."""
    with ExitStack() as stack:
        try:
            if isinstance(given, str | os.PathLike):
                job = _from_path(Path(given), stack, backend)
            elif isinstance(given, Mapping):
                job = _expanded(_plain(given), Path(), backend)
            else:
                job = _listed([given] if isinstance(given, BaseModel) else given, "job", _spool(stack))
        except OSError as error:
            name = str(given) if isinstance(given, str | os.PathLike) else "job"
            cure = "Check the path, and the space for temporary files."
            raise InputError(name, f"cannot be read ({error.strerror})", cure) from error
        yield job
