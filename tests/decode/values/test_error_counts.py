import numpy as np
import pytest
from helpers import MILD

from dnarchive.codes.windows import BOUNDED, Windows
from dnarchive.decode.values.error_counts import ErrorCounts
from dnarchive.lab.sequencer import mutate


def test_rates_bursts_and_qualities_are_learnt():
    payloads = np.random.default_rng(2).integers(0, 4, (1500, 150), dtype=np.uint8)
    batch = mutate(
        payloads, np.arange(1500), MILD.changed(substitution=0.01, insertion=0.004, deletion=0.02, burst=0.4), 0
    )
    counts = ErrorCounts.of(Windows.around([batch[read] for read in range(1500)], 150), payloads)
    noise = counts.noise(counts.rates())
    learnt = noise.substitution, noise.insertion, noise.deletion, noise.deletion_burst
    assert learnt == pytest.approx((0.01, 0.004, 0.02, 0.4), rel=0.15)
    assert max(noise.quality_if_wrong[1:10]) > 2 > 0.5 > min(noise.quality_if_wrong[10:])
    assert noise.quality_if_wrong[0] == noise.quality_if_right[0] == 1 and noise.frayed == ((), ())


def test_ends_that_fray_are_learnt_apart_from_deletions():
    payloads = np.random.default_rng(2).integers(0, 4, (400, 80), dtype=np.uint8)
    reads = [payload[: 80 - (0, 1, 1, 3)[number % 4]] for number, payload in enumerate(payloads)]
    counts = ErrorCounts.of(Windows.around(reads, 80, edge=BOUNDED), payloads)
    start, end = counts.noise(counts.rates()).frayed
    assert start == () and end[:5] == pytest.approx((0.25, 0.5, 0, 0.25, 0), abs=0.02) and counts.rates() == (0, 0, 0)
