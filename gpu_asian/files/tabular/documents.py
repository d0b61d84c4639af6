"""A file that is read and parsed once, however many tables are then taken from it."""

import io
import os
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Protocol

from gpu_asian.base.frames import is_frame
from gpu_asian.base.validation import WRONG_TYPE, shown
from gpu_asian.errors import InputError, suggest
from gpu_asian.files.tabular.binary import binary_sheets, is_binary
from gpu_asian.files.tabular.delimited import delimited_drafts
from gpu_asian.files.tabular.draft import MOST_TABLE_BYTES, Draft, drafts_of, require_size
from gpu_asian.files.tabular.frames import NamedFrame, Unnamed, frame_drafts
from gpu_asian.files.tabular.layouts import in_usual_layouts
from gpu_asian.files.tabular.spaced import spaced_drafts
from gpu_asian.files.text import decode, read_bytes


class _Drafts:
    """Those of one sheet. Each is made when it is first asked for, and then kept."""

    def __init__(self, drafts: Iterable[Draft]) -> None:
        self._pending = (usual for draft in drafts for usual in in_usual_layouts(draft))
        self._made: list[Draft] = []
        self._fault: InputError | None = None

    def __iter__(self) -> Iterator[Draft]:
        yield from self._made
        if self._fault:
            raise self._fault
        try:
            for draft in self._pending:
                self._made.append(draft)
                yield draft
        except InputError as fault:
            self._fault = fault
            raise


class Document:
    """A file's bytes. Its name is for messages, and is never opened."""

    def __init__(self, name: str, data: bytes) -> None:
        self.name, self.data = name, data
        self._sheets: dict[str | None, dict[str, _Drafts]] = {}

    def sheets(self, wanted: str | None) -> dict[str, Iterable[Draft]]:
        """The drafts of the sheet that is wanted, or of each that is not hidden. Text is one sheet."""
        wanted = wanted if wanted and is_binary(self.data) else None
        if wanted not in self._sheets:
            self._sheets[wanted] = self._workbook(wanted) if is_binary(self.data) else {"": self._text()}
        return dict(self._sheets[wanted])

    def _text(self) -> _Drafts:
        text = decode(self.data, self.name, legacy=True).rstrip("\x1a")
        require_size(self.name, rows=max(map(text.count, "\r\n")), cells=max(map(text.count, ",;\t|")))
        texts = io.StringIO(text, newline=None).readlines()
        return _Drafts(chain(delimited_drafts(texts, self.name), spaced_drafts(texts, self.name)))

    def _workbook(self, wanted: str | None) -> dict[str, _Drafts]:
        sheets = binary_sheets(self.data, self.name, wanted)
        titles = [title for title in sheets if wanted is None or title.lower() == wanted.lower()]
        if wanted and not titles:
            raise InputError(self.name, f"has no sheet {shown(wanted)}", suggest(wanted, sheets))
        names = {
            title: f"{self.name}, sheet {shown(title)}" if len(sheets) > 1 else self.name for title in titles
        }
        return {
            title: _Drafts(drafts_of(name, partial(iter, sheets[title]), sheet=title))
            for title, name in names.items()
        }


class Drafted(Document):
    """A table that is already in cells, and so has no bytes."""

    def __init__(self, name: str, drafts: Iterable[Draft]) -> None:
        super().__init__(name, b"")
        self._sheets[None] = {"": _Drafts(drafts)}


class Frame(Protocol):
    """A pandas, Polars or Arrow table or series."""

    @property
    def shape(self) -> tuple[int, ...]: ...


FilePath = str | os.PathLike[str]
Source = FilePath | Document | NamedFrame | Frame


def document_of(source: Source, unnamed: Unnamed | None = None) -> Document:
    """The file at a path, unless it is in memory already. `unnamed` is for a frame."""
    if isinstance(source, Document):
        return source
    if is_frame(source):
        source = NamedFrame("table", source)
    if isinstance(source, NamedFrame):
        return Drafted(source.name, frame_drafts(source, unnamed or Unnamed()))
    if not isinstance(source, str | os.PathLike):
        cure = "Give a file's path, or a pandas, Polars or Arrow table."
        raise InputError("path", f"{shown(source)} is of the wrong type", cure, WRONG_TYPE)
    return Document(str(source), read_bytes(Path(source), MOST_TABLE_BYTES))
