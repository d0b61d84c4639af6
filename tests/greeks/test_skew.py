"""Stickiness, vanna, volga, skew and the finest buckets, against Black's formula and edited requests."""

from copy import deepcopy

import numpy as np
import pytest
from scipy.stats import norm

import gpu_asian
from support.bumps import on_wti, risk_of, slopes, wti
from support.requests import black, market, simulation, trade

FORWARD, RATE = 100.0, 0.04
MONEYNESS = np.array([0.5, 0.65, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5, 1.9])
VOLS = 0.3 - 0.12 * np.log(MONEYNESS) + 0.1 * np.log(MONEYNESS) ** 2
QUOTE = 2
STRIKE, VOL = FORWARD * MONEYNESS[QUOTE], VOLS[QUOTE]
PUT = trade({"times": [1.0]}, STRIKE, "put")
SHAPES = {
    "skew_by_expiry": lambda delta: 1 - 2 * delta,
    "curvature_by_expiry": lambda delta: (4 * delta - 2) ** 2,
}


def d1_of(moneyness, vol):
    return vol / 2 - np.log(moneyness) / vol


def black_put(forward, vol):
    d1 = d1_of(STRIKE / forward, vol)
    return np.exp(-RATE) * (STRIKE * norm.cdf(vol - d1) - forward * norm.cdf(-d1))


D1 = d1_of(MONEYNESS[QUOTE], VOL)
VEGA = 0.01 * np.exp(-RATE) * FORWARD * norm.pdf(D1)
AXES = {"strikes": FORWARD * MONEYNESS, "moneyness": MONEYNESS, "deltas": norm.cdf(d1_of(MONEYNESS, VOLS))}


def smiling(axis="moneyness", kind="black", forward=FORWARD):
    smile = {"expiry": 1.0, axis: AXES[axis].tolist(), "vols": VOLS.tolist()}
    return market({"kind": kind, "vol": {"smiles": [smile]}}, forward, RATE)


def price_of(given, option):
    return gpu_asian.price({"market": given, "trades": [option]}).results[0].price


def total(buckets):
    return sum(bucket.value for bucket in buckets)


@pytest.mark.parametrize(("kind", "tolerance"), [("black", 1e-4), ("markov_functional", 1e-2)])
@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("sticky", ["strike", "moneyness", None])
def test_a_smile_is_held_either_way_however_it_is_quoted(kind, tolerance, axis, sticky):
    held = sticky or ("strike" if axis == "strikes" or kind != "black" else "moneyness")

    def value(shift):
        if held == "strike":
            return black_put(FORWARD + shift, VOL)
        return price_of(smiling(forward=FORWARD + shift), PUT)

    request = {"market": smiling(axis, kind), "trades": [PUT], "sticky": sticky}
    result = gpu_asian.price(request | {"greeks": ["delta", "delta_by_contract"]})
    greeks, expected = result.results[0].greeks, slopes(value, 0.05)[0]
    assert result.sticky == held
    assert (greeks.delta, total(greeks.delta_by_contract)) == pytest.approx([expected] * 2, rel=tolerance)

    change = pytest.approx(value(5.0) - value(0.0), rel=tolerance)
    ladder = gpu_asian.scenarios(request | {"price_shifts": [5.0], "vol_shifts": [0.0]})
    assert (ladder.sticky, ladder.results[0].changes[0][0]) == (held, change)
    moved = smiling("strikes" if held == "strike" else "moneyness", kind, FORWARD + 5.0)
    explained = gpu_asian.pnl(request | {"market": moved, "previous_market": request["market"]})
    assert (explained.sticky, explained.results[0].curve) == (held, change)
    assert explained.results[0].volatility == pytest.approx(0, abs=1e-6)


def test_a_contract_that_only_lends_its_smile_has_a_delta_by_strike():
    def smiles(axis, scales):
        points = [{axis: (scale * MONEYNESS).tolist(), "vols": VOLS.tolist()} for scale in scales]
        return wti(
            black({"smiles": [points[0] | {"contract": "2024-06"}, points[1] | {"contract": "2024-11"}]})
        )

    grid = {"underlying": "CL", "option": "put", "strikes": [70.0], "averages": [{"period": "2024-07"}]}
    grid["greeks"] = ["delta_by_contract"]
    held = gpu_asian.grid(grid | {"market": smiles("moneyness", [1, 1]), "sticky": "strike"})
    quoted = gpu_asian.grid(grid | {"market": smiles("strikes", [84.65, 80.9])})
    by_contract = [
        {x.contract: x.values[0] for x in grid.greeks.delta_by_contract} for grid in (held, quoted)
    ]
    assert held.sticky == "strike"
    assert len(by_contract[0]) == 4
    assert by_contract[0] == pytest.approx(by_contract[1], rel=1e-5)


def test_a_model_with_no_quoted_smile_says_so():
    request = {"market": market({"kind": "bachelier", "vol": 20.0}), "trades": [PUT], "sticky": "strike"}
    result = gpu_asian.price(request | {"greeks": ["skew_by_expiry"]})
    assert result.sticky is None
    assert "no effect" in result.warnings[0]
    assert result.results[0].greeks.skew_by_expiry == []
    assert "no quoted smile" in result.results[0].warnings[0]


@pytest.mark.parametrize("given", [market(black(VOL), FORWARD, RATE), smiling("strikes")])
def test_vanna_and_volga_are_blacks(given):
    greeks, d2 = risk_of(given, PUT, ["vanna", "volga"]), D1 - VOL
    assert greeks.vanna == pytest.approx(-VEGA / FORWARD * d2 / VOL, rel=1e-4)
    assert greeks.volga == pytest.approx(0.01 * VEGA * D1 * d2 / VOL, rel=1e-4)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(
    ("given", "tolerance"),
    [
        (smiling("strikes"), 1e-4),
        (smiling("moneyness"), 1e-4),
        (smiling("strikes", "markov_functional"), 2e-2),
        (market(black(VOL), FORWARD, RATE), 2e-3),
        (market(black({"times": [1.0, 2.0], "values": [VOL, VOL]}), FORWARD, RATE), 2e-3),
    ],
)
def test_a_european_has_its_vega_times_the_shape_at_its_delta(name, given, tolerance):
    [bucket] = getattr(risk_of(given, PUT, [name]), name)
    assert bucket.expiry == 1.0
    assert bucket.value == pytest.approx(VEGA * SHAPES[name](norm.cdf(D1)), rel=tolerance)


@pytest.mark.parametrize(("axis", "field"), [("strikes", "strike"), ("moneyness", "moneyness")])
def test_a_european_at_a_quote_has_all_its_vega_there(axis, field):
    buckets = risk_of(smiling(axis), PUT, ["vega_by_quote"]).vega_by_quote
    [bucket] = [bucket for bucket in buckets if abs(bucket.value) > 1e-5]
    assert (getattr(bucket, field), bucket.value) == (AXES[axis][QUOTE], pytest.approx(VEGA, rel=1e-4))


DELTAS, DELTA_VOLS = [0.25, -0.25, 0.5, -0.1, 0.1], [0.29, 0.33, 0.3, 0.37, 0.295]
BY_DELTA = [{"contract": f"2024-{month:02}", "deltas": DELTAS, "vols": DELTA_VOLS} for month in (10, 7, 9, 8)]
AVERAGE = on_wti("2024-07", 76.0, "put")


def test_an_averages_buckets_are_those_of_edited_quotes():
    given = wti(black({"smiles": BY_DELTA}))
    greeks = risk_of(given, AVERAGE, ["vega_by_quote", *SHAPES])

    def slope(contract, moves):
        def value(step):
            edited = deepcopy(given)
            for smile in edited["underlyings"]["CL"]["model"]["vol"]["smiles"]:
                if smile["contract"] == contract:
                    smile["vols"] = (DELTA_VOLS + step * np.array(moves)).tolist()
            return price_of(edited, AVERAGE)

        return pytest.approx(0.01 * (value(1e-4) - value(-1e-4)) / 2e-4, rel=1e-4, abs=1e-6)

    months = ["2024-08", "2024-09"]
    assert [(x.contract, x.delta, x.value) for x in greeks.vega_by_quote] == [
        (month, delta, slope(month, np.equal(DELTAS, delta)))
        for month in months
        for delta in (-0.1, -0.25, 0.5, 0.25, 0.1)
    ]
    assert [x.value for x in greeks.skew_by_expiry] == [slope(x, [0.5, -0.5, 0, -0.8, 0.8]) for x in months]
    assert [x.value for x in greeks.curvature_by_expiry] == [slope(x, [1, 1, 0, 2.56, 2.56]) for x in months]


def test_stored_maps_have_quotes_at_pillars_of_delta():
    log_vols = {"2024-12": [np.log(0.3)] * 33}
    given = wti({"kind": "markov_functional", "log_vols": log_vols, "shift": 0.0})
    deviation = 0.3 * np.sqrt(226 / 365)  # to the options' expiry, 2024-11-15
    strike = 80.15 * np.exp(deviation * (deviation / 2 - norm.ppf(0.75)))
    put = {"kind": "listed_option", "underlying": "CL", "contract": "2024-12", "option": "put"}
    put |= {"strike": strike, "exercise": "european"}
    greeks = risk_of(given, put, ["vega", "vega_by_quote", *SHAPES])
    shares = {bucket.delta: bucket.value / greeks.vega for bucket in greeks.vega_by_quote}
    assert sum(shares.values()) == pytest.approx(1, abs=1e-3)
    assert shares[-0.25] == pytest.approx(1, abs=0.03)
    assert total(greeks.skew_by_expiry) == pytest.approx(-0.5 * greeks.vega, rel=5e-3)
    assert total(greeks.curvature_by_expiry) == pytest.approx(greeks.vega, rel=5e-3)


def test_simulated_figures_are_within_their_errors():
    given, names = wti(black({"smiles": BY_DELTA})), ["vanna", "volga", *SHAPES]
    exact, simulated = (risk_of(given, AVERAGE, names, method) for method in (None, simulation(16384)))
    lines = [(getattr(exact, x), getattr(simulated, x), getattr(simulated.errors, x)) for x in names[:2]]
    for name in SHAPES:
        pairs = zip(getattr(exact, name), getattr(simulated, name), strict=True)
        lines += [(right.value, bucket.value, bucket.error) for right, bucket in pairs]
    for right, value, error in lines:
        assert abs(value - right) < 4 * error < 0.4 * abs(right)


def test_a_barrier_on_a_flat_volatility_has_the_skew_of_a_model_with_paths():
    barrier = {"kind": "barrier", "barrier": {"level": 60.0, "direction": "down", "effect": "out"}}
    option, method = on_wti("2024-07", 80.0, "put") | barrier, simulation(8192)

    def value(step):
        deltas = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98])
        smile = {"deltas": deltas.tolist(), "vols": (0.3 + step * (1 - 2 * deltas)).tolist()}
        model = {
            "kind": "markov_functional",
            "vol": {"smiles": [smile | {"contract": x["contract"]} for x in BY_DELTA]},
        }
        return gpu_asian.price({"market": wti(model), "trades": [option], "method": method}).results[0].price

    buckets = risk_of(wti(black(0.3)), option, ["skew_by_expiry"], method).skew_by_expiry
    assert total(buckets) == pytest.approx((value(0.01) - value(-0.01)) / 2, rel=0.1)


@pytest.mark.parametrize(
    "option",
    [
        AVERAGE,
        {"kind": "listed_option", "underlying": "CL", "contract": "2024-12", "option": "put", "strike": 95.0},
    ],
)
def test_rho_by_tenor_is_that_of_each_edited_knot(option):
    times, rates = [0.1, 0.5, 1.0, 5.0], np.array([0.05, 0.045, 0.04, 0.03])

    def with_rates(values):
        return wti(black(0.3)) | {"rates": {"USD": {"times": times, "values": values.tolist()}}}

    expected = {}
    for time, step in zip(times, 1e-6 * np.eye(4), strict=True):
        change = price_of(with_rates(rates + step), option) - price_of(with_rates(rates - step), option)
        if change:
            expected["USD", time] = 0.01 * change / 2e-6
    buckets = risk_of(with_rates(rates), option, ["rho_by_tenor"]).rho_by_tenor
    assert {(x.underlying, x.expiry): x.value for x in buckets} == pytest.approx(expected, rel=1e-3)
