"""The paper's symbol error rates: four synchronisation codes on 180 symbols, with no outer code."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dnarchive.codes.markers import symbols_to_bits
from dnarchive.codes.noise import Noise
from dnarchive.progress import SILENT, Progress
from dnarchive.study.decoding import posteriors
from dnarchive.study.dna_lm import DnaLmCode
from dnarchive.study.estimates import Curves, batches, clustered_share
from dnarchive.study.marker_code import MarkerCode
from dnarchive.study.transmission import transmit
from dnarchive.study.watermark import WatermarkCode

SYMBOLS, PERIOD, SEGMENTS = 180, 8, 6
BATCH_FRAMES = 256  # hides Python's overhead, and keeps the bar moving


class _Scheme(NamedTuple):
    encode: Callable[[np.ndarray], np.ndarray]
    decode: Callable[[Sequence[np.ndarray], Noise], np.ndarray]


def symbol_error_rates(error_rates: Sequence[float], frames: int, seed: int = 1, progress: Progress = SILENT) -> Curves:
    """By code and by p_r = p_s + p_i + p_d, where p_s = 2 p_i = 2 p_d."""
    schemes, error_rates = _schemes(), sorted(set(error_rates))
    curves: Curves = {name: {} for name in schemes}
    progress.stage("Decoding", len(schemes) * len(error_rates) * frames, "frames")
    for name, scheme in schemes.items():
        for rate in error_rates:
            noise, rng = Noise(rate / 2, rate / 4, rate / 4), np.random.default_rng(seed)
            shares = []
            for size in batches(frames, BATCH_FRAMES):
                data = rng.integers(0, 4, (size, SYMBOLS), np.uint8)
                shares.append((scheme.decode(transmit(scheme.encode(data), noise, rng), noise) != data).mean(axis=1))
                progress.advance(size)
            curves[name][rate] = clustered_share(np.concatenate(shares))
    return curves


def _schemes() -> dict[str, _Scheme]:
    watermark, dna_lm = WatermarkCode(SYMBOLS), DnaLmCode(SEGMENTS, SYMBOLS // SEGMENTS)
    return {
        "SMC2": _marker_scheme(MarkerCode.named("SMC2", PERIOD)),
        "HMC2": _marker_scheme(MarkerCode.named("HMC2", PERIOD)),
        "watermark": _Scheme(watermark.encode, watermark.decode),
        "DNA-LM": _Scheme(dna_lm.encode, lambda reads, _: dna_lm.decode(reads)),
    }


def _marker_scheme(code: MarkerCode) -> _Scheme:
    return _Scheme(
        lambda data: code.encode(symbols_to_bits(data)),
        lambda reads, noise: posteriors(code, reads, 2 * SYMBOLS, noise).argmax(axis=2),
    )
