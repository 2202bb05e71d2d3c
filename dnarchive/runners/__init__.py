"""What runs a restore's work side by side: this machine's threads, or a Dask cluster."""

from typing import TYPE_CHECKING

from dnarchive.progress import SILENT, Progress

if TYPE_CHECKING:
    from dnarchive.runners.threads import ThreadRunner


def choose_runner(jobs: int | None, scheduler: str | None, progress: Progress = SILENT) -> "ThreadRunner":
    """Nothing is started until the runner is entered as a context. `progress` hears of a wait for workers."""
    # Imported late, so that `cluster_process` starts without the decoder, and threads without asyncio.
    if scheduler:
        from dnarchive.runners.dask.runner import DaskRunner

        return DaskRunner(scheduler, jobs, progress)
    from dnarchive.runners.threads import ThreadRunner

    return ThreadRunner(jobs)
