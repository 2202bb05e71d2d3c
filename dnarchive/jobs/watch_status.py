"""What a live run still needs, in reads and in time."""

from collections.abc import Collection

import numpy as np

from dnarchive.decode.pipeline.attempts import LEAST_GROWTH, Attempts
from dnarchive.decode.state.archive_state import ArchiveState
from dnarchive.decode.state.run_state import RunState
from dnarchive.jobs.outcome import COVERAGE_BINS, reads_lacking
from dnarchive.planner.forecast import rounded_up
from dnarchive.progress import WatchState, WatchStatus


def likely_further_reads(archive: ArchiveState, run: RunState, found: int) -> int | None:
    own_reads = run.reads.assigned_to(archive.descriptor)
    molecules = min(own_reads, int(np.minimum(archive.oligos.reads, COVERAGE_BINS).sum()))  # a flood counts little
    found = min(found, archive.descriptor.data_oligos)
    return reads_lacking(archive, found, own_reads, molecules, run.reads.total, surely=False)


class ArrivalRate:
    """Of reads, lately: a flow cell slows down as its pores wear out."""

    def __init__(self) -> None:
        self._totals: list[tuple[float, int]] = []  # when reads came, and how many there were then

    def note(self, now: float, reads: int) -> None:
        self._totals.append((now, reads))

    def seconds_for(self, reads: int) -> float | None:
        if len(self._totals) < 2:
            return None
        (start, _), (end, total) = self._totals[0], self._totals[-1]
        since, before = max(one for one in self._totals[:-1] if one[0] <= (start + end) / 2)
        return reads * (end - since) / (total - before) or None


def watch_status(
    run: RunState, attempts: Collection[Attempts], rate: ArrivalRate, is_quiet: bool, has_ended: bool
) -> WatchStatus:
    archives, reads = run.archives.values(), run.reads.total
    short = [one for one in attempts if not one.archive.complete]
    is_stuck = any(one.tried_at and one.enough_at is None for one in short)
    more = None
    if short and all(one.enough_at for one in short):
        more = rounded_up(max(max(one.enough_at or 0 for one in short) - reads, (LEAST_GROWTH - 1) * reads))
    state: WatchState = "stuck" if is_stuck else "quiet" if is_quiet else "reading"
    return WatchStatus(
        state="verified" if run.complete else "ended" if has_ended else state,
        reads=reads,
        archives=len(archives),
        oligos_found=sum(min(_found(archive), archive.descriptor.data_oligos) for archive in archives),
        oligos_needed=sum(archive.descriptor.data_oligos for archive in archives),
        more_reads=more,
        seconds_left=None if more is None or is_quiet or has_ended else rate.seconds_for(more),
    )


def _found(archive: ArchiveState) -> int:
    return archive.descriptor.oligos - archive.missing()
