"""Which records are Dorado's duplex reads, and which their parents: the two strands, each also written alone."""

import re

import numpy as np

from dnarchive.reads.parsing.records import Records

PARENT_TAG, DUPLEX_TAG = b"dx:i:-1", b"dx:i:1"
LOOKED_AT = 64  # titles of a FASTQ chunk. A file has the tag in every title or in none.
_NAMED_AFTER_PARENTS = re.compile(rb"[0-9a-f-]{36};[0-9a-f-]{36}")


def shows_duplex(records: Records) -> bool:
    """Whether there may be duplex reads or parents among `records`."""
    if records.titles[0, 0] == 0:  # the text is the titles alone, which is cheap to search
        text, parent_tag = records.text, PARENT_TAG
    else:
        text, parent_tag = (
            b" ".join(map(records.title, range(0, len(records), 1 + len(records) // LOOKED_AT))),
            b"dx:i:",
        )
    return parent_tag in text or DUPLEX_TAG in text or (b";" in text and bool(_NAMED_AFTER_PARENTS.search(text)))


def duplex_roles(titles: list[bytes]) -> tuple[np.ndarray, np.ndarray]:
    """Whether each read is a duplex read, and whether it is tagged as a parent."""
    duplex = [DUPLEX_TAG in title or bool(_NAMED_AFTER_PARENTS.match(title)) for title in titles]
    return np.array(duplex, bool), np.array([PARENT_TAG in title for title in titles], bool)
