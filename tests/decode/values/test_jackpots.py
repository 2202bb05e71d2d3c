import numpy as np
import pytest

from dnarchive.decode.values.error_counts import LEAST_JACKPOT, fair_share, jackpot_limit, thin_jackpots


@pytest.mark.parametrize(
    ("counts", "oligos", "limit"),
    [
        ([], 1000, LEAST_JACKPOT),
        ([20_000], 1000, LEAST_JACKPOT),
        ([20_000, 15_000] + [10] * 991, 1000, 198),
        ([20_000] + [10] * 10, 11, 163),
        ([5000] * 11, 11, 90_909),
    ],
)
def test_the_limit_follows_the_depth_of_the_other_oligos(counts, oligos, limit):
    assert jackpot_limit(np.array(counts, np.int64), oligos) == limit


def test_a_jackpot_keeps_its_first_two_reads():
    assert thin_jackpots(np.array([4, 1, 4, 4, 1, 4, 0, 1]), 3).tolist() == [0, 1, 2, 4, 6, 7]


@pytest.mark.parametrize("oligos", [20, 1000, 1_000_000])
def test_only_a_flood_loses_reads(oligos):
    ordinary = np.random.default_rng(0).integers(1, oligos, 5000)
    assert len(fair_share(ordinary, oligos)) == 5000
    assert 4995 <= len(fair_share(np.append(ordinary, np.zeros(15_000, np.int64)), oligos)) <= 5002
