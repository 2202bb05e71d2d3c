"""A restore's outcome as the terminal shows it."""

from functools import partial
from typing import TYPE_CHECKING, Any

from dnarchive.cli.formatting import facts, format_size, table

if TYPE_CHECKING:
    from dnarchive.diagnose.outcome import ArchiveOutcome, FragmentSummary, RestoreResult

LISTED_FILES = 20  # of an archive's files that went well; all the others are listed


def exit_status(result: "RestoreResult") -> int:
    return {"restored": 0, "too_few_reads": 1, "no_archive": 1, "unreadable": 2, "blocked": 2}[result.verdict]


def outcome_summary(result: "RestoreResult") -> list[Any]:
    parts: list[Any] = []
    for archive in result.archives:
        parts += [
            partial(_archive_facts, archive, result.stopped_early),
            *([partial(_files, archive)] if archive.files else []),
            "",
        ]
        parts += [archive.health.advice, ""] if archive.health else []
    early = " Reading stopped early." if result.stopped_early else ""
    reads = (
        f"Reads: {result.reads:,} seen, {result.archive_reads:,} used, {result.undecoded_reads:,} not decoded, "
        f"{result.foreign_reads:,} foreign or unrecognised.{early}"
    )
    return [*parts, reads, *flood_lines(result), result.message]


def flood_lines(result: "RestoreResult") -> list[str]:
    return [
        f"Flood: {flood.reads:,} reads ({flood.reads / result.reads:.1%}) are {flood.description}."
        for flood in result.floods
    ]


def _archive_facts(archive: "ArchiveOutcome", stopped_early: bool) -> Any:
    errors = archive.errors
    rates = (
        f"{errors.substitution:.2%} substitutions, {errors.insertion:.2%} insertions, {errors.deletion:.2%} deletions"
    )
    return facts(
        [
            ("Archive", archive.id),
            ("Reads", f"{archive.reads:,} (depth {archive.depth:.1f})"),
            *(_fragment_facts(archive.fragments) if archive.fragments else []),
            ("Errors", rates),
            *([("Bad cycles", archive.describe_bad_cycles())] if archive.bad_cycles else []),
            ("Oligos", f"{archive.oligos_found:,} found of {archive.oligos:,}; {archive.oligos_needed:,} are needed"),
            ("Margin", _margin(archive, stopped_early)),
        ]
    )


def _margin(archive: "ArchiveOutcome", stopped_early: bool) -> str:
    if archive.margin < 0:
        return "none"
    if stopped_early:
        return "not measured, since reading stopped as soon as the files verified"
    margin = f"{archive.margin:.1%} more of the oligos could be lost"
    return f"at least {margin}; --report measures it" if archive.margin_is_lower_bound else margin


def _fragment_facts(fragments: "FragmentSummary") -> list[tuple[str, str]]:
    rows = [("Fragments", fragments.describe_lengths()), ("Breaks", fragments.describe_breaks())]
    return [*rows, ("Trimmed", trimmed)] if (trimmed := fragments.describe_trimmed()) else rows


def _files(archive: "ArchiveOutcome") -> Any:
    fine = [file for file in archive.files if file.status in ("restored", "verified", "present") and not file.note]
    troubled = [file for file in archive.files if file.note or file.status in ("salvaged", "lost", "blocked")]
    rows: list[tuple[object, ...]] = [
        (file.name, format_size(file.size), f"{file.status}. {file.note}" if file.note else file.status)
        for file in fine[:LISTED_FILES] + troubled
    ]
    if len(fine) > LISTED_FILES:
        rows.append((f"and {len(fine) - LISTED_FILES:,} more", "", "verified"))
    return table(("File", "Size", "Status"), rows)
