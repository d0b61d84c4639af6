"""The limits on work and memory read what the methods state, and refuse before anything is priced."""

import numpy as np
import pytest
from traffic import bodies

from gpu_asian.base.budgets import current_budget
from gpu_asian.methods.selection import METHODS
from support.levy import MODELS
from support.requests import black, continuous, heston, market, simulation, square_root, trade
from support.serving import QUOTE, hosted, problem

TWO_FACTOR = {
    "kind": "two_factor",
    "short_vol": 0.35,
    "long_vol": 0.2,
    "mean_reversion": 1.2,
    "correlation": 0.3,
}
MONTHS = (np.arange(1, 13) / 12).tolist()
# A path takes about a thousand steps, where the JSON shows twelve fixings.
NEAR_ZERO = {"market": market(heston(v0=1e-4, theta=1e-4)), "trades": [trade(MONTHS)]}
DESK = bodies.desk_grid("black")
FIVE_YEARS = {
    "market": DESK["market"],
    "trades": [trade({"start": "2025-06-02", "end": "2030-05-31"}, underlying="CL")],
}


def days(count):
    return (np.arange(1, count + 1) / 260).tolist()


@pytest.fixture
def valued(monkeypatch):
    """The methods that have run for a request, and not to check the backend."""
    names = []
    for name, method in METHODS.items():

        def value(*arguments, name=name, original=method.value):
            if current_budget():
                names.append(name)
            return original(*arguments)

        monkeypatch.setattr(method, "value", value, raising=False)
    return names


def refused(client, route, body, limit):
    answer = problem(client.post(f"/v1/{route}?deadline=20", json=body), 422, "limit_exceeded")
    assert answer["limit"]["name"] == f"GPU_ASIAN_MAX_{limit}"
    assert answer["limit"]["name"] in answer["cure"]


def test_a_levy_model_is_served_and_its_grids_are_counted(valued):
    body = {"market": market(MODELS["cgmy"] | {"y": 0.2}), "trades": [trade(days(5))]}
    with hosted(max_work=5e7) as client:
        [result] = client.post("/v1/price", json=body).json()["results"]
        assert result["method"] == "recursion"
        valued.clear()
        refused(client, "price", body | {"trades": [trade(days(2000))]}, "WORK")
    assert not valued


@pytest.mark.parametrize("kind", ["black", "markov_functional"])
def test_the_quotes_of_large_smiles_are_counted(kind, valued):
    moneyness = np.linspace(0.5, 2, 1000).tolist()
    smiles = [{"expiry": time, "moneyness": moneyness, "vols": [0.31] + [0.3] * 999} for time in days(60)]
    body = {"market": market({"kind": kind, "vol": {"smiles": smiles}}), "trades": [trade(days(60))]}
    with hosted(max_work=2e8) as client:
        refused(client, "price", body, "WORK")
    assert not valued


@pytest.mark.parametrize(
    ("route", "body", "limit"),
    [
        ("price", NEAR_ZERO | {"method": simulation(10**9)}, "WORK"),
        ("price", NEAR_ZERO | {"method": simulation(8 * 10**7), "greeks": ["delta", "vega"]}, "WORK"),
        ("scenarios", NEAR_ZERO | {"method": simulation(3 * 10**7)}, "WORK"),
        ("pnl", NEAR_ZERO | {"method": simulation(10**9)}, "WORK"),
        ("implied-vol", NEAR_ZERO | {"method": simulation(10**9)}, "WORK"),
        ("compare", NEAR_ZERO | {"trades": [trade(MONTHS)] * 1000}, "WORK"),
        (
            "distribution",
            NEAR_ZERO | {"trades": [trade(MONTHS)] * 1000, "method": {"kind": "monte_carlo"}},
            "WORK",
        ),
        ("price", {"market": market(TWO_FACTOR), "trades": [trade(days(2700))]}, "WORK"),
        ("compare", {"market": market(TWO_FACTOR), "trades": [trade(days(2600))]}, "WORK"),
        (
            "price",
            {
                "market": market(square_root() | {"mean_reversion": 50}),
                "trades": [trade(continuous(0, 90 - i / 1000)) for i in range(2000)],
            },
            "MEMORY_BYTES",
        ),
    ],
    ids=range(10),
)
def test_what_the_json_hides_is_refused_before_any_method_runs(client, valued, route, body, limit):
    refused(client, route, body, limit)
    assert not valued


def test_all_of_a_books_underlyings_are_judged_together(valued):
    underlyings = {
        f"X{i}": {"forward": 80.0, "model": NEAR_ZERO["market"]["underlyings"]["X"]["model"]}
        for i in range(20)
    }
    trades = [trade(MONTHS, underlying=name) for name in underlyings]
    body = {"market": {"rate": 0.0, "underlyings": underlyings}, "method": simulation(20_000)}
    with hosted(max_work=2e8) as client:
        refused(client, "price", body | {"trades": trades}, "WORK")
        assert not valued
        assert client.post("/v1/price", json=body | {"trades": trades[:1]}).status_code == 200


def test_each_contracts_delta_counts(valued):
    with hosted(max_work=1e8) as client:
        refused(client, "price", FIVE_YEARS | {"greeks": ["delta_by_contract"]}, "WORK")
        assert not valued
        assert client.post("/v1/price", json=FIVE_YEARS | {"greeks": ["delta"]}).status_code == 200


def on_smiles(kind, quote_count=21):
    moneyness = np.geomspace(0.5, 2, quote_count)
    vols = 0.3 + 0.05 * np.log(moneyness) ** 2
    crude = DESK["market"]["underlyings"]["CL"]
    smile = {"moneyness": moneyness.tolist(), "vols": vols.tolist()}
    smiles = [smile | {"contract": month} for month in crude["forward"]["contracts"]]
    return DESK["market"] | {
        "underlyings": {"CL": crude | {"model": {"kind": kind, "vol": {"smiles": smiles}}}}
    }


def test_buckets_are_admitted_if_a_gradient_gives_them():
    """Each of some 270 quotes would take a valuation, as it does under an approximation."""
    year = trade({"start": "2026-01-02", "end": "2026-12-31"}, underlying="CL")
    body = {"market": on_smiles("black"), "trades": [year], "greeks": ["vega_by_quote"]}
    with hosted(max_work=1e8) as client:
        answer = client.post("/v1/price", json=body).json()
        assert len(answer["results"][0]["greeks"]["vega_by_quote"]) > 100
        refused(client, "price", body | {"method": {"kind": "levy"}}, "WORK")


def test_buckets_are_judged_again_if_they_turn_out_to_have_no_gradient(valued):
    year = trade({"start": "2026-01-02", "end": "2026-06-30"}, underlying="CL")
    year["fx"] = {"underlying": "EUR", "conversion": "average"}
    smiling = on_smiles("black", 101)
    smiling["underlyings"]["EUR"] = {"forward": 0.9, "model": black(0.08)}
    smiling["correlations"] = [{"between": ["CL", "EUR"], "value": 0.1}]
    with hosted(max_work=3e9) as client:
        refused(client, "price", {"market": smiling, "trades": [year], "greeks": ["vega_by_quote"]}, "WORK")
    assert 0 < len(valued) < 10


def test_the_buckets_in_an_answer_count_as_memory(valued):
    grid = DESK | {"market": on_smiles("black"), "greeks": ["vega_by_quote"]}
    with hosted(max_memory_bytes=10**8) as client:
        refused(client, "grid", grid, "MEMORY_BYTES")
    assert not valued


def test_a_simulation_that_auto_falls_back_on_is_judged_before_it_runs(valued):
    wild = TWO_FACTOR | {"short_vol": 3.0, "mean_reversion": 20.0}
    with hosted(max_work=1.5e8) as client:
        refused(
            client,
            "price",
            {"market": market(wild), "trades": [trade(np.linspace(0.1, 9, 120).tolist())]},
            "WORK",
        )
    assert set(valued) == {"conditioning"}


def test_the_limit_on_memory_counts_covariances():
    with hosted(max_memory_bytes=10**7) as client:
        refused(
            client, "price", {"market": market(TWO_FACTOR), "trades": [trade(days(1000))]}, "MEMORY_BYTES"
        )
        for body in (QUOTE, {"market": market(black()), "trades": [trade(days(1000))]}):
            assert client.post("/v1/price", json=body).status_code == 200
