"""The candidates that enter a search: marker patterns, periods and graphs, drawn together at random."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from dnarchive.study.candidates import Banded, Candidate, Gallager, Peg, Task
from dnarchive.study.marker_code import PATTERNS, MarkerCode

NO_MARKERS = MarkerCode((), 1)
MARKER_PATTERNS = (
    *PATTERNS.values(),
    ("1x",),
    ("1x", "1x", "0x"),
    ("1x", "xx", "0x"),
    ("1x", "1x", "0x", "0x"),
    ("1x", "x1", "0x", "x0"),
    ("10", "0x"),
)
# Periods are set by the share of the redundancy that markers take, which suits every length and rate.
MARKER_SHARES = tuple(np.arange(0.1, 0.66, 0.05))
PEG_WEIGHTS = ((3,), (4,), (2, 3, 3, 3), (2, 3), (2, 2, 2, 3, 4), (2, 2, 3, 3, 6), (2, 3, 3, 4), (3, 3, 3, 5))
BANDED_WEIGHTS = (4, 6, 8)
BANDED_WINDOWS = (24, 32)  # a window of 16 has no more states than the widest beam holds
TAIL_SHARES = (0.04, 0.08, 0.12)  # of the redundancy; with no tail the right word seldom leads the list
CHECKSUMS = (6, 8)  # fewer bits let too many wrong words end the search; more take too much from the checks
UNMARKED_SHARE = 0.4  # of the banded candidates: the tree search, unlike the turbo loop, can start without markers
DRAWS = 20  # for each candidate wanted, since at high rates most do not fit

Option = TypeVar("Option")


def gallager_field(task: Task) -> list[Candidate]:
    """The paper's graph with HMC1, at each period worth a try."""
    field = (Candidate(_markers(PATTERNS["HMC1"], share, task), Gallager()) for share in MARKER_SHARES)
    return _fitting(list(field), task)


def peg_field(task: Task, size: int, rng: np.random.Generator) -> list[Candidate]:
    field = [Candidate(_any_markers(task, rng), Peg(_pick(PEG_WEIGHTS, rng))) for _ in range(DRAWS * size)]
    return _fitting(field, task)[:size]


def banded_field(task: Task, size: int, rng: np.random.Generator, checksum: int | None = None) -> list[Candidate]:
    field = []
    for _ in range(DRAWS * size):
        markers = NO_MARKERS if rng.random() < UNMARKED_SHARE else _any_markers(task, rng)
        tail = round(_pick(TAIL_SHARES, rng) * _redundancy(task))
        bits = _pick(CHECKSUMS, rng) if checksum is None else checksum
        field.append(Candidate(markers, Banded(_pick(BANDED_WEIGHTS, rng), _pick(BANDED_WINDOWS, rng), tail, bits)))
    return _fitting(field, task)[:size]


def _any_markers(task: Task, rng: np.random.Generator) -> MarkerCode:
    return _markers(_pick(MARKER_PATTERNS, rng), _pick(MARKER_SHARES, rng), task)


def _markers(pattern: tuple[str, ...], share: float, task: Task) -> MarkerCode:
    period = math.ceil(MarkerCode(pattern, len(pattern) + 1).marker_bits * task.length / (share * _redundancy(task)))
    return MarkerCode(pattern, max(min(period, task.length), len(pattern) + 1))


def _redundancy(task: Task) -> int:
    return 2 * task.length - task.message_bits


def _fitting(field: list[Candidate], task: Task) -> list[Candidate]:
    return [candidate for candidate in dict.fromkeys(field) if candidate.fits(task.length, task.message_bits)]


def _pick(options: Sequence[Option], rng: np.random.Generator) -> Option:
    return options[int(rng.integers(len(options)))]
