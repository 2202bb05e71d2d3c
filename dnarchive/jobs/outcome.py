"""What a restore came to, as plain data."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dnarchive.decode.recovery import BlockUse, Recovery
from dnarchive.decode.tally import DELETED, INSERTED, RIGHT, WRONG
from dnarchive.files.extract import Extraction, FileOutcome
from dnarchive.format.container import read_container
from dnarchive.format.received import Received
from dnarchive.planner.forecast import further_reads

Verdict = Literal[
    "restored",  # every selected file of every archive is verified
    "too_few_reads",
    "no_archive",
    "unreadable",  # an archive is of a newer format, or past a limit
    "blocked",  # verified, but files are in the way
]
COVERAGE_BINS = 101  # the last holds the oligos with 100 reads or more
LOST_FROM_TUBE = 15  # with so many reads of each oligo found, those not found are hardly in the tube
SHORT_READS = 0.93  # reads that cover less than this share of a payload are named as a cause of failure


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
    reads: int  # that belong to it
    depth: float  # those reads ÷ its oligos
    oligos: int  # descriptors aside
    oligos_needed: int
    oligos_found: int
    margin: float  # the share of the oligos that could still be lost; negative if short
    more_reads: int | None  # about so many more would do; None if complete, or if more would not help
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


@dataclass(frozen=True)
class RestoreResult:
    complete: bool
    verdict: Verdict
    message: str  # the verdict in words, with the remedy
    reads: int
    archive_reads: int  # matched to an oligo of some archive
    undecoded_reads: int  # with an archive's primers, but not matched
    foreign_reads: int  # the rest: from elsewhere, or damaged past recognition
    stopped_early: bool
    archives: tuple[ArchiveOutcome, ...]

    @property
    def files(self) -> tuple[FileOutcome, ...]:
        return tuple(file for archive in self.archives for file in archive.files)


def archive_outcome(recovery: Recovery, extraction: Extraction, reads_seen: int, note: str = "") -> ArchiveOutcome:
    descriptor, blocks = recovery.descriptor, recovery.blocks()
    found = descriptor.oligos - sum(block.missing for block in blocks)
    margin = min(block.spare / block.oligos for block in blocks)
    more = None
    if not recovery.complete and not _is_exhausted(recovery, found, reads_seen):
        more = further_reads(descriptor, recovery.rates(), found, reads_seen)
    reads = np.clip(recovery.found.reads[recovery.found.confidence > 0], 1, COVERAGE_BINS - 1)
    return ArchiveOutcome(
        id=descriptor.label,
        descriptor=f"{descriptor.number:018x}",
        complete=extraction.complete,
        files=extraction.files,
        stored_bytes=_stored_bytes(recovery) if extraction.manifest_read else None,
        reads=recovery.reads,
        depth=recovery.reads / descriptor.oligos,
        oligos=descriptor.oligos,
        oligos_needed=descriptor.data_oligos,
        oligos_found=found,
        margin=margin,
        more_reads=more,
        short_reads=None if recovery.complete else _short_reads(recovery),
        length=descriptor.length,
        marker_period=descriptor.period,
        ldpc_checks=descriptor.profile.checks,
        flanks=(recovery.layouts[0].left, recovery.layouts[0].right),
        overhangs=(recovery.layouts[0].lead, recovery.layouts[0].trail),
        errors=_error_rates(recovery),
        coverage=(descriptor.oligos - len(reads), *np.bincount(reads)[1:].tolist()),
        blocks=blocks,
        note=note,
    )


def _stored_bytes(recovery: Recovery) -> int | None:
    assembly, row_bytes = recovery.assembly, recovery.descriptor.profile.row_bytes
    listing = read_container(Received(assembly.data, row_bytes, assembly.known)) if assembly else None
    return None if listing is None else sum(entry.stored_size for entry, _ in listing)


def _is_exhausted(recovery: Recovery, found: int, reads_seen: int) -> bool:
    """Whether more reads of this sample would hardly find enough, by Chao's estimate of the oligos not yet seen."""
    once, twice = (int(np.count_nonzero(recovery.found.reads == reads)) for reads in (1, 2))
    once += reads_seen - recovery.reads
    unseen = once + 3 * once**2 / (2 * twice + 2)
    levelled_off = recovery.reads >= 3 * max(found, 8) and found + unseen + 3 < recovery.descriptor.data_oligos
    return levelled_off or recovery.reads >= LOST_FROM_TUBE * max(found, 8)


def _short_reads(recovery: Recovery) -> int | None:
    whole = min(recovery.descriptor.length, recovery.target().noise.read_length(recovery.descriptor.length))
    return round(recovery.bases_read) if recovery.bases_read and recovery.bases_read < SHORT_READS * whole else None


def _error_rates(recovery: Recovery) -> ErrorRates:
    counts = recovery.tally.by_place[:, : recovery.descriptor.length]
    bases = np.maximum(counts[[RIGHT, WRONG, DELETED]].sum(axis=0), 1)
    kinds = {"substitution": WRONG, "insertion": INSERTED, "deletion": DELETED}
    by_position = {name: tuple((counts[kind] / bases).round(5).tolist()) for name, kind in kinds.items()}
    return ErrorRates(*recovery.rates(), by_position)
