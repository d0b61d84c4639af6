"""NYMEX WTI: its calendar, expiries, roll and ladder."""

import csv
from datetime import date

import numpy as np
import pytest

import gpu_asian
from support import exact
from support.machine import shared
from support.requests import black, market, priced, square_root, trade

CONTRACTS = {"2015-02": 53.0, "2015-03": 54.0, "2015-04": 56.0, "2015-07": 59.0}


def wti(today="2014-12-29", contracts=CONTRACTS, model=None, **more):
    return market(model or square_root(), {"contracts": contracts}, 0.02, today, "CL", **more)


def month(period, given=None, **terms):
    return priced(given or wti(), trade({"period": period}, 55.0, underlying="CL", **terms))


def pricing_days(average, name="CL", **more):
    given = market(square_root(), today="2006-01-01", name=name, **more)
    return [each.date for each in priced(given, trade(average, underlying=name)).fixings]


def test_the_expiring_contract_fixes_on_its_last_day():
    """CLG15 last traded on 20 January 2015; the 1st and the 19th were holidays."""
    found = month("2015-01", quantity=-1000)
    assert [each.contract for each in found.fixings] == ["2015-02"] * 12 + ["2015-03"] * 8
    assert found.fixings[11].date == date(2015, 1, 20)
    assert found.forward == pytest.approx((12 * 53 + 8 * 54) / 20)
    assert (found.payment, found.value, found.warnings) == (date(2015, 1, 30), -1000 * found.price, [])


def test_settlement_days_are_not_trading_days():
    december, september = pricing_days({"period": "2018-12"}), pricing_days({"period": "2020-09"})
    assert (len(december), len(september)) == (20, 21)
    assert date(2018, 12, 5) in december
    assert date(2020, 9, 7) not in september
    week = {"start": "2020-09-04", "end": "2020-09-08"}
    assert pricing_days(week, "mine", product="CL") == [date(2020, 9, 4), date(2020, 9, 8)]
    assert len(pricing_days(week, "mine")) == 3  # with no product, every weekday


def test_the_calendar_is_the_days_that_settled():
    with shared("market/wti_nearby_history.csv").open() as file:
        settled = sorted(date.fromisoformat(row[0]) for row in list(csv.reader(file))[1:])
    assert pricing_days({"start": settled[0], "end": settled[-1]}) == settled


def test_a_future_is_the_spot_scaled_to_its_own_price():
    """With sigma, the clock runs on a spot curve through each contract at its expiry (days 22 and 53)."""
    given = wti(model={"kind": "square_root", "sigma": 3.0})
    found = priced(given, trade({"dates": ["2015-02-02"]}, 55.0, underlying="CL"))
    clock = 9 / 365 * (22 / 53 + 31 * np.log((53 + 13 / 31) / 53))
    assert found.price == pytest.approx(
        np.exp(-0.02 * 35 / 365) * exact.square_root_call(54, 55, 54 * clock), abs=1e-9
    )


def test_times_roll_as_dates_do():
    by_time = priced(wti(), trade([22 / 365, 22.5 / 365], underlying="CL"))
    assert [each.contract for each in by_time.fixings] == ["2015-02", "2015-03"]


def test_a_missing_contract_is_interpolated_with_a_warning():
    found = month("2015-04")
    # By last trading day: April on 20 March, May on 21 April, June on 19 May and July on 22 June.
    prices = sorted({each.price for each in found.fixings})
    assert prices == pytest.approx([56 + 3 * 32 / 94, 56 + 3 * 60 / 94])
    [warning] = found.warnings
    assert "2015-05, 2015-06" in warning


@pytest.mark.parametrize(
    ("period", "given", "words"),
    [
        ("2015-06", wti(), "needs the 2015-08 contract, but the curve's last contract is 2015-07"),
        ("2015-01", wti(contracts={"2015-01": 50.0, "2015-03": 54.0}), "first live contract is 2015-03"),
        ("2016-02", wti("2016-01-04"), "has expired"),
    ],
)
def test_it_never_runs_off_the_curve(period, given, words):
    failure = month(period, given).failure
    assert (failure.code, failure.field) == ("missing_contract", "market.underlyings.CL.forward.contracts")
    assert words in failure.message


def test_a_grid_past_the_curve_says_how_many_months_it_covers():
    with pytest.raises(gpu_asian.InputError, match=r"months: .*Set months to 5"):
        gpu_asian.grid({"market": wti(), "underlying": "CL", "months": 72})


def test_a_month_under_way_mixes_fixings_and_futures():
    history = {f"2014-12-{day:02}": 60.0 for day in range(1, 30)}
    found = month("2014-12", wti(fixings=history))
    assert [each.known for each in found.fixings] == [True] * 20 + [False] * 2
    assert found.forward == pytest.approx((20 * 60 + 2 * 53) / 22)


@pytest.mark.parametrize("model", [black(), square_root()])
def test_a_grid_is_its_trades_on_the_listed_ladder(model):
    found = gpu_asian.grid({"market": wti(model=model), "underlying": "CL", "option": "put", "months": 2})
    assert found.labels == ["2015-01", "2015-02"]
    wing = [63.5 + 2.5 * i for i in range(1, 11)]
    assert found.strikes[0].tolist() == [*(107 - k for k in wing[::-1]), *np.arange(43.5, 63.6, 0.5), *wing]
    [column] = np.flatnonzero(found.strikes[1] == 55.0)
    assert found.prices[1, column] == month("2015-02", wti(model=model), option="put").price
