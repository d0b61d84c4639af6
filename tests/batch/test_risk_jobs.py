"""Jobs that are one calculation of risk, in pieces."""

import json

import numpy as np
import pytest

from gpu_asian import InputError, run_batch, value_at_risk
from gpu_asian.risk.pieces import CALCULATIONS, Calculation
from gpu_asian.risk.reports import Report
from support.batch import StoppedError, price_request, risk_job, risk_request, stop_part_way


class Squares(Report):
    squares: list[int]


class Squaring(Calculation[Squares]):
    def __init__(self, request, backend):
        self.piece_count = request["count"]

    def piece(self, piece_index, progress):
        return {"square": np.array([[piece_index**2]]), "words": np.array(["any"])}

    def report(self, pieces):
        squares = [int(piece["square"][0, 0]) for piece in pieces]
        return Squares(version="0", backend="numpy", seed=None, squares=squares)


@pytest.fixture
def squaring(monkeypatch):
    monkeypatch.setitem(CALCULATIONS, "exposure", f"{__name__}.Squaring")
    return price_request() | {"exposure": {"count": 300}}


def test_a_stopped_job_resumes_and_reports_its_pieces_in_order(squaring, pool, out):
    with pytest.raises(StoppedError):
        run_batch(squaring, out, progress=stop_part_way)
    assert not (out / "_result.json").exists()
    pool.tasks.clear()
    result = run_batch(squaring, out)
    assert 30 < result.resumed < 300
    assert min(item.number for task in pool.tasks for item in task.items) > 1
    assert result.result_file == str(out / "_result.json")
    assert json.loads((out / "_result.json").read_text())["squares"] == [n * n for n in range(300)]


def test_a_changed_request_is_another_job(squaring, pool, out):
    run_batch(squaring, out)
    with pytest.raises(InputError, match="different job"):
        run_batch(squaring | {"method": {"kind": "levy"}}, out)


@pytest.mark.parametrize("more", [{"dates": ["2024-01-02"]}, {"greeks": ["delta"]}, {"value_at_risk": {}}])
def test_a_job_of_risk_is_nothing_else(squaring, out, more):
    with pytest.raises(InputError, match="Make it a job of its own"):
        run_batch(squaring | more, out)


def test_value_at_risk_as_a_job_is_the_call_to_the_bit(pool, out):
    request = risk_request()
    with pytest.raises(StoppedError):
        run_batch(risk_job(request), out, progress=stop_part_way)
    result = run_batch(risk_job(request), out)
    assert 0 < result.resumed < result.requests
    assert result.failures == 1
    assert (out / "_result.json").read_text().strip() == value_at_risk(request).model_dump_json()


def test_a_job_file_reads_its_history_from_a_file(pool, out, tmp_path):
    (tmp_path / "spot.csv").write_text("date,price\n2024-03-25,50\n2024-03-26,55\n2024-03-27,44\n")
    job = price_request() | {"value_at_risk": {"history": {"X": {"file": "spot.csv", "start": "2024-03-26"}}}}
    (tmp_path / "job.json").write_text(json.dumps(job))
    run_batch(tmp_path / "job.json", out)
    expected = value_at_risk(price_request() | {"moves": [{"relative_prices": {"X": -0.2}}]})
    assert json.loads((out / "_result.json").read_text())["changes"] == pytest.approx(expected.changes)
