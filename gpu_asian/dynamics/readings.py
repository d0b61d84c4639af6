"""Where each smile is read for an option on a sum. docs/models.md gives the rule.

A fixing reads its smile where its price most likely is if the sum ends at the strike. Fixings that share a
smile take the mean of those places. Each counts by its variance, so nothing jumps when one becomes known.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, all_of, row_totals
from gpu_asian.dynamics.blocks import Block
from gpu_asian.market.smiles import Smiles

_LEAST_MONEYNESS = 1e-12  # for an average or a spread, the rule can give 0 or less


def _ranks(months: Ints) -> Ints:
    """(rows, width) each month's place among the distinct ones in its row."""
    ranks = np.zeros(months.shape, dtype=np.int64)
    rises = months[:, 1:] - months[:, :-1]
    if all_of(rises >= 0):  # as an average's are
        ranks[:, 1:] = np.add.accumulate(np.sign(rises), axis=1)
        return ranks
    lines, order = np.arange(len(months))[:, None], months.argsort(axis=1)
    in_order = months[lines, order]
    ranks[lines, order[:, 1:]] = (in_order[:, 1:] != in_order[:, :-1]).cumsum(axis=1)
    return ranks


class RuleGradient(NamedTuple):
    """Derivatives by what the rule reads, for some cells. They are as in `StackGradient`, at the money.

    Attributes:
        by_forward: (cells,) for 1 added to the sum.
        by_log_amount: (cells, prices' columns) with their part in that.
        by_log_deviation, by_covariance: For all the drivers' columns.
    """

    by_forward: Floats
    by_log_amount: Floats
    by_log_deviation: Floats
    by_covariance: Floats | None


def _pulls(block: Block, driver_covariances: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The block's gradient; each column's covariance with the sum, and weight in its group; its variance."""
    gradient = block.gradient()
    with_sum = (driver_covariances @ gradient[:, :, None])[:, :, 0]
    variances = (with_sum * gradient).sum(axis=1, keepdims=True)
    return gradient, with_sum, abs(gradient) * driver_covariances.diagonal(axis1=1, axis2=2), variances


@dataclass(frozen=True, slots=True, kw_only=True)
class Readings:
    """For a block's rows. A group is the columns of one driver that share a smile.

    Attributes:
        groups: (rows, drivers' columns) the group of each.
        months: (rows, groups) each one's contract.
        slopes: (rows, groups) how fast the moneyness at which it is read rises with the strike.
        forwards: (rows,) the strike at which every group is read at the money.
        smiles: Of each driver that has any, with its groups.
    """

    groups: Ints
    months: Ints
    slopes: Floats
    forwards: Floats
    smiles: list[tuple[Smiles, slice]]

    @classmethod
    def of(cls, block: Block, driver_covariances: Floats) -> "Readings":
        """From the covariances at the money."""
        terms = block.driver_terms()
        groups, smiles, count = [], [], 0
        for driver, own in zip(block.drivers, terms, strict=True):
            by_contract = driver.smiles is not None and driver.smiles.by_contract
            ranks = _ranks(own.months) if by_contract else np.zeros_like(own.months)
            groups.append(ranks + count)
            first, count = count, count + int(ranks.max()) + 1
            if driver.smiles:
                smiles.append((driver.smiles, slice(first, count)))
        column_groups = np.concatenate(groups, axis=1)
        lines = np.arange(len(column_groups))[:, None]
        months = np.zeros((len(lines), count), dtype=np.int64)
        months[lines, column_groups] = np.concatenate([own.months for own in terms], axis=1)

        _, with_sum, pulls, variances = _pulls(block, driver_covariances)
        times = np.concatenate([own.times for own in terms], axis=1)
        pulls += 1e-100 * (times > 0)  # with no pull at all, a plain mean
        targets = (column_groups + lines * count).ravel()
        weighted = np.bincount(targets, (pulls * with_sum).ravel(), months.size).reshape(months.shape)
        divisors = np.bincount(targets, pulls.ravel(), months.size).reshape(months.shape) * variances
        slopes = np.where(divisors > 0, weighted / divisors, 0.0)
        return cls(groups=column_groups, months=months, slopes=slopes, forwards=block.means, smiles=smiles)

    def log_moneyness(self, rows: Ints, strikes: Floats) -> Floats:
        """(cells, groups) for options on these rows."""
        moneyness = 1 + self.slopes[rows] * (strikes - self.forwards[rows])[:, None]
        logs: Floats = np.log(np.maximum(moneyness, _LEAST_MONEYNESS))
        return logs

    def by_column(self, rows: Ints, strikes: Floats) -> Floats:
        """(cells, drivers' columns) the same, as `Block.driver_terms` takes it."""
        return np.take_along_axis(self.log_moneyness(rows, strikes), self.groups[rows], axis=1)

    def vols(self, rows: Ints, strikes: Floats) -> Floats:
        """(cells, groups) of smiles by contract, and 1 for a group that has none."""
        logs, months = self.log_moneyness(rows, strikes), self.months[rows]
        vols = np.ones(logs.shape)
        for smiles, groups in self.smiles:
            vols[:, groups] = smiles.of_contracts(months[:, groups], logs[:, groups])
        return vols

    def groups_of(self, block: Block, driver_id: int) -> slice:
        """Those of one of the block's drivers, which has smiles."""
        return self.smiles[sum(bool(driver.smiles) for driver in block.drivers[:driver_id])][1]

    def group_totals(self, rows: Ints, figures: Floats) -> Floats:
        """(cells, groups) from a figure for each of the drivers' columns."""
        count = self.months.shape[1]
        targets = self.groups[rows] + count * np.arange(len(rows))[:, None]
        return row_totals(targets.ravel(), figures.ravel(), count * len(rows)).reshape(-1, count)

    def pull_back(
        self,
        block: Block,
        driver_covariances: Floats,
        rows: Ints,
        strikes: Floats,
        by_log_moneyness: Floats,
        *,
        matrices: bool,
    ) -> RuleGradient:
        """From (cells, groups) derivatives by `log_moneyness`. The block and covariances are as for `of`."""
        distances = (strikes - self.forwards[rows])[:, None]
        moneyness = 1 + self.slopes[rows] * distances
        by_moneyness = np.where(moneyness > _LEAST_MONEYNESS, by_log_moneyness / moneyness, 0.0)
        by_forward = -(by_moneyness * self.slopes[rows]).sum(axis=1)

        # A group's slope is the sum of pull * with_sum, over the sum of its pulls and the sum's variance.
        # These are its derivatives by those three, each with an axis of groups after that of rows.
        gradient, with_sum, pulls, variances = (x[:, None] for x in _pulls(block, driver_covariances))
        members = self.groups[:, None] == np.arange(self.months.shape[1])[:, None]
        divisors = (pulls * members).sum(axis=2, keepdims=True) * variances
        shares = np.where(divisors > 0, members / divisors, 0.0)
        by_with_sum = shares * pulls
        by_log_pull = by_with_sum * (with_sum - self.slopes[:, :, None] * variances)
        by_variance = np.where(variances > 0, -self.slopes[:, :, None] / variances, 0.0)
        by_log_gradient = gradient * (by_with_sum @ driver_covariances + 2 * by_variance * with_sum)
        by_log_deviation = by_log_gradient + by_with_sum * with_sum + 2 * by_log_pull
        by_log_gradient += by_log_pull

        def of_cells(by_group: Floats) -> Floats:
            figures: Floats = np.einsum("cg,cgi->ci", by_moneyness * distances, by_group[rows])
            return figures

        by_log_amount = of_cells(by_log_gradient).reshape(len(rows), -1, block.width).sum(axis=1)
        by_log_amount += by_forward[:, None] * block.columns.amounts[rows]
        by_covariance = None
        if matrices:
            halves = of_cells(by_with_sum + by_variance * gradient)[:, :, None] * gradient[rows] / 2
            by_covariance = halves + halves.swapaxes(1, 2)
            own_variances = driver_covariances.diagonal(axis1=1, axis2=2)[rows]
            columns = np.arange(own_variances.shape[1])
            by_covariance[:, columns, columns] += np.where(
                own_variances > 0, of_cells(by_log_pull) / own_variances, 0.0
            )
        return RuleGradient(by_forward, by_log_amount, of_cells(by_log_deviation), by_covariance)
