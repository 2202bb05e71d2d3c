"""The first pass: every read, once, as it comes. Reads of known archives that decode alone leave here.

The others are searched for descriptors. Where no read holds a whole one, their fragments are recruited and joined.
Reads of a collection are first sorted out by their primers, and come through here again in batches of one bin.
"""

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dnarchive.decode.stages.decode_singles import are_mendable, decode_alone, would_assign
from dnarchive.decode.stages.find_archives.tags import (
    TaggedBatch,
    descriptor_probes,
    probe_words,
    recruited,
    spot_bare_bodies,
    spot_tags,
)
from dnarchive.decode.stages.join_fragments.assembly import Round, join_contigs
from dnarchive.decode.stages.locate_payloads.locate import locate
from dnarchive.decode.stages.sort_reads import UNSORTED, bins_by_primers, index_pairs, shows_pairs
from dnarchive.decode.stages.trim_reads.trimming import trim
from dnarchive.decode.state.bins import Pair
from dnarchive.decode.state.pending import BatchResult, Fates, PendingBatch, left_pending, length_counts, sample_of_used
from dnarchive.decode.state.run_state import RunPart, RunState
from dnarchive.decode.values.contigs import Contigs
from dnarchive.decode.values.cycles import LONGEST_READ
from dnarchive.decode.values.located import ReadModel
from dnarchive.decode.values.oligos import OligoTable
from dnarchive.format.profile import LENGTHS
from dnarchive.lab.primers import primer_table
from dnarchive.progress import Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.counting.known_reads import NewReads
from dnarchive.runners.protocol import Runner

PILOT_READS = 256  # of a large batch, which show whether an archive would take any out of it
LEAST_ASSIGNED = 4  # of those. With fewer the batch is not located, since the second pass does that anyway.

MOST_CROPPED = 100_000  # reads that are searched for descriptors without a tag

MOST_ROUNDS = 8  # of recruiting; each reaches about half a fragment further into the descriptors
MOST_RECRUITED = 60_000  # reads that are joined in one
BLOCK_READS = 160_000  # searched in one task
JOININGS = Round(0.12, 2, 16), Round(0.5, 4, 12), Round(0.5, 4, 7)  # of the recruited reads, ever more boldly


class Sorting(NamedTuple):
    learnt: tuple[Pair, ...]  # beside the table's pairs
    is_on: bool  # or else a batch is sorted only if a sample of it shows such pairs

    @staticmethod
    def of(run: RunState) -> "Sorting":
        return Sorting(run.bins.learnt, run.is_sorted)

    def bins_of(self, reads: ReadBatch) -> np.ndarray | None:
        index = index_pairs(primer_table() + self.learnt)
        return bins_by_primers(reads, index)[0] if self.is_on or shows_pairs(reads, index) else None


def sort_and_decode(batch: NewReads, archives: Sequence[tuple[ReadModel, OligoTable]], sorting: Sorting) -> BatchResult:
    if (bins := sorting.bins_of(batch.reads)) is None:
        return decode_batch(batch, archives)
    rest, own = np.split(np.argsort(bins.astype(np.int16), kind="stable"), [np.count_nonzero(bins == UNSORTED)])
    result = decode_batch(batch._replace(reads=batch.reads.take(rest)), archives if len(rest) else [])
    return replace(result, sorted_out=batch.reads.take(own), sorted_bins=bins[own], lengths=length_counts(batch.reads))


def sorted_again(record: BatchResult, sorting: Sorting) -> BatchResult:
    """A batch from the journal, without the pending reads that belong in bins."""
    if (bins := sorting.bins_of(record.pending)) is None:
        return record
    own = np.intersect1d(np.flatnonzero(bins != UNSORTED), record.fates.unexplained_places)
    rest = np.delete(np.arange(len(bins)), own)
    pending, sorted_out = record.pending.take(rest), record.pending.take(own)
    left = replace(record, reads=record.reads - len(own), pending=pending, fates=record.fates.take(rest))
    lengths = length_counts(record.pending)
    return replace(left, tags=spot_tags(pending), sorted_out=sorted_out, sorted_bins=bins[own], lengths=lengths)


def decode_batch(batch: NewReads, archives: Sequence[tuple[ReadModel, OligoTable]]) -> BatchResult:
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
        len(batch.reads),
        decoded,
        assigned,
        reads,
        fates,
        tags,
        batch.digest,
        sample,
        prints=batch.prints,
        lengths=length_counts(batch.reads),
    )


def _is_worth_locating(reads: ReadBatch, model: ReadModel, oligos: OligoTable) -> bool:
    if len(reads) < 8 * PILOT_READS or model.layouts[0].back_to_back:
        return True
    pilot = reads.take(np.arange(PILOT_READS) * len(reads) // PILOT_READS)
    return would_assign(locate(pilot, model, oligos), model, oligos, LEAST_ASSIGNED)


def decode_batches(batches: Iterable[NewReads], run: RunState, runner: Runner) -> Generator[BatchResult, None, None]:
    """Each batch goes out with what `run` knows by then. Until it knows an archive, they go one at a time."""
    batches = iter(batches)
    while not (run.archives or run.is_sorted) and (first := next(batches, None)):
        yield sort_and_decode(first, [], Sorting.of(run))
    jobs = ((batch, _known(run.part(UNSORTED)), Sorting.of(run)) for batch in batches)
    yield from runner.map(lambda job: sort_and_decode(*job), jobs)


def decode_bins(run: RunState, runner: Runner, leave_nothing: bool) -> Iterator[BatchResult]:
    """The sorted reads that wait in bins with enough for a batch, or in any."""

    def decode(job: tuple[int, ReadBatch, Sequence[tuple[ReadModel, OligoTable]]]) -> BatchResult:
        return replace(decode_batch(NewReads(job[1]), job[2]), bin=job[0])

    batches = run.bins.take_batches(leave_nothing)
    return runner.map(decode, ((bin, reads, _known(run.part(bin))) for bin, reads in batches))


def _known(run: RunPart) -> list[tuple[ReadModel, OligoTable]]:
    """Each costs a pass over the batch. So of many, only those count that can rid the run of reads for good."""
    archives = run.commonest_first()
    if run.bin == UNSORTED and len(archives) > run.options.few_rivals:
        archives = [archive for archive in archives if archive.complete]
    return [(archive.model(), archive.oligos) for archive in archives]


def search_for_archives(batch: TaggedBatch, run: RunPart) -> None:
    if run.whole.is_sorted:
        run.finder.be_wary()
    run.add_descriptor_reads(run.finder.search(batch, is_of_a_pool=run.bin != UNSORTED))
    if not (run.archives or run.whole.is_sorted):
        run.add_descriptor_reads(run.finder.search_jointly_if_due(run.reads.total))


def search_last_time(run: RunState, runner: Runner, progress: Progress) -> None:
    """After the last read. Only the reads near a tag are joined, so a large foreign run costs a few quick passes."""
    for part in parts_to_search(run):  # the unsorted come first
        if part.bin != UNSORTED and not part.archives:
            part.add_descriptor_reads(part.finder.search_with(run.finder))
        last_chance = part.bin != UNSORTED or not (run.is_sorted and run.archives)
        part.add_descriptor_reads(part.finder.search_jointly(last_chance, runner.distribute))
        _search_cropped(part)
        if part.reads.pending and not run.stopped_early and (has_stray_tags(part) or _lacks_descriptors(part)):
            _join_descriptors(part, runner, progress, last_chance)


def parts_to_search(run: RunState) -> list[RunPart]:
    """Those that may hold an archive which no single read has shown."""
    if not run.is_sorted:
        return [run]
    parts = [run.part(bin) for bin in run.reads.bins]
    least = run.options.bare_bin_share * max(part.reads.total for part in parts)
    return [part for part in parts if part.reads.total >= least and (has_stray_tags(part) or not part.archives)]


def _lacks_descriptors(run: RunPart) -> bool:
    """Beside bins, the unsorted reads are mostly foreign, and need have none."""
    return not _descriptor_reads(run) and not (run.whole.is_sorted and (run.archives or run.bin == UNSORTED))


def search_meanwhile(run: RunPart, runner: Runner, progress: Progress, in_any_case: bool) -> None:
    """While more reads may come, a checksum alone proves no descriptor: a phantom archive would never verify."""
    run.add_descriptor_reads(run.finder.search_jointly())
    if has_stray_tags(run) or (in_any_case and not run.archives):
        _join_descriptors(run, runner, progress, last_chance=False)


def _search_cropped(run: RunPart) -> None:
    if run.whole.archives or run.whole.unreadable:
        return
    batches, reads = [], 0
    for batch, ids in run.reads.pending_batches():
        batches.append(TaggedBatch(batch, spot_bare_bodies(batch), 0, ids))
        if (reads := reads + len(batch)) >= MOST_CROPPED or len(batch.symbols) > LONGEST_READ * len(batch):
            break
    run.add_descriptor_reads(run.finder.search_cropped(batches))


def _join_descriptors(run: RunPart, runner: Runner, progress: Progress, last_chance: bool) -> None:
    progress.stage("Joining descriptors")
    known, probes = run.finder.proven, descriptor_probes(ReadBatch.of_arrays([]))
    for _ in range(MOST_ROUNDS):
        consensus = _join(_recruit(probe_words(probes), run, runner), run, runner)
        run.finder.search_contigs(consensus)
        before, probes = sum(map(len, probes)), descriptor_probes(consensus)
        if sum(map(len, probes)) <= before:
            break
    if not known or known != run.finder.proven:
        run.add_descriptor_reads(run.finder.search_jointly(last_chance))
    run.add_descriptors(sorted(run.finder.proven, key=lambda descriptor: descriptor.number))


def has_stray_tags(run: RunPart) -> bool:
    return run.finder.unexplained_tags >= run.options.stray_tags + run.options.stray_tag_share * _descriptor_reads(run)


def _descriptor_reads(run: RunPart) -> int:
    return sum(archive.errors.descriptors.reads.total() for archive in run.archives.values())


def _recruit(words: np.ndarray, run: RunPart, runner: Runner) -> ReadBatch:
    shared = runner.share(words)
    tasks = ((shared, run.reads.bases_kept, *block) for block in run.reads.pending_blocks(BLOCK_READS))
    reads = ReadBatch.joined(list(runner.distribute(_recruited_of, tasks)))
    return reads.take(np.random.default_rng(0).permutation(len(reads))[:MOST_RECRUITED])


def _recruited_of(words: np.ndarray, run_bases: int, *block: PendingBatch) -> ReadBatch:
    return ReadBatch.joined([batch.reads.take(recruited(batch.reads, words, run_bases)) for batch in block])


def _join(reads: ReadBatch, run: RunPart, runner: Runner) -> ReadBatch:
    if not len(reads):
        return reads
    bases = trim(reads, run.sample.trimmed().kit).bases
    contigs = Contigs.of_fragments(bases, np.arange(len(bases)))
    for rules in JOININGS:
        contigs = join_contigs(contigs, bases, LENGTHS[-1], rules, runner)
    return contigs.consensus
