"""Every task passes a gate, which refuses a worker that runs another dnarchive than the client, or none."""

from collections.abc import Callable
from functools import cache
from importlib import metadata
from typing import Any

from dnarchive.errors import DnarchiveError
from dnarchive.jit.kernel_cache import loaded_source

_REFUSAL = "dnarchive's gate"  # as the name of an ImportError


@cache
def running_version() -> str:
    """Changes between releases keep the version number, but not the digest of the source."""
    return loaded_source() or metadata.version("dnarchive")


def make_gate() -> Callable[..., Any]:
    """Gives `run_call` behind the check. Dask sends an inner function as code, so it runs without dnarchive too."""
    expected, refusal, other = running_version(), _REFUSAL, "runs another version of dnarchive"

    def gate(*packed: Any) -> Any:
        try:
            from dnarchive.runners.version_gate import running_version

            fault = "" if running_version() == expected else other
        except ImportError as error:
            fault = other if (error.name or "").startswith("dnarchive.") else f"cannot import dnarchive ({error})"
        if fault:
            from distributed import get_worker

            raise ImportError(f"The Dask worker at {get_worker().address} {fault}.", name=refusal)
        from dnarchive.runners.dask_calls import run_call

        return run_call(*packed)

    return gate


def refusal_in(error: BaseException) -> DnarchiveError | None:
    if isinstance(error, ImportError) and error.name == _REFUSAL:
        return DnarchiveError(f"{error} Install the same dnarchive as here for every worker, and start them again.")
    return None
