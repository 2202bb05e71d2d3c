"""The connection to a Dask cluster, behind the same `map` as `Threads` has."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from dnarchive.errors import DnarchiveError
from dnarchive.runner import AHEAD, Item, Result, Threads

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10
WORKER_SECONDS = 600  # to wait for the first worker, which a batch system may still have in its queue


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """In order. Dask runs a task again if its worker dies."""
        running: deque[Any] = deque()
        try:
            for item in items:
                running.append(self._client.submit(function, item, pure=False))
                while len(running) > AHEAD * max(1, sum(self._client.nthreads().values())):
                    yield _result(running.popleft())
            while running:
                yield _result(running.popleft())
        finally:
            if self._client.status == "running":
                self._client.cancel(list(running))


def _result(future: Any) -> Any:
    from distributed import CancelledError, KilledWorker

    try:
        return future.result()
    except KilledWorker:
        raise DnarchiveError("Several workers died on the same task. Give the workers more memory.") from None
    except CancelledError:
        raise DnarchiveError("The scheduler was lost. Start it again; --state keeps a restore's progress.") from None


@contextmanager
def connect(scheduler: str, jobs: int | None) -> Iterator[Cluster]:
    """`scheduler` is an address, or "local" for `jobs` worker processes that listen on loopback only."""
    try:
        import dask
        from distributed import Client, LocalCluster
    except ImportError:
        raise DnarchiveError(
            "--scheduler needs the `cluster` extra. Install it: pip install 'dask[distributed]'"
        ) from None

    with ExitStack() as stack:
        # A task carries its reads, which is its purpose.
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}))
        address: Any = scheduler
        if scheduler == "local":
            local = LocalCluster(
                n_workers=Threads(jobs).jobs, threads_per_worker=1, host=LOOPBACK, silence_logs=logging.CRITICAL,
                dashboard_address=f"{LOOPBACK}:0", worker_dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
            )  # fmt: skip
            address = stack.enter_context(local)
        try:
            client = stack.enter_context(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except (OSError, ValueError) as error:
            raise DnarchiveError(
                f"No Dask scheduler with a worker answers at {scheduler} ({error}). "
                "Start `dask scheduler` and `dask worker`, or use --scheduler local."
            ) from None
        yield Cluster(client)
