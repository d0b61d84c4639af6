"""Exposure as a job, whose pieces are runs of paths."""

import json

import pytest

import gpu_asian
from support.batch import StoppedError, stop_part_way
from support.exposure import CALL, market


def test_a_job_that_is_stopped_and_resumed_gives_what_the_call_does(pool, out):
    trades = [
        CALL | {"counterparty": "C"},
        CALL | {"kind": "digital", "counterparty": "C"},
        CALL | {"average": {"period": "2025-01"}},
    ]
    common = {"market": market(), "trades": trades, "method": {"kind": "monte_carlo", "paths": 50_000}}
    own = {"horizons": [0.75], "quantile": 0.99}
    with pytest.raises(StoppedError):
        gpu_asian.run_batch(common | {"exposure": own}, out, progress=stop_part_way)
    finished = gpu_asian.run_batch(common | {"exposure": own}, out)
    assert 0 < finished.resumed < finished.requests
    assert finished.failures == 1
    assert json.loads((out / "_result.json").read_text()) == gpu_asian.exposure(common | own).model_dump(
        mode="json"
    )
