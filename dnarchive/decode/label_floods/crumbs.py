"""Reads of very short fragments. They are mostly primer and adapter, and so look like a flood."""

import numpy as np

from dnarchive.decode.label_floods.dimers import LONGEST_LEAD, inserts
from dnarchive.reads.batch import ReadBatch

LONGEST_CRUMB = 45  # bases: a primer, and too few others to tell one such read from the next
SHORT_INSERT, ONE_LENGTH = 80, 0.3  # a broken run's usual insert is shorter, and no length has this share of them


def are_crumbs(sizes: np.ndarray) -> np.ndarray:
    """A mask, from the sizes of the inserts. Reads without any insert are dimers."""
    return (sizes > LONGEST_LEAD) & (sizes <= LONGEST_CRUMB)


def look_broken(reads: ReadBatch) -> bool:
    """Whether the inserts are short and of all lengths. For a run with no archive to measure them on."""
    sizes = np.diff(inserts(reads).offsets)
    sizes = sizes[sizes > LONGEST_LEAD]
    return bool(len(sizes) and np.median(sizes) < SHORT_INSERT and np.bincount(sizes).max() < ONE_LENGTH * len(sizes))
