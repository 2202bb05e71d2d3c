"""The plan job: a few pools side by side, before anything is written or paid for."""

from contextlib import suppress
from dataclasses import dataclass

from dnarchive.errors import DnarchiveError
from dnarchive.files.gather import pack
from dnarchive.jobs.archive import constraints_of, sizes_of
from dnarchive.jobs.settings import Paths, PoolSettings, Size, path_list
from dnarchive.lab.chain import is_broken
from dnarchive.lab.channel import Channel
from dnarchive.lab.vendors import Cost, estimate_cost
from dnarchive.planner.assumptions import assumptions
from dnarchive.planner.choose import PoolDesign, Sizes, deeper_runs, design_pool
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
from dnarchive.progress import SILENT, Progress

FRAME_BYTES = 120  # what the container adds to one file with a short name
OTHER_DENSITIES = (0.7, 1.0, 1.3, 1.5)
OTHER_LENGTHS = (250,)
LENGTHS_IF_BROKEN = (80, 110, 150, 200, 250, 300)  # broken strands make the length matter, so more are compared
WORTH_READING = 0.8  # deeper reading is suggested if it leaves less than this share of the oligos to buy
SAME_SIZE = 0.04  # a choice whose oligos differ less than this from an earlier one's is left out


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


def plan(
    paths: Paths | None = None,
    settings: PoolSettings | None = None,
    channel: Channel | None = None,
    *,
    size: Size | None = None,
    vendor: str = "twist",
    price_per_base: float | None = None,
    progress: Progress = SILENT,
) -> PlanResult:
    """Plan for `paths`, or for one file of `size` bytes that does not compress."""
    settings = settings or PoolSettings()
    if bool(paths) == (size is not None):
        raise DnarchiveError("Give either the paths of files and folders or a --size, such as 5MB.")
    constraints = constraints_of(settings, progress)
    sizes = (
        sizes_of(pack(path_list(paths), progress, solid=settings.solid))
        if paths
        else Sizes((size or 0) + FRAME_BYTES, size or 0, size or 0)
    )

    broken = channel if channel and is_broken(channel) else None
    designs: dict[tuple[float | None, int], PoolDesign] = {}

    def choice(density: float | None, length: int, period: int | None = settings.marker_period) -> Choice:
        design = design_pool(sizes, length, density, channel, constraints, period)
        designs.setdefault((density, length), design)
        whole = length + len(constraints.left + constraints.right)
        sample = sample_nanograms(design.oligos, whole, channel or AGED_RUN)
        return Choice(
            density,
            length,
            whole,
            design.oligos,
            design.density(sizes.stored),
            design.loss_survived,
            forecasts(design, channel),
            estimate_cost(vendor, design.oligos, whole, price_per_base),
            covered_share(length, design.flanks, broken) if broken else None,
            period,
            design.layout.period,
            lengths_to_order(length, settings.primers, channel),
            lifetimes(design, channel or AGED_RUN),
            sample,
            nanograms_to_keep(sample, whole, channel or AGED_RUN),
            nanopore_nanograms(whole),
        )

    choices = [choice(settings.density, settings.length)]
    if settings.marker_period:  # the planner's own shows what it costs
        choices.append(choice(settings.density, settings.length, None))
    lengths = [length for length in (LENGTHS_IF_BROKEN if broken else OTHER_LENGTHS) if length != settings.length]
    alternatives = [(density, settings.length) for density in OTHER_DENSITIES]
    for density, length in *alternatives, *((settings.density, length) for length in lengths):
        with suppress(DnarchiveError):  # an alternative that cannot be made is not offered
            other = choice(density, length)
            if all(one.length != other.length or abs(other.oligos / one.oligos - 1) > SAME_SIZE for one in choices):
                choices.append(other)
    alike = [design for (density, _), design in designs.items() if density == settings.density]
    best_length = _best_length(alike, settings.density) if broken else None
    deeper = None
    if broken and settings.density is None and (runs := deeper_runs(broken)):
        oligos = design_pool(sizes, settings.length, None, runs[0], constraints, settings.marker_period).oligos
        deeper = DeeperRun(runs[0].depth, oligos) if oligos < WORTH_READING * choices[0].oligos else None
    assumed = assumptions(channel, settings.primers)
    return PlanResult(sizes.input, sizes.stored, vendor, tuple(choices), best_length, deeper, assumed)


def _best_length(designs: list[PoolDesign], density: float | None) -> int | None:
    """At a given density, the one with the widest margin. Else all are safe, so the one with the fewest bases."""
    if density is None:
        return min(designs, key=lambda one: one.oligos * (one.layout.length + sum(one.flanks))).layout.length
    best = max(designs, key=lambda one: one.tolerance)
    return best.layout.length if best.tolerance else None
