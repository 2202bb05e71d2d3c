"""Further reads of a library that has few molecules."""

import numpy as np
import pytest

from dnarchive.planner.forecast import reads_with_repeats


@pytest.mark.parametrize(("molecules", "fresh"), [(100_000, 8_000), (20_000, 5_000), (8_000, 3_000)])
def test_the_further_reads_bring_the_new_molecules_that_are_asked_for(molecules, fresh):
    rng, reads = np.random.default_rng(0), 10_000
    first = rng.integers(molecules, size=reads)
    counts = np.bincount(first)
    more = reads_with_repeats(reads, fresh, np.sum(counts == 1) / reads)
    distinct = len(np.union1d(first, rng.integers(molecules, size=more)))
    assert distinct / np.count_nonzero(counts) == pytest.approx(1 + fresh / reads, rel=0.02)


def test_without_repeats_the_fresh_reads_do():
    assert reads_with_repeats(10_000, 4_950, 1.0) == 5_000


def test_a_library_may_be_read_nearly_to_its_end():
    assert reads_with_repeats(25_416, 11_000, 0.3133) == 66_000


@pytest.mark.parametrize(("fresh", "lone"), [(5_000, 0.3), (1_000, 0.05), (1, 0.0)])
def test_no_reads_bring_more_molecules_than_the_library_has(fresh, lone):
    assert reads_with_repeats(10_000, fresh, lone) is None
