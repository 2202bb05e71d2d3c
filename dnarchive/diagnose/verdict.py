"""Judge a restore, and say in words what happened and what would help.

The advice names reads that the user already has, such as a file that was left out, before any that must be bought.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dnarchive.bases import BASE_MASK, GAP, to_codes
from dnarchive.decode.floods import FloodSurvey
from dnarchive.decode.restorer import DecodedRun
from dnarchive.decode.run_stats import PoolSigns, RunStats
from dnarchive.decode.stages.label_floods import FloodKind
from dnarchive.diagnose.health import hidden_fragments
from dnarchive.diagnose.outcome import ArchiveOutcome, RestoreResult, Verdict
from dnarchive.format.descriptor import MAX_OLIGOS, VERSION, Descriptor
from dnarchive.planner.choose import DESCRIPTORS
from dnarchive.planner.forecast import rounded_up
from dnarchive.reads.batch import ReadBatch
from dnarchive.reads.left_out import files_left_out
from dnarchive.reads.source import Source
from dnarchive.system.escaping import printable

FLOOD_REMEDIES: dict[FloodKind, str] = {
    "adapter_dimers": "Size selection removes dimers from a library.",
    "primer_dimers": "Size selection removes dimers from a library.",
    "poly_g": "Ask the facility about the run's quality.",
    "uncalled": "Ask the facility about the run's quality.",
    "repeats": "A new library, made with fewer PCR cycles, may have fewer.",
    "amplified": "A new library, made with fewer PCR cycles, may have fewer.",
}
MANY_DESCRIPTOR_READS = DESCRIPTORS[1]  # about one read of each oligo, or more, in all but very large pools
LOW_ERRORS = 0.06  # at which a good share of single reads decode
HARDLY_ANY = 100  # reads
TOLD_SHORTAGES = 3  # archives; of more, only the worst are told of
NAMED_ARCHIVES = 12  # in a sentence


class InputFaults(NamedTuple):
    losses: Sequence[str]  # the warnings of reads that were given and not used
    sources: Sequence[Source]
    has_earlier_reads: bool = False  # in a state folder, so files that seem left out may be in there

    def unused_reads(self) -> str:
        """Where the user has more reads, or nothing."""
        if self.losses:
            is_cut = "truncated" in self.losses[0]
            remedy = "Get a whole copy, or join the parts if it was split." if is_cut else "Mend that first."
            more = " See the other warnings too." if len(self.losses) > 1 else ""
            return f"Part of the input could not be used. {self.losses[0]} {remedy}{more}"
        if not self.has_earlier_reads and (left_out := files_left_out(self.sources)):
            more = f" and {len(left_out) - 1:,} more" if len(left_out) > 1 else ""
            return f"Part of the run seems to have been left out: {left_out[0]}{more}. Give restore all of it."
        return ""

    def longer_reads(self) -> str:
        if any(len(source.parts) > 1 for source in self.sources):
            return "Sequence with longer reads."
        return "If the run has an R2 file or untrimmed reads, give those. If not, sequence with longer or paired reads."


def shortage(archive: ArchiveOutcome, stats: RunStats, floods: FloodSurvey, reads: int, faults: InputFaults) -> str:
    """`reads` are all that were seen."""
    blames_reads = archive.more_reads is None and (archive.short_reads or archive.bad_cycles or archive.length_filter)
    opening = "The reads do not restore" if blames_reads else "Too few reads for"
    facts = (
        f"{opening} archive {archive.id}. Reads: {reads:,} seen, {archive.reads:,} known to belong to it. "
        f"Oligos: {archive.oligos_found:,} found, {archive.oligos_needed:,} of {archive.oligos:,} needed."
    )
    if archive.oligos_found >= archive.oligos_needed:
        facts += " Some of those found are wrong, or a block has too few."
    hardly_any = stats.has_hardly_any
    covered = f"Most reads cover only {archive.short_reads} of the payload's {archive.length} bases."
    if unused := faults.unused_reads():
        if archive.short_reads or hardly_any or archive.more_reads is None:
            return f"{facts} {covered} {unused}" if archive.short_reads else f"{facts} {unused}"
        return f"{facts} {unused} The shortfall is about {archive.more_reads:,} reads."
    if _second_mates_are_dark(floods.others) and (hardly_any or (stats.breakage and not stats.breakage.is_whole)):
        return f"{facts} Most second mates are all G, so the second read failed. Ask the facility to repeat the run."
    if archive.length_filter:
        return f"{facts} {hidden_fragments(archive.length_filter)}"
    is_past_the_code = archive.more_reads is None and (hardly_any or stats.free_bits > 0)
    if is_past_the_code and archive.bad_cycles and not archive.short_reads:
        return f"{facts} {_past_the_code(archive)}"
    if archive.fragments and stats.is_broken and not stats.lacks_oligos(stats.found):
        facts += f" Most reads are fragments, of about {archive.fragments.quartiles[1]} payload bases, and leave gaps."
        if archive.more_reads is None:
            return (
                f"{facts} More reads of this library would hardly fill them: make one from more of the sample, "
                "keep its short fragments, and give restore both runs together."
            )
    if archive.short_reads:
        facts += f" {covered} {faults.longer_reads()}"
        if is_past_the_code:
            return f"{facts} Do not order more of the same length."
    if hardly_any and not archive.fragments and _only_descriptors_decode(stats):
        return (
            f"{facts} The descriptor's reads are many and clean, so the run seems deep enough, but the other reads do "
            "not hold whole payloads. If they were merged, joined or trimmed, give restore the sequencer's own files."
        )
    if archive.more_reads is None and stats.may_lack_oligos:
        return (
            f"{facts} More reads may or may not do: these repeat the same oligos so often that many others may be rare "
            "or lost in this sample. It is surer to sequence another aliquot of the pool, and give restore both runs."
        )
    if archive.more_reads is None:
        return (
            f"{facts} The others seem lost from this sample, or too damaged: sequence another aliquot of the pool. "
            "If it is old, do not amplify it with its primers, which loses every broken molecule: ligate the adapters."
        )
    with_flood = _with_flood(archive.more_reads, floods, reads)
    return f"{facts} About {archive.more_reads:,} more reads would do; give restore both runs together.{with_flood}"


def _past_the_code(archive: ArchiveOutcome) -> str:
    return (
        f"The run has bad cycles, which cost more than the code can make up: {archive.describe_bad_cycles()}. "
        "Do not order more reads like these. If they were merged, joined or trimmed, give restore the sequencer's own "
        "files. If not, ask the facility to repeat the run."
    )


def no_match(patterns: Sequence[str]) -> str:
    return printable(f"No stored name matches --only {' '.join(patterns)}. `dnarchive inspect` lists the names.")


def _twin_notes(archives: Sequence[ArchiveOutcome]) -> Iterator[str]:
    twins = [archive for archive in archives if archive.has_twin]
    for one, other in zip(twins[::2], twins[1::2], strict=True):
        facts = (
            f"There is a second archive with the same id and layout, such as another version of the same folder. "
            f"They are called {one.id} and {other.id} here."
        )
        if lost := [twin.id for twin in (one, other) if _lacks_data(twin)]:
            facts += (
                f" The oligos of {' and '.join(lost)} are too few, or cannot be told from the other's. "
                "Deeper sequencing may help. It is surer to sequence each pool on its own, if you have them apart."
            )
        yield facts


def flood_advice(floods: FloodSurvey, reads: int) -> str:
    worst = floods.floods[0]
    return (
        f"A flood took {min(floods.reads / reads, 1):.1%} of the run: {worst.reads:,} reads are {worst.description}. "
        f"{FLOOD_REMEDIES[worst.kind]}"
    )


def _with_flood(more_reads: int, floods: FloodSurvey, reads: int) -> str:
    """A library that is sequenced again gives the same share of flood."""
    if not floods.floods:
        return ""
    needed = more_reads * reads / max(reads - floods.reads, 1)
    return f" If the flood keeps its share, order about {rounded_up(needed):,} reads to get those."


def _second_mates_are_dark(reads: ReadBatch) -> bool:
    """Turned round, such a mate is all C."""
    return 2 * (reads.symbols & BASE_MASK).tobytes().count(bytes([GAP]) + to_codes("C" * 30).tobytes()) > len(reads)


def _only_descriptors_decode(stats: RunStats) -> bool:
    counts = stats.descriptor_coverage
    descriptor_reads = np.minimum(counts, 4 * np.median(counts)).sum() if len(counts) > 2 else 0
    many = descriptor_reads >= max(MANY_DESCRIPTOR_READS, stats.coverage.sum())
    return bool(many and sum(stats.rates) < LOW_ERRORS)


def judge(run: DecodedRun, archives: Sequence[ArchiveOutcome], faults: InputFaults) -> RestoreResult:
    (verdict, message), reads = _verdict(run, archives, faults), run.reads
    names_are_known = any(archive.stored_bytes is not None for archive in archives)
    unmatched = [no_match(run.unmatched)] if run.unmatched and names_are_known else []
    if unmatched and not all(archive.stored_bytes is not None for archive in archives):
        unmatched.append("But the names in some archive could not be read.")
    message = " ".join(filter(None, [message, *_twin_notes(archives), *unmatched]))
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
        floods=run.floods.floods,
    )


def _verdict(run: DecodedRun, archives: Sequence[ArchiveOutcome], faults: InputFaults) -> tuple[Verdict, str]:
    reads, floods = run.reads.total, run.floods
    files = [file for archive in archives for file in archive.files if file.status != "skipped"]
    blocked = [file for file in files if file.status == "blocked"]
    files = [file for one in archives if one.role != "index" for file in one.files if file.status != "skipped"] or files
    refusals = [*sorted(set(map(_unreadable, run.unreadable))), *(one.note for one in archives if one.note)]
    short = [
        (one, decoded.stats)
        for one, decoded in zip(archives, run.archives, strict=True)
        if _lacks_data(one) and not (one.note or one.has_twin)
    ]
    shortages = list(_shortages(short, len(archives), floods, reads, faults))
    lacks_twin = any(one.has_twin and _lacks_data(one) for one in archives)
    if shortages and floods.floods:
        shortages.append(flood_advice(floods, reads))
    if refusals:
        return "unreadable", " ".join([*refusals, *shortages])
    if shortages or lacks_twin:
        return "too_few_reads", " ".join(shortages)
    if blocked:
        more = f" The same holds for {len(blocked) - 1:,} more." if len(blocked) > 1 else ""
        return "blocked", f"A verified file could not be written. {blocked[0].note}{more}"
    if run.signs:
        return _without_descriptor(run.signs, reads, floods, faults)
    count = "1 file is" if len(files) == 1 else f"All {len(files):,} files are"
    return "restored", f"{count} verified by SHA-256." if files else "The archive is verified, and holds no files."


def _shortages(
    short: Sequence[tuple[ArchiveOutcome, RunStats]],
    archives: int,
    floods: FloodSurvey,
    reads: int,
    faults: InputFaults,
) -> Iterator[str]:
    """Of many: the one that needs the most reads, which would do for the others, and one that more may not help."""
    if len(short) <= TOLD_SHORTAGES:
        yield from (shortage(one, stats, floods, reads, faults) for one, stats in short)
        return
    yield f"Of {archives:,} archives, {len(short):,} do not restore: {listed([one.id for one, _ in short])}."
    if hopeful := [pair for pair in short if pair[0].more_reads]:
        yield "This one needs the most."
        yield shortage(*max(hopeful, key=lambda pair: pair[0].more_reads or 0), floods, reads, faults)
    if doubtful := [pair for pair in short if not pair[0].more_reads]:
        yield from [f"That may not be enough for {listed([one.id for one, _ in doubtful])}."] * bool(hopeful)
        yield shortage(*min(doubtful, key=lambda pair: pair[0].margin), floods, reads, faults)


def listed(names: Sequence[str], most: int = NAMED_ARCHIVES) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def _without_descriptor(signs: PoolSigns, total: int, floods: FloodSurvey, faults: InputFaults) -> tuple[Verdict, str]:
    reads, flooded = max(0, total - floods.reads), bool(floods.floods)
    advice = f" {flood_advice(floods, total)}" if flooded else ""
    unused = faults.unused_reads()
    if signs.is_pool:
        usual = faults.longer_reads() if signs.are_short else "Sequence deeper, and give restore all the reads."
        if signs.is_broken:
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


def _lacks_data(archive: ArchiveOutcome) -> bool:
    statuses = {file.status for file in archive.files}
    is_only_blocked = "blocked" in statuses and not statuses & {"lost", "salvaged"}
    return not (archive.complete or is_only_blocked)


def _unreadable(descriptor: Descriptor) -> str:
    if descriptor.version > VERSION:
        return (
            f"These reads hold an archive in format {descriptor.version}, which is newer than format {VERSION} "
            "that this dnarchive reads. Upgrade dnarchive."
        )
    if descriptor.oligos > MAX_OLIGOS:
        return f"A descriptor claims {descriptor.oligos:,} oligos, past the limit of {MAX_OLIGOS:,}, and is refused."
    return "A descriptor describes a pool that cannot exist, and is refused."
