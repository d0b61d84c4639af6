"""The command, run as users run it."""

import csv
import io
import json
import os
import re
import select
import signal
import subprocess

import numpy as np
import pytest

import gpu_asian
from support.machine import COMMAND, EXAMPLES, PROJECT, command, posix, shared
from support.requests import market, square_root, trade

FROM_FILE = ["grid", "--curve", EXAMPLES / "wti_curve.csv", "--product", "CL", "--vol", "0.3"]
REAL_FILE = "market/nymex_futures_2014-12-29.csv"


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_real_wti_grid_by_each_method():
    path = shared(REAL_FILE)
    flags = [
        "grid",
        "--curve",
        path,
        "--product",
        "CL",
        "--vol",
        0.45,
        "--model",
        "square-root",
        "--format",
        "json",
    ]
    done = command(*flags)
    found = json.loads(done.stdout)
    assert np.shape(found["prices"]) == (72, 61)
    assert (found["labels"][0], found["labels"][-1], found["method"]) == ("2015-01", "2020-12", "transform")
    assert "2021-01, 2021-02" in found["warnings"][0] in done.stderr

    # The exchange settles futures on these same averages.
    settled = [float(row["SETTLE"]) for row in rows(path.read_text()) if row["PRODUCT SYMBOL"] == "CS"][1:35]
    np.testing.assert_allclose(found["forwards"][:34], settled, rtol=0, atol=0.00501)

    euler = json.loads(command(*flags, "--inversion", "euler").stdout)
    np.testing.assert_allclose(euler["prices"], found["prices"], rtol=0, atol=1e-8 * 53)
    simulated = json.loads(command(*flags, "--method", "monte-carlo", "--paths", 30_000).stdout)
    assert (
        abs(np.subtract(simulated["prices"], found["prices"])) < 4.5 * np.array(simulated["error_estimates"])
    ).all()


def test_flags_build_the_request_that_the_library_takes(tmp_path):
    curve = json.loads(command("read", "curve", EXAMPLES / "wti_curve.csv").stdout)
    given = market(square_root(), curve, 0.04, "2025-01-06", "CL")
    expected = gpu_asian.grid(
        {"market": given, "underlying": "CL", "option": "put", "months": 3, "strikes": [70, 75]}
    )
    flags = [
        *FROM_FILE,
        "--model",
        "square-root",
        "--rate",
        0.04,
        "--months",
        3,
        "--option",
        "put",
        "--strikes",
        "70,75",
    ]

    piped = command(*flags)
    assert (piped.returncode, [float(row["price"]) for row in rows(piped.stdout)]) == (
        0,
        expected.prices.ravel().tolist(),
    )
    assert command(*flags, "--out", tmp_path / "grid.json").stdout == ""
    assert json.loads((tmp_path / "grid.json").read_text()) == expected.model_dump(mode="json")
    assert os.listdir(tmp_path) == ["grid.json"]  # noqa: PTH208


@pytest.mark.parametrize(("subcommand", "name"), [("price", "trades.json"), ("grid", "grid.json")])
def test_the_example_requests(subcommand, name):
    expected = getattr(gpu_asian, subcommand)(json.loads((EXAMPLES / name).read_text()))
    assert json.loads(command(subcommand, EXAMPLES / name, "--format", "json").stdout) == expected.model_dump(
        mode="json"
    )


def test_a_failed_trade_exits_1_and_text_stays_text():
    ids = ["=1+1", "[red]x[/blue]\x1b[2J", "a\r=b"]
    trades = [
        trade([0.5], id=ids[0]),
        trade([0.5], underlying="Y", id=ids[1]),
        trade([0.5], id=ids[2], quantity=-1),
    ]
    request = json.dumps({"market": market(square_root()), "trades": trades})
    done = command("price", "-", stdin=request)
    first, failed, sold = rows(done.stdout)
    assert done.returncode == 1
    assert (first["id"], failed["price"], float(sold["value"])) == ("'=1+1", "", -float(first["price"]))
    assert "trades[1].underlying" in failed["failure"] in done.stderr
    table = command("price", "-", "--format", "table", stdin=request)
    assert "[red]x[/blue]\\x1b[2J" in table.stdout
    assert "\x1b" not in table.stdout + table.stderr


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ([*FROM_FILE[:-1], "-0.3"], "--vol: -0.3 is negative"),
        ([*FROM_FILE[:-1], "nan"], "--vol: nan"),
        ([*FROM_FILE[:-1], "45"], "0.28 is 28%"),
        (FROM_FILE[:-2], "--vol: missing"),
        ([*FROM_FILE, "--model", "sqrt"], "--model: 'sqrt' is not an option here. Use one of: black, "),
        ([*FROM_FILE, "--months", 200], "Set --months to 93"),
        ([*FROM_FILE, "--method", "transform", "--paths", 10], "--paths: does not apply"),
        ([*FROM_FILE, "--date", "6/1/25"], "--date: '6/1/25' is not a date"),
        ([*FROM_FILE, "--out", "nowhere/grid.csv"], "--out"),
        ([*FROM_FILE, "--backend", "gpu"], "'gpu' is not a backend"),
        (["grid", "--curve", EXAMPLES / "grid.json", *FROM_FILE[3:]], "not a futures curve"),
        (["grid", EXAMPLES / "grid.json", "--vol", 0.2], "--vol: does not apply"),
        (["price", EXAMPLES / "wti_curve.csv"], "not a list of trades"),
        (["price", "absent.json"], "absent.json: cannot be read"),
    ],
)
def test_bad_input_exits_2_with_the_cure(args, words):
    done = command(*args)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


def test_doctor_accounts_for_every_backend():
    done = command("doctor", "--format", "json", GPU_ASIAN_BACKEND="auto")
    report = json.loads(done.stdout)
    assert done.returncode == 0
    assert [each["name"] for each in report["backends"]] == ["cuda", "native", "numpy"]
    assert report["selected"] == next(each["name"] for each in report["backends"] if each["available"])
    for each in report["backends"]:
        assert each["self_check"] == "passed" if each["available"] else each["reason"]
    assert "M path steps a second" in command("doctor").stdout


def on_a_terminal(args, until):
    """Runs the command on a pseudo-terminal 100 columns wide, until it has shown some text."""
    import pty

    ours, theirs = pty.openpty()
    env = os.environ | {"COLUMNS": "100", "TERM": "xterm"}
    process = subprocess.Popen(
        [*COMMAND, *map(str, args)],
        stdout=theirs,
        stderr=theirs,
        env=env,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    )
    shown = b""
    while until not in shown and select.select([ours], [], [], 60)[0]:
        shown += os.read(ours, 65536)
    return process, shown.decode(errors="replace")


@posix
def test_a_person_gets_a_table_that_fits():
    process, shown = on_a_terminal([*FROM_FILE, "--model", "square-root"], b"gives them all")
    assert process.wait(60) == 0
    lines = [line for line in shown.splitlines() if line.startswith("20")]
    assert len(lines) == 72
    assert max(map(len, lines)) <= 100


@posix
def test_a_long_run_shows_progress_and_stops_on_ctrl_c():
    process, shown = on_a_terminal([*FROM_FILE, "--paths", 4_000_000_000], b"%")
    try:
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    finally:
        process.kill()
    assert "Pricing" in shown


def test_the_readmes_python_example_prints_what_plain_paths_give(capsys):
    [code] = re.findall(r"```python\n(.*?)```", (PROJECT / "README.md").read_text("utf-8"), re.DOTALL)
    names = {}
    exec(code, names)
    plain = {"kind": "monte_carlo", "paths": 200_000, "sequence": "pseudo", "control_variate": False}
    [paths] = gpu_asian.price({"market": names["market"], "trades": [names["call"]], "method": plain}).results
    assert float(capsys.readouterr().out) == pytest.approx(paths.price, abs=4 * paths.error_estimate)


def test_compare_shows_every_method_and_its_distance_from_the_best():
    found = rows(command("compare", EXAMPLES / "payoffs.json").stdout)
    best, *others = (row for row in found if row["id"] == "continuous" and row["price"])
    by_method = {row["method"]: row for row in others}
    assert (best["method"], len(others)) == ("recursion", 9)
    for row in others:
        assert float(row["distance"]) == float(row["price"]) - float(best["price"])
        assert float(row["seconds"]) > 0
        assert abs(float(row["distance"])) < 4 * float(row["error_estimate"] or 0.02)
    assert float(by_method["lower_bound"]["distance"]) < 0 < float(by_method["upper_bound"]["distance"])
    [refused] = (row["failure"] for row in found if (row["id"], row["method"]) == ("spikes", "levy"))
    assert "transform, monte_carlo" in refused
    table = command("compare", EXAMPLES / "trades.json", "--format", "table").stdout
    assert "transform (euler)" in table
    assert "Not applicable: closed_form" in table


def test_distribution_writes_its_table_and_its_plot(tmp_path):
    done = command("distribution", EXAMPLES / "trades.json", "--plot", tmp_path / "law.png")
    [expected, _] = gpu_asian.distribution(json.loads((EXAMPLES / "trades.json").read_text())).results
    assert [float(row["cdf"]) for row in rows(done.stdout) if row["id"] == expected.id] == list(expected.cdf)
    assert (tmp_path / "law.png").read_bytes().startswith(b"\x89PNG")
    assert (
        f"Mean {expected.mean:.8g}"
        in command("distribution", EXAMPLES / "trades.json", "--format", "table").stdout
    )
    refused = command("distribution", EXAMPLES / "trades.json", "--plot", tmp_path / "law.gif")
    assert (refused.returncode, "--plot" in refused.stderr) == (2, True)


def test_an_approximate_grid_has_blank_errors():
    flags = *FROM_FILE, "--months", 2, "--method", "lower-bound"
    assert {row["error_estimate"] for row in rows(command(*flags).stdout)} == {""}
    assert "no error estimate" in command(*flags, "--format", "table").stdout
