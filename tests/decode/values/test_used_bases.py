import re

import numpy as np
from helpers import batch_of, random_bases

from dnarchive.bases import QUALITY_SHIFT, to_letters
from dnarchive.decode.values.used_bases import (
    KEPT_BASES,
    has_room,
    is_used,
    mark_used,
    shortened,
    unmarked,
    used_stretches,
)

RNG = np.random.default_rng(0)
READS = [random_bases(size - 1, RNG) + "N" for size in (400, 3000, 200, 2000)]
PLACES = [(0, 250, 400), (1, 0, 150), *((1, at, at + 150) for at in range(500, 2500, 190)), (3, 1000, 1900)]


def marked():
    batch = batch_of(READS)
    batch.symbols[:] |= 20 << QUALITY_SHIFT
    return mark_used(batch, np.array(PLACES)[:, 0], np.array(PLACES)[:, 1:])


def spelt(batch):
    """Used bases are in lower case."""
    reads = (zip(to_letters(unmarked(batch[n])), is_used(batch[n]), strict=True) for n in range(len(batch)))
    return ["".join(letter.lower() if used else letter for letter, used in read) for read in reads]


def test_marks_keep_the_bases_and_can_be_repeated():
    batch = marked()
    assert [read.upper() for read in spelt(batch)] == READS
    assert used_stretches(batch).tolist() == [list(place) for place in PLACES]
    assert spelt(mark_used(batch, np.array([0]), np.array([[300, 400]]))) == spelt(batch)


def test_room_is_the_longest_unused_stretch():
    longest = np.array([max(map(len, re.findall("[A-Z]+", read))) for read in spelt(marked())])
    for length in 150, 251, 313, 600:
        assert has_room(marked(), np.arange(4), length).tolist() == (longest >= 0.8 * length).tolist()


def test_only_the_middles_of_long_used_stretches_are_dropped():
    def ends(stretch):
        bases = stretch.group()
        return (bases[:KEPT_BASES] + bases[-KEPT_BASES:]).lower() if len(bases) > 2 * KEPT_BASES else bases

    plain = [re.sub("[a-z]+([A-Z]{1,63}[a-z]+)*", ends, read) for read in spelt(marked())]
    assert spelt(shortened(marked())) == plain
    assert list(map(len, plain)) == [400, 1610, 200, 1760]
