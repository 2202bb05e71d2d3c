"""A restore's outcome as the terminal shows it."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from dnarchive.cli.formatting import facts, format_size, table

if TYPE_CHECKING:
    from dnarchive.diagnose.outcome import ArchiveOutcome, FragmentSummary, RestoreResult
    from dnarchive.files.extract import FileOutcome

IN_FULL = 5  # archives; more share one table
LISTED_ARCHIVES = 10  # in that, and all that did not restore
LISTED_FILES = 20  # of an archive's files that went well; all the others are listed


def exit_status(result: "RestoreResult") -> int:
    return {"restored": 0, "too_few_reads": 1, "no_archive": 1, "absent": 1}.get(result.verdict, 2)


def outcome_summary(result: "RestoreResult") -> list[Any]:
    parts: list[Any] = []
    if len(result.archives) > IN_FULL:
        parts += _of_many(result)
    for archive in result.archives if len(result.archives) <= IN_FULL else ():
        parts += [
            partial(_archive_facts, archive, result.stopped_early),
            *([partial(_files, archive.files)] if any(file.status != "skipped" for file in archive.files) else []),
            "",
        ]
        parts += [archive.health.advice, ""] if archive.health else []
    early = " Reading stopped early." if result.stopped_early else ""
    reads = (
        f"Reads: {result.reads:,} seen, {result.archive_reads:,} used, {result.undecoded_reads:,} not decoded, "
        f"{result.foreign_reads:,} foreign or unrecognised.{early}"
    )
    return [*parts, reads, *flood_lines(result), result.message]


def _of_many(result: "RestoreResult") -> list[Any]:
    """The weakest archives, and then the files of all."""
    archives = sorted(result.archives, key=lambda archive: (archive.complete, archive.margin))
    shown = archives[: max(LISTED_ARCHIVES, sum(not archive.complete for archive in archives))]
    rows: list[tuple[object, ...]] = [
        (
            one.id + " (index)" * (one.role == "index"),
            one.reads,
            f"{one.depth:.1f}",
            f"{one.oligos_found:,} of {one.oligos:,}",
            one.oligos_needed,
            _short_margin(one, result.stopped_early),
            *[one.health.status.replace("_", " ") if one.health else "-"] * any(one.health for one in archives),
        )
        for one in shown
    ]
    headers = ["Archive", "Reads", "Depth", "Oligos found", "Needed", "Margin", "Health"][: len(rows[0])]
    more = f"The other {len(archives) - len(shown):,} archives have as much margin or more; --json lists all."
    usual = max(archives, key=lambda archive: archive.reads)
    common = [row for row in _archive_rows(usual, False) if row[0] not in ("Archive", "Reads", "Oligos", "Margin")]
    return [
        partial(table, headers, rows),
        *[more] * (len(shown) < len(archives)),
        "",
        partial(facts, [("Best read", f"archive {usual.id}"), *common]),
        "",
        *(
            [partial(_files, sorted(result.files, key=attrgetter("name"))), ""]
            if any(file.status != "skipped" for file in result.files)
            else []
        ),
        *_health_of_many(archives),
    ]


def _short_margin(archive: "ArchiveOutcome", stopped_early: bool) -> str:
    if archive.margin < 0:
        return "none"
    return "-" if stopped_early else f"{archive.margin:.1%}{'+' * archive.margin_is_lower_bound}"


def _health_of_many(archives: "Sequence[ArchiveOutcome]") -> list[str]:
    """The advice for the weakest archive of each status. That of the healthy is left out unless all are."""
    weakest = {one.health.status: one for one in reversed(archives) if one.health}
    count = Counter(one.health.status for one in archives if one.health)
    lines = [
        f"Archive {one.id}, the weakest of {count[status]:,} like it: {one.health.advice}"
        for status, one in weakest.items()
        if one.health and (status != "healthy" or count[status] == len(archives))
    ]
    return [*lines, ""] * bool(lines)


def flood_lines(result: "RestoreResult") -> list[str]:
    return [
        f"Flood: {flood.reads:,} reads ({flood.reads / result.reads:.1%}) are {flood.description}."
        for flood in result.floods
    ]


def _archive_facts(archive: "ArchiveOutcome", stopped_early: bool) -> Any:
    return facts(_archive_rows(archive, stopped_early))


def _archive_rows(archive: "ArchiveOutcome", stopped_early: bool) -> list[tuple[str, str]]:
    errors = archive.errors
    rates = (
        f"{errors.substitution:.2%} substitutions, {errors.insertion:.2%} insertions, {errors.deletion:.2%} deletions"
    )
    return [
        ("Archive", archive.id + ", the collection's index" * (archive.role == "index")),
        ("Reads", f"{archive.reads:,} (depth {archive.depth:.1f})"),
        *(_fragment_facts(archive.fragments) if archive.fragments else []),
        ("Errors", rates),
        *([("Bad cycles", archive.describe_bad_cycles())] if archive.bad_cycles else []),
        ("Oligos", f"{archive.oligos_found:,} found of {archive.oligos:,}; {archive.oligos_needed:,} are needed"),
        ("Margin", _margin(archive, stopped_early)),
    ]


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


def _files(files: "Sequence[FileOutcome]") -> Any:
    fine = [file for file in files if file.status in ("restored", "verified", "present") and not file.note]
    troubled = [file for file in files if file.note or file.status in ("salvaged", "lost", "blocked")]
    rows: list[tuple[object, ...]] = [
        (file.name, format_size(file.size), f"{file.status}. {file.note}" if file.note else file.status)
        for file in fine[:LISTED_FILES] + troubled
    ]
    if len(fine) > LISTED_FILES:
        rows.append((f"and {len(fine) - LISTED_FILES:,} more", "", "verified"))
    return table(("File", "Size", "Status"), rows)
