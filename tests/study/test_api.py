"""The researchers' API: codes as the paper defines them, its channel and its receiver."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

from dnarchive.errors import DnarchiveError
from dnarchive.study import MarkerCode, Noise, bit_llrs, gallager_graph, peg_graph, posteriors, transmit
from dnarchive.study.estimates import clustered_share, share


@pytest.mark.parametrize(
    ("code", "bits", "layout"),
    [
        (MarkerCode.named("SMC1", 3), 8, "10 xx xx 10 xx xx"),
        (MarkerCode.named("SMC2", 4), 6, "01 10 xx xx 01 10 xx"),
        (MarkerCode.named("HMC1", 4), 10, "1x 0x xx xx 1x 0x xx"),
        (MarkerCode.named("HMC2", 5), 8, "0x 1x 1x 0x xx 0x 1x"),
        (MarkerCode.half(3, "10", fixed="low"), 6, "x1 x0 xx x1 x0"),
        (MarkerCode.standard(3, "0011"), 2, "00 11 xx"),
        (MarkerCode(("1x",), 3), 4, "1x xx x0"),
    ],
)
def test_layouts_with_their_last_partial_period(code: MarkerCode, bits: int, layout: str) -> None:
    data = np.random.default_rng(1).integers(0, 2, (8, bits), np.uint8)
    for row, word in zip(data, code.encode(data), strict=True):
        assert " ".join(f"{symbol:02b}" for symbol in word) == layout.replace("x", "{}").format(*row)


@pytest.mark.parametrize(("pattern", "period"), [(("1y",), 5), (("1",), 5), (("10",), 1), (("1x", "0x", "1x"), 2)])
def test_impossible_codes_are_refused(pattern: tuple[str, ...], period: int) -> None:
    with pytest.raises(DnarchiveError):
        MarkerCode(pattern, period)


def test_the_channel_has_the_papers_rates() -> None:
    words = np.zeros((400, 1000), np.uint8)
    received = np.concatenate(transmit(words, Noise(0.1, 0.0, 0.2), 1))
    assert len(received) / words.size == pytest.approx(0.8, abs=0.003)
    assert np.bincount(received) / len(received) == pytest.approx([0.9, 0.1 / 3, 0.1 / 3, 0.1 / 3], abs=0.002)
    assert sum(map(len, transmit(words, Noise(0.0, 0.2, 0.1), 1))) / words.size == pytest.approx(0.9 / 0.8, abs=0.004)


@pytest.mark.parametrize(
    "code", [MarkerCode.standard(3, "10"), MarkerCode.half(3, "10"), MarkerCode.half(3, "01", "low")]
)
def test_llrs_and_posteriors_follow_bayes_rule(code: MarkerCode) -> None:
    noise, read = Noise(0.1, 0.0, 0.2), np.array([2, 1, 3, 0], np.uint8)
    data = np.array(list(itertools.product((0, 1), repeat=6)), np.uint8)
    words = code.encode(data)
    kept = np.array(list(itertools.combinations(range(words.shape[1]), len(read))))
    weights = np.where(words[:, kept] == read, 0.9, 0.1 / 3).prod(axis=2).sum(axis=1)
    weights /= weights.sum()
    ones = weights @ data
    np.testing.assert_allclose(bit_llrs(code, [read], 6, noise)[0], np.log(ones / (1 - ones)), atol=1e-4)
    rho = posteriors(code, [read], 6, noise)[0]
    np.testing.assert_allclose(rho[1], np.bincount(2 * data[:, 2] + data[:, 3], weights), atol=1e-5)
    np.testing.assert_allclose(rho[:, 2] + rho[:, 3], ones[0::2], atol=1e-5)
    np.testing.assert_allclose(rho[:, 1] + rho[:, 3], ones[1::2], atol=1e-5)


def test_a_perfect_channel_gives_finite_llrs() -> None:
    code, data = MarkerCode.named("HMC2", 7), np.random.default_rng(1).integers(0, 2, (3, 102), np.uint8)
    llrs = bit_llrs(code, transmit(code.encode(data), Noise(0, 0, 0), 1), 102, Noise(0, 0, 0))
    assert np.isfinite(llrs).all()
    np.testing.assert_array_equal(llrs > 0, data)


@pytest.mark.parametrize(
    ("graph", "weights"),
    [(gallager_graph(300, 150), [0, 0, 0, 300]), (peg_graph(300, 150, (2, 3, 3)), [0, 0, 100, 200])],
)
def test_graphs_have_their_weights_and_no_four_cycles(graph: list[list[int]], weights: list[int]) -> None:
    assert np.bincount(np.bincount(np.concatenate(graph))).tolist() == weights
    pairs = [pair for check in graph for pair in itertools.combinations(check, 2)]
    assert len(pairs) == len(set(pairs))


def test_the_papers_graph_is_regular() -> None:
    assert [len(check) for check in gallager_graph(300, 150)] == [6] * 150


def test_intervals() -> None:
    assert (share(10, 100).low, share(10, 100).high) == pytest.approx((0.0552, 0.1744), abs=1e-4)
    rng = np.random.default_rng(1)
    bursty = (rng.random((500, 400)) < 0.05) * rng.uniform(0, 0.4, (500, 400))
    covered = [estimate.low <= 0.01 <= estimate.high for estimate in map(clustered_share, bursty)]
    assert 0.92 < np.mean(covered) < 0.98


def test_the_python_in_the_docs_runs(capsys: pytest.CaptureFixture[str]) -> None:
    page = (Path(__file__).parents[2] / "docs" / "paper.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    rate, bit_errors, frame_errors = map(float, capsys.readouterr().out.split())
    assert 0.5 < rate < 0.7
    assert bit_errors < 0.01
    assert frame_errors < 0.1
