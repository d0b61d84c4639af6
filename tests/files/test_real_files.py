"""Files as their publishers saved them read to the values that their README gives."""

import csv
from datetime import date
from statistics import fmean

import pytest

from gpu_asian import read_curve, read_fixings, read_fx, read_options, read_rates, read_vols
from support.machine import shared

SETTLEMENTS, FUTURES = "nymex_settlements_2020-07-22.txt", "nymex_futures_2014-12-29.csv"
VOLS = "wti_delta_vols_2020-01-13.txt"


def real(name):
    return shared(f"market/{name}")


def month_of(fixings, month, last="31"):
    prices = [price for day, price in fixings.items() if month < day <= f"{month}-{last}"]
    return len(prices), round(fmean(prices), 6)


@pytest.mark.parametrize(
    ("name", "product", "day", "prices"),
    [
        (SETTLEMENTS, "CL", "2020-07-22", {"2020-09": 41.90, "2020-10": 42.04, "2031-02": 53.42}),
        (SETTLEMENTS, "HO", "2020-07-22", {"2020-08": 1.2707}),
        (SETTLEMENTS, "NG", "2020-07-22", {"2020-08": 1.681}),
        (SETTLEMENTS, "RB", "2020-07-22", {"2020-08": 1.2828}),
        (FUTURES, "CL", "2014-12-29", {"2015-02": 53.61, "2015-03": 54.03}),
        (FUTURES, "CS", "2014-12-29", {"2015-01": 53.78}),
        (FUTURES, "BRN", "2014-12-29", {"2015-02": 57.88}),
        (FUTURES, "G", "2014-12-29", {"2015-01": 545.25}),
        (FUTURES, "BK", "2014-12-29", {"2015-01": -4.55}),
        (VOLS, None, "2020-01-13", {"2020-02": 58.08, "2020-04": 57.99}),
    ],
)
def test_curves(name, product, day, prices):
    found = read_curve(real(name), product)
    assert (str(found.date), found.warnings) == (day, [])
    assert found.value["contracts"].items() >= prices.items()


def test_a_nearby_holds_its_contract_through_the_last_day():
    path = real("wti_nearby_history.csv")
    assert (
        read_curve(path, date="2020-04-21").value["contracts"].items()
        >= {"2020-05": 10.01, "2020-06": 11.57}.items()
    )
    assert next(iter(read_curve(path, date="2020-04-22").value["contracts"].items())) == ("2020-06", 13.78)
    nearbys, settled = read_curve(path, date="2020-07-22"), read_curve(real(SETTLEMENTS), "CL")
    assert len(nearbys.value["contracts"]) == 15
    assert nearbys.value["contracts"].items() <= settled.value["contracts"].items()


def test_wti_histories():
    eia = read_fixings(real("eia_wti_contract1.csv")).value
    assert (eia["2020-04-20"], month_of(eia, "2020-04"), month_of(eia, "2020-07", "22")) == (
        -37.63,
        (21, 16.699048),
        (15, 40.692667),
    )
    yahoo = read_fixings(real("yahoo_wti_front.csv")).value
    with real("wti_nearby_history.csv").open() as file:
        settled = {row["date"]: float(row["CL01"]) for row in csv.DictReader(file)}
    assert read_fixings(real("wti_nearby_history.csv")).value == settled
    assert len(yahoo) == 1499
    assert {each for each in yahoo.items() if each[0] > "2016"} <= settled.items()


def test_brent_and_copper_histories():
    brent = read_fixings(real("fred_brent_spot.csv")).value
    assert (brent["2020-04-21"], "2015-12-25" in brent) == (9.12, False)
    assert read_fixings(real("brent_nearby_history.csv"), "B").value["2016-01-04"] == 37.22
    copper = read_fixings(real("lme_copper_cash.csv"))
    assert month_of(copper.value, "2020-07") == (23, pytest.approx(6353.76, abs=0.005))
    assert not copper.value.keys() & {"2014-05-26", "2016-12-27", "2014-05-19"}
    assert "no date. Likewise 21 more" in copper.warnings[1]


def test_options_have_their_strikes_in_dollars():
    found = read_options(real(SETTLEMENTS))
    prices = {(each["contract"], each["option"], each["strike"]): each["price"] for each in found.value}
    assert (prices["2020-09", "call", 42], prices["2020-09", "put", 42], prices["2020-09", "call", 100]) == (
        1.59,
        1.69,
        0.01,
    )
    assert (len({month for month, _, _ in prices}), found.date) == (24, date(2020, 7, 22))


def test_volatilities_by_delta_and_by_moneyness():
    first = read_vols(real(VOLS)).value["smiles"][0]
    by_delta = dict(zip(first["deltas"], first["vols"], strict=True))
    assert (first["contract"], by_delta[0.5], by_delta[-0.1], by_delta[0.1]) == (
        "2020-02",
        0.2793,
        0.2942,
        0.2676,
    )
    first = read_vols(real(VOLS), axis="moneyness").value["smiles"][0]
    assert (first["moneyness"][0], first["vols"][0]) == (0.5, 0.5888)


def test_rates_and_exchange_rates():
    rates = read_rates(real("treasury_par_yields.csv"), "2020-07-22").value
    zero = dict(zip(rates["times"], rates["values"], strict=True))
    assert (zero[0.25], zero[2]) == pytest.approx((0.0013, 0.0014), abs=1e-6)  # compounding is this small
    assert read_fx(real("ecb_fx_history.csv"), "USD_PER_EUR").value["2020-07-22"] == 1.1578
    assert read_fx(real("ecb_fx_history.csv"), "EUR_PER_USD").value["2020-07-22"] == 1 / 1.1578
