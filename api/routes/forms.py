"""Results as CSV, which Excel can load, and as pictures."""

from functools import partial

from gpu_asian import DistributionResult
from gpu_asian.base.pauses import pause
from gpu_asian.files.flat.cells import Rows
from gpu_asian.files.flat.results import flat_table
from gpu_asian.files.flat.warnings import of_trades, told_once
from gpu_asian.files.plots.drawing import IMAGE_TYPES, image_of
from gpu_asian.files.writers.csv_output import to_csv
from gpu_asian.risk.reports import Report
from gpu_asian.risk.results import Result

from .queued import Form


def _stamped_rows(result: Result | Report) -> Rows:
    """The command's table, and what a saved sheet would otherwise lose. Warnings are on the first line."""
    texts = list(getattr(result, "warnings", ()))
    if isinstance(result, DistributionResult):  # its table has no column for each trade's
        texts += told_once(of_trades(result.results))
    rows, warnings = flat_table(result), " ".join(texts)
    headings = next(rows)
    yield [
        *headings,
        "version",
        "backend",
        "seed",
        "result_warnings" if "warnings" in headings else "warnings",
    ]
    for i, row in enumerate(rows):
        yield [*row, result.version, result.backend, result.seed, None if i else warnings]
        if i % 1024 == 0:
            pause()


def _csv(result: Result | Report) -> bytes:
    text = to_csv(_stamped_rows(result))
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel reads UTF-8 only after its mark


CSV = {"csv": Form("text/csv", _csv)}


def images(work: float) -> dict[str, Form]:
    """A form for each type of image. `work` is that of drawing one."""
    return {kind: Form(media, partial(image_of, kind=kind), work) for kind, media in IMAGE_TYPES.items()}
