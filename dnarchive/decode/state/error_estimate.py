"""The errors of one archive's reads, as far as they are known."""

import numpy as np

from dnarchive.codes.noise import Noise
from dnarchive.decode.find_archives.tagged_reads import DescriptorOligo, body_windows
from dnarchive.decode.values.error_counts import PRIOR_BASES, ErrorCounts
from dnarchive.format.descriptor import TAG_LENGTH

WELL_SAMPLED = 4000  # reads aligned, after which smaller samples do
DESCRIPTOR_SAMPLE = 12  # reads of one descriptor oligo that are aligned at a time


class ErrorEstimate:
    def __init__(self) -> None:
        self.counts = ErrorCounts()  # in reads of data and parity oligos
        self._in_descriptors = ErrorCounts()

    @property
    def sample_size(self) -> int:
        return 128 if self.counts.aligned < WELL_SAMPLED else 4

    def add(self, counts: ErrorCounts) -> None:
        self.counts.add(counts)

    def add_descriptor_reads(self, oligo: DescriptorOligo) -> None:
        if self._in_descriptors.aligned < WELL_SAMPLED:
            windows = body_windows(oligo.reads[:DESCRIPTOR_SAMPLE])
            bodies = np.tile(oligo.body, (len(windows), 1))
            self._in_descriptors.add(ErrorCounts.of(windows, bodies, offset=TAG_LENGTH))

    def rates(self, prior_bases: float = 0.0) -> tuple[float, float, float]:
        """The run's error rates. While only the best reads decode, those of the descriptor tell more of the rest."""
        data, descriptor = self.counts.rates(prior_bases), self._in_descriptors.rates(prior_bases)
        floor = self._in_descriptors.least_total_rate()
        return descriptor if self.counts.aligned < self._in_descriptors.aligned / 4 or sum(data) < floor else data

    def noise(self) -> Noise:
        return self.counts.noise(self.rates(PRIOR_BASES))
