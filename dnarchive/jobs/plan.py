"""The plan job: a few pools side by side, before anything is written or paid for."""

from dataclasses import dataclass, replace

from dnarchive.errors import DnarchiveError
from dnarchive.files.gather import pack
from dnarchive.jobs.archive import constraints_of, design_for, request_of, sizes_of
from dnarchive.jobs.settings import Paths, PoolSettings, Size, path_list
from dnarchive.lab.chain import is_broken
from dnarchive.lab.channel import Channel
from dnarchive.lab.primers import Primers
from dnarchive.lab.vendors import DEFAULT_VENDOR, Cost
from dnarchive.planner.assumptions import assumptions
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
from dnarchive.progress import SILENT, Progress

FRAME_BYTES = 120  # what the container adds to one file with a short name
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
class PlanResult:
    input_bytes: int
    stored_bytes: int
    vendor: str
    choices: tuple[Choice, ...]  # the first is what `archive` writes with these settings
    best_length: int | None = None  # with breakage: the payload length that suits it, of those in `choices`
    deeper: DeeperRun | None = None  # with breakage: a depth that would make the first choice much smaller
    assumptions: tuple[str, ...] = ()  # that the forecasts rest on
    recommendation: str = ""  # one sentence


def plan(
    paths: Paths | None = None,
    settings: PoolSettings | None = None,
    channel: Channel | None = None,
    *,
    size: Size | None = None,
    vendor: str = DEFAULT_VENDOR,
    price_per_base: float | None = None,
    progress: Progress = SILENT,
) -> PlanResult:
    """Plan for `paths`, or for one file of `size` bytes that does not compress.

    A `price_per_base`, and a `vendor` other than the default, stand in for those of `settings`.
    """
    settings = settings or PoolSettings()
    if vendor != DEFAULT_VENDOR:
        settings = replace(settings, vendor=vendor)
    if price_per_base is not None:
        settings = replace(settings, price_per_base=price_per_base)
    if bool(paths) == (size is not None):
        raise DnarchiveError("Give either the paths of files and folders or a --size, such as 5MB.")
    constraints = constraints_of(settings, progress)
    container = pack(path_list(paths), progress, solid=settings.solid) if paths else None
    sizes = sizes_of(container) if container else Sizes((size or 0) + FRAME_BYTES, size or 0, size or 0)
    request = request_of(sizes, settings, channel, constraints)
    first = design_for(request, container, settings.solid, progress) if container else request.design()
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
    )


def _choice(candidate: Candidate, primers: Primers, is_recommended: bool) -> Choice:
    request, design = candidate.request, candidate.design
    channel, whole, most = request.channel, request.oligo_length, request.most_oligos()
    sample = sample_nanograms(design.oligos, whole, channel or AGED_RUN)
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
        oligos_option=most and min(most, most_useful_oligos(request.sizes, request.length)),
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
