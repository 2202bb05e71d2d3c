"""What a restore came to, as plain data."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import numpy as np

from dnarchive.bases import LETTERS, to_letters
from dnarchive.decode.restorer import DecodedArchive
from dnarchive.decode.run_stats import RunStats
from dnarchive.decode.stages.label_floods import Flood
from dnarchive.decode.stages.repair_blocks import BlockUse
from dnarchive.decode.stages.trim_reads.trimming import Kit
from dnarchive.decode.values.contigs import Breakage
from dnarchive.decode.values.cycles import BadCycles
from dnarchive.decode.values.error_counts import DELETED, INSERTED, RIGHT, WRONG
from dnarchive.decode.values.oligos import Origin
from dnarchive.diagnose.health import TubeHealth, health_of_samples, tube_health
from dnarchive.files.extract import Extraction, FileOutcome
from dnarchive.format.container import read_container
from dnarchive.format.descriptor import Descriptor
from dnarchive.format.received import Received
from dnarchive.format.roles import Role
from dnarchive.reads.source import InputFile
from dnarchive.system.notebook import Tabular

DECODERS = {
    "clean": "A clean read",
    "mended": "A read, mended by one or two edits",
    "forward_backward": "Forward-backward, on one read",
    "consensus": "The consensus of several reads",
    "tree_search": "The tree search",
    "reed_solomon": "Reed-Solomon",
    "unrecorded": "A decoder that was not recorded",
}

NAMED_STRETCHES = 8  # of bad cycles, in a sentence
_SHORTEST_TAIL = 3  # less is a bias in where strands break

Verdict = Literal[
    "restored",  # every selected file of every archive is verified
    "too_few_reads",
    "no_archive",
    "unreadable",  # an archive is of a newer format, or past a limit
    "blocked",  # verified, but files are in the way
    "absent",  # what the reads hold is verified, but archives that should be there are not
    "locked",  # verified, but the key that was given does not open it
]
COVERAGE_BINS = 101  # the last holds the oligos with 100 reads or more
NOT_IN_JSON = {"json": False}  # marks a field that only a report reads


@dataclass(frozen=True)
class DecodedBy:
    """Each oligo counts once, for the decoder that first gave the word that was accepted.

    They add up to the archive's oligos, less those that are missing from blocks that were not repaired.
    """

    clean: int  # one read was the word, letter for letter
    mended: int  # one read was within two edits of it
    forward_backward: int  # one read, through the turbo loop
    consensus: int  # the vote of a group's reads, as it stood or mended, or that of joined fragments
    tree_search: int
    reed_solomon: int  # filled in as missing, or corrected as wrong
    unrecorded: int  # taken from a state journal that does not name the decoder


def _decoded_by(archive: DecodedArchive) -> DecodedBy:
    rebuilt = sum(block.missing + block.wrong for block in archive.stats.blocks if block.repaired)
    return DecodedBy(reed_solomon=rebuilt, **{origin.name.lower(): n for origin, n in archive.origins.items()})


@dataclass(frozen=True)
class FragmentSummary:
    """Estimated from a sample of the reads that are matched to an oligo. Lengths count payload bases alone."""

    broken: float  # the share of the reads whose molecule ends inside the payload
    breaks_per_base: float  # from the longer fragments, since a library loses the short ones
    mean_length: float
    quartiles: tuple[int, int, int]
    lengths: tuple[int, ...]  # how many reads cover 0, 1, 2, ... bases
    adapters: tuple[str, ...]  # the fixed sequences that were trimmed, primers included, each on either strand
    tails: tuple[str, ...]  # the letters of each kind of tail that was trimmed, such as "CT"
    spacer: int  # the most random bases, such as a UMI, that were trimmed from an end

    def describe_lengths(self) -> str:
        low, median, high = self.quartiles
        return f"{self.broken:.0%} of the reads; median {median} payload bases, middle half {low} to {high}"

    def describe_breaks(self) -> str:
        if not self.breaks_per_base:
            return "none in the longer reads"
        return f"{self.breaks_per_base:.2g} per base, or one in {1 / self.breaks_per_base:,.0f} bases"

    def describe_trimmed(self) -> str:
        tails = [f"tails of {' and '.join(letters)}" for letters in self.tails]
        return ", ".join(
            ["primers or adapters"] * bool(self.adapters) + tails + [f"{self.spacer} random bases"] * bool(self.spacer)
        )


def _fragment_summary(breakage: Breakage | None, kit: Kit | None) -> FragmentSummary | None:
    if breakage is None or kit is None:
        return None
    total = np.cumsum(breakage.lengths)
    low, median, high = np.searchsorted(total, total[-1] * np.array([0.25, 0.5, 0.75])).tolist()
    masks = kit.tails.letters[kit.tails.trims.max(axis=1) >= _SHORTEST_TAIL].tolist()
    return FragmentSummary(
        broken=breakage.broken,
        breaks_per_base=breakage.per_base,
        mean_length=float(np.average(np.arange(len(total)), weights=breakage.lengths)),
        quartiles=(low, median, high),
        lengths=breakage.lengths,
        adapters=tuple(map(to_letters, kit.adapters)),
        tails=tuple(
            dict.fromkeys("".join(one for base, one in enumerate(LETTERS) if mask >> base & 1) for mask in masks)
        ),
        spacer=max(kit.spacers),
    )


@dataclass(frozen=True)
class ErrorRates:
    """Per payload base, in the reads that were decoded."""

    substitution: float
    insertion: float
    deletion: float
    by_position: dict[str, tuple[float, ...]]  # the same three for each place in the payload


@dataclass(frozen=True)
class ArchiveOutcome:
    id: str
    descriptor: str  # its 72 bits in hex, which hold every parameter of the pool
    complete: bool
    files: tuple[FileOutcome, ...]  # empty if the manifest is lost
    stored_bytes: int | None  # the files after compression; None if the manifest is lost
    reads: int  # that belong to it, floods aside
    depth: float  # the payloads in those reads ÷ its oligos
    oligos: int  # descriptors aside
    oligos_needed: int
    oligos_found: int
    margin: float  # the share of the oligos that could still be lost; negative if short
    more_reads: int | None  # about so many more would do, floods aside; None if complete, or if more would not help
    short_reads: int | None  # the payload bases that the usual read covers, if it is incomplete and that is not all
    length: int
    marker_period: int
    ldpc_checks: int
    flanks: tuple[str, str]  # the sequences found before and after the payload
    overhangs: tuple[int, int]  # the usual number of bases before and after the payload in a read
    errors: ErrorRates
    coverage: tuple[int, ...]  # how many oligos have 0, 1, 2, ... reads
    blocks: tuple[BlockUse, ...]
    note: str = ""
    fragments: FragmentSummary | None = None  # None where nearly all reads are of whole molecules
    _: KW_ONLY
    decoded_by: DecodedBy
    margin_is_lower_bound: bool  # oligos are missing, and decoding was not thorough or reading stopped early
    health: TubeHealth | None  # None unless decoding was thorough, and None where the reads are at fault
    bad_cycles: tuple[BadCycles, ...] = ()
    length_filter: int | None = None  # the length below which reads were dropped, if that hides many fragments
    has_twin: bool = False  # another archive has the same descriptor; `reads`, `depth` and `coverage` are of both
    role: Role = "files"  # or "solid", "encrypted", or "index" for a collection's catalogue
    primers: tuple[str, str] | None = None  # forward and reverse, if they are a pair of the table for collections
    encrypted_file: FileOutcome | None = None  # the age file, which is all that can be told of it without a key

    def describe_bad_cycles(self) -> str:
        named = ", ".join(cycles.describe() for cycles in self.bad_cycles[:NAMED_STRETCHES])
        return f"{named}, and {more} more" if (more := len(self.bad_cycles[NAMED_STRETCHES:])) else named


@dataclass(frozen=True)
class RestoreResult(Tabular):
    complete: bool
    verdict: Verdict
    message: str  # the verdict in words, with the remedy
    reads: int
    archive_reads: int  # matched to an oligo of some archive
    undecoded_reads: int  # of an archive, as its primers show or its repaired oligos, but of no decoded oligo
    foreign_reads: int  # the rest: from elsewhere, or damaged past recognition
    stopped_early: bool
    archives: tuple[ArchiveOutcome, ...]
    floods: tuple[Flood, ...] = ()  # the largest first; their reads are among those counted above
    designs: tuple[str, ...] = ()  # files of ordered oligos beside the reads. They help the files, and count nowhere.
    absent: tuple[str, ...] = ()  # the ids of archives that the catalogue or an index lists, and the reads lack
    passed_over: tuple[str, ...] = ()  # and of those that were not needed and did not restore, as after carry-over
    # The message without any name that is secret. Empty if there is none.
    public_message: str = field(default="", compare=False, repr=False, metadata=NOT_IN_JSON)
    catalogue: Any = field(default=None, compare=False, repr=False, metadata=NOT_IN_JSON)  # the newest that is known
    inputs: tuple[InputFile, ...] = field(default=(), compare=False, repr=False, metadata=NOT_IN_JSON)

    @property
    def files(self) -> tuple[FileOutcome, ...]:
        return tuple(file for archive in self.archives for file in archive.files)


def descriptor_of(archive: ArchiveOutcome) -> Descriptor:
    return Descriptor.of_number(int(archive.descriptor, 16))


def with_designs(alone: RestoreResult, both: RestoreResult, designs: tuple[str, ...]) -> RestoreResult:
    """The files as reads and designs `both` gave them, and all that tells of the tube from the reads `alone`."""
    read = {(archive.descriptor, archive.id): archive for archive in alone.archives}
    archives = tuple(
        replace(
            read.get((one.descriptor, one.id)) or _unread(one),
            complete=one.complete,
            files=one.files,
            stored_bytes=one.stored_bytes,
            note=one.note,
            role=one.role,
            encrypted_file=one.encrypted_file,
        )
        for one in both.archives
    )
    if both.verdict == "too_few_reads":
        message = alone.message if alone.archives and not alone.complete else both.message
    elif not alone.complete:
        message = f"{both.message} That is thanks to the design: the reads alone do not restore them. {alone.message}"
    elif len(read) < len(archives):
        message = f"{both.message} That is thanks to the design: the reads show only some of its archives."
    else:
        message = f"{both.message} The reads alone restore them too."
    return replace(
        alone,
        complete=both.complete,
        verdict=both.verdict,
        message=message,
        archives=archives,
        designs=designs,
        absent=both.absent,
        public_message=both.public_message,
    )


def _unread(archive: ArchiveOutcome) -> ArchiveOutcome:
    return replace(
        archive,
        reads=0,
        depth=0.0,
        oligos_found=0,
        margin=-archive.oligos_needed / archive.oligos,
        more_reads=None,
        errors=ErrorRates(0.0, 0.0, 0.0, dict.fromkeys(archive.errors.by_position, (0.0,) * archive.length)),
        coverage=(archive.oligos,),
        blocks=tuple(replace(block, missing=block.oligos, wrong=0, repaired=False) for block in archive.blocks),
        decoded_by=DecodedBy(*[0] * len(DECODERS)),
        margin_is_lower_bound=False,
        health=None,
    )


def without_health(result: RestoreResult) -> RestoreResult:
    """For input that says nothing of a tube: a design, or the reads of a refill alone."""
    return replace(result, archives=tuple(replace(archive, health=None) for archive in result.archives))


def of_several_samples(result: RestoreResult, samples: int) -> RestoreResult:
    """With advice that speaks of no one tube."""
    archives = (
        replace(one, health=one.health and health_of_samples(one.health, one.margin, samples))
        for one in result.archives
    )
    return replace(result, archives=tuple(archives))


def archive_outcome(
    archive: DecodedArchive, extraction: Extraction, is_measured: bool, note: str = ""
) -> ArchiveOutcome:
    """The margin `is_measured` if decoding went on after the files verified."""
    stats, descriptor, verifies = archive.stats, archive.stats.descriptor, archive.container.verified
    margin = min(_margin(block, is_measured) for block in stats.blocks)
    more = None if verifies or archive.has_twin else stats.more_reads()
    depths = np.clip(stats.coverage, 1, COVERAGE_BINS - 1)
    is_design = verifies and stats.coverage.sum() == stats.found == archive.origins[Origin.CLEAN]  # from a stream
    tells_of_the_tube = is_measured and not (stats.short_reads or stats.has_hardly_any or archive.has_twin or is_design)
    return ArchiveOutcome(
        id=archive.label,
        descriptor=f"{descriptor.number:018x}",
        complete=extraction.complete,
        files=extraction.files,
        stored_bytes=_stored_bytes(archive) if extraction.manifest_read else None,
        reads=stats.own_reads,
        depth=stats.depth,
        oligos=descriptor.oligos,
        oligos_needed=descriptor.data_oligos,
        oligos_found=stats.found,
        margin=margin,
        more_reads=more,
        short_reads=stats.short_reads,
        length=descriptor.length,
        marker_period=descriptor.period,
        ldpc_checks=descriptor.profile.checks,
        flanks=(stats.layout.left, stats.layout.right),
        overhangs=(max(stats.layout.lead, 0), max(stats.layout.trail, 0)),
        errors=_error_rates(stats),
        coverage=(descriptor.oligos - len(depths), *np.bincount(depths)[1:].tolist()),
        blocks=stats.blocks,
        note=note,
        fragments=_fragment_summary(stats.breakage, archive.kit),
        decoded_by=_decoded_by(archive),
        margin_is_lower_bound=not is_measured and stats.found < descriptor.oligos,
        health=tube_health(stats, verifies, margin, more) if tells_of_the_tube else None,
        bad_cycles=stats.bad_cycles,
        length_filter=stats.length_filter,
        has_twin=archive.has_twin,
        primers=(archive.pair.forward, archive.pair.reverse) if archive.pair else None,
    )


def _margin(block: BlockUse, is_measured: bool) -> float:
    """A further loss strikes at random, so it takes the same share of the oligos found as of all.

    The lower bound has it strike only those that were found.
    """
    return block.spare / (block.oligos - block.missing if is_measured and block.spare > 0 else block.oligos)


def _stored_bytes(archive: DecodedArchive) -> int | None:
    container = archive.container
    listing = read_container(Received(container.data, archive.stats.descriptor.profile.row_bytes, container.known))
    return None if listing is None else sum(entry.stored_size for entry, _ in listing)


def _error_rates(stats: RunStats) -> ErrorRates:
    counts = stats.errors.by_place[:, : stats.descriptor.length]
    bases = np.maximum(counts[[RIGHT, WRONG, DELETED]].sum(axis=0), 1)
    kinds = {"substitution": WRONG, "insertion": INSERTED, "deletion": DELETED}
    by_position = {name: tuple((counts[kind] / bases).round(5).tolist()) for name, kind in kinds.items()}
    return ErrorRates(*stats.rates, by_position)
