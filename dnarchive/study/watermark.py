"""The (8,6) Davey-MacKay watermark code on four-letter symbols.

Three data symbols pick one of the 64 sparsest bytes, which is added to a known random watermark. The four symbols
of a byte depend on each other, so the decoder needs a trellis of whole bytes, unlike that of a marker code.
"""

import math
from collections.abc import Sequence

import numpy as np

from dnarchive.codes.noise import Noise
from dnarchive.errors import DnarchiveError
from dnarchive.jit import inline, kernel

DATA_SYMBOLS, SENT_SYMBOLS, VALUES = 3, 4, 64
DRIFT_SPREADS, DRIFT_SLACK = 2.5, 3  # as for the band of the marker codes
_TINY = np.float32(1e-15)  # keeps the coefficients clear of denormal numbers

_SPARSE = np.array(sorted(range(256), key=int.bit_count)[:VALUES])
_SPARSE_SYMBOLS = (_SPARSE >> np.array([[6], [4], [2], [0]]) & 3).astype(np.uint8)  # (4, 64)
_DIGITS = np.arange(VALUES)[:, None] >> np.array([4, 2, 0]) & 3  # (64, 3): each value's data symbols


class WatermarkCode:
    def __init__(self, symbols: int, seed: int = 0) -> None:
        if symbols < 1 or symbols % DATA_SYMBOLS:
            raise DnarchiveError(f"The watermark code cannot carry {symbols} symbols. Give a multiple of 3.")
        groups = symbols // DATA_SYMBOLS
        watermark = np.random.default_rng(seed).integers(0, 4, (groups, SENT_SYMBOLS, 1), np.uint8)
        self._sent = watermark ^ _SPARSE_SYMBOLS  # (groups, 4, 64): what each value is sent as
        self.length = groups * SENT_SYMBOLS

    def encode(self, data: np.ndarray) -> np.ndarray:
        """Data symbols (n, symbols) to words (n, length)."""
        values = data.reshape(len(data), -1, DATA_SYMBOLS) @ np.array([16, 4, 1])
        return self._sent[np.arange(len(self._sent)), :, values].reshape(len(data), self.length)

    def posteriors(self, read: np.ndarray, noise: Noise) -> np.ndarray:
        """P(data symbol i = x | read), shape (symbols, 4)."""
        drift = len(read) - self.length
        reach = math.ceil(DRIFT_SPREADS * noise.length_spread(self.length)) + DRIFT_SLACK
        sent = 1 - noise.insertion - noise.deletion
        steps = noise.insertion, noise.deletion, 4 * sent * (1 - noise.substitution), 4 * sent * noise.substitution / 3
        weights = _value_weights(
            self._sent,
            read.astype(np.uint8),
            min(drift, 0) - reach,
            abs(drift) + 2 * reach + 1,
            np.array(steps, np.float32),
        )
        chances = weights @ (_DIGITS[:, :, None] == np.arange(4)).reshape(VALUES, -1)
        return chances.reshape(-1, 4) / np.repeat(weights.sum(axis=1), DATA_SYMBOLS)[:, None]

    def decode(self, reads: Sequence[np.ndarray], noise: Noise) -> np.ndarray:
        return np.array([self.posteriors(read, noise).argmax(axis=1) for read in reads], np.uint8)


def _value_weights(sent: np.ndarray, read: np.ndarray, lowest: int, band: int, steps: np.ndarray) -> np.ndarray:
    """P(read | group g has value v), up to a factor for each g, shape (groups, 64)."""
    alpha, beta = np.zeros((len(sent) + 1, band), np.float32), np.zeros(band, np.float32)
    weights = np.zeros((len(sent), VALUES))
    _forward_backward(sent, read, lowest, steps, alpha, beta, np.zeros((2, band + 2, VALUES), np.float32), weights)
    return weights


@kernel
def _forward_backward(
    sent: np.ndarray,
    read: np.ndarray,
    lowest: int,
    steps: np.ndarray,
    alpha: np.ndarray,
    beta: np.ndarray,
    space: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Place b of the band, before symbol i, means that i + lowest + b bases are read. Within a group, `rows` holds the
    coefficients of each value apart, in row b + 1. Between groups they are summed.
    """
    inserted, deleted, right, wrong = steps[0], steps[1], steps[2], steps[3]
    groups, band, rows, spare = len(sent), len(beta), space[0], space[1]
    alpha[0, -lowest] = 1
    for g in range(groups):
        for b in range(band):
            rows[b + 1] = alpha[g, b] + _TINY
        for k in range(SENT_SYMBOLS):
            for b in range(band):
                for v in range(VALUES):
                    spare[b + 1, v] = rows[b + 1, v] + inserted * spare[b, v]
            for b in range(band):
                hit, miss, base = _emission(read, SENT_SYMBOLS * g + k + lowest + b, right, wrong)
                for v in range(VALUES):
                    match = hit if sent[g, k, v] == base else miss
                    rows[b + 1, v] = match * spare[b + 1, v] + deleted * spare[b + 2, v] + _TINY
        _sum_values(rows, alpha[g + 1])

    beta[len(read) - SENT_SYMBOLS * groups - lowest] = 1
    for g in range(groups - 1, -1, -1):
        for b in range(band):
            rows[b + 1] = beta[b] + _TINY
        for k in range(SENT_SYMBOLS - 1, -1, -1):
            for b in range(band - 1, -1, -1):
                hit, miss, base = _emission(read, SENT_SYMBOLS * g + k + lowest + b, right, wrong)
                for v in range(VALUES):
                    match = hit if sent[g, k, v] == base else miss
                    spare[b + 1, v] = match * rows[b + 1, v] + deleted * rows[b, v] + inserted * spare[b + 2, v] + _TINY
            rows, spare = spare, rows
        for b in range(band):
            for v in range(VALUES):
                weights[g, v] += alpha[g, b] * rows[b + 1, v]
        _sum_values(rows, beta)


@kernel
def _sum_values(rows: np.ndarray, shares: np.ndarray) -> None:
    total = np.float32(0)
    for b in range(len(shares)):
        shares[b] = 0
        for v in range(VALUES):
            shares[b] += rows[b + 1, v]
        total += shares[b]
    for b in range(len(shares)):
        shares[b] /= total


@inline
def _emission(read: np.ndarray, at: int, right: float, wrong: float) -> tuple[float, float, int]:
    """The weights of a match and a mismatch with the base at `at`, and that base. Outside the read both are 0."""
    if 0 <= at < len(read):
        return right, wrong, read[at]
    return np.float32(0), np.float32(0), np.uint8(0)  # type: ignore[return-value]
