"""How a run's errors depend on their context, learnt from reads of the oligos that it has decoded so far."""

import threading

import numpy as np

from dnarchive.codes.learning import Examples, learn
from dnarchive.codes.learnt_errors import LearntErrors
from dnarchive.codes.noise import Noise
from dnarchive.decode.steps import log
from dnarchive.progress import Progress

FEWEST_EXAMPLES, MOST_EXAMPLES = 160, 16_000  # reads
GROWTH = 2  # of the examples, before it is learnt anew
MOST_STEPS = 40_000  # of learning, each on one read
LEAST_GAIN = 0.025  # of the bits that tell a read's word; with less, the quick model does as well in less time


class ContextEstimate:
    """Archives that share it may be decoded on several threads."""

    def __init__(self) -> None:
        self.learnt: LearntErrors | None = None
        self._examples: list[Examples] = []
        self._count = self._learnt_from = 0
        self._lock = threading.Lock()

    @property
    def wanted(self) -> int:
        """Further examples."""
        return max(0, MOST_EXAMPLES - self._count)

    def add(self, examples: Examples | None) -> None:
        with self._lock:
            if examples and self.wanted and len(examples.words):
                self._examples.append(examples.take(np.arange(min(len(examples.words), self.wanted))))
                self._count += len(self._examples[-1].words)

    def learn(self, noise: Noise, progress: Progress) -> None:
        """If the examples have grown enough since the last time."""
        with self._lock:
            if self._count < max(FEWEST_EXAMPLES, GROWTH * self._learnt_from):
                return
            progress.stage("Learning the run's errors")
            errors, self._learnt_from = (
                learn(Examples.joined(self._examples), noise, MOST_STEPS, LEAST_GAIN),
                self._count,
            )
            self.learnt = errors if errors.reads else None
            outcome = f"{errors.bits_after:.1f} with their context" if self.learnt else "their context tells little"
            log.debug("    Errors of %s reads: %.1f bits each, %s.", f"{self._count:,}", errors.bits_before, outcome)
