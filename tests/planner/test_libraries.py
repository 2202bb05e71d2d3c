"""The growth that a failed run is promised, against libraries that are drawn here."""

import numpy as np
import pytest

from dnarchive.format.descriptor import Descriptor
from dnarchive.planner.libraries import growth_needed

POOL = Descriptor(150, 36, 14, 12, 4, 640, 360)
ONE_READ_DOES = np.minimum(np.arange(48), 1.0)


def promises(depth, spread, dropout=0.0, seeds=20):
    """For each library: the growth named, and whether it gives enough oligos."""
    for rng in map(np.random.default_rng, range(seeds)):
        shares = rng.gamma(spread**-2, spread**2, POOL.oligos) * (rng.random(POOL.oligos) >= dropout)
        reads = rng.poisson(depth * shares)
        growth = growth_needed(POOL, reads[reads > 0], ONE_READ_DOES, reads.mean())
        more = rng.poisson(((growth or 1) - 1) * depth * shares)
        yield growth, np.count_nonzero(reads + more) >= POOL.data_oligos


@pytest.mark.parametrize(("depth", "spread", "most"), [(0.5, 0.3, 4), (1, 0.6, 2), (1, 1.0, 4), (2, 1.5, 5)])
def test_the_growth_is_enough_and_not_wasteful(depth, spread, most):
    named = [(growth, is_enough) for growth, is_enough in promises(depth, spread) if growth]
    assert len(named) >= 18 and sum(is_enough for _, is_enough in named) >= len(named) - 1
    assert np.median([growth for growth, _ in named]) < most


@pytest.mark.parametrize("depth", [2, 8])
def test_nothing_is_promised_where_too_many_oligos_are_lost(depth):
    assert sum(growth is not None for growth, _ in promises(depth, 0.4, dropout=0.45)) <= 1
