"""A pandas, Polars or Arrow table gives what the same table gives from a file, or as plain values."""

import datetime as dt
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

import gpu_asian
from gpu_asian import InputError
from support.machine import EXAMPLES

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")

TODAY = "2025-01-06"
BLACK = {"kind": "black", "vol": 0.3}
CONTRACTS = {"2025-02": 73.5, "2025-03": 72.9, "2025-04": 72.25, "2025-05": 71.8}
FIXINGS = {"2025-01-02": 73.1, "2025-01-03": 74.0, "2025-01-06": 73.5}
CRUDE = {"forward": {"contracts": CONTRACTS}, "fixings": FIXINGS, "model": BLACK}
MARKET = {"valuation_date": TODAY, "underlyings": {"CL": CRUDE}}
BOOK = {
    "id": ["a", "bad", "c"],
    "underlying": ["CL", "CL", "CL"],
    "option": ["call", "call", "put"],
    "strike": [74.0, None, 70.5],
    "period": ["Jan-25", "Feb-25", "Mar-25"],
    "lots": [2, 1, -3],
    "premium": [1.0, 1.0, 2.5],
    "desk": ["London", "Paris", None],
}
PLAIN = [
    {"id": "a", "option": "call", "strike": 74.0, "average": {"period": "2025-01"}, "quantity": 2000},
    {"id": "c", "option": "put", "strike": 70.5, "average": {"period": "2025-03"}, "quantity": -3000},
]
PLAIN = [trade | {"underlying": "CL", "premium": paid} for trade, paid in zip(PLAIN, (1.0, 2.5), strict=True)]
LIBRARIES = {
    "pandas": pd.DataFrame,
    "pandas with NA": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "arrow": pa.table,
}


def example(name):
    return pd.read_csv(EXAMPLES / f"{name}.csv", skiprows=1)


def with_crude(**fields):
    return MARKET | {"underlyings": {"CL": CRUDE | fields}}


def prices(result):
    return [trade.price for trade in result.results]


@pytest.mark.parametrize("table", LIBRARIES.values(), ids=LIBRARIES)
def test_a_wrong_row_fails_alone_and_is_named(table):
    first, bad, last = gpu_asian.price({"market": MARKET, "trades": table(BOOK)}).results
    expected = gpu_asian.price({"market": MARKET, "trades": PLAIN}).results

    assert [first.value, last.value] == [trade.value for trade in expected]
    assert (bad.id, bad.price, bad.failure.field) == ("bad", None, "trades, row 1, strike")
    assert (first.tags, last.tags) == ({"desk": "London"}, None)


def test_a_table_is_read_as_its_file_is():
    market = with_crude(forward=example("wti_curve"), fixings=example("wti_fixings"))
    from_files = with_crude(
        forward=gpu_asian.read_curve(EXAMPLES / "wti_curve.csv").value,
        fixings=gpu_asian.read_fixings(EXAMPLES / "wti_fixings.csv").value,
        model={"kind": "black", "vol": gpu_asian.read_vols(EXAMPLES / "wti_vols.csv").value},
    ) | {"rate": gpu_asian.read_rates(EXAMPLES / "rates.csv").value}
    market["underlyings"]["CL"]["model"] = {"kind": "black", "vol": example("wti_vols")}
    market["rate"] = example("rates")
    expected = gpu_asian.price_file(EXAMPLES / "book.csv", from_files)

    assert None not in prices(expected)
    assert prices(gpu_asian.price({"market": market, "trades": example("book")})) == prices(expected)
    assert prices(gpu_asian.price_file(example("book"), market)) == prices(expected)
    assert isinstance(market["rate"], pd.DataFrame)  # the request is left as it was


@pytest.mark.parametrize(
    ("call", "figure", "more"),
    [
        ("compare", "auto", {"method": {"kind": "monte_carlo", "paths": 1024}}),
        ("distribution", "variance", {"points": 5}),
        ("implied_vol", "vol", {}),
        ("pnl", "price", {}),
        ("scenarios", "value", {"price_shifts": [1.0], "vol_shifts": [0.0]}),
        ("value_at_risk", "value", {"moves": [{"prices": {"CL": 1.0}}]}),
        ("exposure", "value", {"horizons": ["2025-01-20"], "method": {"kind": "monte_carlo", "paths": 1024}}),
    ],
)
def test_every_call_takes_a_table_of_trades(call, figure, more):
    run, market = getattr(gpu_asian, call), with_crude(forward=pd.Series(CONTRACTS))
    table = pd.DataFrame(BOOK).iloc[1:]
    bad, last = run({"market": market, "trades": table, **more}).results
    [expected] = run({"market": MARKET, "trades": PLAIN[1:], **more}).results

    assert getattr(last, figure) == getattr(expected, figure) is not None
    assert bad.failure.field == "trades, row 1, strike"  # its label, though it is now the first


def test_a_prepared_table_keeps_its_rows_in_any_market():
    stale = pd.DataFrame({"Contract": list(CONTRACTS), "Settle": CONTRACTS.values(), "Date": "2025-01-03"})
    pricer = gpu_asian.prepare({"market": with_crude(forward=stale), "trades": pl.DataFrame(BOOK)})
    moved = with_crude(forward=pd.Series(CONTRACTS) + 1)
    plain = with_crude(forward={"contracts": {month: price + 1 for month, price in CONTRACTS.items()}})
    first, last = prices(gpu_asian.price({"market": plain, "trades": PLAIN}))

    assert prices(pricer.price(moved)) == [first, None, last]
    np.testing.assert_array_equal(pricer.arrays(moved)["price"], [first, np.nan, last])
    assert "market.underlyings.CL.forward: its figures are from 2025-01-03" in pricer.price().warnings[0]
    assert pricer.price(moved).warnings == []


def test_a_grid_takes_a_series_and_tells_what_it_skipped():
    grid = {"underlying": "CL", "months": 1, "strikes": [72]}
    curve = pd.Series(CONTRACTS | {"2025-06": np.nan})
    result = gpu_asian.grid(grid | {"market": with_crude(forward=curve)})

    assert result.prices.tolist() == gpu_asian.grid(grid | {"market": MARKET}).prices.tolist()
    assert result.warnings == [
        "market.underlyings.CL.forward, row 2025-06: skipped 2025-06, which has no price."
    ]


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2025-02", periods=4, freq="M"),
        pd.date_range("2025-02-01", periods=4, freq="MS"),
        pd.Index(["CLG25", "CLH25", "CLJ25", "CLK25"]),
        pd.Index(["Feb-25", "Mar-25", "Apr-25", "May-25"], name="Delivery"),
        pd.DatetimeIndex(["2025-01-21", "2025-02-20", "2025-03-20", "2025-04-22"]),  # last trading days
        pd.MultiIndex.from_product([[pd.Timestamp(TODAY)], list(CONTRACTS)]),
    ],
)
@pytest.mark.parametrize("name", [None, "Settle", "CL", "mine"])
def test_an_index_counts_as_a_column(index, name):
    curve = pd.Series(list(CONTRACTS.values()), index, name=name)
    assert gpu_asian.read_curve(curve, "CL").value == {"contracts": CONTRACTS}


def test_an_index_gives_ids_and_periods_and_a_fiscal_quarter_is_no_calendar_one():
    terms = {"underlying": "CL", "option": "call", "strike": 70, "quantity": 1}

    def read(index, **more):
        return gpu_asian.read_trades(pd.DataFrame(terms | more, index=index)).value[0]

    assert read(["mine"], period="Mar25")["id"] == "mine"
    assert read(pd.Index([17], name="Trade ID"), period="Mar25")["id"] == "17"
    assert "id" not in read([17], period="Mar25")
    for period, written in [(pd.Period("2026Q1", "Q-MAR"), "Q2-25"), (pd.Period("2026", "Y"), "Cal26")]:
        assert read(pd.PeriodIndex([period])) == read([0], period=written)
    with pytest.raises(InputError, match="period"):
        read(pd.PeriodIndex([pd.Period("2026", "Y-JUN")]))


def test_one_day_of_a_history_is_a_curve_of_that_day():
    history = pd.DataFrame(
        {"CL01": [70.0, 73.5], "CL02": [70.0, 72.9]}, pd.to_datetime(["2025-01-03", TODAY])
    )
    expected = {"contracts": {"2025-02": 73.5, "2025-03": 72.9}}

    assert gpu_asian.read_curve(history.loc[TODAY]).value == expected
    assert gpu_asian.read_curve(history, date=TODAY).value == expected


@pytest.mark.parametrize(("zone", "hour"), [("Asia/Tokyo", 0), ("America/New_York", 23), (None, 23)])
def test_a_time_zone_moves_no_date_and_nat_is_blank(zone, hour):
    times = pd.DatetimeIndex([f"{day} {hour}:00" for day in FIXINGS] + [None, "2025-01-07"], tz=zone)
    series = pd.Series([*FIXINGS.values(), np.nan, np.nan], times)
    table = pa.table({"Date": pa.array(times), "Settle": series.to_numpy()})

    for given in (series, series.astype("float32"), table, pl.from_arrow(table)):
        assert gpu_asian.read_fixings(given).value == FIXINGS


def test_units_and_other_products_are_judged_as_in_a_file():
    cents = pd.Series({"HOG25": 235.5}, name="Settle (c/gal)")
    assert gpu_asian.read_curve(cents).value == {"contracts": {"2025-02": 2.355}}

    for curve in (cents, pd.Series(CONTRACTS, name="BRN")):
        with pytest.raises(InputError, match=r"market\.underlyings\.CL\.forward"):
            gpu_asian.price({"market": with_crude(forward=curve), "trades": PLAIN})
    result = gpu_asian.price({"market": with_crude(fixings=pd.Series(FIXINGS) * 100), "trades": PLAIN})
    assert "7350, is far from 73.5" in result.warnings[0]


def test_a_column_of_lists_is_not_passed_over():
    table = pl.DataFrame(BOOK | {"weights": [[0.5, 0.5], None, None]})
    first, _, last = gpu_asian.price({"market": MARKET, "trades": table}).results
    assert (first.failure.code, last.failure) == ("unpriced_term", None)


@pytest.mark.parametrize(
    "series", [pl.Series([70.0, 71.0]), pd.Series([70.0, 71.0]), pa.chunked_array([[70.0]])]
)
def test_a_series_with_no_dates_is_refused(series):
    with pytest.raises(InputError, match="fixings: this series has values, but no dates"):
        gpu_asian.price({"market": with_crude(fixings=series), "trades": PLAIN})


def test_typed_values_take_tables_and_warn_at_the_line_that_built_them():
    fields = {"forward": pd.Series(CONTRACTS), "fixings": pd.Series(FIXINGS), "model": BLACK}
    market = gpu_asian.Market(**MARKET)

    assert gpu_asian.Underlying(**fields) == market.underlyings["CL"]
    assert gpu_asian.Market(valuation_date=dt.date(2025, 1, 6), underlyings={"CL": fields}) == market
    with pytest.warns(UserWarning, match="forward, row 2025-06: skipped") as caught:
        gpu_asian.Underlying(forward=pd.Series(CONTRACTS | {"2025-06": None}), model=BLACK)
    assert caught[0].filename == __file__
    request = gpu_asian.PriceRequest(market=market, trades=pd.DataFrame(BOOK).drop(1))
    assert prices(gpu_asian.price(request)) == prices(gpu_asian.price({"market": MARKET, "trades": PLAIN}))
    with pytest.raises(InputError, match="trades, row 1, strike"):
        gpu_asian.PriceRequest(market=market, trades=pd.DataFrame(BOOK))


def test_calibration_takes_listed_options_and_averages():
    curve = gpu_asian.read_curve(EXAMPLES / "wti_curve.csv").value
    fit = {"market": {"valuation_date": TODAY, "underlyings": {"CL": {"forward": curve}}}, "model": "black"}
    listed = gpu_asian.read_options(EXAMPLES / "wti_options.csv", "CL").value
    listed = [quote for quote in listed if quote["contract"] == "2025-03"]
    averages = {"Product": ["CL"], "Period": ["Feb-25"], "C/P": ["P"], "Strike": [70], "Premium": [1.6]}
    plain = [{"average": {"period": "2025-02"}, "option": "put", "strike": 70, "price": 1.6}]

    for table, quotes in [
        (example("wti_options").query("Contract == 'CLH25'"), listed),
        (pa.table(averages), plain),
    ]:
        fitted = gpu_asian.calibrate(fit | {"quotes": table, "exercise": "european"})
        assert fitted.market == gpu_asian.calibrate(fit | {"quotes": quotes, "exercise": "european"}).market
    doubtful = pd.DataFrame(averages).rename(columns={"Period": "Month"})
    assert "read as listed options" in " ".join(gpu_asian.calibrate(fit | {"quotes": doubtful}).warnings)


def test_value_at_risk_takes_a_history():
    table = example("wti_history").tail(30)
    table = table.set_index(pd.DatetimeIndex(table.pop("Date").to_numpy()))
    history = {"nearbys": {n: {day.date(): x for day, x in table[f"CL0{n}"].items()} for n in range(1, 10)}}
    market = MARKET | {"underlyings": {"NG": {"forward": 3.0, "model": BLACK}, "CL": CRUDE}}
    request = {"market": market, "trades": PLAIN, "confidence": 0.9}
    expected = gpu_asian.value_at_risk(request | {"history": history}).totals

    for given in (table, {"CL": table}):
        assert gpu_asian.value_at_risk(request | {"history": given}).totals == expected


def test_a_plain_request_imports_nothing_for_tables():
    code = (
        f"import sys, gpu_asian; gpu_asian.price({{'market': {MARKET}, 'trades': {PLAIN}}});"
        "print([*sys.modules.keys() & {'narwhals', 'pandas', 'pyarrow', 'gpu_asian.files'}])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
