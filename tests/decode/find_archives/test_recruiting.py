import numpy as np
import pytest
from helpers import batch_of, other_strand, random_bases

from dnarchive.bases import to_codes, to_letters
from dnarchive.decode.stages.find_archives.tags import descriptor_probes, probe_words, recruited
from dnarchive.format.descriptor import TAGS


@pytest.mark.parametrize(("run_bases", "shared"), [(10**5, 12), (10**8, 14)])
def test_against_a_plain_search(run_bases, shared):
    rng = np.random.default_rng(0)
    probe = random_bases(80, rng)
    parts = [probe[start : start + size] for start in range(0, 60, 7) for size in range(9, 17)]
    reads = [random_bases(20, rng) + one + random_bases(5, rng) for part in parts for one in (part, other_strand(part))]
    words = {strand[at : at + shared] for strand in (probe, other_strand(probe)) for at in range(81 - shared)}
    expected = [number for number, read in enumerate(reads) if any(word in read for word in words)]
    assert recruited(batch_of(reads), probe_words([to_codes(probe)]), run_bases).tolist() == expected
    assert 0 < len(expected) < len(reads)


def test_a_contig_with_a_tag_is_the_next_probe():
    rng = np.random.default_rng(1)
    start = to_letters(TAGS[5]) + random_bases(30, rng)
    probes = descriptor_probes(batch_of([random_bases(60, rng), other_strand("ACGTA" + start)]))
    assert list(map(to_letters, probes)) == [*map(to_letters, TAGS), start]
