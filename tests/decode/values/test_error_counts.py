import numpy as np
import pytest
from helpers import MILD

from dnarchive.codes.windows import Windows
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
    assert noise.quality_if_wrong[0] == noise.quality_if_right[0] == 1
