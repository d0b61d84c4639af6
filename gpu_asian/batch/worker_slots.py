"""Shares this machine's cards and cores among worker processes."""

import os

from gpu_asian.backends.driver import import_cupy
from gpu_asian.backends.selection import NAMES
from gpu_asian.backends.slices import thread_count
from gpu_asian.base.validation import shown
from gpu_asian.errors import InputError, suggest

_MOST_WORKERS = 1024
# Most of a request is Python, so one worker cannot keep a card busy. Each takes some of its memory.
_WORKERS_PER_CARD = 4
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")


def checked_backend(given: str | None) -> str | None:
    """The backend that was asked for here or in the environment. Only the workers start it."""
    field = "backend" if given is not None else "GPU_ASIAN_BACKEND"
    name = str(given if given is not None else os.environ.get(field, "")).strip().lower()
    if name and name not in (known := ("auto", *NAMES)):
        raise InputError(field, f"{name!r} is not a backend", suggest(name, known))
    return name or None


def check_workers(workers: int | None) -> None:
    """Refuses a number of workers that no machine could have."""
    if workers is not None and not (type(workers) is int and 1 <= workers <= _MOST_WORKERS):
        problem = f"{shown(workers)} is not a whole number from 1 to {_MOST_WORKERS}"
        raise InputError("workers", problem, "Correct it, or leave it out.")


def _cards() -> list[str]:
    """As `CUDA_VISIBLE_DEVICES` names them. Counting them makes no context on any."""
    try:
        count = import_cupy().cuda.runtime.getDeviceCount()
    except Exception:  # a driver can fail in any way at all, and a worker will say how
        return []
    listed = os.environ.get("CUDA_VISIBLE_DEVICES", "").replace(",", " ").split()
    return listed[:count] or list(map(str, range(count)))


def slots_for(
    backend: str | None, workers: int | None, requests: int = _MOST_WORKERS
) -> list[dict[str, str]]:
    """What to add to each worker's environment. There are no more workers than requests.

    Under `auto` there is one for each core, and the first few also see a card each. Under `cuda`, all do.
    """
    check_workers(workers)
    cards = _cards() if backend in (None, "auto", "cuda") else []
    cores = thread_count()
    card_slots = cards * _WORKERS_PER_CARD
    usual_count = max(cores, len(cards))
    if cards and backend == "cuda":
        if workers and workers > len(card_slots):
            cure = f"Ask for at most {len(card_slots)}, or for the backend auto."
            raise InputError("workers", f"more than {_WORKERS_PER_CARD} for each card", cure)
        usual_count = len(cards)
    count = min(workers or usual_count, requests)
    shared = _ONE_THREAD | {
        "GPU_ASIAN_THREADS": str(max(cores // count, 1)),
        "GPU_ASIAN_BACKEND": backend or "",
    }
    if not cards:
        return [dict(shared) for _ in range(count)]
    if count < len(cards):  # a worker with several cards shares its long jobs among them
        card_slots = [",".join(cards[worker::count]) for worker in range(count)]
    slots = [shared | {"CUDA_VISIBLE_DEVICES": visible} for visible in card_slots[:count]]
    return slots + [shared | {"CUDA_VISIBLE_DEVICES": ""} for _ in range(count - len(slots))]
