"""Greeks through the command and the service, from the day's real files too."""

import csv
import io
import json

import openpyxl
import pytest

import gpu_asian
from support.bumps import FIVE, on_wti, with_forwards, wti
from support.machine import EXAMPLES, command, shared
from support.requests import black, heston, simulation
from support.serving import hosted

BOOK = """id,underlying,option,strike,period,lots
jul,CL,call,41,2020-07,100
q4,CL,put,38,2020-Q4,-25
crack,HO-CL,put,12,2020-10,20
too far,CL,call,40,2045-10,30
"""
REQUEST = {
    "market": wti(black()),
    "trades": [on_wti("2024-04", 85, lots=50), on_wti("2030-01", id="too far")],
    "greeks": [*FIVE, "delta_by_contract", "vega_by_expiry"],
}


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.slow
def test_the_hedges_from_a_real_settlement_file_offset_a_twist_of_the_curves(tmp_path):
    curves, history = (
        shared("market/nymex_settlements_2020-07-22.txt"),
        shared("market/eia_wti_contract1.csv"),
    )
    (book := tmp_path / "book.csv").write_text(BOOK)
    flags = "--curve", curves, "--fixings", f"CL={history}", "--vol", 0.38, "--correlation", "HO,CL=0.9"
    done = command("price", "--greeks", book, *flags, "--part", "hedges")
    hedges = rows(done.stdout)
    assert (done.returncode, {each["left_out"] for each in hedges}) == (1, {"too far"})

    underlyings = {
        x: {"forward": gpu_asian.read_curve(curves, x).value, "model": black(0.38)} for x in ("CL", "HO")
    }
    underlyings["CL"]["fixings"] = gpu_asian.read_fixings(history).value
    pair = {"between": ["HO", "CL"], "value": 0.9}
    given = {"valuation_date": "2020-07-22", "underlyings": underlyings, "correlations": [pair]}
    lots = {"CL": 1000, "HO": 42_000}
    moves = [(-1) ** i * (i + 1) / lots[each["underlying"]] for i, each in enumerate(hedges)]

    def value(sign):
        moved = given
        for each, move in zip(hedges, moves, strict=True):
            moved = with_forwards(moved, [each["underlying"]], sign * move, each["contract"])
        return sum(each.value or 0 for each in gpu_asian.price_file(book, moved).results)

    futures = sum(
        float(x["lots"]) * lots[x["underlying"]] * move for x, move in zip(hedges, moves, strict=True)
    )
    assert {(x["underlying"], x["contract"]) for x in hedges} >= {("CL", "2020-09"), ("HO", "2020-11")}
    assert -futures == pytest.approx((value(1) - value(-1)) / 2, rel=1e-4)


def test_each_format_carries_the_librarys_figures(tmp_path):
    expected, request = gpu_asian.price(REQUEST), json.dumps(REQUEST)
    found = command("price", "-", "--format", "json", stdin=request)
    assert json.loads(found.stdout) == expected.model_dump(mode="json")

    table = command("price", "-", "--format", "table", stdin=request).stdout
    assert f"{expected.totals.hedges[0].lots:.2f}" in table
    assert "Totals and hedges leave out: too far." in table

    gpu_asian.write(expected, tmp_path / "risk.xlsx")
    sheets = openpyxl.load_workbook(tmp_path / "risk.xlsx")
    [total] = expected.totals.groups
    lines = {name: dict(zip(*list(sheets[name].values)[:2], strict=True)) for name in sheets.sheetnames}
    for name in FIVE:
        assert lines["Results"][name] == pytest.approx(getattr(expected.results[0].greeks, name))
        assert lines["Totals"][name] == pytest.approx(getattr(total.greeks, name))
    assert (
        lines["Hedges"]["lots"] == lines["Buckets"]["lots"] == pytest.approx(expected.totals.hedges[0].lots)
    )


@pytest.mark.slow
def test_a_grid_under_hestons_model_from_flags():
    curve = EXAMPLES / "wti_curve.csv"
    model = "--model", "heston", "--vol", 0.3, "--heston", "kappa=2,vol_of_vol=0.6,rho=-0.3"
    terms = "--product", "CL", "--months", 2, "--strikes", "70,75", "--method", "monte-carlo", "--paths", 2048
    found = rows(command("grid", "--curve", curve, *model, *terms, "--greeks", "delta,vega").stdout)
    crude = {"forward": gpu_asian.read_curve(curve).value, "model": heston(0.09, 2, 0.09, 0.6, -0.3)}
    request = {"market": {"valuation_date": "2025-01-06", "underlyings": {"CL": crude}}, "underlying": "CL"}
    request |= {"months": 2, "strikes": [70, 75], "method": simulation(2048), "greeks": ["delta", "vega"]}
    expected = gpu_asian.grid(request).greeks
    for heading, values in {"delta": expected.delta, "vega_error": expected.errors.vega}.items():
        assert [float(each[heading]) for each in found] == pytest.approx(values.ravel().tolist())
    assert "gamma" not in found[0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [(["--greeks", "gama"], "gamma"), (["--greeks", "delta", "--part", "hedges"], "delta_by_contract")],
)
def test_a_wrong_flag_is_told_its_cure(flags, words):
    done = command("price", "-", *flags, stdin=json.dumps(REQUEST))
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


def test_the_service_answers_as_the_library_does():
    terms = {"underlying": "CL", "months": 2, "strikes": [80, 86], "method": simulation(1024)}
    grid = {"market": wti(heston()), "greeks": REQUEST["greeks"]} | terms
    with hosted() as client:
        for route, request in {"price": REQUEST, "grid": grid}.items():
            expected = getattr(gpu_asian, route)(request)
            assert client.post(f"/v1/{route}", json=request).json() == expected.model_dump(mode="json")
        lines = rows(client.post("/v1/grid?format=csv", json=grid).text)
        refused = client.post("/v1/price", json=REQUEST | {"greeks": ["gama"]})
    assert [float(each["gamma"]) for each in lines] == expected.greeks.gamma.ravel().tolist()
    assert (refused.status_code, refused.json()["errors"][0]["field"]) == (422, "greeks[0]")


def test_the_flag_alone_asks_for_the_usual_greeks_and_full_for_the_rest():
    def answer(*flags):
        return json.loads(command("price", "-", "--format", "json", *flags, stdin=json.dumps(REQUEST)).stdout)

    usual, full = answer("--greeks"), answer("--greeks", "full", "--sticky", "strike")
    assert (usual["results"][0]["greeks"]["vanna"], usual["totals"]["option_hedges"]) == (None, None)
    assert full["sticky"] == "strike"
    assert all(full["results"][0]["greeks"][name] for name in ("vanna", "skew_by_expiry", "rho_by_tenor"))
    assert full["totals"]["option_hedges"]
