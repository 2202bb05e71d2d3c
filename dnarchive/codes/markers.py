"""Marker and half-marker codes, as a template of fixed and free bits.

A word of L symbols has 2L bits; symbol i is bits 2i (high) and 2i + 1. A template holds 0 or 1 where a
marker fixes the bit, and FREE elsewhere.
"""

from collections.abc import Sequence

import numpy as np

FREE = -1
HMC1 = ("1x", "0x")


def marker_template(pattern: Sequence[str], period: int, length: int, offset: int = 0) -> np.ndarray:
    """Put `pattern`, symbols such as "1x" or "10", at `offset` and every `period` symbols after it."""
    cycle = np.full(2 * period, FREE, np.int8)
    cycle[: 2 * len(pattern)] = [FREE if bit == "x" else int(bit) for bit in "".join(pattern)]
    return np.concatenate([np.full(2 * offset, FREE, np.int8), np.resize(cycle, 2 * (length - offset))])


def symbol_priors(template: np.ndarray) -> np.ndarray:
    """P(symbol i = x) when the free bits are uniform, shape (L, 4)."""
    one = np.where(template == FREE, 0.5, template).reshape(-1, 2)
    high, low = (np.stack([1 - one[:, bit], one[:, bit]], axis=1) for bit in (0, 1))
    return (high[:, :, None] * low[:, None, :]).reshape(-1, 4).astype(np.float32)


def bits_to_symbols(bits: np.ndarray) -> np.ndarray:
    return (2 * bits[..., 0::2] + bits[..., 1::2]).astype(np.uint8)


def symbols_to_bits(symbols: np.ndarray) -> np.ndarray:
    return np.stack([symbols >> 1 & 1, symbols & 1], axis=-1).reshape(*symbols.shape[:-1], 2 * symbols.shape[-1])
