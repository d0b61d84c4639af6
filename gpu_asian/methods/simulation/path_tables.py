"""The tables that drive the simulation kernels. kernels/paths.h and general_paths.h explain each column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_asian.backends.interface import Scheme
from gpu_asian.base.arrays import Flags, Floats, Ints, offsets_of, rows_of
from gpu_asian.methods.options import Options, from_here_on
from gpu_asian.methods.simulation.components import Components, components_of
from gpu_asian.methods.square_root.sources import Rule, sources_of
from gpu_asian.models.square_root import AffineSpot

LOG2_E = 1 / np.log(2)

# With an inflow a step is exact in its mean and variance only, so it is kept this short.
_STEPS_A_YEAR = 48.0
_MOST_REVERSION = 0.05  # beta times the step
_MOST_VARIANCE = 0.006
_SMOOTH_SHAPE = 2.0
_STEP_PARTS = 16
# A square-root row takes the quadratic control while its first step holds less than this share of its
# variance, and its variance is below the next: few paths then reach zero.
_EARLY, _MOST_QUADRATIC = 0.5, 0.25
_STEPPED_CONTROL = np.nan  # in place of a curvature
_LEAST_CONTROL_STEP = 1e-15  # moves nothing. A step of no size at all tells the kernel to use the quadratic

# The fields of the structs in paths.h and general_paths.h, which explain them.
_STEP = ("scale", "weight", "loading", "offset")
_HEADER = ("gain", "lognormal", "unused_1", "unused_2")
_INFLOW = ("before", "after", "jump_mass", "jump_size", "seep", "shape")
_MOVE = ("scale", "weight", "loading", "power", "slope", "drift", *_INFLOW)


@dataclass(frozen=True, slots=True)
class PathTables:
    """Every row's steps.

    Attributes:
        steps: (lines, 4)
        row_steps: (rows + 1,) offsets into the lines.
        control_variances: (rows,) the variance v of each row's first-order part, Z.
        curvatures: (rows,) the control is Z + curvature (Z^2 - v). If this is NaN, it is the model's X at v.
        jump_sizes, jump_counts: (rows,) about how far a jump moves the row, and how many a path has.
        biases: (rows,) what the time steps may add to any option on the row.
    """

    scheme: Scheme
    steps: Floats
    row_steps: Ints
    components: Sequence[Components]
    control_variances: Floats
    curvatures: Floats
    jump_sizes: Floats
    jump_counts: Floats
    biases: Floats

    @property
    def plain(self) -> bool:
        """Whether this is one of the fast schemes for a fixed strike on an arithmetic mean."""
        return self.scheme in ("black", "square_root")


@dataclass(frozen=True, slots=True, kw_only=True)
class AffineSteps:
    """Steps of the square-root model. Each array is (steps,), and named as in `Move` in the kernels.

    Attributes:
        tilts: (steps, parts) how much more than its share each equal part of a step moves the price.
    """

    c: Floats
    growth: Floats
    before: Floats
    after: Floats
    jump_mass: Floats
    jump_size: Floats
    seep: Floats
    shape: Floats
    tilts: Floats

    def inflow(self) -> list[Floats]:
        """The columns of `Inflow` in the kernels."""
        return [getattr(self, name) for name in _INFLOW]


class RowTable(NamedTuple):
    """One row of `PathTables`."""

    steps: Floats
    components: Components
    control_variance: float
    curvature: float = 0.0
    jump_size: float = 0.0
    jump_count: float = 0.0
    bias: float = 0.0


def stacked(scheme: Scheme, rows: Sequence[RowTable]) -> PathTables:
    """The rows as one table."""
    tables, components, *by_row = zip(*rows, strict=True)
    row_steps = offsets_of(list(map(len, tables)))
    return PathTables(scheme, np.concatenate(tables), row_steps, components, *np.array(by_row))


def _lines(fields: Sequence[str], *, in_fours: bool = False, **columns: Floats | float) -> Floats:
    """(lines, 4) an array of one of the kernels' structs. Fields that are not given are zero."""
    count = max(np.size(column) for column in columns.values())
    table = np.zeros(-(-count // 4) * 4 if in_fours else count, [(name, np.float64) for name in fields])
    for name, column in columns.items():
        table[name][:count] = column
    return table.view(np.float64).reshape(-1, 4)


def _black(options: Options, row: slice, steps: Floats, gain: float) -> RowTable:
    shares, moves = options.shares[row], np.sqrt(steps)
    gradient = from_here_on(shares) * moves
    variance = float(gradient @ gradient)
    offsets = np.zeros(len(steps))
    offsets[0] = -variance / 2 * LOG2_E
    scales, weights = moves * (np.sqrt(2) * LOG2_E), shares * np.exp(-options.variances[row] / 2)
    table = _lines(_STEP, in_fours=True, scale=scales, weight=weights, loading=shares, offset=offsets)
    return RowTable(table, components_of(gradient, moves, shares, False), variance, _STEPPED_CONTROL)


def _square_root(options: Options, row: slice, steps: Floats, gain: float) -> RowTable:
    """The table has the first fixing, then the control, and then the other fixings."""
    shares, moves = options.shares[row], np.sqrt(steps)
    remaining = from_here_on(shares)  # how much of the average a step moves
    gradient = remaining * moves
    variance, within = float(gradient @ gradient), float(gradient[1:] @ gradient[1:])
    if steps[0] < _EARLY * variance and variance < _MOST_QUADRATIC:
        # The root of the price is near 1 + W, and the regression of W^2 on Z^2 gives the curvature.
        curvature = float(shares @ np.cumsum(gradient * moves) ** 2) / (4 * variance**2)
        first_loading = remaining[0]
        control = _lines(_STEP, weight=curvature, offset=-curvature * variance)
    else:
        curvature, first_loading = _STEPPED_CONTROL, 0.0
        control = _lines(_STEP, scale=max(np.sqrt(within / 2), _LEAST_CONTROL_STEP))
    scales = moves / np.sqrt(2)
    first = _lines(_STEP, scale=scales[0], weight=shares[0], loading=first_loading)
    others = _lines(_STEP, in_fours=True, scale=scales[1:], weight=shares[1:], loading=remaining[1:])
    normal_ids = np.append(0, 4 + np.arange(len(steps) - 1))  # the first step draws four
    alone = (1, 2, 3) if steps[0] > within / 4 else ()
    components = components_of(gradient, moves, shares, False, normal_ids, alone)
    return RowTable(np.concatenate([first, control, others]), components, variance, curvature)


def _gaussian(options: Options, row: slice, steps: Floats, gain: float) -> RowTable:
    shares, slopes = options.shares[row], options.slopes[row]
    powers = options.weights[row] if gain else np.zeros(len(shares))
    lognormal = options.process == "lognormal"
    sizes = np.sqrt(2 * steps)  # the normals have a variance of 1/2
    amounts = shares + gain * powers * slopes
    loadings = from_here_on(amounts) * sizes
    moves = _lines(
        _MOVE,
        in_fours=True,
        scale=sizes * LOG2_E if lognormal else sizes,
        weight=shares,
        loading=loadings,
        power=powers,
        slope=slopes,
        drift=-options.variances[row] / 2 * LOG2_E,
    )
    table = np.concatenate([_lines(_HEADER, gain=gain, lognormal=lognormal), moves])
    components = components_of(loadings, np.sqrt(steps), amounts, not lognormal)
    return RowTable(table, components, float(loadings @ loadings / 2))


def affine_steps(spot: AffineSpot, edges: Floats) -> AffineSteps:
    """The steps between the edges, each with the model's own mean and variance."""
    found = sources_of(spot, edges[:-1], edges[1:], Rule(order=4))
    inflow, jumps = found.totals(found.inflows), found.totals(found.jumps)
    sizes = np.where(jumps > 0, found.totals(found.jumps * found.jump_sizes) / jumps, 0.0)
    # An inflow is a gamma variable. At a small shape the price piles up near zero, so a part is drawn.
    spread = found.totals(found.inflows * found.spreads)
    shapes = inflow**2 / (2 * spread)
    drawn = np.where((inflow > 0) & (spread > 0) & (shapes < _SMOOTH_SHAPE), np.minimum(1 / shapes, 1.0), 0.0)
    before = np.where(found.c > 0, spread / found.c, 0.0) * (1 - drawn)
    return AffineSteps(
        c=found.c,
        growth=found.growth,
        before=before,
        after=inflow * (1 - drawn) - before,
        jump_mass=jumps,
        jump_size=sizes,
        seep=inflow * drawn,
        shape=np.where(drawn > 0, shapes * drawn, 0.0),
        tilts=_tilts(spot, edges),
    )


def exact_steps(variances: Floats) -> AffineSteps:
    """Steps of these variances, with no inflow."""
    none = dict.fromkeys(_INFLOW, np.zeros(len(variances)))
    return AffineSteps(
        c=variances / 2, growth=np.ones(len(variances)), tilts=np.zeros((len(variances), 1)), **none
    )


def affine_moves(moves: AffineSteps, **others: Floats) -> Floats:
    """(lines, 4) the kernels' `Move` for each step, with any of its other fields."""
    inflow = dict(zip(_INFLOW, moves.inflow(), strict=True))
    return _lines(_MOVE, in_fours=False, scale=np.sqrt(moves.c), drift=moves.growth - 1, **inflow, **others)


def _tilts(spot: AffineSpot, edges: Floats) -> Floats:
    ages = np.diff(edges)[:, None] * (np.arange(_STEP_PARTS) + 0.5) / _STEP_PARTS
    times = edges[1:, None] - ages
    weights = np.sqrt(spot.variance_rate(times))
    if spot.beta is not None:
        weights *= spot.forward(times) * np.exp(-spot.beta * ages)
    centred = weights - weights.mean(axis=1, keepdims=True)
    tilts: Floats = centred / np.sqrt((weights**2).mean(axis=1, keepdims=True) + 1e-300)
    return tilts


class Stepping(NamedTuple):
    """Short steps from today through some fixings: their edges, and which step each fixing ends."""

    edges: Floats
    ends: Ints


def step_counts(lengths: Floats, variances: Floats, spot: AffineSpot) -> Ints:
    """How many short steps each of these intervals takes."""
    rate = max(_STEPS_A_YEAR, (spot.beta or 0.0) / _MOST_REVERSION)
    needed = np.maximum(lengths * rate, variances / _MOST_VARIANCE)
    counts: Ints = np.ceil(np.maximum(needed, 1)).astype(np.int64)
    return counts


def step_edges(times: Floats, variances: Floats, spot: AffineSpot, like: Stepping | None = None) -> Stepping:
    """`like` is that of a row that is nearly this one. With as many steps, the two share their paths."""
    return even_stepping(times, step_counts(np.diff(times, prepend=0.0), variances, spot), like)


def even_stepping(times: Floats, counts: Ints, like: Stepping | None) -> Stepping:
    """So many equal steps before each time, or as many as `like` has."""
    lengths = np.diff(times, prepend=0.0)
    if like is not None and len(like.ends) == len(counts):
        counts = np.diff(like.ends, prepend=-1)
    ends = offsets_of(counts)
    fixing = rows_of(ends)
    edges = times[fixing] - (ends[fixing + 1] - 1 - np.arange(ends[-1])) * (lengths / counts)[fixing]
    return Stepping(np.concatenate([[0.0], edges]), ends[1:] - 1)


def row_steppings(options: Options, earlier: Sequence[Stepping | None] | None) -> list[Stepping | None]:
    """For each row. With no inflow a step is exact, and goes from one fixing to the next."""
    likes = earlier or [None] * len(options.scales)
    if options.spot is None:
        return [None] * len(likes)
    increments = options.increments()
    return [
        step_edges(options.times[row], increments[row], options.spot, like)
        for (row, _), like in zip(options.spans(), likes, strict=True)
    ]


def reach_of(amounts: Floats, moves: AffineSteps) -> Floats:
    """How far a move in X at each step moves a sum with these amounts."""
    reach, carried = amounts.copy(), 0.0
    for step, growth in reversed(list(enumerate(moves.growth.tolist()))):
        reach[step] += carried
        carried = growth * reach[step]
    return reach


def jump_risk(reach: Floats, moves: AffineSteps) -> tuple[float, float]:
    """About how far a jump moves the sum, and how many a path has."""
    counts = np.where(moves.jump_mass > 0, moves.jump_mass / moves.jump_size, 0.0)
    return abs(reach * moves.jump_size).max(), counts.sum()


def _affine(options: Options, row: slice, steps: Floats, gain: float, stepping: Stepping | None) -> RowTable:
    if options.spot and stepping:
        moves, fixed = affine_steps(options.spot, stepping.edges), stepping.ends
    else:
        moves = exact_steps(steps)
        fixed = np.arange(len(steps))
    shares, powers, slopes = np.zeros((3, len(moves.c)))
    shares[fixed], slopes[fixed] = options.shares[row], options.slopes[row]
    if gain:
        powers[fixed] = options.weights[row]
    amounts = shares + gain * powers * slopes
    reach = reach_of(amounts, moves)
    loadings = 2 * np.sqrt(moves.c) * reach
    table = affine_moves(moves, weight=shares, loading=loadings, power=powers, slope=slopes)
    return RowTable(
        np.concatenate([_lines(_HEADER, gain=gain), table]),
        components_of(loadings, np.sqrt(2 * moves.c), amounts, False),
        float(loadings @ loadings / 2),
        0.0,
        *jump_risk(reach, moves),
    )


def _scheme_for(options: Options) -> Scheme:
    """The fastest scheme that can simulate these rows."""
    general = options.geometric or options.signed or options.spot
    if options.process == "square_root":
        return "affine" if general else "square_root"
    return "gaussian" if general or options.process == "normal" else "black"


def path_tables(options: Options, steppings: Sequence[Stepping | None]) -> PathTables:
    """With no inflow, a row starts at its own first fixing, which it reaches from today in one exact step."""
    scheme, increments, tables = _scheme_for(options), options.increments(), []
    for gain, (row, _), stepping in zip(options.gains.tolist(), options.spans(), steppings, strict=True):
        if scheme == "affine":
            tables.append(_affine(options, row, increments[row], gain, stepping))
        else:
            build = {"black": _black, "square_root": _square_root, "gaussian": _gaussian}[scheme]
            tables.append(build(options, row, increments[row], gain))
    return stacked(scheme, tables)


def payoff_table(moneyness: Floats, calls: Flags, boundaries: Floats) -> Floats:
    """(cells, 4) each option's payoff less its payoff at the centre, as `Payoff` in kernels/tally.h."""
    sign = np.where(calls, 1.0, -1.0)
    inside = np.clip(-sign * moneyness, -1e30, 1e30)  # within float32's range
    return np.column_stack([sign, np.minimum(inside, 0.0), -np.maximum(inside, 0.0), sign * boundaries])
