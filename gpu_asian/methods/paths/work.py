"""What observing a trade's paths costs. The figures are nanoseconds and bytes, with the native kernels."""

from gpu_asian.backends.observed import Stepper, sample_work
from gpu_asian.base.arrays import Ints
from gpu_asian.base.budgets import Cost
from gpu_asian.methods.laws import Law
from gpu_asian.methods.paths.estimating import DEFAULT_ERROR, FIRST_ROUND, aim_of, most_samples
from gpu_asian.methods.settings import MonteCarlo

_USUAL_SAMPLES = 100_000  # for the default error
_SHORT_STEPS = 100  # that a stepper adds to the fixings, if it is not exact at any step size
_TRADE_WORK = 2e6
_STEP_WORK = 30_000  # of factorising its driver, or of its map's table
_ENTRY_WORK = 40
_STEP_BYTES = 4000
_ENTRY_BYTES = 40
_QUANTILE_TABLES = Cost(6e7, 1e7)  # for the few distinct gaps between trading days
_STEPPERS: dict[str, Stepper] = {
    "square_root": "square_root",
    "mixed": "square_root_legs",
    "stochastic_variance": "heston",
    "independent_returns": "levy",
}


def path_cost(law: Law, rows: Ints, converted: bool, settings: MonteCarlo) -> Cost:
    """Of a trade with these periods. How many paths an error needs is known only once they have run."""
    steps = int(law.sizes[rows].sum()) * (2 if converted else 1)
    if not steps:
        return Cost(_TRADE_WORK)
    traits = law.traits[law.trait_ids[rows[-1]]]
    stepper = _STEPPERS.get(traits.process, "one_factor" if traits.one_factor else "three_factor")
    preparation = Cost(_TRADE_WORK, _STEP_BYTES * steps)
    if stepper == "levy":
        preparation = preparation.then(_QUANTILE_TABLES)
    elif traits.process in _STEPPERS:
        steps += _SHORT_STEPS
    if not traits.one_factor:
        work = _TRADE_WORK + _STEP_WORK * steps + _ENTRY_WORK * steps**2
        preparation = Cost(work, _STEP_BYTES * steps + _ENTRY_BYTES * steps**2)
    work_per_sample = sample_work(stepper, steps)
    samples: float = most_samples(settings, work_per_sample)
    aim = aim_of(settings, float(law.scales[rows].max()) or 1.0)
    if aim is not None:
        samples = min(samples, max(_USUAL_SAMPLES * min(DEFAULT_ERROR / aim, 1e6) ** 2, FIRST_ROUND))
    precision = 3 if settings.precision == "float64" else 1
    return Cost(preparation.work + precision * samples * work_per_sample, preparation.memory)
