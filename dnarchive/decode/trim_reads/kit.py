"""What a run's reads hold besides payload."""

from dataclasses import dataclass, field

import numpy as np

LONGEST_TAIL = 48


@dataclass(frozen=True)
class Tails:
    """For each kind of end, numbered 2 × its side + what lay beyond it: NOTHING or an ADAPTER."""

    letters: np.ndarray = field(default_factory=lambda: np.zeros(4, np.int64))  # bit x is set if tails hold base x
    # By how many such bases an end has in a row, how many to trim.
    trims: np.ndarray = field(default_factory=lambda: np.zeros((4, LONGEST_TAIL + 1), np.int64))


@dataclass(frozen=True)
class Kit:
    adapters: tuple[np.ndarray, ...] = ()  # and primers, barcodes and any other fixed sequence, on one strand
    tails: Tails = field(default_factory=Tails)
    read_length: int = 0  # at which the sequencer stops, if it does
    spacers: tuple[int, ...] = (0, 0, 0, 0)  # for each kind of end: random bases inside any tail, such as a UMI
