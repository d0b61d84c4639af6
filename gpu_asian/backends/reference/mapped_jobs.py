"""Runs a `MappedJob` in NumPy, a row and a point at a time."""

from itertools import product

import numpy as np

from gpu_asian.backends.interface import MappedJob, Progress
from gpu_asian.backends.reference.mapped_gradient import gradient_of
from gpu_asian.backends.reference.mapped_sums import row_of, values_of
from gpu_asian.base.arrays import Floats


def condition_mapped(job: MappedJob, progress: Progress) -> Floats:
    """As `Backend.condition_mapped`."""
    rows, points = job.centres.shape[:2]
    results = np.empty(job.shape)
    with np.errstate(all="ignore"):  # what overflows is caught by its error
        for done, (row, point) in enumerate(product(range(rows), range(points)), start=1):
            cells, tables = slice(job.row_cells[row], job.row_cells[row + 1]), row_of(job, row, point)
            if job.row_maps is None:
                results[:, point, cells] = values_of(tables)
            else:
                results[point, cells] = gradient_of(job, row, point, tables)
            progress(done / (rows * points))
    return results
