"""Join overlaps into layouts, splice each into a draft, and polish that by its members' votes on every base."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import UNKNOWN
from dnarchive.codes.overlaps import INSERTED, LONGEST, Overlap, OverlapSpace, align, fetch
from dnarchive.decode.stages.join_fragments.find_overlaps import Links
from dnarchive.decode.values.contigs import Contigs, Members, molecule_starts
from dnarchive.jit import f32, i64, inline, kernel
from dnarchive.reads.batch import ReadBatch

LEAST_CORE = 16  # the score of an overlap whose place a link has shown already
DRIFT = 5  # bases by which that place may be off
SHORT_CLIP = 8  # bases; a longer stretch that does not fit is of another molecule
_LONGEST_DRAFT = LONGEST - 48  # leaves room for the bases that a vote inserts
_ORIGIN = LONGEST  # of a draft in its buffer, since it may grow at both ends

PASSES = 2  # the second is made if the first has moved bases
LONG_CLIP = 12  # a member that loses more bases at one end, and a quarter of its length, is of another oligo
COPIES_WORTH = 0.5  # of a vote: the most that all further reads of one molecule add, since they share its errors
FRAIL_END = 2  # bases at each end of a member, which may be left of a tail, and get half a vote
_DELETED, _PASSING, _ADDED = 4, 5, 6  # columns of the tally after the four bases; four for inserted bases end it


class Layouts(NamedTuple):
    """Layout l has the sequences from `starts[l]` to `starts[l + 1]`, from left to right."""

    starts: np.ndarray
    sequence: np.ndarray
    flipped: np.ndarray
    place: np.ndarray  # at which each starts, from 0

    def part(self, first: int, stop: int) -> "Layouts":
        own = slice(self.starts[first], self.starts[stop])
        return Layouts(
            self.starts[first : stop + 1] - own.start, self.sequence[own], self.flipped[own], self.place[own]
        )


class _Forest(NamedTuple):
    """Place x of a sequence is place `offset + sign × x` of its parent."""

    parent: np.ndarray
    sign: np.ndarray
    offset: np.ndarray
    size: np.ndarray
    low: np.ndarray  # of a root: where its tree starts and ends
    high: np.ndarray


def lay_out(links: Links, lengths: np.ndarray, longest: int) -> tuple[Layouts, np.ndarray]:
    """Those of two sequences or more, and the sequences that stay alone. No layout grows past `longest` bases."""
    count = len(lengths)
    zeros, ones = np.zeros(count, np.int32), np.ones(count, np.int32)
    forest = _Forest(
        np.arange(count, dtype=np.int32), ones.astype(np.int8), zeros, ones, zeros.copy(), lengths.astype(np.int32)
    )
    _join(links, np.argsort(-links.score.astype(np.int16), kind="stable"), lengths, longest, forest)
    is_alone = forest.size[forest.parent] == 1
    joined = np.flatnonzero(~is_alone)
    root, flipped = forest.parent[joined].astype(np.int64), forest.sign[joined] < 0
    place = forest.offset[joined] - flipped * lengths[joined] - forest.low[root]
    order = np.argsort((root << 12 | place) << 12 | 0xFFF - lengths[joined])
    starts = np.flatnonzero(np.diff(root[order], prepend=-1, append=count))
    return Layouts(starts, joined[order], flipped[order], place[order]), np.flatnonzero(is_alone)


@inline
def _root(forest: _Forest, n: int) -> tuple[int, int, int]:
    sign, offset = 1, 0
    while forest.parent[n] != n:
        sign, offset, n = sign * forest.sign[n], forest.offset[n] + forest.sign[n] * offset, i64(forest.parent[n])
    return n, sign, offset


@kernel
def _join(links: Links, order: np.ndarray, lengths: np.ndarray, longest: int, forest: _Forest) -> None:
    """In the end, each sequence's parent is its root."""
    for link in order:
        other, flip = i64(links.other[link] >> 1), links.other[link] & 1
        a, a_sign, a_offset = _root(forest, i64(links.one[link]))
        b, b_sign, b_offset = _root(forest, other)
        if a == b:
            continue
        sign = a_sign * (1 - 2 * flip) * b_sign
        offset = a_offset + a_sign * (links.shift[link] + flip * lengths[other]) - sign * b_offset
        if forest.size[a] < forest.size[b]:
            a, b, offset = b, a, -sign * offset
        one_end, other_end = offset + sign * forest.low[b], offset + sign * forest.high[b]
        low, high = min(forest.low[a], one_end, other_end), max(forest.high[a], one_end, other_end)
        if high - low <= max(longest, forest.high[a] - forest.low[a], abs(one_end - other_end)):
            forest.parent[b], forest.sign[b], forest.offset[b] = a, sign, offset
            forest.low[a], forest.high[a], forest.size[a] = low, high, forest.size[a] + forest.size[b]
    for n in range(len(lengths)):
        forest.parent[n], forest.sign[n], forest.offset[n] = _root(forest, n)


class Drafts(NamedTuple):
    symbols: np.ndarray
    offsets: np.ndarray
    fits: np.ndarray  # for each sequence of the layouts
    place: np.ndarray  # at which each starts in its draft


class _DraftSpace(NamedTuple):
    draft: np.ndarray
    depth: np.ndarray  # the reads behind each of its bases
    turned: np.ndarray
    overlap: OverlapSpace


def make_drafts(layouts: Layouts, sequences: ReadBatch, reads: np.ndarray) -> Drafts:
    """`reads` is how many stand behind each of the layouts' sequences."""
    count, size = len(layouts.starts) - 1, len(layouts.sequence)
    out = Drafts(
        np.empty(count * LONGEST, np.uint8),
        np.zeros(count + 1, np.int64),
        np.ones(size, np.bool_),
        np.zeros(size, np.int64),
    )
    space = _DraftSpace(
        np.zeros(3 * LONGEST, np.uint8),
        np.zeros(3 * LONGEST, np.int64),
        np.zeros(LONGEST, np.uint8),
        OverlapSpace.empty(),
    )
    _draft(layouts, sequences.symbols, sequences.offsets, reads, space, out)
    return out


@kernel
def _draft(
    layouts: Layouts, symbols: np.ndarray, offsets: np.ndarray, reads: np.ndarray, space: _DraftSpace, out: Drafts
) -> None:
    draft, depth = space.draft, space.depth
    for layout in range(len(layouts.starts) - 1):
        first, stop = layouts.starts[layout], layouts.starts[layout + 1]
        low = high = origin = _ORIGIN  # `origin` follows the drift between the layout and the draft
        for n in range(first, stop):
            bases = space.turned[: fetch(symbols, offsets, layouts.sequence[n], layouts.flipped[n], space.turned)]
            if n == first:
                high, out.place[n] = low + len(bases), low
                _write(bases, low, reads[n], space)
                continue
            found = align(draft[low:high], bases, origin + layouts.place[n] - low, DRIFT, space.overlap)
            start, end = low + found.a_start, low + found.a_end
            before, after = found.b_start, len(bases) - found.b_end
            new_low, new_high = min(low, start - before), max(high, end + after)
            if found.core < LEAST_CORE or new_high - new_low > _LONGEST_DRAFT or new_low < 0 or new_high > len(draft):
                out.fits[n] = False
                continue
            out.place[n] = (start + end - found.b_start - found.b_end) // 2
            origin = start - before - layouts.place[n]
            for at in range(start, end):
                depth[at] += reads[n]
            if _replaces(before, start - low, reads[n], depth[max(low, start - SHORT_CLIP // 2)]):
                low = start - before
                _write(bases[:before], low, reads[n], space)
            if _replaces(after, high - end, reads[n], depth[min(high - 1, end + SHORT_CLIP // 2)]):
                high = end + after
                _write(bases[found.b_end :], end, reads[n], space)
        for n in range(first, stop):
            out.place[n] -= low
        out.offsets[layout + 1] = out.offsets[layout] + high - low
        for at in range(low, high):
            out.symbols[out.offsets[layout] + at - low] = draft[at]


@inline
def _replaces(new: int, old: int, new_reads: int, old_reads: int) -> bool:
    """Whether a sequence's `new` bases beyond an overlap take the place of the draft's `old` ones."""
    return new > old if min(new, old) <= SHORT_CLIP else new_reads >= old_reads


@inline
def _write(bases: np.ndarray, at: int, reads: int, space: _DraftSpace) -> None:
    for i in range(len(bases)):
        space.draft[at + i], space.depth[at + i] = bases[i] & 7, reads


class _VoteSpace(NamedTuple):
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
    space = _VoteSpace(room[0], room[1], tally, np.zeros(LONGEST + 1, np.int64), room[2], OverlapSpace.empty())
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
    space: _VoteSpace,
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
def _vote(bases: np.ndarray, found: Overlap, weight: float, space: _VoteSpace) -> None:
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
def _elect(length: int, space: _VoteSpace) -> tuple[int, bool]:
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
