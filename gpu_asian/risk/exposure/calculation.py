"""Expected and potential exposure of each netting set, at each horizon."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from functools import cached_property, partial
from math import ceil
from typing import Any

import numpy as np

from gpu_asian.backends.interface import REPLICATES, Progress, no_progress, part_of
from gpu_asian.backends.selection import select_backend
from gpu_asian.base.arrays import Floats
from gpu_asian.base.budgets import Cost, charge
from gpu_asian.base.frames import takes_frames
from gpu_asian.base.pauses import pause
from gpu_asian.base.values import DAYS_A_YEAR, changed, years_to
from gpu_asian.contracts.currencies import DOLLARS, WHOLE_UNITS
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.errors import InputError
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.settings import Auto, MonteCarlo
from gpu_asian.pricing.intake import failed, parse_trades
from gpu_asian.pricing.kinds.joint_smiles import with_joint_laws
from gpu_asian.pricing.results import Failure, TradeResult, stamp
from gpu_asian.pricing.trades import PreparedTrades
from gpu_asian.risk.exposure.groups import PIECE_SAMPLES, Group, Sampling
from gpu_asian.risk.exposure.holdings.book import Book
from gpu_asian.risk.exposure.holdings.interface import Calendar
from gpu_asian.risk.exposure.measures import Measures, measures_of
from gpu_asian.risk.exposure.netting import (
    NO_TRADES,
    Members,
    counterparties_of,
    netting_sets,
    with_netting_warnings,
)
from gpu_asian.risk.exposure.requests import DEFAULT_PATHS, MOST_HORIZONS, ExposureRequest
from gpu_asian.risk.exposure.results import ExposureResult, NettingSet, TradeExposure
from gpu_asian.risk.exposure.scenarios.gaussian import NOTED_MISS
from gpu_asian.risk.pieces import Calculation, Piece

MOST_BYTES = 2**32  # of the values of every set, at every horizon, on every path
_LONG_SPAN = 0.5  # years
_FEWEST_IN_TAIL = 50  # paths
_VALUE_WORK = 60.0  # nanoseconds, to sort one and measure it
_MARGINED = "kind: it is margined each day, and no margin is taken off its value here."
_OVERFLOW = InputError(
    "market.underlyings",
    "the simulated values overflowed",
    "Check the scale of the volatilities, the rate and the quantities.",
    "not_converged",
)


@takes_frames()
def exposure(
    request: ExposureRequest | Mapping[str, Any],
    backend: str | None = None,
    *,
    progress: Progress | None = None,
) -> ExposureResult:
    """Simulates the market to each horizon, and there values each counterparty's trades, netted.

    A trade that cannot be valued gets a `failure`, and is named in its set's `left_out`.

    Args:
        request: An `ExposureRequest`, or the same as a plain dict.
        backend, progress: As for `price`. The backend gives today's values; the paths are NumPy's.

    Raises:
        InputError: The request is malformed, or too large.
        BackendError: The backend that was named cannot run here.
    """
    return ExposureCalculation(request, backend).run(progress or no_progress)


def _sampling(method: object) -> Sampling:
    settings = method if isinstance(method, MonteCarlo) else MonteCarlo()
    antithetic = settings.antithetic is not False
    samples = (settings.paths or DEFAULT_PATHS) / (2 if antithetic else 1)
    return Sampling(
        ceil(samples / REPLICATES) * REPLICATES, settings.seed, settings.sequence != "pseudo", antithetic
    )


def _month_ends(today: date | None, last_payment: float) -> list[date | float]:
    """Today, and each month's end until then; or twelfths of a year, in a market with no date."""
    if today is None:
        return [month / 12 for month in range(min(int(12 * last_payment + 1e-9) + 1, MOST_HORIZONS))]
    last_day = today + timedelta(days=int(last_payment * DAYS_A_YEAR + 1e-6))
    months = np.arange(np.datetime64(today, "M"), np.datetime64(last_day, "M") + 1)
    ends = ((months + 1).astype("datetime64[D]") - 1).tolist()
    return [today, *(end for end in ends if today < end <= last_day)][:MOST_HORIZONS]


def _correlation_warnings(group: Group | None) -> list[str]:
    warnings = []
    if group and group.simulation.walk.fades:
        warnings.append(
            "market.correlations: one figure cannot hold between every pair of contracts on curves of "
            "several factors, so it is taken to hold at equal maturities, and to fade with the gap. A spread "
            "that is averaged over many months then varies more than its price assumes."
        )
    if group and group.simulation.walk.miss > NOTED_MISS:
        warnings.append(
            "market.correlations: the underlyings' models cannot quite have them. On the paths the variance "
            f"of a spread between two contracts may be out by {group.simulation.walk.miss:.0%}."
        )
    return warnings


def _failure(fault: InputError | None) -> Failure | None:
    return None if fault is None else Failure(code=fault.code, field=fault.field, message=fault.message)


class ExposureCalculation(Calculation[ExposureResult]):
    """A piece is a run of paths, and has every set's values on them."""

    def __init__(self, request: object, backend: str | None) -> None:
        self._backend = select_backend(backend)
        self._request, trades, failures = parse_trades(ExposureRequest, request)
        self._sampling = _sampling(self._request.method)
        self.piece_count = ceil(self._sampling.samples / PIECE_SAMPLES)
        self._warnings: list[str] = []
        given = PreparedTrades.of(changed(self._request, method=Auto()), trades, failures)
        self._prepared = self._with_paths(given.solved(self._backend, no_progress))
        self._counterparties = counterparties_of(request, given)
        self._quotes = Quotes(self._prepared.request.market)
        self._set_faults: dict[int, InputError] = {}
        with np.errstate(all="ignore"):  # what overflows is caught by its value
            self._groups = self._grouped()

    def _with_paths(self, prepared: PreparedTrades) -> PreparedTrades:
        """Under models that have paths. A conversion reads its rate's smile at the money, as for a price."""
        positions = prepared.options.positions
        rates = {position.fx.underlying for position in positions if position.fx}
        names = {name for position in positions for name in position.underlyings} - rates
        market = prepared.request.market
        quotes = Quotes(market)
        for name in sorted(names & market.underlyings.keys()):
            quotes, notes = with_joint_laws(quotes, (name,))
            if notes:
                self._warnings.append(
                    f"{notes[0].field}: Black's smiles say nothing of paths, so the curve is simulated, and "
                    f"every trade valued, under {quotes.market.underlyings[name].model.kind}, fitted to them."
                )
        return prepared if quotes.market is market else prepared.in_scenario(quotes.market)

    @cached_property
    def _valued(self) -> tuple[list[TradeResult], Book]:
        """Each trade's value today or its failure, and those that can be simulated."""
        results = self._prepared.trade_results(self._backend, lambda _: pause())
        book = Book(self._prepared, [number for number, result in results.items() if not result.failure])
        for number, fault in book.faults.items():
            results[number] = failed(number, results[number].id, fault, results[number].warnings)
            del book.entries[number]
        return [results[number] for number in range(len(results))], book

    @cached_property
    def _sets(self) -> list[Members]:
        return netting_sets(self._prepared, self._counterparties, self._valued[0])

    @cached_property
    def _horizons(self) -> list[date | float]:
        if self._request.horizons:
            return list(self._request.horizons)
        book = self._valued[1]
        payments = (book.last_payment(entry) for entries in book.entries.values() for entry in entries)
        return _month_ends(self._request.market.valuation_date, max(payments, default=0.0))

    @cached_property
    def _times(self) -> list[float]:
        return [years_to(horizon, self._request.market.valuation_date) for horizon in self._horizons]

    def _grouped(self) -> list[tuple[list[int], Group]]:
        """Each with the numbers of its sets. It refuses work that is too large, before any path is drawn."""
        book = self._valued[1]
        alike = defaultdict[tuple[str | None, frozenset[str]], list[int]](list)
        for number, members in enumerate(self._sets):
            if members.trades:
                names = frozenset().union(*map(book.underlyings, members.trades))
                alike[members.currency, names].append(number)
        self._check_size(16.0 * sum(map(len, alike.values())))
        groups = []
        for (currency, _), numbers in alike.items():
            code = WHOLE_UNITS.get(currency or DOLLARS, currency or DOLLARS)
            calendar = Calendar(self._times, partial(self._quotes.discount_factors, currency=code))
            trades = [self._sets[number].trades for number in numbers]
            try:
                groups.append((numbers, Group(book, trades, calendar, self._quotes, self._sampling)))
            except InputError as fault:
                self._set_faults |= dict.fromkeys(numbers, fault.with_traceback(None))
        value_bytes = self._check_size(sum(len(numbers) * 4.0 * (1 + x.channels) for numbers, x in groups))
        costs = [group.preparation_cost() for _, group in groups]
        work = sum(cost.work for cost in costs) + self._path_work(groups) + _VALUE_WORK * value_bytes / 4
        charge(Cost(work, value_bytes + sum(cost.memory for cost in costs)))
        return groups

    def _path_work(self, groups: list[tuple[list[int], Group]]) -> float:
        return self._sampling.samples * sum(group.sample_work() for _, group in groups)

    def _check_size(self, bytes_each: float) -> float:
        """From those of one path at one horizon, the bytes of all the values."""
        value_bytes = bytes_each * len(self._times) * self._sampling.paths
        if value_bytes > MOST_BYTES:
            problem = (
                f"the values of {len(self._sets):,} netting sets at {len(self._times):,} horizons on "
                f"{self._sampling.paths:,} paths would take {value_bytes / 2**30:.1f} GiB, "
                f"and the limit is {MOST_BYTES / 2**30:g}"
            )
            cure = "Use fewer paths or horizons, or ask for fewer counterparties at once."
            raise InputError("method.paths", problem, cure, "too_large")
        return value_bytes

    def _prepare(self, progress: Progress) -> None:
        groups = self._groups
        for number, (_, group) in enumerate(groups):
            group.prepare(part_of(progress, number / len(groups), 1 / len(groups)))

    def run(self, progress: Progress) -> ExposureResult:
        with np.errstate(all="ignore"):
            progress(0.0)
            preparing = sum(group.preparation_cost().work for _, group in self._groups)
            share = preparing / (preparing + self._path_work(self._groups) + 1)
            self._prepare(part_of(progress, 0.0, share))
        return super().run(part_of(progress, share, 1 - share))

    def piece(self, piece_index: int, progress: Progress) -> Piece:
        first = piece_index * PIECE_SAMPLES
        samples = range(first, min(first + PIECE_SAMPLES, self._sampling.samples))
        arrays: dict[str, Any] = {"samples": np.array([samples.start, samples.stop])}
        with np.errstate(all="ignore"):
            self._prepare(lambda _: progress(0.0))
            for number, (_, group) in enumerate(self._groups):
                arrays[f"values_{number}"], arrays[f"changes_{number}"] = group.values(samples)
                progress((number + 1) / len(self._groups))
        progress(1.0)
        return arrays

    def _measured(self, pieces: list[Piece], group: int, place: int) -> Floats:
        """(horizons, measures) of a set, from its place in its group."""
        measures = []
        for horizon in range(len(self._times)):
            pause()
            values = np.concatenate([piece[f"values_{group}"][horizon, place] for piece in pieces])
            changes = np.concatenate(
                [piece[f"changes_{group}"][horizon, :, place] for piece in pieces], axis=1
            )
            measures.append(measures_of(values, changes, self._request.quantile))
        return np.array(measures)

    def _error_today(self, trades: list[int]) -> float:
        results, book = self._valued
        quantities = abs(self._prepared.options.quantities) * (self._prepared.plan.payments >= 0)
        return sum(
            (results[trade].error_estimate or 0.0) * float(quantities[entry.option])
            for trade in trades
            for entry in book.entries[trade]
        )

    def _netting_set(self, number: int, group: Group | None, measures: Floats | None) -> NettingSet:
        members, results = self._sets[number], self._valued[0]
        fault = self._set_faults.get(number)
        figures: dict[str, Any] = {}
        value = sum(results[trade].value or 0.0 for trade in members.trades)
        if measures is not None and np.isfinite(measures).all():
            if self._times[0] == 0:  # today's value is known better than any path knows it
                error = self._error_today(members.trades)
                if value + 3 * error < 0:
                    error = 0.0
                measures[0] = Measures(max(value, 0.0), error, max(value, 0.0), error, value)
            names = "expected_exposure", "expected_exposure_errors", "potential_exposure"
            names_in_order = *names, "potential_exposure_errors", "expected_value"
            figures = dict(zip(names_in_order, measures.T.tolist(), strict=True))
        elif measures is not None:
            fault = _OVERFLOW
        return NettingSet(
            counterparty=members.counterparty,
            currency=members.currency,
            trades=members.trades,
            left_out=members.left_out,
            value=value if members.trades else None,
            warnings=_correlation_warnings(group),
            failure=_failure(fault) if members.trades else NO_TRADES,
            **figures,
        )

    def _trade_results(self, sets: list[NettingSet]) -> list[TradeExposure]:
        homes = {trade: number for number, members in enumerate(sets) for trade in members.trades}
        results = []
        for number, result in enumerate(self._valued[0]):
            home = homes.get(number)
            book = self._valued[1]
            margined = any(entry.option in book.margined for entry in book.entries.get(number, ()))
            failure = result.failure if home is None else sets[home].failure
            results.append(
                TradeExposure(
                    id=result.id,
                    netting_set=home,
                    value=result.value,
                    warnings=[*result.warnings, _MARGINED] if margined else result.warnings,
                    failure=failure,
                )
            )
        return results

    def _one_factor_warnings(self) -> list[str]:
        """Of the underlyings whose curves cannot change their shape, where the trades span some months."""
        maturities = defaultdict[str, list[float]](list)
        for _, group in self._groups:
            for row in group.simulation.rows:
                for name, maturity in zip(row.names, row.maturities.tolist(), strict=True):
                    maturities[name].append(maturity)
        warnings = []
        for name, own in maturities.items():
            dynamics = dynamics_of(self._quotes, name)
            driver = dynamics.any_driver()
            if max(own) - min(own) > _LONG_SPAN and not (driver and driver.independent_contracts):
                warnings.append(
                    f"{dynamics.field}.model: one factor moves the whole curve, so the exposure of a set "
                    f"that is long some months and short others is too low. {dynamics.second_factor_cure}"
                )
        return warnings

    def report(self, pieces: Iterable[Piece]) -> ExposureResult:
        kept = list(pieces)
        measured: dict[int, tuple[Group, Floats]] = {}
        with np.errstate(all="ignore"):
            for index, (numbers, group) in enumerate(self._groups):
                measured |= {
                    x: (group, self._measured(kept, index, place)) for place, x in enumerate(numbers)
                }
        sets = [
            self._netting_set(number, *measured.get(number, (None, None)))
            for number in range(len(self._sets))
        ]
        warnings = self._warnings + self._one_factor_warnings()
        quantile, paths = self._request.quantile, self._sampling.paths
        if min(quantile, 1 - quantile) * paths < _FEWEST_IN_TAIL:
            warnings.append(
                f"quantile: fewer than {_FEWEST_IN_TAIL} paths are beyond it, so the potential exposure "
                "and its error are rough. Raise method.paths."
            )
        result = ExposureResult(
            **stamp(self._backend.name, self._request.method),
            horizons=self._horizons,
            times=self._times,
            quantile=quantile,
            paths=paths,
            netting_sets=sets,
            results=self._trade_results(sets),
            warnings=warnings,
        )
        return with_netting_warnings(result)
