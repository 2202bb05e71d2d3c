"""After the last batch: find the archives whose descriptors no read holds whole."""

from collections.abc import Iterable, Iterator

import numpy as np

from dnarchive.decode.find_archives.baits import bait_words, baits_from, caught
from dnarchive.decode.find_archives.tagged_reads import TaggedBatch
from dnarchive.decode.join_fragments.assembly import Round, join_contigs
from dnarchive.decode.runner_protocol import Runner
from dnarchive.decode.state.read_fates import PendingBatch
from dnarchive.decode.state.run_state import RunState
from dnarchive.decode.trim_reads.trimming import trim
from dnarchive.decode.values.contigs import Contigs
from dnarchive.format.profile import LENGTHS
from dnarchive.progress import Progress
from dnarchive.reads.batch import ReadBatch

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
    known, baits = run.finder.proven, baits_from(ReadBatch.of_arrays([]))
    for _ in range(MOST_CASTS):
        consensus = _join(_catch(bait_words(baits), run, runner), run, runner)
        run.finder.search_contigs(consensus)
        before, baits = sum(map(len, baits)), baits_from(consensus)
        if sum(map(len, baits)) <= before:
            break
    if not known or known != run.finder.proven:
        run.add_descriptor_reads(run.finder.search_jointly(last_chance))
    run.add_descriptors(sorted(run.finder.proven, key=lambda descriptor: descriptor.number))


def has_stray_tags(run: RunState) -> bool:
    return run.finder.unexplained_tags >= STRAY_TAGS + STRAY_SHARE * _descriptor_reads(run)


def _descriptor_reads(run: RunState) -> int:
    return sum(archive.errors.descriptors.reads.total() for archive in run.archives.values())


def _catch(words: np.ndarray, run: RunState, runner: Runner) -> ReadBatch:
    shared = runner.share(words)
    tasks = ((shared, run.reads.bases_kept, *block) for block in run.reads.pending_blocks(BLOCK_READS))
    reads = ReadBatch.joined(list(runner.distribute(_caught_of, tasks)))
    return reads.take(np.random.default_rng(0).permutation(len(reads))[:MOST_CAUGHT])


def _caught_of(words: np.ndarray, run_bases: int, *block: PendingBatch) -> ReadBatch:
    return ReadBatch.joined([batch.reads.take(caught(batch.reads, words, run_bases)) for batch in block])


def _join(reads: ReadBatch, run: RunState, runner: Runner) -> ReadBatch:
    if not len(reads):
        return reads
    bases = trim(reads, run.sample.trimmed().kit).bases
    contigs = Contigs.of_fragments(bases, np.arange(len(bases)))
    for rules in ROUNDS:
        contigs = join_contigs(contigs, bases, LENGTHS[-1], rules, runner)
    return contigs.consensus
