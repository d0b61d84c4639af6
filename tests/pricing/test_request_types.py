"""What the request types accept and how they are written out, apart from any pricing."""

import json
import pickle
from datetime import date, datetime, timedelta

import pytest

import gpu_asian
from gpu_asian.cli.flags import MethodFlags
from gpu_asian.contracts.average import label_of
from gpu_asian.models.parameters import ModelParameters
from support.requests import black, market, trade

FIXED = {"times": [], "accrued": 81.5}


def fault_of(kind, **fields):
    with pytest.raises(gpu_asian.InputError) as raised:
        kind(**fields)
    return raised.value


def test_auto_is_written_with_a_tolerance_only_if_it_has_one():
    """Stored batch jobs are known by a digest of what is written."""
    fields = {"market": market(black()), "trades": [trade([0.5])]}
    assert gpu_asian.PriceRequest(**fields).model_dump(mode="json")["method"] == {"kind": "auto"}
    method = {"kind": "auto", "tolerance": 1e-5}
    assert json.loads(gpu_asian.PriceRequest(**fields, method=method).model_dump_json())["method"] == method
    assert fault_of(gpu_asian.Auto, tolerance=0).field == "tolerance"


@pytest.mark.parametrize(
    ("flags", "kind"),
    [({}, "monte_carlo"), ({"method": "auto"}, "auto"), ({"method": "auto", "seed": 1}, "monte_carlo")],
)
def test_the_tolerance_flag_is_autos_only_when_auto_is_named(flags, kind):
    settings = MethodFlags(tolerance=0.01, **flags).settings()
    assert (settings["kind"], settings["tolerance"]) == (kind, 0.01)


class Toy(ModelParameters):
    kind: str = "toy"
    width: float


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["toy", "black"])
def test_a_market_holds_a_model_that_is_already_built(kind):
    toy = Toy(kind=kind, width=2.0)
    held = gpu_asian.Market(**market(toy))
    assert held.underlyings["X"].model is toy
    assert pickle.loads(pickle.dumps(held)) == held
    for written in (held.model_dump(), json.loads(held.model_dump_json())):
        assert written["underlyings"]["X"]["model"] == {"kind": kind, "width": 2.0}


@pytest.mark.parametrize("kind", ["toy", "other"])
def test_only_built_in_models_are_read_from_plain_data(kind):
    fault = fault_of(gpu_asian.Underlying, forward=80, model={"kind": kind, "width": 2.0})
    assert fault.cure.endswith(
        "one of: black, two_factor, bachelier, square_root, heston, markov_functional, "
        "merton, kou, nig, variance_gamma, cgmy."
    )
    assert len(gpu_asian.Underlying.model_json_schema()["properties"]["model"]["oneOf"]) == 11


@pytest.mark.parametrize("weights", [None, []])
@pytest.mark.parametrize("moment", ["payment", "expiry"])
def test_an_average_may_be_all_fixed(moment, weights):
    average = gpu_asian.Trade(**trade(FIXED | {"weights": weights}, **{moment: 0.1})).average
    assert (average.times, average.accrued, label_of(average)) == ((), 81.5, "fixed")


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        (trade(FIXED), "payment"),
        (trade(FIXED, payment=0.1, style="average_strike"), "expiry"),
        (trade([0.5], underlying=None, legs=[{"underlying": "X", "weight": 1, "average": FIXED}]), "payment"),
        (trade({"times": []}, payment=0.1), "average.times"),
        (trade(FIXED | {"weights": [1]}, payment=0.1), "average.weights"),
        (trade({"parts": [FIXED, {"times": [0.1]}]}, payment=0.1), "average.parts[0].times"),
    ],
)
def test_what_an_average_that_is_all_fixed_needs(terms, field):
    assert fault_of(gpu_asian.Trade, **terms).field == field


def test_a_grid_has_no_payment_for_an_average_that_is_all_fixed():
    fault = fault_of(gpu_asian.GridRequest, market=market(black()), underlying="X", averages=[FIXED])
    assert fault.field == "averages[0].times"


def test_a_spread_needs_no_average_if_every_leg_has_one():
    first = {"underlying": "A", "weight": 1, "average": {"times": [0.5]}}
    second = {"underlying": "B", "weight": -1, "average": {"times": [1.0]}}
    terms = {"option": "call", "strike": 0}
    expected = gpu_asian.Trade(**terms, legs=[first, second], average={"times": [0.5]})
    assert gpu_asian.Trade(**terms, legs=[first, second]) == expected
    assert gpu_asian.Trade(**terms, legs=expected.legs) == expected

    assert fault_of(gpu_asian.Trade, **terms, legs=[first, second | {"average": None}]).field == "average"
    fault = fault_of(gpu_asian.Trade, **terms, legs=[first | {"average": {"times": [2, 1]}}, second])
    assert (fault.field, fault.others) == ("legs[0].average.times[1]", ())


HISTORY = {date(2023, 1, 1) + timedelta(days=number): 70.0 + number for number in range(100)}


def fixings_read_from(fixings):
    """What a market makes of them: the fixings, or the fault."""
    try:
        return gpu_asian.Underlying(forward=80, model=black(), fixings=fixings).fixings
    except gpu_asian.InputError as fault:
        return fault.message


@pytest.mark.parametrize("written", [date.isoformat, lambda day: day])
@pytest.mark.parametrize(
    ("day", "price"),
    [
        *((day, 80) for day in ("1970-01-01", "1969-12-31", "2099-12-31", "2100-01-01", "2024-02-30")),
        *((day, 80) for day in ("86400", "1704067200", 86400, "2024-01-05T00:00:00", b"2024-01-05")),
        *((day, 80) for day in ("20240105", "2024-W02-1", datetime(2024, 1, 5, 9), date(1969, 12, 31))),
        *(("2024-01-05", price) for price in ("80", True, float("nan"), 1e16)),
    ],
)
def test_a_day_is_read_in_a_long_history_as_it_is_alone(written, day, price):
    alone = fixings_read_from({day: price})
    history = {written(past): settlement for past, settlement in HISTORY.items()}
    expected = HISTORY | alone if isinstance(alone, dict) else alone
    assert fixings_read_from(history | {day: price}) == expected


@pytest.mark.parametrize(
    ("part", "fixings"),
    [
        ({"start": "2025-01-06", "end": "2025-10-10"}, 200),  # forty whole weeks, from Monday to Friday
        ({"times": [day / 365 for day in range(200)]}, 200),
        ({"dates": list(HISTORY)}, 100),
    ],
)
def test_parts_are_held_together_to_the_limit_on_an_averages_fixings(part, fixings):
    most = [part] * (50_000 // fixings)
    assert len(gpu_asian.Average(parts=most).parts) == len(most)
    fault = fault_of(gpu_asian.Average, parts=[*most, {"times": [1]}])
    assert (fault.field, fault.problem) == (
        "parts",
        "these have up to 50,001 fixings in all, and the limit is 50,000",
    )
