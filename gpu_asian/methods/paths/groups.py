"""Gathers a path's entries into the groups by which kernels/path_gradients.h takes its gradient."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_asian.backends.interface import LOGNORMAL_TERM
from gpu_asian.backends.path_gradients import BINS, group_type, member_type
from gpu_asian.backends.stretches import LOGNORMAL_FORM, MAPPED_FORM, NORMAL_FORM
from gpu_asian.base.arrays import Floats, Ints, any_of, places_of
from gpu_asian.methods.european import normal_cdf, normal_density
from gpu_asian.methods.paths.law import Drivers, PathLaw
from gpu_asian.methods.paths.tables import PIECE_LENGTH, SteppedPaths
from gpu_asian.methods.simulation.path_tables import LOG2_E

_BIN_WIDTH = 0.25  # in deviations of the driver, so that a histogram ends at five


class Grouping(NamedTuple):
    """A mapped group's mean driver stands for those of its fixings, so their variances must be close.

    Attributes:
        ratio: The most between them.
        bias: What that and the bins leave in a delta or a vega, as a share of it.
        blur: What they leave in the vega of one quote, as a share of its whole smile's.
    """

    ratio: float
    bias: float
    blur: float


# The errors were measured beside conditioning, on the next month's average of WTI, which has the most.
_ONE_PERIOD = Grouping(ratio=1.06, bias=3e-4, blur=5e-4)
_SEVERAL_PERIODS = Grouping(ratio=1.2, bias=1e-3, blur=3e-3)  # each of which adds to all the earlier groups
_BARRIER_BLUR = (
    1e-2  # a barrier's slope is narrow, and is spread both by its width and between two histograms
)


class Histograms(NamedTuple):
    """Where the groups' histograms lie, in the standardised driver of maps.py. Each array is (groups,).

    Attributes:
        shares: (groups, histograms) of the driver's variance that has come.
    """

    centres: Floats
    bin_widths: Floats
    shares: Floats

    def _scores(self, groups: Ints) -> tuple[Floats, Floats]:
        """(groups, histograms, BINS, knots), and the widths that they are over."""
        from gpu_asian.methods.markov.maps import KNOTS, WIDTH  # other models need not wait for it

        bin_widths = self.bin_widths[groups, None]
        drivers = self.centres[groups, None] + bin_widths * (np.arange(BINS) - (BINS - 1) / 2)
        # Sharing an amount between two bins adds a sixth of their squared distance to its variance.
        variances = WIDTH**2 + np.maximum(1 - self.shares[groups], 0.0) - bin_widths**2 / 6
        widths = np.sqrt(variances)[:, :, None, None]
        return (drivers[:, None, :, None] - KNOTS) / widths, widths

    def steps(self, groups: Ints) -> Floats:
        """(groups, all their bins, 34) what each weight of a map multiplies, at each bin."""
        steps = normal_cdf(self._scores(groups)[0])
        with_constant = np.concatenate([np.ones((*steps.shape[:-1], 1)), steps], axis=-1)
        return with_constant.reshape(len(groups), -1, with_constant.shape[-1])

    def slopes(self, groups: Ints, weights: Floats) -> Floats:
        """(groups, all their bins) the derivative by the driver of maps with these weights."""
        scores, widths = self._scores(groups)
        slopes: Floats = (normal_density(scores) / widths * weights[:, None, None, 1:]).sum(axis=-1)
        return slopes.reshape(len(groups), -1)


class Groups(NamedTuple):
    """The tables of a `GradientJob`, and (groups,) one entry of each group."""

    members: NDArray[np.void]
    groups: NDArray[np.void]
    entries: Ints
    histograms: Histograms
    grouping: Grouping


def _forms(law: PathLaw, entries: Ints) -> tuple[Ints, Floats, Floats]:
    """(entries,) each one's form, and the variance and the drift of its driver."""
    motion, count = law.motion, len(entries)
    if not isinstance(motion, Drivers):
        form = LOGNORMAL_FORM if motion.process == "lognormal" else NORMAL_FORM
        return np.full(count, form), motion.variances[entries], np.zeros(count)
    is_form = [motion.map_ids >= 0, motion.map_ids == LOGNORMAL_TERM]
    forms = np.select(is_form, [MAPPED_FORM, LOGNORMAL_FORM], NORMAL_FORM)
    for leg in motion.roots:
        forms[leg.entries] = NORMAL_FORM
    return forms[entries], motion.covariance.diagonal()[entries], motion.drifts[entries]


def _numbered(major: Ints, minor: Ints) -> Ints:
    """Each distinct pair's number, in the order of the first."""
    return np.unique(major * (minor.max() + 1) + minor, return_inverse=True)[1]


def _greatest(group_ids: Ints, figures: Floats) -> Floats:
    greatest = np.full(group_ids.max() + 1, -np.inf)
    np.maximum.at(greatest, group_ids, figures)
    return greatest


def _group_ids(periods: Ints, keys: Ints, variances: Floats, forms: Ints, ratio: float) -> Ints:
    group_ids = _numbered(periods, keys)
    mapped = (forms == MAPPED_FORM) & (variances > 0)
    if not any_of(mapped):
        return group_ids
    ratios = np.where(mapped, _greatest(group_ids, variances)[group_ids] / variances, 1.0)
    return _numbered(group_ids, (np.log(ratios) / np.log(ratio)).astype(np.int64))


def _histograms(
    law: PathLaw,
    entries: Ints,
    group_ids: Ints,
    members: NDArray[np.void],
    groups: NDArray[np.void],
    days: bool,
) -> Histograms:
    """Also fills in the fields of the entries' members and of the groups that place an amount in these."""
    drivers = law.motion
    assert isinstance(drivers, Drivers)
    units, weights = drivers.units[entries], law.ahead.weights[entries]
    shares = units**2 * drivers.covariance.diagonal()[entries]
    first, last = -_greatest(group_ids, -shares), _greatest(group_ids, shares)
    bin_widths = np.maximum(_BIN_WIDTH * np.sqrt(last), 1e-30)
    totals = np.bincount(group_ids, weights)[group_ids]
    mean_weights = np.where(totals != 0, weights / totals, 1.0)
    members["bins_per_move"] = PIECE_LENGTH * np.sqrt(shares) / bin_widths[group_ids]
    members["mean_share"] = mean_weights * members["bins_per_move"]

    mean_shares = last.copy()
    for group in places_of(np.bincount(group_ids) > 1).tolist():
        own = group_ids == group
        loadings = mean_weights[own] * units[own]
        mean_shares[group] = loadings @ drivers.covariance[np.ix_(entries[own], entries[own])] @ loadings
    centres = _greatest(group_ids, units * drivers.drifts[entries])
    if not (days and any_of(last > first)):
        return Histograms(centres, bin_widths, mean_shares[:, None])
    spans = np.where(last > first, last - first, np.inf)
    members["lateness"] = (shares - first[group_ids]) / spans[group_ids]
    groups["lateness"] = (mean_shares - first) / spans
    return Histograms(centres, bin_widths, np.column_stack([first, last]))


def groups_of(tables: SteppedPaths, keys: Ints, *, days: bool) -> Groups:
    """Entries may be in one group if they have the same period and key.

    Args:
        keys: (entries,) from 0 up. Equal ones have one forward, volatility, map, drift and sign.
        days: Whether single days' prices will have slopes.
    """
    law, ahead = tables.law, tables.law.ahead
    entries = places_of((ahead.weights != 0) | ahead.sets_rate | (ahead.rate_weights != 0))
    forms, variances, drifts = _forms(law, entries)
    periods = ahead.periods[entries] - law.first_open
    grouping = _SEVERAL_PERIODS if periods[-1] else _ONE_PERIOD
    if days:
        grouping = grouping._replace(blur=_BARRIER_BLUR)
    group_ids = _group_ids(periods, keys[entries], variances, forms, grouping.ratio)
    firsts = np.unique(group_ids, return_index=True)[1]

    groups = np.zeros(len(firsts), group_type(np.float64))
    groups["period"] = periods[firsts]
    groups["form"] = forms[firsts]
    groups["averages_rates"] = ahead.rate_weights[entries[firsts]] != 0
    steps, day_numbers = tables.ends[entries], ahead.days[entries]
    own = np.zeros(len(entries), member_type(np.float64))
    own["group"] = group_ids
    own["centre"] = LOG2_E * (variances - drifts)
    own["day_start"] = steps[day_numbers.searchsorted(day_numbers)]
    own["groups_so_far"] = periods[firsts].searchsorted(periods, "right")
    histograms = Histograms(np.empty(0), np.empty(0), np.empty((len(groups), 0)))
    if any_of(forms == MAPPED_FORM):
        histograms = _histograms(law, entries, group_ids, own, groups, days)
    members = np.zeros(len(tables.fixings), member_type(np.float64))
    members["group"] = -1
    members[steps] = own
    return Groups(members, groups, entries[firsts], histograms, grouping)
