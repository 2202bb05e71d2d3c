import numpy as np
import pytest
from helpers import NANOPORE, batch_of, either_strand, noisy, random_bases

from dnarchive.bases import to_codes
from dnarchive.decode.stages.label_floods import find_copies, noisy_copies_of


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def sizes(reads, fewest=100):
    return sorted(map(len, find_copies(batch_of(either_strand(reads)), fewest)))


def test_molecules_are_told_from_oligos_that_share_most_of_their_length(rng):
    front, back = random_bases(90, rng), random_bases(70, rng)
    oligos = [front + random_bases(80, rng) + back for _ in range(603)]
    reads = noisy(oligos[3:], NANOPORE, 1)
    for oligo, copies in zip(oligos, (900, 300, 60), strict=False):
        reads += noisy([oligo], NANOPORE, copies)
    assert sizes(reads) == [pytest.approx(300, abs=3), pytest.approx(900, abs=9)]


def test_copies_may_differ_in_a_umi(rng):
    primer, rest = random_bases(20, rng), random_bases(170, rng)
    assert sizes([primer + random_bases(12, rng) + rest for _ in range(300)]) == [300]


def test_short_fragments_between_fixed_ends_are_no_molecule(rng):
    adapter, primer = random_bases(60, rng), random_bases(21, rng)
    assert sizes([adapter + random_bases(22, rng) + primer for _ in range(500)]) == []
    assert sizes([primer + random_bases(15, rng) for _ in range(500)]) == []


def test_the_reads_of_a_small_genome_are_no_molecule(rng):
    genome = random_bases(5386, rng)
    assert sizes([genome[start : start + 150] for start in rng.integers(0, 5200, 5000)], fewest=20) == []


def test_noisy_copies_of_a_short_molecule_hold_no_more_than_it(rng):
    dimer = random_bases(41, rng)
    reads = [*either_strand(noisy([dimer], NANOPORE.changed(substitution=0.08), 50)), dimer + random_bases(80, rng)]
    assert (
        noisy_copies_of(to_codes(dimer), batch_of([*reads, random_bases(41, rng)])).tolist()
        == [True] * 50 + [False] * 2
    )


def test_a_read_of_a_few_bases_is_not_copied_by_all_that_hold_them(rng):
    assert sizes(["ACG", *(random_bases(150, rng) for _ in range(600))]) == []
