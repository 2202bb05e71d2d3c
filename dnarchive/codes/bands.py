"""A read's band in a tree search: the 16 places in it at which a prefix may end, and how the band follows the beam."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dnarchive.codes.lanes import LANES, Lanes, lane, load, shift_down, shift_up, totals
from dnarchive.codes.noise import EDGE_REACH, Noise
from dnarchive.codes.windows import WindowArrays
from dnarchive.jit import i64, inline

PAD = 2 * LANES  # places on each side of a row, for a band to run into
STRAY_READ = 1e-3  # the prior odds that a read does not belong to its group
TINY = 1e-22  # keeps coefficients clear of denormal numbers, which are slow
_DRIFT = 128  # the lookahead table covers reads this much longer or shorter than the rest of the word
_ODD_LENGTH = 1e-5  # floor under the lookahead, for reads that lost a long stretch
_OFF_CENTRE = np.arange(LANES, dtype=np.float32) - (LANES - 1) / 2
_MOST_LEAN = 1.25  # a band slides when the best prefix sits further than this from its middle


class Ends(NamedTuple):
    """Where a word starts and ends in its read."""

    starts: np.ndarray  # `Noise.edges`, from left to right at a word's start
    edges: np.ndarray  # the same at its end
    lookahead: np.ndarray  # at [edge kind, r, _DRIFT + d]: the chance that the last r symbols give r - d bases


@lru_cache(maxsize=16)
def word_ends(noise: Noise, length: int, last_inserted: float = 0.0) -> Ends:
    """With `last_inserted`, a base is inserted with that chance after the last symbol too."""
    table = np.zeros((3, length + 1, 2 * _DRIFT + LANES), np.float32)
    mean = noise.deletion - noise.insertion
    # One symbol's drift, with the true mean and the variance that bursts add.
    variance = min(0.9, noise.length_spread(1) ** 2)
    one = np.array([(variance - mean) / 2, 1 - variance, (variance + mean) / 2]).clip(0)
    for kind, edge in enumerate(noise.edges[1]):
        row = np.zeros(table.shape[2])
        row[_DRIFT - EDGE_REACH : _DRIFT + EDGE_REACH + 1] = edge
        row = np.convolve(row, [last_inserted / 4, last_inserted, 1, 0, 0], "same")
        for remaining in range(length + 1):
            table[kind, remaining] = row + _ODD_LENGTH
            row = np.convolve(row, one, "same")
    return Ends(noise.edges[0, :, ::-1].copy(), noise.edges[1], table)


@inline
def open_band(windows: WindowArrays, window: int, ends: Ends, origin: np.ndarray) -> Lanes:
    """Gives the chances of the word's start. `origin` gets the band's place, the word's end, and that edge's kind."""
    origin[0] = PAD + windows.spans[window, 0] - EDGE_REACH
    origin[1] = PAD + windows.spans[window, 1]
    origin[2] = windows.edges[window, 1]
    return load(ends.starts, (windows.edges[window, 0], 0))


@inline
def ahead_of(lookahead: np.ndarray, origin: np.ndarray, remaining: int, step: int) -> Lanes:
    """The lookahead for a band once it has moved on by `step` bases, with so many symbols `remaining`."""
    drift = remaining - (origin[1] - origin[0] - step)
    return load(lookahead, (origin[2], remaining, min(max(_DRIFT + drift, 0), 2 * _DRIFT)))


@inline
def mass_and_slide(weight: Lanes, place: int, width: int) -> tuple[float, int]:
    """From the best child's `weight` in a band at this `place` of a padded row: the slide that keeps it central."""
    moments = totals(weight, weight * load(_OFF_CENTRE, 0), weight, weight)
    mass, lean = lane(moments, 0), lane(moments, 1)
    slide = i64(lean > _MOST_LEAN * mass) - i64(lean < -_MOST_LEAN * mass)
    return mass, max(-place - 1, min(slide, width - LANES - 1 - place))


@inline
def slid(band: Lanes, slide: float) -> Lanes:
    if slide > 0:
        return shift_down(band)
    if slide < 0:
        return shift_up(band)
    return band
