"""The achievable rate R_a = r_M I(u; L) / n, by the paper's histograms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dnarchive.arguments import checked
from dnarchive.codes.checked_numbers import check_sizes
from dnarchive.codes.lanes import LANES
from dnarchive.codes.noise import Noise
from dnarchive.errors import DnarchiveError
from dnarchive.progress import SILENT, Progress
from dnarchive.study.decoding import bit_llrs
from dnarchive.study.estimates import Estimate, batches, jackknife
from dnarchive.study.marker_code import PATTERNS, MarkerCode
from dnarchive.study.transmission import Seed, transmit
from dnarchive.system.notebook import Tabular

PERIODS = range(5, 18)
SAMPLE_BITS = 2_000_000  # for each rate by default, which gives about ±0.005, or ±0.025 where the decoder slips
MIN_BLOCKS = 2 * LANES  # fewer give no trustworthy interval
MAX_PARTS = 256  # of the sample, for the jackknife; more only cost memory
BATCH_BITS = 160_000  # decoded at once; more would leave the processor's cache
BINS, LLR_RANGE = 128, 8.0  # finer or wider bins add nothing in the third decimal
STRETCH_BITS = 200  # long enough to show which shift of the data a decoder's output matches
MAX_SLIP = 4  # periods; longer slips are too rare to count


@dataclass(frozen=True)
class Rate(Tabular):
    rate: Estimate
    slipped: float  # share of stretches whose decisions fit the data best when shifted by whole periods


@checked
def achievable_rate(code: MarkerCode, noise: Noise, bits: int, blocks: int | None = None, seed: Seed = 1) -> Rate:
    """R_a over `blocks` random blocks of `bits`, as a share of the two bits that a symbol can hold."""
    marker_rate = code.rate(bits)
    blocks = default_blocks(bits) if blocks is None else blocks
    if blocks < MIN_BLOCKS:
        raise DnarchiveError(f"{blocks} blocks are too few for a confidence interval. Give at least {MIN_BLOCKS}.")
    check_sizes(MIN_BLOCKS, blocks=blocks)
    rng = np.random.default_rng(seed)
    counts = np.zeros((min(blocks, MAX_PARTS), 2, BINS), np.int64)
    done, slipped = 0, 0.0
    for size in batches(blocks, LANES * max(1, BATCH_BITS // (LANES * bits))):
        data = rng.integers(0, 2, (size, bits), np.uint8)
        llrs = bit_llrs(code, transmit(code.encode(data), noise, rng), bits, noise)
        bins = np.clip((llrs + LLR_RANGE) * (BINS / (2 * LLR_RANGE)), 0, BINS - 1).astype(np.int64)
        part = np.arange(done, done + size)[:, None] % len(counts)
        counts += np.bincount(((2 * part + data) * BINS + bins).ravel(), minlength=counts.size).reshape(counts.shape)
        slipped += size * slipped_share(data, llrs > 0, 2 * code.period - code.marker_bits)
        done += size
    whole = counts.sum(axis=0)
    rate = jackknife(marker_rate * float(information(whole)), marker_rate * information(whole - counts))
    return Rate(rate, slipped / blocks)


def default_blocks(bits: int) -> int:
    return max(MIN_BLOCKS, SAMPLE_BITS // bits)


def information(counts: np.ndarray) -> np.ndarray:
    """H(L) - H(L | u) in bits, from histograms (..., 2, bins) of the LLRs of zeros and of ones."""
    return _entropy(counts.sum(axis=-2)) - _entropy(counts).mean(axis=-1)


def _entropy(counts: np.ndarray) -> np.ndarray:
    chances = counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1)
    return -(chances * np.log2(np.where(counts > 0, chances, 1))).sum(axis=-1)


def slipped_share(data: np.ndarray, decided: np.ndarray, period_bits: int) -> float:
    """The share of stretches in which the decisions fit the data better when it is shifted by whole periods."""
    stretch = min(STRETCH_BITS, data.shape[1])
    used = data.shape[1] // stretch * stretch
    errors = [
        (np.roll(data, slip * period_bits, axis=1) != decided)[:, :used].reshape(-1, stretch).sum(axis=1)
        for slip in range(-MAX_SLIP, MAX_SLIP + 1)
    ]
    return float(np.mean(np.min(errors, axis=0) < errors[MAX_SLIP]))


def rate_table(
    noise: Noise,
    bits: int,
    periods: Sequence[int] = PERIODS,
    blocks: int | None = None,
    seed: int = 1,
    progress: Progress = SILENT,
) -> dict[str, dict[int, Rate]]:
    """The paper's four codes, by name and period."""
    codes = [MarkerCode.named(name, period) for name in PATTERNS for period in sorted(set(periods))]
    table: dict[str, dict[int, Rate]] = {name: {} for name in PATTERNS}
    progress.stage("Measuring rates", len(codes), "codes")
    for code in codes:
        table[code.name][code.period] = achievable_rate(code, noise, bits, blocks, seed)
        progress.advance(1)
    return table
