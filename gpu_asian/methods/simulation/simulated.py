"""What a simulation needs to know of its rows, whichever kernel runs them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, offsets_of, rows_of
from gpu_asian.methods.options import Options
from gpu_asian.methods.simulation.basket_tables import basket_tables
from gpu_asian.methods.simulation.heston_legs import HestonLeg
from gpu_asian.methods.simulation.path_tables import PathTables, path_tables, row_steppings
from gpu_asian.methods.simulation.setup import PathSetup
from gpu_asian.methods.terms import Terms


@dataclass(frozen=True, slots=True, kw_only=True)
class Simulated:
    """Rows and their cells, named as in `Options`.

    Attributes:
        variances: (rows,) the largest of any fixing's multiplier.
        within: (rows,) how much of that accrues after the first fixing.
        lognormal: Whether that variance is of a logarithm, so that the tail is heavy.
        linear: Whether a row is itself normal, and so is its own control.
        centred: Whether a simulated row's mean is exactly its centre.
        gaussian: Whether a row is a sum of terms that each follow from one Gaussian driver.
        steppings: For each row, as in `PathSetup`.
    """

    tables: PathTables
    variances: Floats
    within: Floats
    centres: Floats
    scales: Floats
    row_cells: Ints
    strikes: Floats
    calls: Flags
    lognormal: bool
    linear: bool
    centred: bool
    gaussian: bool
    steppings: Sequence[object]

    def moneyness(self) -> Floats:
        """(cells,) the strike less the centre."""
        return self.strikes - self.centres[rows_of(self.row_cells)]


def one_factor_rows(options: Options, setup: PathSetup | None) -> Simulated:
    """With the tables of the fastest scheme that can run them, on as many steps as any earlier run took."""
    steppings = row_steppings(options, setup.row_steppings(options.row_cells) if setup else None)
    return with_tables(options, path_tables(options, steppings), steppings)


def with_tables(options: Options, tables: PathTables, steppings: Sequence[object]) -> Simulated:
    """One-factor rows that these tables drive."""
    return Simulated(
        tables=tables,
        variances=options.last_variances(),
        within=options.last_variances() - options.variances[options.offsets[:-1]],
        centres=options.centres,
        scales=options.scales,
        row_cells=options.row_cells,
        strikes=options.strikes,
        calls=options.calls,
        lognormal=options.process == "lognormal",
        linear=options.process == "normal" and not options.geometric,
        centred=not (options.geometric or options.spot),
        gaussian=options.process in ("lognormal", "normal") and not options.geometric,
        steppings=steppings,
    )


def basket_rows(rows: Sequence[Terms]) -> Simulated:
    """For the basket scheme, or the mapped one. The rows are all of one kind."""
    tables_of = basket_tables
    if rows[0].maps:
        from gpu_asian.methods.simulation.mapped_tables import mapped_tables  # others need not wait for it

        tables_of = mapped_tables
    is_sum = not any(row.roots or (row.maps and row.maps.powers.any()) for row in rows)
    logs = [~row.normal & ~np.isin(row.tracks, list(row.roots)) for row in rows]
    variances = np.array(
        [np.diag(row.covariance)[some].max(initial=0.0) for row, some in zip(rows, logs, strict=True)]
    )
    all_steps = [steps for row in rows for steps in row.roots.values()]
    exact_means = bool(all_steps) and all(isinstance(x, HestonLeg) and not x.quanto for x in all_steps)
    for number, row in enumerate(rows):
        tails = [steps.tail() for steps in row.roots.values() if isinstance(steps, HestonLeg)]
        variances[number] = max([variances[number], *tails])
    return Simulated(
        tables=tables_of(rows),
        variances=variances,
        within=variances,
        centres=np.array([row.amounts.sum() for row in rows]),
        scales=np.array([row.scale for row in rows]),
        row_cells=offsets_of([len(row.strikes) for row in rows]),
        strikes=np.concatenate([row.strikes for row in rows]),
        calls=np.concatenate([row.calls for row in rows]),
        lognormal=True,
        linear=all(row.normal.all() for row in rows),
        centred=is_sum or exact_means,
        gaussian=is_sum,
        steppings=[None] * len(rows),
    )
