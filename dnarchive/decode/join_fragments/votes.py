"""Polish drafts: each member is aligned to its draft, and votes on every base, insertion and deletion."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.overlaps import INSERTED, LONGEST, Overlap, OverlapSpace, align, fetch
from dnarchive.decode.join_fragments.drafts import DRIFT, LEAST_CORE, Drafts
from dnarchive.decode.values.contigs import Contigs, Members, molecule_starts
from dnarchive.jit import f32, i64, inline, kernel
from dnarchive.reads.batch import ReadBatch

PASSES = 2  # the second is made if the first has moved bases
LONG_CLIP = 12  # a member that loses more bases at one end, and a quarter of its length, is of another oligo
COPIES_WORTH = 0.5  # of a vote: the most that all further reads of one molecule add, since they share its errors
FRAIL_END = 2  # bases at each end of a member, which may be left of a tail, and get half a vote
_DELETED, _PASSING, _ADDED = 4, 5, 6  # columns of the tally after the four bases; four for inserted bases end it


class _Space(NamedTuple):
    draft: np.ndarray
    polished: np.ndarray
    tally: np.ndarray  # float32 (LONGEST, 10)
    moved: np.ndarray  # for each place in the draft, its place once that is polished
    turned: np.ndarray
    overlap: OverlapSpace


def polish(drafts: Drafts, members: Members, contig: np.ndarray, fragments: ReadBatch) -> tuple[Contigs, np.ndarray]:
    """`members` have their rough places in the draft of their `contig`. Also gives the fragments that do not fit."""
    order, is_first = molecule_starts(members, contig)
    members, contig, count = members.take(order), contig[order], len(drafts.offsets) - 1
    molecule = np.cumsum(is_first) - 1
    copies = np.bincount(molecule)[molecule]
    weights = ((1 + COPIES_WORTH * (1 - 1 / copies)) / copies).astype(np.float32)
    room, tally = np.zeros((3, LONGEST), np.uint8), np.zeros((LONGEST, _ADDED + 4), np.float32)
    space = _Space(room[0], room[1], tally, np.zeros(LONGEST + 1, np.int64), room[2], OverlapSpace.empty())
    symbols, offsets = np.empty(count * LONGEST, np.uint8), np.zeros(count + 1, np.int64)
    starts = np.searchsorted(contig, np.arange(count + 1))
    _polish(drafts, starts, members, weights, fragments.symbols, fragments.offsets, space, symbols, offsets)
    fits = weights > 0
    starts = np.searchsorted(contig[fits], np.arange(count + 1))
    contigs = Contigs(ReadBatch(symbols, offsets), starts, members.take(fits))
    return contigs.take(np.flatnonzero(contigs.sizes)), members.fragment[~fits]


@kernel
def _polish(
    drafts: Drafts,
    starts: np.ndarray,
    members: Members,
    weights: np.ndarray,
    symbols: np.ndarray,
    offsets: np.ndarray,
    space: _Space,
    consensus: np.ndarray,
    borders: np.ndarray,
) -> None:
    """Updates the members' spans and clips. Those that do not fit get a weight of 0."""
    spans, clips = members.spans, members.clips
    for contig in range(len(starts) - 1):
        length = _copy(drafts.symbols[drafts.offsets[contig] : drafts.offsets[contig + 1]], space.draft)
        for _ in range(PASSES):
            space.tally[:length] = 0
            for n in range(starts[contig], starts[contig + 1]):
                if not weights[n]:
                    continue
                bases = space.turned[: fetch(symbols, offsets, members.fragment[n], members.flipped[n], space.turned)]
                shift = (spans[n, 0] - clips[n, 0] + spans[n, 1] + clips[n, 1] - len(bases)) // 2
                found = align(space.draft[:length], bases, shift, DRIFT, space.overlap)
                clips[n, 0], clips[n, 1] = found.b_start, len(bases) - found.b_end
                spans[n, 0], spans[n, 1] = found.a_start, found.a_end
                if found.core < LEAST_CORE or max(clips[n, 0], clips[n, 1]) > max(LONG_CLIP, len(bases) // 4):
                    weights[n] = 0
                else:
                    _vote(bases, found, weights[n], space)
            polished, has_moved = _elect(length, space)
            for n in range(starts[contig], starts[contig + 1]):
                if weights[n]:
                    spans[n, 0], spans[n, 1] = space.moved[spans[n, 0]], space.moved[spans[n, 1]]
            length = _copy(space.polished[:polished], space.draft)
            if not has_moved:
                break
        borders[contig + 1] = borders[contig] + _copy(space.draft[:length], consensus[borders[contig] :])


@inline
def _copy(bases: np.ndarray, into: np.ndarray) -> int:
    for i in range(len(bases)):
        into[i] = bases[i]
    return len(bases)


@inline
def _vote(bases: np.ndarray, found: Overlap, weight: float, space: _Space) -> None:
    """An insertion counts at the place after it, and only by its first base."""
    tally, path, expected = space.tally, space.overlap.path, found.a_start
    for i in range(found.b_start, found.b_end):
        vote = weight if FRAIL_END <= i < len(bases) - FRAIL_END else weight / 2
        is_known, place = not bases[i] & UNKNOWN, i64(path[i])
        if place == INSERTED:
            if i > found.b_start and path[i - 1] != INSERTED:
                tally[min(expected, LONGEST - 1), _ADDED + (bases[i] & 3)] += vote * is_known
            continue
        for skipped in range(expected, place):
            tally[skipped, _DELETED] += vote
            tally[skipped, _PASSING] += vote
        tally[place, bases[i] & 3] += vote * is_known
        tally[place, _PASSING] += vote * (i > found.b_start)
        expected = place + 1


@inline
def _elect(length: int, space: _Space) -> tuple[int, bool]:
    """Gives the polished length, and whether a base was inserted or deleted. In a tie, the draft stands."""
    tally, size, has_moved = space.tally, 0, False
    first, stop = 0, length
    while first < stop and not _total(tally[first, :_PASSING]):
        first += 1
    while first < stop and not _total(tally[stop - 1, :_PASSING]):
        stop -= 1
    for place in range(length):
        votes = tally[place]
        if 2 * _total(votes[_ADDED:]) > votes[_PASSING] > 0 and size + length - place < LONGEST:
            space.polished[size], size, has_moved = _winner(votes[_ADDED:], 0), size + 1, True
        space.moved[place] = size
        if votes[_DELETED] > _total(votes[:_DELETED]):
            has_moved = True
        elif first <= place < stop:
            space.polished[size], size = _winner(votes[:_DELETED], space.draft[place]), size + 1
    space.moved[length] = size
    return size, has_moved


@inline
def _total(votes: np.ndarray) -> float:
    total = f32(0)
    for i in range(len(votes)):
        total += votes[i]
    return total


@inline
def _winner(votes: np.ndarray, standing: int) -> int:
    best, most = i64(standing), votes[standing] if standing < UNKNOWN else f32(0)
    for base in range(4):
        if votes[base] > most:
            best, most = base, votes[base]
    return best
