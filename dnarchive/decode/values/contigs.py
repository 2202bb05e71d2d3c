"""Fragments that overlap, laid out side by side, with their consensus."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dnarchive.reads.batch import ReadBatch


class Members(NamedTuple):
    """Fragments in their contigs. Places count on the contig's strand."""

    fragment: np.ndarray  # int64 (n,)
    flipped: np.ndarray  # bool (n,): the fragment shows the other strand
    spans: np.ndarray  # int16 (n, 2): the stretch of the consensus that it covers
    clips: np.ndarray  # int16 (n, 2): its bases before and after that, which do not fit

    def take(self, which: np.ndarray | slice) -> "Members":
        return Members(*(column[which] for column in self))

    def turned(self, flip: np.ndarray, lengths: np.ndarray) -> "Members":
        """As they lie on the other strand of contigs of these `lengths`, wherever `flip` is set."""
        spans = np.where(flip[:, None], lengths[:, None] - self.spans[:, ::-1], self.spans).astype(np.int16)
        clips = np.where(flip[:, None], self.clips[:, ::-1], self.clips)
        return Members(self.fragment, self.flipped ^ flip, spans, clips)


@dataclass(frozen=True)
class Contigs:
    """Contig c has the members from `starts[c]` to `starts[c + 1]`."""

    consensus: ReadBatch
    starts: np.ndarray
    members: Members

    def __len__(self) -> int:
        return len(self.consensus)

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.consensus.offsets)

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @staticmethod
    def of_fragments(bases: ReadBatch, fragment: np.ndarray) -> "Contigs":
        """Each alone."""
        spans = np.zeros((len(bases), 2), np.int16)
        spans[:, 1] = np.diff(bases.offsets)
        members = Members(fragment, np.zeros(len(bases), np.bool_), spans, np.zeros_like(spans))
        return Contigs(bases, np.arange(len(bases) + 1), members)

    def members_of(self, which: np.ndarray) -> tuple[Members, np.ndarray]:
        """The members of these contigs, and where those of each start."""
        sizes = self.starts[which + 1] - self.starts[which]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        return self.members.take(np.repeat(self.starts[which] - starts[:-1], sizes) + np.arange(starts[-1])), starts

    def take(self, which: np.ndarray) -> "Contigs":
        members, starts = self.members_of(which)
        return Contigs(self.consensus.take(which), starts, members)

    @staticmethod
    def joined(parts: Sequence["Contigs"]) -> "Contigs":
        starts = np.cumsum(np.concatenate([[0], *(part.sizes for part in parts)]))
        members = Members(*map(np.concatenate, zip(*(part.members for part in parts), strict=True)))
        return Contigs(ReadBatch.joined([part.consensus for part in parts]), starts, members)


def molecule_starts(members: Members, contig: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the members by contig and place, and for each in it, whether it is the first of its molecule.

    Reads with the same two ends, on the same strand, are taken for copies of one molecule.
    """
    ends = (members.spans + members.clips * np.array([-1, 1]) + (1 << 10)).astype(np.int64)
    keys = ((contig << 12 | ends[:, 0]) << 12 | ends[:, 1]) << 1 | members.flipped
    order = np.argsort(keys, kind="stable")
    return order, np.diff(keys[order], prepend=-1) != 0


def lone_share(contigs: Contigs, most: int = 5000) -> float:
    """Of the members of a sample of the contigs, those that are the only read of their molecule."""
    members, starts = contigs.members_of(np.arange(0, len(contigs), 1 + len(contigs) // most))
    _, is_first = molecule_starts(members, np.repeat(np.arange(len(starts) - 1), np.diff(starts)))
    return float(np.mean(is_first & np.append(is_first[1:], True))) if len(is_first) else 1.0
