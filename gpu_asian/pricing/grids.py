"""Prices a grid of averages by strikes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_asian.backends.interface import Backend, Progress, no_progress
from gpu_asian.backends.selection import select_backend
from gpu_asian.base.arrays import Floats, Ints, distinct
from gpu_asian.base.frames import takes_frames
from gpu_asian.base.values import LAST_YEAR, changed, parse, unchecked, valuation_date_needed
from gpu_asian.contracts.average import Average, label_of, month_averages
from gpu_asian.contracts.time_rows import TimeRows, time_rows
from gpu_asian.errors import InputError, at
from gpu_asian.market.snapshot import Market, listing_for
from gpu_asian.plan.compiling import Plan, compile_plan, plan_of_times
from gpu_asian.plan.positions import positions_of
from gpu_asian.plan.strips import Strip, strip_of
from gpu_asian.pricing.portfolio import Portfolio, Priced
from gpu_asian.pricing.proportion import proportion_notes
from gpu_asian.pricing.requests import MOST_CELLS, GridRequest
from gpu_asian.pricing.results import GridResult, stamp
from gpu_asian.pricing.strikes import expected_averages, grid_strikes
from gpu_asian.tables.notes import Note, texts_of

_MONTHS_PAID = Note("months_paid", "averages", "months that have paid are left out of their strips.")


@takes_frames()
def grid(
    request: GridRequest | Mapping[str, Any], backend: str | None = None, *, progress: Progress | None = None
) -> GridResult:
    """Prices every strike of every row. A grid has no holes: it is returned whole, or not at all.

    Args:
        request: A `GridRequest`, or the same as a plain dict.
        backend: `auto`, `cuda`, `native` or `numpy`. The default is `GPU_ASIAN_BACKEND`, or else `auto`.
        progress: Called now and then with the share of the work done. If it raises, the work stops.

    Raises:
        InputError: The request is malformed, or a row cannot be priced.
        BackendError: The backend that was named cannot run here.
    """
    return PreparedGrid.parsed(request).result(select_backend(backend), progress or no_progress)


def _months(request: GridRequest) -> Sequence[Average]:
    today = request.market.valuation_date
    if today is None:
        raise valuation_date_needed("months are counted from it")
    first = today.year * 12 + today.month
    months = range(first, first + (request.months or 0))
    if months[-1] // 12 > LAST_YEAR:
        raise InputError("months", f"the grid runs past {LAST_YEAR}", "Ask for fewer months.")
    return month_averages(months)


def _named(request: GridRequest, row: int, fault: InputError) -> InputError:
    if fault.field.partition(".")[0] == "average":
        within = fault.field.removeprefix("average")
        return at(fault, "months" if request.months else f"averages[{row}]{within}")
    if fault.code == "missing_contract" and request.months and row:
        cure = f"Set months to {row}, which is all that this curve covers, or add later contracts."
        return InputError("months", fault.problem, cure, fault.code, hints={"months": row})
    return fault


def _row_means(figures: Floats, grid_rows: Ints) -> Floats:
    """(rows, ...) the mean over each row's months, from figures with a first axis of months."""
    if len(grid_rows) == grid_rows[-1] + 1:
        return figures
    shares = 1 / np.bincount(grid_rows)[grid_rows]
    means: Floats = np.add.reduceat((figures.T * shares).T, grid_rows.searchsorted(distinct(grid_rows)))
    return means


def _strip(request: GridRequest, row: int, average: Average) -> Strip:
    try:
        return strip_of(request.market, request, average)
    except InputError as fault:
        raise _named(request, row, fault) from None


def _strikes(request: GridRequest, portfolio: Portfolio, grid_rows: Ints) -> Floats:
    if request.strikes and str in map(type, request.strikes):
        expected, faults = expected_averages(portfolio, np.ones(len(grid_rows), dtype=bool))
        if faults:
            raise _named(request, int(grid_rows[min(faults)]), faults[min(faults)])
        position = portfolio.plan.sections[0].positions[0]
        return grid_strikes(request.strikes, request.market, position, _row_means(expected, grid_rows))
    forwards = _row_means(portfolio.forwards, grid_rows)
    if request.strikes:
        return np.array([request.strikes]).repeat(len(forwards), axis=0)
    name = None if request.fx else request.underlying
    listing = listing_for(request.market, name) if name else None
    if not (listing and listing.terms.ladder):
        cure = "List the strikes. Or, if it is one underlying in its own currency, give it a product."
        raise InputError("strikes", "missing, and there is no listed ladder for this", cure)
    return listing.strikes(forwards)


@dataclass(frozen=True, slots=True)
class PreparedGrid:
    """A grid that is compiled, and resolved in the request's market. A strip has an option for each month.

    Attributes:
        averages: One for each row.
        grid_rows: (options,) the row that each is for.
        notes: Which months its strips were taken to have.
        strikes: (rows, columns)
    """

    request: GridRequest
    averages: Sequence[Average]
    grid_rows: Ints
    notes: Sequence[Note]
    portfolio: Portfolio
    strikes: Floats

    @classmethod
    def parsed(cls, request: object) -> "PreparedGrid":
        """From a grid request in either form. With `TimeRows`, the one that is kept has only the first."""
        if type(request) is dict and (rows := time_rows(request.get("averages"))):
            first_row = parse(GridRequest, request | {"averages": request["averages"][:1]})
            if len(rows) * len(first_row.strikes or ()) <= MOST_CELLS:
                return cls.of(first_row, rows)
        return cls.of(parse(GridRequest, request))

    @classmethod
    def of(cls, request: GridRequest, averages: Sequence[Average] | None = None) -> "PreparedGrid":
        """By default of the request's own rows. The first that cannot be priced spoils the grid."""
        averages, market = averages or request.averages or _months(request), request.market
        if isinstance(averages, TimeRows) and request.underlying in market.underlyings and not request.fx:
            plan = plan_of_times(market, positions_of(market, request, request.averages or ())[0], averages)
            return cls._resolved(request, averages, np.arange(len(averages)), (), plan)
        strips = [_strip(request, row, average) for row, average in enumerate(averages)]
        months = [strip.averages for strip in strips]
        notes = [note._replace(field="averages") for strip in strips for note in strip.notes]
        positions = positions_of(market, request, [month for own in months for month in own])
        grid_rows = np.arange(len(months)).repeat(list(map(len, months)))
        plan = compile_plan(market, positions, np.arange(len(positions)))
        last_months = grid_rows.searchsorted(grid_rows, "right") - 1
        left_out = [option for option in plan.paid if option < last_months[option]]
        if left_out:
            options = np.delete(np.arange(len(positions)), left_out)
            plan, grid_rows = compile_plan(market, positions, options), grid_rows[options]
            notes.append(_MONTHS_PAID)
        return cls._resolved(request, averages, grid_rows, notes, plan)

    @classmethod
    def _resolved(
        cls,
        request: GridRequest,
        averages: Sequence[Average],
        grid_rows: Ints,
        notes: Sequence[Note],
        plan: Plan,
    ) -> "PreparedGrid":
        portfolio = Portfolio(plan, request.market, request.method, request.sticky)
        faults = portfolio.faults | plan.paid
        if faults:
            raise _named(request, int(grid_rows[min(faults)]), faults[min(faults)])
        strikes = _strikes(request, portfolio, grid_rows)
        return cls(request, averages, grid_rows, notes, portfolio, strikes)

    def on(self, market: Market, *, recompile: bool) -> "PreparedGrid":
        """In another market."""
        request = changed(self.request, market=market)
        if recompile:
            return self.of(request, self.averages)
        return self._resolved(request, self.averages, self.grid_rows, self.notes, self.portfolio.plan)

    def in_scenario(self, market: Market) -> "PreparedGrid":
        """In another market, at the strikes that were set in this one."""
        request = changed(self.request, market=market)
        at_any_strike = self.of(changed(request, strikes=(0.0,)), self.averages)
        return replace(at_any_strike, request=request, strikes=self.strikes)

    def _priced(self, backend: Backend, progress: Progress) -> Priced:
        calls = np.full(len(self.grid_rows), self.request.option == "call")
        strikes, greeks = self.strikes[self.grid_rows], self.request.greeks
        priced = self.portfolio.value(strikes, calls, backend, progress, whole_rows=True, greeks=greeks)
        if not priced.values.faults:
            return priced
        cell, fault = min(priced.values.faults.items())
        option, column = divmod(cell, self.strikes.shape[1])
        row = self.grid_rows[option]
        strike = "" if fault.code == "method_not_applicable" else f" at strike {self.strikes[row, column]:g}"
        warnings = texts_of(priced.values.notes) if fault.code == "outside_model" else []
        cure = " ".join([fault.cure, *warnings])
        problem = f"{fault.problem}, for {label_of(self.averages[row])}{strike}"
        raise InputError(fault.field, problem, cure, fault.code, hints=fault.hints)

    def proportion_warnings(self, premiums: Floats | None = None) -> list[str]:
        """Of the strikes that were given, and of any premiums, which are (rows, columns)."""
        if self.request.strikes is None and premiums is None:
            return []
        strikes = self.strikes[self.grid_rows]
        notes = proportion_notes(
            self.portfolio, strikes, None if premiums is None else premiums[self.grid_rows]
        )
        return [
            f"{note.field}s: {note.message} ({len(cells):,} of {strikes.size:,} prices)"
            for note, cells in notes.items()
        ]

    def _by_row(self, figures: Floats) -> Floats:
        """(rows, columns) from a figure for each cell."""
        return _row_means(figures.reshape(len(self.grid_rows), -1), self.grid_rows)

    def arrays(self, backend: Backend, progress: Progress) -> dict[str, Floats]:
        """As `Pricer.arrays`."""
        values, risks = self._priced(backend, progress)
        columns = {"price": values.values, "value": values.values.copy(), "forward": values.forwards}
        columns |= {"error_estimate": values.errors} | (risks.columns() if risks else {})
        arrays = {name: self._by_row(figures) for name, figures in columns.items()}
        return arrays | {"strike": self.strikes.copy()}

    def result(self, backend: Backend, progress: Progress) -> GridResult:
        """As `grid`."""
        values, risks = self._priced(backend, progress)
        assumed = (note for x in self.portfolio.sections for note, rows in x.assumptions.items() if rows.size)
        warnings = texts_of([*assumed, *self.notes])
        for note, cells in values.notes.items():
            warnings.append(f"{note.text()} ({len(cells):,} of {len(values.values):,} prices)")
        warnings += self.proportion_warnings()
        methods = {batch.method for batch in values.batches}
        greeks = sticky = None
        if risks:
            from gpu_asian.pricing.greeks.reports import of_grid  # a plain grid need not wait for it

            greeks = of_grid(risks, self.grid_rows, self._by_row)
            sticky, ignored = self.portfolio.stickiness()
            warnings += ignored
        arrays = {
            "forwards": self._by_row(values.forwards)[:, self.strikes.shape[1] // 2].copy(),
            "strikes": self.strikes.copy(),
            "prices": self._by_row(values.values),
            "error_estimates": self._by_row(values.errors),
        }
        for array in arrays.values():
            array.flags.writeable = False
        method, rows = methods.pop() if len(methods) == 1 else "mixed", self.averages
        labels = rows.labels() if isinstance(rows, TimeRows) else list(map(label_of, rows))
        fields = stamp(backend.name, self.request.method) | {"method": method, "labels": labels}
        return unchecked(
            GridResult, fields | arrays | {"warnings": warnings, "greeks": greeks, "sticky": sticky}
        )
