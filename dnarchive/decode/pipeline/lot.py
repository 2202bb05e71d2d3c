"""A lot: as many windows that failed alone as are grouped at once."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dnarchive.decode.group_reads.surplus import KEPT_COPIES
from dnarchive.decode.pipeline.schedule import RepairSchedule, Turn
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.decoded import Decoded
from dnarchive.decode.values.groups import Groups
from dnarchive.decode.values.located import Located


class LotResult(NamedTuple):
    windows: np.ndarray  # their places in the lot
    decoded: Decoded


class Lot:
    def __init__(self, located: Located, run: RunState, turn: Turn) -> None:
        self.located = located
        self.archive, self.most_cost, self.progress = turn
        self.assigned = np.zeros(len(located), np.bool_)  # of windows; `close` passes it on to their reads
        self.groups = Groups.none()
        self._run = run
        self.try_repair = RepairSchedule(self.archive).try_repair

    def still_open(self) -> np.ndarray:
        return self.located.still_open(self.assigned)

    def windows_to_group(self) -> int:
        """About how many a further grouping would take: those not assigned, less the surplus of large groups."""
        sizes = self.groups.keeping(~self.assigned).sizes
        return int(np.count_nonzero(~self.assigned) - np.maximum(sizes - KEPT_COPIES, 0).sum())

    def open_groups(self, fewest_reads: int, most_reads: float) -> Groups:
        """The groups without their assigned reads, in a fixed random order that makes any part of them a sample."""
        is_open = np.zeros(len(self.located), np.bool_)
        is_open[self.still_open()] = True
        groups = self.groups.keeping(is_open)
        chosen = np.flatnonzero((fewest_reads <= groups.sizes) & (groups.sizes <= most_reads))
        return groups.take(np.random.default_rng(0).permutation(chosen))

    def regroup(self, groups: Groups) -> None:
        self.groups = groups

    def record(self, results: Iterable[LotResult]) -> None:
        for windows, decoded in results:
            self._run.add_from_lot(self.archive, decoded)
            self.assigned[windows[decoded.assigned]] = True
            self.progress.advance(len(windows))

    def close(self) -> None:
        """Record what became of its reads, and let go of its windows, which may be most of the memory in use."""
        self._run.reads.record(self.archive.descriptor, self.located, self.assigned)
        del self.located, self.assigned, self.groups
