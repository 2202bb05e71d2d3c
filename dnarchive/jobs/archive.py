"""The archive job: files become a pool of oligos."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from dnarchive.collection.addition import Draft, Wanted, draft_addition, sizes_of
from dnarchive.collection.catalogue import checked_title
from dnarchive.errors import DnarchiveError
from dnarchive.files.copies import Copies, find_copies
from dnarchive.files.encryption import Encryption, Lock
from dnarchive.files.gather import pack
from dnarchive.format.constraints import Constraints
from dnarchive.format.container import Container
from dnarchive.format.pool import Pool, make_pool
from dnarchive.jobs.accession import AdditionResult, adding_to, addition_result, check_new_pool
from dnarchive.jobs.settings import Passphrase, Paths, PoolSettings, Size, path_list
from dnarchive.lab.chain import is_broken
from dnarchive.lab.channel import Channel
from dnarchive.lab.motifs import resolve_motifs
from dnarchive.lab.primers import BUILT_IN, DEFAULT_PRIMERS, primer_warnings
from dnarchive.lab.vendors import FULL_TIER, Cost, Prices
from dnarchive.planner.assumptions import assumptions
from dnarchive.planner.budget import Request
from dnarchive.planner.choose import PoolDesign, Sizes, is_safe
from dnarchive.planner.doubts import ANY_POOL, doubts_about
from dnarchive.planner.forecast import Forecast, forecasts
from dnarchive.planner.model import restores
from dnarchive.planner.read_lengths import ReadLengths, lengths_to_order, too_short
from dnarchive.planner.shares import SharedDesign, SharedRequest
from dnarchive.progress import SILENT, Progress
from dnarchive.system.notebook import Tabular
from dnarchive.system.output import atomic_output, check_not_input, check_output


@dataclass(frozen=True)
class ArchiveResult(Tabular):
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
    encryption: Encryption = ""  # or "recipients" or "passphrase"
    # Of an addition to a collection, the counts above are of all its archives, with the index. The id, the primers and
    # the inner code are the first archive's.
    addition: AdditionResult | None = None


def archive(
    paths: Paths,
    output: str | Path,
    settings: PoolSettings | None = None,
    channel: Channel | None = None,
    *,
    catalogue: str | Path | None = None,
    title: str | None = None,
    split: Size | None = None,
    recipients: Sequence[str | Path] = (),
    passphrase: Passphrase | None = None,
    unencrypted: bool = False,
    force: bool = False,
    progress: Progress = SILENT,
) -> ArchiveResult:
    """Write files and folders as a FASTA pool. `channel` is what the pool should expect. `-` is standard output.

    With a `catalogue`, which is made if need be, only new and changed files are stored, and are added to it under
    `title`. If there are none, nothing is written. `split` deals the files out to archives of about so many bytes.
    They are encrypted for `recipients`, which are age's public keys or files of them, or with a `passphrase`.
    Without either, a file that the collection holds encrypted is refused, unless it may be stored `unencrypted`.
    """
    settings, lock = settings or PoolSettings(), Lock.of(recipients, passphrase)
    if lock and unencrypted:
        raise DnarchiveError("--unencrypted goes with neither --recipient nor --passphrase. Leave one out.")
    constraints = constraints_of(settings, progress)
    check_not_input(output, path_list(paths), or_inside=True)
    if catalogue is None and split is None:
        check_output(output, force)
        if title:
            progress.warn("Without --catalogue or --split, a pool keeps no title. Give --title to `dnarchive label`.")
        container = pack(path_list(paths), progress, solid=settings.solid, lock=lock)
        return write_pool(container, output, settings, constraints, channel, force, progress, lock)
    wanted = replace(wanted_of(settings, constraints, split, lock), title=checked_title(title), may_publish=unencrypted)
    with adding_to(catalogue, output, path_list(paths), progress) as earlier:
        check_new_pool(output, earlier, force, progress)
        draft = draft_addition(
            path_list(paths), earlier, wanted, recorded_options(settings, split, channel), channel, progress
        )
        if not draft.containers:
            return _nothing_new(draft, catalogue, settings)
        request, design = design_of_draft(draft, settings, channel, progress)
        expected = forecasts(design, channel)
        _warn(design, request, settings, expected, progress)
        pools, grown = draft.make_pools(design, channel, progress)
        with ExitStack() as later:
            if catalogue is not None:  # on the disk before the pool has its name, and named right after it
                file = later.enter_context(atomic_output(catalogue, force=True))
                file.write(grown.as_bytes())
                file.flush()
            _write(pools, output, force, progress)
    primers = draft.addition.archives[0].primers
    result = _result(pools, draft.containers, design, request, replace(settings, primers=primers), expected, lock)
    return replace(result, output=str(output), addition=addition_result(draft, grown, catalogue, request, design))


def write_pool(
    container: Container,
    output: str | Path,
    settings: PoolSettings,
    constraints: Constraints,
    channel: Channel | None,
    force: bool,
    progress: Progress,
    lock: Lock | None = None,
) -> ArchiveResult:
    pool, result = planned_pool(container, settings, constraints, channel, progress, lock)
    _write([pool], output, force, progress)
    return replace(result, output=str(output))


def planned_pool(
    container: Container,
    settings: PoolSettings,
    constraints: Constraints,
    channel: Channel | None,
    progress: Progress,
    lock: Lock | None = None,
) -> tuple[Pool, ArchiveResult]:
    request = request_of(sizes_of(container), settings, channel, constraints)
    design = design_for(request, [container], settings.solid or lock is not None, progress)
    expected = forecasts(design, channel)
    _warn(design, request, settings, expected, progress)
    pool = make_pool(container.data, container.digest, design.layout, design.descriptors, constraints, progress)
    return pool, _result([pool], [container], design, request, settings, expected, lock)


def _write(pools: Sequence[Pool], output: str | Path, force: bool, progress: Progress) -> None:
    begin_writing(pools, progress)
    with atomic_output(output, force) as file:
        for pool in pools:
            pool.write_fasta(file, progress)


def begin_writing(pools: Sequence[Pool], progress: Progress) -> None:
    """Warn of flawed oligos, and begin the stage."""
    if flawed := sum(pool.flawed for pool in pools):
        is_all = any(pool.flawed == pool.descriptor.oligos for pool in pools)
        progress.warn(
            f"{'All' if is_all and len(pools) == 1 else f'About {flawed:,}'} oligos keep a G-quadruplex motif, a long "
            "hairpin or a window of extreme GC, and `dnarchive inspect` tells which. "
            + ("The --primers are the cause." if is_all else "Other --primers, or a wider --gc, may avoid that.")
        )
    progress.stage("Choosing and writing oligos", sum(map(len, pools)), "oligos")


def _result(
    pools: Sequence[Pool],
    containers: Sequence[Container],
    design: PoolDesign,
    request: Request,
    settings: PoolSettings,
    expected: tuple[Forecast, ...],
    lock: Lock | None,
) -> ArchiveResult:
    """An index, which has no container here, is the first of `pools`."""
    first, channel = pools[-len(containers)].descriptor, request.channel
    return ArchiveResult(
        output="",
        id=first.label,
        files=sum(container.files for container in containers),
        input_bytes=request.sizes.input,
        stored_bytes=request.sizes.stored,
        oligos=design.oligos,
        data_oligos=sum(pool.descriptor.data_oligos for pool in pools),
        parity_oligos=sum(pool.descriptor.parity_oligos for pool in pools),
        descriptor_oligos=sum(len(pool.descriptor_payloads) for pool in pools),
        length=settings.length,
        oligo_length=request.oligo_length,
        density=design.density(request.sizes.stored),
        loss_survived=design.loss_survived,
        forecasts=expected,
        assumptions=assumptions(channel, settings.primers),
        read_lengths=lengths_to_order(settings.length, settings.primers, channel),
        marker_period=first.period,
        marker_bits=first.profile.marker_bits,
        ldpc_checks=first.profile.checks,
        primers=(settings.primers.forward, settings.primers.reverse),
        cost=request.prices.cost(design.oligos, request.oligo_length),
        encryption=lock.kind if lock else "",
    )


def _nothing_new(draft: Draft, catalogue: str | Path | None, settings: PoolSettings) -> ArchiveResult:
    addition = AdditionResult(str(catalogue), len(draft.earlier.additions), draft.unchanged)
    return ArchiveResult("", "", 0, 0, 0, 0, 0, 0, 0, settings.length, 0, 0.0, 0.0, (), addition=addition)


def wanted_of(settings: PoolSettings, constraints: Constraints, split: int | None, lock: Lock | None) -> Wanted:
    if split == 0:
        raise DnarchiveError("--split is 0. Give the size of an archive, such as 100kB.")
    return Wanted(
        constraints, None if settings.primers == DEFAULT_PRIMERS else settings.primers, split, settings.solid, lock
    )


def recorded_options(settings: PoolSettings, split: int | None, channel: Channel | None) -> dict[str, Any]:
    avoid = [settings.avoid] if isinstance(settings.avoid, str) else list(settings.avoid)
    options = vars(settings) | {"avoid": avoid, "gc": list(settings.gc), "split": split}
    options["channel"] = channel and channel.name
    return {name: value for name, value in options.items() if name != "primers" and value is not None}


def design_of_draft(
    draft: Draft, settings: PoolSettings, channel: Channel | None, progress: Progress
) -> tuple[SharedRequest, SharedDesign]:
    request = shared_request(draft.sizes, settings, channel, draft.design_constraints)
    design = design_for(request, draft.containers, settings.solid or bool(draft.addition.encryption), progress)
    assert isinstance(design, SharedDesign)
    return request, design


def shared_request(
    parts: tuple[Sizes, ...], settings: PoolSettings, channel: Channel | None, constraints: Constraints
) -> SharedRequest:
    """The last of `parts` is the index."""
    whole = Sizes(*map(sum, zip(*map(astuple, parts[:-1]), strict=True)))
    return SharedRequest.of(request_of(whole, settings, channel, constraints), parts)


def constraints_of(settings: PoolSettings, progress: Progress) -> Constraints:
    if settings.primers not in BUILT_IN.values():  # they earn no warning, and Biopython is slow to load
        for warning in primer_warnings(settings.primers):
            progress.warn(warning)
    avoid = resolve_motifs([settings.avoid] if isinstance(settings.avoid, str) else settings.avoid)
    return Constraints(settings.primers.left, settings.primers.right, settings.max_run, (*settings.gc,), avoid)


def request_of(sizes: Sizes, settings: PoolSettings, channel: Channel | None, constraints: Constraints) -> Request:
    prices = Prices(settings.vendor, settings.price_per_base)
    size = settings.density, settings.oligos, settings.budget
    return Request(sizes, channel, constraints, prices, settings.length, settings.marker_period, *size)


def design_for(request: Request, containers: Sequence[Container], is_solid: bool, progress: Progress) -> PoolDesign:
    """Also warns of identical files, and that even if the files do not fit."""
    design = None
    try:
        return (design := request.design())
    finally:
        if copies := find_copies(containers, is_solid):
            progress.warn(_cost_of_copies(copies, request.sizes.container, design))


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
    if channel is not None and not _restores(design, channel):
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
    if settings.density and (density := design.density(request.sizes.stored)) < settings.density:
        progress.warn(
            f"--density is each archive's, unless it is too small for that. With the index, the pool has {density:.3f}."
            if design.archives > 1
            else "The pool meets --density for the files' original size, but not for their compressed size."
        )


def _restores(design: PoolDesign, channel: Channel) -> bool:
    return all(restores(layout, channel, flanks=design.flanks) for layout in design.layouts)


def _warn_of_doubts(design: PoolDesign, channel: Channel | None, more: str, progress: Progress) -> None:
    for doubt in doubts_about(channel or ANY_POOL[1]):
        if not _restores(design, doubt.channel):
            remedy = f"{more}." if channel else f"{more}, or say which --synthesis you order."
            progress.warn(f"At depth {doubt.channel.depth:g}, the pool may fail if {doubt.reason}. {remedy}")
