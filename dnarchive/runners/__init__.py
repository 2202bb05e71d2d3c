"""What runs a restore's work side by side: this machine's threads, or a Dask cluster."""

from dnarchive.runners.dask_runner import DaskRunner
from dnarchive.runners.thread_runner import ThreadRunner


def choose_runner(jobs: int | None, scheduler: str | None) -> ThreadRunner:
    """Nothing is started until the runner is entered as a context."""
    return DaskRunner(scheduler, jobs) if scheduler else ThreadRunner(jobs)
