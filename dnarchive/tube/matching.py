"""Find the designed oligo of each read, or of each part of one, with no decoding.

The design's k-mers are indexed, less its primers and other repeats. A read's hits on one oligo form a chain. The chains
with the most hits are extended to both sides, and count if they match more bases than chance would in so large a pool.
Most reads are one whole oligo, and a glance at a few of their k-mers settles that.
"""

import math
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, GAP, UNKNOWN
from dnarchive.codes.kmers import hash_either_strand, roll
from dnarchive.codes.lanes import prefetch
from dnarchive.jit import i64, inline, kernel, u64
from dnarchive.reads.batch import ReadBatch
from dnarchive.tube.designs import MAX_OLIGO_LENGTH, Design

KMERS = (11, 16)  # the shortest and the longest; a larger pool needs longer ones
DENSE_KMERS = 1 << 22  # past so many, only every second is indexed, and so on
MOST_STRIDE = 4
HUGE_POOL = 1 << 28  # bases; past so many the stride is doubled, to halve the memory
MOST_PLACES = 16  # a k-mer that the design holds more often tells nothing
CHANCE_MARGIN = 12  # bases that a match must have beyond the longest that chance gives
MOST_INSERTED = 30  # bases between two hits of a chain. Any number may be deleted, or lie unread between two mates.
GLANCE_STEP = 5  # a glance looks up every so many k-mers; no stride of the index is a multiple of it
GLANCE_SCORE = 0.62  # of the bases between the flanks. A chimera, aligned through its other oligo, scores less.
GLANCE_SPARE = 90  # bases on either side of the oligo: an adapter and a barcode
SURE_HITS = 8  # a long chain with so many is extended only beyond its ends
EDIT_COST = 3  # in matching bases, so that a read with a quarter of its bases wrong still gains
MOST_DROP = 20  # an extension ends when it has fallen so far below its best
END_BONUS = 4  # for reaching the oligo's end
_DRIFT = 32  # diagonals to each side, in one extension
_DEAD = -(1 << 30)
_RECENT, _MOST_HITS = 1024, 255

# A slot of the index, from its low bits up: 1 + the oligo, the place, the strand, a mark on repeats, a fingerprint.
_PLACE_SHIFT, _STRAND_SHIFT, _REPEAT_SHIFT, _PRINT_SHIFT = 27, 39, 40, 41
_FILTER_BITS = 3  # the filter has 2 ** this bits for each slot

# The columns of a match. Places in the oligo count along the strand that was read, and a diagonal is a place in the
# read less that in the oligo.
READ, OLIGO, REVERSE, READ_START, READ_END, START, END, LOW_DIAGONAL, HIGH_DIAGONAL, GAP_BEFORE, GAP_AFTER = range(11)
_COLUMNS = 11
_HITS, _NEXT = READ, GAP_BEFORE  # a chain has the same columns, but for these


class OligoIndex(NamedTuple):
    codes: np.ndarray
    offsets: np.ndarray
    slots: np.ndarray  # uint64, as many as a power of two
    filter: np.ndarray  # uint8: a bit for each hash that may have a slot
    shift: int  # from a hash to its slot
    k: int
    left: int  # the flanks
    right: int
    least_score: int

    @staticmethod
    def of(design: Design) -> "OligoIndex":
        left, right = design.flanks
        inner = np.maximum(design.lengths[design.distinct] - left - right, 1)
        bases = int(inner.sum())
        stride = min(-(-bases // DENSE_KMERS), MOST_STRIDE) * (2 if bases > HUGE_POOL else 1)
        k = min(max(math.ceil(math.log(bases / stride, 4)) + 3, KMERS[0]), KMERS[1])
        bits = max(10, math.ceil(math.log2(1.4 * (bases / stride + len(inner)))))
        least_score = min(round(math.log(400 * bases, 4)) + CHANCE_MARGIN, max(k, int(0.7 * np.median(inner))))
        slots, seen = np.zeros(1 << bits, np.uint64), np.zeros(1 << bits + _FILTER_BITS - 3, np.uint8)
        oligos = design.oligos
        index = OligoIndex(oligos.symbols, oligos.offsets, slots, seen, 64 - bits, k, left, right, least_score)
        _fill(index, design.distinct, np.maximum(design.tag_ends, left), stride, _Kmers.empty(MAX_OLIGO_LENGTH))
        return index

    def match(self, reads: ReadBatch) -> np.ndarray:
        """A row for each oligo in each read, in the order of the reads, and within a read the best first."""
        longest = int(np.diff(reads.offsets).max(initial=0)) + 1
        matches = np.empty((len(reads) + 2 * len(reads.symbols) // self.least_score, _COLUMNS), np.int32)
        space = _Space(
            kmers=_Kmers.empty(longest),
            bases=np.empty(longest, np.uint8),
            is_taken=np.empty(longest, np.uint8),
            strand=np.empty(MAX_OLIGO_LENGTH, np.uint8),
            chains=np.empty((longest // 2 + 4 * MOST_PLACES, _COLUMNS), np.int32),
            recent=np.zeros((2, _RECENT), np.int32),
            by_hits=np.full(_MOST_HITS + 1, -1, np.int32),
            reach=np.empty((2, 2 * _DRIFT + 5), np.int32),
        )
        return matches[: _match(self, reads.symbols, reads.offsets, space, matches)].copy()


class _Kmers(NamedTuple):
    hashes: np.ndarray
    places: np.ndarray  # twice the place, plus 1 if the hash is of the other strand

    @staticmethod
    def empty(count: int) -> "_Kmers":
        return _Kmers(np.empty(count, np.uint64), np.empty(count, np.int32))


class _Space(NamedTuple):
    kmers: _Kmers
    bases: np.ndarray  # of the read
    is_taken: np.ndarray  # by the hits of a match, for each of those
    strand: np.ndarray  # of the oligo
    chains: np.ndarray
    recent: np.ndarray  # by some bits of an oligo's number: its last chain, and its last match
    by_hits: np.ndarray  # the first chain of each list
    reach: np.ndarray  # of an extension on each diagonal, with this many edits and with one less


@inline
def _list_kmers(bases: np.ndarray, k: int, kmers: _Kmers) -> int:
    forward = backward = u64(0)
    count = known = 0
    for at in range(len(bases)):
        forward, backward = roll(forward, backward, bases[at], k)
        known = 0 if bases[at] & UNKNOWN else known + 1
        kmers.hashes[u64(count)] = hash_either_strand(forward, backward)
        kmers.places[u64(count)] = 2 * (at + 1 - k) + (backward < forward)
        count += known >= k
    return count


@inline
def _fingerprint(hashed: np.uint64) -> np.uint64:
    return hashed >> u64(9) << u64(_PRINT_SHIFT) >> u64(_PRINT_SHIFT)


@kernel
def _fill(index: OligoIndex, oligos: np.ndarray, starts: np.ndarray, stride: int, kmers: _Kmers) -> None:
    """With the k-mers of these oligos, each from its own start on."""
    slots, last = index.slots, u64(len(index.slots) - 1)
    for oligo in oligos:
        inner = index.codes[index.offsets[oligo] + starts[oligo] : max(0, index.offsets[oligo + 1] - index.right)]
        count = _list_kmers(inner, index.k, kmers)
        for n in range(0, count, stride):
            prefetch(slots, i64(kmers.hashes[n] >> u64(index.shift)))
        for n in range(0, count, stride):
            hashed, place = kmers.hashes[n], u64(kmers.places[n] + 2 * starts[oligo])
            bit = hashed >> u64(index.shift - _FILTER_BITS)
            index.filter[bit >> u64(3)] |= u64(1) << (bit & u64(7))
            slot = first = hashed >> u64(index.shift)
            same = 0
            while slots[slot] and same < MOST_PLACES:
                if slots[slot] >> u64(_PRINT_SHIFT) == _fingerprint(hashed):
                    first, same = first if same else slot, same + 1
                slot = slot + u64(1) & last
            if same == MOST_PLACES:
                slots[first] |= u64(1) << u64(_REPEAT_SHIFT)
            else:
                where = place >> u64(1) << u64(_PLACE_SHIFT) | (place & u64(1)) << u64(_STRAND_SHIFT)
                slots[slot] = u64(oligo + 1) | where | _fingerprint(hashed) << u64(_PRINT_SHIFT)


@kernel
def _chain_hits(index: OligoIndex, bases: np.ndarray, step: int, space: _Space) -> int:
    """Gives the number of chains. Their starts and ends are those of their first and last k-mer."""
    slots, last, kmers, chains, k = index.slots, u64(len(index.slots) - 1), space.kmers, space.chains, index.k
    likely = count = 0
    for n in range(0, _list_kmers(bases, k, kmers), step):
        bit = kmers.hashes[n] >> u64(index.shift - _FILTER_BITS)
        kmers.hashes[u64(likely)], kmers.places[u64(likely)] = kmers.hashes[n], kmers.places[n]
        likely += i64(index.filter[bit >> u64(3)] >> (bit & u64(7)) & u64(1))
    for n in range(likely):
        prefetch(slots, i64(kmers.hashes[n] >> u64(index.shift)))
    for n in range(likely):
        slot, at = kmers.hashes[n] >> u64(index.shift), kmers.places[n] >> 1
        while slots[slot]:
            entry, slot = slots[slot], slot + u64(1) & last
            if entry >> u64(_PRINT_SHIFT) != _fingerprint(kmers.hashes[n]):
                continue
            if entry >> u64(_REPEAT_SHIFT) & u64(1):
                break
            oligo = i64(entry & u64((1 << _PLACE_SHIFT) - 1)) - 1
            reverse = i64(entry >> u64(_STRAND_SHIFT) & u64(1)) ^ kmers.places[n] & 1
            place = i64(entry >> u64(_PLACE_SHIFT)) & MAX_OLIGO_LENGTH
            place = index.offsets[oligo + 1] - index.offsets[oligo] - k - place if reverse else place
            key = (2 * oligo + reverse) & _RECENT - 1
            chain = chains[min(space.recent[0, key], len(chains) - 1)]
            goes_on = space.recent[0, key] < count and chain[OLIGO] == oligo and chain[REVERSE] == reverse
            if goes_on and chain[END] < place + k and at - chain[READ_END] <= place - chain[END] + MOST_INSERTED:
                chain[LOW_DIAGONAL] = min(chain[LOW_DIAGONAL], at - place)
                chain[HIGH_DIAGONAL] = max(chain[HIGH_DIAGONAL], at - place)
            elif count < len(chains):
                chain, space.recent[0, key], count = chains[count], count, count + 1
                chain[_HITS], chain[OLIGO], chain[REVERSE], chain[READ_START], chain[START] = (
                    0,
                    oligo,
                    reverse,
                    at,
                    place,
                )
                chain[LOW_DIAGONAL] = chain[HIGH_DIAGONAL] = at - place
            else:
                continue
            chain[_HITS], chain[READ_END], chain[END] = chain[_HITS] + 1, at + k, place + k
    return count


@kernel
def extend(
    read: np.ndarray, at: int, read_room: int, oligo: np.ndarray, place: int, room: int, step: int, reach: np.ndarray
) -> tuple[int, int, int]:
    """The best alignment from these bases on, by `step`, within so many of each: twice its score, and the bases used.

    For each number of edits in turn, it finds how far each diagonal gets. The score is half the bases of both, less
    EDIT_COST for each edit.
    """
    best = best_read = best_oligo = bonus = 0
    low = high = middle = _DRIFT + 2
    before, now = reach[0], reach[1]
    before[middle - 1], before[middle], before[middle + 1] = _DEAD, -1, _DEAD
    cost = 0
    while low <= high:
        first, last = high + 1, low - 1
        for diagonal in range(low, high + 1):
            j = max(before[diagonal] + 1, before[diagonal - 1], before[diagonal + 1] + 1)
            i = j + diagonal - middle
            if not (0 <= j <= room and 0 <= i <= read_room) or i + j - cost < best - 2 * MOST_DROP:
                now[diagonal] = _DEAD
                continue
            while j < room and i < read_room and read[u64(at + step * i)] == oligo[u64(place + step * j)]:
                i, j = i + 1, j + 1
            now[diagonal], first, last = j, min(first, diagonal), diagonal
            if i + j - cost + 2 * END_BONUS * (j == room) > best + bonus:
                best, best_read, best_oligo, bonus = i + j - cost, i, j, 2 * END_BONUS * (j == room)
        cost += 2 * EDIT_COST
        if first > last or best + bonus >= 2 * room + _DRIFT // 8 + 2 * END_BONUS - cost:
            break
        now[first - 2] = now[first - 1] = now[last + 1] = now[last + 2] = _DEAD
        low, high, before, now = max(first - 1, 2), min(last + 1, 2 * _DRIFT + 2), now, before
    return best, best_read, best_oligo


@kernel
def _grow(index: OligoIndex, bases: np.ndarray, chain: np.ndarray, space: _Space, match: np.ndarray) -> int:
    """Fill in the match's places, and give its score between the flanks."""
    codes, strand = index.codes[index.offsets[chain[OLIGO]] : index.offsets[chain[OLIGO] + 1]], space.strand
    length, reach, match[OLIGO], match[REVERSE] = len(codes), space.reach, chain[OLIGO], chain[REVERSE]
    for j in range(length):
        strand[j] = codes[u64(length - 1 - j)] ^ 3 if chain[REVERSE] else codes[j]
    at, place = i64(chain[READ_START]), i64(chain[START])
    score, i, j = extend(bases, at - 1, at, strand, place - 1, place, -1, reach)
    match[READ_START], match[START] = at - i, place - j
    if chain[_HITS] >= SURE_HITS and min(chain[END] - place, chain[READ_END] - at) >= 2 * index.least_score:
        score, at, place = score + chain[END] - place + 2 * index.least_score, i64(chain[READ_END]), i64(chain[END])
    more, i, j = extend(bases, at, len(bases) - at, strand, place, length - place, 1, reach)
    score, read_end, end = score + more, at + i, place + j
    if end < chain[END]:  # a long deletion, a gap between mates or a bad stretch lies before the last hit
        at, place = i64(chain[READ_END]), i64(chain[END])
        score += extend(bases, at - 1, max(at - read_end, 0), strand, place - 1, place - end, -1, reach)[0]
        more, i, j = extend(bases, at, len(bases) - at, strand, place, length - place, 1, reach)
        score, read_end, end = score + more, at + i, place + j
    match[READ_END], match[END] = read_end, end
    match[LOW_DIAGONAL] = min(chain[LOW_DIAGONAL], match[READ_START] - match[START], read_end - end)
    match[HIGH_DIAGONAL] = max(chain[HIGH_DIAGONAL], match[READ_START] - match[START], read_end - end)
    before, after = (index.right, index.left) if chain[REVERSE] else (index.left, index.right)
    return score // 2 - max(0, before - match[START]) - max(0, end - length + after)


@kernel
def _glance(index: OligoIndex, bases: np.ndarray, space: _Space, match: np.ndarray) -> bool:
    """Whether the read is clearly one whole oligo. If so, that is the `match`."""
    if len(bases) > MAX_OLIGO_LENGTH:
        return False
    chains, best, most_hits, next_most = space.chains, 0, 0, 0
    for number in range(_chain_hits(index, bases, GLANCE_STEP, space)):
        next_most = max(next_most, min(most_hits, chains[number, _HITS]))
        if chains[number, _HITS] > most_hits:
            best, most_hits = number, chains[number, _HITS]
    if not most_hits or 2 * next_most > most_hits:
        return False
    chains[best, _HITS] = 0  # so that all of it is aligned
    score = _grow(index, bases, chains[best], space, match)
    length = index.offsets[match[OLIGO] + 1] - index.offsets[match[OLIGO]]
    inner, flank = length - index.left - index.right, min(index.left, index.right)
    is_whole = match[START] <= flank + END_BONUS and length - match[END] <= flank + END_BONUS
    is_alone = max(match[READ_START], len(bases) - match[READ_END]) <= GLANCE_SPARE
    return is_whole and is_alone and score >= max(GLANCE_SCORE * inner, index.least_score)


@kernel
def _match(index: OligoIndex, symbols: np.ndarray, offsets: np.ndarray, space: _Space, matches: np.ndarray) -> int:
    found = 0
    for read in range(len(offsets) - 1):
        own = symbols[offsets[read] : offsets[read + 1]]
        bases, is_taken, gap = space.bases[: len(own)], space.is_taken, -1
        for i in range(len(own)):
            bases[i], is_taken[i] = own[i] & BASE_MASK, 0
            gap = max(gap, i if bases[i] == GAP else -1)
        if gap < 0 and found < len(matches) and _glance(index, bases, space, matches[found]):
            matches[found, READ], matches[found, GAP_BEFORE], matches[found, GAP_AFTER] = read, 0, 0
            found += 1
            continue
        most_hits, first = 0, found
        for number in range(_chain_hits(index, bases, 1, space)):
            hits = min(space.chains[number, _HITS], _MOST_HITS)
            space.chains[number, _NEXT], space.by_hits[hits], most_hits = (
                space.by_hits[hits],
                number,
                max(most_hits, hits),
            )
        for hits in range(most_hits, 0, -1):
            while space.by_hits[hits] >= 0:
                chain = space.chains[space.by_hits[hits]]
                space.by_hits[hits] = chain[_NEXT]
                if is_taken[(chain[READ_START] + chain[READ_END]) // 2] or found == len(matches):
                    continue
                match = matches[found]
                if _grow(index, bases, chain, space, match) < index.least_score:
                    continue
                match[READ] = read
                match[GAP_BEFORE], match[GAP_AFTER] = 0 <= gap <= match[READ_START], gap >= match[READ_END] - 1
                taken = 0
                for i in range(match[READ_START], match[READ_END]):
                    taken += is_taken[i]
                for i in range(chain[READ_START], chain[READ_END]):  # the rest may be another oligo's, in a chimera
                    is_taken[i] = 1
                if match[READ_END] - match[READ_START] - taken >= index.least_score:
                    found += _is_first_of_its_oligo(matches, first, found, space.recent[1])
    return found


@inline
def _is_first_of_its_oligo(matches: np.ndarray, first: int, new: int, recent: np.ndarray) -> bool:
    """A further copy in a read, as a rolling circle gives, is of the same molecule. It only shows more of it."""
    key = matches[new, OLIGO] & _RECENT - 1
    earlier, match = matches[recent[key]], matches[new]
    if not (first <= recent[key] < new and earlier[OLIGO] == match[OLIGO]):
        recent[key] = new
        return True
    if earlier[REVERSE] == match[REVERSE]:
        earlier[START], earlier[END] = min(earlier[START], match[START]), max(earlier[END], match[END])
    return False
