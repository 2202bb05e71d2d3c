"""The windows of one turn that failed alone, and how far their decoding has come.

The runner holds the windows, in blocks. This process keeps a few bytes for each, under one numbering for all blocks.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from dnarchive.codes.windows import Windows
from dnarchive.decode.pipeline.schedule import RepairSchedule, Turn
from dnarchive.decode.stages.decode_groups import GroupResult
from dnarchive.decode.stages.group_reads.surplus import KEPT_COPIES
from dnarchive.decode.stages.group_reads.union_find import MOST_NODES
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.located import Grouping, Located, are_open
from dnarchive.errors import DnarchiveError
from dnarchive.runners.protocol import Held, load_each
from dnarchive.system.spill import Spill

LARGEST_GROUP = 32_768  # windows of a flood that one step loads
OUTLINE_BYTES = 32 << 20


class WindowBlock(NamedTuple):
    located: Held[Located]
    outline: Located


class TurnWindows:
    def __init__(self, blocks: Iterable[WindowBlock], run: RunState, turn: Turn) -> None:
        self.turn, self.archive, self.progress = turn, turn.archive, turn.progress
        self._run, self._blocks, self._outlines = run, [], []
        spill, twins, self._starts = Spill(OUTLINE_BYTES), [np.empty(0, np.bool_)], [0]
        for block in blocks:
            self._blocks.append(block.located)
            self._outlines.append(spill.put(block.outline))
            twins.append(block.outline.twins)
            self._starts.append(self._starts[-1] + len(block.outline))
            if self._starts[-1] > MOST_NODES:
                raise DnarchiveError(
                    f"More than {MOST_NODES:,} reads wait to be grouped, which is past the limit. "
                    "Restore fewer files of reads at a time."
                )
        self._twins = np.concatenate(twins)
        self._assigned = np.zeros(len(self._twins), np.bool_)  # `close` passes it on to the reads
        self._sizes: np.ndarray | None = None
        self.grouping = Grouping.each_alone(len(self._twins))
        self.try_repair = RepairSchedule(self.archive).try_repair

    def __len__(self) -> int:
        return len(self._twins)

    @property
    def has_assigned(self) -> bool:
        return bool(self._assigned.any())

    def still_open(self) -> np.ndarray:
        """A mask, as all picks of windows are."""
        return are_open(self._assigned, self._twins)

    def group_sizes(self) -> np.ndarray:
        """In open windows."""
        if self._sizes is None:
            self._sizes = self.grouping.sizes(self.still_open())
        return self._sizes

    @property
    def next_read(self) -> int:
        """The id of the first read to come after this turn."""
        return self._run.reads.next_id

    def groups_with_reads_from(self, first_read: int) -> np.ndarray:
        """A mask of the groups."""
        picked = self.still_open()
        for outline, (start, stop) in zip(self._outlines, pairwise(self._starts), strict=True):
            picked[start:stop] &= outline.load().read >= first_read
        return self.grouping.sizes(picked) > 0

    def windows_to_group(self) -> int:
        """About how many a further grouping would take: the open ones, less the surplus of large groups."""
        return int(np.minimum(self.group_sizes(), KEPT_COPIES).sum())

    def thinned(self) -> np.ndarray:
        """The open windows, but only about LARGEST_GROUP of any one group."""
        picked, sizes = self.still_open(), self.group_sizes()
        if sizes.max(initial=0) > LARGEST_GROUP:
            flooded = np.flatnonzero((sizes > LARGEST_GROUP)[self.grouping.labels >> 1] & picked)
            draws = np.random.default_rng(0).integers(sizes[self.grouping.labels[flooded] >> 1])
            picked[flooded[draws >= LARGEST_GROUP]] = False
        return picked

    def by_block(self, picked: np.ndarray) -> Iterator[tuple[Held[Located], slice]]:
        """The blocks in which any window is picked, each with its stretch of the numbering."""
        for block, (start, stop) in zip(self._blocks, pairwise(self._starts), strict=True):
            if picked[start:stop].any():
                yield block, slice(start, stop)

    def load(self, picked: np.ndarray) -> Windows:
        parts = (
            block.then(attrgetter("windows")).then(Windows.take, picked[own]) for block, own in self.by_block(picked)
        )
        return Windows.joined(list(load_each(parts)))

    def regroup(self, grouping: Grouping) -> None:
        self.grouping, self._sizes = grouping, None

    def record(self, results: Iterable[GroupResult]) -> None:
        for numbers, decoded in results:
            self._run.add_from_step(self.archive, decoded)
            self._assigned[numbers[decoded.assigned]], self._sizes = True, None
            self.progress.advance(len(numbers))

    def close(self) -> None:
        """Record what became of the reads, and let go of the windows."""
        self._blocks.clear()
        for outline, (start, stop) in zip(self._outlines, pairwise(self._starts), strict=True):
            if self._assigned[start:stop].any():
                self._run.reads.record(self.archive.descriptor, outline.load(), self._assigned[start:stop])
        self._outlines.clear()
