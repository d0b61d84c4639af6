"""Adds a file to a folder so that no reader, at any moment or after any crash, finds it half written.

Polars reads every file in a folder that is not empty, hidden ones too, so a draft may not lie there.
"""

import errno
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from gpu_asian.base.system import replace

LOCK = "_lock"
_DRAFT = ".draft"
_NO_ROOM = frozenset({errno.ENOSPC, errno.EDQUOT, errno.EFBIG})


def _write(descriptor: int, data: bytes) -> None:
    with os.fdopen(descriptor, "wb", closefd=False) as file:
        file.write(data)
    os.fsync(descriptor)


@contextmanager
def _opened(path: Path, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags | getattr(os, "O_BINARY", 0), 0o666)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _link_nameless(path: Path, data: bytes) -> None:
    """Linux can write a file that has no name, which vanishes if the process dies."""
    if sys.platform != "linux" or not hasattr(os, "O_TMPFILE"):
        raise OSError(errno.EOPNOTSUPP, os.strerror(errno.EOPNOTSUPP))
    with (
        _opened(path.parent, os.O_TMPFILE | os.O_WRONLY) as file,
        _opened(path.parent, os.O_RDONLY) as folder,
    ):
        _write(file, data)
        os.link(f"/proc/self/fd/{file}", path.name, dst_dir_fd=folder, follow_symlinks=True)


def _drafts(folder: Path) -> tuple[Path, Path]:
    """Beside the folder; and inside it, for one that is a mount point or whose parent is read-only."""
    return folder.parent / f".{folder.name}{_DRAFT}", folder / _DRAFT


def _rename_draft(draft: Path, path: Path, data: bytes) -> None:
    try:
        with _opened(draft, os.O_CREAT | os.O_EXCL | os.O_WRONLY) as file:
            _write(file, data)
        replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _sync_names(folder: Path) -> None:
    """So that a new name outlasts a power cut. Windows, and some network file systems, have no such call."""
    with suppress(OSError), _opened(folder, os.O_RDONLY) as descriptor:
        os.fsync(descriptor)


def _add(path: Path, data: bytes) -> None:
    beside, inside = _drafts(path.parent)
    try:
        return _link_nameless(path, data)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise
    try:
        if not os.path.ismount(path.parent):
            return _rename_draft(beside, path, data)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise
    return _rename_draft(inside, path, data)


def publish(path: Path, data: bytes) -> None:
    """Writes a new file in a folder that the caller has locked."""
    _add(path, data)
    _sync_names(path.parent)


def remove_drafts(folder: Path) -> None:
    """Those that a killed run left of a folder that the caller has locked."""
    for draft in _drafts(folder):
        with suppress(OSError):
            draft.unlink()


def create_with(path: Path, data: bytes) -> None:
    """Makes a folder and its first file in one step, unless another process makes the folder first."""
    draft = path.parent.with_name(f".{uuid4().hex}{_DRAFT}")
    draft.mkdir(parents=True)
    try:
        with _opened(draft / path.name, os.O_CREAT | os.O_WRONLY) as file:
            _write(file, data)
        replace(draft, path.parent)
    except OSError:
        if not path.parent.is_dir():
            raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    _sync_names(draft.parent)


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Whether this process alone has the folder. The system frees the lock however the process ends."""
    with _opened(folder / LOCK, os.O_CREAT | os.O_RDWR) as file, ExitStack() as unlock:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
                unlock.callback(msvcrt.locking, file, msvcrt.LK_UNLCK, 1)  # closing frees it only in time
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            held = False
        else:
            held = True
        yield held
