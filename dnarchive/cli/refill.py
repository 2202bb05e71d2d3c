"""The refill command."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from dnarchive.cli.collection_options import catalogue_option
from dnarchive.cli.common import Terminal, facts, jobs_option, verbose_option, with_terminal
from dnarchive.cli.planning_text import cost_text, primers_text
from dnarchive.cli.pool_options import price_options
from dnarchive.lab.vendors import find_vendor

if TYPE_CHECKING:
    from dnarchive.jobs.refill import RefilledArchive, RefillResult

LISTED_ARCHIVES = 3


@click.command("refill")
@click.argument("reads", nargs=-1, required=True, metavar="READS...")
@click.option("-o", "--output", required=True, metavar="FILE", help="FASTA to write, or - for standard output.")
@click.option(
    "--pool",
    multiple=True,
    metavar="POOL",
    help="The FASTA file or sheet that was ordered. Needed if the reads do not restore. Repeat it for earlier refills.",
)
@click.option("--primers", metavar="FWD,REV|none", help="The pool's, if the reads do not show them rightly.")
@click.option("--avoid", multiple=True, metavar="MOTIF", help="Motifs or enzymes to keep out, besides those it lacks.")
@click.option("--max-run", type=int, metavar="N", help="Longest run of one base.  [default: as in the pool]")
@click.option("--gc", metavar="LOW-HIGH", help="Each payload's GC in percent.  [default: as in the pool]")
@catalogue_option("The collection's catalogue, which gives each archive's primers and constraints.")
@price_options
@jobs_option
@click.option("-f", "--force", is_flag=True, help="Overwrite the output if it exists.")
@verbose_option
@with_terminal
def command(
    terminal: Terminal,
    reads: tuple[str, ...],
    output: str,
    primers: str | None,
    gc: str | None,
    verbose: bool,
    **options: Any,
) -> None:
    """Write the oligos that the tube of READS has lost or nearly lost, to order and mix in.

    Each gets a new sequence, in case the old one was the cause. Exits 1 if the reads are too few to tell which
    are lost. If none is, it writes nothing.

    \b
    Examples:
      dnarchive refill run_folder/ -o refill.fasta
      dnarchive refill run_folder/ -o refill.fasta --pool pool.fasta --vendor idt
      dnarchive order refill.fasta --vendor idt -o refill.xlsx
    """
    from dnarchive.jobs.refill import refill
    from dnarchive.jobs.settings import parse_gc
    from dnarchive.lab.primers import parse_primers

    options |= {"primers": None if primers is None else parse_primers(primers), "gc": gc and parse_gc(gc)}
    with terminal.telling_decisions(verbose):
        result = refill(reads, output, progress=terminal.progress, **options)
    tables = [partial(facts, _rows(result, options["vendor"]))] if result.output else []
    terminal.result(result, *tables, result.message, *result.notes)
    if result.verdict != "written" and (terminal.quiet or terminal.json):
        terminal.progress.say(result.message)
    if result.verdict == "too_few_reads":
        raise SystemExit(1)


def _rows(result: "RefillResult", vendor: str) -> list[tuple[str, str]]:
    cost = "No price is known for this vendor and length. Give --price-per-base."
    if result.cost and result.new_pool_cost:
        cost = f"{cost_text(result.cost)}, against {cost_text(result.new_pool_cost)} for a new pool. {result.cost.note}"
    more = len(result.archives[LISTED_ARCHIVES:])
    return [
        ("Wrote", "standard output" if result.output == "-" else str(result.output)),
        *(row for archive in result.archives[:LISTED_ARCHIVES] for row in _archive_rows(archive)),
        *([("Archives", f"and {more:,} more, for {result.oligos:,} oligos in all; --json lists them")] if more else []),
        (f"Cost at {find_vendor(vendor).title}", cost),
    ]


def _archive_rows(archive: "RefilledArchive") -> list[tuple[str, str]]:
    rows = archive.lost + archive.nearly_lost
    parts = f"{archive.lost:,} lost, {archive.nearly_lost:,} nearly lost, {archive.descriptor_oligos} descriptor"
    kept = "; the others have no other that meets the pool's constraints" * (archive.new_sequences < rows)
    now, after = (
        f"{one:.1%}" if one is not None and one >= 0 else "none" for one in (archive.margin, archive.margin_after)
    )
    return [
        ("Archive", archive.id),
        ("Oligos", f"{archive.oligos:,} ({parts}): {archive.oligos / archive.pool_oligos:.0%} of a new pool"),
        ("Sequences", f"{archive.new_sequences:,} of the {rows:,} are new{kept}"),
        ("Primers", primers_text(archive.primers)),
        ("Margin", f"{now} now, about {after} after the refill, and {archive.margin_when_new:.1%} at most"),
    ]
