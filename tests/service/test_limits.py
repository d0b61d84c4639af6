"""Each limit refuses what is just past it and names itself, and the defaults let a desk's work through."""

import json
import tracemalloc
from typing import get_args

import pytest
from traffic import bodies

from gpu_asian.api import examples, risk_examples
from gpu_asian.api.problems import RefusalError
from gpu_asian.api.queueing.limits import admit, parse_body
from gpu_asian.api.queueing.sizes import size_of
from gpu_asian.api.settings import Settings
from gpu_asian.pricing.requests import Greek
from support.requests import black, market, simulation, trade
from support.serving import ENDLESS, QUOTE, hosted, problem

GRID = {"market": market(black()), "underlying": "X", "averages": [{"times": [1]}] * 3, "strikes": [70, 80]}
TEN = [day / 10 for day in range(1, 11)]
SPREAD = {"legs": [{"underlying": "X", "weight": 1}] * 2, "underlying": None}
RISK = {path[1:]: each["wti"]["value"] for path, each in risk_examples.BY_PATH.items()}
LADDER = {"price_shifts": list(range(20)), "vol_shifts": [i / 100 for i in range(10)]}
CENTURIES = [{"start": "1970-01-01", "end": "2099-01-01"}]


def admitted(request, **settings):
    body, limits = json.dumps(request).encode(), Settings(**settings)
    document = parse_body(body, limits)
    return document, *admit(document, len(body), limits, size_of)


@pytest.mark.parametrize(
    ("setting", "request_", "size"),
    [
        ("max_nesting", {"a": [[{"b": "]]]\\\\\\" + '"[[[['}]]}, 4),
        ("max_values", {"a": [1, 2, "3,4,5"], "b": {"c": None}}, 7),
        ("max_trades", QUOTE | {"trades": [trade([1])] * 3}, 3),
        ("max_fixings", QUOTE | {"trades": [trade(TEN), trade(TEN, 90), trade(TEN[:4])]}, 14),
        ("max_grid_cells", GRID, 6),
        ("max_grid_cells", bodies.desk_grid("black"), 72 * 61),
        ("max_covariances", QUOTE | {"trades": [trade(TEN) | SPREAD]}, 20 * 20),
    ],
    ids=range(7),
)
def test_a_limit_is_exact(setting, request_, size):
    assert admitted(request_, **{setting: size})[0] == request_
    with pytest.raises(RefusalError, match=f"{size:,} .* GPU_ASIAN_{setting.upper()}"):
        admitted(request_, **{setting: size - 1})


@pytest.mark.parametrize(
    ("route", "body", "name", "field"),
    [
        ("price", QUOTE | {"method": simulation(10**12)}, "WORK", "method.paths"),
        ("compare", QUOTE | {"trades": [trade([1])] * 5000}, "WORK", "trades"),
        (
            "grid",
            bodies.desk_grid("black") | {"months": 1200, "strikes": [80] * 1000},
            "GRID_CELLS",
            "months",
        ),
        ("distribution", QUOTE | {"trades": [trade([1])] * 60, "points": 10_000}, "GRID_CELLS", "trades"),
        ("price", QUOTE | {"trades": [{}] * 100_001}, "TRADES", "trades"),
        ("grid", GRID | {"averages": CENTURIES * 200}, "FIXINGS", "averages"),
        ("price", QUOTE | {"trades": [trade({"parts": CENTURIES * 1200})]}, "FIXINGS", "trades"),
        # From here on, only what the route adds to a plain price takes each past its limit.
        ("price", ENDLESS | {"greeks": ["delta", "vega"]}, "WORK", "method.paths"),
        ("grid", GRID | {"strikes": [80] * 10**5, "greeks": ["delta"]}, "GRID_CELLS", "averages"),
        ("pnl", RISK["pnl"] | {"method": simulation(2 * 10**9)}, "WORK", "method.paths"),
        ("pnl/grid", RISK["pnl/grid"] | {"strikes": [80] * 10**5}, "GRID_CELLS", "months"),
        ("scenarios", QUOTE | LADDER | {"method": simulation(10**9)}, "WORK", "method.paths"),
        ("scenarios/grid", bodies.desk_grid("black") | LADDER, "GRID_CELLS", "months"),
        (
            "implied-vol",
            QUOTE | {"trades": [trade({"period": "2025"})] * 20_000, "convention": "black"},
            "WORK",
            "trades",
        ),
        ("implied-vol/grid", GRID | {"strikes": [80] * 10**5, "convention": "black"}, "WORK", "averages"),
        ("calibrate", RISK["calibrate"] | {"quotes": [{"average": CENTURIES[0]}]}, "COVARIANCES", "quotes"),
    ],
    ids=range(16),
)
def test_the_refusal_names_the_limit(client, route, body, name, field):
    found = problem(client.post(f"/v1/{route}", json=body), 422, "limit_exceeded")
    assert (found["limit"]["name"], found["field"]) == (f"GPU_ASIAN_MAX_{name}", field)
    assert found["limit"]["name"] in found["cure"]


def test_a_large_body_is_refused_whether_or_not_it_states_its_length():
    text = json.dumps(QUOTE).encode()
    with hosted(max_body_bytes=len(text)) as client:
        assert client.post("/v1/price", content=text).status_code == 200
        for body in text + b" ", iter([text, b" "]):
            found = problem(client.post("/v1/price", content=body), 413, "limit_exceeded")
            assert found["limit"] == {"name": "GPU_ASIAN_MAX_BODY_BYTES", "value": len(text)}


def test_too_many_values_are_refused_before_they_are_parsed():
    body, settings = b"[" + b"{}," * 200_000 + b"{}]", Settings(max_values=1000)
    tracemalloc.start()
    try:
        with pytest.raises(RefusalError, match="MAX_VALUES"):
            parse_body(body, settings)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * len(body)  # the dicts would take 24 times as much


def test_the_defaults_let_a_desks_risk_through(client):
    """Only a request that was admitted gets as far as its misspelt field."""
    grid = bodies.desk_grid("black") | {"misspelt": 1}
    months = [f"{2025 + i // 12}-{i % 12 + 1:02}" for i in range(60)]
    book = [trade({"period": months[i % 60]}, 50 + i % 61, underlying="CL") for i in range(10_000)]
    book = {"market": grid["market"], "trades": book, "misspelt": 1}
    quotes = [
        {"contract": months[i % 60], "option": "call", "strike": 50 + i // 60, "price": 1}
        for i in range(6000)
    ]
    for route, request in (
        ("price", book | {"greeks": list(get_args(Greek))}),
        ("grid", grid | {"greeks": list(get_args(Greek))}),
        ("pnl", book | {"previous_market": RISK["pnl"]["previous_market"]}),
        ("scenarios", book),
        ("scenarios/grid", grid),
        ("implied-vol/grid", grid | {"convention": "black"}),
        ("calibrate", {"market": grid["market"], "model": "square_root", "quotes": quotes, "misspelt": 1}),
    ):
        assert problem(client.post(f"/v1/{route}", json=request), 422, "unknown_field")["field"] == "misspelt"


def test_the_defaults_are_above_what_desks_send():
    months = [f"{2025 + i // 12}-{i % 12 + 1:02}" for i in range(72)]
    book = [trade({"period": months[i % 72]}, 50 + i % 61, underlying="CL", id=str(i)) for i in range(20_000)]
    crack = examples.PRICE["crack"]["value"]
    for request in (
        bodies.desk_grid("square_root") | {"method": simulation(10**7)},
        bodies.long_simulation(0) | {"method": simulation(10**8)},
        examples.SEASONED_MONTH | {"trades": book, "explain": False},
        crack | {"trades": [trade({"period": month}, underlying="HO-CL") for month in months] * 50},
    ):
        assert admitted(request)[0] == request
