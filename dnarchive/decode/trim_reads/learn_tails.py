"""Find low-complexity tails, such as the C and T that a kit for single strands adds, or poly-A."""

from itertools import combinations

import numpy as np

from dnarchive.bases import BASE_MASK, UNKNOWN
from dnarchive.decode.trim_reads.kit import LONGEST_TAIL, Tails
from dnarchive.decode.trim_reads.trimming import Pieces

FEWEST_ENDS = 40
LEAST_GAIN = 0.5  # bits an end by which a tail must explain the runs better than chance does
LEFT_ON = 0.15  # the chance that a trimmed end still holds a base of its tail
_ALPHABETS = [letters for size in (1, 2) for letters in combinations(range(4), size)]


def learn_tails(symbols: np.ndarray, pieces: Pieces) -> Tails:
    """From pieces whose tails are still on."""
    tails, inward = Tails(), np.arange(LONGEST_TAIL)
    for kind in range(len(tails.letters)):
        side, beside = divmod(kind, 2)
        spans = pieces.spans[pieces.beside[:, side] == beside]
        if len(spans) < FEWEST_ENDS:
            continue
        places = spans[:, 1:] - 1 - inward if side else spans[:, :1] + inward
        inside = inward < spans[:, 1:] - spans[:, :1]
        ends = np.where(inside, symbols[places.clip(0, len(symbols) - 1)] & BASE_MASK, UNKNOWN)
        letters, runs = max(((one, _run_shares(ends, one)) for one in _ALPHABETS), key=lambda pair: _gain(*pair))
        if _gain(letters, runs) >= LEAST_GAIN + 8 / np.sqrt(len(spans)):
            tails.letters[kind] = sum(1 << base for base in letters)
            tails.trims[kind] = _trims(runs, len(letters) / 4, len(spans))
    return tails


def _run_shares(ends: np.ndarray, letters: tuple[int, ...]) -> np.ndarray:
    """How often an end has 0, 1, 2, ... of these letters in a row."""
    runs = np.logical_and.accumulate((ends == letters[0]) | (ends == letters[-1]), axis=1).sum(axis=1)
    return np.bincount(runs, minlength=LONGEST_TAIL + 1) / len(runs)


def _gain(letters: tuple[int, ...], runs: np.ndarray) -> float:
    """Only runs that are commoner than by chance count: a tail of C also makes runs of A rare."""
    chance, seen = len(letters) / 4, np.flatnonzero(runs[1:]) + 1
    return float(runs[seen] @ np.log2(runs[seen] / ((1 - chance) * chance**seen)).clip(0))


def _trims(runs: np.ndarray, chance: float, ends: int) -> np.ndarray:
    """A run is the tail and then bases of the fragment that fit by `chance`. Undoing that gives the tails' lengths."""
    lengths = (runs - chance * np.append(0, runs[:-1])).clip(0)
    lengths[lengths < 3 * np.sqrt(2 * runs / ends)] = 0
    trims = np.arange(len(runs))
    for run in range(len(runs)):
        odds = np.cumsum(lengths[: run + 1] * chance ** np.arange(run, -1, -1.0))
        trims[run] = np.searchsorted(odds, (1 - LEFT_ON) * odds[-1]) if odds[-1] else run
    return trims
