"""The errors of one archive's reads, as far as they are known."""

from dnarchive.codes.noise import Noise
from dnarchive.decode.find_archives.tagged_reads import DescriptorOligo
from dnarchive.decode.state.descriptor_tally import DescriptorTally
from dnarchive.decode.values.error_counts import PRIOR_BASES, ErrorCounts

WELL_SAMPLED = 4000  # reads aligned, after which smaller samples do


class ErrorEstimate:
    def __init__(self) -> None:
        self.counts = ErrorCounts()  # in reads of data and parity oligos
        self.descriptors = DescriptorTally(WELL_SAMPLED)
        self._is_measured = False

    @property
    def sample_size(self) -> int:
        return 128 if self.counts.aligned < WELL_SAMPLED else 4

    def add(self, counts: ErrorCounts) -> None:
        if not self._is_measured:
            self.counts.add(counts)

    def replace(self, counts: ErrorCounts) -> None:
        """With those of trimmed fragments. Counts from untrimmed reads take a kit's tails for errors."""
        self.counts, self._is_measured = counts, True

    def add_descriptor_reads(self, oligo: DescriptorOligo) -> None:
        self.descriptors.add(oligo)

    def rates(self, prior_bases: float = 0.0) -> tuple[float, float, float]:
        """The run's error rates. While only the best reads decode, those of the descriptor tell more of the rest."""
        data, descriptor = self.counts.rates(prior_bases), self.descriptors.errors.rates(prior_bases)
        if self._is_measured:
            return data
        floor = self.descriptors.errors.least_total_rate()
        return descriptor if self.counts.aligned < self.descriptors.errors.aligned / 4 or sum(data) < floor else data

    def noise(self) -> Noise:
        return self.counts.noise(self.rates(PRIOR_BASES))
