import numpy as np
import pytest
from broken import with_errors
from helpers import random_bases

from dnarchive.bases import to_codes
from dnarchive.codes.overlaps import GAP_COST, INSERTED, MATCH, MISMATCH, OPEN_CLIP, Overlap, OverlapSpace, align


def plain_best(a, b):
    """Of the whole table: a local alignment that pays for each end at which both sequences go on."""
    best, above = -1000, None
    for i in range(len(b) + 1):
        row = []
        for j in range(len(a) + 1):
            row.append(-OPEN_CLIP if i and j else 0)
            if i and j:
                both = above[j - 1] + (MATCH if a[j - 1] == b[i - 1] else MISMATCH)
                row[j] = max(row[j], both, above[j] - GAP_COST, row[j - 1] - GAP_COST)
                best = max(best, row[j] - OPEN_CLIP * (i < len(b) and j < len(a)))
        above = row
    return best


def aligned(a, b, shift, drift=4):
    space = OverlapSpace.empty()
    found = Overlap(*align(to_codes(a), to_codes(b), shift, drift, space))
    return found, space.path[found.b_start : found.b_end].tolist()


@pytest.mark.parametrize("seed", range(40))
def test_against_the_whole_table(seed):
    rng = np.random.default_rng(seed)
    molecule, shift = random_bases(130, rng), int(rng.integers(-30, 31))
    a = with_errors(molecule[30:100], rng, 0.03, 0.02, 0.02)
    b = with_errors(molecule[30 + shift : 100 + shift], rng, 0.03, 0.02, 0.02) + random_bases(seed % 3 * 5, rng)
    found, path = aligned(a, b, shift)
    before, after = min(found.a_start, found.b_start), min(len(a) - found.a_end, len(b) - found.b_end)
    assert found.score == found.core - sum(OPEN_CLIP + bases for bases in (before, after) if bases)
    # An alignment without gaps is taken as it is, though a gap at its very end might gain a point or two.
    assert 0 <= plain_best(a, b) - (found.score + before + after) <= 3

    pairs = [(a[place], b[found.b_start + i]) for i, place in enumerate(path) if place != INSERTED]
    gaps = found.a_end - found.a_start + found.b_end - found.b_start - 2 * len(pairs)
    assert found.core == sum(MATCH if x == y else MISMATCH for x, y in pairs) - GAP_COST * gaps


def test_a_tail_is_clipped():
    molecule = "GATTACAGGCTTAACGGATCCGTAGCTAGGAGTGAAGGAGAGTT"
    found, _ = aligned(molecule, molecule[5:27] + "CCCTCCC", 5)
    assert found == (2 * 22 - OPEN_CLIP - 7, 2 * 22, 5, 27, 0, 22)


def test_an_unknown_base_counts_for_nothing():
    assert aligned("GATTACAGGCTT", "TACNGGCTTAAC", 3)[0].score == 2 * 8


def test_sequences_that_do_not_meet():
    assert aligned("GATTACAGGCTT", "GATTACAGGCTT", 40)[0].score < 0
