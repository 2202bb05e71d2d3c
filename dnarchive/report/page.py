"""A restore or an inspection as one HTML page that needs nothing else: the verdict first, and the record last."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path

from dnarchive.diagnose.outcome import DECODERS, ArchiveOutcome, FragmentSummary, RestoreResult
from dnarchive.files.extract import FAILED, FileOutcome
from dnarchive.jobs.inspect import InspectResult, is_stray
from dnarchive.report import charts, tube_sections
from dnarchive.report.record import record
from dnarchive.report.style import STYLE
from dnarchive.system.markup import Html, document, join, table, tag
from dnarchive.system.output import atomic_output

LISTED_FILES = 50  # of the fine files, and of the troubled ones; further ones are folded away
RECORDED_FILES = 20_000  # more fine ones would make too large a page
MOST_BLOCK_METERS = 8  # more blocks share one chart
CHARTED_ARCHIVES = 5
SHOWN_BASES = 24  # of a read of a flood

HEADINGS = {
    "restored": "Restored",
    "too_few_reads": "Not fully restored",
    "no_archive": "No archive found",
    "unreadable": "An archive cannot be read",
    "blocked": "Verified, but not all written",
    "absent": "Archives are absent",
    "locked": "Verified, but not opened",
}


def write_report(
    result: RestoreResult | InspectResult, path: str | Path, force: bool = False, *, command: str | None = None
) -> None:
    """Write one web page on what `restore` or `inspect` gave. Its record holds the inputs' hashes, and `command`.

    It shows no name from an encrypted archive, even if that was opened.
    """
    result = result if isinstance(result, InspectResult) else _without_secrets(result)
    heading, parts = _inspection(result) if isinstance(result, InspectResult) else _restoration(result)
    page = document(f"dnarchive: {heading}", STYLE, *parts, record(result.inputs, command))
    with atomic_output(path, force) as file:
        file.write(page)


def _without_secrets(result: RestoreResult) -> RestoreResult:
    archives = (replace(one, files=(one.encrypted_file,)) if one.encrypted_file else one for one in result.archives)
    return replace(result, archives=tuple(archives), message=result.public_message or result.message)


def _weakest(archives: Sequence[ArchiveOutcome]) -> Sequence[ArchiveOutcome]:
    """Those that get a meter and charts."""
    if len(archives) <= CHARTED_ARCHIVES:
        return archives
    return sorted(archives, key=lambda archive: (archive.complete, archive.margin))[:CHARTED_ARCHIVES]


def _archive_table(archives: Sequence[ArchiveOutcome]) -> Html:
    if len(archives) <= CHARTED_ARCHIVES:
        return Html("")
    rows = [
        (
            one.id + " (index)" * (one.role == "index"),
            f"{one.depth:.1f}",
            f"{one.oligos_found:,} of {one.oligos:,}",
            f"{one.margin:.1%}" if one.margin >= 0 else tag("strong", "none"),
            one.health.status.replace("_", " ") if one.health else "",
        )
        for one in sorted(archives, key=lambda archive: archive.margin)
    ]
    aside = tag("p", f"The weakest come first. Only those {CHARTED_ARCHIVES} have meters and charts.", class_="aside")
    return join(
        [tag("h2", "Archives"), aside, table(("Archive", "Depth", "Oligos found", "Margin", "Health"), rows, "reads")]
    )


def _restoration(result: RestoreResult) -> tuple[str, list[Html]]:
    heading, tone = HEADINGS[result.verdict], "good" if result.complete else "bad"
    shown = _weakest(result.archives)
    header = tag("header", tag("h1", heading), tag("p", result.message), *map(_margin, shown), class_=tone)
    return heading, [header, _archive_table(result.archives), _files(result), _reads(result), *map(_charts, shown)]


def _inspection(result: InspectResult) -> tuple[str, list[Html]]:
    outcome, (heading, tone) = result.restore, _inspection_heading(result)
    is_run = result.kind == "reads"
    advice = join(tag("p", words) for words in result.comparison.paragraphs()) if result.comparison else ""
    shown = _weakest(outcome.archives) if is_run else ()
    margins = map(_margin, shown)
    header = tag("header", tag("h1", heading), advice, tag("p", result.message), *margins, class_=tone)
    parts = [header, tube_sections.samples(result), tube_sections.comparison(result.comparison)]
    parts += (
        [_archive_table(outcome.archives)] * is_run
        + [_files(outcome)] * (result.kind != "refill")
        + [tube_sections.compositions(result)]
    )
    return heading, [*parts, _reads(outcome), *map(_charts, shown)] if is_run else parts


def _inspection_heading(result: InspectResult) -> tuple[str, str]:
    if result.whole is not None:
        return f"The {result.kind} is {'whole' if result.whole else 'not whole'}", "good" if result.whole else "bad"
    if result.kind != "reads":
        return ("Reads against their design", "warn") if result.comparison else (HEADINGS["no_archive"], "bad")
    if not result.complete:
        return "These reads do not restore", "bad"
    if result.samples:
        is_well = all(one.status == "healthy" for one in result.samples if not is_stray(one, result.samples))
        return f"{len(result.samples)} samples, which restore together", "good" if is_well else "warn"
    if result.comparison and result.comparison.decision == "accept":
        return "Accept the delivery", "good"
    if result.comparison and result.comparison.decision == "reject":
        return "These reads restore, but the pool is worse than planned", "bad"
    is_well = all(one.health and one.health.status == "healthy" for one in result.restore.archives)
    return "These reads restore", "good" if is_well and not (
        result.comparison and result.comparison.decision
    ) else "warn"


def _margin(archive: ArchiveOutcome) -> Html:
    found, needed, oligos = archive.oligos_found, archive.oligos_needed, archive.oligos
    lower_bound = archive.complete and archive.margin_is_lower_bound
    if archive.margin < 0:
        figure, meaning = "No margin:", f"archive {archive.id} is short by {-archive.margin:.1%} of its oligos."
    else:
        figure = f"Margin: {'at least ' if lower_bound else ''}{archive.margin:.1%}"
        meaning = f"more of the oligos of archive {archive.id} could be lost."
    counts = f"{found:,} of {oligos:,} oligos found; the line marks the {needed:,} needed."
    caveat = " Decoding stopped once the files verified, so the margin is a lower bound." if lower_bound else ""
    health = tag("p", archive.health.advice, class_=archive.health.status) if archive.health else ""
    meter = charts.meter(counts, [(found, "red" if archive.margin < 0 else "green")], oligos, needed)
    headline = tag("p", tag("b", figure), " ", meaning)
    return tag("div", headline, meter, tag("small", counts, caveat), health, class_="margin")


def _files(result: RestoreResult) -> Html:
    parts = [tag("h2", "Files")] if result.archives else []
    for archive in result.archives:
        parts += [tag("h3", f"Archive {archive.id}")] if len(result.archives) > 1 else []
        parts += _listing(archive)
    return join(parts)


def _listing(archive: ArchiveOutcome) -> Iterator[Html]:
    selected = [file for file in archive.files if file.status != "skipped"]
    troubled = [file for file in selected if file.note or file.status in FAILED]
    fine = [file for file in selected if not file.note and file.status not in FAILED]
    if not archive.files:
        lost = "The manifest is lost, so the files' names are unknown."
        yield tag("p", archive.note or ("The archive holds no files." if archive.complete else lost))
    if selected:
        yield _file_table(troubled[:LISTED_FILES] + fine[:LISTED_FILES])
    if more := troubled[LISTED_FILES:]:
        yield tag("details", tag("summary", tag("strong", f"{len(more):,} more need attention")), _file_table(more))
    if len(fine) > LISTED_FILES:
        words = f"And {len(fine) - LISTED_FILES:,} more, verified by SHA-256."
        if len(fine) > RECORDED_FILES:
            yield tag("p", f"{words} `--json` lists them all.")
        else:
            yield tag("details", tag("summary", words), _file_table(fine[LISTED_FILES:]))
    if skipped := len(archive.files) - len(selected):
        yield tag("p", f"Not selected: {skipped:,} of the {len(archive.files):,} files.")


def _file_table(files: Sequence[FileOutcome]) -> Html:
    rows = (
        (
            join([tag("bdi", file.name), tag("small", tag("code", file.sha256)), tag("small", file.note)]),
            f"{file.size:,}",
            tag("strong", file.status) if file.status in FAILED else file.status,
        )
        for file in files
    )
    return table(("Name and SHA-256", "Bytes", "Status"), rows, "files")


def _reads(result: RestoreResult) -> Html:
    fates = (
        (result.archive_reads, "blue", "Matched to an oligo"),
        (result.undecoded_reads, "amber", "Of an archive, but not decoded"),
        (result.foreign_reads, "grey", "From elsewhere, or damaged past recognition"),
    )
    early = "Reading stopped early, so later reads are not counted."
    return join(
        [
            tag("h2", "Reads"),
            charts.shares(fates, f"Of {result.reads:,} seen", result.reads),
            tag("p", early, class_="aside") if result.stopped_early else "",
            _floods(result) if result.floods else "",
        ]
    )


def _floods(result: RestoreResult) -> Html:
    rows = [
        (
            join([flood.description, tag("small", "Such as ", tag("code", flood.example[:SHOWN_BASES]))]),
            f"{flood.reads:,}",
            f"{flood.reads / result.reads:.1%}",
        )
        for flood in result.floods
    ]
    note = "These are among the reads above. The depth, the error rates and the reads still needed leave them out."
    return join(
        [
            tag("h3", "Floods"),
            table(("Reads that are", "Reads", "Share"), rows, "reads"),
            tag("p", note, class_="aside"),
        ]
    )


def _charts(archive: ArchiveOutcome) -> Html:
    profile = (
        f"Payloads of {archive.length} nt, with two half-markers every {archive.marker_period} bases and "
        f"{archive.ldpc_checks} LDPC checks. {archive.reads:,} reads were matched: depth {archive.depth:.1f}."
    )
    panels = tag("div", _coverage(archive), _errors(archive), class_="panels")
    fragments = _fragments(archive.fragments) if archive.fragments else ""
    heading = tag("h2", f"Archive {archive.id}")
    return tag(
        "section",
        heading,
        tag("p", profile),
        panels,
        _bad_cycles(archive),
        fragments,
        _decoders(archive),
        _parity(archive),
    )


def _bad_cycles(archive: ArchiveOutcome) -> Html:
    if not archive.bad_cycles:
        return Html("")
    rows = [(one.describe_place(), f"{one.error_rate:.0%}") for one in archive.bad_cycles]
    note = tag("p", "They count from 1, in the reads as given. Show them to the facility.", class_="aside")
    return join([tag("h3", "Bad cycles"), table(("Where", "Wrong or N"), rows, "reads"), note])


def _decoders(archive: ArchiveOutcome) -> Html:
    counts = {DECODERS[name]: count for name, count in asdict(archive.decoded_by).items()}
    counts["Not recovered"] = archive.oligos - sum(counts.values())
    rows = [(name, f"{count:,}", f"{count / archive.oligos:.1%}") for name, count in counts.items() if count]
    return join([tag("h3", "Decoders"), table(("First given by", "Oligos", "Share"), rows, "reads")])


def _fragments(fragments: FragmentSummary) -> Html:
    words = f"{fragments.describe_lengths()}. Breaks: {fragments.describe_breaks()}."
    trimmed = f" Trimmed: {trimmed}." if (trimmed := fragments.describe_trimmed()) else ""
    chart = charts.columns({("Matched reads", "blue"): fragments.lengths}, "Payload bases in a read", "Reads")
    return join([tag("h3", "Fragments"), tag("p", words, trimmed, class_="aside"), chart])


def _coverage(archive: ArchiveOutcome) -> Html:
    return tag("div", tag("h3", "Coverage"), charts.coverage(archive.coverage, "Found", "Not found"))


def _errors(archive: ArchiveOutcome) -> Html:
    chart = charts.errors_by_position(vars(archive.errors), archive.errors.by_position, "payload", "decoded reads")
    return tag("div", tag("h3", "Errors by position"), chart)


def _parity(archive: ArchiveOutcome) -> Html:
    blocks = archive.blocks
    repaired = sum(block.repaired for block in blocks)
    rule = (
        f"Reed-Solomon blocks repaired: {repaired:,} of {len(blocks):,}. A missing oligo uses one parity oligo, "
        "and a wrong one two. The line marks all the parity that a block has."
    )
    parts = [tag("h3", "Parity used in each block"), tag("p", rule, class_="aside")]
    if len(blocks) > MOST_BLOCK_METERS:
        shares = [(block.repaired, block.missing / max(block.parity, 1)) for block in blocks]
        series = {
            ("Missing", "blue"): [share if mended else 0 for mended, share in shares],
            ("Missing, and not repaired", "red"): [0 if mended else share for mended, share in shares],
            ("Wrong", "amber"): [2 * block.wrong / max(block.parity, 1) for block in blocks],
        }
        return join([*parts, charts.columns(series, "Block", "Parity used", first=1, percent=True, limit=1.0)])
    widest = max(max(block.parity, block.parity - block.spare) for block in blocks)
    for number, block in enumerate(blocks, 1):
        words = f"Block {number}: {block.missing:,} missing and {block.wrong:,} wrong, against {block.parity:,} parity."
        used = [(block.missing, "blue" if block.repaired else "red"), (2 * block.wrong, "amber")]
        caption = tag("p", words, "" if block.repaired else tag("strong", " Not repaired."))
        parts.append(tag("div", caption, charts.meter(words, used, widest, block.parity), class_="block"))
    return join(parts)
