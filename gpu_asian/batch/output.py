"""A job's output folder. Its files are the only record of what is done, so the two cannot disagree."""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pyarrow as pa

from gpu_asian.batch import atomic
from gpu_asian.batch.layout import (
    SCHEMA,
    Footer,
    encode,
    file_name,
    footer_of,
    is_file_name,
    is_later_format,
    verified_footer,
)
from gpu_asian.errors import InputError

_HEAD = file_name(0, 0)  # it has no rows: it names the job, and makes the folder a dataset from the start
_ELSEWHERE = "Give a new or an empty folder."
_OTHER_JOB = "holds the output of a different job, or of this one before it or a file that it reads changed"
_DAMAGED = "damaged_output"
_SYSTEM_FILES = frozenset({"lost+found", "desktop.ini", "Thumbs.db"})


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "Check its space and permissions, then run the job again: what is finished is kept."
        raise InputError(str(folder), f"cannot be written ({error.strerror})", cure, "not_written") from None


def _verified_part(path: Path) -> tuple[Footer, bytes]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(str(path), f"cannot be read ({error.strerror})", "Check its permissions.") from None
    fields = verified_footer(data)
    if is_later_format(fields):
        problem = f"is in format {fields['format']}, from a later release"
        raise InputError(str(path.parent), problem, "Upgrade gpu-asian, or give a new folder.", "other_job")
    if not fields.keys() >= set(Footer._fields) or path.name != file_name(fields["first"], fields["last"]):
        cure = "Move it away and run the job again, which prices what is missing."
        raise InputError(str(path), "is damaged, or is not of a batch job", cure, _DAMAGED)
    return Footer(*(fields[name] for name in Footer._fields)), data


def verified_parts(folder: Path) -> Iterator[tuple[Footer, bytes]]:
    """Each file's footer and bytes, in order. After the last it raises an error that names any damaged."""
    faults: list[InputError] = []
    last_request = -1
    for name in sorted(path.name for path in folder.iterdir() if is_file_name(path.name)):
        try:
            footer, data = _verified_part(folder / name)
        except InputError as fault:
            if fault.code != _DAMAGED:
                raise
            faults.append(fault)
            continue
        if footer.first <= last_request:
            problem = f"repeats request {footer.first} of another file"
            cure = "Move it away and run the job again."
            faults.append(InputError(str(folder / name), problem, cure, _DAMAGED))
            continue
        last_request = footer.last
        yield footer, data
    if faults:
        raise InputError(faults[0].field, faults[0].problem, faults[0].cure, _DAMAGED, faults[1:])


def _survey(folder: Path, job: str) -> list[Footer]:
    """The footers in order, unless the folder holds anything that would be mixed up with this job's rows."""
    names = sorted(path.name for path in folder.iterdir())
    has_parts = any(map(is_file_name, names))
    for name in names:
        mixes = not has_parts or name.endswith(".parquet")
        if mixes and not (is_file_name(name) or name.startswith((".", "_")) or name in _SYSTEM_FILES):
            problem = f"holds {name}, which is not the output of a batch job"
            raise InputError(str(folder), problem, f"{_ELSEWHERE} Or move that away.", "other_job")
    footers = []
    for footer, _ in verified_parts(folder):
        if footer.job != job:
            raise InputError(str(folder), _OTHER_JOB, f"{_ELSEWHERE} Or restore the job.", "other_job")
        footers.append(footer)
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
        footer = Footer(**footer_of(data))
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
