"""Predict whether a pool restores from a channel.

A measured table gives the chance that r reads fail to yield their oligo. Coverage gives the chances of each r.
Reed-Solomon then needs as many oligos as hold data. `benchmarks/planner_table.py` makes the table.
Where strands are broken or few, fragments must also cover the payload, as `fragment_cover` works out.
"""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dnarchive.format.descriptor import Descriptor
from dnarchive.format.profile import best_period, marker_bits
from dnarchive.lab.chain import folded, is_broken
from dnarchive.lab.channel import Channel
from dnarchive.planner.fragment_cover import NO_FLANKS, WITNESSES, Cover, Flanks, Shape, cover_of, witnesses_of

TABLE_PATH = Path(__file__).with_name("failures.json")
TABLE_CHECKSUM_BITS = 12
SURE = 3.1  # standard deviations of margin that count as success: 999 trials in 1,000
KNOWN_OLIGOS = 1000  # a larger pool gets the margin of this one: chance then matters less than the model's own error
MARKER_WASTE = 1.1  # × markers³ ÷ redundancy²: the bits that the tree search loses to markers, as against checks
MOST_DEPTH = 2000.0
# A stress of s divides the depth by s, multiplies the errors by s ** ERROR_STRESS and divides the surviving oligos
# by s ** LOSS_STRESS. The planner picks the pool that stands the most, since no run goes as expected.
ERROR_STRESS = 0.5
LOSS_STRESS = 0.15
COUNTED_LOSS_STRESS = 0.075  # in its place for whole molecules whose copies are told, which is the main cause of loss
COPIES_STRESS = 0.5  # where strands break, it divides any copies by s ** COPIES_STRESS, which stands for more breaks
# What the decoder makes of fragments. The first three are fitted to the oligos that it found in 22 restores near
# their limit: decay, Illumina and nanopore, 0.01 to 0.05 breaks per base, 80 to 300 nt, 15 kB to 1 MB. Each misfit was
# taken as a ratio of depths, and counted five times if it was too hopeful. The share is set just below its fit, 1.
# `python -m benchmarks fragment-forecasts` checks them.
MIN_OVERLAP = 8  # bases that two clean fragments must share; with many checks, the code makes do with fewer
OVERLAP_PER_ERROR = 500  # five more for each percent of errors, which also stands for short reads that join nothing
PLACED_SHARE = 0.98  # of the distinct fragments that were read, those that find their oligo
TIE_COST = 3.0  # two witnesses with errors at rate e are as bad as one with TIE_COST × e², as the table has it
# Fitted to replays of the nanopore run of Srinivasavaradhan et al., under codes with 5 to 36 bits of redundancy.
HELPLESS_REDUNDANCY = 6  # bits; with so few, a systematic error costs its oligo
FEW_READS_FACTOR = 2.2  # among three reads, so many more places go wrong in most of them
_STRESSES = (0.02, 50.0)
_FLOOR = 0.001  # the table's trials cannot show a smaller chance
_COUNTS = np.arange(48)  # of an oligo's reads; the last stands for any more
_ANY_WITNESSES = np.arange(WITNESSES[-1] + 1)


@cache
def _table() -> tuple[list[np.ndarray], np.ndarray]:
    """The logarithms of the axes, and the log-odds of failure."""
    table = json.loads(TABLE_PATH.read_text())
    failing = np.clip(table["failing"], _FLOOR, 1 - _FLOOR)
    # More redundancy, fewer errors and more reads never hurt: what says otherwise is the noise of the trials.
    failing = np.minimum.accumulate(np.minimum.accumulate(failing, axis=1), axis=3)
    axes = [np.log(table[name]) for name in ("lengths", "redundancies", "errors", "reads")]
    return axes, np.log(failing / (1 - failing))


def _between(values: np.ndarray, axis: np.ndarray, at: float) -> np.ndarray:
    place = float(np.interp(math.log(at), axis, np.arange(len(axis))))
    low = min(int(place), len(axis) - 2)
    return values[low] * (low + 1 - place) + values[low + 1] * (place - low)


@lru_cache(maxsize=256)
def _odds_by_error(length: int, redundancy: int) -> np.ndarray:
    axes, odds = _table()
    return _between(_between(odds, axes[0], length), axes[1], max(redundancy, 1) / length)


def _coverage(channel: Channel, depth: float) -> np.ndarray:
    """The chance of each number of reads, for an oligo that is not lost outright."""
    if channel.fixed_depth:
        return _exactly(depth, _COUNTS)
    return _negative_binomial(depth / (1 - channel.dropout), channel.spread, _COUNTS)


def _exactly(mean: float, counts: np.ndarray) -> np.ndarray:
    return np.clip(1 - np.abs(counts - min(mean, counts[-1])), 0, 1)


def _negative_binomial(mean: float, spread: float, counts: np.ndarray) -> np.ndarray:
    shape = 1 / max(spread, 1e-3) ** 2
    steps = np.log((counts[:-1] + shape) / counts[1:] * mean / (mean + shape))
    chances = np.exp(np.concatenate([[0], np.cumsum(steps)]) - shape * math.log1p(mean / shape))
    chances[-1] = max(0, 1 - chances[:-1].sum())
    return chances


def _error(channel: Channel, substitution: float, insertion: float, deletion: float) -> float:
    """The rate on the table's axis. A burst is one event, though a costlier one than a single deletion."""
    return substitution + insertion + deletion * (0.4 + 0.6 / channel.mean_burst)


def _total_error(channel: Channel) -> float:
    return _error(channel, channel.substitution, channel.insertion, channel.deletion)


def _useful(channel: Channel) -> float:
    """What a read is worth, given that some lack an end."""
    return (1 - 0.68 * channel.truncation) * (1 - 0.15 * channel.lost_ends)


def _grouped(error: float) -> float:
    """Noisy reads do not all find their group."""
    return float(np.interp(error, (0.05, 0.15, 0.24, 0.30, 0.36), (1, 0.9, 0.7, 0.3, 0.01)))


def _failing(odds: np.ndarray, error: float, reads: np.ndarray) -> np.ndarray:
    """The chance that each of these numbers of reads fails. `odds` is from `_odds_by_error`.

    Below the table's least error rate, failures come of one error each.
    """
    axes, _ = _table()
    by_reads = _between(odds, axes[2], max(1e-4, error))
    by_reads = by_reads + min(math.log(max(1e-6, error)) - axes[2][0], 0)
    return 1 / (1 + np.exp(-np.interp(np.log(np.maximum(reads, 1)), axes[3], by_reads)))


def oligo_yield(layout: Descriptor, channel: Channel, stress: float = 1.0, *, flanks: Flanks = NO_FLANKS) -> float:
    """The share of the oligos that reach Reed-Solomon, less those that it spends on wrong ones."""
    odds = _odds_by_error(layout.length, _redundancy_in_table(layout))
    channel = folded(channel, layout.length + sum(flanks))
    if channel.has_sample:
        chances, failing = _from_fragments(odds, Shape(layout.length, flanks), channel, stress)
    else:
        chances, failing = _from_whole_reads(odds, channel, stress)
    decoded = 1 - failing * (1 + 2.0 ** (3 - layout.checksum_bits))
    decoded[0] = 0
    if channel.systematic:
        errors = channel.systematic * layout.length * stress**ERROR_STRESS
        decoded *= _past_systematic(errors, _redundancy_in_table(layout), WITNESSES if channel.has_sample else _COUNTS)
    loss_stress = COUNTED_LOSS_STRESS if channel.copies and not is_broken(channel) else LOSS_STRESS
    return max(0.0, float(chances @ decoded)) * (1 - channel.dropout) / max(1.0, stress) ** loss_stress


def _past_systematic(errors: float, redundancy: int, reads: np.ndarray) -> np.ndarray:
    """The chance that an oligo's systematic errors, so many on average, are mended. Only its checks can do that.

    The table holds for one or two reads, which outvote no error in any case.
    """
    reads, weakness = np.maximum(reads, 1), min(1, HELPLESS_REDUNDANCY / max(redundancy, 1))
    unmended = errors * (1 + FEW_READS_FACTOR * (3 / reads) ** 4) * weakness ** np.minimum(reads - 1.3, 4)
    return np.where(reads < 3, 1, np.exp(-unmended))


def decoding_chances(layout: Descriptor, channel: Channel) -> np.ndarray:
    """That 0, 1, 2, ... reads of a whole molecule give their oligo."""
    odds = _odds_by_error(layout.length, _redundancy_in_table(layout))
    return np.append(0, 1 - _from_whole_reads(odds, channel, 1.0)[1][1:])


@lru_cache(maxsize=256)
def _redundancy_in_table(layout: Descriptor) -> int:
    """That of a code which decodes as well, and has the table's checksum and the planner's own marker period."""
    profile = layout.profile
    usual = marker_bits(layout.length, best_period(layout.length, profile.redundancy))
    wasted = MARKER_WASTE * max(0, profile.marker_bits**3 - usual**3) / profile.redundancy**2
    return max(profile.checks, round(profile.redundancy - wasted)) + layout.checksum_bits - TABLE_CHECKSUM_BITS


def _from_whole_reads(odds: np.ndarray, channel: Channel, stress: float) -> tuple[np.ndarray, np.ndarray]:
    """For each number of reads, its chance and the chance that it fails."""
    error = _total_error(channel) * stress**ERROR_STRESS
    failing = _failing(odds, error, _COUNTS * _grouped(error))
    return _coverage(channel, channel.depth * _useful(channel) / stress), failing


def _from_fragments(odds: np.ndarray, shape: Shape, channel: Channel, stress: float) -> tuple[np.ndarray, np.ndarray]:
    """For each number of witnesses, its chance of coming about and forming a chain, and the chance that this fails.

    It fails of the errors at its thin places, or because it has too few reads or too few molecules all over.
    """
    seen, (axes, _) = _witnessed(shape, channel, stress), _table()
    rare = np.minimum(seen.log_error_left - axes[2][0], 0)
    failing = 1 / (1 + np.exp(-np.interp(seen.log_error_left, axes[2], odds[:, 0]) - rare))
    for error, reads in seen.all_over:
        failing = np.maximum(failing, _failing(odds, error, reads))
    return seen.chained, failing


class _Witnessed(NamedTuple):
    """What does not depend on the code, by number of witnesses."""

    chained: np.ndarray
    log_error_left: np.ndarray  # in the consensus, per base
    all_over: list[tuple[float, np.ndarray]]  # an error rate, and how many independent looks a base gets against it


@lru_cache(maxsize=4096)
def _witnessed(shape: Shape, channel: Channel, stress: float) -> _Witnessed:
    cover = cover_of(shape, channel, _overlap(shape.payload, channel))
    error = _total_error(channel) * stress**ERROR_STRESS
    shared = _error(channel, *channel.shared_rates) * stress**ERROR_STRESS
    placed = 1 - (1 - PLACED_SHARE) * (1 - (1 - channel.breakage) ** shape.payload)  # a whole read needs no placing
    chained, repeats = _chains(cover, channel, stress, placed * _grouped(error))
    # A witness's reads outvote the errors that they do not share.
    once = repeats * math.exp(-repeats) / -math.expm1(-repeats) if repeats else 1.0
    own = error - shared
    of_witness = shared + own * once * (1 + repeats / 2 * min(1, TIE_COST * own))
    left = of_witness * (cover.single + cover.double * min(1, TIE_COST * of_witness))
    reads = repeats / -math.expm1(-repeats) if repeats else 1.0
    all_over = [(error, cover.mean * reads), *([(shared, cover.mean)] if shared else [])]
    return _Witnessed(chained, np.log(np.maximum(left, 1e-9)), all_over)


def _chains(cover: Cover, channel: Channel, stress: float, placed: float) -> tuple[np.ndarray, float]:
    """The chance of a chain of each of WITNESSES, if the oligo is not lost outright, and a fragment's mean reads."""
    present = 1 - channel.dropout
    reads = channel.depth * _useful(channel) / stress / (1 if channel.fixed_depth else present)
    copies = channel.copies and channel.copies / stress ** (COPIES_STRESS * is_broken(channel)) / present
    mean, repeats, chained = witnesses_of(cover, channel.sampling, reads, copies)
    if channel.fixed_depth and not copies:
        chances = _exactly(mean * placed, _ANY_WITNESSES)
    else:
        chances = _negative_binomial(max(mean * placed, 1e-9), channel.spread, _ANY_WITNESSES)
    return np.add.reduceat(chances, WITNESSES) * chained, repeats


def _overlap(length: int, channel: Channel) -> int:
    return min(MIN_OVERLAP + int(OVERLAP_PER_ERROR * _total_error(channel)), length // 2)


def covered_share(length: int, flanks: Flanks, channel: Channel, overlap: int | None = None) -> float:
    """The share of the oligos whose payload lies in one chain of the fragments read that can be joined."""
    channel = folded(channel, length + sum(flanks))
    cover = cover_of(Shape(length, flanks), channel, overlap or _overlap(length, channel))
    return float(_chains(cover, channel, 1.0, 1.0)[0].sum()) * (1 - channel.dropout)


def restores(layout: Descriptor, channel: Channel, *, flanks: Flanks = NO_FLANKS, archives: int = 1) -> bool:
    """Whether so many such `archives` can all be relied on for this very run, although the model is not exact."""
    spare = _divergence(layout, oligo_yield(layout, channel, flanks=flanks))
    return spare * min(layout.oligos, KNOWN_OLIGOS) >= SURE**2 / 2 + math.log(archives)


def withstands(layout: Descriptor, channel: Channel, stress: float, *, flanks: Flanks = NO_FLANKS) -> bool:
    """Whether every block gets enough oligos in 999 trials of 1,000, if the model is exact."""
    spare = _divergence(layout, oligo_yield(layout, channel, stress, flanks=flanks))
    return spare * layout.oligos / layout.blocks >= SURE**2 / 2 + math.log(layout.blocks)


def _divergence(layout: Descriptor, expected: float) -> float:
    """The exponent, for each oligo, of the binomial chance that too few are decoded."""
    needed, expected = layout.data_oligos / layout.oligos, min(expected, 1 - 1e-9)
    if expected <= needed:
        return 0.0
    return needed * math.log(needed / expected) + (1 - needed) * math.log((1 - needed) / (1 - expected))


def boundary(holds: Callable[[float], bool], good: float, bad: float) -> float | None:
    """The last value on the way from `good` to `bad` at which `holds` does, to about 0.2%."""
    if not holds(good):
        return None
    for _ in range(12):
        middle = math.sqrt(good * bad)
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def tolerance(layout: Descriptor, channel: Channel, *, flanks: Flanks = NO_FLANKS) -> float:
    """The most stress under which the pool restores: below 1, it fails on `channel` as it is."""
    return boundary(lambda stress: withstands(layout, channel, stress, flanks=flanks), *_STRESSES) or 0.0


def depth_needed(
    layout: Descriptor, channel: Channel, *, flanks: Flanks = NO_FLANKS, archives: int = 1
) -> float | None:
    """None if no depth will do."""
    loose = channel.changed(fixed_depth=False, sampling=replace(channel.sampling, read_once=False))

    def suffices(depth: float) -> bool:
        return restores(layout, loose.changed(depth=depth), flanks=flanks, archives=archives)

    return boundary(suffices, MOST_DEPTH, 0.05)


def depth_for_yield(layout: Descriptor, channel: Channel, share: float, *, flanks: Flanks = NO_FLANKS) -> float | None:
    """The depth at which `share` of the oligos would be decoded."""

    def suffices(depth: float) -> bool:
        return oligo_yield(layout, channel.changed(depth=depth), flanks=flanks) >= share

    return boundary(suffices, MOST_DEPTH, 0.0005)
