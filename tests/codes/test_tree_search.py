from itertools import product

import numpy as np
import pytest

from dnarchive.bases import UNKNOWN
from dnarchive.codes.beam import Beam, Rule
from dnarchive.codes.lanes import aligned_zeros
from dnarchive.codes.ldpc import InnerCode, banded_graph
from dnarchive.codes.markers import HMC1, marker_template, symbols_to_bits
from dnarchive.codes.noise import Noise
from dnarchive.codes.tree_search import _score, search
from dnarchive.codes.windows import OPEN, Windows
from dnarchive.format.profile import inner_code
from dnarchive.lab.channel import make_channel
from dnarchive.lab.sequencer import mutate

NOISE = Noise(0.04, 0.03, 0.04, deletion_burst=0.3, insertion_burst=0.2)


def plain_likelihood(word, read, noise):
    """P(read | word), up to a factor, by the recurrence written out with no band and no cap on insertions."""
    more_inserted, more_deleted = noise.insertion_burst, noise.deletion_burst
    insert = noise.insertion * (1 - more_inserted)
    delete = noise.deletion * (1 - more_deleted) / (1 - noise.deletion)
    sent, deleted = np.eye(len(read) + 1)[0], np.zeros(len(read) + 1)
    for symbol in word:
        inserted = np.zeros(len(read) + 1)
        for j in range(1, len(read) + 1):
            inserted[j] = insert * (sent[j - 1] + deleted[j - 1]) + more_inserted * inserted[j - 1]
        ready, going = sent * (1 - insert) + inserted * (1 - more_inserted), deleted * (1 - insert)
        weights = np.where(read == symbol, 4 * (1 - noise.substitution), 4 * noise.substitution / 3)
        sent = np.concatenate([[0], (ready * (1 - delete) + going * (1 - more_deleted))[:-1] * weights])
        deleted = ready * delete + going * more_deleted
    return sent[-1] + deleted[-1]


def reads_of(words, copies, rates, seed=0):
    channel = make_channel(substitution=rates[0], insertion=rates[1], deletion=rates[2])
    batch = mutate(words, np.repeat(np.arange(len(words)), copies), channel, seed)
    return [batch[read] & 7 for read in range(len(batch))]


def random_words(code, count):
    return code.encode(np.random.default_rng(0).integers(0, 2, (count, len(code.message_places)), np.uint8))


def listed_share(words, windows, copies, code, noise):
    listed = search(windows, np.arange(len(words) + 1) * copies, code, noise, Beam(256, 14), -9)
    return (listed.words == words[listed.group]).all(axis=1).sum() / len(words)


@pytest.mark.parametrize("seed", range(4))
def test_a_full_beam_gives_the_posterior_over_all_codewords(seed):
    code = InnerCode.over(marker_template(HMC1, 5, 7, 1), banded_graph(11, 4, 2, 3, 1)).coset(np.array([1, 0, 1, 1]))
    words = code.encode(np.array(list(product((0, 1), repeat=7)), np.uint8))
    (read,) = reads_of(words[[37 * seed]], 1, (0.1, 0.1, 0.1), seed)
    posterior = np.array([plain_likelihood(word, read, NOISE) for word in words])
    posterior /= posterior.sum()
    listed = search(Windows.around([read], 7), np.array([0, 1]), code, NOISE, Beam(512, 40), -np.inf)
    expected = [posterior[(words == word).all(axis=1)][0] for word in listed.words[:5]]
    assert expected == pytest.approx(np.sort(posterior)[::-1][:5], rel=0.02)
    assert listed.confidence[:5] - listed.confidence[0] == pytest.approx(np.log2(expected / expected[0]), abs=0.1)


def test_encoded_words_meet_the_checks_and_the_markers():
    code = inner_code(150, 24, 40).coset(np.arange(40) % 3 == 0)
    bits = symbols_to_bits(random_words(code, 20))
    assert (bits.astype(int) @ code.matrix.T % 2 == code.parity).all()
    assert (bits[:, code.template >= 0] == code.template[code.template >= 0]).all()


def test_more_reads_decode_what_one_cannot():
    code, rates = inner_code(150, 36, 40), (0.05, 0.02, 0.05)
    words = random_words(code, 40)
    shares = [
        listed_share(words, Windows.around(reads_of(words, copies, rates), 150), copies, code, Noise(*rates))
        for copies in (1, 6)
    ]
    assert shares[0] < 0.1 and shares[1] > 0.9


def test_a_stranger_does_not_spoil_a_group():
    code, rates = inner_code(150, 36, 40), (0.02, 0.02, 0.02)
    words = random_words(code, 30)
    reads = reads_of(words, 4, rates)
    reads[::4] = reads[4::4] + reads[:1]
    assert listed_share(words, Windows.around(reads, 150), 4, code, Noise(*rates)) > 0.85


def test_reads_that_each_cover_a_part_add_up():
    code, rates = inner_code(150, 36, 20), (0.005, 0.001, 0.005)
    words = random_words(code, 30)
    windows = Windows.around(reads_of(words, 4, rates), 150)
    windows.rows[0::2, 116:], windows.edges[0::2, 1] = UNKNOWN, OPEN
    windows.rows[1::2, :66], windows.edges[1::2, 0] = UNKNOWN, OPEN
    assert listed_share(words, windows, 4, code, Noise(*rates)) > 0.9


@pytest.mark.parametrize("weight", [1e30, np.inf, np.nan])
def test_scores_stay_finite_when_likelihoods_overflow(weight):
    bands, step, scores = aligned_zeros(4) + np.float32(weight), aligned_zeros(18) + 1, np.zeros(20, np.float32)
    only_a = Rule(allowed=1, due=0, needs=(0, 0, 0, 0), max_run=4)
    best, _ = _score(1, 2, bands, step, np.zeros((1, 2), np.int64), only_a, False, scores)
    assert np.isfinite(best) and scores[:4].tolist() == [best, 0, 0, 0]
