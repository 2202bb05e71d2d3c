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
    if records.titles[0, 0] == 0:  # the text is the titles alone
        is_worth_it = tag in records.text
    else:  # it is the whole chunk, which is dear to search. A FASTQ file has the tag in every title, or in none.
        is_worth_it = any(b"dx:i:" in records.title(read) for read in range(0, len(records), 1 + len(records) // 64))
    if not is_worth_it:
        return np.zeros(len(records), bool)
    return np.array([records.text.find(tag, start, stop) >= 0 for start, stop in records.titles.tolist()], bool)
