"""The refill job: a tube's reads become an order for the oligos that it has lost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from dnarchive.collection.catalogue import Catalogue
from dnarchive.decode.restorer import DecodedArchive
from dnarchive.diagnose.health import AGED, hidden_fragments
from dnarchive.diagnose.outcome import RestoreResult
from dnarchive.diagnose.verdict import listed
from dnarchive.errors import DnarchiveError
from dnarchive.format.constraints import Constraints
from dnarchive.format.descriptor import Descriptor
from dnarchive.jobs.settings import GcRange, Paths, path_list
from dnarchive.jobs.tube_input import TubeInput, tube_input
from dnarchive.lab.motifs import resolve_motifs
from dnarchive.lab.primers import Primers, name_in_table, number_in_table
from dnarchive.lab.vendors import Cost, estimate_cost
from dnarchive.progress import SILENT, Progress
from dnarchive.reads.samples import samples_of
from dnarchive.system.notebook import Tabular
from dnarchive.system.output import atomic_output, check_not_input, check_output
from dnarchive.tube.abundance import FEW_BY_CHANCE
from dnarchive.tube.causes import Cause, find_causes
from dnarchive.tube.comparison import HARDLY_ANY
from dnarchive.tube.delivery import more_reads_to_tell
from dnarchive.tube.designs import Design
from dnarchive.tube.fitting import Measured
from dnarchive.tube.matching import OLIGO
from dnarchive.tube.rebuilding import is_whole, primers_shown, rebuilt_design, rebuilt_payloads
from dnarchive.tube.refilling import KnownOligos, Refill, Shortfall, Wishes, write_refills

RefillVerdict = Literal[
    "written",
    "not_needed",  # nothing is lost, as far as the run can show
    "too_few_reads",  # to tell loss from chance or, without a design, to restore the files
]
CARRIED_OVER = 0.4  # of its oligos; an archive of a collection that shows fewer, and did not decode, was not picked


@dataclass(frozen=True)
class RefilledArchive:
    id: str
    oligos: int  # in the refill, descriptors included
    lost: int  # rows with no read
    nearly_lost: int  # rows at under a tenth of the mean abundance
    descriptor_oligos: int
    new_sequences: int  # the other rows have no other sequence that meets the constraints
    pool_oligos: int  # that a new pool would have
    primers: tuple[str, str]  # forward and reverse, as they are ordered
    margin: float | None  # of this run; None if no read gave the archive's descriptor
    margin_after: float  # expected of the mixed tube, with as many reads of each oligo in it
    margin_when_new: float


@dataclass(frozen=True)
class RefillResult(Tabular):
    verdict: RefillVerdict
    message: str  # the verdict in words
    output: str | None = None  # None unless it was written
    oligos: int = 0
    pool_oligos: int = 0
    archives: tuple[RefilledArchive, ...] = ()
    cost: Cost | None = None
    new_pool_cost: Cost | None = None
    mix: float | None = None  # the mass of refill for each mass of the tube's DNA
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Survey:
    shortfalls: list[Shortfall]
    primers: list[Primers | None]  # of each
    run: Measured
    causes: tuple[Cause, ...] = ()


def refill(
    reads: Paths,
    output: str | Path,
    *,
    pool: Paths | None = None,
    primers: Primers | None = None,
    avoid: Sequence[str] = (),
    max_run: int | None = None,
    gc: GcRange | None = None,
    vendor: str = "twist",
    price_per_base: float | None = None,
    catalogue: str | Path | None = None,
    force: bool = False,
    jobs: int | None = None,
    progress: Progress = SILENT,
) -> RefillResult:
    """Write, as FASTA, the oligos that the tube of these reads has lost or nearly lost.

    They are rebuilt from the reads or, if those do not restore, from `pool`, the design. The pool's primers and
    constraints are worked out, unless they are given. Too few reads are no error: see `verdict` in the result.
    A collection's `catalogue` gives them, and the size of the tube. Only the archives that the reads hold are refilled.
    """
    wishes = Wishes(avoid, max_run, gc)
    wishes.added_to(Constraints())  # this and the next refuse bad values before any work is done
    estimate_cost(vendor, 1, 100, price_per_base)
    check_not_input(output, [*path_list(reads), *path_list(pool or []), catalogue])
    check_output(output, force)
    with tube_input(reads, pool, jobs, progress, catalogue) as tube:
        if not tube.reads:
            raise DnarchiveError("This is a design, not reads. Give the tube's reads, and the design as --pool.")
        if tube.design and not tube.design.archives:
            raise DnarchiveError("The design holds no dnarchive archive, so there is nothing to rebuild oligos from.")
        if samples := samples_of(tube.reads):
            progress.warn(
                f"These reads are of {len(samples)} samples, and are taken together. If those are separate tubes, "
                "this refill suits none of them: give one sample's reads."
            )
        outcome, decoded = tube.examine()
        if outcome.verdict == "unreadable" or any(archive.has_twin for archive in decoded.archives):
            raise DnarchiveError(f"This tube cannot be refilled. {outcome.message}")
        is_designed = tube.design and not tube.design.is_refill
        if tube.design and is_designed:
            survey = _survey_by_design(tube, tube.design, decoded.archives)
        elif (
            (outcome.complete or outcome.verdict == "absent")
            and decoded.archives
            and all(map(is_whole, decoded.archives))
        ):
            survey = _survey_by_reads(tube, decoded.archives)
            _warn_of_unread(outcome.absent, progress)
        else:
            remedy = "If you have the file that the pool was ordered from, give it as --pool."
            return RefillResult(
                "too_few_reads", f"The oligos cannot be rebuilt from these reads. {remedy} {outcome.message}"
            )
    if refusal := _why_none(survey):
        return refusal

    progress.stage("Choosing sequences")
    needed = [
        (one, primers or own) for one, own in zip(survey.shortfalls, survey.primers, strict=True) if one.is_needed
    ]
    if not all(own for _, own in needed):
        raise DnarchiveError("Too few reads show the pool's primers. Give them as --primers, or the design as --pool.")
    if primers and len({own for own in survey.primers if own}) > 1:
        raise DnarchiveError(
            "These archives have several pairs of primers, and each needs its own. Leave out --primers."
        )
    known = outcome.catalogue
    refills = [
        one.refill(own, wishes.for_archive(one.descriptor, own, known), survey.causes) for one, own in needed if own
    ]
    with atomic_output(output, force) as file:
        write_refills(file, refills)

    archives = tuple(_refilled(one, made, outcome) for (one, _), made in zip(needed, refills, strict=True))
    oligos, pool_oligos = sum(one.oligos for one in archives), sum(one.pool_oligos for one in archives)
    length = max(one.descriptor.length + len(one.primers.left + one.primers.right) for one in refills)
    cost, new_cost = (estimate_cost(vendor, count, length, price_per_base) for count in (oligos, pool_oligos))
    in_tube = sum(np.count_nonzero(~one.is_wanted) + one.descriptors_left for one in survey.shortfalls)
    mix = float(oligos / max(in_tube + _unsurveyed(survey, known, tube.design), 1))
    nanograms = float(f"{100 * mix:.2g}")
    doubt, is_shared = _why_a_new_pool(survey, cost, new_cost), len({one.primers for one in refills}) > 1
    which = "those of each archive with its own" if is_shared else "them with the pool's"
    message = (
        f"{f'{doubt} To refill it all the same, order' if doubt else 'Order'} these {oligos:,} oligos, and amplify "
        f"{which} primers. Then add {nanograms:g} ng of them to each 100 ng of the tube's DNA, so that "
        "they are as common as the others, and inspect the mix."
    )
    notes = tuple(_notes(survey, outcome, archives, not is_designed, primers, wishes))
    return RefillResult("written", message, str(output), oligos, pool_oligos, archives, cost, new_cost, mix, notes)


def _unsurveyed(survey: _Survey, catalogue: Catalogue | None, design: Design | None) -> int:
    """The oligos of the collection's other archives, which are in the tube too, although PCR has left them out."""
    sizes = (
        {one.descriptor: len(one.members) for one in design.archives if name_in_table(one.primers)} if design else {}
    )
    sizes |= {key: one.oligos for key, one in catalogue.with_indexes.items()} if catalogue else {}
    return sum(sizes[key] for key in sizes.keys() - {one.descriptor for one in survey.shortfalls})


def _warn_of_unread(ids: Sequence[str], progress: Progress) -> None:
    if ids:
        progress.warn(
            f"Hardly a read is of archive {listed(ids)}, so {'it gets' if len(ids) == 1 else 'they get'} no refill."
        )


def _survey_by_design(tube: TubeInput, design: Design, decoded: Sequence[DecodedArchive]) -> _Survey:
    """An archive of which the run shows hardly an oligo is left out, as when PCR has picked another."""
    run, by_descriptor = tube.measure(design), {archive.stats.descriptor: archive for archive in decoded}
    shortfalls, primers, unread, counts = [], [], [], run.tally.counts
    for archive in design.archives:
        is_row = archive.indices >= 0
        rows, described = archive.members[is_row], archive.members[~is_row]
        least = (
            CARRIED_OVER if name_in_table(archive.primers) and archive.descriptor not in by_descriptor else HARDLY_ANY
        )
        if is_row.any() and np.mean(counts[rows] > 0) >= least:
            own = counts[rows] * (design.first_copy[rows] == rows)
            known = KnownOligos(archive.indices[is_row], design.payloads(archive, rows), own, counts[described], True)
            shortfalls.append(Shortfall(archive.descriptor, known, by_descriptor.get(archive.descriptor)))
            primers.append(archive.primers)
        else:
            unread.append(archive.descriptor.label)
    _warn_of_unread(unread, tube.progress)
    if not shortfalls:
        raise DnarchiveError("Hardly a read matches this design. Check that the two are of the same tube.")
    designed: set[Descriptor] = {archive.descriptor for archive in design.archives}
    if others := [archive.label for archive in decoded if archive.stats.descriptor not in designed]:
        tube.progress.warn(f"The reads also hold archive {listed(others)}, which the design lacks. It gets no refill.")
    return _Survey(shortfalls, list(primers), run, find_causes(design, counts))


def _survey_by_reads(tube: TubeInput, decoded: Sequence[DecodedArchive]) -> _Survey:
    payloads = rebuilt_payloads(decoded, tube.count_reads)
    run, first = tube.measure(rebuilt_design(payloads)), 0
    shortfalls, primers, kept = [], [], run.tally.kept
    for archive, own in zip(decoded, payloads, strict=True):
        reads = run.tally.counts[first : first + len(own)]
        known = KnownOligos(np.arange(len(own)), own, reads, np.zeros(0, np.int64), False)
        shortfalls.append(Shortfall(archive.stats.descriptor, known, archive))
        is_own = (first <= kept.matches[:, OLIGO]) & (kept.matches[:, OLIGO] < first + len(own))
        entry = tube.catalogue.archives.get(archive.stats.descriptor) if tube.catalogue else None
        sure = entry.primers if entry else archive.pair
        primers.append(sure or primers_shown(kept.take(np.flatnonzero(is_own)), own[reads > 0]))
        first += len(own)
    return _Survey(shortfalls, primers, run)


def _why_none(survey: _Survey) -> RefillResult | None:
    for one in survey.shortfalls:
        abundance = one.abundance
        if abundance.is_shallow and abundance.lost_range[1] > FEW_BY_CHANCE:
            return RefillResult(
                "too_few_reads",
                f"This run is too shallow for a refill. At depth {abundance.depth:.1f}, it shows no read of "
                f"{abundance.missing:.0%} of the oligos of archive {one.descriptor.label}, and cannot tell which of "
                f"those are lost. {more_reads_to_tell(abundance, survey.run.tally.reads)}",
            )
    if any(one.is_needed for one in survey.shortfalls):
        return None
    unread = sum(int(np.count_nonzero(one.reads == 0)) for one in survey.shortfalls)
    why = f"a run of this depth may have missed most of the {unread:,} unread oligos by chance" if unread else ""
    is_collection = any(pair and number_in_table(pair) is not None for pair in survey.primers)
    which = " for the archives that were read" * is_collection
    message = f"No refill is needed{which}: {why or 'every oligo has reads'}. Nothing was written."
    return RefillResult("not_needed", message)


def _refilled(shortfall: Shortfall, made: Refill, outcome: RestoreResult) -> RefilledArchive:
    layout = shortfall.descriptor
    lost = int(np.count_nonzero((shortfall.reads == 0) & shortfall.is_wanted))
    return RefilledArchive(
        id=layout.label,
        oligos=len(made.payloads),
        lost=lost,
        nearly_lost=len(made.payloads) - made.descriptors - lost,
        descriptor_oligos=made.descriptors,
        new_sequences=made.new_sequences,
        pool_oligos=layout.oligos + shortfall.descriptors_when_new,
        primers=(made.primers.forward, made.primers.reverse),
        margin=next((one.margin for one in outcome.archives if int(one.descriptor, 16) == layout.number), None),
        margin_after=shortfall.margin_after,
        margin_when_new=layout.parity_oligos / layout.oligos,
    )


def _why_a_new_pool(survey: _Survey, cost: Cost | None, new_cost: Cost | None) -> str:
    if (breaks := survey.run.ends.breaks_per_base) >= AGED:
        return (
            f"A new pool is the better buy: this tube's strands are broken about every {1 / breaks:.0f} bases, and a "
            "refill mends none of them."
        )
    if cost and new_cost and cost.low >= new_cost.low:
        return "At the prices that we know, a new pool costs no more. A vendor that prices by the base would ask less."
    return ""


def _notes(
    survey: _Survey,
    outcome: RestoreResult,
    archives: Sequence[RefilledArchive],
    is_rebuilt: bool,
    primers: Primers | None,
    wishes: Wishes,
) -> Iterator[str]:
    if few := survey.run.describe_few_copies():
        yield few
    if shortest := max((one.length_filter or 0 for one in outcome.archives), default=0):
        yield f"This run cannot show whether the strands are sound. {hidden_fragments(shortest)}"
    if primers and not is_rebuilt and set(survey.primers) != {primers}:
        yield "The primers that you gave are not the design's, so the pool's PCR will not amplify this refill."
    if all(one.health and one.health.status == "healthy" for one in outcome.archives) and outcome.archives:
        yield "The tube is healthy as it is, so the refill can wait."
    if any(one.margin_after < 0 for one in archives):
        yield "Even with the refill, a run like this would not restore the files: too few of its reads decode."
    if outcome.catalogue:
        return
    if any(archive.primers for archive in outcome.archives):
        yield "The amount to add counts only the archives that are known here. For the whole tube's, give --catalogue."
    elif is_rebuilt and not primers:
        yield "The primers were worked out from the reads. If the tube's label has others, give those as --primers."
    if is_rebuilt and not resolve_motifs(wishes.avoid):
        yield "If the pool avoids a motif of 7 or more bases that is no enzyme's site, give it as --avoid."
