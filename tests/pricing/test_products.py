"""The listed products' calendars, expiries, rolls and payments, against the exchanges' own figures."""

import csv
import json
from collections import defaultdict
from datetime import date, datetime

import numpy as np
import pytest

import gpu_asian
from support.machine import shared
from support.requests import bachelier, black, gridded, market, priced, trade

MOVED_BY_THE_EXCHANGE = {
    "CL": ["2005-12", "2006-12", "2007-12", "2008-01", "2011-12", "2012-12"],
    "NG": ["2004-12", "2005-01", "2008-12", "2009-12", "2010-12", "2011-01"],
    "HO": ["2003-12", "2005-01"],
}


def table(name):
    with shared(name).open() as file:
        return list(csv.DictReader(file))


def days(name, average, **more):
    given = market(black(), today="2006-01-01", name=name) | more
    return [each.date for each in priced(given, trade(average, underlying=name)).fixings]


@pytest.mark.parametrize("root", ["CL", "NG", "HO", "RB", "B", "G"])
def test_the_published_expiries(root):
    rows = [row for row in table("reference/futures_expiries.csv") if row["root"] == root]
    found = {
        each.contract_month: str(each.last_trade) for each in gpu_asian.expiries(root, "2003-01", "2036-12")
    }
    assert len(rows) > 200
    wrong = [row["contract_month"] for row in rows if found[row["contract_month"]] != row["last_trade"]]
    assert wrong == MOVED_BY_THE_EXCHANGE.get(root, [])


@pytest.mark.parametrize("root", ["CL", "B"])
def test_the_published_option_expiries(root):
    rows = {
        row["contract_month"]: row["option_expiry"]
        for row in table("reference/option_expiries.csv")
        if row["root"] == root
    }
    found = {
        each.contract_month: str(each.option_expiry)
        for each in gpu_asian.expiries(root, min(rows), max(rows))
    }
    assert rows.items() <= found.items()


def test_expiries_that_catch_rules_out():
    def last(root, month):
        return str(gpu_asian.expiries(root, month, month)[0].last_trade)

    assert [last("BRN", "2016-02"), last("BRN", "2016-03")] == [
        "2016-01-14",
        "2016-01-29",
    ]  # two in one month
    assert last("BRN", "2020-10") == "2020-08-28"  # the 31st settled, but was an English holiday
    assert last("CA", "2024-05") == "2024-05-15"  # the third Wednesday


@pytest.mark.parametrize(("name", "file"), [("CL", "wti"), ("BRN", "brent")])
def test_pricing_days_are_the_days_that_settled(name, file):
    settled = [date.fromisoformat(row["date"]) for row in table(f"market/{file}_nearby_history.csv")]
    assert days(name, {"start": settled[0], "end": settled[-1]}) == settled


def test_other_calendars():
    assert date(2020, 8, 31) in days("BRN", {"period": "2020-08"})
    assert date(2020, 8, 31) not in days("CA", {"period": "2020-08"})
    assert date(2022, 9, 19) in days("CA", {"period": "2022-09"})
    assert days("BCI", {"period": "2024-12"})[-1] == date(2024, 12, 24)
    early = days("BRN", {"start": "2011-12-23", "end": "2012-01-03"})  # both holidays fell on a Sunday
    assert [each.day for each in early] == [23, 27, 28, 29, 30, 3]
    assert days("CL", {"balance_of_month": "2024-03-26"}) == [date(2024, 3, day) for day in (26, 27, 28)]


@pytest.fixture(scope="module")
def exchange():
    """The futures of 2014-12-29 as a market, and every product's settlements."""
    settled = defaultdict(dict)
    for row in table("market/nymex_futures_2014-12-29.csv"):
        settled[row["PRODUCT SYMBOL"]][f"{row['CONTRACT YEAR']}-{row['CONTRACT MONTH']}"] = float(
            row["SETTLE"]
        )
    roots = ["CL", "HO", "RB", "BZ", "7F"]
    given = {
        "valuation_date": "2014-12-29",
        "underlyings": {
            root: {"forward": {"contracts": settled[root]}, "model": bachelier(1)} for root in roots
        },
        "correlations": [{"between": [a, b], "value": 0.8} for i, a in enumerate(roots) for b in roots[:i]],
    }
    return given, settled


def averages(exchange, name, code, count):
    """Our forwards for the first months of 2015 on, and the exchange's settlements of them."""
    given, settled = exchange
    months = [month for month in settled[code] if month > "2014-12"][:count]
    assert len(months) == count
    request = {
        "market": given,
        "underlying": name,
        "strikes": [0],
        "averages": [{"period": each} for each in months],
    }
    return gpu_asian.grid(request).forwards, np.array([settled[code][each] for each in months])


@pytest.mark.parametrize(
    ("code", "name", "count", "tick"),
    [
        ("CS", "CL", 34, 0.01),
        ("MP", "HO", 34, 1e-4),
        ("RL", "RB", 34, 1e-4),
        ("CY", "BRN", 34, 0.01),
        ("GX", "G", 12, 0.01),
    ],
)
def test_the_exchanges_own_averages_come_out_of_its_futures(exchange, code, name, count, tick):
    np.testing.assert_allclose(*averages(exchange, name, code, count), rtol=0, atol=tick * 0.501)


@pytest.mark.parametrize(
    ("code", "name", "count"),
    [("HK", "HO-CL", 36), ("RM", "RB-CL", 18), ("GZ", "G-BRN", 6), ("BK", "CL-BRN", 12)],
)
def test_and_so_do_its_spreads(exchange, code, name, count):
    """The exchange rounds each leg's average to its tick, and then their difference."""
    found, settled = averages(exchange, name, code, count)
    np.testing.assert_allclose(found, settled, rtol=0, atol=0.01)
    legs = gpu_asian.products()[name].legs.items()
    rounded = sum(
        weight * (averages(exchange, leg, code, count)[0] + 1e-9).round(4 if weight == 42 else 2)
        for leg, weight in legs
    )
    np.testing.assert_allclose(rounded, settled, rtol=0, atol=0.00501)


def test_april_2020_prices_with_its_negative_fixing():
    with shared("market/eia_wti_contract1.csv").open() as file:
        lines = [line.strip().split(",") for line in file if line[:3] == "04/" and "/2020" in line]
    history = {datetime.strptime(day, "%m/%d/%Y").date(): float(price) for day, price in lines}
    option = trade({"period": "2020-04"}, 15.0, underlying="CL")
    found = priced(
        market(black(2.5), {"contracts": {"2020-06": 13.78}}, 0, "2020-04-22", "CL", fixings=history), option
    )
    assert [each.price for each in found.fixings if each.date == date(2020, 4, 20)] == [-37.63]
    known = [price for day, price in history.items() if day.day <= 22]
    assert found.forward == pytest.approx((sum(known) + 6 * 13.78) / 21)
    assert found.forward - 15 < found.price < found.forward - 14.7
    last = priced(
        market(black(2.5), {"contracts": {"2020-06": 18.84}}, 0, "2020-04-30", "CL", fixings=history), option
    )
    assert last.price == pytest.approx(16.699048 - 15, abs=1e-6)


def test_brent_fixes_the_next_contract_on_a_last_day_and_pays_two_days_later():
    given = market(black(), {"contracts": {"2024-05": 87.0, "2024-06": 86.0}}, 0.05, "2024-02-15", "B")
    found = priced(given, trade({"period": "2024-03"}, underlying="B", lots=-3))
    assert [each.contract for each in found.fixings] == ["2024-05"] * 19 + ["2024-06"]
    assert found.payment == date(
        2024, 4, 2
    )  # after Good Friday and the weekend; ICE is open on Easter Monday
    assert found.value == -3000 * found.price
    prompt = priced(given, trade({"period": "2024-03"}, underlying="B", payment="2024-03-28"))
    assert found.price == pytest.approx(prompt.price * np.exp(-0.05 * 5 / 365), rel=1e-13)
    assert gridded(given, [{"period": "2024-03"}], [80.0]).prices[0, 0] == found.price


def test_a_metal_is_read_at_its_delivery_date():
    """A fixing on Thursday 16 May is for Monday the 20th, five days after the May prompt."""
    contracts = {"contracts": {"2024-05": 9000.0, "2024-06": 9350.0}}
    given = market(black(), contracts, 0, "2024-05-01", "CA", fixings={"2024-05-01": 8880.0})
    found = priced(given, trade({"dates": ["2024-05-07", "2024-05-16"]}, 9000.0, underlying="CA", lots=2))
    assert [each.price for each in found.fixings] == pytest.approx([8940, 9050])
    assert (found.value, found.payment, found.warnings) == (50 * found.price, date(2024, 5, 20), [])
    assert priced(given, trade({"period": "2024-06"}, underlying="CA")).failure.code == "missing_contract"
    del given["underlyings"]["CA"]["fixings"]
    assert "first prompt" in priced(given, trade({"dates": ["2024-05-07"]}, underlying="CA")).warnings[0]


def test_a_freight_future_is_the_mean_of_its_whole_month():
    history = {"2024-07-01": 30_000.0, "2024-07-02": 29_000.0}
    given = market(
        black(0.8),
        {"contracts": {"2024-07": 25_000.0, "2024-08": 24_000.0}},
        0,
        "2024-07-03",
        "BCI",
        fixings=history,
    )
    july, august = (
        priced(given, trade({"period": each}, 25_000.0, underlying="BCI")) for each in ("2024-07", "2024-08")
    )
    assert (july.forward, august.forward) == pytest.approx((25_000, 24_000))
    assert july.fixings[-1].price == pytest.approx((23 * 25_000 - 59_000) / 21)
    del history["2024-07-01"]
    assert (
        priced(given, trade({"balance_of_month": "2024-07-15"}, underlying="BCI")).failure.code
        == "missing_fixing"
    )


def test_a_user_changes_a_product_or_adds_one():
    own = {
        "CL": {
            "closed": ["2025-02-03"],
            "open": ["2025-02-17"],
            "expiries": {"2025-03": "2025-02-14"},
            "payment_lag": 1,
        },
        "DUBAI": {"like": "BRN", "calendar": "SG", "lot": 500},
    }
    given = market(black(), {"contracts": {"2025-03": 70.0, "2025-04": 71.0}}, 0, "2025-01-06", "CL") | {
        "products": own
    }
    found = priced(given, trade({"period": "2025-02"}, underlying="CL"))
    assert [(each.date.day, each.contract) for each in found.fixings][::9] == [
        (4, "2025-03"),
        (17, "2025-04"),
        (28, "2025-04"),
    ]
    assert found.payment == date(2025, 3, 3)
    assert date(2024, 8, 9) not in days(
        "DUBAI", {"period": "2024-08"}, products=own
    )  # Singapore's national day
    assert (gpu_asian.products(own)["DUBAI"].roll, gpu_asian.products()["CL"].payment_lag) == ("next", 0)
    assert gpu_asian.expiries("CL", "2025-03", "2025-03", own)[0].last_trade == date(2025, 2, 14)


@pytest.mark.parametrize(
    ("own", "field"),
    [
        ({"X": {"like": "BRENT"}}, "products.X.like"),
        ({"cl": {"lot": 1}}, "products.cl"),
        ({"X": {"aliases": ["CL"]}}, "products.X.aliases"),
        ({"X": {"calendar": "Narnia"}}, "products.X.calendar"),
        ({"CL": {"expiries": {"2025-03": "2024-02-14"}}}, "products.CL.expiries.2025-03"),
        ({"CL": {"open": ["2025-02-15"]}}, "products.CL.open[0]"),
    ],
)
def test_a_bad_product_is_refused_by_field(own, field):
    with pytest.raises(gpu_asian.InputError) as caught:
        days("X", {"period": "2024-08"}, products=own)
    assert caught.value.field == f"market.{field}"


def test_a_strip_is_its_months_less_those_that_have_paid():
    curve = {"contracts": {f"2024-{month:02}": 80.0 + month for month in range(8, 13)}}
    given = market(black(), curve, 0.05, "2024-08-01", "CL")
    found = priced(given, trade({"period": "2024-Q3"}, 88.0, underlying="CL", quantity=100, id="hedge"))
    months = [
        priced(given, trade({"period": each}, 88.0, underlying="CL", quantity=100, id=each))
        for each in ("2024-08", "2024-09")
    ]
    assert (found.id, found.months) == ("hedge", months)
    assert (found.price, found.value) == pytest.approx(
        (np.mean([each.price for each in months]), sum(each.value for each in months))
    )
    assert "1 of its months have paid" in found.warnings[0]
    grid = gridded(given, [{"period": "2024-Q3"}, {"period": "2024-09"}], [88.0])
    assert list(grid.prices[:, 0]) == pytest.approx([found.price, months[1].price], abs=1e-14)
    assert priced(given, trade({"period": "2024-Q2"}, underlying="CL")).failure.code == "expired"
    assert priced(given, trade({"period": "2024"}, underlying="CL")).failure.code == "missing_contract"


def test_two_levels_of_weights_over_named_contracts():
    history = {"2024-07": {"2024-04-02": 79.0}}
    given = market(
        black(),
        {"contracts": {"2024-06": 84.0, "2024-07": 82.0}},
        0,
        "2024-04-03",
        "CL",
        contract_fixings=history,
    )
    parts = [
        {
            "weight": 0.6,
            "contract": "2024-07",
            "dates": ["2024-04-02", "2024-05-03"],
            "weights": [0.25, 0.75],
        },
        {"weight": 0.4, "contract": "2024-06", "dates": ["2024-04-18", "2024-05-03"]},
    ]
    found = priced(given, trade({"parts": parts}, underlying="CL"))
    flat = {"times": [15 / 365, 30 / 365], "weights": [0.2 * 84, 0.45 * 82 + 0.2 * 84], "accrued": 0.15 * 79}
    assert found.price == pytest.approx(priced(market(black(), 1.0), trade(flat)).price, abs=1e-11)
    legs = [{"underlying": "CL", "weight": each.pop("weight"), "average": each} for each in parts]
    assert priced(given, trade([1.0], underlying=None, legs=legs)).price == found.price
    late, unknown = (
        priced(given, trade({"contract": "2024-06", "dates": days}, underlying="CL")).failure
        for days in (["2024-05-22"], ["2024-04-02", "2024-04-04"])
    )
    assert (late.field, unknown.field) == (
        "trades[0].average.contract",
        "market.underlyings.CL.contract_fixings.2024-06",
    )


def test_a_typed_request_keeps_its_products_through_json():
    own = {"CL": {"payment_lag": 1}, "DUBAI": {"like": "BRN", "calendar": "SG"}}
    given = market(black(), today="2025-01-02", name="CL") | {"products": own}
    request = gpu_asian.PriceRequest(
        market=given, trades=[trade({"period": "2025-02"}, underlying="CL")], explain=True
    )
    assert request.model_dump()["market"]["products"] == own
    assert gpu_asian.price(json.loads(request.model_dump_json())) == gpu_asian.price(request)


def test_freight_fills_a_gap_from_its_quotes_and_pays_over_christmas():
    history = {date(2025, 1, day): 9700.0 for day in range(1, 31)}
    curve = {"contracts": {"2025-01": 10_000.0, "2025-03": 10_000.0, "2025-12": 10_000.0}}
    given = market(black(), curve, 0, "2025-01-30", "BCI", fixings=history)
    assert priced(given, trade({"period": "2025-02"}, underlying="BCI")).forward == pytest.approx(10_000)
    assert priced(given, trade({"period": "2025-12"}, underlying="BCI")).payment == date(2025, 12, 30)


def test_what_is_assumed_of_a_curve_or_a_calendar_is_said():
    sparse = market(black(), {"contracts": {"2025-01": 9000.0, "2026-12": 9900.0}}, 0, "2025-01-02", "CA")
    assert "across a gap" in priced(sparse, trade({"period": "2025-06"}, underlying="CA")).warnings[0]
    [warning] = priced(
        market(black(), today="2025-01-02", name="Brent"), trade({"period": "2025-06"}, underlying="Brent")
    ).warnings
    assert "Set it to BRN" in warning


@pytest.mark.parametrize(
    ("other", "code"),
    [
        ({"contract": "2025-12", "period": "2025-03"}, "invalid_input"),
        ({"start": "2025-03-01", "end": "2025-03-02"}, "no_fixings"),
    ],
)
def test_a_floating_strike_on_parts_needs_one_last_price(other, code):
    given = market(black(), {"contracts": {"2025-06": 75.0, "2025-12": 73.0}}, 0, "2025-01-02", "CL")
    average = {"parts": [other, {"contract": "2025-06", "period": "2025-03"}]}
    assert priced(given, trade(average, 0.0, underlying="CL", style="average_strike")).failure.code == code


def test_a_strip_names_its_interpolated_contracts_in_one_warning():
    given = market(black(), {"contracts": {"2024-08": 80.0, "2024-12": 84.0}}, 0, "2024-06-28", "CL")
    [warning] = priced(given, trade({"period": "2024-Q3"}, underlying="CL")).warnings
    assert "no price for 2024-09, 2024-10, 2024-11;" in warning
