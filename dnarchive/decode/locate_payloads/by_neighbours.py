"""Place payloads that lie back to back, with no flank between them, by counting off from those that are known.

Insertions and deletions add up, so only the tiles near an anchor are likely to fit. Each oligo that is decoded is a
further anchor in every read that holds it, so the reads are tiled again for as long as that gains oligos.
"""

from typing import NamedTuple

import numpy as np

from dnarchive.codes.windows import BOUNDED, OPEN
from dnarchive.decode.locate_payloads.anchors import Anchors
from dnarchive.decode.locate_payloads.cutting import Geometry, WindowBuffers, cut
from dnarchive.decode.values.located import SURE_STRAND
from dnarchive.jit import bare_kernel, i64

LONGEST_JOINT = 40  # bases between two payloads: a restriction site, short primers or a UMI
EVEN_FIT = 0.6  # of the slack, by which a stretch may miss a whole number of payloads and still be tiled evenly
END_TILES = 2  # counted off from each end of a read without anchors
STAGGER = 5  # bases by which each tile between those is shifted further, so that some fit wherever the payloads start


class Tiling(NamedTuple):
    length: int  # of a payload as it was written
    read_length: float  # and as it is read, on average
    joint: int  # the usual number of bases between two
    phase: int  # of staggered tiles

    @staticmethod
    def of(length: int, read_length: float, anchors: Anchors) -> "Tiling":
        between = (anchors.start[1:] - anchors.end[:-1])[anchors.read[1:] == anchors.read[:-1]]
        joints = between[between <= LONGEST_JOINT]
        joint = max(0, round(float(np.median(joints)))) if len(joints) else 0
        return Tiling(length, read_length, joint, phase=len(anchors.read))


@bare_kernel
def cut_by_neighbours(
    symbols: np.ndarray,
    offsets: np.ndarray,
    reads: np.ndarray,
    anchors: Anchors,
    tiling: Tiling,
    geometry: Geometry,
    out: WindowBuffers,
) -> int:
    """Gives the number of windows: one for each anchor, and tiles between them."""
    count = anchor = 0
    for number in reads:
        read, first = symbols[offsets[number] : offsets[number + 1]], count
        low, after_anchor = geometry.lead, False
        while anchor < len(anchors.read) and anchors.read[anchor] == number:
            span, reverse = (anchors.start[anchor], anchors.end[anchor]), anchors.reverse[anchor] == 1
            count = _tile(read, (low, span[0] - tiling.joint), (after_anchor, True), tiling, geometry, out, count)
            if cut(read, (0, len(read)), span, (BOUNDED, BOUNDED), reverse, out, count):
                out.strand_score[count] = SURE_STRAND
                count += 1
            low, after_anchor, anchor = span[1] + tiling.joint, True, anchor + 1
        count = _tile(read, (low, len(read) - geometry.trail), (after_anchor, False), tiling, geometry, out, count)
        for at in range(first, count):
            out.read[at] = number
    return count


@bare_kernel
def _tile(
    read: np.ndarray,
    stretch: tuple[int, int],
    anchored: tuple[bool, bool],
    tiling: Tiling,
    geometry: Geometry,
    out: WindowBuffers,
    count: int,
) -> int:
    """Tile a stretch, each end of which is beside an anchor or at the read's end. Gives the new number of windows."""
    (low, high), joint = stretch, tiling.joint
    room, pitch = high - low + joint, tiling.read_length + joint
    is_exact = room % (tiling.length + joint) == 0 and abs(tiling.read_length - tiling.length) < 0.5
    tiles = room // (tiling.length + joint) if is_exact else i64(room / pitch + 0.5)
    if tiles <= 0:
        return count
    is_even = is_exact or abs(room - tiles * pitch) <= geometry.slack * max(1.0, EVEN_FIT * np.sqrt(tiles))
    pitch = room / tiles if is_even else pitch
    end_tiles = END_TILES if is_even else 1
    from_low = (tiles + 1) // 2 if anchored[0] == anchored[1] else tiles * anchored[0]
    for tile in range(tiles):
        start = low + tile * pitch if tile < from_low else low + room - (tiles - tile) * pitch
        if not (anchored[0] or anchored[1]) and end_tiles <= tile < tiles - end_tiles:
            start = low + tile * pitch + (tiling.phase + STAGGER * tile) % pitch - pitch / 2
        span = i64(np.rint(start)), i64(np.rint(start + pitch)) - joint
        opens = span[0] == low and (anchored[0] or (geometry.lead == 0 and not anchored[1]) or is_even)
        closes = span[1] == high and (anchored[1] or (geometry.trail == 0 and not anchored[0]) or is_even)
        if cut(
            read, (0, len(read)), span, (BOUNDED if opens else OPEN, BOUNDED if closes else OPEN), False, out, count
        ):
            out.strand_score[count] = 0
            count += 1
    return count
