"""Min-sum against a plain version, and the turbo loop against a single pass."""

import numpy as np

from dnarchive.codes.lanes import LANES
from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.markers import HMC1, marker_template, symbols_to_bits
from dnarchive.codes.noise import Noise
from dnarchive.codes.turbo import MAX_MESSAGE, MIN_SUM_SCALE, Schedule, make_beliefs, min_sum, turbo_decode
from dnarchive.codes.windows import Windows
from dnarchive.study import gallager_graph, transmit

CODE = InnerCode.over(marker_template(HMC1, 6, 180), gallager_graph(300, 150))
NOISE = Noise(0.02, 0.01, 0.05)
BAND = 33


def plain_min_sum(code: InnerCode, channel: np.ndarray, iterations: int) -> np.ndarray:
    """What the checks say of each bit, as log P(1) / P(0)."""
    beliefs, messages = channel.astype(float), np.zeros(len(code.check_bits))
    for _ in range(iterations):
        for check, parity in enumerate(code.parity):
            edges = np.arange(code.check_starts[check], code.check_starts[check + 1])
            bits = code.check_bits[edges]
            heard = beliefs[bits] - messages[edges]
            for place, edge in enumerate(edges):
                others = np.delete(heard, place)
                is_one = (np.count_nonzero(others > 0) + int(parity)) % 2
                messages[edge] = (2 * is_one - 1) * MIN_SUM_SCALE * min(MAX_MESSAGE, np.abs(others).min())
            beliefs[bits] = heard + messages[edges]
    return beliefs - channel


def frames(code: InnerCode, count: int) -> tuple[np.ndarray, Windows]:
    rng = np.random.default_rng(1)
    words = code.encode(rng.integers(0, 2, (count, len(code.message_places)), np.uint8))
    return words, Windows.around(transmit(words, NOISE, rng), code.length, margin=24)


def test_min_sum_matches_a_plain_version_on_odd_and_even_checks_of_a_coset() -> None:
    rng = np.random.default_rng(1)
    checks = [rng.choice(40, degree, replace=False).tolist() for degree in rng.integers(2, 9, 20)]
    code = InnerCode.over(marker_template(HMC1, 6, 24), checks).coset(rng.integers(0, 2, 20))
    beliefs = make_beliefs(code)
    beliefs.channel[:] = rng.normal(0, 1, beliefs.channel.shape) * np.geomspace(1, 60, LANES)
    for _ in range(3):
        min_sum(beliefs, code.check_starts, code.check_bits, code.parity)
    expected = [plain_min_sum(code, channel, 3) for channel in beliefs.channel.T]
    np.testing.assert_allclose(beliefs.checks.T, expected, atol=1e-3)


def test_the_loop_corrects_what_one_pass_cannot() -> None:
    words, windows = frames(CODE, 500)
    looped, once = (turbo_decode(windows, CODE, NOISE, Schedule(*steps), BAND)[0] for steps in ((5, 4), (1, 20)))
    lost_looped, lost_once = ((decoded != words).any(axis=1).sum() for decoded in (looped, once))
    assert lost_once > 50
    assert lost_looped < lost_once / 3


def test_valid_means_that_every_check_holds() -> None:
    words, windows = frames(CODE, 200)
    decoded, valid = turbo_decode(windows, CODE, NOISE, Schedule(1, 4), BAND)
    assert 0 < valid.sum() < len(valid)
    np.testing.assert_array_equal(valid, ~(symbols_to_bits(decoded) @ CODE.matrix.T % 2).any(axis=1))
    np.testing.assert_array_equal(decoded[valid], words[valid])


def test_a_read_decodes_alike_whatever_was_in_its_lane_before() -> None:
    _, windows = frames(CODE, 100)
    forwards, _ = turbo_decode(windows, CODE, NOISE, Schedule(3, 2), BAND)
    backwards, _ = turbo_decode(windows.take(np.arange(100)[::-1]), CODE, NOISE, Schedule(3, 2), BAND)
    np.testing.assert_array_equal(forwards, backwards[::-1])
