"""What a run's counts say of its channel, and of more reads."""

from dataclasses import replace

import numpy as np
import pytest

from dnarchive.decode.run_stats import RunStats
from dnarchive.decode.values.contigs import Breakage
from dnarchive.decode.values.error_counts import ErrorCounts
from dnarchive.decode.values.located import Layout
from dnarchive.format.descriptor import Descriptor

POOL = Descriptor(150, 36, 14, 12, 4, 640, 360)


def stats(coverage, foreign=0, **more):
    """Of a run with 1% errors, in which the oligos found have these reads."""
    coverage, rates = np.array(coverage), (0.005, 0.0002, 0.0045)
    own = int(coverage.sum())
    return RunStats(
        POOL, own + foreign, own, own, coverage, coverage[:0], 0.5, rates, ErrorCounts(), Layout(), (), **more
    )


def breakage(per_base, broken=0.9):
    return Breakage(1000, broken, broken, per_base, (0,) * 30 + (10,) * 50)


@pytest.mark.parametrize(
    ("run", "helps"),
    [
        (stats([1] * 350 + [2] * 100), True),
        (stats([8] * 500), False),
        (stats([1] * 350 + [2] * 100, unknown_bases=5, free_bits=5), True),
        (stats([1] * 350 + [2] * 100, unknown_bases=8, free_bits=11), False),
        (stats([20] * 500, foreign=2000), False),
        (stats([12] * 400, breakage=breakage(0.03), matched_share=0.6), True),
        (stats([12] * 400, breakage=breakage(0.03), matched_share=0.99), False),
        (stats([12] * 400, breakage=breakage(0.03), matched_share=0.6, unrepeated=0.02), False),
        (stats([12] * 400, breakage=breakage(0.4), matched_share=0.6), False),
    ],
)
def test_whether_more_reads_would_help(run, helps):
    assert (run.more_reads() is not None) == helps
    assert (run.more_reads(surely=False) is not None) == helps


def test_nothing_is_promised_or_ruled_out_where_the_unmatched_reads_may_be_of_the_missing_oligos():
    run = stats([8] * 500, foreign=2000)
    assert run.more_reads() is None and run.may_lack_oligos and not stats([8] * 500).may_lack_oligos


def test_the_likeliest_number_is_less_than_the_safe_one_and_falls_with_what_is_still_to_search():
    run = stats([1] * 350 + [2] * 100)
    assert run.more_reads() > run.more_reads(surely=False) > run.more_reads(100, surely=False)


def test_the_advice_and_the_health_take_the_same_channel():
    even, uneven = (replace(stats([1] * 350 + [2] * 100), spread=spread) for spread in (0.5, 1.2))
    assert (even.channel.spread, uneven.channel.spread) == (0.5, 1.2)
    assert uneven.more_reads() > even.more_reads()
    even, uneven = (replace(stats([5] * 800), spread=spread) for spread in (0.5, 1.2))
    assert uneven.share_found() < even.share_found() < 1


@pytest.mark.parametrize(("broken", "per_base"), [(0.9, 0.02), (0.2, 0.0)])
def test_only_a_run_that_is_mostly_broken_has_breaks_in_its_channel(broken, per_base):
    run = stats([5] * 700, breakage=breakage(0.02, broken))
    assert (run.is_broken, run.breaks_per_base, run.channel.breakage) == (per_base > 0, per_base, per_base)
