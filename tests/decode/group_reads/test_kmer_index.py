import numpy as np
import pytest
from helpers import NANOPORE, noisy, random_bases

from dnarchive.bases import to_codes
from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import Windows
from dnarchive.decode.stages.group_reads.clustering import QUICK, THOROUGH, cluster_windows
from dnarchive.decode.stages.group_reads.kmer_index import (
    SCANNED,
    QuerySpace,
    build_index,
    choose_sketch,
    nearest_windows,
)
from dnarchive.runners.threads import ThreadRunner

RNG = np.random.default_rng(0)
MOLECULES = {"random": random_bases(150, RNG), "poly-G": "G" * 150, "repeat": "AC" * 75}
UNUSED = 0xFFFFFFFF


def windows_of(reads):
    return Windows.around([to_codes(read) for read in reads], 150)


def query(windows, index, own):
    """Gives the windows proposed, and how many were met."""
    met, best = np.full(1 << 17, UNUSED, np.uint32), np.empty((14, 2), np.int64)
    kmers = np.empty((windows.rows.shape[1] + 1, 3), np.uint32)
    space = QuerySpace(kmers, np.zeros(2 * len(windows), np.uint8), met, best)
    listed = nearest_windows(windows.rows[own], own, index, space)
    return best[:listed, 1] >> 1, np.count_nonzero(met != UNUSED)


@pytest.mark.parametrize("molecule", MOLECULES.values(), ids=MOLECULES)
@pytest.mark.parametrize("flood", [1000, 10_000])
def test_a_query_meets_few_of_a_flood_however_large(molecule, flood):
    pair = noisy([random_bases(150, np.random.default_rng(1))], NANOPORE, 2)
    windows = windows_of(pair + [molecule] * flood)
    index = build_index(windows.rows, choose_sketch(*windows.rows.shape, QUICK.chance_hits), ThreadRunner(1))
    assert 1 < query(windows, index, 5)[1] <= 4 * SCANNED
    assert query(windows, index._replace(full=1 << 30), 5)[1] >= flood
    assert query(windows, index, 0)[0][0] == 1


@pytest.mark.parametrize("molecule", MOLECULES.values(), ids=MOLECULES)
@pytest.mark.parametrize("sensitivity", [QUICK, THOROUGH], ids=["quick", "thorough"])
def test_a_flood_is_one_group_and_the_others_are_as_without_it(molecule, sensitivity):
    rng = np.random.default_rng(2)
    reads = noisy([random_bases(150, rng) for _ in range(50)], NANOPORE, 4) + noisy([molecule], NANOPORE, 3000)
    grouping = cluster_windows(sensitivity, windows_of(reads), Noise(0.022, 0.017, 0.02), ThreadRunner(1))
    sizes = np.sort(np.bincount(grouping.labels >> 1))
    assert sizes[-1] >= 2950 and np.count_nonzero(sizes == 4) >= 48
