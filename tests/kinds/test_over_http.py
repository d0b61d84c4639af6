"""The service takes every kind, and sizes it before any work."""

import pytest

import gpu_asian
from gpu_asian.api.queueing.limits import admit
from gpu_asian.api.queueing.quotes import price_together
from gpu_asian.api.queueing.sizes import size_of
from gpu_asian.api.settings import Settings
from gpu_asian.contracts.structure import KINDS
from support.kinds import collar, crude, future, on_crude
from support.serving import hosted

TRADES = [collar(), future(), on_crude("digital", option="put", strike=75, premium=0.4)]
REQUEST = {"market": crude(), "trades": TRADES}


def test_the_service_answers_as_the_library_does_and_describes_each_kind():
    with hosted() as client:
        answers = {
            call: client.post(f"/v1/{call}", json=REQUEST)
            for call in ("price", "pnl", "scenarios", "compare")
        }
        drawn = client.post("/v1/pictures", json=REQUEST | {"trades": [future()]})
        schemas = client.get("/openapi.json").json()["components"]["schemas"]
    for call in ("price", "pnl", "scenarios", "compare"):
        assert (
            answers[call].json()["results"]
            == getattr(gpu_asian, call)(REQUEST).model_dump(mode="json")["results"]
        )
    assert [x["failure"]["code"] for x in drawn.json()["results"]] == ["not_supported"]
    described = {schema.get("properties", {}).get("kind", {}).get("const") for schema in schemas.values()}
    assert described >= set(KINDS)


def test_a_structure_is_as_large_as_the_options_in_it():
    averages = [{"period": "Cal26"}, {"times": [1, 2, 3]}]
    parts = [{"option": "call", "strike": 80}, {"kind": "structure", "trades": collar(call=90)["trades"]}]
    structure = on_crude("structure", None, averages=averages, trades=parts)
    apart = [on_crude(None, None, average=average, option="call", strike=80) for average in averages] * 3
    assert size_of(REQUEST | {"trades": [structure]}, 0) == size_of(REQUEST | {"trades": apart}, 0)
    assert (
        size_of(REQUEST | {"trades": [collar()]}, 0).work
        > 3 * size_of(REQUEST | {"trades": [collar(call=90)]}, 0).work
    )


def test_a_short_request_for_very_many_periods_is_refused():
    inner = {"kind": "structure", "trades": [{}] * 64}
    structure = on_crude("structure", None, averages=[{"times": [1]}] * 1200, trades=[inner] * 64)
    with pytest.raises(gpu_asian.InputError, match="periods in all"):
        admit(REQUEST | {"trades": [structure]}, 0, Settings(), size_of)


def test_quotes_that_wait_together_get_their_own_prices():
    requests = [REQUEST | {"trades": [trade]} for trade in TRADES]
    for together, request in zip(price_together(requests, "auto"), requests, strict=True):
        [ours], [alone] = together.results, gpu_asian.price(request).results
        assert (ours.price, ours.strike or 0) == pytest.approx((alone.price, alone.strike or 0), abs=1e-8)
