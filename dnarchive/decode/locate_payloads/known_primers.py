"""Tell reads of a pool by their primers alone, when no descriptor could be read."""

from collections.abc import Sequence

import numpy as np

from dnarchive.bases import reverse_complement, to_codes
from dnarchive.codes.edit_distance import best_match
from dnarchive.decode.locate_payloads.by_flanks import most_edits
from dnarchive.decode.locate_payloads.learn_flanks import FLANK_LENGTHS, LONGEST_FLANK
from dnarchive.format.profile import LENGTHS
from dnarchive.reads.batch import ReadBatch


def shows_primers(batch: ReadBatch, primers: Sequence[str]) -> bool:
    """Whether most of the first reads hold one of `primers`, and its partner's site a payload's length after it."""
    probes = _probes(primers)

    def is_primed(read: np.ndarray) -> bool:
        start, back = _opens_at(read, probes), _opens_at(reverse_complement(read), probes)
        return (
            start is not None and back is not None and LENGTHS[0] - 20 <= len(read) - back - start <= LENGTHS[-1] + 20
        )

    sample = range(min(len(batch), 40))
    return sum(is_primed(batch[read]) for read in sample) > len(sample) / 3


def shows_lone_primers(batch: ReadBatch, primers: Sequence[str]) -> bool:
    """The same for fragments, of which some start with a primer. A read that runs into an adapter shows no start."""
    probes = _probes(primers)
    ends = [_opens_at(batch[read], probes) for read in range(min(len(batch), 200))]
    return sum(end is not None and end <= 2 * LONGEST_FLANK for end in ends) > 2 + len(ends) / 25


def _probes(primers: Sequence[str]) -> list[np.ndarray]:
    return [to_codes(primer)[-LONGEST_FLANK:] for primer in primers if len(primer) >= FLANK_LENGTHS[-1]]


def _opens_at(read: np.ndarray, probes: Sequence[np.ndarray]) -> int | None:
    edits, end = min((best_match(probe, read) for probe in probes), default=(LONGEST_FLANK, 0))
    return end if edits <= most_edits(FLANK_LENGTHS[0]) - 1 else None
