"""Results in each format hold the same figures, and a user's text stays text."""

import csv
import json
from pathlib import Path

import openpyxl
import pyarrow.parquet as pq
import pytest

import gpu_asian

IDS = ["=1+1", "{=SUM(A1)}", "<r><t>x</t></r>"]
MARKET = {
    "valuation_date": "2024-04-03",
    "underlyings": {"CL": {"forward": 75, "model": {"kind": "black", "vol": 0.3}}},
}


@pytest.fixture(scope="module")
def result():
    trades = [
        {
            "id": name,
            "underlying": underlying,
            "option": "call",
            "strike": 75,
            "average": {"period": period},
            "quantity": 10,
        }
        for name, underlying, period in zip(
            IDS, ["CL", "XX", "CL"], ["2024-Q3", "2024-05", "2024-05"], strict=True
        )
    ]
    return gpu_asian.price({"market": MARKET, "trades": trades, "explain": True})


def test_every_format_holds_the_same_prices(result, tmp_path):
    strip, _, single = result.results
    prices = [strip.price, *(month.price for month in strip.months), None, single.price]
    for form in ("csv", "json", "xlsx", "parquet"):
        gpu_asian.write(result, tmp_path / f"out.{form}")
    with (tmp_path / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["price"]) if row["price"] else None for row in rows] == prices
    assert [row["month"] for row in rows] == ["", "2024-07", "2024-08", "2024-09", "", ""]
    assert json.loads((tmp_path / "out.json").read_text()) == result.model_dump(mode="json")
    assert pq.read_table(tmp_path / "out.parquet")["price"].to_pylist() == prices
    assert gpu_asian.to_polars(result)["price"].to_list() == prices
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert [cell.value for cell in book["Results"]["B"][1:]] == [x and float(f"{x:.16g}") for x in prices]
    assert book["Fixings"].max_row - 1 == 22 + 22 + 20 + 22  # the NYMEX days of July to September, and of May

    assert rows[0]["id"] == "'=1+1"
    ids = [cell for cell in book["Results"]["A"][1:] if cell.row in (2, 6, 7)]
    assert [(cell.data_type, cell.value.removeprefix("'")) for cell in ids] == [("s", name) for name in IDS]


def test_a_strip_is_counted_once_in_a_frame(result):
    frame, fixings = gpu_asian.to_pandas(result), gpu_asian.to_pandas(result, fixings=True)
    strip, _, single = result.results
    assert frame["value"].sum() == pytest.approx(strip.value + single.value)
    assert frame["month_value"].sum() == pytest.approx(strip.value)
    assert fixings.groupby("month")["weight"].sum().tolist() == pytest.approx([1, 1, 1])


def test_a_failed_write_leaves_the_old_file(result, tmp_path, monkeypatch):
    def fill_the_disk(path, data):
        with path.open("wb") as file:
            file.write(data[:10])
        raise OSError(28, "No space left on device")

    (out := tmp_path / "out.xlsx").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(gpu_asian.InputError, match="No space left"):
        gpu_asian.write(result, out)
    assert (list(tmp_path.iterdir()), out.read_text()) == ([out], "old")
