"""The stored format of a job's output: its columns, its files' names, and what their footers say."""

import json
import re
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpu_asian.base.arrays import Floats

FORMAT = 1
GREEKS = ("delta", "gamma", "vega", "theta", "rho", "fx_delta")

_KEY = b"gpu_asian"
# Parquet's own checksums leave out the footer and the pages' headers, so a file also carries a digest of all
# its bytes, taken with zeros in the digest's place. It is found by this prefix, before anything is parsed.
_CHECKSUM_KEY = b"gpu_asian.checksum"
_CHECKSUM_PREFIX = b"sha256-of-this-file:"
_BLANK_DIGEST = b"0" * 64
_TEXT, _REAL = pa.string(), pa.float64()
BUCKET = pa.struct(
    {
        **dict.fromkeys(["greek", "underlying", "against", "contract"], _TEXT),
        "expiry_date": pa.date32(),
        **dict.fromkeys(["expiry_time", "value", "error", "lots"], _REAL),
    }
)
# Every file has every column, since readers take a dataset's columns from its first file.
SCHEMA = pa.schema(
    {
        "request": pa.int64(),
        "position": pa.int64(),
        "valuation_date": pa.date32(),
        "underlying": _TEXT,
        "scenario": _TEXT,
        "label": _TEXT,
        "option": _TEXT,
        **dict.fromkeys(["forward", "strike", "price", "error_estimate", "value"], _REAL),
        **dict.fromkeys([name + end for name in GREEKS for end in ("", "_error")], _REAL),
        "buckets": pa.list_(BUCKET),
        **dict.fromkeys(["method", "warnings", "failure", "failure_code", "backend"], _TEXT),
        "seed": pa.uint64(),
        "version": _TEXT,
    }
)
# Only a job that asks for one of these has their columns, so the files of any other are all alike.
WIDE_GREEKS = ("vanna", "volga")
_WIDENING = re.compile('"(vanna|volga|vega_by_quote)"')
WIDE_BUCKET = pa.struct([*BUCKET, *(pa.field(name, _REAL) for name in ("strike", "moneyness", "delta"))])
WIDE_SCHEMA = pa.schema(
    [
        *(
            column.with_type(pa.list_(WIDE_BUCKET)) if column.name == "buckets" else column
            for column in SCHEMA
        ),
        *(pa.field(name + end, _REAL) for name in WIDE_GREEKS for end in ("", "_error")),
    ]
)


def is_wide(text: str) -> bool:
    """Whether a job with this JSON in it takes `WIDE_SCHEMA`."""
    return bool(_WIDENING.search(text))


class Footer(NamedTuple):
    """What a file says of itself. It holds the requests from `first` to `last`."""

    format: int
    job: str
    first: int
    last: int
    rows: int
    failures: int


def nullable(figures: Floats) -> Any:
    """A column of them, row by row, with null for NaN."""
    return pa.array(figures.ravel(), mask=np.isnan(figures).ravel())


def file_name(first: int, last: int) -> str:
    """Names sort as the requests do."""
    return f"part-{first:010}-{last:010}.parquet"


def is_file_name(name: str) -> bool:
    """Whether `file_name` could have made it."""
    return bool(re.fullmatch(r"part-[0-9]{10}-[0-9]{10}\.parquet", name))


def _digest_place(data: bytes) -> slice | None:
    start = data.rfind(_CHECKSUM_PREFIX)
    if start < 0:
        return None
    start += len(_CHECKSUM_PREFIX)
    return slice(start, start + len(_BLANK_DIGEST))


def _digest(data: bytes, place: slice) -> bytes:
    return sha256(data[: place.start] + _BLANK_DIGEST + data[place.stop :]).hexdigest().encode()


def _footer_for(table: Any, job: str, first: int, last: int) -> Footer:
    return Footer(FORMAT, job, first, last, len(table), len(table) - table["failure"].null_count)


def encode(table: Any, job: str, first: int, last: int) -> bytes:
    """The Parquet file of these requests' rows."""
    table = table.replace_schema_metadata({_KEY: json.dumps(_footer_for(table, job, first, last)._asdict())})
    file = pa.BufferOutputStream()
    with pq.ParquetWriter(
        file,
        table.schema,
        use_dictionary=[field.name for field in SCHEMA if field.type != _REAL or field.name == "forward"],
        write_statistics=["request", "valuation_date", "underlying", "scenario"],
        write_page_checksum=True,
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_CHECKSUM_KEY: _CHECKSUM_PREFIX + _BLANK_DIGEST})
    data: bytes = file.getvalue().to_pybytes()
    place = _digest_place(data)
    assert place
    return data[: place.start] + _digest(data, place) + data[place.stop :]


def decode(data: bytes, columns: list[str] | None = None) -> Any:
    """A file's rows, as an Arrow table."""
    return pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True).read(columns)


def footer_of(data: bytes) -> dict[str, Any]:
    """A file's footer as it was written, in whatever format. It is empty if the file is not such a one."""
    try:
        fields = json.loads(pq.read_metadata(pa.BufferReader(data)).metadata[_KEY])
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        return {}
    return fields if isinstance(fields, dict) else {}


def _agrees_with_itself(data: bytes, fields: dict[str, Any]) -> bool:
    """All that a file with no digest can be checked by: its pages' checksums, its columns and its counts."""
    try:
        table = decode(data)
        table.validate(full=True)
        stated = Footer(*(fields[name] for name in Footer._fields))
        return (
            table.schema.equals(SCHEMA)
            and stated == _footer_for(table, stated.job, stated.first, stated.last)
            and all(
                stated.first <= request <= stated.last for request in table["request"].unique().to_pylist()
            )
        )
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        return False


def is_later_format(fields: dict[str, Any]) -> bool:
    """Whether a footer is of a format that this release does not know."""
    return isinstance(fields.get("format"), int) and fields["format"] > FORMAT


def verified_footer(data: bytes) -> dict[str, Any]:
    """As `footer_of`, but it is also empty if the file is damaged."""
    place = _digest_place(data)
    if place:
        return footer_of(data) if data[place] == _digest(data, place) else {}
    fields = footer_of(data)
    return fields if is_later_format(fields) or _agrees_with_itself(data, fields) else {}
