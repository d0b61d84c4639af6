"""Puts this machine's cards or cores to work for a Dask scheduler."""

import asyncio
import signal
import sys
from contextlib import suppress

from gpu_asian.backends.selection import select_backend
from gpu_asian.base.system import STOP_SIGNAL
from gpu_asian.base.validation import shown
from gpu_asian.batch.cluster import import_distributed
from gpu_asian.batch.worker_slots import checked_backend, slots_for
from gpu_asian.errors import InputError

_PATIENCE = 60  # seconds, for a scheduler that is still starting


async def _work(scheduler: str, slots: list[dict[str, str]], host: str | None) -> None:
    # A nanny spawns its worker as a new interpreter, and spawns another if that dies.
    settings = {"nthreads": 1, "host": host, "dashboard": False, "death_timeout": _PATIENCE}
    nannies = [import_distributed().Nanny(scheduler, env=each, memory_limit=0, **settings) for each in slots]

    async def until_closed() -> None:
        await asyncio.gather(*nannies)
        await asyncio.gather(*(each.finished() for each in nannies))

    working = asyncio.ensure_future(until_closed())
    loop = asyncio.get_running_loop()
    if sys.platform == "win32":  # whose event loops take no signals
        signal.signal(STOP_SIGNAL, lambda *_: loop.call_soon_threadsafe(working.cancel))
    else:
        loop.add_signal_handler(STOP_SIGNAL, working.cancel)
    try:
        with suppress(asyncio.CancelledError):
            await working
    finally:
        await asyncio.gather(*(each.close() for each in nannies))


def work_for(scheduler: str, backend: str | None, workers: int | None, host: str | None) -> None:
    """Runs a worker for each card or core, until `STOP_SIGNAL` or the scheduler's end."""
    slots = slots_for(checked_backend(backend), workers)
    if "CUDA_VISIBLE_DEVICES" not in slots[0]:  # otherwise only a worker may open its card
        select_backend(backend)  # a worker that joined and could not price would stop every job
    import_distributed()
    try:
        asyncio.run(_work(scheduler, slots, host))
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        cure = "Check that a Dask scheduler runs there, and that --host is an address of this machine."
        problem = f"the workers cannot join {shown(scheduler)} ({error.__cause__ or error})"
        raise InputError("scheduler", problem, cure) from None
