"""A job that is one calculation of risk. Its items are the calculation's pieces, stored as arrays."""

import io
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpu_asian import __version__
from gpu_asian.backends.interface import no_progress
from gpu_asian.batch.layout import decode
from gpu_asian.batch.output import verified_parts
from gpu_asian.batch.work import Item, Job, RiskRequest
from gpu_asian.risk.pieces import Calculation, Piece, calculation_of

RESULT_FILE = "_result.json"  # readers of a Parquet dataset skip a name that starts so
PIECE_SCHEMA = pa.schema(
    {"request": pa.int64(), "name": pa.string(), "npy": pa.large_binary(), "failure": pa.string()}
)


@lru_cache(maxsize=1)
def compiled(request: RiskRequest, backend: str | None) -> Calculation[Any]:
    """A worker compiles a job's request once, however many of its tasks it takes."""
    return calculation_of(request.name, json.loads(request.text), backend)


def risk_job(request: RiskRequest, backend: str | None, warnings: Sequence[str] = ()) -> Job:
    """Raises `InputError` if the request is malformed."""
    length = compiled(request, backend).piece_count

    def items(wanted: Callable[[int], bool]) -> Iterator[Item]:
        return (Item(number, request) for number in range(1, length + 1) if wanted(number))

    # Another release may cut the work into other pieces, or keep other arrays of them.
    identity = json.dumps([*request, length, __version__])
    digest = sha256(identity.encode()).hexdigest()
    return Job(digest=digest, length=length, items=items, warnings=tuple(warnings), risk=request)


class PieceRows:
    """A task's pieces, with a row for each array."""

    def __init__(self) -> None:
        self._rows: list[dict[str, Any]] = []

    @property
    def count(self) -> int:
        """Of the rows so far."""
        return len(self._rows)

    def add(self, number: int, request: RiskRequest, backend: str | None) -> None:
        """Works out the piece of this number, counted from 1."""
        for name, array in compiled(request, backend).piece(number - 1, no_progress).items():
            file = io.BytesIO()
            np.save(file, array, allow_pickle=False)
            self._rows.append({"request": number, "name": name, "npy": file.getvalue()})

    def table(self) -> Any:
        """As it is stored."""
        return pa.Table.from_pylist(self._rows, PIECE_SCHEMA)


def stored_pieces(folder: Path) -> Iterator[Piece]:
    """Those of a finished job, in order. One file is in memory at a time."""
    for _, data in verified_parts(folder):
        pieces = defaultdict[int, dict[str, Any]](dict)
        for row in decode(data).to_pylist():
            pieces[row["request"]][row["name"]] = np.load(io.BytesIO(row["npy"]), allow_pickle=False)
        yield from pieces.values()
