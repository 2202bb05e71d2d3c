"""The stage that every read goes through. It is a function of one batch, so threads or workers can drive it."""

import hashlib
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dnarchive.codes.windows import BOUNDED
from dnarchive.decode.alone import Decoded, Target, decode_alone
from dnarchive.decode.found import Found
from dnarchive.decode.leftovers import COUNTED, FLANKED, WAITING
from dnarchive.decode.locate import locate
from dnarchive.decode.located import Located
from dnarchive.decode.tags import TagHits, spot_tags
from dnarchive.format.descriptor import Descriptor
from dnarchive.reads.batch import ReadBatch


@dataclass(frozen=True)
class Sieved:
    reads: int
    decoded: dict[Descriptor, tuple[Decoded, int]]  # with the number of reads counted for that archive
    left: ReadBatch
    flags: np.ndarray  # of the reads left
    tags: TagHits  # among them
    digest: bytes = b""  # of the batch, if the run keeps a journal


def sieve(batch: ReadBatch, archives: Sequence[tuple[Target, Found | None]], digest: bytes = b"") -> Sieved:
    """Take out the reads that each archive can explain alone, and look for descriptor tags in the rest."""
    reads, flags, results = len(batch), np.full(len(batch), WAITING, np.uint8), {}
    for target, found in archives:
        located = locate(batch, target.layouts, target.descriptor.length, target.noise)
        decoded = decode_alone(located, target, found)
        results[target.descriptor] = (
            decoded,
            mark(flags, located.read, located.flanked, located.windows.edges, decoded.settled),
        )
        left = np.flatnonzero(flags & WAITING)
        batch, flags = batch.take(left), flags[left]
    return Sieved(reads, results, batch, flags, spot_tags(batch), digest)


def unseen(batches: Iterable[ReadBatch], seen: Container[bytes] | None) -> Iterator[tuple[ReadBatch, bytes]]:
    """The batches that a journal has not `seen`, with their digests. With no journal, none is computed."""
    for batch in batches:
        digest = b"" if seen is None else hashlib.sha256(batch.symbols.data).digest()
        if seen is None or digest not in seen:
            yield batch, digest


def mark(flags: np.ndarray, read: np.ndarray, flanked: np.ndarray, edges: np.ndarray, settled: np.ndarray) -> int:
    """Update reads' flags from what came of their windows. Gives the number of reads newly counted."""
    before = np.count_nonzero(flags & COUNTED)
    # One noisy flank may be chance.
    flags[read[flanked & (edges[:, 0] + edges[:, 1] <= 2 * BOUNDED)]] |= FLANKED
    flags[read[settled]] = COUNTED
    flags[read[flanked & ~settled]] |= WAITING
    return int(np.count_nonzero(flags & COUNTED) - before)


def unsettled(located: Located, settled: np.ndarray) -> np.ndarray:
    """The windows still worth decoding: not the settled ones, and not the other guesses at a settled read."""
    twins = (located.read[1:] == located.read[:-1]) & ~located.flanked[1:]  # two guesses stand side by side
    done = settled.copy()
    done[1:] |= twins & settled[:-1]
    done[:-1] |= twins & settled[1:]
    return np.flatnonzero(~done)
