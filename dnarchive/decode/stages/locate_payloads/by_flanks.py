"""Place payloads by the flanks beside them. One flank is enough, and a read may hold several payloads."""

from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, UNKNOWN, reverse_complement, to_codes
from dnarchive.codes.edit_distance import pattern_masks, search_step
from dnarchive.codes.windows import BOUNDED, EXACT, OPEN
from dnarchive.decode.stages.locate_payloads.cutting import Geometry, WindowBuffers, cut, cut_mates, flip, gap_in
from dnarchive.decode.values.located import PADDING, SURE_STRAND, Layout
from dnarchive.jit import i64, inline, kernel, u64

_PARTNER_SLACK = 2  # further edits allowed to a flank that lies where the first one says it should
_CLEAR_FLANK = 2  # a flank with this few edits counts even inside what seemed a payload
_NONE = 99


class FlankPatterns(NamedTuple):
    """For each strand, the flank just before the payload. Read backwards, the other strand's comes just after it."""

    letters: np.ndarray  # uint8 (2, 64)
    sizes: np.ndarray
    masks: np.ndarray  # for Myers' search
    limits: np.ndarray  # the most edits at which each counts as found

    @staticmethod
    def of(layout: Layout) -> "FlankPatterns":
        flanks = to_codes(layout.left), reverse_complement(to_codes(layout.right))
        letters = np.zeros((2, 64), np.uint8)
        for row, flank in zip(letters, flanks, strict=True):
            row[: len(flank)] = flank
        sizes = np.array([len(flank) for flank in flanks])
        limits = np.array([most_edits(int(np.count_nonzero(flank != UNKNOWN))) for flank in flanks])
        return FlankPatterns(letters, sizes, np.stack(list(map(pattern_masks, flanks))), limits)


def most_edits(flank_length: int) -> int:
    """At this, a flank turns up by chance in a few reads of a hundred."""
    return int((flank_length - 6) * 0.36) if flank_length else -_NONE


@kernel
def cut_by_flanks(
    symbols: np.ndarray,
    offsets: np.ndarray,
    reads: np.ndarray,
    flanks: FlankPatterns,
    geometry: Geometry,
    scores: np.ndarray,
    out: WindowBuffers,
) -> int:
    """Gives the number of windows. `scores` is room for `_score_flanks` on the longest read."""
    count = 0
    for number in reads:
        whole, first = symbols[offsets[number] : offsets[number + 1]], count
        count += _whole_payload(whole, flanks, geometry, out, count)
        if count == first:
            _score_flanks(whole, flanks.sizes, flanks.masks, scores)
            count = _all_payloads(whole, flanks.limits, geometry, scores, out, count)
        for at in range(first, count):
            out.read[at] = number
    return count


@inline
def _outer_flanks(read: np.ndarray, side: int, reach: int, flanks: FlankPatterns) -> tuple[int, int, int, int]:
    """For each strand's flank: its least edits within `reach` of one end of the read, and how far in it stops."""
    letters, sizes, masks = flanks.letters, flanks.sizes, flanks.masks
    last, turn = len(read) - 1, 3 * side
    for strand in range(2):
        wrong = 0
        for j in range(sizes[strand]):
            wrong += read[u64(last - j if side else j)] & BASE_MASK != letters[strand, j] ^ turn
        if wrong == 0 and _differences(letters, sizes) >= SURE_STRAND:
            return (SURE_STRAND, sizes[1], 0, sizes[1]) if strand else (0, sizes[0], SURE_STRAND, sizes[0])
    up0 = up1 = ~u64(0)
    down0 = down1 = u64(0)
    edits0, edits1 = sizes[0], sizes[1]
    best0 = best1 = _NONE << 16
    for j in range(reach):
        code = u64(read[u64(last - j if side else j)] & BASE_MASK ^ turn)
        up0, down0, change0 = search_step(masks[0, code], up0, down0, u64(1) << u64(sizes[0] - 1))
        up1, down1, change1 = search_step(masks[1, code], up1, down1, u64(1) << u64(sizes[1] - 1))
        edits0, edits1 = edits0 + change0, edits1 + change1
        best0, best1 = min(best0, edits0 << 16 | j + 1), min(best1, edits1 << 16 | j + 1)
    return best0 >> 16, best0 & 0xFFFF, best1 >> 16, best1 & 0xFFFF


@inline
def _differences(letters: np.ndarray, sizes: np.ndarray) -> int:
    """Between the two flanks' first bases. Flanks that are the same on both strands tell nothing of the strand."""
    differences = 0
    for j in range(min(sizes[0], sizes[1], 8)):
        differences += letters[0, j] != letters[1, j]
    return differences


@kernel
def outer_edge(read: np.ndarray, side: int, reach: int, flanks: FlankPatterns) -> int:
    """How far from the read's start (side 0) or end (1) a flank stops, if that is within `reach`; else -1."""
    if len(read) < max(reach, flanks.sizes[0], flanks.sizes[1]):
        return -1
    edits0, place0, edits1, place1 = _outer_flanks(read, side, reach, flanks)
    spare0, spare1 = flanks.limits[0] - edits0, flanks.limits[1] - edits1
    return -1 if max(spare0, spare1) < 0 else place0 if spare0 >= spare1 else place1


@kernel
def _whole_payload(read: np.ndarray, flanks: FlankPatterns, geometry: Geometry, out: WindowBuffers, at: int) -> int:
    """The usual read: one whole payload between both flanks. It takes a look at the read's ends alone."""
    sizes, limits, expected, slack = flanks.sizes, flanks.limits, geometry.expected, geometry.slack
    spare = len(read) - expected
    if min(sizes[0], sizes[1]) == 0 or not sizes[0] + sizes[1] - slack <= spare < expected or gap_in(read) >= 0:
        return 0
    reach = spare + slack - min(sizes[0], sizes[1]) // 2
    front, back = _outer_flanks(read, 0, reach, flanks), _outer_flanks(read, 1, reach, flanks)
    strand_score = front[2] + back[0] - front[0] - back[2]
    strand = i64(strand_score < 0)
    opening, start = front[2 * strand], front[2 * strand + 1]
    closing, from_end = back[2 - 2 * strand], back[3 - 2 * strand]
    if opening > limits[strand] or closing > limits[1 - strand] or abs(spare - start - from_end) > slack:
        return 0
    kinds = EXACT if opening == 0 else BOUNDED, EXACT if closing == 0 else BOUNDED
    out.strand_score[at] = abs(strand_score)
    return cut(read, (0, len(read)), (start, len(read) - from_end), kinds, strand == 1, out, at)


@kernel
def _score_flanks(read: np.ndarray, sizes: np.ndarray, masks: np.ndarray, scores: np.ndarray) -> None:
    """At [side, strand, j]: the edits to a flank if that strand's payload starts (side 0) or ends (1) at j."""
    size = len(read)
    last0, last1 = u64(1) << u64(max(sizes[0], 1) - 1), u64(1) << u64(max(sizes[1], 1) - 1)
    for side in range(2):
        up0 = up1 = ~u64(0)
        down0 = down1 = u64(0)
        edits0, edits1 = sizes[0] if sizes[0] else _NONE, sizes[1] if sizes[1] else _NONE
        first, second = scores[side, side], scores[side, 1 - side]
        first[size * side], second[size * side] = edits0, edits1
        for j in range(size):
            code = u64((COMPLEMENT[read[u64(size - 1 - j)]] if side else read[j]) & BASE_MASK)
            up0, down0, change0 = search_step(masks[0, code], up0, down0, last0)
            up1, down1, change1 = search_step(masks[1, code], up1, down1, last1)
            edits0, edits1 = edits0 + change0, edits1 + change1
            at = u64(size - 1 - j if side else j + 1)
            first[at], second[at] = edits0, edits1


@kernel
def _best_flank(scores: np.ndarray, low: int, high: int, near: int, limit: int) -> tuple[int, int]:
    """The place from `low` up to `high` with the fewest edits, at most `limit`, and nearest to `near`; else -1."""
    least, place = _least(scores[max(low, 0) : max(high, 0)]), -1
    if least <= limit:
        for j in range(max(low, 0), high):
            if scores[j] == least and (place < 0 or abs(j - near) < abs(place - near)):
                place = j
    return place, least


@inline
def _least(scores: np.ndarray) -> int:
    least = np.int8(_NONE)
    for j in range(len(scores)):
        least = min(least, scores[j])
    return i64(least)


@kernel
def _all_payloads(
    read: np.ndarray, limits: np.ndarray, geometry: Geometry, scores: np.ndarray, out: WindowBuffers, count: int
) -> int:
    """Take the flanks from the clearest down, in one sweep for each number of edits. Gives the new count of windows."""
    size, gap = len(read), gap_in(read)
    while True:
        side = strand = edits = spare = -1
        for a_side in range(2):
            for a_strand in range(2):
                limit, least = limits[a_strand ^ a_side], _least(scores[a_side, a_strand, : size + 1])
                if limit - least > spare:
                    side, strand, edits, spare = a_side, a_strand, least, limit - least
        if spare < 0:
            return count
        row = scores[side, strand]
        for j in range(size + 1):
            place = size - j if side else j
            if row[u64(place)] == edits:
                count += _payload_beside(read, gap, (side, strand, place), limits, geometry, scores, out, count)
                row[place] = _NONE


@kernel
def _payload_beside(
    read: np.ndarray,
    gap: int,
    flank: tuple[int, int, int],
    limits: np.ndarray,
    geometry: Geometry,
    scores: np.ndarray,
    out: WindowBuffers,
    at: int,
) -> int:
    """Cut out the payload beside `flank`, which is an index of `scores`, and strike its flanks from them."""
    expected, slack = geometry.expected, geometry.slack
    side, strand, place = flank
    size, edits, way = len(read), i64(scores[side, strand, place]), 1 - 2 * side
    aim, others, limit = place + way * expected, scores[1 - side, strand], limits[strand ^ side ^ 1]
    seen = (0, size)
    if gap >= 0:  # a "mate" that holds a whole oligo is taken alone, since the other may be of another molecule
        start, stop = (0, gap) if place <= gap else (gap + 1, size)
        if (
            _best_flank(others, max(aim - slack, start), min(aim + slack, stop) + 1, aim, min(limit, _CLEAR_FLANK))[0]
            >= 0
        ):
            gap, seen = -1, (start, stop)
    low, high = (aim - slack, min(aim + slack, size) + 1) if gap < 0 else ((0, gap) if side else (gap, size + 1))
    other, other_edits = _best_flank(others, low, high, aim, limit + _PARTNER_SLACK * (gap < 0))
    kind, other_kind = EXACT if edits == 0 else BOUNDED, EXACT if other_edits == 0 else BOUNDED
    strand_score = scores[side, 1 - strand, place] - edits
    if other >= 0:
        strand_score += scores[1 - side, 1 - strand, other] - other_edits
    elif gap >= 0:
        other, other_kind = size * (1 - side), BOUNDED
    elif side == 1 and geometry.lead == 0 and abs(aim) <= slack:
        other, other_kind = 0, BOUNDED
    elif side == 0 and geometry.trail == 0 and abs(size - aim) <= slack and place >= expected:
        other, other_kind = size, BOUNDED
    else:
        other, other_kind = aim, OPEN
        early, _ = _best_flank(others, min(place, aim), min(max(place, aim), size + 1), aim, min(limit, _CLEAR_FLANK))
        if early >= 0:
            seen = (early, size) if side else (0, early)

    span, kinds = ((other, place), (other_kind, kind)) if side else ((place, other), (kind, other_kind))
    reverse = (strand == 1) != (strand_score < 0)
    if gap < 0:
        made = cut(read, seen, span, kinds, reverse, out, at)
    else:
        made = cut_mates(read, gap, span, kinds, expected, out, at)
        if made and reverse:
            flip(out, at)
    if made:
        out.strand_score[at] = min(abs(strand_score), _NONE)
    # A flank with no payload beside it, such as an adapter that ends a read, is struck alone.
    low, high = (max(span[0], seen[0]), min(span[1], seen[1])) if made else (place, place)
    for a_side in range(2):
        reach = slack + PADDING // 2
        for j in range(max(low - reach, 0), min(high + reach, size) + 1):
            own = abs(j - (high if a_side else low)) <= reach and (a_side == side or other_kind != OPEN or not made)
            for a_strand in range(2):
                if own or (made and low <= j <= high and scores[a_side, a_strand, j] > _CLEAR_FLANK):
                    scores[a_side, a_strand, j] = _NONE
    return made
