"""Substitutions, insertions and deletions: first runs of one base are shortened, then errors fall at random."""

import math
from statistics import NormalDist

import numpy as np

from dnarchive.bases import QUALITY_SHIFT
from dnarchive.jit import inline, kernel
from dnarchive.lab.channel import Channel
from dnarchive.lab.qualities import AFTER_DELETION, INSERTED, STYLES, SUBSTITUTED, add_scores, score_table
from dnarchive.reads.batch import ReadBatch

GRADES = 32  # levels of error rate among reads, equally common
WORST_READ = 0.9  # the error rate that no grade exceeds, so that its chances stay below 1
NEVER = 1e18  # a gap between errors that is longer than any batch, yet fits 64 bits

# Relative chance of losing the base that makes a run 1, 2, ... long. With the other deletions of the nanopore preset,
# runs of 1 to 6 lose a base in 1.7, 3.7, 8.5, 18, 35 and 67% of reads, as measured. The last entry is for longer runs.
_RUN_LOSS = np.array([0, 0, 0.009, 0.038, 0.093, 0.198, 0.48, 0.1])
_RUN_LOSS_IN_RANDOM_DNA = float(_RUN_LOSS[1:] @ (0.75 * 0.25 ** np.arange(len(_RUN_LOSS) - 1)))
MAX_RUN_LOSS = 0.95  # keeps the hazard finite


class Noise:
    """The errors of a channel. `sample` shows how common long runs are, so that deletions total what was asked."""

    def __init__(self, channel: Channel, sample: ReadBatch) -> None:
        self._channel = channel
        self._grades = _grades(channel)
        self._run_loss, self._shortened = _run_loss(channel, sample)
        self._scores = score_table(channel, self._grades)
        self._mate_scores = score_table(channel, self._grades, noticed_only=True)
        style = STYLES[channel.qualities]
        self._rates = np.array([channel.substitution, channel.insertion, channel.deletion - self._shortened])
        self._rates = np.maximum(self._rates, 0) / (1 - self._shortened)
        self._shared_rates = self._rates * [style.blind_substitutions, style.blind_insertions, 1]

    def read(self, molecules: ReadBatch, rng: np.random.Generator) -> ReadBatch:
        """One read of each molecule, with all the channel's errors, and qualities."""
        reads, grade = self._edit(self._shorten(molecules, rng), self._rates, rng)
        add_scores(reads, grade, self._scores, rng)
        return reads

    def damage(self, molecules: ReadBatch, rng: np.random.Generator) -> ReadBatch:
        """The errors that lie in the molecule itself, which both mates of a pair will show."""
        return self._edit(self._shorten(molecules, rng), self._shared_rates, rng)[0]

    def read_damaged(self, molecules: ReadBatch, rng: np.random.Generator) -> ReadBatch:
        """One read of each damaged molecule, with the rest of the errors, and qualities."""
        rates = (self._rates - self._shared_rates) / (1 + self._shared_rates[1] - self._shared_rates[2])
        reads, grade = self._edit(molecules, np.minimum(rates, WORST_READ / self._grades.max()), rng)
        add_scores(reads, grade, self._mate_scores, rng)
        return reads

    def _shorten(self, molecules: ReadBatch, rng: np.random.Generator) -> ReadBatch:
        if not self._shortened:
            return molecules
        symbols, offsets = np.empty_like(molecules.symbols), np.zeros_like(molecules.offsets)
        _shorten_runs(molecules.symbols, molecules.offsets, -np.log1p(-self._run_loss), _seed(rng), symbols, offsets)
        return ReadBatch(symbols[: offsets[-1]], offsets)

    def _edit(self, molecules: ReadBatch, rates: np.ndarray, rng: np.random.Generator) -> tuple[ReadBatch, np.ndarray]:
        """Edited molecules, whose symbols are marked with what happened to them, and the grade of each."""
        channel = self._channel
        substituted, inserted, deleted = np.outer(rates, self._grades)
        # A step copies a base, substitutes it, inserts one or deletes a burst. These count steps per base.
        events = np.cumsum([substituted, inserted, deleted / channel.mean_burst], axis=0)
        steps = events[2] + 1 - substituted - deleted
        hazard = np.maximum(-np.log1p(-events[2] / steps), 1 / NEVER)
        chances = np.column_stack([1 / hazard, *(events[:2] / np.maximum(events[2], 1 / NEVER))])
        grade = rng.integers(0, len(self._grades), len(molecules))
        room = int((len(molecules.symbols) + 100) * (1.1 + 2 * inserted.max()))
        symbols, offsets = np.empty(room, np.uint8), np.zeros_like(molecules.offsets)
        bursts = np.array([channel.burst, channel.burst if channel.long_burst is None else channel.long_burst], float)
        _make_errors(molecules.symbols, molecules.offsets, grade, chances, bursts, _seed(rng), symbols, offsets)
        return ReadBatch(symbols[: offsets[-1]], offsets), grade


def _grades(channel: Channel) -> np.ndarray:
    """Factors on the error rates: quantiles of a log-normal distribution, with a mean of 1."""
    if not channel.read_spread or not channel.error_rate:
        return np.ones(1)
    normal = NormalDist(0, math.sqrt(math.log1p(channel.read_spread**2)) or 1 / NEVER)
    grades = np.exp([normal.inv_cdf((grade + 0.5) / GRADES) for grade in range(GRADES)])
    grades /= grades.mean()
    excess, allowed = grades.max() - 1, WORST_READ / channel.error_rate - 1
    return 1 + (grades - 1) * allowed / max(excess, allowed)


def _run_loss(channel: Channel, sample: ReadBatch) -> tuple[np.ndarray, float]:
    """The chance of losing a base by its place in a run, and the share of the sample's bases so lost."""
    chances = _RUN_LOSS * (channel.deletion * channel.homopolymer / _RUN_LOSS_IN_RANDOM_DNA)
    if not chances.any() or not len(sample.symbols):
        return chances, 0.0
    chances = np.minimum(chances, MAX_RUN_LOSS)
    places = np.arange(len(sample.symbols))
    run_starts = np.maximum.accumulate(np.where(np.diff(sample.symbols, prepend=255) != 0, places, 0))
    lost = float(chances[np.minimum(places - run_starts + 1, len(chances) - 1)].mean())
    return chances * channel.deletion / max(lost, channel.deletion), min(lost, channel.deletion)


def _seed(rng: np.random.Generator) -> np.ndarray:
    return rng.bit_generator.random_raw(1)


@inline
def _uniform(state: np.ndarray) -> float:
    """The next number of SplitMix64, scaled into (0, 1]."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (state[0] ^ (state[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (int(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) + 1) * 2.0**-53


@kernel
def _shorten_runs(
    source: np.ndarray, starts: np.ndarray, hazards: np.ndarray, state: np.ndarray, target: np.ndarray, ends: np.ndarray
) -> None:
    """Each base spends its hazard from an exponential budget, and the one that exhausts it is lost."""
    written = 0
    budget = -math.log(_uniform(state))
    for read in range(len(starts) - 1):
        run, last = 0, -1
        for symbol in source[starts[read] : starts[read + 1]]:
            run = min(run * (symbol & 3 == last) + 1, len(hazards) - 1)
            last = symbol & 3
            budget -= hazards[run]
            if budget < 0:
                budget = -math.log(_uniform(state))
            else:
                target[written] = last
                written += 1
        ends[read + 1] = written


@kernel
def _make_errors(
    source: np.ndarray,
    starts: np.ndarray,
    grade: np.ndarray,
    chances: np.ndarray,
    bursts: np.ndarray,
    state: np.ndarray,
    target: np.ndarray,
    ends: np.ndarray,
) -> None:
    """Copy a geometric number of bases, make one error, and repeat.

    chances[grade] holds the scale of that gap, then the cumulative shares of substitutions and insertions.
    """
    written = 0
    for read in range(len(grade)):
        scale, substitution, insertion = chances[grade[read], 0], chances[grade[read], 1], chances[grade[read], 2]
        at, end = starts[read], starts[read + 1]
        after_deletion = False
        while at < end:
            gap = int(min(-math.log(_uniform(state)) * scale, float(end - at)))
            origin, into = source[at : at + gap], target[written : written + gap]
            for i in range(gap):
                into[i] = origin[i] & 3
            if after_deletion and gap:
                into[0] |= AFTER_DELETION << QUALITY_SHIFT
            at += gap
            written += gap
            if at == end:
                break
            kind = _uniform(state)
            after_deletion = kind > insertion
            if kind <= substitution:
                target[written] = (source[at] + math.ceil(3 * _uniform(state))) & 3 | SUBSTITUTED << QUALITY_SHIFT
                at += 1
                written += 1
            elif after_deletion:
                at += 1
                going_on = bursts[0]
                while _uniform(state) <= going_on:
                    at += 1
                    going_on = bursts[1]
            elif written + len(source) - at < len(target):
                target[written] = math.ceil(4 * _uniform(state)) & 3 | INSERTED << QUALITY_SHIFT
                written += 1
        ends[read + 1] = written
