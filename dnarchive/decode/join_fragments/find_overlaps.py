"""Link each sequence to the one that holds it or else, at each end, to the one that best carries it on."""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.overlaps import LONGEST, MATCH, Overlap, OverlapSpace, align, best_stretch, fetch
from dnarchive.codes.windows import Span
from dnarchive.decode.join_fragments.seed_index import SeedIndex, SeedSpace, meet
from dnarchive.jit import i64, inline, kernel

DRIFT = 3  # bases by which an overlap may lie off its seeds
PAST_A_SEED = 3  # bases by which a lone match must go on, to be worth aligning with gaps
_LEFT, _RIGHT = 1, 2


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
