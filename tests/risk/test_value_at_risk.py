"""Value at risk, against markets that are moved by hand and priced, and histories whose returns are known."""

import copy
import csv
import json
from datetime import date

import numpy as np
import openpyxl
import pytest

import gpu_asian
from gpu_asian import InputError, ValueAtRiskRequest, value_at_risk
from released import markets
from released.markets import MODELS, black, wti
from support.machine import command, shared

FLAT = MODELS["flat"]
CURVE = markets.by_contract(79.0, -0.45)


def option(period, strike=78.0, **more):
    return {"underlying": "CL", "option": "call", "strike": strike, "average": {"period": period}} | more


def future(contract, underlying="CL", **more):
    return {"kind": "future", "underlying": underlying, "contract": contract, "strike": 70.0} | more


BOOK = [
    option("2025-01", id="spot", quantity=100, book="a", counterparty="X"),
    option("Q2-25", 82.0, id="strip", quantity=-70, book="b"),
    option("2025-09", 70.0, id="far", quantity=50, book="a", option="put"),
]
PARALLEL = [{"relative_prices": {"CL": x}} for x in np.random.default_rng(0).normal(0, 0.03, 50).tolist()]


def values(market, trades=BOOK):
    return np.array([trade.value for trade in gpu_asian.price({"market": market, "trades": trades}).results])


def risk(trades=BOOK, market=None, **more):
    return value_at_risk({"market": market or wti(FLAT), "trades": trades} | more)


def test_a_change_is_that_of_a_market_moved_by_hand():
    market = wti(MODELS["contract smiles by strike"])
    move = {
        "relative_prices": {"CL": -0.04},
        "prices": {"CL": {"2025-03": 1.5, "2025-06": -2.0}},
        "vols": {"CL": {"2025-06": 0.03}},
    }
    moved = copy.deepcopy(market)
    crude = moved["underlyings"]["CL"]
    crude["forward"]["contracts"] = {m: 0.96 * x + move["prices"]["CL"].get(m, 0) for m, x in CURVE.items()}
    smile = next(smile for smile in crude["model"]["vol"]["smiles"] if smile["contract"] == "2025-06")
    smile["vols"] = [vol + 0.03 for vol in smile["vols"]]
    result = risk(market=market, moves=[move, {}, move])
    change = (values(moved) - values(market)).sum()
    assert result.changes == pytest.approx([change, 0, change], abs=1e-8)
    assert result.value == pytest.approx(values(market).sum())
    assert result.sticky == "strike"


def test_one_volatility_can_move_by_contract():
    vols = dict.fromkeys(CURVE, 0.32) | {"2025-06": 0.37}
    change = (values(wti(black({"contracts": vols}))) - values(wti(FLAT))).sum()
    assert risk(moves=[{"vols": {"CL": {"2025-06": 0.05}}}]).changes == pytest.approx([change], abs=1e-3)


def test_the_days_that_pass_fix_at_the_moved_forwards():
    """The February contract expires on 21 January, and the 20th is a holiday."""
    market = wti(FLAT) | {"rate": 0.04}
    later = copy.deepcopy(market) | {"valuation_date": "2025-01-24"}
    crude = later["underlyings"]["CL"]
    crude["forward"]["contracts"] = {month: price + 2 for month, price in CURVE.items()}
    crude["fixings"] |= {f"2025-01-{day}": CURVE["2025-02"] + 2 for day in (15, 16, 17, 21)}
    crude["fixings"] |= {f"2025-01-{day}": CURVE["2025-03"] + 2 for day in (22, 23, 24)}
    market["underlyings"]["CL"]["fixings"]["2025-01-16"] = 1000.0  # not yet published
    result = risk(market=market, moves=[{"prices": {"CL": 2.0}, "days": 9}] * 2)
    assert result.changes == pytest.approx([(values(later) - values(market)).sum()] * 2, abs=1e-8)


def test_what_is_paid_on_the_way_counts_as_cash():
    market = wti(FLAT) | {"rate": 0.0}
    swap = {"kind": "swap", "underlying": "CL", "strike": 0.0, "average": {"period": "2025-01"}}
    [mean] = values(market, [swap])
    [before] = values(market, [option("2025-01", 77.0)])
    result = risk(
        [option("2025-01", 77.0)], market, moves=[{"days": 60}, {"prices": {"CL": -20}, "days": 60}]
    )
    assert result.changes == pytest.approx([mean - 77 - before, -before], abs=1e-10)


def test_a_barrier_sees_the_days_that_pass():
    """The fixing that knocks it out is in January, which alone is moved."""
    barrier = option("Q1-25", kind="barrier", barrier={"level": 84, "direction": "up", "effect": "out"})
    moves = [{"prices": {"CL": {"2025-02": 8.0}}, "days": 9}]
    result = risk([barrier], moves=moves, method={"kind": "monte_carlo", "paths": 2048})
    assert result.value > 0.1
    assert result.changes == pytest.approx([-result.value])


def test_days_pass_in_a_market_with_no_date():
    """After 73 days, or a fifth of a year, the first fixing has been passed."""

    def market(spot):
        return {"rate": 0.05, "underlyings": {"X": {"forward": {"spot": spot, "carry": 0.1}, "model": FLAT}}}

    def call(**average):
        return [{"underlying": "X", "option": "call", "strike": 80, "average": average}]

    today = call(times=[0.1, 0.5, 1.0])
    later = call(times=[0.3, 0.8], weights=[1 / 3, 1 / 3], accrued=83 * np.exp(0.01) / 3)
    [before] = values(market(80), today)
    [after] = values(market(83 * np.exp(0.02)), later)
    payoff = 83 * np.exp([0.01, 0.05, 0.1]).mean() - 80
    result = risk(today, market(80), moves=[{"prices": {"X": 3}, "days": days} for days in (73, 400)])
    assert result.changes == pytest.approx([after - before, payoff - before], abs=1e-8)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"kind": "digital"},
        {"kind": "early_exercise", "strike": 60.0},
        {"kind": "barrier", "barrier": {"level": 84, "direction": "up", "effect": "out"}},
    ],
    ids=lambda terms: terms.get("kind"),
)
def test_a_trade_in_years_ages_as_it_does_in_dates(terms):
    forward = {"spot": 80.0, "carry": -0.1}
    market = {"valuation_date": "2025-01-01", "rate": 0.05}
    market["underlyings"] = {"X": {"forward": forward, "model": FLAT}}
    averages = {"dates": ["2025-01-03", "2025-01-07", "2025-03-04"]}, {"times": [2 / 365, 6 / 365, 62 / 365]}
    book = [option("", underlying="X", average=x, book=str(i)) | terms for i, x in enumerate(averages)]
    for move in ({"prices": {"X": 2.0}, "vols": {"X": 0.05}, "days": 9}, {"prices": {"X": 6.0}, "days": 6}):
        result = risk(book, market, moves=[move])
        dated, in_years = (trade.value_at_risk for trade in result.results)
        assert in_years == pytest.approx(dated, abs=1e-8 + 2 * result.error_estimate)
        assert result.error_estimate < 0.01 * abs(dated)


@pytest.mark.parametrize(
    ("confidence", "at_risk", "shortfall"),
    [(0.99, 496, 498), (0.975, 488, (sum(range(489, 501)) + 244) / 12.5)],
)
def test_the_quantile(confidence, at_risk, shortfall):
    falls = np.random.default_rng(1).permutation(500) + 1
    moves = [{"prices": {"CL": -fall / 100}} for fall in falls.tolist()]
    result = risk([future("2025-06", quantity=100)], moves=moves, confidence=confidence)
    assert result.changes == pytest.approx(-falls)
    assert (result.value_at_risk, result.expected_shortfall) == pytest.approx((at_risk, shortfall))
    assert [falls[worst.move] for worst in result.worst] == list(range(500, 490, -1))


def test_shares_add_up_and_groups_stand_alone():
    result = risk(moves=PARALLEL, confidence=0.95)
    [total] = result.totals
    for figure in ("value", "value_at_risk", "expected_shortfall"):
        for parts in (result.results, total.by_book, total.by_counterparty):
            assert sum(getattr(part, figure) for part in parts) == pytest.approx(getattr(result, figure))
    alone = risk(BOOK[1:2], moves=PARALLEL, confidence=0.95)
    assert total.by_book[1].standalone_value_at_risk == pytest.approx(alone.value_at_risk)
    assert total.by_book[1].standalone_expected_shortfall == pytest.approx(alone.expected_shortfall)
    assert result.results[1].value_at_risk == pytest.approx(-alone.changes[result.worst[2].move])
    assert [group.name for group in total.by_counterparty] == ["X", None]


def test_a_trade_that_one_move_cannot_price_is_named_and_left_out_of_all():
    moves = [*PARALLEL[:5], {"id": "crash", "prices": {"CL": {"2025-11": -100.0}}}]
    result = risk(moves=moves)
    assert "after moves[5] (crash)" in result.results[2].failure.message
    assert result.results[2].value_at_risk is None
    assert result.totals[0].left_out == ["far"]
    assert "trades: every figure leaves out what failed: far." in result.warnings
    assert result.changes == pytest.approx(risk(BOOK[:2], moves=moves).changes)


def test_nothing_is_reported_if_every_trade_fails():
    result = risk([option("2030-01")], moves=PARALLEL[:2])
    assert (result.value_at_risk, result.totals) == (None, [])
    assert result.results[0].failure.code == "missing_contract"


def test_currencies_are_never_added():
    in_euros = option("2025-04", 74.0, fx={"underlying": "EUR", "conversion": "daily"})
    result = risk([BOOK[1], in_euros], markets.in_euros(FLAT, black(0.1)), moves=PARALLEL[:4], confidence=0.5)
    assert [total.currency for total in result.totals] == [None, "EUR"]
    assert (result.value_at_risk, result.changes) == (None, None)
    assert "none moves EUR" in result.warnings[0]
    assert "(USD, EUR) are not added up" in result.warnings[1]


def test_progress_rises_and_can_stop_the_work():
    shares = []
    value_at_risk({"market": wti(FLAT), "trades": BOOK[:1], "moves": PARALLEL * 2}, progress=shares.append)
    assert np.diff(shares).min() > -1e-12
    assert shares[-1] == pytest.approx(1)

    def stop(done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        value_at_risk({"market": wti(FLAT), "trades": BOOK, "moves": PARALLEL}, progress=stop)


# The January contract's last day was 19 December 2024.
DAYS = ["2024-12-18", "2024-12-19", "2024-12-20", "2024-12-23"]
BY_CONTRACT = {"2025-01": [50, 55], "2025-02": [60, 63, 56.7, 56.7], "2025-03": [70, 70, 77, 73.15]}
BY_CONTRACT["2025-04"] = [80, 80, 80, 80]
CONTRACTS = {"contracts": {month: dict(zip(DAYS, x, strict=False)) for month, x in BY_CONTRACT.items()}}
NEARBYS = {
    "nearbys": {
        1: dict(zip(DAYS, [50, 55, 56.7, 56.7], strict=True)),
        2: dict(zip(DAYS, [60, 63, 77, 73.15], strict=True)),
    }
}


@pytest.mark.parametrize(
    ("history", "contract", "more", "expected"),
    [
        (NEARBYS, "2025-02", {}, 79 * np.array([0.1, -0.1, 0])),
        (CONTRACTS, "2025-02", {}, 79 * np.array([0.1, -0.1, 0])),
        (CONTRACTS, "2025-03", {}, 78.55 * np.array([0.05, 0.1, -0.05])),
        (NEARBYS, "2025-03", {}, 78.55 * np.array([0.05, -0.1, -0.05])),  # no third nearby before the roll
        (NEARBYS, "2025-02", {"returns": "absolute"}, [5, -6.3, 0]),
        (NEARBYS, "2025-02", {"returns": "absolute", "horizon": 2}, [-3.3, -6.3]),
        (NEARBYS, "2025-02", {"returns": "absolute", "window": 2}, [-6.3, 0]),
        (NEARBYS | {"end": DAYS[2]}, "2025-02", {"returns": "absolute"}, [5, -6.3]),
    ],
)
def test_a_return_is_of_one_contract(history, contract, more, expected):
    assert risk([future(contract)], history=history, **more).changes == pytest.approx(expected, abs=1e-10)


def test_a_curve_by_dates_takes_the_returns_of_the_contracts_that_fix_then():
    market = wti(FLAT)
    market["underlyings"]["CL"]["forward"] = {"dates": ["2025-01-17", "2025-02-03"], "values": [80, 70]}
    swap = {"kind": "swap", "underlying": "CL", "strike": 0.0, "average": {"dates": ["2025-02-03"]}}
    result = risk([swap], market | {"rate": 0.0}, history=CONTRACTS)
    assert result.changes == pytest.approx([3.5, 7, -3.5])


def test_a_holiday_of_one_underlying_is_spanned_by_the_moves_of_all():
    days = ["2025-01-06", "2025-01-07", "2025-01-08", "2025-01-10"]
    crude = {"nearbys": {1: dict(zip(days, [70, 71, 73, 77], strict=True))}}
    diesel = {"nearbys": {1: {days[0]: 2.0, days[2]: 2.5, days[3]: 2.25, "2025-01-11": 9.0}}}
    trades = [future("2025-02"), future("2025-02", "HO", quantity=100)]
    history = {"CL": crude, "HO": diesel}
    result = risk(trades, markets.refinery(FLAT, FLAT), history=history, returns="absolute")
    assert result.dates == [date(2025, 1, 8), date(2025, 1, 10)]
    assert result.changes == pytest.approx([3 + 50, 4 - 25])
    assert "not pricing days: 2025-01-11" in result.warnings[0]
    only_crude = risk(trades, markets.refinery(FLAT, FLAT), history={"CL": crude})
    assert "there is none of HO" in only_crude.warnings[0]


def test_a_long_gap_is_no_move():
    prices = {"2024-12-02": 60, "2024-12-03": 61, "2024-12-16": 70, "2024-12-17": 68}
    result = risk([future("2025-02")], history={"nearbys": {1: prices}}, returns="absolute")
    assert result.changes == pytest.approx([1, -2])
    assert "left out the moves to 2024-12-16" in result.warnings[0]


def test_the_day_that_crude_settled_below_zero():
    history = gpu_asian.read_history(shared("market/wti_nearby_history.csv")).value
    history |= {"start": "2020-04-17", "end": "2020-04-22"}
    relative = risk([future("2025-02")], history=history)
    assert relative.changes == pytest.approx(
        79 * (np.array([20.43 / 25.03, 11.57 / 20.43, 13.78 / 11.57]) - 1)
    )
    assert "not above zero on 2020-04-20" in relative.warnings[0]
    market = wti(FLAT)
    market["underlyings"]["CL"]["forward"] = {"contracts": markets.by_contract(40.0, 0.1)}
    trades = [future("2025-02"), option("2025-01", id="lognormal")]
    absolute = risk(trades, market, history=history, returns="absolute")
    assert absolute.changes == pytest.approx([-37.63 - 18.27, 10.01 + 37.63, 13.78 - 11.57])
    assert "after the move of 2020-04-20" in absolute.results[1].failure.message
    market["underlyings"]["CL"]["model"] = MODELS["bachelier"]
    assert risk(trades, market, history=history, returns="absolute").totals[0].left_out == []


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({}, "moves"),
        ({"moves": []}, "moves"),
        ({"moves": [{}], "history": NEARBYS}, "history"),
        ({"moves": [{}], "confidence": 99}, "confidence"),
        ({"moves": [{}], "horizon": 10}, "horizon"),
        ({"moves": [{}], "greeks": ["delta"]}, "greeks"),
        ({"moves": [{}, {"prices": {"BRN": 1}}]}, "moves[1].prices"),
        ({"moves": [{}, {"prices": {"CL": {"2031-01": 1}}}]}, "moves[1].prices.CL"),
        ({"moves": [{"relative_prices": {"CL": -5}}]}, "moves[0].relative_prices.CL"),
        ({"moves": [{}, {"vols": {"CL": 5}}]}, "moves[1].vols.CL"),
        ({"moves": [{"days": -1}]}, "moves[0].days"),
        (
            {"moves": [{"vols": {"CL": {"2025-06": 0.1}}}], "market": wti(MODELS["heston"])},
            "moves[0].vols.CL",
        ),
        ({"history": {"BRN": NEARBYS}}, "history"),
        ({"history": NEARBYS, "horizon": 4}, "history"),
        ({"history": NEARBYS | {"start": "2025-01-02"}}, "history"),
    ],
)
def test_bad_input_names_its_field(fields, field):
    with pytest.raises(InputError) as caught:
        risk(**fields)
    assert caught.value.field == field


def test_a_typed_request_is_the_same():
    request = {"market": wti(FLAT), "trades": BOOK, "history": {"CL": NEARBYS}}
    assert value_at_risk(ValueAtRiskRequest(**request)) == value_at_risk(request)


def test_a_history_may_be_as_the_reader_returns_it(tmp_path):
    path = tmp_path / "history.csv"
    path.write_text("date,CL01,CL02\n2025-01-06,70,50\n2025-01-07,71,51\n")
    reading = gpu_asian.read_history(path)
    for history in (reading, {"CL": reading}):
        assert risk([future("2025-03")], history=history).changes == pytest.approx([CURVE["2025-03"] / 50])


def test_a_ladder_can_move_some_contracts_alone():
    rungs = {"price_shifts": [-3, 2], "vol_shifts": [0.04], "contracts": ["2025-06", "2025-07"]}
    ladder = gpu_asian.scenarios({"market": wti(FLAT), "trades": BOOK} | rungs)
    moved = wti(black({"contracts": dict.fromkeys(CURVE, 0.32) | dict.fromkeys(rungs["contracts"], 0.36)}))
    for month in rungs["contracts"]:
        moved["underlyings"]["CL"]["forward"]["contracts"][month] += 2
    changes = [trade.changes[1][0] for trade in ladder.results]
    assert changes == pytest.approx(values(moved) - values(wti(FLAT)), abs=1e-3)
    assert ladder.contracts == rungs["contracts"]


@pytest.mark.slow
def test_the_command_reads_files_and_names_a_line_that_it_cannot(tmp_path):
    (tmp_path / "market.json").write_text(json.dumps(wti(FLAT)))
    (tmp_path / "trades.csv").write_text(
        "id,underlying,option,strike,period,quantity,book\n"
        "far,CL,put,70,2025-09,50,a\nbad,CL,put,seventy,2025-09,50,a\n"
    )
    lines = [f"{day},{NEARBYS['nearbys'][1][day]},{NEARBYS['nearbys'][2][day]}\n" for day in DAYS]
    (tmp_path / "history.csv").write_text("date,CL01,CL02\n" + "".join(lines))
    flags = (
        tmp_path / "trades.csv",
        "--market",
        tmp_path / "market.json",
        "--history",
        tmp_path / "history.csv",
    )
    expected = risk(BOOK[2:], history=NEARBYS)
    finished = command("var", *flags)
    assert finished.returncode == 1
    total = list(csv.DictReader(finished.stdout.splitlines()))[-1]
    assert float(total["value_at_risk"]) == pytest.approx(expected.value_at_risk)
    assert "bad" in total["warnings"]
    table = command("var", *flags, "--format", "table", "--checkpoint", tmp_path / "job", "--workers", "1")
    assert f"{expected.value_at_risk:.4f}" in table.stdout
    assert "Leaves out what failed: bad" in table.stdout
    assert json.loads((tmp_path / "job/_result.json").read_text())["changes"] == expected.changes


def test_a_workbook_has_every_change(tmp_path):
    result = risk(history=NEARBYS)
    gpu_asian.write(result, tmp_path / "risk.xlsx")
    workbook = openpyxl.load_workbook(tmp_path / "risk.xlsx")
    assert workbook.sheetnames == ["Results", "Worst", "Changes", "Warnings"]
    assert [row[-1] for row in workbook["Changes"].values][1:] == pytest.approx(result.changes)
    assert list(gpu_asian.to_pandas(result)["kind"])[-1] == "total"
