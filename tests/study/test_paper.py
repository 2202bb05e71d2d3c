"""The paper's claims, as far as they hold, and the codes it compares with."""

import itertools
from collections.abc import Iterator

import numpy as np
import pytest

from dnarchive.codes.markers import FREE, symbol_priors
from dnarchive.study import MarkerCode, Noise, achievable_rate, bit_llrs, transmit
from dnarchive.study.ber import bit_error_rates
from dnarchive.study.decoding import symbol_llrs
from dnarchive.study.dna_lm import DnaLmCode
from dnarchive.study.rates import rate_table
from dnarchive.study.ser import symbol_error_rates
from dnarchive.study.watermark import WatermarkCode

TABLE_I = Noise(0.02, 0.0, 0.05)


def exact_llrs(template: np.ndarray, read: np.ndarray, noise: Noise) -> np.ndarray:
    """Float64, with no band and no floor. The state is the number of deletions so far."""
    priors = symbol_priors(template).astype(float)
    states = len(priors) - len(read) + 1
    sent = np.zeros((len(priors) + states, 4))
    sent[states : states + len(read)] = np.where(np.eye(4)[read], 1 - noise.substitution, noise.substitution / 3)
    sent *= 1 - noise.deletion
    alphas, beta = [np.eye(states)[0]], np.eye(states)[-1]
    for i, prior in enumerate(priors):
        alpha = alphas[i] * (sent[i + states : i : -1] @ prior) + noise.deletion * np.append(0, alphas[i][:-1])
        alphas.append(alpha / alpha.sum())
    for i in reversed(range(len(priors))):
        ahead = beta[:, None] * sent[i + states : i : -1] + noise.deletion * np.append(beta[1:], 0)[:, None]
        beta = ahead @ priors[i] / (ahead @ priors[i]).sum()
        priors[i] *= alphas[i] @ ahead
    return symbol_llrs(priors / priors.sum(axis=1, keepdims=True))[template == FREE]


@pytest.mark.parametrize("name", ["SMC1", "HMC1"])
def test_band_floor_and_float32_change_nothing_at_ten_thousand_bits(name: str) -> None:
    code, data = MarkerCode.named(name, 5), np.random.default_rng(1).integers(0, 2, (4, 10_000), np.uint8)
    reads = transmit(code.encode(data), TABLE_I, 1)
    expected = [exact_llrs(code.template(10_000), read, TABLE_I) for read in reads]
    np.testing.assert_allclose(bit_llrs(code, reads, 10_000, TABLE_I), expected, atol=0.01)


def test_histograms_give_the_capacity_of_a_channel_without_deletions() -> None:
    flip = 2 / 3 * 0.1
    capacity = 1 + flip * np.log2(flip) + (1 - flip) * np.log2(1 - flip)
    rate = achievable_rate(MarkerCode.named("SMC1", 5), Noise(0.1, 0, 0), 2000, 200).rate
    assert rate.value == pytest.approx(0.8 * capacity, abs=0.004)
    assert 0 < rate.high - rate.low < 0.008


@pytest.mark.slow
def test_half_markers_beat_standard_markers_of_the_same_rate() -> None:
    table = rate_table(TABLE_I, 2000, [5, 9, 13], blocks=800)
    for number, period in itertools.product("12", [5, 9, 13]):
        assert table[f"HMC{number}"][period].rate.low > table[f"SMC{number}"][period].rate.high


def test_long_blocks_lose_rate_where_the_decoder_slips() -> None:
    short, long = (achievable_rate(MarkerCode.named("HMC1", 5), TABLE_I, bits, 96) for bits in (2000, 10_000))
    assert long.rate.high < short.rate.low
    assert long.slipped > 2 * short.slipped > 0


def test_half_markers_and_the_turbo_loop_each_lower_the_bit_error_rate() -> None:
    ber = {name: curve[0.07] for name, curve in bit_error_rates([0.07], 0.02, 4000).items()}
    assert ber["HMC1 5x4"].high < ber["SMC1 5x4"].low
    assert ber["HMC1 1x20"].high < ber["SMC1 1x20"].low
    assert ber["HMC1 5x4"].high < ber["HMC1 1x20"].low


@pytest.mark.slow
def test_hmc2_has_the_lowest_symbol_error_rate() -> None:
    ser = {name: curve[0.04] for name, curve in symbol_error_rates([0.04], 1500).items()}
    for better, worse in itertools.pairwise(["HMC2", "SMC2", "watermark", "DNA-LM"]):
        assert ser[better].high < ser[worse].low


def single_edits(word: list[int], places: range) -> Iterator[list[int]]:
    for at in places:
        yield word[:at] + word[at + 1 :]
        for symbol in range(4):
            yield word[:at] + [symbol] + word[at + 1 :]
            yield word[:at] + [symbol] + word[at:]
    yield from (word + [symbol] for symbol in range(4))


def assert_corrects_every_edit(code: DnaLmCode, data: np.ndarray) -> None:
    for message, word in zip(data, code.encode(data), strict=True):
        reads = [np.array(read) for read in single_edits(word.tolist(), range(code.length))]
        assert (code.decode(reads) == message).all()


def test_dna_lm_is_systematic_and_has_the_papers_length() -> None:
    data = np.random.default_rng(1).integers(0, 4, (2, 180), np.uint8)
    words = DnaLmCode(6, 30).encode(data)
    assert words.shape == (2, 246)
    np.testing.assert_array_equal(words.reshape(2, 6, 41)[:, :, :30].reshape(2, 180), data)


@pytest.mark.slow
def test_dna_lm_corrects_every_single_edit() -> None:
    awkward = [np.resize(cycle, 180) for cycle in ([0], [3], [0, 1, 2, 3])]
    assert_corrects_every_edit(
        DnaLmCode(6, 30), np.vstack([*awkward, np.random.default_rng(1).integers(0, 4, (4, 180))])
    )


def test_dna_lm_corrects_every_single_edit_of_every_short_message() -> None:
    assert_corrects_every_edit(DnaLmCode(1, 4), np.array(list(itertools.product(range(4), repeat=4))))


def test_dna_lm_corrects_an_edit_in_each_segment_at_once() -> None:
    code, rng = DnaLmCode(6, 30), np.random.default_rng(1)
    data = rng.integers(0, 4, (300, 180), np.uint8)
    reads = []
    for word in code.encode(data):
        options = (list(single_edits(segment, range(41)))[:-4] for segment in word.reshape(6, 41).tolist())
        reads.append(np.concatenate([edits[rng.integers(len(edits))] for edits in options]))
    assert (code.decode(reads) == data).all()


def test_dna_lm_regains_step_after_a_segment_beyond_repair() -> None:
    code, data = DnaLmCode(6, 30), np.random.default_rng(1).integers(0, 4, (50, 180), np.uint8)
    decoded = code.decode([np.delete(word, [45, 50, 60]) for word in code.encode(data)])
    assert (decoded != data).reshape(50, 6, 30).any(axis=2).sum(axis=0).tolist() == [0, 50, 0, 0, 0, 0]


def test_watermark_posteriors_follow_bayes_rule() -> None:
    code, noise = WatermarkCode(6), Noise(0.1, 0.05, 0.08)
    data = np.array(list(itertools.product(range(4), repeat=6)))
    words = code.encode(data)
    for read in np.delete(words[777], 2), np.insert(words[2345], 5, 1):
        ways = np.tile(np.eye(len(read) + 1)[0], (len(words), 1))  # by word and by bases read
        for symbols in words.T:
            for j in range(len(read)):
                ways[:, j + 1] += 0.05 / 4 * ways[:, j]
            sent = ways[:, :-1] * 0.87 * np.where(symbols[:, None] == read, 0.9, 0.1 / 3)
            ways = 0.08 * ways + np.pad(sent, ((0, 0), (1, 0)))
        expected = [np.bincount(symbols, ways[:, -1]) / ways[:, -1].sum() for symbols in data.T]
        np.testing.assert_allclose(code.posteriors(read, noise), expected, atol=1e-4)
