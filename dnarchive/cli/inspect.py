"""The inspect command."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from dnarchive.cli.common import Terminal, facts, format_size, table, verbose_option, with_terminal
from dnarchive.cli.restore_summary import exit_status, flood_lines, outcome_summary

if TYPE_CHECKING:
    from dnarchive.diagnose.outcome import ArchiveOutcome
    from dnarchive.jobs.inspect import InspectResult, PoolFacts
    from dnarchive.lab.composition import Composition

LISTED_FILES = 200  # a longer table is slow to draw, and scrolls the rest away
LISTED_RUNS = 6  # longer runs are rare, and are counted together


@click.command("inspect")
@click.argument("paths", nargs=-1, required=True, metavar="POOL_OR_READS...")
@click.option("-j", "--jobs", type=int, metavar="N", help="Cores to use.  [default: all]")
@verbose_option
@with_terminal
def command(terminal: Terminal, paths: tuple[str, ...], jobs: int | None, verbose: bool) -> None:
    """Tell what a pool, an order sheet or a set of reads holds.

    Exits 1 if a restore would fail, or if a pool is not whole.
    For a pool: its files, parameters, GC and runs, and whether every oligo is there, letter for letter.
    For reads: the archives, their files, the error rates, the depth, the margin, and whether the tube is due to
    be copied. Several inputs are taken together, and - is standard input. No file is restored.

    \b
    Examples:
      dnarchive inspect pool.fasta
      dnarchive inspect twist.csv > list.txt
      dnarchive inspect run_folder/ --json
    """
    from dnarchive.jobs.inspect import inspect

    with terminal.telling_decisions(verbose):
        result = inspect(paths, jobs=jobs, progress=terminal.progress)
    terminal.listing(result, _summary(result, LISTED_FILES), partial(_summary, result, None))
    if not result.complete or result.whole is False:
        if terminal.quiet or terminal.json:
            terminal.progress.say(result.message)
        raise SystemExit(exit_status(result.restore) or 1)


def _summary(result: "InspectResult", most_files: int | None) -> list[Any]:
    outcome = result.restore
    parts: list[Any] = []
    for archive in outcome.archives:
        parts += [partial(_files, archive, most_files), ""]
    if result.kind == "reads":
        unlisted = tuple(replace(archive, files=()) for archive in outcome.archives)
        return parts + outcome_summary(replace(outcome, archives=unlisted, message=result.message))
    for pool, archive in zip(result.pools, outcome.archives, strict=True):
        parts += [partial(facts, _pool_rows(pool, archive)), ""]
    if sequences := result.sequences:
        lengths = " to ".join(f"{length:,}" for length in sorted({sequences.shortest, sequences.longest}))
        counted = ("Sequences", f"{sequences.sequences:,} of {lengths} nt")
        parts += [partial(facts, [counted, *_composition_rows(sequences)]), ""]
    return [*parts, *flood_lines(outcome), result.message]


def _files(archive: "ArchiveOutcome", most: int | None) -> Any:
    if not archive.files:
        reason = "holds no files" if archive.complete else "has no readable manifest, so its files are unknown"
        return f"Archive {archive.id} {reason}."
    lost_first = sorted(archive.files, key=lambda file: file.status == "verified")
    rows = [[file.name, format_size(file.size), file.status] for file in lost_first[:most]]
    if unlisted := len(lost_first) - len(rows):
        rows.append([f"and {unlisted:,} more; --json or > FILE lists all", "", ""])
    return table((f"File in archive {archive.id}", "Size", "Status"), rows)


def _pool_rows(pool: "PoolFacts", archive: "ArchiveOutcome") -> list[tuple[str, str]]:
    size = format_size(sum(file.size for file in archive.files))
    stored = archive.stored_bytes
    parts = f"{pool.data_oligos:,} data, {pool.parity_oligos:,} parity, {pool.descriptor_oligos} descriptor"
    return [
        ("Archive", pool.id),
        ("Files", "unknown" if stored is None else f"{len(archive.files):,} ({size}, stored in {format_size(stored)})"),
        ("Oligos", f"{pool.oligos:,} ({parts})"),
        ("Length", f"{pool.length} nt of payload, {pool.oligo_length} nt with primers"),
        ("Primers", ",".join(pool.primers) if any(pool.primers) else "none"),
        ("Inner code", f"{archive.ldpc_checks} LDPC checks, and two half-markers every {archive.marker_period} bases"),
        ("Density", "unknown" if pool.density is None else f"{pool.density:.3f} bits per payload base"),
        (
            "Survives",
            f"the loss of {pool.loss_survived:.1%} of the oligos{', when whole' if pool.missing_oligos else ''}",
        ),
        *(_composition_rows(pool.payloads) if pool.payloads else []),
    ]


def _composition_rows(composition: "Composition") -> list[tuple[str, str]]:
    runs = [f"{count:,} of {length}" for length, count in composition.runs.items() if 1 < length <= LISTED_RUNS]
    if longer := sum(count for length, count in composition.runs.items() if length > LISTED_RUNS):
        runs.append(f"{longer:,} longer")
    return [
        ("GC", f"least {composition.least_gc:.1%}, mean {composition.mean_gc:.1%}, most {composition.most_gc:.1%}"),
        ("Runs", f"longest {composition.longest_run}" + (f" ({', '.join(runs)})" if runs else "")),
    ]
