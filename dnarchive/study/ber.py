"""The paper's bit error rates: a (300,150) Gallager code over SMC1 and HMC1."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dnarchive.codes.ldpc import InnerCode
from dnarchive.codes.noise import Noise
from dnarchive.progress import SILENT, Progress
from dnarchive.study.decoding import data_bits, turbo
from dnarchive.study.estimates import Curves, batches, clustered_share
from dnarchive.study.graphs import gallager_graph
from dnarchive.study.marker_code import MarkerCode
from dnarchive.study.transmission import transmit

BITS, CHECKS, PERIOD = 300, 150, 6
CODES = ("SMC1", "HMC1")
SCHEDULES = ((5, 4), (1, 20))  # passes, and LDPC iterations after each
BATCH_FRAMES = 1024  # hides Python's overhead, and keeps the bar moving


def bit_error_rates(
    deletions: Sequence[float], substitution: float, frames: int, seed: int = 1, progress: Progress = SILENT
) -> Curves:
    """The share of the LDPC word's 300 bits that end up wrong, by curve ("HMC1 5x4") and by p_d."""
    graph, deletions = gallager_graph(BITS, CHECKS), sorted(set(deletions))
    curves: Curves = defaultdict(dict)
    progress.stage("Decoding", len(CODES) * len(deletions) * frames, "frames")
    for name in CODES:
        code = InnerCode.over(MarkerCode.named(name, PERIOD).template(BITS), graph)
        for deletion in deletions:
            wrong = _wrong_shares(code, Noise(substitution, 0.0, deletion), frames, seed, progress)
            for (rounds, iterations), shares in zip(SCHEDULES, wrong, strict=True):
                curves[f"{name} {rounds}x{iterations}"][deletion] = clustered_share(shares)
    return dict(curves)


def _wrong_shares(code: InnerCode, noise: Noise, frames: int, seed: int, progress: Progress) -> np.ndarray:
    """Shape (schedules, frames). The schedules decode the same reads."""
    rng = np.random.default_rng(seed)
    shares = []
    for size in batches(frames, BATCH_FRAMES):
        words = code.encode(rng.integers(0, 2, (size, len(code.message_places)), np.uint8))
        reads, sent = transmit(words, noise, rng), data_bits(code, words)
        shares.append([(turbo(code, reads, noise, *schedule) != sent).mean(axis=1) for schedule in SCHEDULES])
        progress.advance(size)
    return np.concatenate(shares, axis=1)
