"""A molecule whose two strands were read is there three times. Its duplex read is used, and its parents are not."""

from collections.abc import Iterator

import numpy as np

from dnarchive.reads.opening.shelves import Shelves
from dnarchive.reads.pairing.read_names import are_among
from dnarchive.reads.parsing.duplex import duplex_roles, shows_duplex
from dnarchive.reads.parsing.records import Records

MIN_DUPLEX_SHARE = 0.9  # of the parents' pairs, for all parents to go where names do not tell whose they are


class ParentFilter:
    """A duplex read may stand anywhere in the run, or have been filtered out, so parents wait for its end."""

    def __init__(self, untagged_wait: bool = True) -> None:
        """Without tags, any read may be a parent. If those cannot wait, only the ones named by now are left out."""
        self._untagged_wait = untagged_wait
        self._waiting = Shelves[Records]()
        self._parents_named: list[np.ndarray] = []  # hashes
        self._unnamed_duplex = self._tagged_parents = 0

    def close(self) -> None:
        self._waiting.close()

    def without_parents(self, chunks: Iterator[Records]) -> Iterator[Records]:
        has_tags, has_duplex = False, not self._untagged_wait and any(map(len, self._parents_named))
        for records in chunks:
            if not (has_duplex := has_duplex or shows_duplex(records)):
                yield records
                continue
            titles = [records.title(read) for read in range(len(records))]
            duplex, waits = duplex_roles(titles)
            names = [_name(titles[read]).split(b";") for read in np.flatnonzero(duplex)]
            self._parents_named.append(_hashes([name for both in names if len(both) > 1 for name in both]))
            self._unnamed_duplex += sum(len(both) == 1 for both in names)
            self._tagged_parents += int(waits.sum())
            if not (has_tags := has_tags or b"dx:i:" in records.text):  # then any read may be a parent
                waits = ~duplex if self._untagged_wait else are_among(_hashes(list(map(_name, titles))), self._named())
            if waits.any():
                self._waiting.add(_compact(records.take(np.flatnonzero(waits))))
            if not waits.all():
                yield records.take(np.flatnonzero(~waits))

    def childless(self) -> Iterator[Records]:
        """At the end: the reads that waited, and that no duplex read stands for."""
        if 2 * self._unnamed_duplex >= MIN_DUPLEX_SHARE * self._tagged_parents > 0:
            return
        named = self._named()
        for records in self._waiting.take():
            own = _hashes([_name(records.title(read)) for read in range(len(records))])
            if len(left := np.flatnonzero(~are_among(own, named))):
                yield records.take(left)

    def _named(self) -> np.ndarray:
        self._parents_named = [np.sort(np.concatenate([_hashes([]), *self._parents_named]), kind="stable")]
        return self._parents_named[0]


def _name(title: bytes) -> bytes:
    return title.split(maxsplit=1)[0] if title.strip() else b" "


def _hashes(names: list[bytes]) -> np.ndarray:
    return np.array([hash(name) for name in names], np.int64)


def _compact(records: Records) -> Records:
    """Without the text of the rest of the chunk."""
    names = [_name(records.title(read)) for read in range(len(records))]
    return Records.packed(records.reads, b"".join(names), np.cumsum([0, *map(len, names)], dtype=np.int64))
