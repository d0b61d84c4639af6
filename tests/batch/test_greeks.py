"""Greeks in a job's output."""

from datetime import date

import polars as pl
import pytest

import gpu_asian
from gpu_asian import run_batch
from gpu_asian.batch.layout import GREEKS, SCHEMA, WIDE_GREEKS
from gpu_asian.pricing.results import BUCKETED, FIGURES
from support.batch import grid_request, price_request, rows_in
from support.requests import black, market, simulation, trade

pytestmark = pytest.mark.usefixtures("pool")

CONTRACTS = {"2024-06": 80.0, "2024-07": 79.0, "2024-08": 78.5}
MARKET = market(black(), {"contracts": CONTRACTS}, 0.05, "2024-04-03", "CL")
MONTHS, STRIKES = ["2024-05", "2024-06"], [75.0, 80.0, 85.0]


def near(figure):
    """A grid's cell and the same trade differ by rounding, which a difference quotient magnifies."""
    return figure if figure is None else pytest.approx(figure, rel=1e-5, abs=1e-9)


def test_every_greek_has_a_column():
    assert GREEKS + WIDE_GREEKS == FIGURES


@pytest.mark.parametrize("method", [{"kind": "auto"}, simulation(4096)])
def test_a_job_files_grid_and_trades_carry_the_librarys_greeks(out, method):
    shared = {"market": MARKET, "method": method, "greeks": [*FIGURES, *BUCKETED]}
    trades = [trade({"period": month}, strike, underlying="CL") for month in MONTHS for strike in STRIKES]
    run_batch(shared | {"grids": [{"months": 2, "strikes": STRIKES}], "trades": trades}, out)
    rows, results = rows_in(out), gpu_asian.price(shared | {"trades": trades}).results
    for row, greeks in zip(rows, [each.greeks for each in results] * 2, strict=True):
        for name in FIGURES:
            assert row[name] == near(getattr(greeks, name))
            assert row[f"{name}_error"] == near(getattr(greeks.errors, name, None))
        buckets = [(name, each) for name in BUCKETED for each in getattr(greeks, name)]
        assert len(buckets) > 2
        for found, (name, each) in zip(row["buckets"], buckets, strict=True):
            assert (found["greek"], found["contract"]) == (name, each.contract)
            assert (found["expiry_date"] or found["expiry_time"]) == each.expiry
            assert (found["value"], found["error"]) == (near(each.value), near(each.error))
            assert found["lots"] == (each.lots if row["request"] == 2 else None)
    assert pl.read_parquet(out)["buckets"].to_list() == [row["buckets"] for row in rows]


def test_only_a_job_that_needs_them_has_the_further_columns(out, tmp_path):
    smile = {"expiry": 1.0, "strikes": [80.0, 100.0, 120.0], "vols": [0.33, 0.3, 0.29]}
    quotes = price_request(market=market(black({"smiles": [smile]})), greeks=["vega_by_quote"])
    run_batch([grid_request(), quotes], out)
    assert [bucket["strike"] for bucket in rows_in(out)[-1]["buckets"]] == smile["strikes"]
    run_batch([grid_request(greeks=["delta", "skew_by_expiry"])], tmp_path / "narrow")
    assert pl.read_parquet(tmp_path / "narrow").columns == SCHEMA.names


def test_a_job_files_scenarios_and_greeks_are_sticky(out):
    smile = {"expiry": 1.0, "moneyness": [0.8, 1.0, 1.2], "vols": [0.36, 0.3, 0.29]}
    option = trade({"times": [1.0]}, 80.0, "put")
    job = {"market": market(black({"smiles": [smile]}), 100.0), "trades": [option], "greeks": ["delta"]}
    run_batch(job | {"sticky": "strike", "scenarios": {"up": {"price": 10.0}}}, out)
    [flat] = gpu_asian.price(job | {"market": market(black(0.36), 110.0)}).results
    [row] = rows_in(out)
    assert (row["price"], row["delta"]) == pytest.approx((flat.price, flat.greeks.delta), rel=1e-4)


def test_an_expiry_is_a_date_or_a_time(out):
    dated = market(black({"dates": ["2024-12-02"], "values": [0.3]}), today="2024-04-03")
    timed = market(black({"times": [0.75], "values": [0.3]}))
    run_batch([grid_request(market=each, greeks=["vega_by_expiry"]) for each in (dated, timed)], out)
    found = {(each["expiry_date"], each["expiry_time"]) for row in rows_in(out) for each in row["buckets"]}
    assert found == {(date(2024, 12, 2), None), (None, 0.75)}


def test_what_was_not_asked_for_is_null_and_no_risk_is_an_empty_list(out):
    asked = [["delta"], ["correlation"]]
    run_batch([make(greeks=each) for each in asked for make in (grid_request, price_request)], out)
    found = {(row["request"], row["delta"] is None, row["vega"], str(row["buckets"])) for row in rows_in(out)}
    assert found == {(n, n > 2, None, "[]" if n > 2 else "None") for n in (1, 2, 3, 4)}
