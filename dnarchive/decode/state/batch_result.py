"""What the first pass makes of one batch. Workers send it, and the journal stores it."""

from dataclasses import dataclass, field

import numpy as np

from dnarchive.decode.find_archives.tagged_reads import TaggedBatch
from dnarchive.decode.find_archives.tags import TagHits
from dnarchive.decode.state.read_fates import Fates
from dnarchive.decode.state.read_store import HeldReads
from dnarchive.decode.values.decoded import Decoded
from dnarchive.format.descriptor import Descriptor
from dnarchive.reads.batch import ReadBatch


@dataclass(frozen=True)
class BatchResult:
    reads: int
    decoded: dict[Descriptor, Decoded]
    assigned: dict[Descriptor, int]  # reads, for the same archives
    pending: ReadBatch  # the reads that may still yield an oligo
    fates: Fates  # of those
    tags: TagHits  # among them
    digest: bytes  # of the whole batch; empty unless the run keeps a journal
    used_sample: ReadBatch = field(default_factory=lambda: ReadBatch.of_arrays([]))  # of the reads that were assigned
    held: HeldReads | None = None  # the pending reads, if a worker keeps them. `pending` is then only for a journal.
    tagged: TaggedBatch | None = None  # searched in place of `pending`. It may hold reads of the batches before.
    prints: np.ndarray | None = None  # by which each of its reads is known again, if the run is or was watched
