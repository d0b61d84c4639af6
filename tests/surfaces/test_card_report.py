"""gpu-asian card-report, with no card and through the stand-in."""

import getpass
import json
import platform
import re
from pathlib import Path

import pytest

from gpu_asian.backends import cuda_source
from gpu_asian.backends.card_kernels import CARD_KERNELS
from gpu_asian.backends.selection import select_backend
from gpu_asian.cli.card_report import checks, workloads
from gpu_asian.cli.card_report.privacy import anonymous
from gpu_asian.cli.commands import doctor
from support.cards import FAR_FASTER_CARD


@pytest.fixture
def cards(fit_cards, monkeypatch):
    """Two, with work that is small enough for them."""
    monkeypatch.setattr(workloads, "FULL_SIZE", workloads.Size(months=1, strikes=2, paths=2048))
    monkeypatch.setattr(checks, "STEPPERS", ("one_factor",))
    monkeypatch.setattr(checks, "OBSERVERS", checks.OBSERVERS[:1])
    monkeypatch.setattr(checks, "SLOPES", checks.SLOPES[:1])
    return fit_cards(FAR_FASTER_CARD, cards=("stand-in", "stand-in"))


def failed_steps():
    report = json.loads(Path("card-report.json").read_text())
    return {step["title"]: step["fault"] for step in report["steps"] if not step["passed"]}


def test_with_no_card_it_says_so_and_exits_0(in_process, fresh_start, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    code, output, _ = in_process("card-report")
    assert (code, output.partition(":")[0]) == (0, "There is no card to report on")
    assert not Path("card-report.json").exists()


@pytest.mark.slow
def test_a_sound_card_passes_and_its_report_holds_nothing_private(in_process, cards):
    code, output, _ = in_process("card-report")
    assert (code, failed_steps()) == (0, {})
    assert "auto takes cuda" in output
    text = Path("card-report.json").read_text()
    report = json.loads(text)
    assert (report["passed"], report["card"]) == (True, "stand-in, sm_00")
    timed = [step for step in report["steps"] if "card_seconds" in step]
    assert len(timed) == len(workloads.workloads(workloads.FULL_SIZE))
    assert {step["auto_chooses"] for step in timed} == {"cuda"}
    assert {call.device for call in cards.calls} == {0, 1}
    assert "/" not in text
    assert not re.search(rf"\b{re.escape(platform.node())}\b", text)


@pytest.mark.slow
def test_a_price_that_is_wrong_only_at_full_size_is_reported(in_process, cards, monkeypatch):
    launches = CARD_KERNELS["convolve"].launches

    def wrong(stream, job, rates):
        values = yield from launches(stream, job, rates)
        return values + 1e-5 * (len(job.returns) > 2)

    monkeypatch.setattr(CARD_KERNELS["convolve"], "launches", wrong)
    assert in_process("card-report")[0] == 1
    assert set(failed_steps()) == {"One option, Black", "1 x 2 grid, Black"}


def test_a_card_that_cannot_start_is_reported_without_its_owner(in_process, cards, tmp_path):
    cards.faults.error = OSError(
        f"{getpass.getuser()} on {platform.node()} cannot open {tmp_path}/libnvrtc.so"
    )
    assert in_process("card-report")[0] == 1
    assert failed_steps() == {
        "The card starts": "it failed to start: OSError: <name> on <name> cannot open <path>"
    }


def test_a_report_that_cannot_be_written_is_refused_at_once(in_process, cards):
    code, _, messages = in_process("card-report --out missing/report.json")
    assert (code, cards.compiled) == (2, ["ga::random_words"])
    assert "--out" in messages


@pytest.mark.parametrize(
    "private",
    [r"C:\Users\Ann Lee\.cupy\a.cubin", "/home/Ann Lee/a.so", "~/desk/a", r"\\files\ann", "GPU-1b2c-3d4e"],
)
def test_paths_and_serial_identifiers_are_left_out(private):
    assert anonymous(f"no {private} (1/2)") in ("no <path> (1/2)", "no <card> (1/2)")


def test_doctor_checks_every_kernel_of_a_card(fit_cards):
    cupy = fit_cards()
    select_backend("cuda")
    cupy.faults.idle = True
    assert doctor._examine("cuda")["self_check"] == "failed"
    assert set(cupy.compiled) == set(cuda_source.KERNELS)
