"""The plan job: a few pools side by side, before anything is written or paid for."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dnarchive.collection.addition import Wanted, collection_constraints, draft_addition, free_pairs, sizes_of
from dnarchive.collection.catalogue import INDEX_NAME, Catalogue, load_catalogue
from dnarchive.errors import DnarchiveError
from dnarchive.files.encryption import Lock
from dnarchive.files.gather import pack, pack_index
from dnarchive.format.descriptor import MAX_OLIGOS
from dnarchive.jobs.accession import SplitCost, split_cost
from dnarchive.jobs.archive import (
    constraints_of,
    design_for,
    design_of_draft,
    recorded_options,
    request_of,
    shared_request,
    wanted_of,
)
from dnarchive.jobs.settings import Passphrase, Paths, PoolSettings, Size, path_list
from dnarchive.lab.chain import is_broken
from dnarchive.lab.channel import Channel
from dnarchive.lab.primers import Primers, other_strand
from dnarchive.lab.vendors import DEFAULT_VENDOR, Cost
from dnarchive.planner.assumptions import assumptions
from dnarchive.planner.budget import Request
from dnarchive.planner.choose import PoolDesign, Sizes, deeper_runs, most_useful_oligos
from dnarchive.planner.forecast import Forecast, forecasts
from dnarchive.planner.lifetime import (
    AGED_RUN,
    Lifetime,
    lifetimes,
    nanograms_to_keep,
    nanopore_nanograms,
    sample_nanograms,
)
from dnarchive.planner.model import covered_share
from dnarchive.planner.read_lengths import ReadLengths, lengths_to_order
from dnarchive.planner.recommend import Candidate, shortlist
from dnarchive.planner.shares import SharedDesign, SharedRequest
from dnarchive.progress import SILENT, Progress
from dnarchive.system.notebook import Tabular

FRAME_BYTES = 120  # what the container adds to one file with a short name
ENCRYPTION_BYTES, ENCRYPTED_PER_BYTE = 900, 3000  # that the tar, xz and age add to it: so many, and one in so many
INDEX_BYTES = 450, 100  # that an addition adds to an index, and that each archive of one file does
WORTH_READING = 0.8  # deeper reading is suggested if it leaves less than this share of the oligos to buy


@dataclass(frozen=True)
class Choice:
    density_option: float | None  # what to give `archive`
    length: int
    oligo_length: int  # with the primers
    oligos: int
    density: float
    loss_survived: float
    forecasts: tuple[Forecast, ...]
    cost: Cost | None  # of synthesis
    covered: float | None = None  # with breakage: the share of the oligos that the fragments read would cover
    marker_option: int | None = None  # what to give `archive`
    marker_period: int = 0
    read_lengths: tuple[ReadLengths, ...] = ()  # on Illumina, by library
    lifetimes: tuple[Lifetime, ...] = ()  # in the channel's storage, or in each kind
    sample_nanograms: float = 0.0  # of the copies that one reading takes
    nanograms: float = 0.0  # to keep, at least, for the channel's sequencer or else for Illumina
    nanopore_nanograms: float = 0.0  # that the ligation kit asks for, for one reading
    oligos_option: int | None = None  # what to give `archive`
    is_safe: bool = False  # it has the planner's margin on the channel or, without one, on Illumina and nanopore
    fills_tier: bool = False  # of the vendor's prices
    recommended: bool = False  # true of one choice


@dataclass(frozen=True)
class DeeperRun:
    depth: float
    oligos: int  # of the safe pool that is planned for that depth


@dataclass(frozen=True)
class PlanResult(Tabular):
    input_bytes: int
    stored_bytes: int
    vendor: str
    choices: tuple[Choice, ...]  # the first is what `archive` writes with these settings
    best_length: int | None = None  # with breakage: the payload length that suits it, of those in `choices`
    deeper: DeeperRun | None = None  # with breakage: a depth that would make the first choice much smaller
    assumptions: tuple[str, ...] = ()  # that the forecasts rest on
    recommendation: str = ""  # one sentence
    archives: int = 1  # that hold files. A collection also has an index, which each choice counts.
    split: SplitCost | None = None  # of the first choice, for a collection


def plan(
    paths: Paths | None = None,
    settings: PoolSettings | None = None,
    channel: Channel | None = None,
    *,
    size: Size | None = None,
    vendor: str = DEFAULT_VENDOR,
    price_per_base: float | None = None,
    catalogue: str | Path | None = None,
    split: Size | None = None,
    recipients: Sequence[str | Path] = (),
    passphrase: Passphrase | None = None,
    progress: Progress = SILENT,
) -> PlanResult:
    """Plan for `paths`, or for one file of `size` bytes that does not compress.

    A `price_per_base`, and a `vendor` other than the default, stand in for those of `settings`.
    The last four are as for `archive`, but the `catalogue` is only read.
    """
    settings = settings or PoolSettings()
    if vendor != DEFAULT_VENDOR:
        settings = replace(settings, vendor=vendor)
    if price_per_base is not None:
        settings = replace(settings, price_per_base=price_per_base)
    if bool(paths) == (size is not None):
        raise DnarchiveError("Give either the paths of files and folders or a --size, such as 5MB.")
    constraints = constraints_of(settings, progress)
    lock = (lock := Lock.of(recipients, passphrase)) and lock.for_measuring()
    if catalogue is not None or split is not None:
        wanted = replace(wanted_of(settings, constraints, split, lock), may_publish=True)
        request, first = _for_collection(paths, size or 0, catalogue, wanted, settings, channel, progress)
        settings = replace(settings, primers=Primers(request.constraints.left, other_strand(request.constraints.right)))
    elif paths:
        container = pack(path_list(paths), progress, solid=settings.solid, lock=lock)
        request = request_of(sizes_of(container), settings, channel, constraints)
        first = design_for(request, [container], settings.solid or lock is not None, progress)
    else:
        request = request_of(_of_one_file(size or 0, lock), settings, channel, constraints)
        first = request.design()
    sizes = request.sizes
    found = shortlist(Candidate(request, first), keeps_length=settings.length != PoolSettings.length)

    broken = channel if channel and is_broken(channel) else None
    is_sized = settings.density is not None or request.is_limited
    deeper = None
    if broken and not is_sized and (runs := deeper_runs(broken)):
        oligos = replace(request, channel=runs[0]).design().oligos
        deeper = DeeperRun(runs[0].depth, oligos) if oligos < WORTH_READING * first.oligos else None
    return PlanResult(
        input_bytes=sizes.input,
        stored_bytes=sizes.stored,
        vendor=settings.vendor,
        choices=tuple(_choice(one, settings.primers, one is found.recommended) for one in found.candidates),
        best_length=_best_length([one.design for one in found.lengths], is_sized) if broken else None,
        deeper=deeper,
        assumptions=assumptions(channel, settings.primers),
        recommendation=f"Take choice {found.candidates.index(found.recommended) + 1}: {found.reason}.",
        archives=first.archives - isinstance(first, SharedDesign),
        split=split_cost(request, first) if isinstance(request, SharedRequest) else None,
    )


def _of_one_file(size: int, lock: Lock | None) -> Sizes:
    stored = size + (ENCRYPTION_BYTES + size // ENCRYPTED_PER_BYTE) * (lock is not None)
    return Sizes(stored + FRAME_BYTES, stored, size)


def _for_collection(
    paths: Paths | None,
    size: int,
    catalogue: str | Path | None,
    wanted: Wanted,
    settings: PoolSettings,
    channel: Channel | None,
    progress: Progress,
) -> tuple[Request, PoolDesign]:
    """A `size` is taken for files that each fill an archive."""
    earlier = load_catalogue(catalogue) if catalogue is not None and os.path.lexists(catalogue) else Catalogue()
    if paths:
        options = recorded_options(settings, wanted.split, channel)
        draft = draft_addition(path_list(paths), earlier, wanted, options, channel, progress)
        if not draft.containers:
            raise DnarchiveError("The collection holds all these files already, so there is nothing to plan.")
        return design_of_draft(draft, settings, channel, progress)
    count, pairs = max(1, -(-size // (wanted.split or size or 1))), free_pairs(earlier, wanted, progress)
    if count > len(pairs):
        raise DnarchiveError(
            f"This --split gives {count:,} archives, and the collection has {len(pairs)} primer pairs left."
        )
    index = len(pack_index(INDEX_NAME, earlier.closed().as_bytes()).data) + INDEX_BYTES[0] + INDEX_BYTES[1] * count
    parts = (*[_of_one_file(-(-size // count), wanted.lock)] * count, Sizes(index, index - FRAME_BYTES, index))
    constraints = replace(collection_constraints(earlier, wanted), left=pairs[0].left, right=pairs[0].right)
    request = shared_request(parts, settings, channel, constraints)
    return request, request.design()


def _choice(candidate: Candidate, primers: Primers, is_recommended: bool) -> Choice:
    request, design = candidate.request, candidate.design
    channel, whole, most = request.channel, request.oligo_length, request.most_oligos()
    sample = sample_nanograms(design.oligos, whole, channel or AGED_RUN)
    useful = MAX_OLIGOS if isinstance(request, SharedRequest) else most_useful_oligos(request.sizes, request.length)
    return Choice(
        density_option=request.density,
        length=request.length,
        oligo_length=whole,
        oligos=design.oligos,
        density=design.density(request.sizes.stored),
        loss_survived=design.loss_survived,
        forecasts=forecasts(design, channel),
        cost=candidate.cost,
        covered=covered_share(request.length, design.flanks, channel) if channel and is_broken(channel) else None,
        marker_option=request.period,
        marker_period=design.layout.period,
        read_lengths=lengths_to_order(request.length, primers, channel),
        lifetimes=lifetimes(design, channel or AGED_RUN),
        sample_nanograms=sample,
        nanograms=nanograms_to_keep(sample, whole, channel or AGED_RUN),
        nanopore_nanograms=nanopore_nanograms(whole),
        oligos_option=most and min(most, useful),
        is_safe=candidate.is_safe,
        fills_tier=candidate.fills_tier,
        recommended=is_recommended,
    )


def _best_length(designs: list[PoolDesign], is_sized: bool) -> int | None:
    """At a given size, the one with the widest margin. Else all are safe, so the one with the fewest bases."""
    if not is_sized:
        return min(designs, key=lambda one: one.oligos * (one.layout.length + sum(one.flanks))).layout.length
    best = max(designs, key=lambda one: one.tolerance)
    return best.layout.length if best.tolerance else None
