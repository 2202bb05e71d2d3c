"""Whole reads: what they look like in one run, the windows that hold their payloads, and the groups of those."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dnarchive.bases import GAP, UNKNOWN, reverse_complement
from dnarchive.codes.learnt_errors import LearntErrors
from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import BOUNDED, Windows, rows_of
from dnarchive.decode.values.cycles import Cycles
from dnarchive.format.descriptor import Descriptor

PADDING = 16  # of a window, on each side of a payload of the right length
SURE_STRAND = 2  # edits by which the flanks must favour one strand for the other to go untried

STRONG_LINK = 1.65  # the similarity at which two sequences are taken for the same oligo


class Fold(NamedTuple):
    """Two mates that were pasted into one read, each as it was sequenced, and that do not overlap."""

    size: int  # of such a read
    first: int  # bases of the first mate

    def unfold(self, symbols: np.ndarray) -> np.ndarray:
        """One read, or each row, as pairing would have given it: the first mate, a gap, and the second turned round."""
        gap = np.full((*symbols.shape[:-1], 1), GAP, np.uint8)
        return np.concatenate(
            [symbols[..., : self.first], gap, reverse_complement(symbols[..., self.first :])], axis=-1
        )


@dataclass(frozen=True)
class Layout:
    """What surrounds the payload in a run's reads."""

    left: str = ""  # the flanks, on the payload's strand; N is a base that varies
    right: str = ""
    lead: int = 0  # the usual number of bases before the payload in a read, and after it
    trail: int = 0  # below 0, the payload's bases that reads lack there
    tells_strand: bool = True  # primers do; adapters that were ligated to either end do not
    back_to_back: bool = False  # payloads often follow each other with no flank between them


@dataclass(frozen=True)
class ReadModel:
    """The archive's code, and what is learnt of its run. It is all that a worker needs to decode."""

    descriptor: Descriptor
    layouts: tuple[Layout, ...]
    noise: Noise
    sample_size: int  # reads of a batch to learn the errors from
    fold: Fold | None = None  # of the reads that are two mates pasted together
    cycles: Cycles | None = None  # if some are bad, or mates wait to be merged by them
    examples_wanted: int = 0  # reads of a batch to learn the errors' context from
    learnt: LearntErrors | None = None  # if a search is to go by that context

    def sample(self, reads: np.ndarray) -> np.ndarray:
        return reads[:: max(1, len(reads) // self.sample_size)]

    def examples(self, reads: np.ndarray) -> np.ndarray:
        return reads[:: max(1, len(reads) // max(self.examples_wanted, 1))][: self.examples_wanted]


@dataclass(frozen=True)
class Located:
    """Keep the windows in their order: two guesses at one read's payload are known by standing side by side."""

    windows: Windows
    read: np.ndarray  # (n,): the read that each window comes from
    strand_score: np.ndarray  # int8 (n,): by how many edits the flanks favour the strand shown; 0 if there are none
    flanked: np.ndarray  # bool (n,)
    places: np.ndarray  # int32 (n, 2): where the payload seems to start and end in its read
    in_concatemer: np.ndarray  # bool (n,). In other reads, windows without a flank are guesses at one payload.

    def __len__(self) -> int:
        return len(self.read)

    def take(self, which: np.ndarray | slice) -> "Located":
        return Located.of(rows_of(column, which) for column in self.columns)

    @property
    def surely_flanked(self) -> np.ndarray:
        """With both flanks, or one without an error: one noisy flank may be chance."""
        return self.flanked & (self.windows.edges[:, 0] + self.windows.edges[:, 1] <= 2 * BOUNDED)

    @property
    def bases_read(self) -> np.ndarray:
        """Of its payload, by each window."""
        return np.count_nonzero(self.windows.rows[:, PADDING:-PADDING] & UNKNOWN == 0, axis=1)

    @property
    def twins(self) -> np.ndarray:
        """Whether each window is a further guess at the payload of the one before."""
        return (np.diff(self.read, prepend=-1) == 0) & ~self.flanked & ~self.in_concatemer

    @property
    def outline(self) -> "Located":
        """Without the bases: all that it takes to count the reads."""
        rows, spans, edges, turned = self.windows.columns
        return replace(self, windows=Windows(rows[:, :0].copy(), spans[:, :0].copy(), edges, turned[:, :0].copy()))

    @property
    def columns(self) -> tuple[np.ndarray, ...]:
        return *self.windows.columns, self.read, self.strand_score, self.flanked, self.places, self.in_concatemer

    @staticmethod
    def of(columns: Iterable[np.ndarray]) -> "Located":
        rows, spans, edges, turned, *others = columns
        return Located(Windows(rows, spans, edges, turned), *others)

    @staticmethod
    def joined(parts: Sequence["Located"]) -> "Located":
        if len(parts) == 1:
            return parts[0]
        return Located.of(map(np.concatenate, zip(*(part.columns for part in parts), strict=True)))


def are_open(assigned: np.ndarray, twins: np.ndarray) -> np.ndarray:
    """The windows still worth decoding: not the assigned ones, and not the other guesses at an assigned read."""
    done = assigned.copy()
    done[1:] |= twins[1:] & assigned[:-1]
    done[:-1] |= twins[1:] & assigned[1:]
    return ~done


class Grouping(NamedTuple):
    """The group of each window, in four bytes."""

    labels: np.ndarray  # int32: 2 × its group + whether it shows the other strand from that
    groups: int

    @staticmethod
    def each_alone(windows: int) -> "Grouping":
        return Grouping(np.arange(0, 2 * windows, 2, dtype=np.int32), windows)

    def sizes(self, counted: np.ndarray) -> np.ndarray:
        """Of each group, in the windows that the mask picks."""
        sizes = np.zeros(self.groups, np.int32)
        np.add.at(sizes, self.labels[counted] >> 1, np.int32(1))
        return sizes


class Groups(NamedTuple):
    """Group g is `members[starts[g]:starts[g + 1]]`."""

    members: np.ndarray
    starts: np.ndarray
    flipped: np.ndarray  # for each member: whether it shows the other strand from its group

    @staticmethod
    def of(labels: np.ndarray) -> "Groups":
        """Those of a `Grouping` that have members, with groups and members in their order."""
        members = np.sort((labels >> 1).astype(np.int64) << 32 | np.arange(len(labels))) & 0xFFFFFFFF
        labels = labels[members]
        return Groups(members, np.flatnonzero(np.diff(labels >> 1, prepend=-1, append=-2)), labels & 1 == 1)

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    def take(self, groups: np.ndarray) -> "Groups":
        sizes = self.starts[groups + 1] - self.starts[groups]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        places = np.repeat(self.starts[groups] - starts[:-1], sizes) + np.arange(starts[-1])
        return Groups(self.members[places], starts, self.flipped[places])
