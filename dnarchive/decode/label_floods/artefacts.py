"""Sort out the reads that show by themselves that they hold no oligo."""

from collections.abc import Sequence

import numpy as np

from dnarchive.decode.label_floods.dimers import ADAPTERS, lacks_insert, starts_with_adapter
from dnarchive.decode.label_floods.repeats import low_complexity
from dnarchive.decode.values.flood import FloodKind
from dnarchive.reads.batch import ReadBatch


def find_artefacts(reads: ReadBatch, primers: Sequence[str]) -> list[tuple[FloodKind, np.ndarray]]:
    """The places of the reads of each kind. A read is of the first that fits: dimers run into poly-G."""
    plain, read_through = low_complexity(reads), starts_with_adapter(reads)
    masks: dict[FloodKind, np.ndarray] = {
        "primer_dimers": ~read_through & lacks_insert(reads, primers),
        "adapter_dimers": read_through | lacks_insert(reads, ADAPTERS),
        "uncalled": plain.uncalled,
        "poly_g": plain.poly_g,
        "repeats": plain.repeats,
    }
    first = np.argmax([*masks.values(), np.ones(len(reads), np.bool_)], axis=0)
    return [(kind, np.flatnonzero(first == number)) for number, kind in enumerate(masks)]
