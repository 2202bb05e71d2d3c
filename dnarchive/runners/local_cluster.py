"""Dask workers on this machine, which end with the process that started them."""

import logging
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from dnarchive import leftovers

LOOPBACK = "127.0.0.1"


@contextmanager
def local_cluster(jobs: int) -> Iterator[Any]:
    """`jobs` worker processes, on loopback only."""
    import dask
    from distributed import LocalCluster, Nanny

    nannies: list[Any] = []

    class KnownNanny(Nanny):
        """The cluster gives its nannies only once all have started, which takes seconds."""

        def __init__(self, *arguments: Any, **options: Any) -> None:
            super().__init__(*arguments, **options)
            nannies.append(self)

    with ExitStack() as stack:
        scratch = stack.enter_context(leftovers.temporary_folder(dask.config.get("temporary-directory", None)))
        stack.enter_context(dask.config.set({"temporary-directory": scratch}))
        stack.callback(leftovers.register(lambda: _kill_workers(nannies)))
        try:
            with _sigint_blocked():
                cluster = LocalCluster(
                    n_workers=jobs,
                    threads_per_worker=1,
                    worker_class=KnownNanny,
                    env={"TMPDIR": scratch},  # so that a killed worker leaves nothing
                    host=LOOPBACK,
                    silence_logs=logging.CRITICAL,
                    dashboard_address=f"{LOOPBACK}:0",
                    worker_dashboard_address=f"{LOOPBACK}:0",
                    scheduler_kwargs={"dashboard": False},
                )
                stack.enter_context(cluster)
            yield cluster
        except KeyboardInterrupt:
            _kill_workers(nannies)  # closing would wait for their tasks
            raise


def _kill_workers(nannies: list[Any]) -> None:
    from multiprocessing import active_children

    for nanny in nannies:
        nanny.close_gracefully()  # or it would start another
    pids = {nanny.pid for nanny in nannies}
    for child in active_children():
        if child.pid in pids:
            child.kill()


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Threads and processes that start in the block stay deaf to Ctrl-C, which a terminal sends to workers too."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it unblocks the signal
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
