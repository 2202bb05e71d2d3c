"""Whether the heads of two files show the same reads, as MinKNOW's FASTQ and BAM do, or raw and trimmed reads."""

from collections.abc import Callable, Sequence

import numpy as np

from dnarchive.bases import BASE_MASK
from dnarchive.reads.pairing.file_head import FileHead, sharing_names
from dnarchive.reads.pairing.read_names import NamedReads, named_reads
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.source import Copies

JUDGED_FILES = 16  # pairs of them
JUDGED_READS = 50
WORD = 8
MIN_SHARED_WORDS = 0.4  # two basecalls of a read share more; two oligos share only their primers, a quarter at most
MIN_SHARE = 0.8  # of the reads that share a name


def copies_among(heads: Sequence[FileHead], sample: Callable[[str], Records]) -> Copies:
    """`sample` reads a file's first records again."""
    found, names_clash = Copies.UNSEEN, False
    pairs = [(heads[a], heads[b]) for a, b in sharing_names(heads)]
    pairs = [(one, other) for one, other in pairs if one.mark == other.mark or not (one.mark and other.mark)]
    for one, other in pairs[:: 1 + len(pairs) // JUDGED_FILES]:
        reads = _same_named(named_reads(sample(one.path)), named_reads(sample(other.path)))
        if not reads:
            continue
        if np.mean([a == b for a, b in reads]) >= MIN_SHARE:
            found = max(found, Copies.EXACT)
        elif one.style.unique and other.style.unique and np.mean([are_alike(*two) for two in reads]) >= MIN_SHARE:
            found = Copies.BY_NAME
        else:
            names_clash = True
    return min(found, Copies.EXACT) if names_clash else found


def _same_named(ones: NamedReads, others: NamedReads) -> list[tuple[bytes, bytes]]:
    _, a, b = np.intersect1d(ones.keys, others.keys, return_indices=True)
    places = zip(a[:JUDGED_READS], b[:JUDGED_READS], strict=True)
    return [((ones.reads[i] & BASE_MASK).tobytes(), (others.reads[j] & BASE_MASK).tobytes()) for i, j in places]


def are_alike(one: bytes, other: bytes) -> bool:
    words = [{read[i : i + WORD] for i in range(min(len(read), 1000) - WORD + 1)} for read in (one, other)]
    return len(words[0] & words[1]) >= MIN_SHARED_WORDS * min(map(len, words))
