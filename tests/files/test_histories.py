"""Fixings, exchange rates and interest rates."""

from math import exp, log

import numpy as np
import pytest

from gpu_asian import InputError, read_fixings, read_fx, read_rates

CLEAN = "Date,Settle\n2020-04-09,22.76\n2020-04-20,-37.63\n"
FIXINGS = {"2020-04-09": 22.76, "2020-04-20": -37.63}


def dated(first, second):
    return CLEAN.replace("2020-04-09", first).replace("2020-04-20", second)


@pytest.mark.parametrize(
    "content",
    [
        dated("4/9/2020", "4/20/2020"),
        dated("09/04/20", "20/04/20"),
        dated('"Apr 09, 2020"', '"Monday, April 20th, 2020"'),
        dated("09APR2020", "20-Apr-20"),
        dated("43930", "43941"),
        dated("20200409", "2020-04-20T14:30:00-04:00"),
        CLEAN.replace("-37.63", "(37.63)"),
        CLEAN.replace("-37.63", "\uff137.63-") + "2020-04-21,NaN\n",
        CLEAN.replace("Date,Settle\n", ""),
        CLEAN.replace("Date", ""),
        CLEAN.replace(",", " "),
        "Datum;Preis\n09.04.2020;22,76\n20.04.2020;\u221237,63\n",
        "Date:,2020-04-21\nSource,Broker\n" + CLEAN + "2020-04-21,.\n2020-04-22,0\nAverage,-7.4\n",
        "Date,Open,Close,Adj Close,Volume\n2020-04-09,1,22.76,2,3\n2020-04-20,1,-37.630001,2,3\n",
        "Price,Close,High\nTicker,CL=F,CL=F\nDate,,\n2020-04-09,22.760000228881836,1\n2020-04-20,-37.630001068115234,1\n",
        "2020-04-09 COMM-NYMEX:CL 22.76\n2020-04-09 COMM-NYMEX:HO 0.97\n2020-04-20 COMM-NYMEX:CL -37.63\n",
        "Date,Brent,WTI\n2020-04-09,31.48,22.76\n2020-04-20,25.57,-37.63\n",
        "Date,Symbol,Price\n2020-04-09,CL,22.76\n2020-04-09,HO,0.97\n2020-04-20,CL,-37.63\n",
    ],
)
def test_the_same_fixings_however_they_were_saved(save, content):
    assert read_fixings(save(content), "CL").value == FIXINGS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            dated("04/09/2020", "04/10/2020"),
            "line 2: '04/09/2020' could be 2020-04-09 or 2020-09-04.*--date-order",
        ),
        (dated("13/04/2020", "04/20/2020"), "another order"),
        ("Date,Settle\n20/04/09,1\n20/04/14,2\n20/04/20,3\n", "--date-order dmy or ymd"),
        (dated("2020-04-09", "2020-04-31"), "line 3: '2020-04-31' is not a date"),
        (CLEAN + "2020-04-20,1\n", "line 4: 2020-04-20 is 1 here and -37.63"),
        (CLEAN + "2020-04-21,10,01\n", "line 4: has 3 cells"),
        (
            "Date,Houston,Midland\n2020-04-09,1,2\n",
            "'Houston' and 'Midland' could each be the price.*--column",
        ),
        ("Date,BRN01,BRN02\n2020-04-09,1,2\n", "holds 'BRN', and no 'CL'"),
        ("Date,Volume\n2020-04-09,1\n", "no column is plainly the price"),
    ],
)
def test_fixings_in_doubt_are_refused(save, content, words):
    with pytest.raises(InputError, match=words):
        read_fixings(save(content), "CL")


def test_the_date_order_decides(save):
    path = save(dated("04/09/2020", "04/10/2020"))
    assert list(read_fixings(path, date_order="dmy").value) == ["2020-09-04", "2020-10-04"]
    assert list(read_fixings(path, date_order="mdy").value) == ["2020-04-09", "2020-04-10"]


def test_true_digits_are_not_taken_for_noise(save):
    found = read_fixings(
        save("Date,Price\n2020-04-09,22.761234\n2020-04-20,-37.630001\n2020-04-21,40.692667\n")
    )
    assert list(found.value.values()) == [22.761234, -37.630001, 40.692667]


@pytest.mark.parametrize(
    ("headings", "cells", "quoted"),
    [
        ("USD,GBP,", "1.25,0.9,", None),
        ("EURUSD,GBPUSD", "1.25,1.4", None),
        ("EUR/USD", "1.25", None),
        ("DEXUSEU", "1.25", None),
        ("EUR_PER_USD", "0.8", None),
        ("Pair,Rate", "EURUSD,1.25\n2020-07-22,GBPUSD,1.4", None),
        ("Close", "1.25", "USD_PER_EUR"),
        ("USD/EUR", "0.8", "EUR_PER_USD"),
        ("USD,EUR", "1.5,1.2", "PER_GBP"),
    ],
)
def test_an_exchange_rate_comes_out_the_right_way_up(save, headings, cells, quoted):
    found = read_fx(save(f"Date,{headings}\n2020-07-22,{cells}\n"), "EUR_PER_USD", quoted=quoted)
    assert found.value == {"2020-07-22": pytest.approx(0.8, rel=1e-15)}


@pytest.mark.parametrize("headings", ["Close,Volume", "USD/EUR,Volume", "USD,JPY", "USD,EUR"])
def test_a_direction_that_is_not_stated_is_asked_for(save, headings):
    with pytest.raises(InputError, match="--quoted"):
        read_fx(save(f"Date,{headings}\n2020-07-22,1.25,100\n"), "EUR_PER_USD")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Tenor,Zero Rate\n6M,0.045\n2Y,0.05\n", {}),
        ("Years;Rate\n0,5;4,5\n2;5\n", {}),
        ("Term (months),Rate\n24,5%\n6,4.5%\n", {}),
        ("Maturity,Rate\n0.5,0.045\n2,0.05\n", {}),
        ("Tenor,Zero (bp)\n6M,450\n2Y,500\n", {}),
        (f"Tenor,Discount Factor\n6M,{exp(-0.0225)}\n2Y,{exp(-0.1)}\n", {}),
        (f"Tenor,Yield\n6M,{exp(0.045) - 1}\n2Y,{exp(0.05) - 1}\n", {"basis": "annual"}),
        ("Zero curve\nDate,6M,2Y\n2021-01-01,1,2\n2021-01-04,4.5,5\n", {"date": "2021-01-04"}),
        ("Date,Zero Rate\n2023-01-04,5\n", {"date": "2021-01-04"}),
    ],
)
def test_the_same_zero_rates_however_they_were_saved(save, content, options):
    found = read_rates(save(content), **options).value
    count = len(found["times"])
    assert found == {"times": [0.5, 2][-count:], "values": pytest.approx([0.045, 0.05][-count:], rel=1e-13)}
    assert count == (1 if content.startswith("Date") else 2)


def test_bootstrapped_rates_price_each_bond_at_par(save):
    pars = {0.5: 0.02, 1: 0.03, 2: 0.045, 5: 0.06, 30: 0.07}
    found = read_rates(save("Date,6 Mo,1 Yr,2 Yr,5 Yr,30 Yr\n03/31/2022,2,3,4.5,6,7\n")).value
    for years, par in pars.items():
        times = np.arange(1, 2 * years + 1) / 2
        factors = np.exp(-times * np.interp(times, found["times"], found["values"]))
        assert par / 2 * factors.sum() + factors[-1] == pytest.approx(1, abs=1e-13)
    flat = read_rates(save("Tenor,Par Yield\n6M,6\n1Y,6\n10Y,6\n")).value
    assert flat["values"] == pytest.approx([2 * log(1.03)] * 3, rel=1e-12)


def test_a_bond_holiday_takes_the_day_before_and_says_so(save):
    path = save("Date,3 Mo,2 Yr\n10/13/2020,5,5\n10/09/2020,0,0\n")
    found = read_rates(path, "2020-10-12")
    assert found.value["values"] == pytest.approx([0, 0], abs=1e-15)
    assert "from 2020-10-09" in found.warnings[0]
    with pytest.raises(InputError, match="and not 2020-11-12"):
        read_rates(path, "2020-11-12")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Tenor,Rate\n3M,0.09\n6M,0.09\n2Y,0.14\n", "--unit"),
        ("Tenor,Yield\n3M,4\n2Y,5\n", "--basis"),
        ("Tenor,Swap Rate\n3M,4\n2Y,5\n", "--basis"),
        ("Tenor,Rate\n3,4\n6,5\n", "days, months or years"),
        ("Date,Rate\n2020-07-21,4\n2020-07-22,5\n", "a history of one rate"),
    ],
)
def test_rates_in_doubt_are_refused(save, content, words):
    with pytest.raises(InputError, match=words):
        read_rates(save(content), "2020-07-22")
