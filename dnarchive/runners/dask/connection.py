"""Reach a Dask scheduler, or start one on this machine. Each wait watches for a lost scheduler, and for no workers."""

import asyncio
import concurrent.futures
import logging
import os
import subprocess
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from dnarchive.errors import DnarchiveError
from dnarchive.progress import SILENT, Progress
from dnarchive.system import leftovers
from dnarchive.system.processes import start_module

ENDING_SECONDS = 5

CONNECT_SECONDS = 10
WORKER_SECONDS = 600  # to wait for a worker, which a batch system may still have in its queue
QUIET_SECONDS = 5  # of that wait go unsaid, since Dask replaces a worker that dies
CHECK_SECONDS = 1.0  # between two looks at the scheduler and its workers
STRANDED_SECONDS = 5  # of one wait between two looks for stranded tasks, each of which the scheduler logs
RESUMING = "With --state, a restore goes on from where it stopped."


@contextmanager
def local_cluster(jobs: int) -> Iterator[str]:
    """Gives the scheduler's address. `cluster_process` is a program of its own, so the caller's is not run again."""
    with ExitStack() as stack:
        scratch = stack.enter_context(leftovers.temporary_folder(os.environ.get("DASK_TEMPORARY_DIRECTORY")))
        log = Path(scratch, "log")
        process = start_module(
            "dnarchive.runners.dask.local_process",
            jobs,
            scratch,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stack.enter_context(log.open("wb")),
            variables={"TMPDIR": scratch},  # so that a killed worker leaves nothing
            start_new_session=True,  # a terminal's Ctrl-C is for the client alone
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same on Windows
        )
        stack.enter_context(process)
        stack.callback(leftovers.register(partial(_end, process)))
        stack.callback(_end, process)
        assert process.stdout
        if not (address := process.stdout.readline().decode().strip()):
            cause = log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise DnarchiveError(f"The local Dask cluster did not start ({cause}). Try without --scheduler.")
        yield address


def _end(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin
    process.stdin.close()
    try:
        process.wait(ENDING_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()  # Dask's workers end with their parent


class Connection:
    def __init__(self, client: Any, scheduler: str, progress: Progress) -> None:
        self.client = client
        self._is_local, self._progress = scheduler == "local", progress
        self._name = "The local Dask scheduler" if self._is_local else f"The Dask scheduler at {scheduler}"
        self._threads: dict[str, int] = {}
        self._counted_at = -CHECK_SECONDS

    def workers(self) -> dict[str, int]:
        """The threads of each, by its address, as of a moment ago. Waits until there is one."""
        if time.monotonic() - self._counted_at >= CHECK_SECONDS:
            self._threads = self._count_workers() or self._wait_for_workers()
            self._counted_at = time.monotonic()
        return self._threads

    def send(self, request: Callable[[Any], Any]) -> Any:
        """For a `request` to the client that waits for no answer."""
        self._check_scheduler()
        try:
            return request(self.client)
        except Exception:
            self._check_scheduler()
            raise

    def ask(self, request: Callable[[Any], Awaitable[Any]], needs_workers: bool = True) -> Any:
        """The answer. `request` is made on the client's event loop, so that this thread can watch the cluster."""
        from distributed.comm import CommClosedError

        async def answer() -> Any:
            return await request(self.client)

        asked = self.send(lambda client: asyncio.run_coroutine_threadsafe(answer(), client.loop.asyncio_loop))
        freed_at = time.monotonic()
        try:
            while not concurrent.futures.wait([asked], CHECK_SECONDS).done and not asked.cancelled():
                self._check_scheduler()
                if needs_workers:
                    self.workers()
                    if time.monotonic() - freed_at >= STRANDED_SECONDS:
                        self._free_stranded_tasks()
                        freed_at = time.monotonic()
            return asked.result()
        except (concurrent.futures.CancelledError, CommClosedError):
            raise self._scheduler_lost() from None
        except Exception:
            self._check_scheduler()
            raise
        finally:
            asked.cancel()

    def _count_workers(self) -> dict[str, int]:
        return self.ask(lambda client: client.nthreads(), needs_workers=False)

    def _wait_for_workers(self) -> dict[str, int]:
        start, is_said = time.monotonic(), False
        while not (threads := self._count_workers()):
            waited = time.monotonic() - start
            if waited >= QUIET_SECONDS and not is_said:
                is_said = True
                self._progress.warn(f"{self._name} has no worker. Waiting up to {WORKER_SECONDS:g} seconds for one.")
            if waited >= WORKER_SECONDS:
                raise self._failure(f"has had no worker for {WORKER_SECONDS:g} seconds", "Start `dask worker`")
            time.sleep(CHECK_SECONDS / 4)
        return threads

    def _free_stranded_tasks(self) -> None:
        """If all workers were dead or paused at once, Dask gives a task that wished for one of them to no other."""

        def free(dask_scheduler: Any) -> None:  # an inner function travels as code, so the scheduler needs no dnarchive
            stranded = {task.key: "processing" for task in dask_scheduler.unrunnable if task.loose_restrictions}
            dask_scheduler.transitions(stranded, "dnarchive")

        self.ask(lambda client: client.run_on_scheduler(free), needs_workers=False)

    def _check_scheduler(self) -> None:
        if self.client.status != "running":
            raise self._scheduler_lost() from None

    def _scheduler_lost(self) -> DnarchiveError:
        return self._failure("was lost", "Start it and its workers")

    def _failure(self, cause: str, remedy: str) -> DnarchiveError:
        again = "Run this again." if self._is_local else f"{remedy}, and run this again."
        return DnarchiveError(f"{self._name} {cause}. {again} {RESUMING}")


@contextmanager
def connect(scheduler: str, jobs: int, progress: Progress = SILENT) -> Iterator[Connection]:
    """`scheduler` is an address, or "local" for `jobs` worker processes on loopback only."""
    if not (find_spec("dask") and find_spec("distributed")):
        raise DnarchiveError('--scheduler needs the `cluster` extra. Install it: pip install "dask[distributed]"')
    is_local = scheduler == "local"
    with ExitStack() as stack:
        address = stack.enter_context(local_cluster(jobs)) if is_local else scheduler
        import dask
        from distributed import Client

        stack.enter_context(_without_logs("distributed"))
        # A task may carry reads or oligos, which is its purpose.
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}))
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False, direct_to_workers=is_local or None)
        except (OSError, ValueError) as error:
            raise DnarchiveError(
                f"No Dask scheduler answers at {scheduler} ({error}). "
                "Start `dask scheduler` and `dask worker`, or use --scheduler local."
            ) from None
        stack.callback(client.close)
        yield Connection(client, scheduler, progress)


@contextmanager
def _without_logs(name: str) -> Iterator[None]:
    """Dask logs tracebacks for faults that it mends, and for those that `Connection` puts in one line."""
    loggers = [logging.getLogger(one) for one in (name, f"{name}.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
