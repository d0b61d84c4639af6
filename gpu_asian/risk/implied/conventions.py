"""Time values of quoted options, each at a flat volatility of its own. Each comes with its error."""

from collections.abc import Callable

import numpy as np

from gpu_asian.backends.interface import Backend
from gpu_asian.base.arrays import Floats, entries_of, offsets_of, row_any, row_totals, rows_of
from gpu_asian.base.pauses import pause
from gpu_asian.contracts.average import Average
from gpu_asian.market.snapshot import Market, Underlying
from gpu_asian.methods.european import bachelier_time_values, black_time_values
from gpu_asian.methods.settings import Auto, Formula
from gpu_asian.models.black import Black
from gpu_asian.plan.compiling import compile_plan
from gpu_asian.plan.positions import Position
from gpu_asian.risk.implied.options import Quoted, Valuer
from gpu_asian.risk.implied.rows import with_model

TimeValues = Callable[[Quoted, Floats], tuple[Floats, Floats]]

_ROUNDING = 1e-12  # of a closed form's time value, whose two terms nearly cancel in the wings


def bachelier(quoted: Quoted, vols: Floats) -> tuple[Floats, Floats]:
    """Exact for any arithmetic average."""
    deviations = quoted.of_rows("deviation") * vols[quoted.owners]
    values = quoted.totals(bachelier_time_values(quoted.moneyness(), deviations))
    return values, _ROUNDING * values


def lognormal_time_values(quoted: Quoted, variances: Floats) -> Floats:
    """(options,) if the random part of each part's average is lognormal, with this variance of its log."""
    bought = quoted.of_rows("bought")
    return quoted.totals(black_time_values(bought, bought + quoted.moneyness(), np.sqrt(variances)))


def two_moments(quoted: Quoted, vols: Floats) -> tuple[Floats, Floats]:
    """Turnbull and Wakeman (1991) as brokers use it, on a list of fixings. It is Black's formula for one."""
    counts = np.array([len(row.times) for row in quoted.rows], dtype=np.int64)
    parts = rows_of(offsets_of(counts[quoted.places]))
    prices = entries_of(offsets_of(counts), quoted.places)
    times = np.concatenate([row.times for row in quoted.rows])[prices]
    shares = np.concatenate([row.variance_shares for row in quoted.rows])[prices]
    terms = shares * np.expm1(vols[quoted.owners][parts] ** 2 * times)
    values = lognormal_time_values(quoted, np.log1p(row_totals(parts, terms, len(quoted.places))))
    return values, _ROUNDING * values


def _on_variance_clocks(quoted: Quoted, vols: Floats, valuer: Valuer) -> tuple[Floats, Floats]:
    """A volatility s for a time t is a volatility of 1 for s^2 t, so one market holds every option."""
    positions, rows = list[Position](), np.zeros(len(quoted.places), dtype=np.int64)
    strikes, bought = quoted.moneyness(), quoted.of_rows("bought")
    groups = [(row, parts) for row, parts in quoted.by_row() if row.bought]
    for row, parts in groups:
        pause()
        times, days = np.unique(row.times.round(14), return_inverse=True)
        weights = tuple(np.bincount(days, row.amounts / row.bought).tolist())
        levels, shared = np.unique(vols[quoted.owners[parts]], return_inverse=True)
        rows[parts] = len(positions) + shared
        for clock in (levels[:, None] ** 2 * times).tolist():
            positions.append(Position(("unit",), (1.0,), (Average(times=tuple(clock), weights=weights),)))
    live = bought > 0
    market = Market(underlyings={"unit": Underlying(forward=1.0, model=Black(vol=1.0))})
    plan = compile_plan(market, positions, rows[live])
    unit = valuer.value(plan, market, (1 + strikes / bought)[live], strikes[live] >= 0)
    values, errors = np.zeros((2, len(rows)))
    values[live], errors[live] = unit.or_nan(), unit.errors
    return quoted.totals(values * bought), quoted.totals(errors * bought)


def _one_by_one(quoted: Quoted, vols: Floats, valuer: Valuer) -> tuple[Floats, Floats]:
    values, errors = np.zeros((2, quoted.count))
    for vol in np.unique(vols).tolist():
        pause()
        alike = quoted.select(vols == vol)
        market = with_model(quoted.market, Black(vol=vol))
        parts = valuer.time_values(alike.plan(market), market, alike)
        values[vols == vol] = alike.totals(parts.or_nan())
        errors[vols == vol] = alike.totals(np.nan_to_num(parts.errors))
    return values, errors + _ROUNDING * values


def lognormal(backend: Backend, *, exact: bool) -> TimeValues:
    """The exact Black price, or else the two-moment one, of any average."""
    valuer = Valuer(Auto() if exact else Formula(kind="levy"), backend)

    def value(quoted: Quoted, vols: Floats) -> tuple[Floats, Floats]:
        values, errors = np.zeros((2, quoted.count))
        odd = row_any(quoted.owners, quoted.of_rows("discrete") == 0, quoted.count)
        several = np.array([exact and len(row.times) > 1 for row in quoted.rows])[quoted.places]
        summed = row_any(quoted.owners, several, quoted.count) & ~odd
        if (plain := ~odd & ~summed).any():
            values[plain], errors[plain] = two_moments(quoted.select(plain), vols[plain])
        for some, how in ((summed, _on_variance_clocks), (odd, _one_by_one)):
            if some.any():
                values[some], errors[some] = how(quoted.select(some), vols[some], valuer)
        return values, errors

    return value
