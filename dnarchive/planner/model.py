"""Predict whether a pool restores from a channel.

A measured table gives the chance that r reads fail to yield their oligo. Coverage gives the chances of each r.
Reed-Solomon then needs as many oligos as hold data. `benchmarks/planner_table.py` makes the table.
"""

import json
import math
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from dnarchive.format.descriptor import Descriptor
from dnarchive.lab.channel import Channel

TABLE_PATH = Path(__file__).with_name("failures.json")
TABLE_CHECKSUM_BITS = 12
SURE = 3.1  # standard deviations of margin that count as success: 999 trials in 1,000
MOST_DEPTH = 2000.0
# A stress of s divides the depth by s, multiplies the errors by s ** ERROR_STRESS and divides the surviving oligos
# by s ** LOSS_STRESS. The planner picks the pool that stands the most, since no run goes as expected.
ERROR_STRESS = 0.5
LOSS_STRESS = 0.15
_STRESSES = (0.02, 50.0)
_FLOOR = 0.001  # the table's trials cannot show a smaller chance
_COUNTS = np.arange(48)  # of an oligo's reads; the last stands for any more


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
        return np.clip(1 - np.abs(_COUNTS - min(depth, _COUNTS[-1])), 0, 1)
    mean, shape = depth / (1 - channel.dropout), 1 / max(channel.spread, 1e-3) ** 2
    steps = np.log((_COUNTS[:-1] + shape) / _COUNTS[1:] * mean / (mean + shape))
    chances = np.exp(np.concatenate([[0], np.cumsum(steps)]) - shape * math.log1p(mean / shape))
    chances[-1] = max(0, 1 - chances[:-1].sum())
    return chances


def oligo_yield(layout: Descriptor, channel: Channel, stress: float = 1.0) -> float:
    """The share of the oligos that reach Reed-Solomon, less those that it spends on wrong ones."""
    # A burst is one event, though a dearer one than a single deletion.
    deletions = channel.deletion * (0.4 + 0.6 / channel.mean_burst)
    error = max(1e-4, (channel.substitution + channel.insertion + deletions) * stress**ERROR_STRESS)
    axes, _ = _table()
    redundancy = layout.profile.redundancy + layout.checksum_bits - TABLE_CHECKSUM_BITS
    odds = _between(_odds_by_error(layout.length, redundancy), axes[2], error)
    # Noisy reads do not all find their group.
    grouped = float(np.interp(error, (0.05, 0.15, 0.24, 0.30, 0.36), (1, 0.9, 0.7, 0.3, 0.01)))
    reads = np.maximum(_COUNTS * grouped, 1)
    failing = 1 / (1 + np.exp(-np.interp(np.log(reads), axes[3], odds)))
    decoded = 1 - failing * (1 + 2.0 ** (3 - layout.checksum_bits))
    decoded[0] = 0
    useful = (1 - 0.68 * channel.truncation) * (1 - 0.15 * channel.lost_ends)
    coverage = _coverage(channel, channel.depth * useful / stress)
    return max(0.0, float(coverage @ decoded)) * (1 - channel.dropout) / max(1.0, stress) ** LOSS_STRESS


def restores(layout: Descriptor, channel: Channel, stress: float = 1.0) -> bool:
    """Whether every block gets enough oligos in 999 trials of 1,000, by the binomial tail's exponent."""
    needed, expected = layout.data_oligos / layout.oligos, min(oligo_yield(layout, channel, stress), 1 - 1e-9)
    if expected <= needed:
        return False
    divergence = needed * math.log(needed / expected) + (1 - needed) * math.log((1 - needed) / (1 - expected))
    return divergence * layout.oligos / layout.blocks >= SURE**2 / 2 + math.log(layout.blocks)


def _boundary(holds: Callable[[float], bool], good: float, bad: float) -> float | None:
    """The last value on the way from `good` to `bad` at which `holds` does, to about 0.2%."""
    if not holds(good):
        return None
    for _ in range(12):
        middle = math.sqrt(good * bad)
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def tolerance(layout: Descriptor, channel: Channel) -> float:
    """The most stress under which the pool restores: below 1, it fails on `channel` as it is."""
    return _boundary(lambda stress: restores(layout, channel, stress), *_STRESSES) or 0.0


def depth_needed(layout: Descriptor, channel: Channel) -> float | None:
    """None if no depth will do."""
    loose = channel.changed(fixed_depth=False)
    return _boundary(lambda depth: restores(layout, loose.changed(depth=depth)), MOST_DEPTH, 0.05)


def depth_for_yield(layout: Descriptor, channel: Channel, share: float) -> float | None:
    """The depth at which `share` of the oligos would be decoded."""
    return _boundary(lambda depth: oligo_yield(layout, channel.changed(depth=depth)) >= share, MOST_DEPTH, 0.0005)
