"""What the reads of one archive look like in one run."""

from dataclasses import dataclass

import numpy as np

from dnarchive.codes.noise import Noise
from dnarchive.decode.values.fold import Fold
from dnarchive.format.descriptor import Descriptor


@dataclass(frozen=True)
class Layout:
    """What surrounds the payload in a run's reads."""

    left: str = ""  # the flanks, on the payload's strand; N is a base that varies
    right: str = ""
    lead: int = 0  # the usual number of bases before the payload in a read, and after it
    trail: int = 0
    tells_strand: bool = True  # primers do; adapters that were ligated to either end do not
    back_to_back: bool = False  # payloads often follow each other with no flank between them


@dataclass(frozen=True)
class ReadModel:
    """The archive's code, and what is learnt of its run. It is all that a worker needs to decode."""

    descriptor: Descriptor
    layouts: tuple[Layout, ...]
    noise: Noise
    sample_size: int  # reads of a batch to learn the errors from
    fold: Fold | None = None  # of the reads that are two mates pasted together

    def sample(self, reads: np.ndarray) -> np.ndarray:
        return reads[:: max(1, len(reads) // self.sample_size)]
