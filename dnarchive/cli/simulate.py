"""The simulate command."""

from typing import TYPE_CHECKING, Any

import click

from dnarchive.cli.channel_options import channel_options
from dnarchive.cli.common import Terminal, facts, with_terminal
from dnarchive.lab.channel import PAIRED_READ_LENGTH, Channel, make_channel
from dnarchive.lab.primers import parse_primers
from dnarchive.lab.stages import Library

if TYPE_CHECKING:
    from dnarchive.jobs.simulate import SimulateResult


@click.command("simulate")
@click.argument("pool")
@click.option("-o", "--output", required=True, metavar="FILE", help="FASTQ to write. A name in .gz is compressed.")
@channel_options
@click.option("--paired", is_flag=True, help="Write pairs to FILE_R1 and FILE_R2, or interleaved with -o -.")
@click.option(
    "--read-length",
    type=int,
    metavar="NT",
    help=f"Bases in a read.  [default: the whole oligo, or {PAIRED_READ_LENGTH} with --paired]",
)
@click.option("--truncation", type=float, metavar="P", help="Share of the reads that are cut short at either end.")
@click.option("--foreign", type=float, metavar="P", help="Share of all reads that are random, on top of --depth.")
@click.option(
    "--select",
    metavar="FWD,REV",
    help="First pick one archive by PCR with these primers, or a pair's name such as c17. --depth is then its own.",
)
@click.option(
    "--carry-over",
    type=float,
    metavar="P",
    help="With --select, the depth of all other oligos, as a share of --depth.  [default: 0.002]",
)
@click.option(
    "--seed",
    type=int,
    metavar="N",
    help="Give the same number to get the same reads again.  [default: a new one, which is reported]",
)
@click.option(
    "--truth", metavar="FILE", help="Also write each read's oligo and edits, as a table such as truth.tsv.gz."
)
@click.option("-f", "--force", is_flag=True, help="Overwrite the outputs if they exist.")
@with_terminal
def command(
    terminal: Terminal,
    pool: str,
    output: str,
    channel: Channel | None,
    paired: bool,
    seed: int | None,
    select: str | None,
    carry_over: float | None,
    truth: str | None,
    force: bool,
    **settings: Any,
) -> None:
    """Make noisy sequencing reads of POOL, a FASTA file. `-` is standard input or output.

    With no channel, errors are independent: 0.53% substitutions, 0.02% insertions and 0.45% deletions.
    Give any of the three rates, and the other two are 0.

    \b
    Examples:
      dnarchive simulate pool.fasta -o reads.fastq.gz --channel nanopore --depth 5
      dnarchive simulate pool.fasta -o reads.fastq --sub 0.02 --del 0.01 --seed 1
      dnarchive simulate pool.fasta -o reads.fastq --channel illumina --paired
      dnarchive simulate pool.fasta -o reads.fastq --synthesis deposition --copies 5 --library pcr
      dnarchive simulate pool.fasta -o reads.fastq --channel nanopore --breakage 0.01
      dnarchive simulate pool.fasta -o reads.fastq --channel nanopore --select c17
      dnarchive simulate pool.fasta -o reads.fastq --channel nanopore --truth truth.tsv
    """
    from dnarchive.jobs.simulate import simulate

    channel = (channel or make_channel()).changed(paired=paired or None, **settings)
    if carry_over is not None and select is None:
        raise click.UsageError("--carry-over needs --select, the primers of the PCR.")
    pcr: dict[str, Any] = {} if select is None else {"select": parse_primers(select)}
    pcr |= {} if carry_over is None else {"carry_over": carry_over}
    result = simulate(pool, output, channel, seed=seed, truth=truth, force=force, progress=terminal.progress, **pcr)
    terminal.result(result, lambda: facts(_summary(result)))


def _summary(result: "SimulateResult") -> list[tuple[str, object]]:
    channel = result.channel
    rates = dict(zip(("substitutions", "insertions", "deletions"), channel.total_rates, strict=True))
    foreign = f", {result.foreign_reads:,} of them foreign" if result.foreign_reads else ""
    picked = f"{result.selected_oligos or 0:,} oligos; {result.carried_reads:,} reads are carried over from the others"
    return [
        ("Wrote", ", ".join("standard output" if path == "-" else path for path in result.outputs)),
        *([("Truth", "standard output" if result.truth == "-" else result.truth)] if result.truth else []),
        ("Pairs" if channel.paired else "Reads", f"{result.reads:,}{foreign}"),
        ("Oligos", f"{result.oligos:,}, of which {result.unread_oligos:,} have no read"),
        *([("Picked", picked)] if result.selected_oligos else []),
        ("Depth", f"{result.depth:g}"),
        ("Channel", channel.name),
        *([("Synthesis", channel.synthesis.name)] if channel.synthesis else []),
        *([("Storage", f"{channel.storage.years:g} years {channel.storage}")] if channel.storage else []),
        *([("Library", channel.library)] if channel.library else []),
        ("Errors", ", ".join(f"{100 * rate:.3g}% {kind}" for kind, rate in rates.items())),
        *([("Breakage", _breakage(channel))] if channel.total_breakage else []),
        *([("Copies", f"{channel.copies:g} molecules of an oligo, on average")] if channel.copies else []),
        ("Seed", str(result.seed)),
    ]


def _breakage(channel: Channel) -> str:
    breaks = f"{channel.total_breakage:.3g} breaks per base"
    if channel.library in (None, Library.LIGATION):
        return f"{breaks}; fragments of {channel.fragmentation.shortest} nt or more are read"
    return breaks
