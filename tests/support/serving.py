"""The service, as a real server on loopback."""

import json
import os
import re
import socket
import subprocess
import threading
import time
from contextlib import contextmanager

import httpx
import uvicorn
from prometheus_client.parser import text_string_to_metric_families

from gpu_asian.api.app import create_app
from gpu_asian.api.settings import Settings
from support.requests import black, market, simulation, trade

QUOTE = {"market": market(black()), "trades": [trade([0.5, 1])]}
# Minutes of work, which a test must stop.
ENDLESS = {
    "market": market(black()),
    "trades": [trade([day / 252 for day in range(1, 46)])],
    "method": simulation(4 * 10**9),
}


def until(condition, seconds=300):
    """Its first true value. The time is only for a test that has gone wrong."""
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, "it did not happen"
        time.sleep(0.02)
    return found


def _client(port):
    return httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False, verify=False)


@contextmanager
def hosted(*routes, **settings):
    """A client of a server in this process, which has these routes more."""
    app = create_app(settings=Settings(**settings))
    for route in routes:
        route.add_to(app.router)
    server = uvicorn.Server(uvicorn.Config(app, host="127.0.0.1", port=0, log_config=None, lifespan="on"))
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        until(lambda: server.started or not thread.is_alive())
        with _client(server.servers[0].sockets[0].getsockname()[1]) as client:
            yield client
    finally:
        server.should_exit = True
        thread.join(60)


@contextmanager
def launched(args, folder, **env):
    """The process and a client. What it writes goes to `out` and `err` in the folder."""
    with (folder / "out").open("w") as out, (folder / "err").open("w") as err:
        process = subprocess.Popen(args, stdout=out, stderr=err, env=os.environ | env)
    try:
        address = until(lambda: re.search(r"http://127\.0\.0\.1:(\d+)", (folder / "err").read_text()))
        with _client(address[1]) as client:
            yield process, client
    finally:
        process.terminate()
        process.wait(60)


@contextmanager
def unanswered(client, path, body):
    """A request whose client leaves when the block ends."""
    text = json.dumps(body)
    with socket.create_connection(("127.0.0.1", client.base_url.port), timeout=60) as connection:
        connection.sendall(
            f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Length: {len(text)}\r\n\r\n{text}".encode()
        )
        yield


def metric(client, name, **labels):
    """The sum of its samples that have these labels."""
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = (each for family in families for each in family.samples if each.name == f"gpu_asian_{name}")
    return sum(each.value for each in samples if labels.items() <= each.labels.items())


def problem(answer, status, code):
    """The body of a refusal, which must have the one shape."""
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/problem+json")
    found = answer.json()
    assert (found["status"], found["code"], found["type"]) == (status, code, f"urn:gpu-asian:problem:{code}")
    assert found["instance"].endswith(answer.headers["x-request-id"])
    assert all(found[name] for name in ("title", "detail", "field", "cure"))
    assert found["errors"][0].items() >= {name: found[name] for name in ("code", "field", "cure")}.items()
    return found
