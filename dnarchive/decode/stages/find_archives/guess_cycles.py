"""Read descriptor bodies that all lack the same bases, or all have them wrong.

Bad cycles are learnt from descriptors, so until one is read they must be guessed: each likely set is erased in turn.
"""

from collections.abc import Iterator

import numpy as np

from dnarchive.bases import BASE_MASK, UNKNOWN
from dnarchive.codes.erasures import MOST_UNKNOWN, solve
from dnarchive.decode.stages.find_archives.tags import TaggedRead, body_windows
from dnarchive.decode.values.located import PADDING
from dnarchive.format.descriptor import BODY, BODY_CODES, TAGS

STRETCH, STEP = 10, 2  # bad cycles in a row, which is more than the data oligos could stand; and between two guesses
DARK_SHARE = 0.9  # of the bodies have the same base at a dark cycle
GAPS = sorted(range(-12, 13), key=abs)  # bases between two mates that meet within the body


def solve_bodies(reads: list[TaggedRead]) -> Iterator[tuple[TaggedRead, np.ndarray]]:
    """For reads of one strand. Gives the bodies that pass their checksum, as some do by chance, each with its read."""
    reads = [one.anchored() for one in reads]
    tags = np.array([one.tag for one in reads])
    for own, bodies, is_erased in _guesses(reads) if reads else ():
        solved_tags = 0
        for tag in np.unique(tags).tolist() if np.count_nonzero(is_erased) <= MOST_UNKNOWN else ():
            which, code = np.flatnonzero(tags == tag), BODY_CODES[tag]
            filled, _ = solve(bodies[which] & 3, np.flatnonzero(is_erased), code.solver(1 << BODY.index_bits))
            solved_tags += len(filled.found) > 0
            yield from zip((own[read] for read in which[filled.found]), filled.words, strict=True)
        if solved_tags == len(TAGS):
            return


def _guesses(reads: list[TaggedRead]) -> Iterator[tuple[list[TaggedRead], np.ndarray, np.ndarray]]:
    """The likeliest first. Each has the reads, their bodies, and a mask of the places to erase."""
    have_gaps = 2 * sum(0 <= one.gap - one.body_start < BODY.length for one in reads) > len(reads)
    for gap in GAPS if have_gaps else [None]:
        own = reads if gap is None else [one.with_gap_of(gap) for one in reads]
        bodies = body_windows(own).rows[:, PADDING:-PADDING] & BASE_MASK
        is_dead = (bodies >= UNKNOWN).mean(axis=0) >= 0.5
        is_dark = np.max([(bodies == base).mean(axis=0) for base in range(4)], axis=0) >= DARK_SHARE
        yield own, bodies, is_dead
        if is_dark.any():
            yield own, bodies, is_dead | is_dark
        for start in () if gap else range(0, BODY.length - STRETCH + STEP, STEP):
            yield own, bodies, is_dead | np.isin(np.arange(BODY.length), range(start, start + STRETCH))
