from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from helpers import NANOPORE, other_strand, random_bases, read_by_context

from dnarchive.bases import UNKNOWN, reverse_complement, to_codes
from dnarchive.codes import learning
from dnarchive.codes.bands import PAD
from dnarchive.codes.beam import Beam
from dnarchive.codes.ldpc import InnerCode, banded_graph
from dnarchive.codes.learning import Examples, bits_to_tell, learn
from dnarchive.codes.learnt_errors import (
    CHANGED,
    CHANGED_AGAIN_TO,
    CHANGED_TO,
    FIRST_LOST,
    FURTHER_LOST,
    GAINED,
    LOST,
    SAME,
    SAME_AS,
    LearntErrors,
    Places,
    fill_planes,
)
from dnarchive.codes.markers import HMC1, marker_template
from dnarchive.codes.noise import Noise
from dnarchive.codes.tree_search import search
from dnarchive.codes.windows import Windows
from dnarchive.decode.values.error_counts import ErrorCounts
from dnarchive.lab.sequencer import mutate
from dnarchive.reads.in_memory import symbols_of

NOISE = Noise(0.04, 0.03, 0.04, deletion_burst=0.3, insertion_burst=0.2)


def random_errors(sides=1):
    errors, rng = LearntErrors.like(NOISE, sides), np.random.default_rng(0)
    errors.network.table[:] += rng.normal(0, 0.08, errors.network.table.shape)
    return errors


def planes_of(errors, windows, side=0):
    width = windows.rows.shape[1]
    planes, places = errors.room_for_planes(1, width)[0], Places.room_for(width)
    fill_planes(windows.arrays, windows.turned, 0, side, errors.network, places, planes)
    return planes.astype(np.float64), places


def plain_chance(word, planes, span, ends_as_same=True):
    """P(word | read) with no band. GAINED + n holds the runs of n + 1 inserted bases, up to three."""
    start, end = PAD + span[0], PAD + span[1]
    table = np.zeros((len(word) + 1, end + 2, GAINED + 3))
    table[0, start, SAME] = 1
    for i, j, state in product(range(len(word) + 1), range(start, end + 1), range(GAINED + 3)):
        last, here = min(state, GAINED), table[i, j, state]
        events = planes[4 * last : 4 * last + 4, j]
        if state < GAINED + 2:
            table[i, j + 1, max(state + 1, GAINED)] += here * events[GAINED]
        if i < len(word):
            changed_to = planes[(CHANGED_TO if last == SAME else CHANGED_AGAIN_TO) + word[i], j]
            lost_base = planes[(FURTHER_LOST if last == LOST else FIRST_LOST) + word[i], j]
            table[i + 1, j + 1, SAME] += here * events[SAME] * planes[SAME_AS + word[i], j]
            table[i + 1, j + 1, CHANGED] += here * events[CHANGED] * changed_to
            table[i + 1, j, LOST] += here * events[LOST] * lost_base
    ending = planes[4 * np.minimum(np.arange(GAINED + 3), GAINED) + SAME, end] if ends_as_same else 1
    return (table[-1, end] * ending).sum()


def one_example(seed, length=24):
    rng = np.random.default_rng(seed)
    word = rng.integers(0, 4, (1, length), np.uint8)
    read = mutate(word, np.zeros(1, int), NANOPORE.changed(substitution=0.06, insertion=0.08, deletion=0.08), seed)[0]
    return Examples(Windows.around([read], length), word)


def examples_by_context(count, seed, is_told=True, rate=0.35):
    rng = np.random.default_rng(seed)
    words = [random_bases(80, rng) for _ in range(count)]
    turned = rng.random(count) < 0.5
    strands = [other_strand(word) if is_turned else word for word, is_turned in zip(words, turned, strict=True)]
    reads = [symbols_of(read_by_context(strand, rng, rate)) for strand in strands]
    windows = Windows.around([reverse_complement(r) if t else r for r, t in zip(reads, turned, strict=True)], 80)
    windows.turned[:, 0] = turned & is_told
    return Examples(windows, np.array([to_codes(word) for word in words]))


def noise_of(examples):
    counts = ErrorCounts.of(*examples)
    return counts.noise(counts.rates())


def test_the_chances_are_those_of_the_plain_network():
    errors, (windows, _) = random_errors(), one_example(0)
    planes, places = planes_of(errors, windows)
    for j in range(*windows.spans[0]):
        events, bases, hidden = errors.network.table[places.rows[j]].sum(axis=0)
        odds = np.exp([events, bases] + np.tensordot(hidden.clip(0), errors.network.mixing, 1)).reshape(8, 4)
        odds[4:6, windows.rows[0, j] & 3] = 0
        assert planes[:32, PAD + j] == pytest.approx((odds / odds.sum(axis=1, keepdims=True)).ravel(), rel=0.07)


def test_a_place_knows_the_symbols_on_both_sides_and_no_further():
    errors, read = random_errors(), np.random.default_rng(1).integers(0, 4, 40).astype(np.uint8) | 8 << 3
    before = planes_of(errors, windows := Windows.around([read], 40))[0]
    for change in 1, 16:  # of the base, and of its quality
        other = read.copy()
        other[20] ^= change
        changed = np.flatnonzero((planes_of(errors, Windows.around([other], 40))[0] != before).any(axis=0))
        assert {*range(-2, 4)} <= {*changed - PAD - windows.spans[0, 0] - 20} <= {*range(-4, 6)}


@pytest.mark.parametrize("seed", range(5))
def test_forward_backward_gives_the_plain_chance_and_its_slopes(seed):
    errors, (windows, (word,)) = random_errors(), one_example(seed)
    space = learning._Space.of(errors, windows.rows.shape[1], len(word))
    bits = learning._align(windows.arrays, windows.turned, 0, word, 0, NOISE.edges, errors.network, space)
    planes = space.planes.astype(np.float64)
    chance = plain_chance(word, planes, windows.spans[0])
    assert bits == pytest.approx(np.log2(chance) + 2 * len(word), abs=0.01)
    learning._backward(word, space)
    for plane in range(32):  # an event's count is the slope of the chance's logarithm by that event's
        nudged = planes.copy()
        nudged[plane] *= 1.0001
        count = np.log(plain_chance(word, nudged, windows.spans[0]) / chance) / 0.0001
        assert space.counts[plane].sum() == pytest.approx(count, abs=0.01)


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("seed", range(2))
def test_a_full_beam_gives_the_posterior_over_all_codewords(seed, sides):
    code = InnerCode.over(marker_template(HMC1, 5, 7, 1), banded_graph(11, 4, 2, 3, 1))
    words, errors = code.encode(np.array(list(product((0, 1), repeat=7)), np.uint8)), random_errors(sides)
    windows = Windows.around([np.delete(words[37 * seed], 3) | 6 << 3], 7)
    posterior = sum(
        np.array([plain_chance(word, planes_of(errors, windows, side)[0], windows.spans[0]) for word in words])
        for side in range(sides)
    )
    listed = search(windows, np.array([0, 1]), code, errors, Beam(512, 40), -np.inf)
    expected = np.array([posterior[(words == word).all(axis=1)][0] for word in listed.words[:4]])
    assert expected[0] == pytest.approx(posterior.max(), rel=0.1)
    assert listed.confidence[:4] - listed.confidence[0] == pytest.approx(np.log2(expected / expected[0]), abs=0.5)


def test_it_learns_the_context_of_each_strand():
    examples, unseen = examples_by_context(1200, 0), examples_by_context(300, 1)
    errors = learn(examples, noise := noise_of(examples), 5000)
    assert errors.knows_context and bits_to_tell(unseen, errors) < 0.85 * bits_to_tell(unseen, LearntErrors.like(noise))
    windows = Windows.around([symbols_of(("ATCATCGGACTAT", "5" * 13))], 13)
    at = PAD + windows.spans[0, 0] + 6
    as_read, turned = (planes_of(errors, windows, side)[0] for side in (0, 1))
    assert as_read[CHANGED, at] > max(0.1, 3 * turned[CHANGED, at]) and as_read[CHANGED_TO, at] > 0.8


@pytest.mark.parametrize("seed", [2500, 4, 5])  # without the warm-up, each of these loses a strand in its first steps
def test_strands_that_are_not_told_are_learnt_too(seed):
    examples, unseen = examples_by_context(2500, seed, False, 0.8), examples_by_context(300, 300, False, 0.8)
    one, two = (bits_to_tell(unseen, learn(examples, noise_of(examples), 6000, sides=sides)) for sides in (1, 2))
    assert two < one - 0.15


def test_errors_with_no_context_show_no_gain():
    words = np.random.default_rng(0).integers(0, 4, (3000, 100), np.uint8)
    batch = mutate(words, np.arange(3000), NANOPORE, 0)
    examples = Examples(Windows.around([batch[read] for read in range(3000)], 100), words)
    assert not learn(examples, noise_of(examples), 12_000, least_gain=0.025).knows_context


@pytest.mark.parametrize("count", [1, 5, 30, 150])
def test_few_reads_leave_it_no_worse_than_the_quick_model(count):
    examples, unseen = examples_by_context(count, 2), examples_by_context(300, 3)
    quick = LearntErrors.like(noise := noise_of(unseen))
    assert bits_to_tell(unseen, learn(examples, noise, 5000)) <= 1.03 * bits_to_tell(unseen, quick)


def test_strangers_and_unread_stretches_do_not_spoil_it():
    examples, unseen = examples_by_context(1200, 4), examples_by_context(300, 5)
    noise, rows = noise_of(examples), examples.windows.rows.copy()
    rows[::3, 30:70] = UNKNOWN
    words = np.where(np.arange(1200)[:, None] % 10, examples.words, np.roll(examples.words, 1, axis=0))
    errors = learn(Examples(replace(examples.windows, rows=rows), words), noise, 5000)
    assert bits_to_tell(unseen, errors) < 0.88 * bits_to_tell(unseen, LearntErrors.like(noise))
