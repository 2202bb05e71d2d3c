"""The archive command."""

from typing import TYPE_CHECKING

import click

from dnarchive.cli.channel_options import channel_options
from dnarchive.cli.common import Terminal, facts, format_size, with_terminal
from dnarchive.cli.planning_text import barcode_advice, cost_text, primers_text, read_lengths_text, reads_to_order
from dnarchive.cli.pool_options import pool_options
from dnarchive.jobs.settings import PoolSettings
from dnarchive.lab.channel import Channel

if TYPE_CHECKING:
    from dnarchive.jobs.archive import ArchiveResult


@click.command("archive")
@click.argument("paths", nargs=-1, required=True, metavar="PATH...")
@click.option("-o", "--output", required=True, metavar="FILE", help="FASTA to write, or - for standard output.")
@pool_options
@channel_options
@click.option("-f", "--force", is_flag=True, help="Overwrite the output if it exists.")
@with_terminal
def command(
    terminal: Terminal,
    paths: tuple[str, ...],
    output: str,
    settings: PoolSettings,
    channel: Channel | None,
    force: bool,
) -> None:
    """Turn files and folders into a pool of oligos.

    The channel options say what you expect of synthesis and sequencing, and steer the protection.
    With none, the pool and the reads to order suit any commercial synthesis, read by Illumina or nanopore.

    \b
    Examples:
      dnarchive archive photos/ notes.txt -o pool.fasta
      dnarchive archive photos/ -o pool.fasta --synthesis deposition --depth 20
      dnarchive archive photos/ -o pool.fasta --years 50 --storage silica --depth 30
      dnarchive archive photos/ -o pool.fasta --budget 5000 --vendor twist
      dnarchive archive photos/ -o pool.fasta --density 0.8 --avoid EcoRI,BamHI
    """
    from dnarchive.jobs.archive import archive

    result = archive(paths, output, settings, channel, force=force, progress=terminal.progress)
    written = ("Wrote", "standard output" if output == "-" else output)
    lengths = [("Illumina reads", read_lengths_text(one)) for one in result.read_lengths]
    is_asked = settings.budget or settings.price_per_base is not None or settings.vendor != PoolSettings.vendor
    costs = [("Cost", f"{cost_text(result.cost)}. {result.cost.note}")] if result.cost and is_asked else []
    notes = *barcode_advice(result.read_lengths), *result.assumptions
    terminal.result(result, lambda: facts([written, *pool_facts(result), *lengths, *costs]), *notes)


def pool_facts(pool: "ArchiveResult") -> list[tuple[str, object]]:
    stored = f", stored in {format_size(pool.stored_bytes)}" if pool.stored_bytes != pool.input_bytes else ""
    parts = f"{pool.data_oligos:,} data, {pool.parity_oligos:,} parity, {pool.descriptor_oligos} descriptor"
    markers = f"two half-markers every {pool.marker_period} bases ({pool.marker_bits} bits)"
    return [
        ("Archive", pool.id),
        ("Files", f"{pool.files:,} ({format_size(pool.input_bytes)}{stored})"),
        ("Oligos", f"{pool.oligos:,} ({parts})"),
        ("Length", f"{pool.length} nt of payload, {pool.oligo_length} nt with primers"),
        ("Primers", primers_text(pool.primers)),
        ("Density", f"{pool.density:.3f} bits per payload base"),
        ("Inner code", f"{pool.ldpc_checks} LDPC checks, and {markers}"),
        ("Survives", f"the loss of {pool.loss_survived:.1%} of the oligos"),
        ("Reads to order", "; ".join(f"{one.channel}: {reads_to_order(one)}" for one in pool.forecasts)),
    ]
