"""Start a Dask cluster on this machine, in processes that end with this one."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from dnarchive.errors import DnarchiveError
from dnarchive.system import leftovers
from dnarchive.system.processes import start_module

ENDING_SECONDS = 5


@contextmanager
def local_cluster(jobs: int) -> Iterator[str]:
    """Gives the scheduler's address. `cluster_process` is a program of its own, so the caller's is not run again."""
    with ExitStack() as stack:
        scratch = stack.enter_context(leftovers.temporary_folder(os.environ.get("DASK_TEMPORARY_DIRECTORY")))
        log = Path(scratch, "log")
        process = start_module(
            "dnarchive.runners.cluster_process",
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
