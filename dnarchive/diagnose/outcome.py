"""What a restore came to, as plain data."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from dnarchive.bases import LETTERS, to_letters
from dnarchive.decode.pipeline.survey_floods import FloodSurvey
from dnarchive.decode.stages.label_floods import Flood
from dnarchive.decode.stages.locate_payloads.locate import locate
from dnarchive.decode.stages.repair_blocks import BlockUse
from dnarchive.decode.state.pending import RunSample
from dnarchive.decode.state.run_state import ArchiveState, RunState
from dnarchive.decode.values.contigs import Breakage
from dnarchive.decode.values.error_counts import DELETED, INSERTED, RIGHT, WRONG
from dnarchive.diagnose.health import TubeHealth, tube_health
from dnarchive.files.extract import Extraction, FileOutcome
from dnarchive.format.container import read_container
from dnarchive.format.received import Received
from dnarchive.planner.forecast import further_reads, reads_with_repeats
from dnarchive.reads.batch import ReadBatch

DECODERS = {
    "clean": "A clean read",
    "mended": "A read, mended by one or two edits",
    "forward_backward": "Forward-backward, on one read",
    "consensus": "The consensus of several reads",
    "tree_search": "The tree search",
    "reed_solomon": "Reed-Solomon",
    "unrecorded": "An earlier restore, which did not record the decoder",
}

_SHORTEST_TAIL = 3  # less is a bias in where strands break

Verdict = Literal[
    "restored",  # every selected file of every archive is verified
    "too_few_reads",
    "no_archive",
    "unreadable",  # an archive is of a newer format, or past a limit
    "blocked",  # verified, but files are in the way
]
COVERAGE_BINS = 101  # the last holds the oligos with 100 reads or more
LOST_FROM_TUBE = 15  # with so many reads of each oligo found, those not found are hardly in the tube
THIN_OLIGO = 0.1  # an oligo that is in the tube but not found has at least this share of a found one's fragments
SHORT_READS = 0.93  # reads that cover less than this share of a payload are named as a cause of failure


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


def decoded_by(archive: ArchiveState) -> DecodedBy:
    rebuilt = sum(block.missing + block.wrong for block in archive.blocks() if block.repaired)
    return DecodedBy(reed_solomon=rebuilt, **{origin.name.lower(): n for origin, n in archive.origins().items()})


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


def fragment_summary(breakage: Breakage | None, sample: RunSample) -> FragmentSummary | None:
    if breakage is None or not breakage.is_shown:
        return None
    kit, total = sample.trimmed().kit, np.cumsum(breakage.lengths)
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


@dataclass(frozen=True)
class RestoreResult:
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

    @property
    def files(self) -> tuple[FileOutcome, ...]:
        return tuple(file for archive in self.archives for file in archive.files)


def archive_outcome(
    archive: ArchiveState, extraction: Extraction, run: RunState, floods: FloodSurvey, thorough: bool, note: str = ""
) -> ArchiveOutcome:
    descriptor, blocks, reads = archive.descriptor, archive.blocks(), run.reads
    fragments = fragment_summary(archive.breakage, run.sample)
    found = descriptor.oligos - sum(block.missing for block in blocks)
    is_measured = thorough and not run.stopped_early
    margin = min(_margin(block, is_measured) for block in blocks)
    own_reads = reads.assigned_to(descriptor) - floods.assigned[descriptor]
    reads_seen = max(reads.total - floods.reads, own_reads)
    flood_share = floods.assigned[descriptor] / max(1, reads.assigned_to(descriptor))
    payloads = max(own_reads, round(archive.payloads_read * (1 - flood_share)))
    molecules = own_reads if found <= own_reads else payloads  # a rolling circle is one, however many copies it holds
    more = None if archive.complete else reads_lacking(archive, found, own_reads, molecules, reads_seen)
    depths = np.clip(archive.oligos.reads[archive.oligos.confidence > 0], 1, COVERAGE_BINS - 1)
    depth = payloads / descriptor.oligos
    short_reads = None if archive.complete else _short_reads(archive, floods, own_reads)
    reads_are_at_fault = short_reads or are_hardly_any(found, descriptor.data_oligos)
    return ArchiveOutcome(
        id=descriptor.label,
        descriptor=f"{descriptor.number:018x}",
        complete=extraction.complete,
        files=extraction.files,
        stored_bytes=_stored_bytes(archive) if extraction.manifest_read else None,
        reads=own_reads,
        depth=depth,
        oligos=descriptor.oligos,
        oligos_needed=descriptor.data_oligos,
        oligos_found=found,
        margin=margin,
        more_reads=more,
        short_reads=short_reads,
        length=descriptor.length,
        marker_period=descriptor.period,
        ldpc_checks=descriptor.profile.checks,
        flanks=(archive.layouts[0].left, archive.layouts[0].right),
        overhangs=(archive.layouts[0].lead, archive.layouts[0].trail),
        errors=_error_rates(archive),
        coverage=(descriptor.oligos - len(depths), *np.bincount(depths)[1:].tolist()),
        blocks=blocks,
        note=note,
        fragments=fragments,
        decoded_by=decoded_by(archive),
        margin_is_lower_bound=not is_measured and found < descriptor.oligos,
        health=tube_health(archive, margin, depth, more) if is_measured and not reads_are_at_fault else None,
    )


def _margin(block: BlockUse, is_measured: bool) -> float:
    """A further loss strikes at random, so it takes the same share of the oligos found as of all.

    The lower bound has it strike only those that were found.
    """
    return block.spare / (block.oligos - block.missing if is_measured and block.spare > 0 else block.oligos)


def are_hardly_any(found: int, needed: int) -> bool:
    return found < needed / 10


def lacks_oligos(archive: ArchiveState, found: int, own_reads: int) -> bool:
    """Whether a broken sample holds too few of the oligos, as the fragments that are of no found one are so few."""
    matched = min(max(archive.matched_share, 1e-9), 1)
    unmatched, of_a_thin_one = own_reads * (1 / matched - 1), max(1, THIN_OLIGO * own_reads / max(found, 1))
    return own_reads >= 10 * max(found, 8) and found + unmatched / of_a_thin_one < archive.descriptor.data_oligos


def reads_lacking(
    archive: ArchiveState, found: int, own_reads: int, molecules: int, reads_seen: int, surely: bool = True
) -> int | None:
    """None if more reads of this sample would not do."""
    if archive.breakage and archive.breakage.is_mostly_broken:
        if lacks_oligos(archive, found, own_reads):
            return None
        return _further_fragments(archive, archive.breakage, found, reads_seen, surely)
    if _is_exhausted(archive, found, molecules, reads_seen - own_reads + molecules):
        return None
    return further_reads(archive.descriptor, archive.errors.rates(), found, reads_seen, surely=surely)


def _further_fragments(archive: ArchiveState, breakage: Breakage, found: int, reads: int, surely: bool) -> int | None:
    """Further reads of a library fall ever more on molecules that are read already."""
    layout = archive.layouts[0]
    fresh = further_reads(
        archive.descriptor,
        archive.errors.rates(),
        found,
        reads,
        breakage=breakage.per_base,
        shortest=breakage.shortest,
        flanks=(len(layout.left), len(layout.right)),
        surely=surely,
    )
    return fresh and reads_with_repeats(reads, fresh, archive.lone_reads)


def _stored_bytes(archive: ArchiveState) -> int | None:
    repaired = archive.repair()
    listing = read_container(Received(repaired.data, archive.descriptor.profile.row_bytes, repaired.known))
    return None if listing is None else sum(entry.stored_size for entry, _ in listing)


def _is_exhausted(archive: ArchiveState, found: int, own_reads: int, reads_seen: int) -> bool:
    """Whether more reads of this sample would hardly find enough, by Chao's estimate of the oligos not yet seen."""
    once, twice = (int(np.count_nonzero(archive.oligos.reads == reads)) for reads in (1, 2))
    once += reads_seen - own_reads
    unseen = once + 3 * once**2 / (2 * twice + 2)
    levelled_off = own_reads >= 3 * max(found, 8) and found + unseen + 3 < archive.descriptor.data_oligos
    return levelled_off or own_reads >= LOST_FROM_TUBE * max(found, 8)


def _short_reads(archive: ArchiveState, floods: FloodSurvey, own_reads: int) -> int | None:
    if archive.breakage and archive.breakage.is_mostly_broken:
        return None  # the molecules are short, and longer reads would not help
    bases = _bases_read_beside(floods, archive, own_reads) if floods.floods else archive.bases_read
    whole = min(archive.descriptor.length, archive.model().noise.read_length(archive.descriptor.length))
    return round(bases) if bases and bases < SHORT_READS * whole else None


def _bases_read_beside(floods: FloodSurvey, archive: ArchiveState, own_reads: int) -> float | None:
    """Of a payload, by the usual pending read that is of no flood. None if most such reads were decoded."""
    covered = _bases_covered(floods.others, archive)
    return float(np.median(covered)) if floods.weight * len(covered) > own_reads else None


def _bases_covered(reads: ReadBatch, archive: ArchiveState) -> np.ndarray:
    """Of a payload, by each read in which one is found."""
    located = locate(reads, archive.model())
    covered = np.zeros(len(reads), np.int64)
    np.maximum.at(covered, located.read, located.bases_read)
    return covered[covered > 0]


def _error_rates(archive: ArchiveState) -> ErrorRates:
    counts = archive.errors.counts.by_place[:, : archive.descriptor.length]
    bases = np.maximum(counts[[RIGHT, WRONG, DELETED]].sum(axis=0), 1)
    kinds = {"substitution": WRONG, "insertion": INSERTED, "deletion": DELETED}
    by_position = {name: tuple((counts[kind] / bases).round(5).tolist()) for name, kind in kinds.items()}
    return ErrorRates(*archive.errors.rates(), by_position)
