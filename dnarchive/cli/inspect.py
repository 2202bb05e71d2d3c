"""The inspect command."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import TYPE_CHECKING, Any

import click

from dnarchive.cli.channel_options import channel_options
from dnarchive.cli.collection_options import catalogue_option
from dnarchive.cli.common import (
    Terminal,
    facts,
    format_size,
    jobs_option,
    table,
    typed_command,
    verbose_option,
    with_terminal,
    writes_to_stdout,
)
from dnarchive.cli.planning_text import primers_text
from dnarchive.cli.restore_summary import IN_FULL, exit_status, flood_lines, outcome_summary
from dnarchive.lab.primers import Primers, name_in_table, number_in_table
from dnarchive.system.output import check_not_input, check_outputs

if TYPE_CHECKING:
    from dnarchive.diagnose.outcome import ArchiveOutcome
    from dnarchive.jobs.inspect import InspectResult, SampleResult
    from dnarchive.jobs.proofread import PoolFacts
    from dnarchive.lab.composition import Composition
    from dnarchive.tube.comparison import Comparison

LISTED_FILES = 200  # a longer table is slow to draw, and scrolls the rest away
LISTED_MISSING = 3
FINE = ("verified", "skipped")
LISTED_RUNS = 6  # longer runs are rare, and are counted together


@click.command("inspect")
@click.argument("paths", nargs=-1, required=True, metavar="POOL_OR_READS...")
@click.option(
    "--pool",
    multiple=True,
    metavar="POOL",
    help="Match each read to this design: a FASTA file or an order sheet, of any codec. Repeat it for a refill.",
)
@click.option("--table", metavar="FILE.tsv", help="With --pool, write a row for each oligo.")
@click.option("--report", metavar="FILE.html", help="Write a web page with plots, as a record to file.")
@click.option("--save-channel", metavar="FILE.json", help="Fit your lab's channel to the run, to give as --channel.")
@catalogue_option("Fail if the reads lack an archive that it lists, or if it does not list the pool.")
@channel_options
@jobs_option
@click.option("-f", "--force", is_flag=True, help="Overwrite the outputs if they exist.")
@verbose_option
@with_terminal
def command(terminal: Terminal, paths: tuple[str, ...], report: str | None, verbose: bool, **options: Any) -> None:
    """Tell what a pool, an order sheet or a set of reads holds.

    For a pool or a refill: its files, parameters, GC, runs and secondary structure, and whether every oligo is there,
    letter for letter.
    For reads: the archives, their files, the error rates, the depth, the margin, and whether the tube is due to
    be copied, for each sample too. Several inputs are taken together, and - is standard input. No file is restored.

    With --pool it also finds the missing oligos and what they have in common, and says whether to accept a
    delivery. For that, give the channel options that you gave `plan`.

    Exits 1 if a restore would fail, or if a pool is not whole.

    \b
    Examples:
      dnarchive inspect pool.fasta
      dnarchive inspect twist.csv > list.txt
      dnarchive inspect run_folder/ --json
      dnarchive inspect run_folder/ --pool pool.fasta --table oligos.tsv --report delivery.html
      dnarchive inspect old_run/ --pool old_design.fasta --save-channel lab.json
    """
    from dnarchive.jobs.inspect import inspect

    outputs = [path for path in (report, options["table"], options["save_channel"]) if path is not None]
    check_outputs(outputs, options["force"])
    if report is not None:
        check_not_input(report, [*paths, *options["pool"], options["catalogue"]])
    with terminal.telling_decisions(verbose):
        result = inspect(paths, progress=terminal.progress, **options)
    if report is not None:
        from dnarchive.report.page import write_report

        terminal.progress.stage("Writing the report")
        write_report(result, report, options["force"], command=typed_command())
    saved = [f"Plan for a lab like this one with --channel {options['save_channel']}."] * bool(result.saved_channel)
    if writes_to_stdout(click.get_current_context()):
        terminal.result(result, *_summary(result, LISTED_FILES))
    else:
        terminal.listing(result, _summary(result, LISTED_FILES) + saved, lambda: _summary(result, None) + saved)
    if not _went_well(result) or (options["save_channel"] is not None and not result.saved_channel):
        if terminal.quiet or terminal.json:
            terminal.progress.say(result.message)
        raise SystemExit(exit_status(result.restore) or 1)


def _went_well(result: "InspectResult") -> bool:
    if result.kind == "other" and result.comparison:
        return result.comparison.is_of_the_pool and not result.comparison.archives
    return result.whole is not False and (result.complete or result.kind == "refill")


def _summary(result: "InspectResult", most_files: int | None) -> list[Any]:
    from dnarchive.jobs.inspect import sample_rows

    outcome = result.restore
    parts: list[Any] = []
    are_many = len(outcome.archives) > IN_FULL
    if are_many and result.kind != "refill":
        parts += [partial(_files_of_many, outcome.archives, most_files), ""]
    for archive in outcome.archives if result.kind != "refill" and not are_many else ():
        parts += [partial(_files, archive, most_files), ""]
    if result.kind == "reads":
        unlisted = tuple(replace(archive, files=()) for archive in outcome.archives)
        parts += outcome_summary(replace(outcome, archives=unlisted, message=result.message))
    else:
        if are_many and result.pools:
            parts += [partial(_pools_table, result, most_files), "", partial(facts, _rows_of_many(result.pools)), ""]
        for pool, archive in zip(result.pools * (not are_many), outcome.archives, strict=False):
            parts += [partial(facts, _pool_rows(pool, archive, result.kind == "refill")), ""]
        if sequences := result.sequences:
            lengths = " to ".join(f"{length:,}" for length in sorted({sequences.shortest, sequences.longest}))
            counted = ("Sequences", f"{sequences.sequences:,} of {lengths} nt")
            parts += [partial(facts, [counted, *_composition_rows(sequences)]), ""]
        parts += [*flood_lines(outcome), result.message]
    if found := result.comparison:
        parts += ["", partial(facts, found.facts() + _missing_row(found)), ""]
        for delivery in found.told_deliveries:
            parts += [partial(table, (f"Archive {delivery.archive}", "Plan assumed", "Measured"), delivery.rows()), ""]
        parts += found.paragraphs()
    if result.samples:
        parts += ["", partial(table, *sample_rows(result.samples)), "", *_sample_advice(result.samples)]
    return parts


def _missing_row(found: "Comparison") -> list[tuple[str, str]]:
    more = f" and {found.missing - LISTED_MISSING:,} more; --table lists all" * (found.missing > LISTED_MISSING)
    return [("Missing", ", ".join(found.missing_names[:LISTED_MISSING]) + more)] * bool(found.missing and found.matched)


def _sample_advice(samples: "Sequence[SampleResult]") -> list[str]:
    from dnarchive.jobs.inspect import is_stray

    lines = []
    for sample in (one for one in samples if not is_stray(one, samples)):
        decoded = [sample.message] * (sample.margin is not None or not sample.comparison)
        lines.append(
            " ".join([f"{sample.name}:", *decoded, *([sample.comparison.advice] if sample.comparison else [])])
        )
    return lines


def _files(archive: "ArchiveOutcome", most: int | None) -> Any:
    if not archive.files:
        reason = "holds no files" if archive.complete else "has no readable manifest, so its files are unknown"
        return f"Archive {archive.id} {reason}."
    lost_first = sorted(archive.files, key=lambda file: file.status == "verified")
    rows = [[file.name, format_size(file.size), file.status] for file in lost_first[:most]]
    if unlisted := len(lost_first) - len(rows):
        rows.append([f"and {unlisted:,} more; --json or > FILE lists all", "", ""])
    return table((f"File in archive {archive.id}", "Size", "Status"), rows)


def _files_of_many(archives: "Sequence[ArchiveOutcome]", most: int | None) -> Any:
    files = sorted(
        ((file, one.id) for one in archives for file in one.files), key=lambda two: (two[0].status in FINE, two[0].name)
    )
    rows = [[file.name, format_size(file.size), archive, file.status] for file, archive in files[:most]]
    if unlisted := len(files) - len(rows):
        rows.append([f"and {unlisted:,} more; --json or > FILE lists all", "", "", ""])
    return table(("File", "Size", "Archive", "Status"), rows)


def _pools_table(result: "InspectResult", most: int | None) -> Any:
    """In the order of their primers, which is that of their writing."""
    pools = sorted(result.pools, key=lambda pool: number_in_table(Primers(*pool.primers)) or 0)[:most]
    rows = [
        (
            one.id,
            name_in_table(Primers(*one.primers)),
            *one.primers,
            one.oligos - one.missing_oligos,
            f"{one.loss_survived:.0%}",
        )
        for one in pools
    ]
    return table(("Archive", "Pair", "Forward", "Reverse", "Oligos", "Survives"), rows)


def _rows_of_many(pools: "Sequence[PoolFacts]") -> list[tuple[str, str]]:
    counted = [pool.payloads for pool in pools if pool.payloads]
    lengths = " and ".join(str(length) for length in sorted({pool.oligo_length for pool in pools}))
    rows = [
        ("Archives", f"{len(pools):,}"),
        ("Oligos", f"{sum(pool.oligos - pool.missing_oligos for pool in pools):,} of {lengths} nt, primers included"),
    ]
    if counted:
        least, most = min(one.least_gc for one in counted), max(one.most_gc for one in counted)
        rows += [
            ("GC", f"least {least:.1%}, most {most:.1%}"),
            ("Runs", f"longest {max(one.longest_run for one in counted)}"),
        ]
    return [*rows, *reduce(add, (pool.hazards for pool in pools)).facts(True)]


def _pool_rows(pool: "PoolFacts", archive: "ArchiveOutcome", is_refill: bool) -> list[tuple[str, str]]:
    shape = [
        ("Length", f"{pool.length} nt of payload, {pool.oligo_length} nt with primers"),
        ("Primers", primers_text(pool.primers)),
    ]
    composition = [*_composition_rows(pool.payloads), *pool.hazards.facts(any(pool.primers))] if pool.payloads else []
    if is_refill:
        rows = archive.oligos - pool.missing_oligos
        counts = f"{rows:,} of the archive's {archive.oligos:,}, and {pool.descriptor_oligos} descriptor"
        return [("Refill for", pool.id), ("Oligos", counts), *shape, *composition]
    size = format_size(sum(file.size for file in archive.files))
    stored = archive.stored_bytes
    parts = f"{pool.data_oligos:,} data, {pool.parity_oligos:,} parity, {pool.descriptor_oligos} descriptor"
    return [
        ("Archive", pool.id),
        ("Files", "unknown" if stored is None else f"{len(archive.files):,} ({size}, stored in {format_size(stored)})"),
        ("Oligos", f"{pool.oligos:,} ({parts})"),
        *shape,
        ("Inner code", f"{archive.ldpc_checks} LDPC checks, and two half-markers every {archive.marker_period} bases"),
        ("Density", "unknown" if pool.density is None else f"{pool.density:.3f} bits per payload base"),
        (
            "Survives",
            f"the loss of {pool.loss_survived:.1%} of the oligos{', when whole' if pool.missing_oligos else ''}",
        ),
        *composition,
    ]


def _composition_rows(composition: "Composition") -> list[tuple[str, str]]:
    runs = [f"{count:,} of {length}" for length, count in composition.runs.items() if 1 < length <= LISTED_RUNS]
    if longer := sum(count for length, count in composition.runs.items() if length > LISTED_RUNS):
        runs.append(f"{longer:,} longer")
    return [
        ("GC", f"least {composition.least_gc:.1%}, mean {composition.mean_gc:.1%}, most {composition.most_gc:.1%}"),
        ("Runs", f"longest {composition.longest_run}" + (f" ({', '.join(runs)})" if runs else "")),
    ]
