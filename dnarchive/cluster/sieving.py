"""Sieve reads on a cluster's workers.

A worker reads its own file or byte range, and sends back the oligos that it decoded and the reads that it could not.
The client groups those, so reads of one oligo meet whichever worker saw them.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from dnarchive.cluster.client import Cluster
from dnarchive.decode.alone import Target
from dnarchive.decode.sieve import Sieved, unseen
from dnarchive.decode.tube import Tube
from dnarchive.progress import Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.read_batches import read_batches
from dnarchive.reads.source import Source
from dnarchive.runner import Threads

PIECE_BYTES = 64 << 20  # of a plain file, for one task
# A task's result may hold all of its reads. So the client deals out the batches of a larger file that cannot be cut.
LARGEST_SOURCE = 256 << 20


@dataclass(frozen=True)
class Piece:
    reads: Source | tuple[ReadBatch, bytes]
    targets: tuple[Target, ...]
    primers: tuple[str, ...]
    seen: frozenset[bytes] | None


@dataclass
class Returned(Progress):
    sieved: list[Sieved] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    bytes_read: float = 0

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def advance(self, amount: float) -> None:
        self.bytes_read += amount


def sieve_on(
    cluster: Cluster, sources: Sequence[Source], tube: Tube, seen: frozenset[bytes] | None, progress: Progress
) -> Iterator[Sieved]:
    """As `Tube.sieve_all`. Each task goes out with what the tube has learnt by then."""

    def pieces() -> Iterator[Piece]:
        for source in sources:
            parts: Iterable[Source | tuple[ReadBatch, bytes]] = [source]
            if source.size is None or source.size > LARGEST_SOURCE:
                parts = unseen(read_batches(source, progress), seen)
            for part in parts:
                targets = tuple(target for target, _ in tube.archives())
                yield Piece(part, targets, tube.primers, seen if part is source else None)

    for returned in cluster.map(sieve_piece, pieces()):
        for warning in returned.warnings:
            progress.warn(warning)
        yield from returned.sieved
        progress.advance(returned.bytes_read)


def sieve_piece(piece: Piece) -> Returned:
    """Runs on a worker, in a tube of its own, so that it can also find archives that the client does not know yet."""
    tube, returned = Tube(piece.primers), Returned()
    for target in piece.targets:
        if recovery := tube.recovery_of(target.descriptor):
            recovery.given = target
    batches = (
        unseen(read_batches(piece.reads, returned), piece.seen) if isinstance(piece.reads, Source) else [piece.reads]
    )
    with closing(tube.leftovers):
        for sieved in tube.sieve_all(batches, Threads(1)):
            returned.sieved.append(sieved)
            tube.take(sieved)
    return returned
