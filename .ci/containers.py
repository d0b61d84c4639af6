"""containers.py FOLDER: makes the images' files there, and starts on them what FOLDER/compose.json lists.

Each command runs with only its image's and its service's variables, and as the image's user if this is root.
Addresses become free ports on loopback.
"""

import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from ctypes.util import find_library
from http.client import HTTPConnection
from pathlib import Path

from images import PROJECT, Images

import gpu_asian

FOLDER = Path(sys.argv[1])
SERVICES = json.loads((FOLDER / "compose.json").read_text())["services"]
IMAGES = Images(FOLDER)
KEY = secrets.token_hex()
PATIENCE = 240  # seconds

with ExitStack() as held:
    PORTS = {
        port: held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
        for port in ("8000", "8786", "8787")
    }


def local(text: str) -> str:
    text = text.replace("0.0.0.0", "127.0.0.1").replace("//scheduler:", "//127.0.0.1:")
    return IMAGES.moved(re.sub(rf"\b({'|'.join(PORTS)})\b", lambda port: str(PORTS[port[0]]), text))


class Container:
    """A service of the compose file, on its image."""

    def __init__(self, name: str, **env: str) -> None:
        service = SERVICES[name]
        self.name, self._stage = name, IMAGES.enter(service["build"]["target"])
        assert self._stage.user, f"{name} runs as root"
        self._env = self._stage.env | {"GPU_ASIAN_THREADS": "2"} | service.get("environment", {}) | env
        own, entrypoint = self._stage.words, service["entrypoint"]
        self.command = (entrypoint or own["ENTRYPOINT"]) + (
            service["command"] or own["CMD"] * (not entrypoint)
        )
        self._check = service.get("healthcheck", {}).get("test", ["CMD", *own["HEALTHCHECK"]])[1:]
        for secret in service.get("secrets", ()):
            Path(local(secret["target"])).parent.mkdir(parents=True, exist_ok=True)
            Path(local(secret["target"])).write_text(KEY)

    @contextmanager
    def start(self, words: list[str]) -> Iterator[tuple[subprocess.Popen[bytes], Path]]:
        """The process and its log, which is shown if a check fails."""
        user, log = self._stage.user if os.getuid() == 0 else None, FOLDER / f"{secrets.token_hex(4)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                list(map(local, words)),
                cwd=local(self._stage.workdir),
                env={name: local(value) for name, value in self._env.items()} | {"TMPDIR": f"{FOLDER}/tmp"},
                user=user,
                group=user,
                extra_groups=[] if user else None,
                stdout=file,
                stderr=file,
            )
        try:
            yield process, log
        except BaseException:
            print(f"-- {self.name}: {' '.join(words)}\n{log.read_text()}", file=sys.stderr)
            raise
        finally:
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()

    def run(self, words: list[str]) -> tuple[int, str]:
        with self.start(words) as (process, log):
            return process.wait(PATIENCE), log.read_text()

    def healthy(self) -> bool:
        return self.run(self._check)[0] == 0

    @contextmanager
    def up(self, *, checked: bool = True) -> Iterator[None]:
        """Runs its command, which must be healthy only once started, and must end cleanly on SIGTERM."""
        assert not (checked and self.healthy()), f"{self.name} is healthy before it has started"
        with self.start(self.command) as (process, _):
            deadline = time.monotonic() + PATIENCE
            while checked and not self.healthy():
                assert process.poll() is None, f"{self.name} ended"
                assert time.monotonic() < deadline, f"{self.name} is not healthy"
                time.sleep(1)
            yield
            process.terminate()
            assert process.wait(PATIENCE) == 0, f"{self.name} ended with {process.returncode}"


def agree(found: list[float], requests: list[dict[str, object]]) -> None:
    """With this checkout's NumPy backend, which shares no compiled code with the image."""
    expected = []
    for each in requests:
        if "trades" in each:
            expected += [trade.price for trade in gpu_asian.price(each, "numpy").results]
        else:
            expected += list(gpu_asian.grid(each, "numpy").prices.flat)
    assert all(b is not None and abs(a - b) < 1e-4 for a, b in zip(found, expected, strict=True)), found


def check_service(container: Container) -> None:
    request = (PROJECT / "examples/trades.json").read_text()

    def post(key: str) -> tuple[int, bytes]:
        connection = HTTPConnection("127.0.0.1", PORTS["8000"], timeout=PATIENCE)
        connection.request("POST", "/v1/price", request, {"X-API-Key": key})
        answer = connection.getresponse()
        return answer.status, answer.read()

    with container.up():
        assert post("wrong")[0] == 401
        result = json.loads(post(KEY)[1])
        assert result["backend"] != "numpy"
        agree([each["price"] for each in result["results"]], [json.loads(request)])
    print(f"{container.name} is healthy, needs its key, and prices on {result['backend']}")


def check_cluster() -> None:
    job, batch = PROJECT / "examples/overnight.jsonl", Container("batch")
    shutil.copy(job, local("/jobs"))
    with Container("scheduler").up(), Container("worker").up(checked=False):
        code, said = batch.run([*batch.command, job.name, "--out", "out"])
        assert code == 0, said
    found = gpu_asian.read_batch(local("/jobs/out"))["price"].to_pylist()
    agree(found, list(map(json.loads, job.read_text().splitlines())))
    print(f"batch priced {len(found)} options through scheduler and worker")


def check_cuda() -> None:
    code = "import cupy; from cupy_backends.cuda.libs import nvrtc; assert 90 in nvrtc.getSupportedArchs()"
    status, said = Container("service-gpu").run(["python", "-c", code])
    assert status == 0, said
    assert not list(IMAGES.root.rglob("libcublas.so*")), "the image holds a library that nothing calls"
    if find_library("cuda"):
        return check_service(Container("service-gpu"))
    for container in map(Container, ("service-gpu", "worker-gpu")):
        status, said = container.run(container.command)
        assert (status, "no NVIDIA driver" in said) == (2, True), said
    print("The CUDA image loads CuPy and NVRTC, and with no card its services stop and say why")
    return check_service(Container("service-gpu", GPU_ASIAN_BACKEND="auto"))


os.umask(0o022)
(FOLDER / "tmp").mkdir()
(FOLDER / "tmp").chmod(0o1777)
IMAGES.build(PROJECT / "docker/Dockerfile")
check_service(Container("service"))
check_cluster()
check_cuda()
