"""Broken molecules: their fragments, where those lie on known payloads, and the contigs that the others form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dnarchive.decode.values.used_bases import ROOM
from dnarchive.format.profile import LENGTHS
from dnarchive.reads.batch import ReadBatch

SHORTEST_FRAGMENT = 14  # a shorter one fits many oligos by chance
LONGEST_FRAGMENT = LENGTHS[-1] + 80  # a longer one is of no single oligo
LOW_NOISE = 0.06  # errors a base, below which fragments are matched and joined as surely as whole reads are grouped

# Beyond a fragment's end: the molecule's end, an adapter or a primer, or bases that the sequencer did not read.
NOTHING, ADAPTER, UNREAD = range(3)

SHOWN = 0.05  # with a smaller share of broken reads, they count as whole
MOSTLY = 0.5
FEWEST_MEASURED = 20
SHORTEST_READS = 0.1  # the length that this share of the fragments falls short of stands for the size selection


@dataclass(frozen=True)
class Fragments:
    """In the order of their reads."""

    bases: ReadBatch
    read: np.ndarray  # int64 (n,): the read that each comes from
    start: np.ndarray  # int32 (n,): its place there
    beside: np.ndarray  # uint8 (n, 2): what lay beyond each end

    def __len__(self) -> int:
        return len(self.read)

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.bases.offsets)

    def take(self, which: np.ndarray) -> "Fragments":
        return Fragments(self.bases.take(which), self.read[which], self.start[which], self.beside[which])

    @staticmethod
    def joined(parts: Sequence["Fragments"]) -> "Fragments":
        columns = zip(*((part.read, part.start, part.beside) for part in parts), strict=True)
        return Fragments(ReadBatch.joined([part.bases for part in parts]), *map(np.concatenate, columns))


class Placed(NamedTuple):
    fragment: np.ndarray  # in rising order
    payload: np.ndarray
    flipped: np.ndarray  # the fragment shows the payload's other strand
    in_fragment: np.ndarray  # (n, 2): the span of it that fits, as it was read
    in_payload: np.ndarray  # (n, 2)

    def take(self, which: np.ndarray | slice) -> "Placed":
        return Placed(*(column[which] for column in self))

    def is_first_of_its_read(self, fragments: Fragments) -> np.ndarray:
        """Two mates that do not overlap are two fragments, but one read of their oligo."""
        return (np.diff(fragments.read[self.fragment], prepend=-1) != 0) | (np.diff(self.payload, prepend=-1) != 0)


class MatchedReads(NamedTuple):
    """What a run keeps of its fragments' matches."""

    oligos: np.ndarray  # the index of one, for each read of it
    done: np.ndarray  # the ids of the reads that hold nothing more
    in_part: np.ndarray  # (n, 3): the id of a read that may, and its span that is matched

    @staticmethod
    def of(fragments: Fragments, placed: Placed, index: np.ndarray, length: int) -> "MatchedReads":
        """`index` is that of each match's oligo, or -1 for a descriptor. The fragments carry their reads' ids."""
        reads, is_long = fragments.read[placed.fragment], fragments.lengths >= ROOM * length
        is_long[placed.fragment] = False
        has_more = np.isin(reads, fragments.read[is_long])
        spans = fragments.start[placed.fragment, None] + placed.in_fragment
        oligos = index[placed.is_first_of_its_read(fragments) & (index >= 0)]
        return MatchedReads(oligos.astype(np.int32), reads[~has_more], np.column_stack([reads, spans])[has_more])


@dataclass(frozen=True)
class Breakage:
    measured: int  # reads of a sample that were matched to its oligos
    partial: float  # the share of them that cover only part of the payload
    broken: float  # and those of which that is because the molecule ends there
    per_base: float
    lengths: tuple[int, ...]  # about how many of the run's matched reads cover 0, 1, 2, ... bases of the payload

    @property
    def shortest(self) -> int:
        total = np.cumsum(self.lengths)
        return int(np.searchsorted(total, SHORTEST_READS * total[-1]))

    @property
    def is_shown(self) -> bool:
        return self.is_mostly_broken or (self.measured >= FEWEST_MEASURED and self.broken >= SHOWN)

    @property
    def is_mostly_broken(self) -> bool:
        return self.measured >= FEWEST_MEASURED / 4 and self.broken >= MOSTLY

    @property
    def is_partial(self) -> bool:
        return self.measured >= FEWEST_MEASURED and self.partial >= SHOWN

    @property
    def is_whole(self) -> bool:
        return self.measured >= FEWEST_MEASURED and self.partial < SHOWN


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


def unrepeated_share(contigs: Contigs, most: int = 5000) -> float:
    """Of the members of a sample of the contigs, those that are the only read of their molecule."""
    members, starts = contigs.members_of(np.arange(0, len(contigs), 1 + len(contigs) // most))
    _, is_first = molecule_starts(members, np.repeat(np.arange(len(starts) - 1), np.diff(starts)))
    return float(np.mean(is_first & np.append(is_first[1:], True))) if len(is_first) else 1.0


@dataclass(frozen=True)
class Assembly:
    """Contigs with the bases of their fragments: all that it takes to join and decode them elsewhere."""

    fragments: ReadBatch
    joins: Contigs | None = None  # None while each fragment is alone

    def __len__(self) -> int:
        return len(self.consensus)

    @property
    def contigs(self) -> Contigs:
        if self.joins is None:
            return Contigs.of_fragments(self.fragments, np.arange(len(self.fragments)))
        return self.joins

    @property
    def consensus(self) -> ReadBatch:
        return self.fragments if self.joins is None else self.joins.consensus

    def take(self, which: np.ndarray) -> "Assembly":
        """These contigs, and only their fragments."""
        if self.joins is None:
            return Assembly(self.fragments.take(which))
        contigs = self.joins.take(which)
        own = contigs.members.fragment
        return Assembly(self.fragments.take(own), _renumbered(contigs, np.arange(len(own))))

    @staticmethod
    def joined(parts: Sequence["Assembly"]) -> "Assembly":
        fragments = ReadBatch.joined([part.fragments for part in parts])
        if all(part.joins is None for part in parts):
            return Assembly(fragments)
        firsts = np.cumsum([0, *(len(part.fragments) for part in parts)])
        contigs = zip((part.contigs for part in parts), firsts, strict=False)
        return Assembly(
            fragments, Contigs.joined([_renumbered(one, one.members.fragment + first) for one, first in contigs])
        )


def _renumbered(contigs: Contigs, fragment: np.ndarray) -> Contigs:
    return replace(contigs, members=contigs.members._replace(fragment=fragment))
