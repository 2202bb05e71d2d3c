"""Learn the errors of each cycle and mate, from reads whose payload is known: those of the descriptor.

They are a fair sample, since a descriptor is read even where no data oligo can be. Only substitutions and Ns count.
They are what a sequencer's cycle makes, while insertions, deletions and early ends are the molecule's.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import attrgetter
from statistics import median_low
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, GAP, QUALITY_BINS, UNKNOWN, reverse_complement
from dnarchive.decode.values.cycles import (
    ERASED,
    FIRST,
    LONGEST_READ,
    SECOND,
    WHOLE,
    WHOLE_END,
    WORTHLESS,
    BadCycles,
    Cycles,
)
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.pairing.merge_mates import merge_mates

WORD, WORD_STEP = 10, 2  # bases that a mate must share with the payload, to be placed on it
SURE_WORDS = 6  # fewer may be a palindrome of the other strand
MOST_DRIFT = 24  # bases by which indels may move it; a word further off is chance
MOST_INDELS = 0.012  # a base; with more, the reads are no sequencer's cycles, or their own faults hide those
FEWEST_MATES = 6
EXACT_SHARE = 0.5  # of the reads hold their payload without an error, if no fault is shared
LOST_END, LOST_RATE = 12, 0.55  # a mate's last bases, at least, that are so wrong that the molecule may have ended
SHARED = 0.7  # of the mates, for a trait to be the run's
SAME_END = 2  # bases by which indels move a mate's end on the payload
SAME_CYCLE = 16  # within which the middle half of such ends must lie, to be the sequencer's fault

BAD_RATE, BAD_TIMES = 0.2, 4  # a bad cycle's errors: their rate, and against a good cycle's
FEWEST_WRONG = 3  # oligos
LEAST_RATE = 0.005  # that a mate's cycles are taken to have, in judging what chance may give
INDEL_REACH = 25  # times the rate of indels is less than a bad cycle's, since those near a mate's end go unseen
DARK_SHARE = 0.85  # of a dark cycle's wrong calls are one base
HOPELESS_RATE = 0.6  # from here on, any other cycle tells nothing
DOUBTFUL_RATE, SMOOTHED = 0.03, 15  # the least that lowers a cycle's quality, as a mean of so many cycles
DEAD_SHARE, FEWEST_DEAD = 0.9, 10  # of the pairs, in which one mate does not fit; and at least
SHORTEST_DEAD = 40  # bases; a shorter mate may be all primer
SELDOM_SEEN = 0.25  # of the most reads that a place has. A read that has lost a base shows one further.
MOST_UNREAD = 24  # bases at a payload's end; reads that lack more are placed by their other end


class Mate(NamedTuple):
    """One mate or a whole read, as it was sequenced."""

    row: int  # FIRST, SECOND or WHOLE
    bases: np.ndarray
    truth: np.ndarray  # UNKNOWN where it is not on the payload, or its place there is not clear
    places: np.ndarray  # in the payload, of the other bases
    lead: int  # its bases before the payload, and after it; below 0, the payload's that it lacks
    trail: int
    indels: int
    words: int  # that it shares with the payload
    start: int  # of the first of them, and the end of the last
    end: int
    reverse: bool


def place(bases: np.ndarray, payload: np.ndarray, reverse: bool, row: int = WHOLE) -> Mate:
    """On the strand that fits. The likelier is the payload's other one if `reverse`."""
    mate = _on_strand(bases, payload, reverse, row)
    if mate.words >= SURE_WORDS:
        return mate
    return max(mate, _on_strand(bases, payload, not reverse, row), key=attrgetter("words"))


def _on_strand(bases: np.ndarray, payload: np.ndarray, reverse: bool, row: int) -> Mate:
    strand, truth = reverse_complement(payload) if reverse else payload, np.full(len(bases), UNKNOWN, np.uint8)
    seen, written, places = bases.tobytes(), strand.tobytes(), np.zeros(len(bases), np.int64)
    words = ((at, seen.find(written[at : at + WORD])) for at in range(0, len(written) - WORD + 1, WORD_STEP))
    hits = [(found, found - at) for at, found in words if found >= 0]
    usual = sorted(shift for _, shift in hits)[len(hits) // 2] if hits else 0
    if len(hits := [(found, shift) for found, shift in hits if abs(shift - usual) <= MOST_DRIFT]) < 2:
        return Mate(row, bases, truth, places, 0, 0, 0, 0, 0, 0, reverse)
    bends = [(one, other) for one, other in pairwise(hits) if one[1] != other[1]]
    starts = [(0, hits[0][1]), *(other for _, other in bends)]
    for (start, shift), stop in zip(starts, [*(one[0] + WORD for one, _ in bends), len(bases)], strict=True):
        cycles = np.arange(max(start, shift), min(stop, shift + len(strand)))
        truth[cycles], places[cycles] = strand[cycles - shift], cycles - shift
    trail = len(bases) - hits[-1][1] - len(strand)
    places = len(strand) - 1 - places if reverse else places
    return Mate(
        row, bases, truth, places, hits[0][1], trail, len(bends), len(hits), hits[0][0], hits[-1][0] + WORD, reverse
    )


class KnownRead(NamedTuple):
    payload: bytes
    mates: tuple[Mate, ...]
    was_left_unmerged: bool

    @staticmethod
    def of(read: np.ndarray, reverse: bool, payload: np.ndarray) -> "KnownRead":
        """`read` is as it came, and shows the payload's other strand if `reverse`."""
        bases = read & BASE_MASK
        gap = bases.tobytes().rfind(GAP)
        if gap < 0:
            return KnownRead(payload.tobytes(), (place(bases, payload, reverse),), False)
        first, second = bases[:gap], reverse_complement(bases[gap + 1 :])
        mates = place(first, payload, reverse, FIRST), place(second, payload, not reverse, SECOND)
        pair = ReadBatch.of_arrays([read[:gap], reverse_complement(read[gap + 1 :])])
        return KnownRead(payload.tobytes(), mates, bool(merge_mates(pair, np.array([0]), np.array([1]))[1]))


class CycleFindings(NamedTuple):
    cycles: Cycles | None = None  # None if the reads need no correction
    bad: tuple[BadCycles, ...] = ()
    unread: tuple[int, int] = (0, 0)  # payload bases that nearly every read lacks, before its start and after its end
    unknown: tuple[int, ...] = ()  # the places in the payload that they all lack, or have bad cycles at

    @property
    def alter_reads(self) -> bool:
        return bool(self.bad) or any(self.unread)


class _Counts(NamedTuple):
    """By row and cycle."""

    calls: np.ndarray  # and by the base that was called, or N
    wrong_calls: np.ndarray  # likewise
    wrong_oligos: np.ndarray  # reads of one molecule share its errors

    @property
    def wrong(self) -> np.ndarray:
        return self.wrong_calls.sum(axis=2)

    @property
    def rates(self) -> np.ndarray:
        return self.wrong / np.maximum(self.calls.sum(axis=2), 1)

    @property
    def smoothed_rates(self) -> np.ndarray:
        seen, wrong = (
            np.array([np.convolve(row, np.ones(SMOOTHED), "same") for row in counts])
            for counts in (self.calls.sum(axis=2), self.wrong)
        )
        return wrong / np.maximum(seen, SMOOTHED)

    def only(self, are_kept: np.ndarray) -> "_Counts":
        return _Counts(self.calls * are_kept[..., None], self.wrong_calls * are_kept[..., None], self.wrong_oligos)

    def are_bad(self, indel_rate: float) -> np.ndarray:
        seen, smoothed = self.calls.sum(axis=2), self.smoothed_rates
        good = np.quantile(smoothed[2 * seen >= seen.max()], 0.25)
        medians = [np.median(row[own > 0]) if own.any() else 0 for row, own in zip(smoothed, seen, strict=True)]
        usual = seen * np.maximum(medians, LEAST_RATE)[:, None]
        is_no_chance = (self.wrong >= usual + 5 * np.sqrt(usual) + 2) | (smoothed >= BAD_RATE / 2)
        is_high = self.rates >= max(BAD_RATE, BAD_TIMES * good, INDEL_REACH * indel_rate)
        is_well_seen = 2 * seen >= seen.max(axis=1, keepdims=True)
        return is_high & is_no_chance & is_well_seen & (self.wrong_oligos >= FEWEST_WRONG)


def may_share_faults(reads: Sequence[tuple[np.ndarray, np.ndarray]]) -> bool:
    """A quick look at reads, each with its payload and on its strand. In most runs there is nothing to learn."""
    spelt = (((read & BASE_MASK).tobytes(), payload.tobytes()) for read, payload in reads)
    are_exact = (payload in read and GAP not in read for read, payload in spelt)  # a pair may hide a bad mate
    if sum(are_exact) >= EXACT_SHARE * len(reads):
        return False
    pilot = [KnownRead.of(read, False, payload) for read, payload in reads[:: 1 + len(reads) // FEWEST_MATES]]
    return _indel_rate([mate for read in pilot for mate in read.mates]) <= 2 * MOST_INDELS


def _indel_rate(mates: Sequence[Mate]) -> float:
    return sum(mate.indels for mate in mates) / max(sum(mate.end - max(mate.lead, 0) for mate in mates), 1)


def learn_cycles(reads: Sequence[KnownRead], length: int, has_mates: bool) -> CycleFindings:
    placed = [mate for read in reads for mate in read.mates if mate.end]
    indel_rate = _indel_rate(placed)
    if len(placed) < FEWEST_MATES or indel_rate > MOST_INDELS:
        return CycleFindings()
    pairs = [read.mates for read in reads if len(read.mates) == 2]
    is_paired = len(pairs) >= max(FEWEST_MATES, len(reads) / 2)
    are_turned = is_paired and _are_most([a.reverse == b.reverse for a, b in pairs if a.end and b.end])
    owners = [read.payload for read in reads for mate in read.mates if mate.end]
    has_mates = has_mates or len(pairs) > 1
    counts = _counted(_without_loose_ends(placed), owners, has_mates)
    are_bad = counts.are_bad(indel_rate)
    cycles = Cycles(*_tables(counts, are_bad), has_mates, are_turned)
    bad = tuple(_stretches(counts, are_bad, has_mates))
    if dead := _dead_mate(pairs) if is_paired else None:
        cycles.best_bins[dead.mate - 1] = WORTHLESS
        bad = (dead, *(cycles for cycles in bad if cycles.mate != dead.mate))
    is_needed = bool(bad) or are_turned or any(read.was_left_unmerged for read in reads)
    return CycleFindings(cycles if is_needed else None, bad, _unread(reads), _unknown(placed, length, cycles))


def _are_most(traits: Sequence[bool]) -> bool:
    return sum(traits) >= max(SHARED * len(traits), FEWEST_MATES / 2)


def _without_loose_ends(mates: Sequence[Mate]) -> list[Mate]:
    """Where a molecule ends inside the payload, an adapter or a tail follows. So ends count only if most are alike."""
    kept = list(mates)
    for row in FIRST, SECOND, WHOLE:
        own = {number: mate for number, mate in enumerate(mates) if mate.row == row}
        lost = {number for number, mate in own.items() if _has_lost_end(mate)}
        ends = sorted(own[number].end for number in lost)
        are_most_lost = _are_most([number in lost for number in own])
        if are_most_lost and ends[3 * len(ends) // 4] - ends[len(ends) // 4] <= SAME_CYCLE:
            lost.clear()
        lead, trail = (_shared([getattr(mate, side) for mate in own.values()], SAME_END) for side in ("lead", "trail"))
        for number, mate in own.items():
            truth = mate.truth.copy()
            if mate.lead < LOST_END and (lead is None or abs(mate.lead - lead) > SAME_END):
                truth[: mate.start] = UNKNOWN
            if number in lost or (mate.trail < LOST_END and (trail is None or abs(mate.trail - trail) > SAME_END)):
                truth[mate.end :] = UNKNOWN
            kept[number] = mate._replace(truth=truth)
    return kept


def _has_lost_end(mate: Mate) -> bool:
    wrong = (mate.bases != mate.truth)[mate.end :][mate.truth[mate.end :] != UNKNOWN]
    return len(wrong) >= LOST_END and float(wrong.mean()) >= LOST_RATE


def _shared(numbers: Sequence[int], within: int) -> int | None:
    """The median, if most are near it."""
    middle = median_low(numbers) if numbers else 0
    return middle if _are_most([abs(number - middle) <= within for number in numbers]) else None


def _cells(mate: Mate, has_mates: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mate's bases that lie on the payload, their places in a flat table of rows and cycles, and their calls."""
    own, size = np.flatnonzero(mate.truth != UNKNOWN), len(mate.bases)
    is_late = (2 * own >= size) & (has_mates and mate.row == WHOLE)
    cells = np.where(is_late, WHOLE_END * LONGEST_READ + size - 1 - own, mate.row * LONGEST_READ + own)
    return own, cells, np.where(is_late, COMPLEMENT[mate.bases[own]], mate.bases[own])


def _counted(mates: Sequence[Mate], owners: Sequence[bytes], has_mates: bool) -> _Counts:
    """`owners` are the mates' payloads."""
    parts, size = [], 4 * LONGEST_READ
    for mate, owner in zip(mates, owners, strict=True):
        own, cells, calls = _cells(mate, has_mates)
        parts.append((cells, calls, mate.bases[own] != mate.truth[own], np.full(len(own), owners.index(owner))))
    cells, calls, are_wrong, oligos = map(np.concatenate, zip(*parts, strict=True))
    by_call = np.bincount(5 * cells + np.minimum(calls, UNKNOWN), minlength=5 * size).reshape(4, -1, 5)
    wrong_calls = np.bincount(5 * cells + np.minimum(calls, UNKNOWN), are_wrong, 5 * size).reshape(4, -1, 5)
    wrong_oligos = np.bincount(np.unique((cells + size * oligos)[are_wrong]) % size, minlength=size).reshape(4, -1)
    return _Counts(by_call, wrong_calls, wrong_oligos)


def _tables(counts: _Counts, are_bad: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best bins and the dark calls. A cycle that is merely often wrong is kept, for many reads to outvote."""
    commonest = counts.wrong_calls.argmax(axis=2).astype(np.uint8)
    is_dark = are_bad & (counts.wrong_calls.max(axis=2) >= DARK_SHARE * counts.wrong)
    rates = np.where(are_bad & ~is_dark, counts.rates, counts.only(~are_bad).smoothed_rates)
    phred = -10 * np.log10(np.maximum(rates, DOUBTFUL_RATE))
    bins = np.where(rates >= DOUBTFUL_RATE, 1 + phred // 2, QUALITY_BINS - 1).astype(np.uint8)
    bins[are_bad & (rates >= HOPELESS_RATE)] = ERASED
    dark_calls = np.where(is_dark, commonest, np.uint8(UNKNOWN))
    for mate, merged in (FIRST, WHOLE), (SECOND, WHOLE_END):  # few pairs may have stayed apart, to show it themselves
        bins[mate, are_bad[merged]] = bins[merged, are_bad[merged]]
        dark_calls[mate, are_bad[merged]] = dark_calls[merged, are_bad[merged]]
    return bins, dark_calls


def _dead_mate(pairs: Sequence[Sequence[Mate]]) -> BadCycles | None:
    """One that hardly ever fits its oligo. It is not erased, in case the two files are no mates after all."""
    for row in FIRST, SECOND:
        bases = np.concatenate([pair[row].bases for pair in pairs])
        misfits = sum(not pair[row].end for pair in pairs)
        if misfits >= max(DEAD_SHARE * len(pairs), FEWEST_DEAD) and len(bases) > SHORTEST_DEAD * len(pairs):
            right_by_chance = 0.25 * float(np.mean(bases != UNKNOWN))
            return BadCycles(row + 1, 1, max(len(pair[row].bases) for pair in pairs), round(1 - right_by_chance, 3))
    return None


def _stretches(counts: _Counts, are_bad: np.ndarray, has_mates: bool) -> Iterator[BadCycles]:
    """Doubtful cycles join two stretches of bad ones."""
    around = counts.only(~are_bad).smoothed_rates
    for mate, rows in enumerate(([FIRST, WHOLE], [SECOND, WHOLE_END]), 1):
        cycles = np.flatnonzero(are_bad[rows].any(axis=0))
        good_before = np.cumsum((around[rows].max(axis=0) < 2 * DOUBTFUL_RATE) & ~are_bad[rows].any(axis=0))
        is_apart = np.diff(good_before[cycles]) > 0
        for own in np.split(cycles, np.flatnonzero(is_apart) + 1) if len(cycles) else ():
            first, last = int(own[0]), int(own[-1])
            part = [row for row in rows if are_bad[row, own].any()], slice(first, last + 1)
            rate = float(counts.wrong[part].sum() / counts.calls[part].sum())
            yield BadCycles(mate * has_mates, first + 1, last + 1, round(rate, 3))


def _unread(reads: Sequence[KnownRead]) -> tuple[int, int]:
    leads = [read.mates[0].lead for read in reads if read.mates[0].end]
    lasts = (read.mates[-1] for read in reads if read.mates[-1].end)
    trails = [mate.trail if mate.row == WHOLE else mate.lead for mate in lasts]
    head, tail = (-(_shared(beyond, 1) or 0) for beyond in (leads, trails))
    return head * (0 < head <= MOST_UNREAD), tail * (0 < tail <= MOST_UNREAD)


def _unknown(mates: Sequence[Mate], length: int, cycles: Cycles) -> tuple[int, ...]:
    seen = np.zeros(length, np.int64)
    for mate in mates:
        own, cells, calls = _cells(mate, cycles.has_mates)
        are_told = (cycles.best_bins.ravel()[cells] != ERASED) & (calls != cycles.dark_calls.ravel()[cells])
        seen[mate.places[own[are_told & (calls != UNKNOWN)]]] += 1
    return tuple(np.flatnonzero(seen < SELDOM_SEEN * seen.max()).tolist())
