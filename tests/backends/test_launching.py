"""How a job is cut into launches, and shared among streams and cards."""

import threading
from dataclasses import replace

import numpy as np
import pytest

import gpu_asian
from gpu_asian.backends.card_kernels import CARD_KERNELS
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.interface import Backend, UnavailableError
from gpu_asian.backends.rates import ASSUMED_RATES, Speed
from gpu_asian.backends.selection import select_backend
from support.paths import contract
from support.requests import MONTH, black, gridded, market, priced, simulation, square_root, trade
from support.serving import until

TWO_CARDS = ("stand-in", "stand-in")
MONTHS = [MONTH + month / 12 for month in range(16)]
PLAIN = {"antithetic": False, "precision": "float32", "sequence": "pseudo"}


def slow_card(cupy, work_a_second):
    card = CudaBackend(cupy)
    speed = Speed(card=work_a_second, thread=1e12)
    card.rates = replace(ASSUMED_RATES, processors=1, float32=speed, float64=speed, start_seconds=0.01)
    return card


def launches_of(cupy):
    return [call for call in cupy.calls if call.what == "launches"]


def test_every_method_of_a_backend_has_a_card_kernel():
    assert {name for name in vars(Backend) if name[0] != "_"} - {"name", "detail"} == set(CARD_KERNELS)


@pytest.mark.parametrize(
    ("model", "averages", "method", "backend_method"),
    [
        (black(), MONTHS, {"kind": "recursion"}, "convolve"),
        (square_root(), MONTHS, {"kind": "transform"}, "invert"),
        (black(), [MONTH[:4] + month / 12 for month in range(16)], {"kind": "conditioning"}, "condition"),
        (black(), MONTHS, simulation(1024, **PLAIN), "simulate"),
        (black(), MONTHS[:1], simulation(16_384, **PLAIN), "simulate"),
    ],
)
def test_a_job_of_half_a_second_is_cut_into_launches_of_about_50_ms(
    stand_in, install, monkeypatch, model, averages, method, backend_method
):
    kernel = CARD_KERNELS[backend_method]
    launches = kernel.launches
    loads = []
    monkeypatch.setattr(
        kernel, "launches", lambda *given: loads.append(kernel.load(given[1])) or launches(*given)
    )
    whole = gridded(market(model), averages, [80], method, install(CudaBackend(stand_in()).unchecked()))
    [load] = loads
    work_a_second = 2 * load.work * load.card_factor
    loads.clear()
    parts = gridded(
        market(model), averages, [80], method, install(slow_card(stand_in(), work_a_second).unchecked())
    )
    assert parts.model_dump_json() == whole.model_dump_json()
    seconds = [part.work * part.card_factor / work_a_second for part in loads]
    assert 0.02 < min(seconds) <= max(seconds) < 0.075


def test_a_launch_is_queued_before_the_one_before_it_is_waited_for(stand_in, install):
    cupy = stand_in()
    name = install(CudaBackend(cupy, launch_work=1).unchecked())
    cupy.forget()
    gridded(market(black()), MONTHS[:4], [80], {"kind": "recursion"}, name)
    order = [call.what[0] for call in cupy.calls if call.what != "copies out"]
    assert "".join(order) == "l" + "lc" * (cupy.counts["launches"] - 1) + "c"  # launches, and copies back
    first, second, third, *_ = (call.stream for call in launches_of(cupy))
    assert first is third is not second


def test_progress_rises_and_can_stop_a_job_between_launches(stand_in, install):
    cupy = stand_in()
    name = install(CudaBackend(cupy, launch_work=1).unchecked())
    averages = [{"times": times.tolist()} for times in MONTHS]
    request = {"market": market(black()), "underlying": "X", "averages": averages, "strikes": [80]}
    seen = []
    gpu_asian.grid(request, name, progress=seen.append)
    assert (seen, seen[-1]) == (sorted(seen), 1)
    cupy.forget()

    def interrupt(done):
        if done > 0:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gpu_asian.grid(request, name, progress=interrupt)
    assert cupy.counts["launches"] == 2


def test_a_quote_has_its_own_stream_and_goes_ahead_of_a_long_job(stand_in, install):
    cupy = stand_in()
    name = install(slow_card(cupy, 5e5).unchecked())
    request = {"market": market(black()), "underlying": "X", "averages": [{"times": [1]}], "strikes": [80]}
    quotes = []

    def quote_meanwhile(done):
        if done > 0 and not quotes:
            counters = np.zeros((1, 4), np.uint32)
            lane = threading.Thread(target=select_backend(name).random_words, args=(counters, 0))
            lane.start()
            lane.join()
            quotes.append(launches_of(cupy)[-1])

    gpu_asian.grid(request | {"method": simulation(32_768, **PLAIN)}, name, progress=quote_meanwhile)
    [quote] = quotes
    long_job = {call.stream for call in launches_of(cupy) if call is not quote}
    assert len(long_job) == 2
    assert all(quote.stream.priority < stream.priority for stream in long_job)


def test_two_jobs_at_once_never_share_a_stream(stand_in):
    cupy = stand_in()
    card = CudaBackend(cupy)
    cupy.faults.answering.clear()
    lanes = [threading.Thread(target=card.vouch) for _ in range(3)]
    for lane in lanes:
        lane.start()
    try:
        until(lambda: cupy.counts["launches"] == 3)
    finally:
        cupy.faults.answering.set()
    for lane in lanes:
        lane.join()
    assert len({call.stream for call in launches_of(cupy)}) == 3


@pytest.mark.parametrize("kind", ["average", "tarn"])
def test_one_simulation_is_split_over_two_cards_to_the_same_bits(stand_in, install, kind):
    deal = trade(MONTH) if kind == "average" else contract("tarn", 74, target=10)
    request = market(black()), deal, simulation(16_384, precision="float32")
    alone = priced(*request, install(CudaBackend(stand_in())))
    cupy = stand_in(cards=TWO_CARDS)
    name = install(slow_card(cupy, 1e6))
    priced(*request, name)
    cupy.forget()
    assert priced(*request, name) == alone
    devices = [call.device for call in launches_of(cupy)]
    assert devices[-4:] == [0, 1, 0, 1]


def long_simulation(name):
    return priced(market(black()), trade(MONTH), simulation(8192, **PLAIN), name)


def test_a_short_job_opens_no_second_card(stand_in, install):
    cupy = stand_in(cards=TWO_CARDS)
    long_simulation(install(CudaBackend(cupy)))
    assert {call.device for call in cupy.calls} == {0}


def test_a_card_of_another_model_or_another_process_is_left_out(stand_in, install, caplog):
    cupy = stand_in(cards=("stand-in", "other", "stand-in", "stand-in"))
    cupy.faults.taken_devices.add(2)
    long_simulation(install(slow_card(cupy, 1e6)))
    assert {call.device for call in cupy.calls} == {0, 3}
    assert "Card 2 is left out" in caplog.text


def test_a_second_card_is_checked_before_it_prices_and_after(stand_in, install):
    cupy = stand_in(cards=TWO_CARDS)
    card = slow_card(cupy, 1e6)
    card.open_all()
    cupy.faults.idle_devices.add(1)
    with pytest.raises(UnavailableError, match="self-check"):
        card.vouch()
    with pytest.raises(gpu_asian.BackendError, match="self-check"):
        long_simulation(install(card))


@pytest.mark.parametrize(
    "model",
    [black(), {"kind": "merton", "vol": 0.3, "intensity": 1, "jump_mean": -0.05, "jump_vol": 0.1}],
    ids=["black", "merton"],
)
def test_a_row_of_a_recursion_has_the_same_bits_in_a_block_of_any_size(stand_in, install, model):
    request = market(model), [MONTH[:4] + 0.5, [0.1, 0.2, 2.0]], np.linspace(60, 100, 9).tolist()
    results = set()
    for threads, backwards in (32, False), (256, False), (256, True):
        cupy = stand_in(backwards=backwards)
        card = CudaBackend(cupy)
        card.rates = replace(card.rates, float64=Speed(card=1e12, thread=1e12 if threads == 32 else 1e6))
        grid = gridded(*request, backend=install(card.unchecked()))
        assert max(block for _, block in cupy.shapes) == threads
        results.add(grid.model_dump_json())
    assert len(results) == 1
    np.testing.assert_allclose(grid.prices, gridded(*request, backend="numpy").prices, rtol=0, atol=1e-8)
