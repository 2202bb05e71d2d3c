"""Judge a restore, and say in words what happened and what would help."""

from collections.abc import Sequence

import numpy as np

from dnarchive.bases import BASE_MASK, GAP
from dnarchive.decode.find_archives.tags import CLEAR_TAG, spot_tags
from dnarchive.decode.label_floods.crumbs import look_broken
from dnarchive.decode.locate_payloads.known_primers import shows_lone_primers, shows_primers
from dnarchive.decode.pipeline.survey_floods import FloodSurvey
from dnarchive.decode.state.run_state import RunState
from dnarchive.format.descriptor import MAX_OLIGOS, VERSION, Descriptor
from dnarchive.jobs.advice import InputFaults, flood_advice, shortage
from dnarchive.jobs.outcome import ArchiveOutcome, RestoreResult, Verdict
from dnarchive.reads.batch import ReadBatch

SHORT_READ = 100  # bases: a primer and the part of a descriptor that must be read
USUAL_READ = 200  # bases; a longer read has more chances to resemble a tag
FEW_READS = 10_000  # among more reads of a pool than this, a descriptor would have shown
HARDLY_ANY = 100  # reads


def judge(run: RunState, floods: FloodSurvey, archives: Sequence[ArchiveOutcome], faults: InputFaults) -> RestoreResult:
    (verdict, message), reads = _verdict(run, floods, archives, faults), run.reads.counts()
    return RestoreResult(
        complete=verdict == "restored",
        verdict=verdict,
        message=message,
        reads=reads.total,
        archive_reads=reads.assigned,
        undecoded_reads=reads.undecoded,
        foreign_reads=reads.foreign,
        stopped_early=run.stopped_early,
        archives=tuple(archives),
        floods=floods.floods,
    )


def _verdict(
    run: RunState, floods: FloodSurvey, archives: Sequence[ArchiveOutcome], faults: InputFaults
) -> tuple[Verdict, str]:
    reads = run.reads.total
    files = [file for archive in archives for file in archive.files if file.status != "skipped"]
    refusals = [*sorted(set(map(_unreadable, run.unreadable))), *(one.note for one in archives if one.note)]
    blocked = [file for file in files if file.status == "blocked"]
    short = [one for one in archives if not one.note and (not one.complete and not _only_blocked(one))]
    states = {descriptor.number: state for descriptor, state in run.archives.items()}
    shortages = [shortage(one, states[int(one.descriptor, 16)], floods, reads, faults) for one in short]
    if short and floods.floods:
        shortages.append(flood_advice(floods, reads))
    if refusals:
        return "unreadable", " ".join([*refusals, *shortages])
    if short:
        return "too_few_reads", " ".join(shortages)
    if blocked:
        more = f" The same holds for {len(blocked) - 1:,} more." if len(blocked) > 1 else ""
        return "blocked", f"A verified file could not be written. {blocked[0].note}{more}"
    if archives:
        count = "1 file is" if len(files) == 1 else f"All {len(files):,} files are"
        return "restored", f"{count} verified by SHA-256." if files else "The archive is verified, and holds no files."
    return _without_descriptor(run, floods, faults)


def _without_descriptor(run: RunState, floods: FloodSurvey, faults: InputFaults) -> tuple[Verdict, str]:
    """Beside a flood, only the other reads tell whether there is a pool."""
    total, flooded = run.reads.total, bool(floods.floods)
    reads = max(0, total - floods.reads)
    sample = floods.others if flooded or not total else run.reads.first_batch()
    clear_tags, chances = run.finder.clear_tags, max(reads, run.reads.bases_kept / USUAL_READ)
    if flooded:
        clear_tags = round(floods.weight * np.count_nonzero(spot_tags(sample).edits < CLEAR_TAG))
        chances = reads
    advice = f" {flood_advice(floods, total)}" if flooded else ""
    unused = faults.unused_reads()
    is_broken = look_broken(sample)
    is_primed = 0 < reads <= FEW_READS and shows_primers(sample, run.primers)
    if is_primed or (is_broken and shows_lone_primers(sample, run.primers)) or clear_tags > chances / FEW_READS:
        usual = faults.longer_reads() if _are_short(sample) else "Sequence deeper, and give restore all the reads."
        if is_broken:
            usual = (
                "They are short, and of all lengths. If they were trimmed, give restore the sequencer's own files. If "
                "not, the molecules have broken: make a library from more of the sample, and sequence it deeper."
            )
        seen = f"{reads:,} seen beside the flood" if flooded else f"{reads:,} seen"
        return "too_few_reads", (
            f"Too few reads: the {seen} look like those of a pool, but no descriptor could be read from "
            f"them, so the archive's size is unknown. {unused or usual}{advice}"
        )
    facts = f"No archive in these reads: none of the {total:,} seen holds a dnarchive descriptor."
    if unused:
        return "no_archive", f"{facts} {unused}{advice}"
    if flooded and reads < HARDLY_ANY and floods.floods[0].kind != "amplified":
        return "no_archive", f"{facts} Hardly any of them holds an insert.{advice}"
    few = " If they do come from a pool, they are far too few." if total < HARDLY_ANY else ""
    return "no_archive", f"{facts} Check that they are the right files.{few}{advice}"


def _are_short(batch: ReadBatch) -> bool:
    """Mates that did not overlap count one by one."""
    return len(batch.symbols) < SHORT_READ * (len(batch) + int(np.count_nonzero(batch.symbols & BASE_MASK == GAP)))


def _only_blocked(archive: ArchiveOutcome) -> bool:
    statuses = {file.status for file in archive.files}
    return "blocked" in statuses and not statuses & {"lost", "salvaged"}


def _unreadable(descriptor: Descriptor) -> str:
    if descriptor.version > VERSION:
        return (
            f"These reads hold an archive in format {descriptor.version}, which is newer than format {VERSION} "
            "that this dnarchive reads. Upgrade dnarchive."
        )
    if descriptor.oligos > MAX_OLIGOS:
        return f"A descriptor claims {descriptor.oligos:,} oligos, past the limit of {MAX_OLIGOS:,}, and is refused."
    return "A descriptor describes a pool that cannot exist, and is refused."
