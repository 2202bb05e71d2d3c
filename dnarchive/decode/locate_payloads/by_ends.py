"""Place the payload of a read that shows no flank, by its usual distance from the read's ends."""

import numpy as np

from dnarchive.codes.windows import BOUNDED, OPEN
from dnarchive.decode.locate_payloads.cutting import Geometry, WindowBuffers, cut, cut_mates, gap_in
from dnarchive.jit import kernel


@kernel
def cut_by_ends(
    symbols: np.ndarray, offsets: np.ndarray, reads: np.ndarray, geometry: Geometry, out: WindowBuffers
) -> int:
    """Gives the number of windows. A read that is too short gets one for each end that it may have kept."""
    expected, slack, lead, trail, lacks_flank = geometry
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
            out.read[at], out.strand_score[at] = number, 0
    return count
