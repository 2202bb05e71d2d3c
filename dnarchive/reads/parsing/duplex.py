"""Dorado writes a molecule whose two strands were read three times: as two parents, and as their duplex read."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from dnarchive.reads.opening.spill import Spill
from dnarchive.reads.parsing.records import Records

_PARENT, _DUPLEX = b"dx:i:-1", b"dx:i:1"


def has_duplex(records: Records) -> bool:
    return bool(_tagged(records, _DUPLEX).any())


def without_parents(chunks: Iterator[Records], run_has_duplex: bool) -> Iterator[Records]:
    """Parents wait until a duplex read shows. If none does, they are all that there is of their molecules."""
    with closing(Spill[Records]()) as waiting:
        for records in chunks:
            run_has_duplex = run_has_duplex or has_duplex(records)
            if (parents := _tagged(records, _PARENT)).any():
                if not run_has_duplex:
                    waiting.add(records.take(np.flatnonzero(parents)))
                records = records.take(np.flatnonzero(~parents))
            if len(records):
                yield records
        if not run_has_duplex:
            yield from waiting.take()


def _tagged(records: Records, tag: bytes) -> np.ndarray:
    """Whether each title holds `tag`."""
    if b"x" not in records.text or tag not in records.text:  # the search for one letter is many times faster
        return np.zeros(len(records), bool)
    return np.array([records.text.find(tag, start, stop) >= 0 for start, stop in records.titles.tolist()], bool)
