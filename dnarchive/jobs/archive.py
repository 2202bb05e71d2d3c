"""The archive job: files become a pool of oligos."""

import math
from dataclasses import dataclass
from pathlib import Path

from dnarchive.files.copies import Copies, find_copies
from dnarchive.files.gather import pack
from dnarchive.format.constraints import Constraints
from dnarchive.format.container import Container
from dnarchive.format.pool import make_pool
from dnarchive.jobs.settings import Paths, PoolSettings, path_list
from dnarchive.lab.chain import is_broken
from dnarchive.lab.channel import Channel
from dnarchive.lab.motifs import resolve_motifs
from dnarchive.lab.primers import BUILT_IN, primer_warnings
from dnarchive.lab.vendors import FULL_TIER, Cost, Prices
from dnarchive.planner.assumptions import assumptions
from dnarchive.planner.budget import Request
from dnarchive.planner.choose import PoolDesign, Sizes, is_safe
from dnarchive.planner.doubts import ANY_POOL, doubts_about
from dnarchive.planner.forecast import Forecast, forecasts
from dnarchive.planner.model import restores
from dnarchive.planner.read_lengths import ReadLengths, lengths_to_order, too_short
from dnarchive.progress import SILENT, Progress
from dnarchive.system.output import atomic_output, check_not_input, check_output


@dataclass(frozen=True)
class ArchiveResult:
    output: str
    id: str
    files: int
    input_bytes: int
    stored_bytes: int  # after compression
    oligos: int
    data_oligos: int
    parity_oligos: int
    descriptor_oligos: int
    length: int  # of a payload
    oligo_length: int  # with the primers
    density: float  # stored bits per payload base
    loss_survived: float  # the share of the oligos that may go missing
    forecasts: tuple[Forecast, ...]
    assumptions: tuple[str, ...] = ()  # that the forecasts rest on
    read_lengths: tuple[ReadLengths, ...] = ()  # on Illumina, by library
    marker_period: int = 0
    marker_bits: int = 0  # this and the next are of each payload
    ldpc_checks: int = 0
    primers: tuple[str, str] = ("", "")  # forward and reverse, as they are ordered
    cost: Cost | None = None  # of synthesis, at the prices of `settings`


def archive(
    paths: Paths,
    output: str | Path,
    settings: PoolSettings | None = None,
    channel: Channel | None = None,
    *,
    force: bool = False,
    progress: Progress = SILENT,
) -> ArchiveResult:
    """Write files and folders as a FASTA pool. `channel` is what the pool should expect. `-` is standard output."""
    settings = settings or PoolSettings()
    constraints = constraints_of(settings, progress)
    check_not_input(output, path_list(paths), or_inside=True)
    check_output(output, force)
    container = pack(path_list(paths), progress, solid=settings.solid)
    return write_pool(container, output, settings, constraints, channel, force, progress)


def write_pool(
    container: Container,
    output: str | Path,
    settings: PoolSettings,
    constraints: Constraints,
    channel: Channel | None,
    force: bool,
    progress: Progress,
) -> ArchiveResult:
    request = request_of(sizes_of(container), settings, channel, constraints)
    design = design_for(request, container, settings.solid, progress)
    expected = forecasts(design, channel)
    _warn(design, request, settings, expected, progress)
    pool = make_pool(container.data, container.digest, design.layout, design.descriptors, constraints, progress)
    if pool.flawed:
        is_all = pool.flawed == design.layout.oligos
        progress.warn(
            f"{'All' if is_all else f'About {pool.flawed:,}'} oligos keep a G-quadruplex motif, a long hairpin or a "
            "window of extreme GC, and `dnarchive inspect` tells which. "
            + ("The --primers are the cause." if is_all else "Other --primers, or a wider --gc, may avoid that.")
        )
    with atomic_output(output, force) as file:
        pool.write_fasta(file, progress)
    return ArchiveResult(
        output=str(output),
        id=pool.descriptor.label,
        files=container.files,
        input_bytes=container.input_bytes,
        stored_bytes=container.stored_bytes,
        oligos=design.oligos,
        data_oligos=design.layout.data_oligos,
        parity_oligos=design.layout.parity_oligos,
        descriptor_oligos=design.descriptors,
        length=settings.length,
        oligo_length=request.oligo_length,
        density=design.density(container.stored_bytes),
        loss_survived=design.loss_survived,
        forecasts=expected,
        assumptions=assumptions(channel, settings.primers),
        read_lengths=lengths_to_order(settings.length, settings.primers, channel),
        marker_period=design.layout.period,
        marker_bits=design.layout.profile.marker_bits,
        ldpc_checks=design.layout.profile.checks,
        primers=(settings.primers.forward, settings.primers.reverse),
        cost=request.prices.cost(design.oligos, request.oligo_length),
    )


def constraints_of(settings: PoolSettings, progress: Progress) -> Constraints:
    if settings.primers not in BUILT_IN.values():  # they earn no warning, and Biopython is slow to load
        for warning in primer_warnings(settings.primers):
            progress.warn(warning)
    avoid = resolve_motifs([settings.avoid] if isinstance(settings.avoid, str) else settings.avoid)
    return Constraints(settings.primers.left, settings.primers.right, settings.max_run, (*settings.gc,), avoid)


def sizes_of(container: Container) -> Sizes:
    return Sizes(len(container.data), container.stored_bytes, container.input_bytes)


def request_of(sizes: Sizes, settings: PoolSettings, channel: Channel | None, constraints: Constraints) -> Request:
    prices = Prices(settings.vendor, settings.price_per_base)
    size = settings.density, settings.oligos, settings.budget
    return Request(sizes, channel, constraints, prices, settings.length, settings.marker_period, *size)


def design_for(request: Request, container: Container, is_solid: bool, progress: Progress) -> PoolDesign:
    """Also warns of identical files, and that even if the files do not fit."""
    design = None
    try:
        return (design := request.design())
    finally:
        if copies := find_copies(container, is_solid):
            progress.warn(_cost_of_copies(copies, len(container.data), design))


def _cost_of_copies(copies: Copies, container_bytes: int, design: PoolDesign | None) -> str:
    (copy, original), share = copies.largest, min(1, copies.stored_bytes / container_bytes)
    which = f"{copy.text} is a copy of {original.text}" + f", and one of {copies.files:,} copies" * (copies.files > 1)
    oligos = (
        f"{math.ceil(share * design.oligos):,} of the {design.oligos:,} oligos"
        if design
        else f"{share:.0%} of the oligos"
    )
    solid = ", or give --solid, which stores them for next to nothing" * copies.would_solid_help
    return f"Identical files are each paid for: {which}. That takes about {oligos}. Leave the copies out{solid}."


def _warn(
    design: PoolDesign, request: Request, settings: PoolSettings, expected: tuple[Forecast, ...], progress: Progress
) -> None:
    channel = request.channel
    more = "raise --budget" if request.budget else "raise --oligos" if request.oligos else "lower --density"
    if channel is not None and not restores(design.layout, channel, flanks=design.flanks):
        depth = expected[0].depth
        remedy = f"Read it at depth {depth:g} or more, or {more}." if depth else f"{more.capitalize()}."
        if not depth and channel.copies:
            remedy = f"No depth makes up for only {channel.copies:g} copies of an oligo. {remedy}"
        if is_broken(channel):
            remedy += " `dnarchive plan` shows which --length suits the breakage."
        progress.warn(f"At this density the pool is not sure to survive this channel. {remedy}")
    else:
        _warn_of_doubts(design, channel, more.capitalize(), progress)
    if request.is_limited and not is_safe(design, channel) and (safe := request.safe_pool()):
        progress.warn(f"The files fit, but with little to spare. {safe}")
    if request.is_limited and design.oligos < FULL_TIER * (request.most_oligos() or 0) - 1:
        progress.warn(
            f"So few bytes gain next to nothing from more than {design.oligos:,} oligos, so the pool ends there."
        )
    if channel and channel.storage and not channel.storage.years:
        progress.warn("--storage without --years plans for no time in storage. Say how long the pool must last.")
    if channel and (needed := too_short(settings.length, settings.primers, channel)):
        progress.warn(f"This channel's reads do not cover the payload. Give it reads of {needed} nt or more.")
    if settings.density and design.density(request.sizes.stored) < settings.density:
        progress.warn("The pool meets --density for the files' original size, but not for their compressed size.")


def _warn_of_doubts(design: PoolDesign, channel: Channel | None, more: str, progress: Progress) -> None:
    for doubt in doubts_about(channel or ANY_POOL[1]):
        if not restores(design.layout, doubt.channel, flanks=design.flanks):
            remedy = f"{more}." if channel else f"{more}, or say which --synthesis you order."
            progress.warn(f"At depth {doubt.channel.depth:g}, the pool may fail if {doubt.reason}. {remedy}")
