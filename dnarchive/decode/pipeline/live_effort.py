"""What a turn spends while more reads are coming: nothing on the margin, and little on groups that will grow."""

from collections.abc import Callable, Hashable

import numpy as np

WORK_PER_OLIGO = 3e4  # prefixes × bases: about what a plain restore spends, so that such work is only done sooner
SAMPLED_SHARE, LEAST_SAMPLED, MOST_SAMPLED = 1 / 8, 6e5, 4e6  # of a step's work
OVERTAKING_GROWTH = 0.03  # of the run, during a turn: so many new reads give more than its costliest searches
NEARLY_DONE = 0.005  # of the oligos needed: a search for so few is quicker than another turn
EASILY_GROUPED = 0.08  # errors a base. With fewer, a thorough grouping would hardly change the forecast.


class LiveEffort:
    """A turn that `only_measures` tries a sample of each search's groups, and the rest only if that pays.

    `searched` lasts from turn to turn. It has the id of the first read that a search has not been through.
    `growth` gives the share by which the run has grown since the turn's reads were taken.
    """

    def __init__(self, only_measures: bool, searched: dict[Hashable, int] | None, growth: Callable[[], float]) -> None:
        self.only_measures, self.searched, self._growth = only_measures, searched, growth
        self._forgone = {False: 0.0, True: 0.0}

    @property
    def forgone(self) -> int:
        """The oligos that its searches would have added, had they gone on."""
        return round(sum(self._forgone.values()))

    def note_forgone(self, by_lone_reads: bool, oligos: float) -> None:
        """A wider search would find those of the one before it too, and so takes its place."""
        self._forgone[by_lone_reads] = oligos

    def sample_of(self, work: np.ndarray) -> int:
        """How many groups, given the `work` up to and with each."""
        most = np.clip(SAMPLED_SHARE * work[-1], LEAST_SAMPLED, MOST_SAMPLED) if self.only_measures else LEAST_SAMPLED
        return int(np.searchsorted(work, most))

    def needs_no_regrouping(self, error_rate: float) -> bool:
        return self.only_measures and error_rate < EASILY_GROUPED

    def is_overtaken(self, share_lacking: float) -> bool:
        return not self.only_measures and share_lacking > NEARLY_DONE and self._growth() >= OVERTAKING_GROWTH

    def pays(self, gained: int, work: float) -> bool:
        return work <= WORK_PER_OLIGO * gained
