"""The lanes, the bounds on them, and the stopping of work. The load benchmark has the times."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

import gpu_asian
from gpu_asian.api import examples, risk_examples
from gpu_asian.api.queueing import quotes
from gpu_asian.api.queueing.runs import Run
from gpu_asian.api.routes import exchange
from gpu_asian.api.routes.queued import QueuedRoute
from gpu_asian.base.pauses import pause, watched
from support.requests import bachelier, black, continuous, market, simulation, spiky, square_root, trade
from support.serving import ENDLESS, QUOTE, hosted, metric, problem, unanswered, until

SHAPES = {
    "description": "",
    "request": gpu_asian.PriceRequest,
    "result": gpu_asian.PriceResult,
    "examples": {},
}


@contextmanager
def gated(least_work, **settings):
    """A service whose /gated prices only once the gate is open. Also a way to post in the background."""
    gate = threading.Event()

    def call(request, backend):
        while not gate.wait(0.02):
            pause()
        return gpu_asian.price(request, backend)

    route = QueuedRoute(path="/gated", call=call, least_work=least_work, **SHAPES)
    with hosted(route, **settings) as client, ThreadPoolExecutor(20) as pool:
        try:
            yield client, gate, lambda body=QUOTE: pool.submit(client.post, "/gated", json=body)
        finally:
            gate.set()


@pytest.fixture(scope="module")
def roomy():
    with hosted(max_work=1e20) as client:
        yield client


def test_quotes_pass_four_simulations_which_stop_when_their_clients_leave(client):
    left = metric(client, "requests_total", code="client_left")
    with ExitStack() as stack:
        for _ in range(4):
            stack.enter_context(unanswered(client, "/v1/price", ENDLESS))
        until(lambda: metric(client, "running", lane="long") == 4)
        assert client.post("/v1/price", json=QUOTE).json() == gpu_asian.price(QUOTE).model_dump(mode="json")
        assert client.post("/v1/grid", json=examples.LISTED_GRID).status_code == 200
        assert metric(client, "running", lane="long") == 4
    until(lambda: metric(client, "running") == 0, seconds=20)
    assert metric(client, "requests_total", code="client_left") == left + 4


def test_long_requests_take_turns():
    quick = QueuedRoute(path="/long", call=gpu_asian.price, least_work=1e10, **SHAPES)
    with hosted(quick) as client, unanswered(client, "/v1/price", ENDLESS):
        until(lambda: metric(client, "running", lane="long"))
        assert client.post("/long", json=QUOTE).status_code == 200
        until(lambda: metric(client, "running", lane="long") == 1)


def test_work_stops_at_the_requests_deadline(client):
    assert (
        problem(client.post("/v1/price?deadline=0.1", json=ENDLESS), 504, "deadline_exceeded")["limit"]
        is None
    )
    until(lambda: metric(client, "running") == 0, seconds=20)
    for bad in "0", "-1", "nan", "inf", "soon", "":
        assert (
            problem(client.post(f"/v1/price?deadline={bad}", json=QUOTE), 422, "invalid_input")["field"]
            == "deadline"
        )


@pytest.mark.parametrize("path", ["/price", "/grid", "/compare", "/distribution", *risk_examples.BY_PATH])
def test_every_route_stops_at_its_deadline(roomy, monkeypatch, path):
    ends, call = [], Run.__call__
    monkeypatch.setattr(Run, "__call__", lambda run: ends.append(call(run)) or ends[-1])
    request = risk_examples.BY_PATH.get(path, risk_examples.BY_PATH["/scenarios/grid"])["wti"]["value"]
    if path == "/calibrate":
        months = [{"period": f"2024-0{month}"} for month in (5, 6, 7)]
        calls = [{"average": each, "option": "call", "strike": 85, "price": 3} for each in months]
        request = request | {"model": "heston", "quotes": calls * 150}
    elif path == "/exposure":  # it keeps every path's values, so it refuses an endless number
        request = request | {"method": {"kind": "monte_carlo", "paths": 10**7}}
    else:
        request = request if "grid" in path or path in ("/pnl", "/scenarios", "/value-at-risk") else ENDLESS
        request = request | {"method": ENDLESS["method"], "greeks": ["vega"] * (path in ("/price", "/grid"))}
    with unanswered(roomy, f"/v1{path}?deadline=0.1", request):
        until(lambda: metric(roomy, "requests_total", route=f"/v1{path}"))
    assert metric(roomy, "requests_total", route=f"/v1{path}", code="deadline_exceeded") == 1
    until(lambda: ends, seconds=30)
    assert ends == [None]  # stopped, and not finished


def test_a_request_cannot_outstay_the_services_deadline():
    with gated(1e10, deadline_seconds=0.2) as (client, _, _):
        found = problem(client.post("/gated?deadline=1000", json=QUOTE), 504, "deadline_exceeded")
        assert found["limit"] == {"name": "GPU_ASIAN_DEADLINE_SECONDS", "value": 0.2}

        def stalled():
            yield b"{"
            until(lambda: metric(client, "requests_total", route="/v1/price"))

        problem(client.post("/v1/price", content=stalled()), 504, "deadline_exceeded")


def test_a_body_that_stops_arriving_is_refused(client, monkeypatch):
    monkeypatch.setattr(exchange, "_SILENCE", 0.05)
    before = metric(client, "requests_total", code="request_timeout")

    def stalled():
        yield b"{"
        until(lambda: metric(client, "requests_total", code="request_timeout") > before)

    problem(client.post("/v1/price", content=stalled()), 408, "request_timeout")


def test_a_full_lane_refuses_at_once_and_loses_nothing():
    with gated(1e10, queue_size=2) as (client, gate, post):
        answers = [post() for _ in range(9)]
        with unanswered(client, "/gated", QUOTE):
            until(lambda: (metric(client, "running"), metric(client, "waiting")) == (8, 2))
            refusal = client.post("/gated", json=QUOTE)
            assert problem(refusal, 503, "queue_full")["limit"] == {
                "name": "GPU_ASIAN_QUEUE_SIZE",
                "value": 2,
            }
            assert int(refusal.headers["retry-after"]) >= 1
            assert client.post("/v1/price", json=QUOTE).status_code == 200
        until(lambda: metric(client, "running") + metric(client, "waiting") == 9)
        assert not any(each.done() for each in answers)
        gate.set()
        assert [each.result().status_code for each in answers] == [200] * 9
        until(lambda: metric(client, "queue_seconds_count", route="/gated") == 10)
        parts = [
            metric(client, f"{name}_seconds_sum", route="/gated") for name in ("queue", "compute", "request")
        ]
        # They took turns, so each waited for longer than it ran.
        assert parts[2] > parts[0] + parts[1] > 2 * parts[1] > 0


def test_large_bodies_share_a_budget_of_bytes():
    large = QUOTE | {"trades": [trade([1], id="x" * 100_000)]}
    with gated(1e10, queue_bytes=150_000) as (client, gate, post):
        first = post(large)
        until(lambda: metric(client, "running"))
        refusal = problem(client.post("/v1/price", json=large), 503, "queue_full")
        assert refusal["limit"]["name"] == "GPU_ASIAN_QUEUE_BYTES"
        gate.set()
        assert first.result().status_code == client.post("/v1/price", json=large).status_code == 200


def test_work_that_only_looked_quick_moves_to_a_slower_lane():
    lanes = []

    def call(request, backend):
        lanes.append(threading.current_thread().name)
        while lanes[-1] == "quote":
            pause()
        return gpu_asian.price(request, backend)

    with hosted(QueuedRoute(path="/slow", call=call, **SHAPES)) as client:
        assert client.post("/slow", json=QUOTE).json() == gpu_asian.price(QUOTE).model_dump(mode="json")
    assert lanes == ["quote", "short"]


@pytest.mark.parametrize("model", [black(), square_root(), spiky(), bachelier()], ids=range(4))
@pytest.mark.parametrize("method", [{"kind": "auto"}, simulation(2048)], ids=["auto", "simulated"])
def test_quotes_priced_together_get_their_own_results(model, method):
    books = [[trade([0.2, 0.5], 20)], [trade([0.2, 0.5], 95), trade([1], id="b")], [trade([0.2, 0.5], 300)]]
    requests = [{"market": market(model), "method": method, "trades": trades} for trades in books]
    assert len({quotes.group_of(each) for each in requests} - {None}) == 1
    assert list(quotes.price_together(requests, "auto")) == [
        gpu_asian.price(each, "auto") for each in requests
    ]


def test_quotes_share_no_figure_of_the_whole_book(monkeypatch):
    class WithTotal(gpu_asian.PriceResult):
        total: float

    price = gpu_asian.price
    monkeypatch.setattr(gpu_asian, "price", lambda *args: WithTotal(**dict(price(*args)), total=1))
    assert list(quotes.price_together([QUOTE, QUOTE], "auto")) == [None, None]


def test_each_of_many_clients_at_once_gets_the_answer_it_would_get_alone(client):
    kinds = [
        lambda i: QUOTE | {"trades": [trade([0.5, 1], 70 + i)]},
        lambda i: QUOTE | {"trades": [trade([1], 70 + i), trade([1], underlying="unknown")]},
        lambda i: QUOTE | {"trades": [trade([1], strik=i)]},
        lambda i: QUOTE | {"market": market(black(0.2 + i / 100))},
    ]
    requests = [kind(i) for i in range(8) for kind in kinds]

    def post(request):
        return client.post("/v1/price", json=request).json() | {"instance": None}

    with ThreadPoolExecutor(32) as pool:
        assert list(pool.map(post, requests)) == list(map(post, requests))


@pytest.mark.parametrize(
    "method", ["auto", "levy", "edgeworth", "ju", "lower_bound", "upper_bound", "pde", "monte_carlo"]
)
@pytest.mark.parametrize("average", [[0.5, 1], continuous(0, 1)], ids=["discrete", "continuous"])
def test_every_method_can_be_stopped(method, average):
    class StopError(BaseException):
        pass

    def stop():
        raise StopError

    with watched(stop), pytest.raises(StopError):
        gpu_asian.price(QUOTE | {"trades": [trade(average)], "method": {"kind": method}})
