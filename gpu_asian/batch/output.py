"""A job's output folder. Its files are the only record of what is done, so the two cannot disagree."""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path

import pyarrow as pa

from gpu_asian.batch import atomic
from gpu_asian.batch.layout import FORMAT, SCHEMA, Footer, encode, file_name, footer_of, is_file_name
from gpu_asian.errors import InputError

_HEAD = file_name(0, 0)  # it has no rows: it names the job, and makes the folder a dataset from the start
_ELSEWHERE = "Give a new or an empty folder."


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "Check its space and permissions, then run the job again: what is finished is kept."
        raise InputError(str(folder), f"cannot be written ({error.strerror})", cure, "not_written") from None


def _checked_footer(path: Path, job: str) -> Footer:
    try:
        found = footer_of(path)
    except OSError as error:
        raise InputError(str(path), f"cannot be read ({error})", "Check its permissions.") from None
    if isinstance(stored := found.get("format"), int) and stored > FORMAT:
        problem = f"is in format {stored}, from a later release"
        raise InputError(str(path.parent), problem, "Upgrade gpu-asian, or give a new folder.", "other_job")
    if not found.keys() >= set(Footer._fields) or path.name != file_name(found["first"], found["last"]):
        cure = "Move it away and run the job again, which prices what is missing."
        raise InputError(str(path), "is damaged, or is not of a batch job", cure, "damaged_output")
    if found["job"] != job:
        problem = (
            "holds the output of a different job, or of this one before it or a file that it reads changed"
        )
        raise InputError(str(path.parent), problem, f"{_ELSEWHERE} Or restore the job.", "other_job")
    return Footer(*(found[name] for name in Footer._fields))


def _survey(folder: Path, job: str) -> list[Footer]:
    """The footers in order, unless the folder holds anything that would be mixed up with this job's rows."""
    names = sorted(each.name for each in folder.iterdir())
    own = [name for name in names if is_file_name(name)]
    for name in names:
        mixes = not own or name.endswith(".parquet")
        if mixes and not (is_file_name(name) or name.startswith((".", "_")) or name == "lost+found"):
            problem = f"holds {name}, which is not the output of a batch job"
            raise InputError(str(folder), problem, f"{_ELSEWHERE} Or move that away.", "other_job")
    footers = [_checked_footer(folder / name, job) for name in own]
    for before, after in pairwise(footers):
        if after.first <= before.last:
            path, cure = folder / file_name(after.first, after.last), "Move it away and run the job again."
            raise InputError(
                str(path), f"repeats request {after.first} of another file", cure, "damaged_output"
            )
    return footers


class Output:
    """A folder that this process has to itself.

    Attributes:
        resumed: How many requests earlier runs finished.
        done: How many are finished now; likewise `rows` and `failures`.
    """

    def __init__(self, folder: Path, footers: list[Footer]) -> None:
        self._folder, self._earlier = folder, [(each.first, each.last) for each in footers if each.first]
        self.resumed = self.done = sum(last + 1 - first for first, last in self._earlier)
        self.rows, self.failures = sum(each.rows for each in footers), sum(each.failures for each in footers)

    def lacked(self, number: int) -> bool:
        """Whether no earlier run finished this request."""
        before = bisect_right(self._earlier, number, key=lambda span: span[0])
        return not before or self._earlier[before - 1][1] < number

    def add(self, data: bytes) -> None:
        """Stores a file that a worker made."""
        footer = Footer(**footer_of(pa.BufferReader(data)))
        with _writing(self._folder):
            atomic.publish(self._folder / file_name(footer.first, footer.last), data)
        self.done += footer.last + 1 - footer.first
        self.rows += footer.rows
        self.failures += footer.failures


@contextmanager
def open_output(given: Path, job: str, schema: pa.Schema = SCHEMA) -> Iterator[Output]:
    """Makes the folder, or takes over one that holds some of the job with this digest."""
    folder, head = given.resolve(), encode(pa.Table.from_batches([], schema), job, 0, 0)
    with ExitStack() as stack:
        with _writing(given):
            if not folder.exists():
                atomic.create_with(folder / _HEAD, head)
            if not folder.is_dir():
                raise InputError(str(given), "is not a folder", _ELSEWHERE)
            if not (folder / atomic.LOCK).exists():
                _survey(folder, job)  # so that a folder which is refused is left as it was
            if not stack.enter_context(atomic.locked(folder)):
                cure = "Wait for it to end, or give another folder."
                raise InputError(str(given), "another run is writing here", cure, "in_use")
            footers = _survey(folder, job)
            atomic.remove_drafts(folder)
            if not (folder / _HEAD).exists():
                atomic.publish(folder / _HEAD, head)
        yield Output(folder, footers)
