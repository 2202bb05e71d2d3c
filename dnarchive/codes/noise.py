"""What the decoders assume about the errors in a read."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, QUALITY_BINS, QUALITY_SHIFT, UNKNOWN
from dnarchive.codes.checked_arrays import checked_array
from dnarchive.codes.checked_numbers import use_plain_numbers
from dnarchive.codes.windows import BOUNDED
from dnarchive.errors import DnarchiveError

EDGE_REACH = 8  # bases by which a window's edge may be off
_OPEN_SPREAD = 2.5  # standard deviation of an open edge, in bases
_EVEN = (1.0,) * QUALITY_BINS


class Transitions(NamedTuple):
    """The chances that a run of insertions starts and goes on, and the same for deletions."""

    insert: float
    insert_more: float
    delete: float
    delete_more: float


@dataclass(frozen=True)
class Noise:
    """Before each symbol the channel inserts random bases; then it deletes the symbol, or sends it, perhaps changed.

    Weights are likelihood ratios against a read of random bases, so that a base that says nothing weighs 1.
    """

    substitution: float
    insertion: float
    deletion: float
    deletion_burst: float = 0.0  # chance that a deletion goes on, if that is more than `deletion`
    insertion_burst: float = 0.0
    # For each quality bin, how much more common it is among right, wrong and inserted bases than among all.
    quality_if_right: tuple[float, ...] = _EVEN
    quality_if_wrong: tuple[float, ...] = _EVEN
    quality_if_inserted: tuple[float, ...] = _EVEN
    # For a word's start and its end, if molecules often lose it: the chances that one lacks 0, 1, ... bases there.
    frayed: tuple[tuple[float, ...], tuple[float, ...]] = ((), ())

    def __post_init__(self) -> None:
        use_plain_numbers(self)

    def check(self) -> None:
        """Refuse what is no channel: a decoder's band would then leave its arrays."""
        rates = self.substitution, self.insertion, self.deletion, 1 - (self.insertion + self.deletion)
        bursts = self.deletion_burst, self.insertion_burst
        if not (all(0 <= rate <= 1 for rate in rates) and all(0 <= burst < 1 for burst in bursts)):
            raise DnarchiveError(
                f"`noise` has the rates {rates[:3]} and the bursts {bursts}. "
                "Give rates from 0 to 1, also for insertions and deletions together, and bursts from 0 to below 1."
            )
        if min(len(self.quality_if_right), len(self.quality_if_wrong)) < QUALITY_BINS:
            raise DnarchiveError(f"`noise` needs a weight for each of the {QUALITY_BINS} quality bins.")
        if self.frayed[2:] or any(end and not (len(end) == EDGE_REACH + 1 and end[0] > 0) for end in self.frayed):
            raise DnarchiveError(f"`noise.frayed` needs no chances for an end, or {EDGE_REACH + 1}, the first above 0.")
        checked_array("noise.emission", self.emission, np.float32, (256, 4), 0, np.inf)
        checked_array("noise.edges", self.edges, np.float32, (2, 3, 2 * EDGE_REACH + 1), 0, 1)

    @property
    def total(self) -> float:
        return self.substitution + self.insertion + self.deletion

    def read_length(self, length: int) -> float:
        """The mean length of a read of `length` symbols."""
        return length * (1 + self.insertion - self.deletion)

    def length_spread(self, length: int) -> float:
        """The standard deviation of that length."""
        lost, gained = ((1 + burst) / (1 - burst) for burst in (self.deletion_burst, self.insertion_burst))
        return float(np.sqrt(length * (self.deletion * lost + self.insertion * gained)))

    @property
    def transitions(self) -> Transitions:
        insert_more, delete_more = max(self.insertion, self.insertion_burst), max(self.deletion, self.deletion_burst)
        insert, delete = self.insertion * (1 - insert_more), self.deletion * (1 - delete_more) / (1 - self.deletion)
        return Transitions(float(insert), float(insert_more), float(delete), float(delete_more))

    @cached_property
    def emission(self) -> np.ndarray:
        """The weight of a read's symbol given that x was sent, shape (256, 4)."""
        symbols = np.arange(256)
        base, quality = symbols & BASE_MASK, symbols >> QUALITY_SHIFT
        right = 4 * (1 - self.substitution) * np.array(self.quality_if_right)[quality]
        wrong = 4 * self.substitution / 3 * np.array(self.quality_if_wrong)[quality]
        weights = np.where(base[:, None] == np.arange(4), right[:, None], wrong[:, None])
        weights[base >= UNKNOWN] = 1
        return weights.astype(np.float32)

    @cached_property
    def inserted(self) -> np.ndarray:
        """The weight of a read's symbol given that it was inserted, shape (256,)."""
        symbols = np.arange(256)
        weights = np.array(self.quality_if_inserted)[symbols >> QUALITY_SHIFT]
        return np.where(symbols & BASE_MASK < UNKNOWN, weights, 1).astype(np.float32)

    @cached_property
    def edges(self) -> np.ndarray:
        """The chance that an edge lies d bases further out than it seems, at [side, kind, d + EDGE_REACH]."""
        away = np.abs(np.arange(-EDGE_REACH, EDGE_REACH + 1))
        bounded = np.where(away == 0, 1, min(0.1, 0.005 + self.total) * 0.25 ** (away - 1.0))
        kinds = np.array(2 * [[away == 0, bounded, np.exp(-0.5 * (away / _OPEN_SPREAD) ** 2)]])
        for side, frayed in enumerate(self.frayed):
            if frayed:
                kinds[side, BOUNDED, EDGE_REACH:] = np.array(frayed) / frayed[0]
        return (kinds / kinds.sum(axis=2, keepdims=True)).astype(np.float32)
