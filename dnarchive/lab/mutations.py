"""Errors and their quality scores: first runs of one base are shortened, and then errors fall at random.

A base falls in a class of confidence, by chances that depend on what happened to it. Its score is the true chance
that a base of that class is wrong, except in the Illumina style, which gives that machine's fixed scores.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from dnarchive.bases import BASE_MASK, QUALITY_SHIFT
from dnarchive.jit import kernel
from dnarchive.lab.channel import Channel
from dnarchive.lab.draws import NEVER, draw_seed, uniform
from dnarchive.lab.origins import NO_ORIGIN, Traced, followed, room_for_places
from dnarchive.lab.stages import MAX_ERROR_RATE
from dnarchive.reads.batch import ReadBatch

# What happened to a base. Until it is scored, a symbol holds this in place of its quality bin.
RIGHT, SUBSTITUTED, INSERTED, AFTER_DELETION = range(4)

DRAWS = 256  # one random byte picks a base's class
MIN_SCORE, MAX_SCORE = 2, 40  # the range that sequencers report

GRADES = 32  # levels of error rate among reads, equally common
WORST_READ = 0.9  # the error rate that no grade exceeds, so that its chances stay below 1
# An aligner takes an insertion near a deletion for substitutions. Both figures are fitted at 6 and 11% errors.
HIDING_REACH = 3.8  # bases within which that happens
SUBSTITUTIONS_PER_HIDDEN_PAIR = 0.8
COPY_BLOCK = 32  # bases in a vector register

# Relative chance of losing the base that makes a run 1, 2, ... long. With the other deletions of the nanopore preset,
# runs of 1 to 6 lose a base in 1.7, 3.7, 8.5, 18, 35 and 67% of reads, as measured. The last entry is for longer runs.
_RUN_LOSS = np.array([0, 0, 0.009, 0.038, 0.093, 0.198, 0.48, 0.1])
_RUN_LOSS_IN_RANDOM_DNA = float(_RUN_LOSS[1:] @ (0.75 * 0.25 ** np.arange(len(_RUN_LOSS) - 1)))
# The length of a run, by a bit for each of the last eight bases that repeats the one before it.
_RUN_OF_REPEATS = np.array([min((bits ^ (bits + 1)).bit_length(), len(_RUN_LOSS) - 1) for bits in range(256)])
MAX_RUN_LOSS = 0.95  # keeps the hazard finite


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


class Mutator:
    """The errors of a channel. `sample` shows how common long runs are, so that deletions total what was asked."""

    def __init__(self, channel: Channel, sample: ReadBatch) -> None:
        self._channel = channel = _with_hidden_errors(channel) if channel.aligned else channel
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
        hazards = -np.log1p(-self._run_loss)[_RUN_OF_REPEATS]
        is_lost = room_for_places(molecules, len(symbols))
        _shorten_runs(molecules.symbols, molecules.offsets, hazards, draw_seed(rng), symbols, offsets, is_lost)
        made = ReadBatch(symbols[: offsets[-1]], offsets)
        return followed(molecules, made, np.flatnonzero(is_lost == 0)) if isinstance(molecules, Traced) else made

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
        seed, places = draw_seed(rng), room_for_places(molecules, room + 1)
        _make_errors(molecules.symbols, molecules.offsets, grade, chances, bursts, seed, symbols, offsets, places)
        made = ReadBatch(symbols[: offsets[-1]], offsets)
        return followed(molecules, made, places[: offsets[-1]]) if isinstance(molecules, Traced) else made, grade


def _with_hidden_errors(channel: Channel) -> Channel:
    """The rates at which errors must be made for an aligner to count the channel's."""
    insertion, deletion = channel.insertion, channel.deletion
    pairs = HIDING_REACH * insertion * deletion / max(0.5, 1 - HIDING_REACH * (insertion + deletion))
    pairs = min(pairs, (MAX_ERROR_RATE - channel.error_rate) / 4)
    substitution = max(0, channel.substitution - SUBSTITUTIONS_PER_HIDDEN_PAIR * pairs)
    return channel.changed(substitution=substitution, insertion=insertion + pairs, deletion=deletion + pairs)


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


@kernel
def _shorten_runs(
    source: np.ndarray,
    starts: np.ndarray,
    hazards: np.ndarray,
    seed: int,
    target: np.ndarray,
    ends: np.ndarray,
    is_lost: np.ndarray,
) -> None:
    """Each base spends its hazard from an exponential budget, and the one that exhausts it is lost.

    `hazards` is indexed as _RUN_OF_REPEATS is, which needs no branch.
    `is_lost` marks the source's bases, unless it is empty.
    """
    written = 0
    state, draw = uniform(np.uint64(seed))
    budget = -math.log(draw)
    for read in range(len(starts) - 1):
        repeats, last = 0, -1
        for at in range(starts[read], starts[read + 1]):
            base = source[np.uint64(at)] & 3
            repeats = 2 * repeats + (base == last)
            last = base
            budget -= hazards[repeats & 0xFF]
            if budget < 0:
                state, draw = uniform(state)
                budget = -math.log(draw)
                if len(is_lost):
                    is_lost[at] = 1
            else:
                target[np.uint64(written)] = base
                written += 1
        ends[read + 1] = written


@kernel
def _make_errors(
    source: np.ndarray,
    starts: np.ndarray,
    grade: np.ndarray,
    chances: np.ndarray,
    bursts: np.ndarray,
    seed: int,
    target: np.ndarray,
    ends: np.ndarray,
    places: np.ndarray,
) -> None:
    """Copy a geometric number of bases, make one error, and repeat.

    chances[grade] holds the scale of that gap, then the cumulative shares of substitutions and insertions.
    `places` gets each written base's place in the source, unless it is empty.
    """
    written = 0
    state = np.uint64(seed)
    for read in range(len(grade)):
        scale, substitution, insertion = chances[grade[read], 0], chances[grade[read], 1], chances[grade[read], 2]
        at, end = starts[read], starts[read + 1]
        mark = 0
        while at < end:
            state, draw = uniform(state)
            gap = int(min(-math.log(draw) * scale, float(end - at)))
            # Whole blocks, where there is room, spare a loop whose length the processor cannot foresee.
            copied = min((gap // COPY_BLOCK + 1) * COPY_BLOCK, len(source) - at)
            for i in range(copied):
                target[np.uint64(written + i)] = source[np.uint64(at + i)] & 3
            target[written] |= mark
            if len(places):
                for i in range(gap + 1):  # with the next base, in case that is substituted
                    places[written + i] = at + i
            at += gap
            written += gap
            if at == end:
                break
            state, kind = uniform(state)
            state, draw = uniform(state)
            mark = 0
            if kind <= substitution:
                target[written] = (source[at] + math.ceil(3 * draw)) & 3 | SUBSTITUTED << QUALITY_SHIFT
                at += 1
                written += 1
            elif kind > insertion:
                mark = AFTER_DELETION << QUALITY_SHIFT
                at += 1
                going_on = bursts[0]
                while draw <= going_on:
                    at += 1
                    going_on = bursts[1]
                    state, draw = uniform(state)
            elif written + len(source) - at < len(target):
                target[written] = math.ceil(4 * draw) & 3 | INSERTED << QUALITY_SHIFT
                if len(places):
                    places[written] = NO_ORIGIN
                written += 1
        ends[read + 1] = written
