"""Many markets in one launch, against the same markets built and priced one at a time."""

import numpy as np
import pytest

from gpu_asian import Market, Move, PriceRequest
from gpu_asian.backends.interface import no_progress
from gpu_asian.backends.selection import select_backend
from gpu_asian.pricing.trades import PreparedTrades
from gpu_asian.risk.moves import tabled
from gpu_asian.risk.pnl.holdings import Holdings
from gpu_asian.risk.revaluation import Revaluation
from released import markets
from released.markets import CONTRACTS, MODELS, black, smiles_by_contract, wti
from support.markov import smiling

SLOW_MODELS = "square root jumps", "heston"
FLAT = MODELS["flat"]
SMILE = black(smiles_by_contract(0.36, moneyness=[0.5, 0.75, 1.0, 1.3, 1.8]))
BY_STRIKE = black(smiles_by_contract(0.36, strikes=[40, 60, 78, 100, 140]))


def option(period, strike=78.0, underlying="CL", **more):
    return {"underlying": underlying, "option": "put", "strike": strike, "average": {"period": period}} | more


BOOK = [
    option("2025-01"),
    option("2025-04", 60.0),
    option("Q3-25", 85.0),
    option("2025-06", kind="digital"),
    {"kind": "swap", "underlying": "CL", "strike": 77.0, "average": {"period": "Q1-25"}},
    {"kind": "future", "underlying": "CL", "contract": "2025-02", "strike": 77.0},
]


def random_moves(names=("CL",), count=6, vols=0.0, days=0, size=0.04):
    generator = np.random.default_rng(3)

    def by_contract(deviation):
        changes = deviation * (generator.normal() + generator.normal(size=len(CONTRACTS)) / 4)
        return dict(zip(CONTRACTS, changes.tolist(), strict=True))

    return [
        {
            "relative_prices": {name: by_contract(size) for name in names},
            "prices": {names[0]: 0.3},
            "vols": {name: by_contract(vols) for name in names} if vols else {},
            "days": days,
        }
        for _ in range(count)
    ]


def both_ways(market, trades, moves, monkeypatch, sticky=None, rough=False, **more):
    """(moves, options) together and alone, and how many markets `together` built by themselves."""
    request = PriceRequest(market=market, trades=trades, **more)
    moved_market, arrays, _ = tabled(Market(**market), [Move(**move) for move in moves])
    by_id = dict(enumerate(request.trades))
    holdings = Holdings.of(
        moved_market,
        by_id,
        request.method,
        select_backend(None),
        count=len(trades),
        gridded=False,
        sticky=sticky,
    )
    assert not holdings.options.faults
    revaluation = Revaluation(holdings, arrays, np.ones(len(holdings.owners), bool), rough=rough)
    move_ids = np.arange(len(moves))
    with np.errstate(all="ignore"):
        alone = revaluation.alone(move_ids, no_progress)
        built, by_itself = [], revaluation._alone
        monkeypatch.setattr(revaluation, "_alone", lambda *given: (built.append(given), by_itself(*given)))
        together = revaluation.together(move_ids, no_progress)
    assert [worth.faults.keys() for worth in together] == [worth.faults.keys() for worth in alone]
    return (
        np.array([worth.values for worth in together]),
        np.array([worth.values for worth in alone]),
        len(built),
    )


def assert_same(together, alone, tolerance=1e-9):
    assert np.isfinite(alone).all()
    assert np.ptp(alone, axis=0).max() > 0.1
    np.testing.assert_allclose(together, alone, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if name in SLOW_MODELS else []) for name in MODELS]
)
def test_every_model_agrees_with_one_market_at_a_time(name, monkeypatch):
    together, alone, built = both_ways(wti(MODELS[name]), BOOK, random_moves(count=3), monkeypatch)
    assert_same(together, alone)
    if "strike" not in name:
        assert (built > 0) == ("square root" in name)


@pytest.mark.parametrize("model", [SMILE, BY_STRIKE, MODELS["vol by contract"], FLAT], ids=range(4))
@pytest.mark.parametrize(("sticky", "days"), [(None, 0), ("strike", 9), ("moneyness", 20)])
def test_volatilities_by_contract_move_in_the_same_launch(model, sticky, days, monkeypatch):
    trades = [*BOOK, option("2025-10", 30.0), option("2025-10", 170.0)]  # in the wings
    moves = random_moves(vols=0.01, days=days)
    together, alone, built = both_ways(wti(model), trades, moves, monkeypatch, sticky)
    assert_same(together, alone)
    assert not built


def test_a_model_with_jumps_shares_a_launch(monkeypatch):
    model = {"kind": "merton", "vol": 0.25, "intensity": 2.0, "jump_mean": -0.05, "jump_vol": 0.1}
    together, alone, built = both_ways(wti(model), BOOK[:2], random_moves(count=2), monkeypatch)
    assert_same(together, alone)
    assert not built


def test_a_smile_that_needs_mending_is_built_by_itself(monkeypatch):
    moves = [*random_moves(vols=0.01), {"vols": {"CL": -0.27}}]
    together, alone, built = both_ways(wti(SMILE), BOOK, moves, monkeypatch)
    assert_same(together, alone)
    assert built == 1


def test_each_leg_of_a_spread_takes_its_own_moves(monkeypatch):
    moves = random_moves(("CL", "HO"), vols=0.01, size=0.02)
    moves[2]["vols"]["HO"] = -0.31
    market = markets.refinery(SMILE, SMILE)
    together, alone, built = both_ways(market, [option("2025-03", 26.0, "HO-CL")], moves, monkeypatch)
    assert_same(together, alone)
    assert built == 1


@pytest.mark.parametrize("days", [0, 6, 30])
@pytest.mark.parametrize(
    ("market", "name", "strike"), [(markets.copper, "CA", 9100), (markets.capesize, "BCI", 12000)]
)
def test_cash_prices_and_indices(market, name, strike, days, monkeypatch):
    trades = [option("Q1-25", strike, name)]
    together, alone, built = both_ways(market(FLAT), trades, random_moves((name,), 3, days=days), monkeypatch)
    assert_same(together, alone, 1e-8)
    assert not built


def test_an_exchange_rate_moves_too(monkeypatch):
    moves = random_moves(count=3, days=5)
    for index, move in enumerate(moves):
        move["relative_prices"]["EUR"] = 0.01 * index
    trades = [option("Q1-25", 74.0, fx={"underlying": "EUR", "conversion": "daily"})]
    together, alone, built = both_ways(markets.in_euros(SMILE, black(0.1)), trades, moves, monkeypatch)
    assert_same(together, alone)
    assert not built


def test_simulations_take_the_same_paths_in_every_market(monkeypatch):
    method = {"kind": "monte_carlo", "paths": 1024}
    together, alone, built = both_ways(
        wti(SMILE), BOOK[:3], random_moves(vols=0.01), monkeypatch, method=method
    )
    assert_same(together, alone, 1e-5)
    assert not built


def test_a_path_dependent_trade_goes_by_itself_beside_the_others(monkeypatch):
    trades = [*BOOK[:2], option("Q2-25", kind="tarn", target=8.0)]
    method = {"kind": "monte_carlo", "paths": 1024}
    together, alone, built = both_ways(wti(FLAT), trades, random_moves(count=2), monkeypatch, method=method)
    assert_same(together, alone)
    assert built == 2


def test_only_the_move_that_leaves_the_model_fails(monkeypatch):
    moves = [*random_moves(count=2), {"prices": {"CL": {"2025-05": -100.0}}}]
    together, alone, _ = both_ways(wti(SMILE), BOOK, moves, monkeypatch)
    assert np.argwhere(np.isnan(together)).tolist() == [[2, 1]]
    np.testing.assert_allclose(together, alone, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("sticky", "vols", "days"), [(None, 0.0, 0), (None, 0.015, 3), ("moneyness", 0.015, 0)]
)
@pytest.mark.slow
def test_interpolated_markov_smiles_are_close_to_refitted_ones(sticky, vols, days, monkeypatch):
    model = smiling()
    log_vols = next(iter(model["log_vols"].values()))
    model["log_vols"] = dict.fromkeys(["2025-03", "2025-05", "2025-11"], log_vols)
    moves = [*random_moves(count=5, vols=vols, days=days), {"relative_prices": {"CL": -0.3}, "days": days}]
    together, alone, built = both_ways(wti(model), BOOK[:3], moves, monkeypatch, sticky, rough=True)
    assert_same(together, alone, 5e-4)
    assert not built


@pytest.mark.parametrize("decay", [0.0, 0.05, 3.0])
@pytest.mark.parametrize("vol", [0.15, 0.36, 0.9])
def test_the_first_factor_alone_is_within_its_estimates(vol, decay):
    """It serves a month's average, and is refused for a long one."""
    model = black(smiles_by_contract(vol, moneyness=[0.5, 0.75, 1.0, 1.3, 1.8]), correlation_decay=decay)
    averages = [{"period": "2025-02"}, {"period": "2025-12"}, {"start": "2025-02-01", "end": "2025-05-31"}]
    trades = [option("", strike, average=average) for average in averages for strike in range(40, 140, 9)]
    prepared = PreparedTrades.parsed({"market": wti(model), "trades": trades})
    cells = prepared.options.strikes[:, None], prepared.options.calls, select_backend(None), no_progress
    best = prepared.portfolio.value(*cells, whole_rows=False).values
    rough = prepared.portfolio.value(*cells, whole_rows=False, rough=True).values
    gaps = abs(rough.values - best.values)
    assert (gaps <= rough.errors + best.errors).all()
    assert gaps.max() < 80 * 2e-6
    assert gaps[:12].max() > 0 or decay > 1 or vol > 0.5
