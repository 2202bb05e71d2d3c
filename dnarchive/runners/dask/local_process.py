"""The program behind `--scheduler local`: a scheduler and its workers, on loopback only.

Its arguments are the number of workers and a scratch folder. It prints the scheduler's address, and ends when its
standard input does, so also when the client is killed.
"""

import asyncio
import logging
import multiprocessing
import os
import shutil
import sys
import threading
from typing import Any, NoReturn

from dnarchive.system import leftovers

LOOPBACK = "127.0.0.1"
SETTINGS = {
    # Nobody looks at a dashboard, so nothing is measured for one.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.memory.monitor-interval": "250ms",
    # With this set, the system maps and clears new memory for every array.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


async def serve(jobs: int, scratch: str) -> None:
    nannies: list[Any] = []
    # On Windows, a thread that waits on standard input blocks every library that looks at it while it loads.
    client_pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_end_with_input, args=(client_pipe, nannies, scratch), daemon=True).start()
    address_pipe = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads what workers print

    import dask
    from distributed import Nanny, Scheduler
    from distributed.system import MEMORY_LIMIT

    dask.config.set(SETTINGS | {"temporary-directory": scratch})
    options: dict[str, Any] = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    scheduler = await Scheduler(port=0, **options)
    options |= {"nthreads": 1, "memory_limit": MEMORY_LIMIT // jobs, "silence_logs": logging.ERROR}
    nannies += [Nanny(scheduler.address, **options) for _ in range(jobs)]
    await asyncio.gather(*nannies)
    os.write(address_pipe, f"{scheduler.address}\n".encode())
    await scheduler.finished()


def _end_with_input(pipe: int, nannies: list[Any], scratch: str) -> NoReturn:
    """Closing the cluster would wait for its tasks."""
    try:
        os.read(pipe, 1)
        for nanny in nannies:
            nanny.close_gracefully()  # or it would start another worker
        workers = multiprocessing.active_children()
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.join()
        leftovers.remove_all()
        shutil.rmtree(scratch, ignore_errors=True)
    finally:
        os._exit(0)


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1]), sys.argv[2]))
