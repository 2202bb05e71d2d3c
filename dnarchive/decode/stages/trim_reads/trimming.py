"""Split reads at adapters, primers, gaps and long runs of one base, and trim the tails of what is left."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, GAP, UNKNOWN, reverse_complement
from dnarchive.codes.overlaps import OverlapSpace, align
from dnarchive.decode.values.contigs import ADAPTER, LONGEST_FRAGMENT, NOTHING, SHORTEST_FRAGMENT, UNREAD, Fragments
from dnarchive.jit import inline, kernel, u64
from dnarchive.reads.batch import ReadBatch

LONGEST_TAIL = 48

SEED = 7  # bases that a read must share with an adapter; also the least of one that is trimmed from an end
LONG_RUN = 9  # of one base; errors hardly stretch a payload's four so far
# The scores at which an adapter counts as found: most of it, one end of it, any part, and where the read breaks off.
# Hardly one payload in a thousand reaches one by chance.
_MOST, _ONE_END, _ANY_PART, _BROKEN_OFF = 20, 24, 30, 2 * SEED
_WORTH_ALIGNING = 8  # matches around a seed, less two for each mismatch
_FRAYED = 6  # bases at an adapter's end that are cut with it though they do not fit
_END_ZONE = 24


@dataclass(frozen=True)
class Tails:
    """For each kind of end, numbered 2 × its side + what lay beyond it: NOTHING or an ADAPTER."""

    letters: np.ndarray = field(default_factory=lambda: np.zeros(4, np.int64))  # bit x is set if tails hold base x
    # By how many such bases an end has in a row, how many to trim.
    trims: np.ndarray = field(default_factory=lambda: np.zeros((4, LONGEST_TAIL + 1), np.int64))


@dataclass(frozen=True)
class Kit:
    adapters: tuple[np.ndarray, ...] = ()  # and primers, barcodes and any other fixed sequence, on one strand
    tails: Tails = field(default_factory=Tails)
    read_length: int = 0  # at which the sequencer stops, if it does
    spacers: tuple[int, ...] = (0, 0, 0, 0)  # for each kind of end: random bases inside any tail, such as a UMI


class _Adapters(NamedTuple):
    """Both strands of each, end to end, and the places of each seed in them as a linked list."""

    bases: np.ndarray
    bounds: np.ndarray  # (places, 2): where the adapter that holds a place starts and ends
    first: np.ndarray  # by seed: the place at which it ends, or -1
    following: np.ndarray  # by place

    @staticmethod
    def of(kit: Kit) -> "_Adapters":
        strands = ReadBatch.of_arrays([one for own in kit.adapters for one in (own, reverse_complement(own))])
        bounds = np.repeat(np.stack([strands.offsets[:-1], strands.offsets[1:]], 1), np.diff(strands.offsets), axis=0)
        first, following, seed = np.full(4**SEED, -1, np.int32), np.full(len(bounds), -1, np.int32), 0
        for place, base in enumerate(strands.symbols.tolist()):
            seed = (seed << 2 | base) % 4**SEED
            if place - bounds[place, 0] >= SEED - 1:
                following[place], first[seed] = first[seed], place
        return _Adapters(strands.symbols, bounds, first, following)


class _Ends(NamedTuple):
    letters: np.ndarray
    trims: np.ndarray
    spacers: np.ndarray
    read_length: int


class Pieces(NamedTuple):
    """Where the fragments lie in a batch."""

    read: np.ndarray
    spans: np.ndarray  # (n, 2), in the batch's symbols
    beside: np.ndarray  # uint8 (n, 2): what lay beyond each end


def find_pieces(batch: ReadBatch, kit: Kit) -> Pieces:
    room = len(batch.symbols) // SHORTEST_FRAGMENT
    out = Pieces(np.empty(room, np.int64), np.empty((room, 2), np.int64), np.empty((room, 2), np.uint8))
    ends = _Ends(kit.tails.letters, kit.tails.trims, np.array(kit.spacers), kit.read_length)
    marks = np.empty(np.diff(batch.offsets).max(initial=0), np.uint8)
    count = _split(batch.symbols, batch.offsets, _Adapters.of(kit), ends, marks, OverlapSpace.empty(), out)
    return Pieces(*(column[:count] for column in out))


def trim(batch: ReadBatch, kit: Kit) -> Fragments:
    read, spans, beside = find_pieces(batch, kit)
    kept = np.flatnonzero(spans[:, 1] - spans[:, 0] <= LONGEST_FRAGMENT)
    read, spans = read[kept], spans[kept]
    bases = ReadBatch.of_spans(batch.symbols, spans)
    return Fragments(bases, read, (spans[:, 0] - batch.offsets[read]).astype(np.int32), beside[kept])


@kernel
def _split(
    symbols: np.ndarray,
    offsets: np.ndarray,
    adapters: _Adapters,
    ends: _Ends,
    room: np.ndarray,
    space: OverlapSpace,
    out: Pieces,
) -> int:
    count = 0
    for number in range(len(offsets) - 1):
        read = symbols[offsets[number] : offsets[number + 1]]
        marks = room[: len(read)]
        _mark_unread_and_runs(read, marks)
        _mark_adapters(read, adapters, marks, space)
        stop = 0
        while stop < len(read):
            start = stop
            while stop < len(read) and marks[u64(stop)] == NOTHING:
                stop += 1
            if stop - start >= SHORTEST_FRAGMENT:
                before = marks[start - 1] if start else NOTHING
                after = marks[stop] if stop < len(read) else UNREAD * (stop == ends.read_length)
                low, high = _trimmed(read[start:stop], (before, after), adapters, ends, marks[start:stop], space)
                if high - low >= SHORTEST_FRAGMENT:
                    out.read[count], out.beside[count, 0], out.beside[count, 1] = number, before, after
                    out.spans[count, 0] = offsets[number] + start + low
                    out.spans[count, 1] = offsets[number] + start + high
                    count += 1
            stop += 1
    return count


@inline
def _mark_unread_and_runs(read: np.ndarray, marks: np.ndarray) -> None:
    run, last = 0, UNKNOWN
    for j in range(len(read)):
        code = read[j] & BASE_MASK
        run, last = (run if code == last else 0) + 1, code
        marks[j] = UNREAD if code >= GAP else NOTHING
        if run >= LONG_RUN and code < GAP:
            for back in range(LONG_RUN):
                marks[j - back] = UNREAD if code == UNKNOWN else ADAPTER


@kernel
def _mark_adapters(read: np.ndarray, adapters: _Adapters, marks: np.ndarray, space: OverlapSpace) -> None:
    seed = done = 0
    for j in range(len(read)):
        seed = (seed << 2 | read[j] & 3) & (4**SEED - 1)
        place = adapters.first[u64(seed)] if j >= max(SEED - 1, done) else -1
        while place >= 0:
            adapter = adapters.bases[adapters.bounds[place, 0] : adapters.bounds[place, 1]]
            shift = j - (place - adapters.bounds[place, 0])
            place = adapters.following[place]
            if not _is_promising(read, adapter, shift, j):
                continue
            found = align(read, adapter, shift, 2, space)
            before, after = found.b_start, len(adapter) - found.b_end
            breaks_off = (before > 0 and found.a_start == 0) or (after > 0 and found.a_end == len(read))
            least_core = _MOST if breaks_off else _ANY_PART if before and after else _ONE_END
            if found.core >= least_core or found.score >= (_BROKEN_OFF if breaks_off else _MOST):
                low = max(0, found.a_start - before * (before <= _FRAYED))
                high = min(len(read), found.a_end + after * (after <= _FRAYED))
                for at in range(low, high):
                    marks[at] = ADAPTER
                done = max(done, high)


@inline
def _is_promising(read: np.ndarray, adapter: np.ndarray, shift: int, seed_end: int) -> bool:
    """Whether a seed's match goes on, or lies where the read breaks off."""
    total, low, high = SEED, max(0, shift), min(len(read), shift + len(adapter))
    for way, at in (1, seed_end + 1), (-1, seed_end - SEED):
        score = best = 0
        while low <= at < high and score > best - 5:
            score += -2 if (read[u64(at)] ^ adapter[u64(at - shift)]) & BASE_MASK else 1
            best, at = max(best, score), at + way
        total += best
    return total >= min(_WORTH_ALIGNING, high - low)


@kernel
def _trimmed(
    piece: np.ndarray, beside: tuple[int, int], adapters: _Adapters, ends: _Ends, marks: np.ndarray, space: OverlapSpace
) -> tuple[int, int]:
    """The span that stays of a piece. A tail or an adapter may hide the last few bases of a primer."""
    low, high = _tail(piece, 0, beside[0], ends), len(piece) - _tail(piece, 1, beside[1], ends)
    if high - low < SHORTEST_FRAGMENT:
        return 0, 0
    zone = min(_END_ZONE, high - low)
    if low or beside[0] == ADAPTER:
        _mark_adapters(piece[low : low + zone], adapters, marks[low : low + zone], space)
    if high < len(piece) or beside[1] == ADAPTER:
        _mark_adapters(piece[high - zone : high], adapters, marks[high - zone : high], space)
    while low < high and marks[low] != NOTHING:
        low += 1
    while low < high and marks[high - 1] != NOTHING:
        high -= 1
    return low, high


@inline
def _tail(piece: np.ndarray, side: int, beside: int, ends: _Ends) -> int:
    if beside == UNREAD:
        return 0
    kind, run = 2 * side + beside, 0
    while (
        run < min(LONGEST_TAIL, len(piece)) and ends.letters[kind] >> (piece[-1 - run if side else run] & BASE_MASK) & 1
    ):
        run += 1
    return ends.trims[kind, run] + ends.spacers[kind]
