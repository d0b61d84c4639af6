"""Options on the multiplier at a single time. These are the control variates' exact values."""

from dataclasses import replace

import numpy as np

from gpu_asian.arrays import Floats, rows_of
from gpu_asian.backends.interface import Backend
from gpu_asian.methods.options import Options
from gpu_asian.methods.settings import Transform
from gpu_asian.methods.transform import value_by_transform


def european_time_values(options: Options, variances: Floats, backend: Backend) -> tuple[Floats, Floats]:
    """Each cell's time value and its error, had its row one fixing at the row's entry in `variances`."""
    if options.dynamics == "square_root":
        rows = len(variances)
        single = replace(options, offsets=np.arange(rows + 1), shares=np.ones(rows), variances=variances)
        found = value_by_transform(single, Transform(), backend)
        return found.time_values, found.errors

    from scipy.special import ndtr  # slow to import

    # Black (1976), for the option that is out of the money.
    deviation, strikes = np.sqrt(variances)[rows_of(options.row_cells)], options.strikes
    sign = np.where(strikes >= 1, 1.0, -1.0)
    d1 = deviation / 2 - np.log(strikes) / deviation
    return sign * (ndtr(sign * d1) - strikes * ndtr(sign * (d1 - deviation))), np.full(len(strikes), 1e-15)
