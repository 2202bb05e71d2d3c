"""What runs work side by side: this machine's threads, or a Dask cluster. They know nothing of what the work is."""

from dnarchive.progress import SILENT, Progress
from dnarchive.runners.threads import MEMORY_BYTES, ThreadRunner


def choose_runner(
    jobs: int | None, scheduler: str | None, progress: Progress = SILENT, memory_bytes: int = MEMORY_BYTES
) -> ThreadRunner:
    """Nothing is started until the runner is entered as a context. `progress` hears of a wait for workers."""
    if scheduler:
        from dnarchive.runners.dask.runner import DaskRunner  # late, since it takes asyncio

        return DaskRunner(scheduler, jobs, progress)
    return ThreadRunner(jobs, memory_bytes)
