"""Quality scores for simulated bases.

A base falls in a class of confidence, by chances that depend on what happened to it. Its score is the true chance
that a base of that class is wrong, except in the Illumina style, which gives that machine's fixed scores.
"""

from dataclasses import dataclass

import numpy as np

from dnarchive.bases import BASE_MASK, QUALITY_SHIFT
from dnarchive.jit import kernel
from dnarchive.lab.channel import Channel
from dnarchive.reads.batch import ReadBatch

# What happened to a base. Until it is scored, a symbol holds this in place of its quality bin.
RIGHT, SUBSTITUTED, INSERTED, AFTER_DELETION = range(4)

DRAWS = 256  # one random byte picks a base's class
MIN_SCORE, MAX_SCORE = 2, 40  # the range that sequencers report


@dataclass(frozen=True)
class Style:
    """Shares of the classes, from the least sure to the surest, and which errors the sequencer cannot notice."""

    right: tuple[float, ...]
    doubted: tuple[float, ...]  # among the errors that it can notice
    blind_substitutions: float = 0.0  # made in synthesis or PCR, and so read with full confidence
    blind_insertions: float = 0.0
    blind_deletions: float = 1.0  # the others lower the score of the next base
    scores: tuple[int, ...] | None = None


# Measured on the primers in raw R9.4.1 nanopore reads, and on a NovaSeq run aligned to its pool.
_NANOPORE_RIGHT = (0.008, 0.054, 0.074, 0.069, 0.069, 0.105, 0.222, 0.399)
_NANOPORE_WRONG = (0.055, 0.317, 0.232, 0.141, 0.066, 0.063, 0.058, 0.068)
STYLES = {
    "graded": Style(_NANOPORE_RIGHT, _NANOPORE_WRONG),
    "weak": Style(_NANOPORE_RIGHT, _NANOPORE_WRONG, blind_substitutions=0.8, blind_insertions=1),
    "nanopore": Style(_NANOPORE_RIGHT, _NANOPORE_WRONG, blind_deletions=0.15),
    "illumina": Style((0.004, 0.012, 0.984), (0.89, 0.11, 0), 0.46, 1, scores=(12, 24, 40)),
}


def score_table(channel: Channel, grades: np.ndarray, *, noticed_only: bool = False) -> np.ndarray:
    """Quality bits by [grade, what happened, random byte], for reads whose error rates are `grades` times the mean.

    `noticed_only` is for a pass that makes only the errors that the sequencer can notice.
    """
    style = STYLES[channel.qualities]
    right, doubted = np.array(style.right), np.array(style.doubted)
    blind = np.array([1, style.blind_substitutions, style.blind_insertions, style.blind_deletions])[:, None]
    shares = blind * right + (1 - blind) * doubted
    scores = np.tile(style.scores, (len(grades), 1)) if style.scores else _true_scores(channel, grades, shares)
    if noticed_only:
        shares[[SUBSTITUTED, INSERTED]] = doubted
    classes = np.array([np.searchsorted(np.cumsum(row), (np.arange(DRAWS) + 0.5) / DRAWS) for row in shares])
    return np.ascontiguousarray((1 + np.round(scores[:, classes] / 2)).astype(np.uint8) << QUALITY_SHIFT)


def add_scores(reads: ReadBatch, grade: np.ndarray, table: np.ndarray, rng: np.random.Generator) -> None:
    """Replace each symbol's mark of what happened by a quality bin."""
    draws = rng.bit_generator.random_raw(len(reads.symbols) // 8 + 1).view(np.uint8)
    _score(reads.symbols, reads.offsets, grade, table.reshape(len(table), -1), draws)


def _true_scores(channel: Channel, grades: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Phred scores by [grade, class], from Bayes' rule."""
    gaps = channel.deletion * (1 - channel.homopolymer) / channel.mean_burst
    bases = np.outer(grades, [0, channel.substitution, channel.insertion, gaps])
    bases[:, RIGHT] = np.maximum(0, 1 - grades * (channel.substitution + channel.deletion + gaps))
    wrong = bases[:, [SUBSTITUTED, INSERTED]] @ shares[[SUBSTITUTED, INSERTED]] / (bases @ shares)
    return np.maximum(MIN_SCORE, -10 * np.log10(np.maximum(wrong, 10 ** (-MAX_SCORE / 10))))


@kernel
def _score(symbols: np.ndarray, offsets: np.ndarray, grade: np.ndarray, table: np.ndarray, draws: np.ndarray) -> None:
    for read in range(len(grade)):
        own, drawn, row = symbols[offsets[read] : offsets[read + 1]], draws[offsets[read] :], table[grade[read]]
        for i in range(len(own)):
            own[i] = (own[i] & BASE_MASK) | row[(own[i] >> QUALITY_SHIFT) * DRAWS + drawn[i]]
