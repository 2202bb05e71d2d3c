"""The consensus of each group of reads, by a vote on their alignments to a draft. Far cheaper than the tree search."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, QUALITY_SHIFT, UNKNOWN
from dnarchive.codes.edit_distance import MOST_DRIFT, band_step, similarity
from dnarchive.codes.windows import BOUNDED, WindowArrays, Windows
from dnarchive.jit import i64, inline, kernel, u64

_DELETED, _INSERTED, _VOTES = 4, 8, 16  # columns of the tally. Each base has one from 0, and one from _INSERTED.
_LEAD = 64  # unknown bases before and after a draft, for the band to run into
MOST_FORCED = 3  # bases that a consensus may gain or lose to have the word's length
_OWN = 0xFFFF  # the bits of a tally that hold the votes' own weights
_MOST_VOTERS = 1000  # of a group, so that no tally overflows
# A vote weighs its base's quality bin, within these limits. One for a gap weighs as much as its read's mean base.
_LIGHTEST, _HEAVIEST = 1, 15
_WEIGHTS = (np.arange(256) >> QUALITY_SHIFT).clip(_LIGHTEST, _HEAVIEST)  # by symbol


class Consensus(NamedTuple):
    windows: Windows  # one for each group
    alike: np.ndarray  # float32: each read's similarity to its group's last draft


class _Space(NamedTuple):
    drafts: np.ndarray  # uint8 (2, _LEAD + width + _LEAD)
    # int32 (width + 1, _VOTES): for each base of the draft, and the gap before it. The votes' weights are in the low
    # 16 bits, and their reads' mean weights above them.
    tally: np.ndarray
    uncounted: np.ndarray  # takes the votes of a large group's further reads
    leads: np.ndarray  # int16 (2 × width + 2,): by how many votes that gap, and that base, should hold a base
    matches: np.ndarray  # uint64 (width + _LEAD, 8): where each base code matches the draft, in the band at each place
    moves: np.ndarray  # uint64 (width, 2): where the table is level along its diagonal, and where it rises


def find_consensus(windows: Windows, starts: np.ndarray, length: int, rounds: int, most_reads: int) -> Consensus:
    """Group g is windows `starts[g]` to `starts[g + 1]`, all on one strand. Only `most_reads` vote on early drafts."""
    groups, width = len(starts) - 1, windows.rows.shape[1]
    voted = Windows.as_read(
        np.full((groups, width), UNKNOWN, np.uint8),
        np.empty((groups, 2), np.int32),
        np.full((groups, 2), BOUNDED, np.uint8),
    )
    space = _Space(
        np.full((2, width + 2 * _LEAD), UNKNOWN, np.uint8),
        np.zeros((width + 1, _VOTES), np.int32),
        np.zeros((width + 1, _VOTES), np.int32),
        np.zeros(2 * width + 2, np.int16),
        np.full((width + _LEAD, BASE_MASK + 1), ~u64(0)),
        np.zeros((width, 2), np.uint64),
    )
    alike = np.empty(len(windows), np.float32)
    _vote_groups(windows.arrays, starts.astype(np.int64), length, rounds, most_reads, space, voted.arrays, alike)
    return Consensus(voted, alike)


@inline
def _stretch(spans: np.ndarray, n: int) -> slice:
    return slice(max(spans[n, 0], 0), max(spans[n, 1], 0))


@kernel
def _vote_groups(
    windows: WindowArrays,
    starts: np.ndarray,
    length: int,
    rounds: int,
    most_reads: int,
    space: _Space,
    voted: WindowArrays,
    alike: np.ndarray,
) -> None:
    width = windows.rows.shape[1]
    for group in range(len(starts) - 1):
        first, stop = starts[group], starts[group + 1]
        best = first
        for n in range(first, min(stop, first + most_reads)):
            best = n if _misfit(windows, n, length) < _misfit(windows, best, length) else best
        read = windows.rows[best, _stretch(windows.spans, best)]
        size, vote = len(read), _mean_weight(read)
        for i in range(size):
            space.drafts[0, _LEAD + i] = min(read[i] & BASE_MASK, UNKNOWN)
        for turn in range(rounds):
            draft, is_last = space.drafts[turn & 1, _LEAD:], turn == rounds - 1
            _prepare(draft, size, space)
            for n in range(first, stop if is_last else min(stop, first + most_reads)):
                tally = space.tally if n < first + _MOST_VOTERS else space.uncounted
                distance, bases = _vote(windows.rows[n, _stretch(windows.spans, n)], draft, size, tally, space)
                alike[n] = similarity(distance, bases)
            size = _count(draft, size, length, vote, space, space.drafts[~turn & 1, _LEAD : _LEAD + width])
        start = (width - size) // 2
        for i in range(size):
            voted.rows[group, start + i] = space.drafts[rounds & 1, _LEAD + i]
        voted.spans[group, 0], voted.spans[group, 1] = start, start + size


@inline
def _misfit(windows: WindowArrays, n: int, length: int) -> int:
    """A read of the right length between sure edges makes the best first draft."""
    return (
        abs(windows.spans[n, 1] - windows.spans[n, 0] - length)
        + 2 * i64(max(windows.edges[n, 0], windows.edges[n, 1])) ** 2
    )


@kernel
def _prepare(draft: np.ndarray, size: int, space: _Space) -> None:
    low = high = unknown = u64(0)
    one, top, ahead = u64(1), u64(63), 63 - MOST_DRIFT
    for j in range(-ahead, size + MOST_DRIFT):
        symbol, at = u64(draft[u64(j + ahead)]), u64(max(j, 0))
        low, high = low >> one | symbol << top, high >> one | symbol >> one << top
        unknown = unknown >> one | symbol >> u64(2) << top
        own = space.matches[at]
        own[0], own[1] = ~(low | high) | unknown, low & ~high | unknown
        own[2], own[3] = high & ~low | unknown, low & high | unknown
    for i in range(size + 1):
        for column in range(_VOTES):
            space.tally[i, column] = 0


@inline
def _mean_weight(read: np.ndarray) -> int:
    """From a sample of its bases."""
    weights = known = 0
    for j in range(0, len(read), 4):
        is_known = i64(read[j] & UNKNOWN == 0)
        weights, known = weights + _WEIGHTS[read[j]] * is_known, known + is_known
    return max(i64(weights / max(known, 1) + 0.5), _LIGHTEST)


@kernel
def _vote(read: np.ndarray, draft: np.ndarray, size: int, tally: np.ndarray, space: _Space) -> tuple[int, int]:
    """Align a read as `edit_distance` does, and add its votes. Gives the edits, and the bases that both have read."""
    matches, moves = space.matches, space.moves
    if abs(size - len(read)) >= MOST_DRIFT:
        return size, size
    mean = _mean_weight(read)
    for_gap = mean << 16 | mean
    up = ~u64(0) << u64(MOST_DRIFT)
    down = ~up
    for j in range(len(read)):
        moves[j, 0], moves[j, 1], up, down = band_step(matches[j, u64(read[j] & BASE_MASK)], up, down)
    i, j, edits, bases = size - 1, len(read) - 1, 0, 0
    while i >= 0 and j >= 0:
        base, own = read[u64(j)] & BASE_MASK, draft[u64(i)]
        weight = mean << 16 | _WEIGHTS[read[u64(j)]]
        if base == own or (base | own) & UNKNOWN:
            tally[u64(i), base & 3] += weight * (base < UNKNOWN)
            i, j, bases = i - 1, j - 1, bases + (base | own < UNKNOWN)
            continue
        bit, edits = u64(i - j + MOST_DRIFT), edits + 1
        if bit > u64(63):
            return size, size
        if not moves[u64(j), 0] >> bit & u64(1):
            tally[u64(i), base] += weight
            i, j, bases = i - 1, j - 1, bases + 1
        elif moves[u64(j), 1] >> bit & u64(1):
            tally[u64(i + 1), _INSERTED + base] += weight
            j -= 1
        else:
            tally[u64(i), _DELETED] += for_gap
            i, bases = i - 1, bases + 1
    for lost in range(i + 1):
        tally[lost, _DELETED] += for_gap
    if j >= 0 and read[j] & BASE_MASK < UNKNOWN:
        tally[0, _INSERTED + (read[j] & 3)] += mean << 16 | _WEIGHTS[read[j]]
    return edits + i + j + 2, bases


@inline
def _commonest(votes: np.ndarray, own: int) -> int:
    """A tie goes to the draft's `own` base."""
    best = 0
    for base in range(4):
        best = max(best, (2 * (votes[base] & _OWN) + (base == own)) << 2 | base)
    return best & 3


@kernel
def _count(draft: np.ndarray, size: int, length: int, vote: int, space: _Space, new: np.ndarray) -> int:
    """Write the next draft, and give its length. Results that are closer than two of `vote` give way for `length`."""
    tally, leads, total = space.tally, space.leads[: 2 * size + 1], 0
    for i in range(size + 1):
        votes, beside = tally[i], tally[min(i, size - 1)]
        present = beside[0] + beside[1] + beside[2] + beside[3]
        inserted = votes[_INSERTED] + votes[_INSERTED + 1] + votes[_INSERTED + 2] + votes[_INSERTED + 3]
        against = (present + beside[_DELETED] >> 16) - (inserted >> 16)
        space.leads[2 * i] = (inserted & _OWN) - against if inserted else -0x7FFF
        space.leads[2 * i + 1] = (present & _OWN) - (votes[_DELETED] & _OWN) + 1
    for slot in range(len(leads)):
        total += leads[slot] > 0
    way = 1 if total < length else -1
    for _ in range(abs(total - length) * (abs(total - length) <= MOST_FORCED)):
        closest, least = -1, 2 * vote
        for slot in range(len(leads)):
            lag = -leads[slot] if way > 0 else leads[slot] - 1
            if 0 <= lag < least:
                closest, least = slot, lag
        if closest >= 0:
            leads[closest] = way
    count = 0
    for slot in range(len(leads)):
        if leads[slot] > 0 and count < len(new):
            votes, own = tally[slot >> 1], draft[slot >> 1] if slot & 1 else UNKNOWN
            if slot & 1 and own < UNKNOWN and 2 * votes[own] & _OWN >= votes[0] + votes[1] + votes[2] + votes[3] & _OWN:
                new[count] = own
            else:
                votes = votes[0 if slot & 1 else _INSERTED :]
                base = _commonest(votes, own)
                new[count] = base if votes[base] else UNKNOWN
            count += 1
    return count
