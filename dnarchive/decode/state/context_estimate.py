"""How a run's errors depend on their context, learnt from reads of the oligos that it has decoded so far."""

import numpy as np

from dnarchive.codes.learning import Examples, learn
from dnarchive.codes.learnt_errors import LearntErrors
from dnarchive.codes.noise import Noise

FEWEST_EXAMPLES, MOST_EXAMPLES = 160, 16_000  # reads
GROWTH = 2  # of the examples, before it is learnt anew
MOST_STEPS = 40_000  # of learning, each on one read. They take about two seconds.
STEPS_AN_EXAMPLE = 4  # more gain little
LEAST_GAIN = 0.025  # of the bits that tell a read's word; with less, the quick model does as well in less time


class ContextEstimate:
    """Archives on several threads may share one. While one thread learns, the others go by what there is."""

    def __init__(self) -> None:
        self.learnt: LearntErrors | None = None
        self._examples: list[Examples] = []
        self._count = self._learnt_from = 0

    @property
    def wanted(self) -> int:
        """Further examples."""
        return max(0, MOST_EXAMPLES - self._count)

    @property
    def is_due(self) -> bool:
        return self._count >= max(FEWEST_EXAMPLES, GROWTH * self._learnt_from)

    def add(self, examples: Examples | None) -> None:
        if examples and (count := min(len(examples.words), self.wanted)):
            self._examples.append(examples.take(np.arange(count)))
            self._count += count

    def learn(self, noise: Noise) -> LearntErrors:
        """Gives the outcome, even if that is not kept."""
        self._learnt_from = self._count
        steps = min(MOST_STEPS, STEPS_AN_EXAMPLE * self._count)
        errors = learn(Examples.joined(self._examples[:]), noise, steps, LEAST_GAIN)
        self.learnt = errors if errors.knows_context else None
        return errors
