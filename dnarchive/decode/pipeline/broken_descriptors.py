"""After the last batch: find the archives whose descriptors no read holds whole."""

from collections.abc import Iterable, Iterator

import numpy as np

from dnarchive.decode.stages.find_archives.tags import TaggedBatch, descriptor_probes, probe_words, recruited
from dnarchive.decode.stages.join_fragments.assembly import Round, join_contigs
from dnarchive.decode.stages.trim_reads.trimming import trim
from dnarchive.decode.state.pending import PendingBatch
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.values.contigs import Contigs
from dnarchive.format.profile import LENGTHS
from dnarchive.progress import Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.runners.protocol import Runner

MOST_CASTS = 8  # each reaches about half a fragment further into the descriptors
MOST_CAUGHT = 60_000  # reads that are joined in one
BLOCK_READS = 160_000  # searched in one task
STRAY_TAGS, STRAY_SHARE = 8, 0.03  # so many reads with a sure tag and no archive may be of a further one
ROUNDS = Round(0.12, 2, 16), Round(0.5, 4, 12), Round(0.5, 4, 7)


def find_broken_archives(
    batches: Iterable[TaggedBatch], run: RunState, runner: Runner, progress: Progress
) -> Iterator[TaggedBatch]:
    """Pass the batches on. Only the reads near a tag are joined, so a large foreign run costs a few quick passes."""
    yield from batches
    if run.reads.pending and not run.stopped_early and (has_stray_tags(run) or not _descriptor_reads(run)):
        join_descriptors(run, runner, progress)


def join_descriptors(run: RunState, runner: Runner, progress: Progress, last_chance: bool = True) -> None:
    progress.stage("Joining descriptors")
    known, probes = run.finder.proven, descriptor_probes(ReadBatch.of_arrays([]))
    for _ in range(MOST_CASTS):
        consensus = _join(_recruit(probe_words(probes), run, runner), run, runner)
        run.finder.search_contigs(consensus)
        before, probes = sum(map(len, probes)), descriptor_probes(consensus)
        if sum(map(len, probes)) <= before:
            break
    if not known or known != run.finder.proven:
        run.add_descriptor_reads(run.finder.search_jointly(last_chance))
    run.add_descriptors(sorted(run.finder.proven, key=lambda descriptor: descriptor.number))


def has_stray_tags(run: RunState) -> bool:
    return run.finder.unexplained_tags >= STRAY_TAGS + STRAY_SHARE * _descriptor_reads(run)


def _descriptor_reads(run: RunState) -> int:
    return sum(archive.errors.descriptors.reads.total() for archive in run.archives.values())


def _recruit(words: np.ndarray, run: RunState, runner: Runner) -> ReadBatch:
    shared = runner.share(words)
    tasks = ((shared, run.reads.bases_kept, *block) for block in run.reads.pending_blocks(BLOCK_READS))
    reads = ReadBatch.joined(list(runner.distribute(_caught_of, tasks)))
    return reads.take(np.random.default_rng(0).permutation(len(reads))[:MOST_CAUGHT])


def _caught_of(words: np.ndarray, run_bases: int, *block: PendingBatch) -> ReadBatch:
    return ReadBatch.joined([batch.reads.take(recruited(batch.reads, words, run_bases)) for batch in block])


def _join(reads: ReadBatch, run: RunState, runner: Runner) -> ReadBatch:
    if not len(reads):
        return reads
    bases = trim(reads, run.sample.trimmed().kit).bases
    contigs = Contigs.of_fragments(bases, np.arange(len(bases)))
    for rules in ROUNDS:
        contigs = join_contigs(contigs, bases, LENGTHS[-1], rules, runner)
    return contigs.consensus
