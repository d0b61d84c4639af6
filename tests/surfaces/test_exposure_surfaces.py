"""Exposure from a blotter, as files and pictures, over HTTP and as a job."""

import csv
import json
import shutil
import zipfile

import pytest

import gpu_asian
from gpu_asian.risk.exposure.scenarios.simulation import Simulation
from support.exposure import CALL, market
from support.machine import EXAMPLES
from support.serving import hosted

COMMAND = "exposure counterparties.csv --curve wti_curve.csv --fixings wti_fixings.csv --vol 0.3 --paths 512"
REQUEST = {
    "market": market(),
    "trades": [CALL | {"counterparty": "C"}],
    "horizons": [0.3, 0.75],
    "method": {"kind": "monte_carlo", "paths": 512},
}


@pytest.fixture
def run(tmp_path, in_process):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    return in_process


def test_a_blotters_counterparties_are_its_netting_sets(run):
    code, out, err = run(f"{COMMAND} --horizons 2025-02-28,0.3 --quantile 0.9 --format json")
    assert code == 0, err
    sets = json.loads(out)["netting_sets"]
    assert [(own["counterparty"], own["trades"]) for own in sets] == [
        ("Airline", [0, 1, 2]),
        ("Producer", [3]),
    ]
    lines = list(csv.DictReader(run(f"{COMMAND} --horizons 2025-02-28,0.3 --quantile 0.9")[1].splitlines()))
    assert [(line["netting_set"], line["date"]) for line in lines[:2]] == [
        ("Airline", "2025-02-28"),
        ("Airline", ""),
    ]
    assert [float(line["potential_exposure"]) for line in lines[:2]] == sets[0]["potential_exposure"]
    table = run(f"{COMMAND} --horizons 2025-02-28,0.3 --quantile 0.9 --format table")[1]
    assert f"{sets[1]['potential_exposure'][0]:,.0f}" in table


def test_a_line_that_cannot_be_read_is_named_in_every_set_that_it_may_belong_to(run, tmp_path):
    lines = (tmp_path / "counterparties.csv").read_text().splitlines()
    lines[2:2] = [f"bad-{name},{name},CL,Swap,Buy,,7x2,Q2-25,30" for name in ("Producer", "", "Refiner")]
    (tmp_path / "counterparties.csv").write_text("\n".join(lines))
    code, out, err = run(f"{COMMAND} --horizons 0.1 --format json")
    assert code == 1
    sets = json.loads(out)["netting_sets"]
    assert [(own["trades"], [x["trade"] for x in own["left_out"]]) for own in sets] == [
        ([3, 4, 5], [1]),
        ([6], [0, 1]),
        ([], [1, 2]),
    ]
    assert "Producer: trades: its figures leave out bad-Producer, bad-," in err


def test_the_workbook_and_the_picture(run, tmp_path):
    assert run(f"{COMMAND} --out exposure.xlsx --plot exposure.svg")[0] == 0
    sheets = zipfile.ZipFile(tmp_path / "exposure.xlsx").read("xl/workbook.xml").decode()
    assert 'name="Exposure"' in sheets
    assert 'name="Trades"' in sheets
    assert "Airline" in (tmp_path / "exposure.svg").read_text()


def test_the_picture_draws_the_figures():
    result = gpu_asian.exposure(REQUEST)
    potential, expected = gpu_asian.plot(result).axes[0].lines
    assert list(potential.get_ydata()) == result.netting_sets[0].potential_exposure
    assert list(expected.get_ydata()) == result.netting_sets[0].expected_exposure
    assert "expected_exposure" in result._repr_html_()
    assert len(gpu_asian.to_pandas(result)) == 2


@pytest.mark.parametrize("flags", ["--horizons 0.5,soon", "--horizons 0.5,0.25", "--quantile 95"])
def test_a_bad_flag_is_named(run, flags):
    code, _, err = run(f"{COMMAND} {flags}")
    assert code == 2
    assert f"error: {flags.split()[0]}" in err


def test_the_service_refuses_work_past_its_limit_before_any_path(monkeypatch):
    """The JSON shows little of what a regression at many horizons costs, so the library must state it."""
    monkeypatch.setattr(Simulation, "paths", lambda *_, **__: pytest.fail("a path was drawn"))
    digital = REQUEST | {
        "trades": [CALL | {"kind": "digital"}],
        "horizons": [day / 100 for day in range(1, 99)],
    }
    with hosted(max_work=1e9) as client:
        answer = client.post("/v1/exposure", json=digital)
    assert (answer.status_code, answer.json()["code"]) == (422, "limit_exceeded")
