"""A damaged file is never taken for a sound one, by a run that resumes or by `read_batch`."""

import hashlib
import shutil

import pyarrow.parquet as pq
import pytest

from gpu_asian import InputError, read_batch, run_batch
from gpu_asian.batch import layout, tasks
from support.batch import contents, grid_request, mixed_requests, prices_in, prices_of, rows_in
from support.machine import PROJECT

pytestmark = pytest.mark.usefixtures("pool")

REQUESTS = mixed_requests(4)
RELEASED = PROJECT / "tests/data/batch_format_1"
FIRST_PART = layout.file_name(1, 1)


@pytest.fixture
def finished(out, monkeypatch):
    """It has a file for each request."""
    monkeypatch.setattr(tasks, "_MOST_ROWS", 1)
    run_batch(REQUESTS, out)
    return out


def flipped(data, bit):
    changed = bytearray(data)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def damage_a_price(path):
    """Flips the last bit of the prices' page."""
    column = pq.read_metadata(path).row_group(0).column(layout.SCHEMA.get_field_index("price"))
    end = column.data_page_offset + column.total_compressed_size
    path.write_bytes(flipped(path.read_bytes(), 8 * end - 8))


def test_the_rows_are_read_in_the_order_of_the_requests(finished):
    assert read_batch(finished).to_pylist() == rows_in(finished)
    table = read_batch(str(finished), ("request", "price", "error_estimate"))
    assert [tuple(row.values()) for row in table.to_pylist()] == prices_of(REQUESTS)
    assert read_batch(finished, []).column_names == []


def test_the_checksum_is_as_the_manual_says(finished):
    stated = pq.read_metadata(finished / FIRST_PART).metadata[b"gpu_asian.checksum"][-64:]
    blanked = (finished / FIRST_PART).read_bytes().replace(stated, b"0" * 64)
    assert hashlib.sha256(blanked).hexdigest().encode() == stated


def test_every_damaged_file_is_named_and_its_requests_can_be_priced_again(finished):
    damaged = [finished / layout.file_name(number, number) for number in (1, 3)]
    for path in damaged:
        damage_a_price(path)
    assert prices_in(finished) != prices_of(REQUESTS)  # PyArrow alone does not notice
    before = contents(finished)
    for attempt in (lambda: run_batch(REQUESTS, finished), lambda: read_batch(finished, [])):
        with pytest.raises(InputError, match="is damaged") as caught:
            attempt()
        assert caught.value.code == "damaged_output"
        assert [fault.field for fault in (caught.value, *caught.value.others)] == list(map(str, damaged))
    assert contents(finished) == before
    for path in damaged:
        path.unlink()
    assert run_batch(REQUESTS, finished).resumed == 2
    assert prices_in(finished) == prices_of(REQUESTS)


def test_every_flipped_bit_is_caught_or_harmless(finished):
    data = (finished / FIRST_PART).read_bytes()
    footer = layout.verified_footer(data)
    rows = layout.decode(data)
    assert footer["rows"] == 6
    for bit in range(8 * len(data)):
        changed = flipped(data, bit)
        accepted = layout.verified_footer(changed)
        if accepted:
            assert accepted == footer, bit
            assert layout.decode(changed).equals(rows), bit


def test_a_released_file_is_read_and_is_checked_by_its_pages(out):
    shutil.copytree(RELEASED / "out", out)
    assert read_batch(out).to_pylist() == rows_in(out)
    damage_a_price(out / FIRST_PART)
    for attempt in (lambda: run_batch(RELEASED / "job.jsonl", out), lambda: read_batch(out)):
        with pytest.raises(InputError, match=f"{FIRST_PART}: is damaged"):
            attempt()


@pytest.mark.parametrize("stated", [b'"rows": 2', b'"failures": 0', b"error_estimate"])
def test_a_released_file_is_checked_by_its_counts_and_columns(stated):
    data = (RELEASED / "out" / FIRST_PART).read_bytes()
    assert layout.verified_footer(data)
    last_byte = data.index(stated) + len(stated) - 1
    assert not layout.verified_footer(flipped(data, 8 * last_byte))


def test_a_folder_of_two_jobs_or_with_a_request_twice_is_not_read(finished, tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "_MOST_ROWS", 100)
    run_batch(REQUESTS, tmp_path / "together")
    run_batch([grid_request()], tmp_path / "other")
    shutil.copytree(finished, tmp_path / "together", dirs_exist_ok=True)
    with pytest.raises(InputError, match="repeats request"):
        read_batch(tmp_path / "together")
    shutil.copy(tmp_path / "other" / FIRST_PART, finished)
    with pytest.raises(InputError, match="more than one job"):
        read_batch(finished)


def test_what_cannot_be_read_is_named(finished, tmp_path):
    for folder, columns, message in [
        (tmp_path / "absent", None, "absent: cannot be read"),
        (finished / FIRST_PART, None, "parquet: cannot be read"),
        (tmp_path, None, "holds no output"),
        (finished, ["prise"], "columns: .*prise.* is not a column.*price"),
        (finished, "price", "columns: .* is not a list"),
        (finished, [1], "columns: .* is not a list"),
    ]:
        with pytest.raises(InputError, match=message):
            read_batch(folder, columns)
