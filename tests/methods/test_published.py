"""Every table of the papers, through the public interface."""

import pytest

from support import published
from support.requests import priced, simulation

SQUARE_ROOT, LOGNORMAL = published.SQUARE_ROOT["cases"], published.LOGNORMAL["cases"]
EXACT = [case for case in LOGNORMAL if case["method"] == "exact" and "mc" not in case["id"]]


def out_of_tolerance(cases, error_of, tolerance, *settings):
    return {case["id"]: error for case in cases if not (error := error_of(case, *settings)) < tolerance}


def test_all_406_square_root_cases(backend):
    assert len(SQUARE_ROOT) == 406
    for case in SQUARE_ROOT:
        given, option = published.square_root_case(case)
        found = priced(given, option, backend=backend, explain=False)
        assert abs(found.price - case["value"]) <= found.error_estimate + 5e-12 * case["value"], case["id"]
        assert found.error_estimate < 1e-8 * published.spot_of(given), case["id"]
        assert any("drift at zero" in each for each in found.warnings) == ("min_inflow" in case), case["id"]


def test_a_third_of_their_fixed_strikes_by_euler_sums(backend):
    cases = [case for case in SQUARE_ROOT if case["payoff"] == "fixed_call"][::3]
    method = {"kind": "transform", "inversion": "euler"}
    assert not out_of_tolerance(cases, published.square_root_error, 1e-9, method, backend)


def test_some_of_each_table_by_simulation():
    for case in SQUARE_ROOT[::13]:
        found = priced(*published.square_root_case(case), simulation(20_000))
        assert abs(found.price - case["value"]) < 4 * found.error_estimate, case["id"]


def test_all_67_lognormal_cases():
    assert len(LOGNORMAL) == 67
    assert not out_of_tolerance(LOGNORMAL, published.lognormal_error, 1e-9)


def test_the_exact_ones_by_the_pde_and_by_geman_and_yor():
    assert not out_of_tolerance(EXACT, published.lognormal_error, 1e-8, "pde")
    continuous = [case for case in EXACT if case["fixings"] == "continuous"]
    assert len(continuous) == 7
    assert not out_of_tolerance(continuous, published.lognormal_error, 1e-8, "transform")


def test_all_56_moments():
    assert len(published.LOGNORMAL["moments"]) == 56
    assert not out_of_tolerance(published.LOGNORMAL["moments"], published.moment_error, 1e-10)


@pytest.mark.parametrize("name", ["square_root", "lognormal"])
def test_the_printed_figures_agree_or_are_marked(name):
    """So the recomputed values that the other tests use are the papers' own."""
    for case in published.CHECKS[name][0]:
        if case["status"] == "agrees":
            assert abs(case["printed"] - case["value"]) <= case["printed_tolerance"], case["id"]
