"""Find overlaps with an index of k-mers: between fragments, or of fragments with the payloads that are known."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.kmers import hash_either_strand, roll
from dnarchive.codes.lanes import prefetch
from dnarchive.codes.overlaps import LONGEST, MATCH, Overlap, OverlapSpace, align, best_stretch, fetch
from dnarchive.codes.windows import Span
from dnarchive.decode.values.contigs import Placed
from dnarchive.jit import i64, inline, kernel, u64
from dnarchive.reads.batch import ReadBatch

LONGEST_SEED = 16
ALL_SEEDS = 6_000_000  # with more bases than this, a share of the k-mers stands for them
LEAST_SHARE = 1 / 6
SCANNED = 48  # entries of a bucket, which has those of the longest sequences first
TAKEN = 6  # of those that hold the k-mer
_MOST_SLIP = 12  # bases between the shifts of two k-mers of one overlap
_SLOTS = 4096  # more than the sequences that a query can meet
_CHECK_BITS = u64(0xFFFF << 48)

DRIFT = 3  # bases by which an overlap may lie off its seeds
PAST_A_SEED = 3  # bases by which a lone match must go on, to be worth aligning with gaps
_LEFT, _RIGHT = 1, 2

SEED_CHANCE = 0.05
BITS_OVER_CHANCE = 10  # bits by which a match must outscore the best that chance gives
TRIES = 3


class Seeding(NamedTuple):
    k: int
    most_hash: int  # k-mers whose 16-bit hash is above this are left out
    buckets: int

    @staticmethod
    def choose(bases: int, chance: float) -> "Seeding":
        """k is as short as it can be while a k-mer is among so many `bases` with this `chance`."""
        k = min(int(np.ceil(np.log(2 * max(bases, 1) / chance) / np.log(4))), LONGEST_SEED)
        share = float(np.clip(ALL_SEEDS / max(bases, 1), LEAST_SHARE, 1))
        return Seeding(max(k, 8), int(share * 0xFFFF), int(bases * share / 3) + 1)


class SeedIndex(NamedTuple):
    """Bucket b is `entries[starts[b]:starts[b + 1]]`."""

    symbols: np.ndarray
    offsets: np.ndarray
    seeding: Seeding
    starts: np.ndarray
    entries: np.ndarray  # uint64: 16 bits of the k-mer's hash, 32 of its sequence, 15 of its place, and its strand


class SeedSpace(NamedTuple):
    seeds: np.ndarray  # uint64 (LONGEST, 2): a bucket, and an entry without its sequence
    slots: np.ndarray  # int16, all -1: a hash table of the rows of `met`
    met: np.ndarray  # int64 (rows, 5), out: 2 × sequence + strand, shared k-mers, the first and last shift, and slot

    @staticmethod
    def empty() -> "SeedSpace":
        met = np.zeros((LONGEST * TAKEN, 5), np.int64)
        return SeedSpace(np.zeros((LONGEST + 1, 2), np.uint64), np.full(_SLOTS, -1, np.int16), met)


def index_sequences(sequences: ReadBatch, seeding: Seeding) -> SeedIndex:
    """A counting sort: one pass sizes the buckets, and a second fills each from its end."""
    order = np.argsort(np.diff(sequences.offsets).astype(np.int16), kind="stable")
    ends, seeds = np.zeros(seeding.buckets + 1, np.uint32), SeedSpace.empty().seeds
    index = SeedIndex(sequences.symbols, sequences.offsets, seeding, ends, np.empty(0, np.uint64))
    _count_or_fill(index, order, seeds)
    np.cumsum(ends, out=ends)
    index = index._replace(entries=np.empty(ends[-1], np.uint64))
    if len(index.entries):
        _count_or_fill(index, order, seeds)
    return index


@kernel
def _list_seeds(bases: np.ndarray, index: SeedIndex, seeds: np.ndarray) -> int:
    """The chosen k-mers, which are alike for both strands."""
    k, most_hash, buckets = index.seeding
    forward = backward = u64(0)
    run = count = 0
    for j in range(len(bases)):
        forward, backward = roll(forward, backward, bases[j], k)
        run = 0 if bases[j] & UNKNOWN else run + 1
        hashed = hash_either_strand(forward, backward)
        mixed = (hashed ^ hashed >> u64(31)) * u64(0xBF58476D1CE4E5B9)
        seeds[u64(count), 0] = (mixed >> u64(32)) * u64(buckets) >> u64(32)
        seeds[u64(count), 1] = (
            mixed << u64(32) & _CHECK_BITS | u64(j + 1 - k) << u64(1) & u64(0xFFFF) | u64(backward < forward)
        )
        count += (run >= k) & (i64(hashed >> u64(48)) <= most_hash)
    for seed in range(count):
        prefetch(index.starts, seeds[seed, 0])
    return count


@kernel
def _count_or_fill(index: SeedIndex, order: np.ndarray, seeds: np.ndarray) -> None:
    ends, entries = index.starts, index.entries
    for number in order:
        bases = index.symbols[index.offsets[number] : index.offsets[number + 1]]
        for seed in range(_list_seeds(bases, index, seeds)):
            bucket = seeds[seed, 0]
            if len(entries):
                ends[bucket] -= 1
                entries[ends[bucket]] = seeds[seed, 1] | u64(number) << u64(16)
            else:
                ends[bucket] += 1


@kernel
def meet(query: np.ndarray, own: int, index: SeedIndex, space: SeedSpace) -> int:
    """List in `space.met` the sequences, other than `own`, that share a k-mer with `query`. Gives their number.

    A shift is the place in the query at which the sequence starts, once it is turned to the query's strand.
    """
    seeds, slots, met = space
    count, listed = 0, _list_seeds(query, index, seeds)
    for seed in range(listed):
        prefetch(index.entries, index.starts[seeds[seed, 0]])
    for seed in range(listed):
        first, stop = i64(index.starts[seeds[seed, 0]]), i64(index.starts[seeds[seed, 0] + u64(1)])
        mine, taken = seeds[seed, 1], 0
        for at in range(first, min(stop, first + SCANNED)):
            entry = index.entries[u64(at)]
            other = i64(entry >> u64(16) & u64(0xFFFFFFFF))
            if (entry ^ mine) & _CHECK_BITS or other == own:
                continue
            flip, place = i64((entry ^ mine) & u64(1)), i64(entry & u64(0xFFFF)) >> 1
            # On the other strand, this lacks the sequence's length, which would be one more wait for memory.
            shift = (i64(mine & u64(0xFFFF)) >> 1) + (place + index.seeding.k if flip else -place)
            count = _note(2 * other + flip, shift, count, slots, met)
            taken += 1
            if taken == TAKEN:
                break
    for row in range(count):
        slots[met[row, 4]] = -1
        if met[row, 0] & 1:
            length = index.offsets[(met[row, 0] >> 1) + 1] - index.offsets[met[row, 0] >> 1]
            met[row, 2], met[row, 3] = met[row, 2] - length, met[row, 3] - length
    return count


@inline
def _note(key: int, shift: int, count: int, slots: np.ndarray, met: np.ndarray) -> int:
    """A k-mer that lies far off the others is met by chance, or they are, so it gets a row of its own."""
    slot = (key * 0x9E3779B1 >> 12) & (_SLOTS - 1)
    while slots[slot] >= 0 and (met[slots[slot], 0] != key or abs(met[slots[slot], 3] - shift) > _MOST_SLIP):
        slot = (slot + 1) & (_SLOTS - 1)
    if slots[slot] < 0:
        slots[slot], met[count, 0], met[count, 1], met[count, 2], met[count, 4] = count, key, 0, shift, slot
        count += 1
    met[slots[slot], 1] += 1
    met[slots[slot], 3] = shift
    return count


class Links(NamedTuple):
    one: np.ndarray  # int32, as are all
    other: np.ndarray  # 2 × the other + whether their strands differ
    shift: np.ndarray  # where in the one the other starts, turned to its strand
    score: np.ndarray


class LinkSpace(NamedTuple):
    seeds: SeedSpace
    overlap: OverlapSpace
    turned: np.ndarray

    @staticmethod
    def empty() -> "LinkSpace":
        return LinkSpace(SeedSpace.empty(), OverlapSpace.empty(), np.empty(LONGEST, np.uint8))


def find_overlaps(index: SeedIndex, least_score: int, tries: int, chunk: Span) -> Links:
    """For a chunk of the indexed sequences. `tries` candidates are aligned for each end."""
    links = Links(*np.empty((4, 2 * (chunk[1] - chunk[0])), np.int32))
    count = _link(index, least_score, tries, chunk, LinkSpace.empty(), links)
    return Links(*(column[:count].copy() for column in links))


@inline
def align_met(query: np.ndarray, row: int, index: SeedIndex, least_score: int, space: LinkSpace) -> Overlap:
    """To the sequence in a row of what `meet` has listed. A seed that seems met by chance gets a score of 0."""
    key, first, last = space.seeds.met[row, 0], space.seeds.met[row, 2], space.seeds.met[row, 3]
    other = space.turned[: fetch(index.symbols, index.offsets, key >> 1, key & 1 == 1, space.turned)]
    if first == last and best_stretch(query, other, first) < min(MATCH * (index.seeding.k + PAST_A_SEED), least_score):
        return Overlap(0, 0, 0, 0, 0, 0)
    return align(query, other, (first + last) // 2, DRIFT + abs(first - last) // 2, space.overlap)


@kernel
def _link(index: SeedIndex, least_score: int, tries: int, chunk: Span, space: LinkSpace, links: Links) -> int:
    count, met = 0, space.seeds.met
    for number in range(chunk[0], chunk[1]):
        query = index.symbols[index.offsets[number] : index.offsets[number + 1]]
        listed, linked = meet(query, number, index, space.seeds), 0
        for row in range(listed):
            met[row, 4] = _ends_passed(number, len(query), met[row, 0] >> 1, met[row, 2], met[row, 3], index)
        for end in _LEFT, _RIGHT:
            for _ in range(tries):
                row = _most_shared(met, listed, end)
                if row < 0 or linked & end:
                    break
                found, met[row, 1] = align_met(query, row, index, least_score, space), 0
                if found.score >= least_score:
                    shift = (found.a_start + found.a_end - found.b_start - found.b_end) // 2
                    links.one[count], links.other[count] = number, met[row, 0]
                    links.shift[count], links.score[count] = shift, found.score
                    count, linked = count + 1, linked | met[row, 4]
    return count


@inline
def _ends_passed(own: int, length: int, other: int, first_shift: int, last_shift: int, index: SeedIndex) -> int:
    """Of two that end alike, the longer or else the earlier counts as passing, so that no two only link each other."""
    size = index.offsets[other + 1] - index.offsets[other]
    wins = i64(size > length or (size == length and other < own))
    return _LEFT * (first_shift - wins < 0) + _RIGHT * (last_shift + size + wins > length)


@inline
def _most_shared(met: np.ndarray, listed: int, end: int) -> int:
    best, most = -1, 0
    for row in range(listed):
        if met[row, 1] > most and met[row, 4] & end:
            best, most = row, met[row, 1]
    return best


class KnownPayloads(NamedTuple):
    seeds: SeedIndex
    least_score: int

    @staticmethod
    def of(payloads: np.ndarray) -> "KnownPayloads":
        batch = ReadBatch(payloads.ravel(), np.arange(len(payloads) + 1) * payloads.shape[1])
        least_score = int(np.log2(2 * payloads.size + 1)) + BITS_OVER_CHANCE
        return KnownPayloads(index_sequences(batch, Seeding.choose(payloads.size, SEED_CHANCE)), least_score)


def match(known: KnownPayloads, fragments: ReadBatch) -> Placed:
    count = len(fragments)
    spans = np.zeros((2, count, 2), np.int64)
    placed = Placed(np.arange(count), np.full(count, -1), np.zeros(count, np.bool_), *spans)
    _match(fragments.symbols, fragments.offsets, known, LinkSpace.empty(), placed)
    return placed.take(placed.payload >= 0)


@kernel
def _match(symbols: np.ndarray, offsets: np.ndarray, known: KnownPayloads, space: LinkSpace, out: Placed) -> None:
    met, length = space.seeds.met, known.seeds.offsets[min(1, len(known.seeds.offsets) - 1)]
    for number in range(len(offsets) - 1):
        query = symbols[offsets[number] : offsets[number + 1]]
        listed = meet(query, -1, known.seeds, space.seeds)
        for _ in range(min(TRIES, listed)):
            row = 0
            for other in range(listed):
                row = other if met[other, 1] > met[row, 1] else row
            found, met[row, 1] = align_met(query, row, known.seeds, known.least_score, space), 0
            if found.score >= known.least_score:
                flip = met[row, 0] & 1 == 1
                out.payload[number], out.flipped[number] = met[row, 0] >> 1, flip
                out.in_fragment[number, 0], out.in_fragment[number, 1] = found.a_start, found.a_end
                out.in_payload[number, 0] = length - found.b_end if flip else found.b_start
                out.in_payload[number, 1] = length - found.b_start if flip else found.b_end
                break
