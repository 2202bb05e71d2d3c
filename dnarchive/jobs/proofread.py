"""Check a pool or a refill letter for letter, and say what is wrong with it."""

from dataclasses import dataclass
from typing import NamedTuple

from dnarchive.diagnose.outcome import ArchiveOutcome, RestoreResult, descriptor_of
from dnarchive.diagnose.verdict import listed
from dnarchive.jobs.tube_input import TubeInput
from dnarchive.lab.composition import Composition, CompositionCounter, HazardCounts
from dnarchive.lab.pool_check import PoolChecker, share_out
from dnarchive.tube.designs import LEAST_EXACT, MOST_COPIES, OWN_TITLE, Design, read_design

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
    hazards: HazardCounts = HazardCounts()


class Proofread(NamedTuple):
    pools: tuple[PoolFacts, ...]
    is_refill: bool
    is_whole: bool
    damaged: int
    message: str
    lacks_archives: bool = False


def may_be_pool(outcome: RestoreResult) -> bool:
    def is_single(archive: ArchiveOutcome) -> bool:
        copies = sum(reads * oligos for reads, oligos in enumerate(archive.coverage))
        return copies <= MOST_COPIES * archive.oligos_found * (1 + archive.has_twin)

    return bool(outcome.archives) and all(map(is_single, outcome.archives))


def proofread(outcome: RestoreResult, tube: TubeInput) -> Proofread | None:
    """`outcome` is the restore of these sequences. None if too few are exact for them to be a pool."""
    tube.progress.stage("Checking the sequences", None, "sequences")
    checkers = [PoolChecker(descriptor_of(one), *one.overhangs, one.flanks[0]) for one in outcome.archives]
    counters = [CompositionCounter() for _ in checkers]
    for batch in tube.batches():
        for number, _, own in share_out(checkers, batch):
            counters[number].add(checkers[number].add(own))
    exact = sum({checker.descriptor: checker.exact for checker in checkers}.values())  # twins count the same ones
    if exact < LEAST_EXACT * outcome.reads:
        return None
    pools = tuple(map(_pool_facts, outcome.archives, checkers, counters))
    missing, damaged = sum(pool.missing_oligos for pool in pools), outcome.reads - exact
    if missing and not tube.reads:
        design = read_design(tube.sources)
        if design.is_refill:
            return _as_refill(design, pools, damaged)
    lacking = _lacking_archives(outcome)
    is_whole = not (missing or damaged or lacking or any(archive.has_twin for archive in outcome.archives))
    return Proofread(pools, False, is_whole, damaged, _pool_message(outcome, missing, damaged, lacking), bool(lacking))


def _lacking_archives(outcome: RestoreResult) -> list[str]:
    """Those that were written together with an index of the pool."""
    present = set(map(descriptor_of, outcome.archives))
    additions = (
        (one for one in outcome.catalogue.additions if one.index.descriptor in present) if outcome.catalogue else ()
    )
    return [archive.id for addition in additions for archive in addition.archives if archive.descriptor not in present]


def _as_refill(design: Design, pools: tuple[PoolFacts, ...], damaged: int) -> Proofread:
    titles = filter(None, map(OWN_TITLE.fullmatch, design.titles))
    stated = sum(int(count) for _, count in {(title[1], title[3]) for title in titles} if count)
    facts = f"This is a refill for archive {listed([pool.id for pool in pools])}"
    if damaged or len(design) < stated:
        faults = f"Oligos missing: {max(stated - len(design), 0):,}. Damaged or foreign sequences: {damaged:,}."
        return Proofread(pools, True, False, damaged, f"{facts}, but it is not whole. {faults} Write it again.")
    count = "" if stated else " Compare their number with the one that `refill` printed."
    message = f"{facts}, and all its {len(design):,} oligos are exact.{count} It restores no files without the tube."
    return Proofread(pools, True, True, 0, message)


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
        hazards=checker.hazards,
    )


def _pool_message(outcome: RestoreResult, missing: int, damaged: int, lacking: list[str]) -> str:
    if any(archive.has_twin for archive in outcome.archives):
        return TWINS
    if lacking:
        return f"The pool is not whole: it lacks archive {listed(lacking)}, which its index lists. Get a whole copy."
    if not missing and not damaged:
        return f"The pool is whole. {outcome.message}"
    faults = (
        f"The pool is not whole. Oligos missing or altered: {missing:,}. Damaged or foreign sequences: {damaged:,}."
    )
    files = "Its files cannot all be restored." if outcome.verdict == "too_few_reads" else outcome.message
    return f"{faults} {files} Write the pool again before you order it."
