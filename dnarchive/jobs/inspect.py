"""The inspect job: a restore that writes nothing and, for a pool, a second pass that checks every letter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from dnarchive.diagnose.outcome import ArchiveOutcome, RestoreResult
from dnarchive.format.descriptor import Descriptor
from dnarchive.jobs.restore import restore
from dnarchive.jobs.settings import Paths, path_list
from dnarchive.lab.composition import Composition, CompositionCounter
from dnarchive.lab.pool_check import PoolChecker
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.find_sources import find_sources
from dnarchive.reads.opening.spool import spooled
from dnarchive.reads.read_batches import read_run

MOST_COPIES = 1.1  # of an oligo in a pool, on average; reads at depth 1 have 1.6 of each oligo that they show
LEAST_EXACT = 0.9  # of a pool's sequences, so that one with some lines damaged is still taken for a pool
TWINS = (
    "This pool joins two archives with the same id and layout, and a restore may be unable to tell their oligos apart. "
    "Keep them in separate tubes, or archive one of them again with another --density or --length."
)


@dataclass(frozen=True)
class PoolFacts:
    id: str
    oligos: int  # data, parity, and the descriptors that are present
    data_oligos: int
    parity_oligos: int
    descriptor_oligos: int
    missing_oligos: int  # data and parity oligos with no exact payload
    length: int  # of a payload
    oligo_length: int  # with the primers
    primers: tuple[str, str]  # forward and reverse, as they are ordered
    density: float | None  # stored bits per payload base; None if the manifest is lost
    loss_survived: float  # the share of the oligos that may go missing from the whole pool
    payloads: Composition | None


@dataclass(frozen=True)
class InspectResult:
    kind: Literal["pool", "reads", "other"]
    complete: bool  # a restore would succeed
    message: str
    restore: RestoreResult  # the archives, with their files, errors and depth
    pools: tuple[PoolFacts, ...] = ()  # for a pool: one for each of those archives
    whole: bool | None = None  # for a pool: no oligo is missing, and no sequence is damaged
    damaged: int | None = None  # for a pool: the sequences that are not exactly an oligo, primers included
    sequences: Composition | None = None  # where no archive is found


def inspect(paths: Paths, *, jobs: int | None = None, progress: Progress = SILENT) -> InspectResult:
    """Tell what a pool, an order sheet or a run holds. All of `paths` are taken together; `-` is standard input."""
    with spooled(path_list(paths), progress) as (files, progress):
        outcome = restore(files, None, thorough=True, jobs=jobs, progress=progress)
        if outcome.verdict == "no_archive":
            counter = CompositionCounter()
            for batch in _second_pass(files, progress):
                counter.add(batch)
            message = f"No archive: none of the {outcome.reads:,} sequences holds a dnarchive descriptor."
            return InspectResult("other", False, message, outcome, sequences=counter.result())
        if _may_be_pool(outcome) and (pool := _as_pool(outcome, _second_pass(files, progress))):
            return pool
    forecast = "A restore will succeed." if outcome.complete else "A restore will fail."
    return InspectResult("reads", outcome.complete, f"{forecast} {outcome.message}", outcome)


def _second_pass(files: Sequence[str | Path], progress: Progress) -> Iterator[ReadBatch]:
    """The first pass has given the warnings."""
    sources = find_sources(files)
    progress.stage("Checking the sequences", None, "sequences")
    for batch in read_run(sources):
        yield batch
        progress.advance(len(batch))


def _may_be_pool(outcome: RestoreResult) -> bool:
    def is_single(archive: ArchiveOutcome) -> bool:
        copies = sum(reads * oligos for reads, oligos in enumerate(archive.coverage))
        return copies <= MOST_COPIES * archive.oligos_found * (1 + archive.has_twin)

    return bool(outcome.archives) and all(map(is_single, outcome.archives))


def _as_pool(outcome: RestoreResult, batches: Iterator[ReadBatch]) -> InspectResult | None:
    checkers = [PoolChecker(Descriptor.of_number(int(one.descriptor, 16)), *one.overhangs) for one in outcome.archives]
    counters = [CompositionCounter() for _ in checkers]
    for batch in batches:
        for checker, counter in zip(checkers, counters, strict=True):
            counter.add(checker.add(batch))
    exact = sum({checker.descriptor: checker.exact for checker in checkers}.values())  # twins count the same ones
    if exact < LEAST_EXACT * outcome.reads:
        return None
    pools = tuple(map(_pool_facts, outcome.archives, checkers, counters))
    missing, damaged = sum(pool.missing_oligos for pool in pools), outcome.reads - exact
    message = _pool_message(outcome, missing, damaged)
    outcome = replace(outcome, archives=tuple(replace(one, health=None) for one in outcome.archives))  # no tube yet
    is_whole = not (missing or damaged or any(archive.has_twin for archive in outcome.archives))
    return InspectResult("pool", outcome.complete, message, outcome, pools, is_whole, damaged)


def _pool_facts(archive: ArchiveOutcome, checker: PoolChecker, counter: CompositionCounter) -> PoolFacts:
    oligos, parity = archive.oligos + checker.descriptors, checker.descriptor.parity_oligos
    return PoolFacts(
        id=archive.id,
        oligos=oligos,
        data_oligos=archive.oligos_needed,
        parity_oligos=parity,
        descriptor_oligos=checker.descriptors,
        missing_oligos=checker.missing,
        length=archive.length,
        oligo_length=checker.oligo_length,
        primers=checker.primers,
        density=None if archive.stored_bytes is None else 8 * archive.stored_bytes / (oligos * archive.length),
        loss_survived=parity / archive.oligos,
        payloads=counter.result(),
    )


def _pool_message(outcome: RestoreResult, missing: int, damaged: int) -> str:
    if any(archive.has_twin for archive in outcome.archives):
        return TWINS
    if not missing and not damaged:
        return f"The pool is whole. {outcome.message}"
    faults = (
        f"The pool is not whole. Oligos missing or altered: {missing:,}. Damaged or foreign sequences: {damaged:,}."
    )
    files = "Its files cannot all be restored." if outcome.verdict == "too_few_reads" else outcome.message
    return f"{faults} {files} Write the pool again before you order it."
