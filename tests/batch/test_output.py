"""The output folder: what it records, what it refuses, and how it survives a stop."""

import errno
import json
import os
import shutil

import pyarrow.parquet as pq
import pytest

import gpu_asian
from gpu_asian import BackendError, InputError, run_batch
from gpu_asian.batch import atomic, tasks
from gpu_asian.batch.work import WorkerLostError
from support.batch import (
    StoppedError,
    contents,
    grid_request,
    mixed_requests,
    price_request,
    prices_in,
    prices_of,
    rows_in,
    stop_part_way,
)
from support.cards import FAR_FASTER_CARD
from support.machine import PROJECT
from support.requests import simulation

pytestmark = pytest.mark.usefixtures("pool")

REQUESTS = mixed_requests(24)


@pytest.fixture(scope="module")
def expected():
    return prices_of(REQUESTS)


@pytest.fixture
def unfinished(out, pool):
    with pytest.raises(StoppedError):
        run_batch(REQUESTS, out, progress=stop_part_way)
    pool.tasks.clear()
    return out


def test_a_second_run_prices_only_what_is_missing(unfinished, pool, expected):
    min(unfinished.glob("part-0000000002-*")).unlink()
    had = {row["request"] for row in rows_in(unfinished)}
    found = run_batch(REQUESTS, unfinished)
    assert {item.number for task in pool.tasks for item in task.items} == set(range(1, 25)) - had
    assert (found.resumed, found.rows) == (len(had), len(expected))
    assert prices_in(unfinished) == expected


def test_a_finished_job_is_left_as_it_is_and_still_counts_its_failures(out):
    run_batch([{}, grid_request()], out)
    before, again = contents(out), run_batch([{}, grid_request()], out)
    assert (again.resumed, again.rows, again.failures) == (2, 7, 1)
    assert contents(out) == before


@pytest.mark.parametrize("other", [REQUESTS[:-1], REQUESTS[::-1], [*REQUESTS[:-1], grid_request(1.0)]])
def test_a_different_job_is_refused(unfinished, other):
    before = contents(unfinished)
    with pytest.raises(InputError, match="different job"):
        run_batch(other, unfinished)
    assert contents(unfinished) == before


def test_a_folder_of_other_files_is_refused_and_untouched(out):
    out.mkdir()
    (out / "book.xlsx").write_text("mine")
    with pytest.raises(InputError, match=r"holds book\.xlsx"):
        run_batch(REQUESTS, out)
    assert contents(out) == {"book.xlsx": b"mine"}
    with pytest.raises(InputError, match="not a folder"):
        run_batch(REQUESTS, out / "book.xlsx")


def test_a_damaged_file_is_named_and_can_be_priced_again(unfinished, expected):
    path = max(unfinished.glob("part-*"))
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match=f"{path.name}: is damaged"):
        run_batch(REQUESTS, unfinished)
    path.unlink()
    run_batch(REQUESTS, unfinished)
    assert prices_in(unfinished) == expected


def test_files_that_overlap_are_refused(unfinished, tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "_MOST_ROWS", 1)
    run_batch(REQUESTS, tmp_path / "singly")
    shutil.copytree(tmp_path / "singly", unfinished, dirs_exist_ok=True)
    with pytest.raises(InputError, match="repeats request"):
        run_batch(REQUESTS, unfinished)


def test_two_runs_cannot_share_a_folder(out, expected):
    def intrude(_):
        with pytest.raises(InputError, match="another run"):
            run_batch(REQUESTS, out)

    run_batch(REQUESTS, out, progress=intrude)
    assert prices_in(out) == expected


def test_every_file_records_the_format_and_a_later_one_is_refused(unfinished):
    footers = [pq.read_metadata(each).metadata[b"gpu_asian"] for each in unfinished.glob("part-*")]
    assert {json.loads(each)["format"] for each in footers} == {1}
    path, later = max(unfinished.glob("part-*")), {"gpu_asian": '{"format": 2}'}
    pq.write_table(pq.read_table(path).replace_schema_metadata(later), path)
    with pytest.raises(InputError, match="format 2, from a later release"):
        run_batch(REQUESTS, unfinished)


def test_a_stored_folder_of_format_one_still_resumes(out):
    stored = PROJECT / "tests/data/batch_format_1"
    shutil.copytree(stored / "out", out)
    assert run_batch(stored / "job.jsonl", out).resumed == 1
    assert [row["request"] for row in rows_in(out)] == [1, 1, 2, 2]


@pytest.fixture(params=["nameless", "beside", "inside"])
def drafts(request, monkeypatch):
    """Each place where a file may be drafted: the later ones are for other systems and for mount points."""

    def unsupported(*_):
        raise OSError(errno.EOPNOTSUPP, os.strerror(errno.EOPNOTSUPP))

    if request.param != "nameless":
        monkeypatch.setattr(atomic, "_link_nameless", unsupported)
    monkeypatch.setattr(os.path, "ismount", lambda _: request.param == "inside")
    return request.param


def test_a_full_disk_leaves_whole_files_and_the_job_resumes(out, tmp_path, monkeypatch, drafts, expected):
    real, room = atomic._write, iter(range(3))

    def write(descriptor, data):
        if next(room, None) is not None:
            return real(descriptor, data)
        real(descriptor, data[: len(data) // 2])
        assert len(rows_in(out)) == 8  # a reader who comes just now sees only whole files
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "_write", write)
        with pytest.raises(InputError, match="No space left"):
            run_batch(REQUESTS, out)
    assert not list(tmp_path.rglob("*.draft"))
    assert run_batch(REQUESTS, out).resumed == 2
    assert prices_in(out) == expected


def test_drafts_that_a_kill_left_are_removed(unfinished, tmp_path, drafts, expected):
    for path in (unfinished / ".draft", tmp_path / ".out.draft"):
        path.write_bytes(b"PAR1")
    run_batch(REQUESTS, unfinished)
    assert not list(tmp_path.rglob("*.draft"))
    assert prices_in(unfinished) == expected


def test_a_request_that_kills_its_workers_stops_no_other(out, pool, expected):
    def die_on_the_ninth(task):
        if any(item.number == 9 for item in task.items):
            raise WorkerLostError("it ended with signal 9")

    pool.before = die_on_the_ninth
    with pytest.raises(BackendError, match=r"on request 9\. 23 of the 24"):
        run_batch(REQUESTS, out)
    pool.before = lambda task: None
    assert run_batch(REQUESTS, out).resumed == 23
    assert prices_in(out) == expected


@pytest.mark.parametrize("asked", ["cuda", "auto"])
def test_a_card_that_fails_silently_has_none_of_its_rows_stored(out, fit_cards, asked):
    card = fit_cards(FAR_FASTER_CARD)
    assert gpu_asian.price(price_request(method=simulation(2048)), asked).backend == "cuda"
    requests = [price_request(method=simulation(2**17))]
    card.faults.idle = True
    with pytest.raises(BackendError, match="what is finished is kept"):
        run_batch(requests, out, asked)
    assert rows_in(out) == []


def test_a_worker_of_another_release_is_refused(out, monkeypatch):
    monkeypatch.setattr(tasks, "__version__", "0.0.1")
    with pytest.raises(BackendError, match=r"it has gpu-asian 0\.0\.1"):
        run_batch(REQUESTS, out)
    assert rows_in(out) == []


def test_the_driver_reads_only_a_little_ahead_of_what_is_stored(out, pool, monkeypatch):
    monkeypatch.setattr("gpu_asian.batch.driver._MOST_ITEMS", 10)
    ahead = []
    pool.before = lambda task: ahead.append(task.items[-1].number - len(rows_in(out)))
    run_batch([{}] * 100, out)
    assert 10 <= max(ahead) <= 20
