"""The first pass: every read, once, as it comes. Reads of known archives that decode alone leave here."""

import hashlib
from collections.abc import Container, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dnarchive.decode.stages.decode_singles import are_mendable, decode_alone, would_assign
from dnarchive.decode.stages.find_archives.tags import TaggedBatch, spot_tags
from dnarchive.decode.stages.locate_payloads.locate import locate
from dnarchive.decode.state.pending import BatchResult, Fates, left_pending, sample_of_used
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.located import ReadModel
from dnarchive.decode.values.oligos import OligoTable
from dnarchive.reads.batch import ReadBatch
from dnarchive.runners.protocol import Runner

if TYPE_CHECKING:
    from dnarchive.reads.counting.known_reads import FreshReads

PILOT_READS = 256  # of a large batch, which show whether an archive would take any out of it
LEAST_ASSIGNED = 4  # of those. With fewer the batch is not located, since the second pass does that anyway.


class NewBatch(NamedTuple):
    reads: ReadBatch
    digest: bytes  # empty unless the run keeps a journal
    prints: np.ndarray | None = None


def new_batches(batches: Iterable[ReadBatch], earlier: Container[bytes] | None) -> Iterator[NewBatch]:
    """Leave out the batches whose digests are among the `earlier`. With no journal, none is computed."""
    for batch in batches:
        digest = b"" if earlier is None else hashlib.sha256(batch.symbols.data).digest()
        if earlier is None or digest not in earlier:
            yield NewBatch(batch, digest)


def fresh_batch(fresh: "FreshReads") -> NewBatch:
    return NewBatch(fresh.reads, hashlib.sha256(fresh.reads.symbols.data).digest(), fresh.prints)


def decode_batch(batch: NewBatch, archives: Sequence[tuple[ReadModel, OligoTable]]) -> BatchResult:
    """Each archive in turn takes out the reads that decode alone. The rest are searched for descriptor tags."""
    reads, fates = batch.reads, Fates.all_pending(len(batch.reads))
    decoded, assigned, used = {}, {}, []
    for model, oligos in archives:
        if not (len(archives) == 1 and are_mendable(model)) and not _is_worth_locating(reads, model, oligos):
            continue
        located = locate(reads, model, oligos)
        decoded[model.descriptor] = decode_alone(located, model, oligos)
        used.append(sample_of_used(reads, located, decoded[model.descriptor].assigned))
        reads, fates, assigned[model.descriptor] = left_pending(
            reads, fates, located, decoded[model.descriptor].assigned, model.descriptor.length
        )
    tags, sample = spot_tags(reads), ReadBatch.joined(used)
    return BatchResult(
        len(batch.reads), decoded, assigned, reads, fates, tags, batch.digest, sample, prints=batch.prints
    )


def _is_worth_locating(reads: ReadBatch, model: ReadModel, oligos: OligoTable) -> bool:
    if len(reads) < 8 * PILOT_READS or model.layouts[0].back_to_back:
        return True
    pilot = reads.take(np.arange(PILOT_READS) * len(reads) // PILOT_READS)
    return would_assign(locate(pilot, model, oligos), model, oligos, LEAST_ASSIGNED)


def decode_batches(batches: Iterable[NewBatch], run: RunState, runner: Runner) -> Iterator[BatchResult]:
    """Each batch goes out with what `run` knows by then. Until it knows an archive, they go one at a time."""
    batches = iter(batches)
    while not run.archives and (first := next(batches, None)):
        yield decode_batch(first, [])
    jobs = ((batch, [(archive.model(), archive.oligos) for archive in run.commonest_first()]) for batch in batches)
    yield from runner.map(lambda job: decode_batch(*job), jobs)


def record_batches(
    results: Generator[BatchResult, None, None], run: RunState, stop_early: bool
) -> Iterator[TaggedBatch]:
    """Add each result to `run`, and give its pending reads. With `stop_early`, end once every archive verifies."""
    with closing(results):
        for result in results:
            yield run.add_batch(result)
            if stop_early and run.complete:
                run.note_early_stop()
                return


def find_archives(batches: Iterable[TaggedBatch], run: RunState, runner: Runner) -> Iterator[TaggedBatch]:
    """Pass each batch on once it is searched. After the last, the tagged reads that are left get a last chance."""
    for batch in batches:
        search_for_archives(batch, run)
        yield batch
    run.add_descriptor_reads(run.finder.search_jointly(last_chance=True, distribute=runner.distribute))


def search_for_archives(batch: TaggedBatch, run: RunState) -> None:
    run.add_descriptor_reads(run.finder.search(batch))
    if not run.archives:
        run.add_descriptor_reads(run.finder.search_jointly_if_due(run.reads.total))
