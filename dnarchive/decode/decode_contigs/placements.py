"""Where in a contig its payload may lie. Strands break anywhere, but many fragments end where the payload does."""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.overlaps import LONGEST
from dnarchive.decode.values.contigs import Contigs, Members
from dnarchive.jit import inline, kernel

SLIP = 3  # bases by which a consensus may be longer or shorter than its payload
STACK_WEIGHT = 2.0  # the power of the number of fragments that end at a place
BESIDE_A_STACK = 0.25  # an error or a tail moves a fragment's end by a base
OUTSIDE = 0.9  # the odds fall so for each base of a contig beyond the payload
MISSING = 0.7  # and for each base of the payload that no fragment covers
_PAD = 32


class Reach(NamedTuple):
    """What a decoder can afford."""

    places: int  # of a contig, both strands together
    missing_start: int  # bases
    missing_end: int


class Placements(NamedTuple):
    """By contig, and the likeliest first. Places count on the strand that is tried."""

    contig: np.ndarray
    flipped: np.ndarray
    spans: np.ndarray  # (n, 2), perhaps past the contig's ends
    sure_end: np.ndarray  # bool: several fragments end there
    prior: np.ndarray  # log2 of the chance that it is the right one

    def take(self, which: np.ndarray | slice) -> "Placements":
        return Placements(*(column[which] for column in self))


def place(contigs: Contigs, length: int, drift: float, reach: Reach) -> Placements:
    """`drift` is the spread of a consensus's length."""
    room = len(contigs) * reach.places
    flags, spans = np.zeros((2, room), np.bool_), np.zeros((room, 2), np.int64)
    out = Placements(np.zeros(room, np.int64), flags[0], spans, flags[1], np.zeros(room, np.float32))
    slips = np.exp(-np.abs(np.arange(-SLIP, SLIP + 1)) / drift)
    stacks, odds = np.zeros((2, 2, LONGEST + 2 * _PAD))
    count = _place(contigs.lengths, contigs.starts, contigs.members, length, slips, reach, stacks, odds, out)
    return out.take(slice(count))


@kernel
def _place(
    sizes: np.ndarray,
    starts: np.ndarray,
    members: Members,
    length: int,
    slips: np.ndarray,
    reach: Reach,
    stacks: np.ndarray,
    odds: np.ndarray,
    out: Placements,
) -> int:
    count = 0
    for contig in range(len(sizes)):
        size = sizes[contig]
        first, last = min(0, size - length) - SLIP, max(0, size - length) + SLIP
        if first < -_PAD + 2 * SLIP:
            continue
        _stack_ends(members, starts[contig], starts[contig + 1], size, stacks)
        total = 0.0
        for flip in range(2):
            for start in range(first, last + 1):
                end, weight = _likeliest_end(stacks, flip, size, start + length, slips)
                beyond = OUTSIDE ** (max(start, 0) + max(size - end, 0))
                missing = MISSING ** (max(-start, 0) + max(end - size, 0))
                one = (_stack(stacks, flip, 0, size, start) * weight) ** STACK_WEIGHT * beyond * missing
                total += one
                odds[flip, start - first] = one * (-start <= reach.missing_start and end - size <= reach.missing_end)
        for _ in range(reach.places):
            flip = at = 0
            for other in range(last - first + 1):
                for strand in range(2):
                    flip, at = (strand, other) if odds[strand, other] > odds[flip, at] else (flip, at)
            if not odds[flip, at]:
                break
            end, weight = _likeliest_end(stacks, flip, size, first + at + length, slips)
            out.contig[count], out.flipped[count], out.prior[count] = contig, flip, np.log2(odds[flip, at] / total)
            out.spans[count, 0], out.spans[count, 1] = first + at, end
            out.sure_end[count] = _stack(stacks, flip, 1, size, end) >= 3
            count, odds[flip, at] = count + 1, 0
    return count


@inline
def _stack_ends(members: Members, first: int, stop: int, size: int, stacks: np.ndarray) -> None:
    """Count the molecules that start and that end at each place. Copies of one stand side by side."""
    spans = members.spans
    for at in range(size + 2 * _PAD):
        stacks[0, at] = stacks[1, at] = 0
    for n in range(first, stop):
        is_copy = n > first and spans[n, 0] == spans[n - 1, 0] and spans[n, 1] == spans[n - 1, 1]
        for side in range(2):
            stacks[side, _PAD + spans[n, side]] += BESIDE_A_STACK if is_copy else 1.0


@inline
def _stack(stacks: np.ndarray, flip: int, side: int, size: int, place: int) -> float:
    at, own = _PAD + (size - place if flip else place), stacks[side ^ flip]
    return float(1 + own[at] + BESIDE_A_STACK * (own[at - 1] + own[at + 1]))


@inline
def _likeliest_end(stacks: np.ndarray, flip: int, size: int, near: int, slips: np.ndarray) -> tuple[int, float]:
    end, most = near, 0.0
    for slip in range(-SLIP, SLIP + 1):
        weight = _stack(stacks, flip, 1, size, near + slip) * slips[slip + SLIP]
        if weight > most:
            end, most = near + slip, weight
    return end, most
