"""Settings, the address and the API keys."""

import os
import signal
from types import SimpleNamespace

import pytest
import uvicorn
from typer.testing import CliRunner

from gpu_asian import InputError
from gpu_asian.api.settings import Settings, load_settings, variable
from gpu_asian.cli.main import app
from support.machine import PROJECT, posix
from support.serving import QUOTE, hosted, problem


@pytest.fixture
def serve(monkeypatch):
    """Runs `gpu-asian serve` as far as uvicorn, which is given back its arguments and opens no socket."""
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*flags):
        given = {}
        monkeypatch.setattr(uvicorn, "run", lambda *_, **options: given.update(options))
        CliRunner().invoke(app, ["serve", *flags], catch_exceptions=False)
        return given

    return run


def test_it_listens_on_loopback_by_default(serve):
    assert serve().items() >= {"host": "127.0.0.1", "port": 8000, "workers": 1}.items()


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "localhost.example"])
def test_listening_wider_takes_a_key_or_a_flag(serve, host):
    with pytest.raises(InputError, match="--allow-no-key"):
        serve("--host", host)
    os.environ["GPU_ASIAN_API_KEYS"] = "secret"
    assert serve("--host", host)["host"] == host
    del os.environ["GPU_ASIAN_API_KEYS"]
    assert serve("--host", host, "--allow-no-key")["host"] == host


def test_windows_takes_one_worker(serve, monkeypatch):
    monkeypatch.setattr("gpu_asian.api.server.sys", SimpleNamespace(platform="win32"))
    with pytest.raises(InputError, match="Windows takes only one"):
        serve("--workers", "2")


@posix
def test_a_flag_overrides_its_variable(serve):
    os.environ.update(GPU_ASIAN_PORT="9001", GPU_ASIAN_CARDS="0,2", GPU_ASIAN_MAX_TRADES="1e3")
    assert serve().items() >= {"port": 9001, "workers": 2}.items()
    assert serve("--port", "9002")["port"] == 9002
    assert (load_settings().port, load_settings().max_trades) == (9002, 1000)  # as a worker finds them


@pytest.mark.parametrize(
    ("name", "value"),
    [("QUEUE_SIZE", "0"), ("MAX_WORK", "lots"), ("CARDS", "1,1"), ("BACKEND", "gpu"), ("API_KEYS", "sécret")],
)
def test_a_bad_setting_is_named(serve, name, value):
    os.environ[f"GPU_ASIAN_{name}"] = value
    with pytest.raises(InputError, match=f"GPU_ASIAN_{name}") as refusal:
        serve()
    assert "cret" not in str(refusal.value)


def test_a_file_with_no_key_does_not_leave_the_service_open(serve, tmp_path):
    (keys := tmp_path / "keys").write_text("# none yet\n")
    for path in keys, tmp_path / "absent":
        with pytest.raises(InputError):
            serve("--api-keys-file", str(path))


def test_keys(tmp_path):
    (keys := tmp_path / "keys").write_bytes(b"# the oil desk\r\nthird\r\n")
    with hosted(api_keys="first, second", api_keys_file=keys) as client:
        for headers in {"Authorization": "Bearer first"}, {"X-API-Key": "second"}, {"X-API-Key": "third"}:
            assert client.post("/v1/price", json=QUOTE, headers=headers).status_code == 200
        for key in "", "firs", "firstt", "desk", "first, second":
            refusal = client.post("/v1/price", json=QUOTE, headers={"X-API-Key": key})
            problem(refusal, 401, "unauthorized")
            assert refusal.headers["www-authenticate"] == "Bearer"
        for path, operations in client.get("/openapi.json").json()["paths"].items():
            [(method, described)] = operations.items()
            status = client.request(method, path).status_code
            assert (status == 401) == ("security" in described) == (not path.startswith("/health/"))
        assert client.get("/docs").status_code == 200


def test_every_setting_is_documented():
    page = (PROJECT / "docs/service.md").read_text(encoding="utf-8")
    assert not [name for name in Settings.model_fields if f"`{variable(name)}`" not in page]
