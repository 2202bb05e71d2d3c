"""What the poorly read oligos have in common: their GC, a motif, or a stretch of the order sheet.

Each round finds the group of oligos that stands out most, by a likelihood ratio, and sets it aside. So a motif that is
merely rich in GC is not blamed beside the GC itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from dnarchive.bases import LETTERS
from dnarchive.codes.kmers import roll
from dnarchive.jit import kernel, u64
from dnarchive.tube.designs import Design

POOR = 0.2  # of the mean reads; an oligo with no more is poorly read
MOTIF_LENGTHS = range(4, 9)
MOTIF_SAMPLE = 30_000  # oligos in which motifs are sought
FALSE_ALARMS = 1e-4  # the chance of one for each kind of cause, at most
LEAST_RATIO, LEAST_RISE = 2.0, 0.08  # of a group's odds of being poorly read, and of its share, over the others'
FEWEST_POOR = 5
MOST_CAUSES = 5


@dataclass(frozen=True)
class Cause:
    kind: Literal["gc", "motif", "stretch"]
    description: str  # as in "oligos with over 50% GC"
    oligos: int  # in the group, less those of earlier causes
    poorly_read: float  # the share of them
    otherwise: float  # the same share among the oligos that no cause explains
    motif: str | None = None  # on either strand
    gc: tuple[float, float] | None = None  # the group's range
    rows: tuple[int, int] | None = None  # the first and the last, from 1

    def describe(self) -> str:
        return (
            f"Of the {self.oligos:,} {self.description}, {self.poorly_read:.0%} have few reads or none, "
            f"against {self.otherwise:.1%} of the others."
        )


class _Group(NamedTuple):
    members: np.ndarray  # bool for each oligo
    tries: float  # the groups that it was picked from
    cause: Cause


def are_poorly_read(counts: np.ndarray) -> np.ndarray:
    read = counts[counts > 0]
    return counts <= (POOR * min(read.mean(), 2 * np.median(read)) if len(read) else 0)


def find_causes(design: Design, counts: np.ndarray) -> tuple[Cause, ...]:
    is_poor, left = are_poorly_read(counts), np.ones(len(design), bool)
    found: list[tuple[Cause, np.ndarray]] = []
    while len(found) < MOST_CAUSES and FEWEST_POOR <= is_poor[left].sum() < left.sum():
        groups = [*_by_gc(design, is_poor, left), *_by_stretch(is_poor, left), *_by_motif(design, is_poor, left)]
        merits = [_merit(group, is_poor, left) for group in groups]
        if max(merits, default=0) <= 0:
            break
        best = groups[int(np.argmax(merits))]
        found.append((best.cause, best.members & left))
        left &= ~best.members
    otherwise = float(is_poor[left].mean())
    return tuple(
        Cause(
            one.kind,
            one.description,
            int(own.sum()),
            float(is_poor[own].mean()),
            otherwise,
            one.motif,
            one.gc,
            one.rows,
        )
        for one, own in found
    )


def _merit(group: _Group, is_poor: np.ndarray, left: np.ndarray) -> float:
    """Nats beyond those that chance would give the best of so many tries. 0 if the group is hardly worse."""
    own, others = is_poor[group.members & left], is_poor[~group.members & left]
    if not (len(own) and len(others)):
        return 0.0
    share, usual = own.mean(), others.mean()
    if share - usual < LEAST_RISE or share * (1 - usual) < LEAST_RATIO * usual * (1 - share):
        return 0.0
    return float(_evidence(own.sum(), len(own), is_poor[left]) - np.log(group.tries / FALSE_ALARMS))


def _evidence(poor: np.ndarray, oligos: np.ndarray | int, is_poor: np.ndarray) -> np.ndarray:
    """The log-likelihood ratio that groups with so many poor oligos have a higher rate than the rest."""

    def fit(some: np.ndarray | int, among: np.ndarray | int) -> np.ndarray:
        share = np.clip(some / np.maximum(among, 1), 1e-12, 1 - 1e-12)
        return some * np.log(share) + (among - some) * np.log1p(-share)

    all_poor, count = int(is_poor.sum()), len(is_poor)
    ratio = fit(poor, oligos) + fit(all_poor - poor, count - oligos) - fit(all_poor, count)
    return ratio * (poor * count > all_poor * oligos)


def _by_gc(design: Design, is_poor: np.ndarray, left: np.ndarray) -> Iterator[_Group]:
    """Above or below a whole percentage."""
    for sign, words in (1, "over"), (-1, "under"):
        percent = np.ceil(sign * 100 * design.gc - 1e-9).astype(np.int64) + 100
        oligos, poor = (np.bincount(percent[own], minlength=202)[::-1].cumsum()[::-1] for own in (left, left & is_poor))
        first = int(_evidence(poor, oligos, is_poor[left]).argmax())
        limit = sign * (first - 101)
        span = (limit / 100, 1.0) if sign > 0 else (0.0, limit / 100)
        yield _Group(percent >= first, 100, Cause("gc", f"oligos with {words} {limit}% GC", 0, 0, 0, gc=span))


def _by_stretch(is_poor: np.ndarray, left: np.ndarray) -> Iterator[_Group]:
    """For a few rates, the stretch in which the poor oligos most exceed that rate."""
    rows, usual = np.flatnonzero(left), is_poor[left].mean()
    for rate in usual + (1 - usual) * np.array([0.03, 0.1, 0.25, 0.5]):
        excess = np.concatenate([[0], np.cumsum(is_poor[rows] - rate)])
        end = int((excess - np.minimum.accumulate(excess)).argmax())
        first, last = int(rows[excess[: max(end, 1)].argmin()]), int(rows[end - 1])
        members = np.zeros(len(left), bool)
        members[first : last + 1] = True
        words = f"oligos in rows {first + 1:,} to {last + 1:,} of the design"
        yield _Group(members, len(rows) ** 2 / 2, Cause("stretch", words, 0, 0, 0, rows=(first + 1, last + 1)))


def _by_motif(design: Design, is_poor: np.ndarray, left: np.ndarray) -> Iterator[_Group]:
    """The best of each length. A sample holds as many poor oligos as others, so that a rare loss shows too."""
    kinds = (np.flatnonzero(left & own) for own in (is_poor, ~is_poor))
    poor, others = (own[:: -(-len(own) // (MOTIF_SAMPLE // 2))] for own in kinds)
    sampled = np.arange(len(poor) + len(others)) < len(poor)
    for k in MOTIF_LENGTHS:
        in_poor, in_others = holders_of_kmers(design, poor, k), holders_of_kmers(design, others, k)
        best = int(_evidence(in_poor, in_poor + in_others, sampled).argmax())
        motif, members = kmer_letters(best, k), np.zeros(len(design), bool)
        _mark_holders(design.oligos.symbols, design.oligos.offsets, k, best, members)
        words = f"oligos that hold {motif} on either strand"
        yield _Group(members, 4**k * len(MOTIF_LENGTHS), Cause("motif", words, 0, 0, 0, motif=motif))


def holders_of_kmers(design: Design, oligos: np.ndarray, k: int) -> np.ndarray:
    """How many of these oligos hold each k-mer on either strand, under the lower of its two numbers."""
    holders, last_holder = np.zeros(4**k, np.int64), np.full(4**k, -1, np.int64)
    _count_holders(design.oligos.symbols, design.oligos.offsets, np.ascontiguousarray(oligos), k, holders, last_holder)
    return holders


def kmer_letters(number: int, k: int) -> str:
    return "".join(LETTERS[number >> shift & 3] for shift in range(2 * k - 2, -1, -2))


@kernel
def _count_holders(
    codes: np.ndarray, offsets: np.ndarray, oligos: np.ndarray, k: int, holders: np.ndarray, last_holder: np.ndarray
) -> None:
    for oligo in oligos:
        own, forward, backward = codes[offsets[oligo] : offsets[oligo + 1]], u64(0), u64(0)
        for at in range(len(own)):
            forward, backward = roll(forward, backward, own[at], k)
            if at + 1 >= k:
                holders[min(forward, backward)] += last_holder[min(forward, backward)] != oligo
                last_holder[min(forward, backward)] = oligo


@kernel
def _mark_holders(codes: np.ndarray, offsets: np.ndarray, k: int, kmer: int, holds: np.ndarray) -> None:
    for oligo in range(len(holds)):
        own, forward, backward, found = codes[offsets[oligo] : offsets[oligo + 1]], u64(0), u64(0), False
        for at in range(len(own)):
            forward, backward = roll(forward, backward, own[at], k)
            found |= (at + 1 >= k) & (min(forward, backward) == u64(kmer))
        holds[oligo] = found
