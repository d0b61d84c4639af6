"""A card that runs out of memory, is lost, goes wrong silently or hangs, through the stand-in."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpu_asian
from gpu_asian.api import service
from gpu_asian.backends.cuda import CudaBackend
from support.cupy_stand_in import CUDADriverError, CUDARuntimeError
from support.requests import MONTH, black, gridded, market, simulation, spiky, trade
from support.serving import QUOTE, hosted, metric, problem, until

SIMULATED = QUOTE | {"method": simulation(2048)}
ILLEGAL_ADDRESS, LAUNCH_FAILED = 700, 719


@pytest.fixture
def card(stand_in, install):
    install(CudaBackend(cupy := stand_in()))
    yield cupy
    cupy.faults.answering.set()


def assert_unavailable(client, why):
    ready = client.get("/health/ready")
    assert ready.status_code == 503
    assert why in ready.json()["reason"]
    refusal = client.post("/v1/price", json=QUOTE)
    problem(refusal, 503, "backend_unavailable")
    assert "retry-after" in refusal.headers
    assert client.get("/health/live").status_code == 200
    until(lambda: metric(client, "ready") == 0)


@pytest.mark.parametrize("rows", [1, 5])
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (black(), {"kind": "recursion"}),
        (black(), simulation(2048, sequence="sobol")),
        (spiky(), simulation(2048, sequence="pseudo", control_variate=False, precision="float64")),
        (spiky(), {"kind": "transform"}),
        (spiky(), {"kind": "transform", "inversion": "euler"}),
    ],
    ids=["recursion", "sobol", "pseudo", "contour", "euler"],
)
def test_a_job_that_does_not_fit_runs_in_parts_to_the_same_bits(card, monkeypatch, model, method, rows):
    def prices():
        averages = [MONTH[: 2 + row] + 0.5 for row in range(rows)]
        return gridded(market(model), averages, np.linspace(60, 100, 9).tolist(), method, "cuda").prices

    prices()  # the first use of a kernel also checks it
    card.forget()
    whole, failures, empty = prices(), iter([True, True]), card.empty

    def twice_full(shape, dtype):
        if next(failures, False):
            raise CUDARuntimeError(2)
        return empty(shape, dtype)

    launches = card.counts.pop("launches")
    monkeypatch.setattr(card, "empty", twice_full)
    assert np.array_equal(prices(), whole)
    assert card.counts["launches"] > launches


def test_want_of_memory_is_retried_and_does_not_turn_readiness_off(card):
    request = SIMULATED | {"trades": [trade([0.5, 1], 60 + i) for i in range(40)]}
    expected = gpu_asian.price(request, "cuda").model_dump(mode="json")
    with hosted(backend="cuda") as client:
        card.faults.most_bytes = 1000
        assert client.post("/v1/price", json=request).json() == expected
        assert card.counts["refusals"]
        card.faults.most_bytes = 0
        assert (
            "out of memory"
            in problem(client.post("/v1/price", json=request), 503, "backend_unavailable")["detail"]
        )
        assert client.get("/health/ready").json() == {"status": "ready", "backend": "cuda"}
        card.faults.most_bytes = np.inf
        assert client.post("/v1/price", json=request).json() == expected


@pytest.mark.parametrize(
    ("fault", "value"),
    [("error", CUDARuntimeError(ILLEGAL_ADDRESS)), ("error", CUDADriverError(LAUNCH_FAILED)), ("idle", True)],
)
def test_a_lost_card_gives_no_price_and_is_not_used_again(card, fault, value):
    with hosted(backend="cuda") as client:
        assert client.post("/v1/price", json=SIMULATED).json()["backend"] == "cuda"
        assert metric(client, "ready") == 1
        setattr(card.faults, fault, value)
        problem(client.post("/v1/price", json=SIMULATED), 503, "backend_unavailable")
        setattr(card.faults, fault, None)
        assert_unavailable(client, "the card is lost")


def test_the_loss_of_an_idle_card_shows(card, monkeypatch):
    monkeypatch.setattr(service, "PROBE_SECONDS", 0.05)
    with hosted(backend="cuda") as client:
        card.faults.idle = True
        until(lambda: client.get("/health/ready").status_code == 503)
        assert_unavailable(client, "the card is lost")


def test_a_stuck_card_refuses_its_requests_until_it_answers(card):
    with hosted(backend="cuda", stuck_seconds=0.5) as client, ThreadPoolExecutor() as pool:
        card.faults.answering.clear()
        for answer in [pool.submit(client.post, "/v1/price", json=SIMULATED) for _ in range(2)]:
            problem(answer.result(), 503, "backend_unavailable")
        assert_unavailable(client, "has not answered")
        card.faults.answering.set()
        until(lambda: metric(client, "ready") == 1 and not metric(client, "running"))
        assert client.post("/v1/price", json=QUOTE).json() == gpu_asian.price(QUOTE, "cuda").model_dump(
            mode="json"
        )


def test_a_card_that_misprices_a_known_trade_is_never_ready(card, monkeypatch):
    convolve = CudaBackend.convolve
    monkeypatch.setattr(CudaBackend, "convolve", lambda *args: convolve(*args) * 1.0001)
    with hosted(backend="cuda") as client:
        assert_unavailable(client, "a known trade")
