"""Find the payloads in reads, and cut each out as a window.

A flank is the fixed sequence beside a payload: a primer, or the lab's adapter. One flank is enough to place a
payload. A read with none is placed by its own ends. What a read does not cover stays unknown in the window.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dnarchive.bases import BASE_MASK, COMPLEMENT, UNKNOWN, reverse_complement, to_codes
from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import BOUNDED, EXACT, OPEN, Windows
from dnarchive.decode.cutting import MARGIN, MIN_BASES, Cuttings, cut, cut_mates, flip, gap_in
from dnarchive.decode.distance import pattern_masks, search_step
from dnarchive.decode.located import Located
from dnarchive.jit import bare_kernel, i64, inline, u64
from dnarchive.reads.batch import ReadBatch

SURE_STRAND = 2  # edits by which the flanks must favour one strand for the other to go untried
_PARTNER_SLACK = 2  # further edits allowed to a flank that lies where the first one says it should
_CLEAR_FLANK = 2  # a flank with this few edits counts even inside what seemed a payload
_MOST_FLANKS = 400  # tried in one read, which bounds the time that a very long one can take
_NONE = 99


@dataclass(frozen=True)
class Layout:
    """What surrounds the payload in a run's reads."""

    left: str = ""  # the flanks, on the payload's strand; N is a base that varies
    right: str = ""
    lead: int = 0  # the usual number of bases before the payload in a read, and after it
    trail: int = 0
    tells_strand: bool = True  # primers do; adapters that were ligated to either end do not


def most_edits(flank_length: int) -> int:
    """At this, a flank turns up by chance in a few reads of a hundred."""
    return int((flank_length - 6) * 0.36) if flank_length else -_NONE


def locate(batch: ReadBatch, layouts: Sequence[Layout], length: int, noise: Noise) -> Located:
    """Try each layout's flanks, and then each layout's distances from the read's ends."""
    expected = round(noise.read_length(length))
    slack = min(round(4 * noise.length_spread(length)) + 4, length + 2 * MARGIN - 4 - expected)
    sizes = np.diff(batch.offsets)
    waiting = np.flatnonzero(sizes >= MIN_BASES)
    parts: list[Located] = []
    for flanked, layout in [(True, one) for one in layouts if one.left or one.right] + [
        (False, one) for one in layouts
    ]:
        room = int((2 + sizes[waiting] // MIN_BASES * flanked).sum())
        out = Cuttings(
            np.empty((room, length + 2 * MARGIN), np.uint8), np.empty((room, 2), np.int32),
            np.empty((room, 2), np.uint8), np.empty(room, np.int64), np.empty(room, np.int8),
        )  # fmt: skip
        if flanked:
            scores = np.empty((2, 2, sizes.max(initial=0) + 1), np.int8)
            fit = (expected, max(slack, 1), layout.lead == 0)
            count = _by_flanks(batch.symbols, batch.offsets, waiting, _openers(layout), fit, scores, out)
        else:
            fit_ends = (expected, max(slack, 1), layout.lead, layout.trail, not (layout.left and layout.right))
            count = _by_ends(batch.symbols, batch.offsets, waiting, fit_ends, out)
        rows, spans, edges, read, lean = (column[:count] for column in out)
        if "N" in layout.left + layout.right:  # an insertion or deletion in a spacer goes unseen
            np.maximum(edges, BOUNDED, out=edges)
        lean *= layout.tells_strand
        if count or not parts:
            parts.append(Located(Windows(rows, spans, edges), read, lean, np.full(count, flanked)))
        placed = np.zeros(len(batch), np.bool_)
        placed[read] = True
        waiting = waiting[~placed[waiting]]
    return Located.joined(parts)


def _openers(layout: Layout) -> Any:
    """What comes just before the payload on each strand. Read backwards, the other strand's closes it."""
    openers = to_codes(layout.left), reverse_complement(to_codes(layout.right))
    letters = np.zeros((2, 64), np.uint8)
    for row, opener in zip(letters, openers, strict=True):
        row[: len(opener)] = opener
    sizes = np.array([len(opener) for opener in openers])
    limits = np.array([most_edits(int(np.count_nonzero(opener != UNKNOWN))) for opener in openers])
    return letters, sizes, np.stack(list(map(pattern_masks, openers))), limits


@bare_kernel
def _by_ends(symbols: np.ndarray, offsets: np.ndarray, reads: np.ndarray, fit: Any, out: Cuttings) -> int:
    expected, slack, lead, trail, lacks_flank = fit
    front, back = BOUNDED if lead == 0 else OPEN, BOUNDED if trail == 0 else OPEN
    count = 0
    for number in reads:
        read, first = symbols[offsets[number] : offsets[number + 1]], count
        size, gap = len(read), gap_in(read)
        if gap >= 0:
            count += cut_mates(read, gap, (lead, size - trail), (front, back), expected, out, count)
        elif abs(size - lead - trail - expected) <= slack:
            count += cut(read, (0, size), (lead, size - trail), (front, back), False, out, count)
        elif abs(size - expected) <= slack:
            count += cut(read, (0, size), (0, size), (BOUNDED, BOUNDED), False, out, count)
        elif lead == 0 or lacks_flank:
            count += cut(read, (lead, size), (lead, lead + expected), (front, OPEN), False, out, count)
            if trail == 0 or (lacks_flank and size < lead + expected + trail):
                end = size - trail
                count += cut(read, (0, end), (end - expected, end), (OPEN, back), False, out, count)
        for at in range(first, count):
            out.read[at], out.lean[at] = number, 0
    return count


@inline
def _outer_flanks(read: np.ndarray, side: int, reach: int, openers: Any) -> tuple[int, int, int, int]:
    """For each opener, its least edits within `reach` of one end of the read, and how far from that end it stops."""
    letters, sizes, masks, _ = openers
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
    """Between the two openers' first bases. Flanks that are the same on both strands tell nothing of the strand."""
    differences = 0
    for j in range(min(sizes[0], sizes[1], 8)):
        differences += letters[0, j] != letters[1, j]
    return differences


@bare_kernel
def _whole_payload(read: np.ndarray, openers: Any, expected: int, slack: int, out: Cuttings, at: int) -> int:
    """The usual read: one whole payload between both flanks. It takes a look at the read's ends alone."""
    _, sizes, _, limits = openers
    spare = len(read) - expected
    if min(sizes[0], sizes[1]) == 0 or not sizes[0] + sizes[1] - slack <= spare < expected or gap_in(read) >= 0:
        return 0
    reach = spare + slack - min(sizes[0], sizes[1]) // 2
    front, back = _outer_flanks(read, 0, reach, openers), _outer_flanks(read, 1, reach, openers)
    lean = front[2] + back[0] - front[0] - back[2]
    strand = i64(lean < 0)
    opening, start, closing, from_end = (
        front[2 * strand],
        front[2 * strand + 1],
        back[2 - 2 * strand],
        back[3 - 2 * strand],
    )
    if opening > limits[strand] or closing > limits[1 - strand] or abs(spare - start - from_end) > slack:
        return 0
    kinds = EXACT if opening == 0 else BOUNDED, EXACT if closing == 0 else BOUNDED
    out.lean[at] = abs(lean)
    return cut(read, (0, len(read)), (start, len(read) - from_end), kinds, strand == 1, out, at)


@bare_kernel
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


@bare_kernel
def _best_flank(scores: np.ndarray, low: int, high: int, near: int, limit: int) -> tuple[int, int]:
    """The place from `low` up to `high` with the fewest edits, at most `limit`, and nearest to `near`; else -1."""
    stretch = scores[max(low, 0) : max(high, 0)]
    least = np.int8(_NONE)
    for j in range(len(stretch)):
        least = min(least, stretch[j])
    place = -1
    if least <= limit:
        for j in range(max(low, 0), high):
            if scores[j] == least and (place < 0 or abs(j - near) < abs(place - near)):
                place = j
    return place, i64(least)


@bare_kernel
def _next_payload(read: np.ndarray, limits: np.ndarray, fit: Any, scores: np.ndarray, out: Cuttings, at: int) -> int:
    """Cut out the payload beside the best flank left, and strike its flanks from `scores`. -1 if none is left."""
    expected, slack, starts_flush = fit
    size = len(read)
    side = strand = place = edits = spare = -1
    for a_side in range(2):
        for a_strand in range(2):
            limit = limits[a_strand ^ a_side]
            found, least = _best_flank(scores[a_side, a_strand], 0, size + 1, size * a_side, limit)
            if found >= 0 and limit - least > spare:
                side, strand, place, edits, spare = a_side, a_strand, found, least, limit - least
    if place < 0:
        return -1

    way, gap = 1 - 2 * side, gap_in(read)
    aim, others, limit = place + way * expected, scores[1 - side, strand], limits[strand ^ side ^ 1]
    low, high = (aim - slack, min(aim + slack, size) + 1) if gap < 0 else ((0, gap) if side else (gap, size + 1))
    other, other_edits = _best_flank(others, low, high, aim, limit + _PARTNER_SLACK * (gap < 0))
    kind, other_kind = EXACT if edits == 0 else BOUNDED, EXACT if other_edits == 0 else BOUNDED
    lean, seen = scores[side, 1 - strand, place] - edits, (0, size)
    if other >= 0:
        lean += scores[1 - side, 1 - strand, other] - other_edits
    elif gap >= 0:
        other, other_kind = size * (1 - side), BOUNDED
    elif side == 1 and starts_flush and abs(aim) <= slack:
        other, other_kind = 0, BOUNDED
    else:
        other, other_kind = aim, OPEN
        early, _ = _best_flank(others, min(place, aim), min(max(place, aim), size + 1), aim, min(limit, _CLEAR_FLANK))
        if early >= 0:
            seen = (early, size) if side else (0, early)

    span, kinds = ((other, place), (other_kind, kind)) if side else ((place, other), (kind, other_kind))
    reverse = (strand == 1) != (lean < 0)
    if gap < 0:
        made = cut(read, seen, span, kinds, reverse, out, at)
    else:
        made = cut_mates(read, gap, span, kinds, expected, out, at)
        if made and reverse:
            flip(out, at)
    if made:
        out.lean[at] = min(abs(lean), _NONE)
    # A flank with no payload beside it, such as an adapter that ends a read, is struck alone.
    low, high = (max(span[0], seen[0]), min(span[1], seen[1])) if made else (place, place)
    for a_side in range(2):
        reach = slack + MARGIN // 2
        for j in range(max(low - reach, 0), min(high + reach, size) + 1):
            own = abs(j - (high if a_side else low)) <= reach and (a_side == side or other_kind != OPEN or not made)
            for a_strand in range(2):
                if own or (made and low <= j <= high and scores[a_side, a_strand, j] > _CLEAR_FLANK):
                    scores[a_side, a_strand, j] = _NONE
    return made


@bare_kernel
def _by_flanks(
    symbols: np.ndarray,
    offsets: np.ndarray,
    reads: np.ndarray,
    openers: Any,
    fit: Any,
    scores: np.ndarray,
    out: Cuttings,
) -> int:
    _, sizes, masks, limits = openers
    expected, slack, _ = fit
    count = 0
    for number in reads:
        whole, first = symbols[offsets[number] : offsets[number + 1]], count
        count += _whole_payload(whole, openers, expected, slack, out, count)
        if count == first:
            _score_flanks(whole, sizes, masks, scores)
            for _ in range(2 + min(len(whole) // MIN_BASES, _MOST_FLANKS)):
                made = _next_payload(whole, limits, fit, scores, out, count)
                if made < 0:
                    break
                count += made
        for at in range(first, count):
            out.read[at] = number
    return count
