"""Bad input names its field and its cure, and never becomes a price."""

import copy
import math
import pickle
import random

import numpy as np
import pydantic
import pytest

import gpu_asian
from support.requests import black, gridded, market, square_root, trade

GOOD = {
    "market": market(square_root(), today="2024-04-03", fixings={"2024-04-02": 81.0}),
    "trades": [trade([0.1, 0.2], id="a")],
    "method": {"kind": "auto"},
}
X, AVERAGE = "market.underlyings.X", "trades.0.average"


def changed(request, path, value):
    request = copy.deepcopy(request)
    *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
    place = request
    for step in steps:
        place = place[step]
    place[last] = value
    return request


@pytest.mark.parametrize(
    ("path", "value", "field", "words"),
    [
        ("trades.0.strike", math.nan, "trades[0].strike", "finite"),
        ("trades.0.strike", "85", "trades[0].strike", "without quotes"),
        ("trades.0.strike", True, "trades[0].strike", "a number"),
        ("trades.0.strke", 85, "trades[0].strke", "Did you mean 'strike'"),
        ("trades.0.option", "cal", "trades[0].option", "'call' or 'put'"),
        ("trades.0.payment", "soon", "trades[0].payment", "YYYY-MM-DD"),
        ("trades", [], "trades", "at least one"),
        (AVERAGE, {"times": [0.2, 0.1]}, "trades[0].average.times[1]", "Sort"),
        (AVERAGE, {"times": [0.1, math.inf]}, "trades[0].average.times[1]", "finite"),
        (AVERAGE, {"times": [-0.1, 0.1]}, "trades[0].average.times[0]", "accrued"),
        (AVERAGE, {"times": [0.1], "weights": [1, 2]}, "trades[0].average.weights", "one weight for each"),
        (AVERAGE, {"times": [0.1], "accrued": 40}, "trades[0].average.weights", "accrued needs them"),
        (AVERAGE, {"period": "2024-05", "accrued": 40}, "trades[0].average.accrued", "fixings"),
        (AVERAGE, {"period": "2024-13"}, "trades[0].average.period", "YYYY-MM"),
        (AVERAGE, {"period": "2024-05", "times": [1]}, "trades[0].average", "one of"),
        (AVERAGE, {"start": "2024-05-02", "end": "2024-05-01"}, "trades[0].average.end", "order"),
        (AVERAGE, {"dates": [0]}, "trades[0].average.dates[0]", "YYYY-MM-DD"),
        (f"{X}.model.vol", -0.3, f"{X}.model.vol", "negative"),
        (f"{X}.model.vol", 28, f"{X}.model.vol", "0.28 is 28%"),
        (f"{X}.model.vol", {"times": [1, 2], "values": [0.3, -1]}, f"{X}.model.vol.values[1]", "negative"),
        (f"{X}.model.sigma", 2.0, f"{X}.model.vol", "exactly one"),
        (
            f"{X}.model",
            black({"times": [1, 2], "values": [0.5, 0.2]}),
            f"{X}.model.vol.values[1]",
            "0.353553",
        ),
        (f"{X}.model.kind", "blak", f"{X}.model", "black, "),
        (f"{X}.forward", math.nan, f"{X}.forward", "finite"),
        (f"{X}.forward", {"times": [2, 1], "values": [1, 2]}, f"{X}.forward.times[1]", "Sort"),
        (f"{X}.forward", {"contracts": {"2024-05": 80}}, f"{X}.product", "CL"),
        (f"{X}.forward", {"2024-05": 80}, f"{X}.forward", '"contracts"'),
        (f"{X}.fixings", {"2024-04-02": math.nan}, f"{X}.fixings.2024-04-02", "finite"),
        (f"{X}.product", "cl", f"{X}.product", "'CL'"),
        ("market.rate", 5, "market.rate", "0.05 is 5%"),
        (
            "market",
            market(black(), {"dates": ["2024-01-02"], "values": [1]}),
            "market.valuation_date",
            "date",
        ),
        ("method", {"kind": "monte_carlo", "path": 9}, "method.path", "'paths'"),
        ("method", {"kind": "monte_carlo", "paths": 0}, "method.paths", "at least 4"),
        ("greeks", ["delta", "vaga"], "greeks[1]", "'vega'"),
    ],
)
def test_a_malformed_request(path, value, field, words):
    with pytest.raises(gpu_asian.InputError) as raised:
        gpu_asian.price(changed(GOOD, path, value))
    assert (raised.value.field, raised.value.others) == (field, ())
    assert words in str(raised.value)
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)
    assert not isinstance(raised.value.__context__, pydantic.ValidationError)  # which Dask would pickle too


def test_one_bad_trade_does_not_stop_the_others():
    bad = {
        "trades[1].strike": trade([0.1], math.nan),
        "trades[2].average.times[1]": trade([0.2, 0.1]),
        "trades[3].underlying": trade([0.1], underlying="Y"),
        "market.underlyings.X.fixings": trade({"period": "2024-04"}),
        "trades[5].payment": trade([0.5], payment=0.4),
        "trades[6].average": trade({"start": "2024-04-06", "end": "2024-04-07"}),
    }
    trades = [
        each | {"id": str(i)} for i, each in enumerate([trade([0.1]), *bad.values(), trade([0.1, 0.2])])
    ]
    first, *failed, last = results = gpu_asian.price(GOOD | {"trades": trades}).results
    assert [each.id for each in results] == list("01234567")
    assert [(each.price, each.failure.field) for each in failed] == [(None, field) for field in bad]
    assert first.price > 0
    assert last.price == gpu_asian.price(GOOD).results[0].price


def test_an_unknown_field_spoils_the_request_whatever_else_is_in_it():
    with pytest.raises(gpu_asian.InputError, match=r"trades\[1\]\.qty"):
        gpu_asian.price(GOOD | {"trades": [trade([0.1]), trade([0.1], qty=5)]})


def test_a_grid_names_the_row_that_it_cannot_price():
    with pytest.raises(gpu_asian.InputError, match=r"averages\[1\]: the option paid on 2024-03-29"):
        gridded(GOOD["market"], [[0.1], {"period": "2024-03"}], [80.0])
    with pytest.raises(gpu_asian.InputError, match="strikes: missing"):
        gridded(GOOD["market"], [[0.1]], None)


def test_typed_values_are_the_same_request_and_raise_the_same_error():
    underlying = gpu_asian.Underlying(forward=80, model=gpu_asian.SquareRoot(vol=0.3))
    average = gpu_asian.Average(times=np.array([0.1, 0.2]))
    typed = gpu_asian.PriceRequest(
        market=gpu_asian.Market(underlyings={"X": underlying}),
        trades=[gpu_asian.Trade(id="a", underlying="X", option="call", strike=np.int64(80), average=average)],
    )
    assert gpu_asian.price(typed) == gpu_asian.price(GOOD) == gpu_asian.price(typed.model_dump(mode="json"))
    with pytest.raises(gpu_asian.InputError, match="vol: -1 is negative"):
        gpu_asian.Black(vol=-1)


def leaves(node, path=""):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield f"{path}{key}"
        if isinstance(child, dict | list):
            yield from leaves(child, f"{path}{key}.")


ODD = [
    None, True, 0, -1, 1e-300, 5e-324, 1e15, 1e300, 10**400, math.nan, 99.0, "", "\ud800", "2024-02-30",
    "1970-01-01", "2099-12-31", "2099-12", [], [[]], {}, {"times": []}, {"spot": 1e15, "carry": 5},
]  # fmt: skip


def test_any_change_gives_a_sound_price_or_a_clear_error():
    curve = {"times": [0.1, 1.0], "values": [0.3, 0.35], "interpolation": "linear", "extrapolate": True}
    underlyings = {
        "CL": {
            "forward": {"contracts": {"2024-05": 85, "2024-08": 84}},
            "model": {"kind": "square_root", "sigma": curve},
        },
        "X": {"forward": {"spot": 80, "carry": 0.1}, "model": black(curve), "fixings": {"2024-04-02": 79}},
    }
    common = {"market": {"valuation_date": "2024-04-03", "rate": curve, "underlyings": underlyings}}
    trades = [
        trade({"period": "2024-05"}, underlying="CL", id="a", payment="2024-06-03", quantity=2),
        trade({"times": [0, 0.5], "weights": [0.2, 0.4], "accrued": 30}, expiry=1.0),
        trade({"start": "2024-04-02", "end": "2024-04-05"}),
    ]
    method = {"kind": "monte_carlo", "paths": 64, "tolerance": 0.1, "seed": 1}
    requests = [
        (gpu_asian.price, common | {"trades": trades, "method": method, "explain": True}),
        (gpu_asian.grid, common | {"underlying": "CL", "months": 2, "strikes": [80, 90]}),
    ]
    rng, outcomes = random.Random(1), set()
    for _ in range(1500):
        pricer, request = rng.choice(requests)
        request = changed(request, rng.choice([*leaves(request)]), rng.choice(ODD))
        if pricer is gpu_asian.price and not (
            isinstance(request["method"], dict) and request["method"].get("paths")
        ):
            continue  # a long run
        try:
            result = pricer(request)
        except gpu_asian.InputError as error:
            outcomes.add(bool(error.field and error.cure))
            continue
        prices = (
            result.prices
            if pricer is gpu_asian.grid
            else [each.price for each in result.results if not each.failure]
        )
        assert np.isfinite(prices).all()
        assert np.min(prices, initial=0) >= 0
        outcomes.add(result.model_dump_json()[0])
    assert outcomes == {True, "{"}
