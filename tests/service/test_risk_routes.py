"""Calibration, implied volatility, P&L and scenarios over HTTP."""

import csv

import pytest

import gpu_asian
from gpu_asian.api.risk_examples import BY_PATH
from support.serving import problem


def example(path):
    return BY_PATH[path]["wti"]["value"]


@pytest.mark.parametrize("path", BY_PATH)
def test_each_example_works_as_pasted_and_matches_the_library(client, path):
    expected = getattr(gpu_asian, path.split("/")[1].replace("-", "_"))(example(path))
    assert client.post(f"/v1{path}", json=example(path)).json() == expected.model_dump(mode="json")
    table = client.post(f"/v1{path}", params={"format": "csv"}, json=example(path))
    lines = list(csv.DictReader(table.text.lstrip("\ufeff").splitlines()))
    assert len(lines) >= 1
    assert not any(each.get("failure") or each.get("dropped") for each in lines)


@pytest.mark.parametrize("model", ["black", "markov_functional"])
def test_a_fitted_market_prices_its_own_quote(client, model):
    request = example("/calibrate") | {"exercise": "european", "model": model}
    fitted = client.post("/v1/calibrate", json=request).json()
    average = {"dates": ["2024-05-16"], "contract": "2024-06"}  # the day that its options expire
    put = {"underlying": "CL", "option": "put", "strike": 80, "average": average}
    [found] = client.post("/v1/price", json={"market": fitted["market"], "trades": [put]}).json()["results"]
    assert found["price"] == pytest.approx(1.53, abs=0.01)


def test_a_picture_of_the_fit(client):
    answer = client.post("/v1/calibrate", params={"format": "png"}, json=example("/calibrate"))
    assert (answer.headers["content-type"], answer.content[:4]) == ("image/png", b"\x89PNG")


def test_a_premium_out_of_bounds_fails_that_trade_alone(client):
    [sound] = (request := example("/implied-vol"))["trades"]
    answer = client.post("/v1/implied-vol", json=request | {"trades": [sound | {"premium": 99}, sound]})
    bad, good = answer.json()["results"]
    assert (bad["vol"], bad["failure"]["code"], good["failure"]) == (None, "premium_out_of_bounds", None)
    assert f"{bad['upper_bound']:.8g}" in bad["failure"]["message"]


@pytest.mark.parametrize(
    ("path", "body", "field"),
    [
        ("/pnl", example("/pnl/grid"), "trades"),
        ("/scenarios", example("/scenarios") | {"vol_shifts": [5]}, "vol_shifts[0]"),
        ("/calibrate", example("/calibrate") | {"fixed": {"rho": 0}}, "fixed.rho"),
    ],
)
def test_a_bad_request_names_its_field(client, path, body, field):
    answer = client.post(f"/v1{path}", json=body)
    assert problem(answer, 422, answer.json()["code"])["field"] == field


def test_every_move_counts_towards_the_limit_on_work(client):
    request = example("/value-at-risk") | {"method": {"kind": "monte_carlo", "paths": 2**20}}
    assert client.post("/v1/value-at-risk", json=request).status_code == 200
    answer = client.post("/v1/value-at-risk", json=request | {"moves": [{"prices": {"CL": 1}}] * 50_000})
    assert "steps of work" in problem(answer, 422, "limit_exceeded")["detail"]
