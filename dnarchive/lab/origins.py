"""Where each simulated base comes from. Every stage that copies bases hands this on, if it is given a `Traced` batch.

A molecule has one *part*, or several if it is a concatemer, and each part is of one oligo. An origin is one number:
the base's part, its place in that oligo, and in the lowest bit whether it is complemented.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from dnarchive.reads.batch import ReadBatch

NO_ORIGIN = -1  # of an inserted base, an adapter, a tail or foreign DNA. Any negative origin means the same.
PART_SHIFT = 33  # leaves 32 bits for the place


def _nothing() -> np.ndarray:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Traced(ReadBatch):
    origins: np.ndarray  # int64, one for each symbol
    oligos: np.ndarray = field(default_factory=_nothing)  # of each part, or FOREIGN
    first_parts: np.ndarray = field(default_factory=_nothing)  # of each molecule, and then the number of parts


def room_for_places(source: ReadBatch, size: int) -> np.ndarray:
    """For a kernel to note where it copies from. Unless `source` is traced, it is empty, and nothing is noted."""
    return np.zeros(size * isinstance(source, Traced), np.int64)


def followed(source: Traced, made: ReadBatch, places: np.ndarray, flips: np.ndarray | int = 0) -> Traced:
    """`places` holds each new base's place in `source`, or any place outside it. `flips` is 1 if it is complemented."""
    origins = np.append(source.origins, NO_ORIGIN)[np.where(places < len(source.origins), places, NO_ORIGIN)]
    return replace(source, symbols=made.symbols, offsets=made.offsets, origins=origins ^ flips)
