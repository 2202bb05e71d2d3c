"""The connection to a Dask scheduler. Dask is imported only when one is asked for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from dnarchive.errors import DnarchiveError
from dnarchive.runners.local_cluster import local_cluster

CONNECT_SECONDS = 10
WORKER_SECONDS = 600  # to wait for the first worker, which a batch system may still have in its queue


@contextmanager
def connect(scheduler: str, jobs: int) -> Iterator[Any]:
    """Gives a Dask client. `scheduler` is an address, or "local" for `jobs` worker processes on loopback only."""
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise DnarchiveError(
            "--scheduler needs the `cluster` extra. Install it: pip install 'dask[distributed]'"
        ) from None

    with ExitStack() as stack:
        # A task carries its reads, which is its purpose.
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}))
        address = stack.enter_context(local_cluster(jobs)) if scheduler == "local" else scheduler
        try:
            client = stack.enter_context(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except (OSError, ValueError) as error:
            raise DnarchiveError(
                f"No Dask scheduler with a worker answers at {scheduler} ({error}). "
                "Start `dask scheduler` and `dask worker`, or use --scheduler local."
            ) from None
        yield client
