"""The commands that describe the listed products."""

import json

from typer.testing import CliRunner

import gpu_asian
from gpu_asian.cli.main import app


def run(*args):
    return CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False).stdout


def test_expiries_are_csv_in_a_pipe():
    assert (
        run("expiries", "cl", "2020-05", "2020-06")
        == "contract_month,last_trade\n2020-05,2020-04-21\n2020-06,2020-05-19\n"
    )
    assert run("expiries", "CL", "2020-09", "--options").endswith("2020-09,2020-08-20,2020-08-17\n")


def test_a_product_as_listed_can_be_pasted_as_ones_own(tmp_path):
    brent = json.loads(run("products", "--format", "json"))["BRN"]
    (tmp_path / "own.json").write_text(json.dumps({"=mine": brent | {"aliases": []}}))
    assert run("expiries", "=mine", "2016-01", "2016-12", "--products", tmp_path / "own.json") == run(
        "expiries", "B", "2016-01", "2016-12"
    )
    assert "\n'=mine," in run("products", "--products", tmp_path / "own.json")
    table = run("products", "--format", "table")
    assert all(name in table for name in gpu_asian.products())
