"""The service, as a real server on loopback."""

import json
import os
import re
import subprocess
import sys
from contextlib import contextmanager

import httpx
import pytest

import gpu_asian
from support.machine import COMMAND, EXAMPLES
from support.requests import market, square_root, trade


@contextmanager
def serving(args, **env):
    with subprocess.Popen(
        args, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=os.environ | env
    ) as server:
        try:
            address = next(
                filter(None, (re.search(r"http://127\.0\.0\.1:\d+", line) for line in server.stderr))
            )[0]
            with httpx.Client(base_url=address, timeout=120, trust_env=False) as client:
                yield client
        finally:
            server.terminate()


@pytest.fixture(scope="module")
def client():
    with serving([*COMMAND, "serve", "--port", "0"]) as connected:
        yield connected


def test_health(client):
    assert client.get("/health/live").json() == {"status": "live"}
    ready = client.get("/health/ready")
    assert (ready.status_code, ready.json()["status"]) == (200, "ready")


def test_with_no_backend_it_is_live_but_not_ready():
    uvicorn = [
        sys.executable,
        "-P",
        "-m",
        "uvicorn",
        "--app-dir",  # by default the working folder, whose source would hide the installed package
        str(EXAMPLES),
        "--factory",
        "gpu_asian.api.app:create_app",
        "--port",
        "0",
    ]
    with serving(uvicorn, GPU_ASIAN_BACKEND="cuda", CUDA_VISIBLE_DEVICES="") as broken:
        assert broken.get("/health/live").status_code == 200
        ready = broken.get("/health/ready")
        assert ready.status_code == 503
        assert "cuda is unavailable" in ready.json()["reason"]
        request = {"market": market(square_root()), "trades": [trade([0.5])]}
        assert broken.post("/v1/price", json=request).status_code == 503


@pytest.mark.parametrize("route", ["price", "grid", "distribution"])
def test_the_openapi_examples_work_as_pasted_and_match_the_library(client, route):
    body = client.get("/openapi.json").json()["paths"][f"/v1/{route}"]["post"]["requestBody"]
    examples = body["content"]["application/json"]["examples"].values()
    assert len(examples) >= 2
    for example in examples:
        answer = client.post(f"/v1/{route}", json=example["value"])
        assert answer.json() == getattr(gpu_asian, route)(example["value"]).model_dump(mode="json")
        assert '"price":null' not in answer.text


def test_every_schema_reference_resolves(client):
    document = client.get("/openapi.json")
    referred = set(re.findall(r'"#/components/schemas/([^"]+)"', document.text))
    assert (
        {"PriceRequest", "GridResult", "Problem"} <= referred <= set(document.json()["components"]["schemas"])
    )


def test_one_bad_trade_is_a_failure_in_a_good_answer(client):
    request = {"market": market(square_root()), "trades": [trade([0.5, 0.1]), trade([0.5])]}
    failed, good = client.post("/v1/price", json=request).json()["results"]
    assert (failed["price"], failed["failure"]["field"]) == (None, "trades[0].average.times[1]")
    assert good["price"] > 0


@pytest.mark.parametrize(
    ("body", "field"),
    [
        (
            json.dumps({"market": market(square_root(float("nan"))), "trades": [trade([1])]}),
            "market.underlyings.X.model.vol",
        ),
        (json.dumps({"market": market(square_root()), "trades": [trade([1], id="\ud800")]}), "trades[0].id"),
        ('{"markt": {}}', "markt"),
        ('{"\\ud800": 1}', "'\\ud800'"),
        ('{"market": 1, "market": 2}', "body"),
        ("[]", "request"),
        ("", "body, line 1, column 1"),
        ("[" * 100_000, "body"),
        (b'{"id": "\xe9"}', "body, line 1"),
    ],
    ids=range(9),
)
def test_a_malformed_request_is_422_with_field_and_cure(client, body, field):
    answer = client.post("/v1/price", content=body)
    assert (answer.status_code, answer.headers["content-type"]) == (422, "application/problem+json")
    [fault] = answer.json()["errors"]
    assert fault["field"] == field
    assert fault["cure"] in answer.json()["detail"]


def test_compare_and_the_plot(client):
    request = {"market": market(square_root()), "trades": [trade([0.5, 1], id="<script>")]}
    [compared] = client.post("/v1/compare", json=request).json()["results"]
    assert compared["methods"][0]["price"] == gpu_asian.price(request).results[0].price
    picture = client.post("/v1/distribution?plot=svg", json=request)
    assert picture.headers["content-type"] == "image/svg+xml"
    assert "<svg" in picture.text
    assert "<script" not in picture.text
    assert client.post("/v1/distribution?plot=gif", json=request).json()["errors"][0]["field"] == "plot"


def test_products_and_expiries(client):
    assert client.get("/v1/products").json()["HO"]["lot"] == 42_000
    [may] = client.get("/v1/products/CL/expiries?first=2020-05").json()
    assert may["last_trade"] == "2020-04-21"
    for route, field in (("CL/expiries", "first"), ("XX/expiries?first=2020-05", "product")):
        assert client.get(f"/v1/products/{route}").json()["errors"][0]["field"] == field
