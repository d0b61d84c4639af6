"""The benchmark's references and its judging. Nothing here depends on a time."""

import importlib
import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from support import exact
from support.machine import PROJECT

STRIKES = np.array([50.0, 80.0, 110.0])


@pytest.fixture
def suite(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(PROJECT / "benchmarks")])
    return lambda name: importlib.import_module(f"suite.{name}")


def test_black_reference_matches_quadrature(suite):
    times = np.array([0.3, 0.5, 1.0])
    expected = [exact.black_three_fixings_call([80 / 3] * 3, 0.35**2 * times, strike) for strike in STRIKES]
    assert suite("references").black_calls([times], STRIKES, 80.0, 0.35)[0] == pytest.approx(
        expected, abs=1e-9
    )


def test_square_root_reference_matches_quadrature(suite):
    times = np.array([2.0, 6.0])
    puts = [exact.square_root_two_fixings_put((0.5, 0.5), 9 / 80 * times, k / 80) for k in STRIKES]
    found = suite("references").square_root_calls([times], STRIKES, 80.0, 3.0)[0]
    assert found == pytest.approx(80 * np.array(puts) + 80 - STRIKES, abs=1e-8)


def test_jump_reference_matches_the_riccati_equations(suite):
    times = np.array([0.2, 0.3, 0.5])

    def transform(z):
        return exact.affine_transform(
            z, times, [1 / 3] * 3, lambda t: 80.0, lambda t: 3.0, 0.5, lambda t: 2, 4
        )

    found = suite("references").square_root_calls([times], STRIKES, 80.0, 3.0, 0.5, 2.0, 4.0)[0]
    assert found == pytest.approx(exact.cosine_put(transform, 0, 400, STRIKES, 300) + 80 - STRIKES, abs=1e-8)


def test_the_reference_for_sums_matches_the_black_reference_on_a_month(suite):
    times = np.arange(22, 43) / 252
    covariance = 0.35**2 * np.minimum.outer(times, times)
    calls = [
        suite("lognormal_sums").call_on_sum(np.full(21, 80 / 21), covariance, strike)[0] for strike in STRIKES
    ]
    assert calls == pytest.approx(suite("references").black_calls([times], STRIKES, 80.0, 0.35)[0], abs=3e-7)


@pytest.mark.parametrize("label", ["two-factor month", "two-factor fast month"])
def test_the_dated_reference_matches_independent_values(suite, label):
    cases = json.loads((PROJECT / "tests/data/several_factors.json").read_text())["cases"]
    [case] = [case for case in cases if case["label"] == label]
    reference = suite("dated_references").reference_for(
        case["request"]["market"], case["request"]["trades"][0]
    )
    assert reference.price == pytest.approx(case["value"], abs=case["tolerance"])


@pytest.mark.parametrize(("price", "sound"), [(2.0 + 8e-6, True), (2.0 - 9e-6, False), (None, False)])
def test_a_price_is_sound_within_the_tolerance_and_the_references_noise(suite, price, sound):
    module = suite("dated_references")
    references = [module.Reference(price=2.0, standard_error=1e-7, size=80.0)] * 2
    assert module.accuracy([2.0, price], references).sound == sound


@pytest.mark.parametrize(
    ("yardsticks", "sound", "met"), [(0.9, True, True), (1.1, True, False), (0.1, False, False)]
)
def test_a_target_in_yardsticks_needs_both_speed_and_accuracy(suite, yardsticks, sound, met):
    race = suite("timing").Race(ours=0.03 * yardsticks, theirs=0.03, ratio=1 / yardsticks)
    work = suite("work").Work(PROJECT / "benchmarks/baselines.py", PROJECT / "absent")
    report = suite("report").Report("")
    bench = suite("bench").Bench(work, "native", SimpleNamespace(race=lambda *_: race), report)
    suite("yardstick").in_yardsticks(bench, "work", None, suite("dated_references").Accuracy(0.0, sound), 1)
    [row] = report.tables["Targets"]
    assert row.met == met


def test_with_no_settlements_the_smiles_are_the_examples_and_the_report_says_so(suite):
    smiles = suite("smile_market").calibrated(PROJECT / "absent.txt")
    assert smiles.market["valuation_date"] == "2025-01-06"
    assert "made-up `examples/`" in smiles.origin


def test_the_numpy_loop_prices_the_square_root_option(suite):
    model = {"kind": "square_root", "sigma": 6.0}  # volatile enough that many paths are absorbed
    calls = suite("work").Calls(80.0, 0.04, model, [np.array([1.0, 2.0, 4.0])], np.array([80.0]))
    price, standard_error = suite("paths").numpy_square_root_paths(calls, 200_000)
    assert calls.error(price) < 4 * standard_error < price / 50


def test_a_lucky_coarse_setting_is_not_a_peers_best(suite):
    contest = suite("contest")
    points = [
        contest.Point(contest.Entry("peer", "mesh", str(seconds), None), seconds, error)
        for seconds, error in [(1, 1e-5), (2, 3e-3), (4, 7e-4), (8, 2e-4)]
    ]
    assert contest.best(points, 8e-4) is points[2]
    assert contest.best(points[1:], 1e-9) is points[3]


@pytest.mark.parametrize(
    ("ratio", "sound", "met"), [(12, True, True), (11.9, True, False), (99, False, False)]
)
def test_a_target_needs_both_speed_and_accuracy(suite, ratio, sound, met):
    module = suite("report")
    report = module.Report("")
    report.add(module.TARGETS, module.faster("work", "ours", "theirs", ratio, 12, sound=sound))
    assert (not report.missed()) == met
    assert ("missed" not in report.markdown()) == met


def test_the_backtest_s_statistics(suite):
    """Against the likelihood ratio in closed form, and SciPy's G-test of the table of transitions."""
    from scipy.stats import chi2, chi2_contingency

    backtest = importlib.import_module("backtest")
    assert backtest.kupiec([False] * 250, 0.01) == pytest.approx(chi2.sf(-500 * np.log(0.99), 1))
    assert backtest.kupiec([True] + [False] * 99, 0.01) == pytest.approx(1)
    exceeded = [False] * 50 + [True] * 3 + [False] * 40 + [True] + [False] * 7
    expected = chi2_contingency([[94, 2], [2, 2]], correction=False, lambda_="log-likelihood").pvalue
    assert backtest.christoffersen(exceeded) == pytest.approx(expected)
