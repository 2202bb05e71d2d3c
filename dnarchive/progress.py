"""How long work tells of its progress. The jobs are silent unless they are given a listener."""

from typing import Literal, NamedTuple

WatchState = Literal[
    "reading",
    "quiet",  # no reads come any more, and all that came have been tried
    "stuck",  # more reads of this sample would hardly help
    "verified",  # every archive seen is: the sequencer can stop
    "ended",  # the run has, and a last attempt follows
]


class WatchStatus(NamedTuple):
    """Where a watched run stands. The oligos are those of all its archives, and the forecasts are for the slowest."""

    state: WatchState
    reads: int
    archives: int
    oligos_found: int  # as of the last attempt, and no more than each archive needs
    oligos_needed: int
    more_reads: int | None  # the likeliest number, not a safe one; None if it cannot be told
    seconds_left: float | None  # until those have come, at the recent rate


class Progress:
    """A listener that ignores everything. Subclass it to show progress."""

    def stage(self, name: str, total: float | None = None, unit: str = "") -> None:
        """A new stage begins, and the last one is over. `total` is its size in `unit`, if known."""

    def advance(self, amount: float) -> None:
        """So much more of the current stage is done."""

    def warn(self, message: str) -> None:
        """Something is wrong, but the work goes on."""

    def watching(self, status: WatchStatus) -> None:
        """A restore with `watch` has got this far, and any stage is over."""


SILENT = Progress()
