"""Random numbers inside the simulator's kernels, which pass the generator's state along by hand."""

import math

import numpy as np

from dnarchive.codes.splitmix import mix_word
from dnarchive.jit import inline

NEVER = 1e18  # a gap between events that is longer than any batch, yet fits 64 bits


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(1 << 63))


def gap_scale(chance: float) -> float:
    """For `geometric`, where an event has this chance at each base."""
    return 1 / max(-math.log1p(-chance), 1 / NEVER)


@inline
def uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """The generator's next state, and a number in (0, 1]."""
    state = mix_word(state)
    return state, (int(np.int64(state >> np.uint64(11))) + 1) * 2.0**-53


@inline
def below(state: np.uint64, count: int) -> tuple[np.uint64, int]:
    """The next state, and a whole number from 0 to `count` - 1."""
    state, draw = uniform(state)
    return state, math.ceil(draw * count) - 1


@inline
def geometric(state: np.uint64, scale: float, most: int) -> tuple[np.uint64, int]:
    """The next state, and the bases that pass before the next event."""
    state, draw = uniform(state)
    return state, int(min(-math.log(draw) * scale, float(most)))
