"""The service as the command runs it: its logs, its workers and its end."""

import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import gpu_asian
from gpu_asian.api.settings import Settings
from gpu_asian.api.workers import FOLDER_VARIABLE, Place
from support.machine import COMMAND, EXAMPLES, posix
from support.serving import ENDLESS, QUOTE, launched, metric, problem, until

SERVE = [*COMMAND, "serve", "--port", "0"]


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def finishes_on_sigterm(process, client):
    """A request that is half sent at the signal is still priced."""
    text, begun = json.dumps(QUOTE).encode(), []

    def body():
        yield text[:10]
        begun.append(True)
        until(late.done)
        yield text[10:]

    with ThreadPoolExecutor() as pool:
        late = pool.submit(client.post, "/v1/price?deadline=2", json=ENDLESS)
        answer = pool.submit(client.post, "/v1/price", content=body())
        until(lambda: begun and metric(client, "running", lane="long"))
        process.send_signal(signal.SIGTERM)
        problem(late.result(), 504, "deadline_exceeded")
        assert answer.result().json() == gpu_asian.price(QUOTE).model_dump(mode="json")
    assert process.wait(60) == 0


@posix
def test_logs_are_json_with_ids_and_no_key_and_sigterm_finishes_the_requests_in_hand(tmp_path):
    key, settings = "k-7d1f0a", {"GPU_ASIAN_LOG_LEVEL": "debug", "GPU_ASIAN_THREADS": "1"}
    with launched(SERVE, tmp_path, GPU_ASIAN_API_KEYS=key, **settings) as (process, client):
        refused = client.get(f"/{key}?key={key}", headers={"X-API-Key": key + "x", "X-Request-ID": key})
        client.headers["Authorization"] = f"Bearer {key}"
        named = client.post("/v1/price", json=QUOTE, headers={"X-Request-ID": "desk-1"})
        unsound = client.get("/v1/products/CL/expiries?first=2025-01", headers={"X-Request-ID": '"}<b>'})
        finishes_on_sigterm(process, client)
    requests = {line["request_id"]: line for line in lines(tmp_path / "out")}
    assert named.headers["x-request-id"] == "desk-1"
    line = requests["desk-1"]
    assert line.items() >= {"route": "/v1/price", "status": 200, "method": "POST"}.items()
    assert 0 < line["compute_seconds"] <= line["seconds"] - line["queue_seconds"]
    assert requests[refused.headers["x-request-id"]]["code"] == "unauthorized"
    assert unsound.headers["x-request-id"].isalnum()
    assert requests[unsound.headers["x-request-id"]]["route"] == "/v1/products/{product}/expiries"
    assert any(line["message"].startswith("Ready") for line in lines(tmp_path / "err"))
    assert key not in (tmp_path / "out").read_text() + (tmp_path / "err").read_text()


@pytest.mark.slow
def test_with_no_backend_it_is_live_but_not_ready(tmp_path):
    # By default uvicorn imports from the working folder, whose source would hide the installed package.
    uvicorn = [sys.executable, "-P", "-m", "uvicorn", "--app-dir", str(EXAMPLES), "--port", "0"]
    args = [*uvicorn, "--factory", "gpu_asian.api.app:create_app"]
    with launched(args, tmp_path, GPU_ASIAN_BACKEND="cuda", CUDA_VISIBLE_DEVICES="") as (_, broken):
        assert broken.get("/health/live").status_code == 200
        ready = broken.get("/health/ready")
        assert ready.status_code == 503
        assert "cuda is unavailable" in ready.json()["reason"]
        problem(broken.post("/v1/price", json=QUOTE), 503, "backend_unavailable")


@posix
@pytest.mark.slow
def test_workers_share_their_metrics_and_one_that_dies_is_replaced(tmp_path):
    def ready(count):
        found = [line["pid"] for line in lines(tmp_path / "err") if line["message"].startswith("Ready")]
        return len(found) == count and found

    with launched([*SERVE, "--workers", "2"], tmp_path, GPU_ASIAN_THREADS="1") as (process, client):
        first, second = until(lambda: ready(2))
        client.headers["Connection"] = "close"
        for idle in first, second:  # so that the other must answer
            os.kill(idle, signal.SIGSTOP)
            try:
                assert client.post("/v1/price", json=QUOTE).status_code == 200
                until(lambda: len(lines(tmp_path / "out")) == 1 + (idle == second))  # noqa: B023
            finally:
                os.kill(idle, signal.SIGCONT)
        assert [line["pid"] for line in lines(tmp_path / "out")] == [second, first]
        os.kill(first, signal.SIGKILL)
        until(lambda: ready(3))
        until(lambda: client.get("/health/ready").status_code == 200)
        assert (metric(client, "requests_total", route="/v1/price"), metric(client, "ready")) == (2, 1)
        finishes_on_sigterm(process, client)


@posix
@pytest.mark.parametrize(
    ("settings", "visible", "expected"),
    [
        ({"cards": "3,1"}, None, ["3", "1"]),
        ({"workers": 2}, None, ["0", "1"]),
        ({"cards": "2,0"}, "GPU-a, GPU-b, GPU-c", ["GPU-c", "GPU-a"]),
        ({"workers": 3}, "5,7", ["5", "7", ""]),
    ],
)
def test_each_worker_sees_one_card_and_all_must_be_ready(monkeypatch, tmp_path, settings, visible, expected):
    places, seen = [], []
    for _ in expected:
        given = {} if visible is None else {"CUDA_VISIBLE_DEVICES": visible}
        monkeypatch.setattr(os, "environ", given | {FOLDER_VARIABLE: str(tmp_path)})
        places.append(Place.take(Settings(**settings)))
        seen.append(os.environ["CUDA_VISIBLE_DEVICES"])
    assert seen == expected
    for place in places:
        assert "starting" in places[0].any_reason()
        place.report(None)
    assert places[0].any_reason() is None
    places[1].report("the card is lost")
    assert places[0].any_reason() == "worker 1: the card is lost"
