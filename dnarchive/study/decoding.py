"""The paper's receiver, for any marker code: posteriors, bit LLRs and the turbo loop."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from dnarchive.arguments import checked
from dnarchive.codes.checked_arrays import checked_array
from dnarchive.codes.checked_numbers import MAX_SIZE
from dnarchive.codes.forward_backward import symbol_likelihoods
from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.markers import FREE, symbol_priors, symbols_to_bits
from dnarchive.codes.noise import Noise
from dnarchive.codes.turbo import Schedule, turbo_decode
from dnarchive.lab.stages import check_range
from dnarchive.study.marker_code import MarkerCode
from dnarchive.study.transmission import lay_out

_FLOOR = np.float32(1e-30)  # keeps logarithms finite where a bit is certain


def word_posteriors(template: np.ndarray, reads: Sequence[np.ndarray], noise: Noise) -> np.ndarray:
    """P(x_i = 00, 01, 10, 11 | read) for every symbol sent, markers included, shape (reads, L, 4)."""
    priors = symbol_priors(template)
    windows, band = lay_out(reads, len(priors), noise)
    joint = (symbol_likelihoods(windows, priors, noise, band) + _FLOOR) * priors
    return joint / (joint @ np.ones(4, np.float32))[..., None]


def symbol_llrs(chances: np.ndarray) -> np.ndarray:
    """Chances of symbols (..., L, 4) to log P(1) / P(0) of their bits (..., 2L)."""
    p00, p01, p10, p11 = np.moveaxis(chances + _FLOOR, -1, 0)
    odds = np.stack([(p10 + p11) / (p00 + p01), (p01 + p11) / (p00 + p10)], axis=-1)
    return np.log(odds).reshape(*chances.shape[:-2], 2 * chances.shape[-2])


@checked
def bit_llrs(code: MarkerCode, reads: Sequence[np.ndarray], bits: int, noise: Noise) -> np.ndarray:
    """The paper's L_j = log P(u_j = 1 | read) / P(u_j = 0 | read), shape (reads, bits)."""
    template = code.template(bits)
    return symbol_llrs(word_posteriors(template, reads, noise))[:, template == FREE]


@checked
def posteriors(code: MarkerCode, reads: Sequence[np.ndarray], bits: int, noise: Noise) -> np.ndarray:
    """The paper's rho: P(s_i = 00, 01, 10, 11 | read) for the data symbols, shape (reads, bits // 2, 4).

    A data symbol that is split over two half-markers gets the product of its bits' posteriors.
    """
    template = code.template(bits)
    sent = word_posteriors(template, reads, noise)
    high, low = np.flatnonzero(template == FREE)[: bits // 2 * 2].reshape(-1, 2).T
    table = sent.reshape(*sent.shape[:2], 2, 2)
    of_bit = np.stack([table[..., 0] + table[..., 1], table[..., 0, :] + table[..., 1, :]], axis=2)
    of_bit = of_bit.reshape(len(sent), len(template), 2)
    split = (of_bit[:, high, :, None] * of_bit[:, low, None, :]).reshape(len(sent), len(high), 4)
    return np.where((high // 2 == low // 2)[:, None], sent[:, high // 2], split)


@checked
def turbo(code: InnerCode, reads: Sequence[np.ndarray], noise: Noise, rounds: int, iterations: int) -> np.ndarray:
    """Hard decisions on the LDPC word (reads, n), after up to `rounds` passes with `iterations` of LDPC after each."""
    check_range("number of `rounds`", rounds, MAX_SIZE)
    check_range("number of `iterations`", iterations, MAX_SIZE)
    code = InnerCode(*astuple(code))  # a checked copy, since the caller may have changed the arrays
    windows, band = lay_out(reads, code.length, noise)
    words, _ = turbo_decode(windows, code, noise, Schedule(rounds, iterations), band)
    return data_bits(code, words)


@checked
def data_bits(code: InnerCode, words: np.ndarray) -> np.ndarray:
    """The paper's u: symbols (n, L) without their marker bits."""
    checked_array("words", words, np.uint8, (*np.shape(words)[:-1], code.length), 0, 3)
    return symbols_to_bits(words)[..., code.template == FREE]
