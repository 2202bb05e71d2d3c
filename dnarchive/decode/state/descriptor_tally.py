"""The reads of each of an archive's descriptor oligos: how many there are, and their errors."""

from collections import Counter, defaultdict
from statistics import median_low

import numpy as np

from dnarchive.decode.find_archives.tagged_reads import DescriptorOligo, body_windows
from dnarchive.decode.values.crowds import CROWD_DEPTHS, LEAST_CROWD
from dnarchive.decode.values.error_counts import ErrorCounts
from dnarchive.format.descriptor import TAG_LENGTH

DESCRIPTOR_SAMPLE = 12  # reads of one descriptor oligo that are aligned at a time


class DescriptorTally:
    def __init__(self, most_aligned: int) -> None:
        self.reads: Counter[bytes] = Counter()  # by payload
        self.errors = ErrorCounts()  # of the oligos that are no crowd
        self._most_aligned = most_aligned
        self._errors_of: dict[bytes, ErrorCounts] = defaultdict(ErrorCounts)
        self._crowds: set[bytes] = set()

    def add(self, oligo: DescriptorOligo) -> None:
        payload = oligo.payload.tobytes()
        self.reads[payload] += len(oligo.reads)
        self._leave_out_crowds()
        own = self._errors_of[payload]
        # In a deep run the first oligo to be added seems a crowd until the others follow, so it keeps a sample.
        if not own.aligned if payload in self._crowds else self.errors.aligned < self._most_aligned:
            windows = body_windows(oligo.reads[:DESCRIPTOR_SAMPLE])
            counts = ErrorCounts.of(windows, np.tile(oligo.body, (len(windows), 1)), offset=TAG_LENGTH)
            own.add(counts)
            if payload not in self._crowds:
                self.errors.add(counts)

    def _leave_out_crowds(self) -> None:
        limit = max(LEAST_CROWD, CROWD_DEPTHS * median_low([1, *self.reads.values()]))
        crowds = {payload for payload, reads in self.reads.items() if reads > limit}
        if crowds != self._crowds:
            self._crowds, self.errors = crowds, ErrorCounts()
            for payload, counts in self._errors_of.items():
                if payload not in crowds:
                    self.errors.add(counts)
