"""`curve` by delta and gamma, and `volatility` by level, skew and curvature, against Black's formula."""

import numpy as np
import pytest
from scipy.stats import norm

import gpu_asian
from support.bumps import WTI, on_wti, with_forwards, wti
from support.requests import black, market, trade

STRIKE, VOL = 85.0, 0.3
PUT = trade({"times": [1.0]}, STRIKE, "put")
D1 = np.log(100 / STRIKE) / VOL + VOL / 2
DELTAS = np.array([0.99, 0.95, 0.85, 0.75, 0.62, 0.5, 0.38, 0.25, 0.15, 0.05, 0.01])
STRIKES = 100 * np.exp(VOL * (VOL / 2 - norm.ppf(DELTAS)))


def black_put(vol):
    d1 = np.log(100 / STRIKE) / vol + vol / 2
    return STRIKE * norm.cdf(vol - d1) - 100 * norm.cdf(-d1)


def explained(before, after, option=PUT):
    return gpu_asian.pnl({"previous_market": before, "market": after, "trades": [option]})


def smiling(vols, kind="black"):
    smile = {"expiry": 1.0, "strikes": STRIKES.tolist(), "vols": list(vols)}
    return market({"kind": kind, "vol": {"smiles": [smile]}}, 100.0, 0.0)


def test_delta_and_gamma_are_blacks():
    [line] = explained(market(black(VOL), 100.0, 0.0), market(black(VOL), 104.0, 0.0)).results
    assert line.curve_delta == pytest.approx(-4 * norm.cdf(-D1), rel=2e-4)
    assert line.curve_gamma == pytest.approx(8 * norm.pdf(D1) / (100 * VOL), rel=2e-4)
    assert line.curve_delta + line.curve_gamma + line.curve_other == pytest.approx(line.curve)
    assert (line.volatility_level, line.volatility_other) == (0, 0)


def test_delta_is_by_contract_under_stored_maps():
    model = {"kind": "markov_functional", "shift": 0.0}
    model["log_vols"] = dict.fromkeys(["2024-08", "2024-09"], np.linspace(-0.8, -1.6, 33).tolist())
    before, option = wti(model), on_wti("2024-07", 78.0, "put")
    after = with_forwards(with_forwards(before, ["CL"], 1.0, "2024-08"), ["CL"], -0.4, "2024-09")
    [priced] = gpu_asian.price(
        {"market": before, "trades": [option], "greeks": ["delta_by_contract"]}
    ).results
    august, september = (bucket.value for bucket in priced.greeks.delta_by_contract)
    [line] = explained(before, after, option).results
    assert line.curve_delta == pytest.approx(august - 0.4 * september, rel=2e-3)


@pytest.mark.parametrize(
    ("before", "kind", "tolerance"),
    [
        (smiling([VOL] * 11), "black", 1e-3),
        (market(black(VOL), 100.0, 0.0), "black", 1e-2),
        (smiling([VOL] * 11, "markov_functional"), "markov_functional", 1e-2),
    ],
)
def test_level_skew_and_curvature_are_those_that_were_added(before, kind, tolerance):
    def vols(delta):
        return VOL + np.cumsum(
            [0.02 + 0 * delta, -0.03 * (1 - 2 * delta), 0.005 * (4 * delta - 2) ** 2], axis=0
        )

    [line] = explained(before, smiling(vols(DELTAS)[-1], kind)).results
    expected = np.diff([black_put(vol) for vol in (VOL, *vols(norm.cdf(D1)))])
    parts = [line.volatility_level, line.volatility_skew, line.volatility_curvature]
    assert parts == pytest.approx(expected, abs=tolerance)
    assert line.volatility_other == pytest.approx(0, abs=tolerance)


def test_a_flat_volatility_has_only_a_level():
    [line] = explained(market(black(VOL), 100.0, 0.0), market(black(0.33), 100.0, 0.0)).results
    assert line.volatility_level == pytest.approx(black_put(0.33) - black_put(VOL))
    assert (line.volatility_skew, line.volatility_curvature, line.volatility_other) == (0, 0, 0)


def test_what_cannot_be_split_is_all_in_the_rest():
    after = wti({"kind": "bachelier", "vol": 20.0})
    after["underlyings"]["CL"]["forward"] = WTI["2024-06"]
    [total] = explained(wti(black(VOL)), after, on_wti("2024-07")).totals
    assert (total.curve_delta, total.volatility_level) == (None, None)
    assert (total.curve_other, total.volatility_other) == (total.curve, total.volatility)
    assert total.curve > 0
