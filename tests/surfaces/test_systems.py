"""Where Windows differs: encodings, pipes, open files and signals. CI also runs these under Wine."""

import csv
import io
import json
import os
import subprocess
import sys
import time

import pytest

import gpu_asian
from gpu_asian import InputError
from gpu_asian.files.text import write_file
from support.machine import COMMAND, EXAMPLES
from support.requests import black, market, trade
from support.serving import QUOTE, launched

windows = pytest.mark.skipif(sys.platform != "win32", reason="elsewhere an open file can be replaced")
NAME = "\u00d8l \u77f3\u6cb9"  # no one code page of Windows has all of these


def test_names_and_output_do_not_depend_on_the_code_page(tmp_path):
    request = {"market": market(black()), "trades": [trade([0.5, 1], id=NAME)]}
    path = tmp_path / f"{NAME}.json"
    path.write_text(json.dumps(request, ensure_ascii=False), encoding="utf-8")
    strict = {
        "PYTHONIOENCODING": "cp1252",
        "PYTHONWARNDEFAULTENCODING": "1",
        "PYTHONWARNINGS": "default::EncodingWarning",
    }
    done = subprocess.run([*COMMAND, "price", path], capture_output=True, env=os.environ | strict)
    assert done.returncode == 0, done.stderr
    assert b"gpu_asian" not in done.stderr  # as a warning would name its file
    assert b"\r" not in done.stdout
    [row] = csv.DictReader(io.StringIO(done.stdout.decode("utf-8")))
    assert (row["id"], float(row["price"])) == (NAME, gpu_asian.price(request).results[0].price)


def test_a_reader_that_leaves_is_not_reported_as_a_full_disk():
    words = [*COMMAND, "grid", "--curve", EXAMPLES / "wti_curve.csv", "--product", "CL", "--vol", "0.3"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        said = process.stderr.read()
    assert process.returncode == 1
    assert b"error" not in said.lower()


def test_the_service_ends_cleanly_on_this_systems_signal(tmp_path):
    """The process sends it to itself, since Windows sends a Ctrl-Break only within a console."""
    code = f"""
import pathlib, signal, sys, threading, time
from gpu_asian.cli.main import main

def stop_when_told():
    while not pathlib.Path({str(tmp_path / "stop")!r}).exists():
        time.sleep(0.05)
    signal.raise_signal(signal.SIGBREAK if sys.platform == "win32" else signal.SIGTERM)

threading.Thread(target=stop_when_told, daemon=True).start()
main()
"""
    with launched([sys.executable, "-P", "-c", code, "serve", "--port", "0"], tmp_path) as (process, client):
        answer = client.post("/v1/price", json=QUOTE)
        assert answer.json() == gpu_asian.price(QUOTE).model_dump(mode="json")
        (tmp_path / "stop").touch()
        assert process.wait(120) == 0


@windows
def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path, monkeypatch):
    path = tmp_path / "prices.csv"
    path.write_bytes(b"old")
    with path.open("rb") as scanner:
        monkeypatch.setattr(time, "sleep", lambda _: scanner.close())
        write_file(path, b"new")
        assert scanner.closed
    assert path.read_bytes() == b"new"


@windows
def test_a_file_that_stays_open_is_named_and_kept(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_bytes(b"old")
    with path.open("rb"), pytest.raises(InputError, match=r"prices\.csv: .* close the file"):
        write_file(path, b"new")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("prices.csv", b"old")]
