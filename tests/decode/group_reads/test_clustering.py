import numpy as np
import pytest
from helpers import noisy, random_bases

from dnarchive.bases import to_codes
from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import Windows
from dnarchive.decode.group_reads.clustering import QUICK, THOROUGH, cluster_windows
from dnarchive.lab.channel import make_channel
from dnarchive.runners.thread_runner import ThreadRunner


@pytest.mark.parametrize(("errors", "copies", "sensitivity"), [(0.06, 4, QUICK), (0.2, 12, THOROUGH)])
def test_groups_are_the_reads_of_one_oligo_on_one_strand(errors, copies, sensitivity):
    rng, rates = np.random.default_rng(1), (errors / 2, errors / 10, errors * 0.4)
    channel = make_channel(substitution=rates[0], insertion=rates[1], deletion=rates[2])
    reads = noisy([random_bases(150, rng) for _ in range(200)], channel, copies)
    turned = rng.random(len(reads)) < 0.5
    windows = Windows.around([to_codes(read) for read in reads], 150).flipped(turned)
    groups = cluster_windows(sensitivity, windows, Noise(*rates), ThreadRunner(2))
    labels = 2 * (groups.members // copies) + (turned[groups.members] ^ groups.flipped)
    assert (labels == np.repeat(labels[groups.starts[:-1]], groups.sizes)).mean() > 0.995
    assert np.sort(groups.sizes)[-200:].sum() > 0.9 * len(reads)
