"""The forward-backward kernel against a sum over every word and every alignment."""

import itertools
from functools import cache

import numpy as np
import pytest

from dnarchive.bases import UNKNOWN
from dnarchive.codes.forward_backward import symbol_likelihoods
from dnarchive.codes.lanes import LANES
from dnarchive.codes.markers import HMC1, marker_template, symbol_priors
from dnarchive.codes.noise import Noise
from dnarchive.codes.windows import Windows

LENGTH = 4
BAND = 17


@cache
def chance(read: tuple[int, ...], word: tuple[int, ...], noise: Noise) -> float:
    """P(read | word): the first step inserts, deletes or sends."""
    if not word:
        return float(not read)
    total = noise.deletion * chance(read, word[1:], noise)
    if read:
        match = 1 - noise.substitution if read[0] == word[0] else noise.substitution / 3
        match = 0.25 if read[0] == UNKNOWN else match
        total += noise.insertion / 4 * chance(read[1:], word, noise)
        total += (1 - noise.insertion - noise.deletion) * match * chance(read[1:], word[1:], noise)
    return total


def brute_force(read: np.ndarray, priors: np.ndarray, noise: Noise) -> np.ndarray:
    sums, places = np.zeros((LENGTH, 4)), np.arange(LENGTH)
    for word in itertools.product(range(4), repeat=LENGTH):
        of_others = np.where(np.eye(LENGTH, dtype=bool), 1, priors[places, word]).prod(axis=1)
        sums[places, word] += chance(tuple(read.tolist()), word, noise) * of_others
    return sums / sums.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("noise", [Noise(0.02, 0.03, 0.05), Noise(0.2, 0.15, 0.1), Noise(0.05, 0.0, 0.2)])
def test_each_lane_gives_the_sum_over_alignments(noise: Noise) -> None:
    rng = np.random.default_rng(1)
    longest = LENGTH + 3 if noise.insertion else LENGTH
    reads = [rng.integers(0, 4, n % (longest + 1), np.uint8) for n in range(LANES + 3)]
    priors = rng.dirichlet(np.ones(4), (len(reads), LENGTH)).astype(np.float32)
    found = symbol_likelihoods(Windows.around(reads, LENGTH), priors, noise, BAND)
    expected = [brute_force(read, prior, noise) for read, prior in zip(reads, priors, strict=True)]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_half_markers_and_an_unknown_base() -> None:
    noise, priors = Noise(0.02, 0.02, 0.1), symbol_priors(marker_template(HMC1, 3, LENGTH))
    reads = [np.array(read, np.uint8) for read in ([2, 1, 3], [3, UNKNOWN, 0, 2], [0, 3, 1, 1, 2])]
    found = symbol_likelihoods(Windows.around(reads, LENGTH), priors, noise, BAND)
    np.testing.assert_allclose(found, [brute_force(read, priors, noise) for read in reads], atol=1e-5)


def test_a_narrow_band_follows_a_read_that_drifts_far() -> None:
    rng, noise, length = np.random.default_rng(2), Noise(0.01, 0.0, 0.1), 600
    word = rng.integers(0, 4, length, np.uint8)
    priors = (0.05 + 0.8 * np.eye(4)[word]).astype(np.float32)
    windows = Windows.around([np.delete(word, np.arange(5, length, 10))], length, margin=80)
    narrow, wide = (symbol_likelihoods(windows, priors, noise, band) for band in (BAND, 151))
    np.testing.assert_allclose(narrow, wide, atol=1e-3)
