"""The archive command."""

from typing import TYPE_CHECKING, Any

import click

from dnarchive.cli.channel_options import channel_options
from dnarchive.cli.collection_options import addition_options, passphrase_if
from dnarchive.cli.common import Terminal, facts, format_size, table, with_terminal
from dnarchive.cli.planning_text import (
    barcode_advice,
    cost_text,
    primers_text,
    read_lengths_text,
    reads_to_order,
    split_text,
)
from dnarchive.cli.pool_options import pool_options
from dnarchive.jobs.settings import PoolSettings
from dnarchive.lab.channel import Channel

if TYPE_CHECKING:
    from dnarchive.jobs.accession import AdditionResult
    from dnarchive.jobs.archive import ArchiveResult

LISTED_ARCHIVES = 8


@click.command("archive")
@click.argument("paths", nargs=-1, required=True, metavar="PATH...")
@click.option("-o", "--output", required=True, metavar="FILE", help="FASTA to write, or - for standard output.")
@addition_options
@click.option("--title", metavar="TEXT", help="What the catalogue and the label call this addition.")
@click.option("--unencrypted", is_flag=True, help="Store files so even if the collection holds them encrypted.")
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
    passphrase: bool,
    **options: Any,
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
      dnarchive archive records/ -o 2027.fasta --catalogue tube.json --split 100kB --title "Records of 2027"
      dnarchive archive letters/ -o pool.fasta --recipient age1... --recipient spare-key.pub
    """
    from dnarchive.jobs.archive import archive

    secret = passphrase_if(passphrase, is_new=True)
    result = archive(paths, output, settings, channel, passphrase=secret, progress=terminal.progress, **options)
    if result.addition and not result.addition.archives:
        return _tell_of_nothing_new(terminal, result, result.addition)
    written = ("Wrote", "standard output" if output == "-" else output)
    lengths = [("Illumina reads", read_lengths_text(one)) for one in result.read_lengths]
    is_asked = settings.budget or settings.price_per_base is not None or settings.vendor != PoolSettings.vendor
    costs = [("Cost", f"{cost_text(result.cost)}. {result.cost.note}")] if result.cost and is_asked else []
    notes = *barcode_advice(result.read_lengths), *result.assumptions, *_notes_on_keys(result)
    if not (addition := result.addition):
        return terminal.result(result, lambda: facts([written, *pool_facts(result), *lengths, *costs]), *notes)
    rows = [written, *_addition_facts(result, addition), *lengths, *costs]
    terminal.result(result, lambda: facts(rows), "", lambda: _archives(addition), "", *notes, *_notes_on(addition))


def _tell_of_nothing_new(terminal: Terminal, result: "ArchiveResult", addition: "AdditionResult") -> None:
    terminal.progress.warn(
        f"Nothing is new or changed, so no pool was written. Files that {addition.catalogue} lists already: "
        f"{addition.unchanged_files:,}."
    )
    terminal.result(result)


def _addition_facts(result: "ArchiveResult", addition: "AdditionResult") -> list[tuple[str, object]]:
    own = {name: value for name, value in pool_facts(result) if name not in ("Archive", "Primers", "Inner code")}
    counts = {"new versions": addition.new_versions, "unchanged, and left out": addition.unchanged_files}
    own["Files"] = "; ".join([f"{own['Files']}", *(f"{name}: {count:,}" for name, count in counts.items() if count)])
    own["Survives"] = f"{own['Survives']} of each archive"
    own["Reads to order"] = f"for all at once, {own['Reads to order']}"
    state = (
        "new: this begins a collection, for a tube of its own"
        if addition.number == 1
        else f"addition {addition.number}"
    )
    return [
        ("Catalogue", f"{addition.catalogue} ({state})" if addition.catalogue else "only in the index"),
        ("Archives", f"{len(addition.archives):,}, and an index; {addition.pairs_left} primer pairs are left"),
        *own.items(),
        *([("Overhead", split_text(addition.cost, result.oligos))] if addition.cost else []),
    ]


def _archives(addition: "AdditionResult") -> Any:
    shown = [*filter(None, [addition.index]), *addition.archives[:LISTED_ARCHIVES]]
    rows: list[tuple[object, ...]] = [
        (one.id, one.pair, one.primers.forward, one.primers.reverse, one.files or "", one.oligos) for one in shown
    ]
    if unlisted := len(addition.archives[LISTED_ARCHIVES:]):
        rows.append(("", "", f"and {unlisted:,} more", "", "", ""))
    return table(("Archive", "Pair", "Forward", "Reverse", "Files", "Oligos"), rows)


def _notes_on(addition: "AdditionResult") -> list[str]:
    lookup = (
        "`dnarchive find` gives a file's primers and reads."
        if addition.catalogue
        else "Without --catalogue, a later pool gets the same primers, and cannot share this tube. To get the "
        "catalogue now, restore this pool's FASTA file."
    )
    return [
        "Each archive has its own primers, which are checked by calculation only. No one pair amplifies the whole "
        f"pool. {lookup}"
    ]


def _notes_on_keys(result: "ArchiveResult") -> list[str]:
    if not result.encryption:
        return []
    key = "the passphrase" if result.encryption == "passphrase" else "a recipient's secret key"
    shown = " The catalogue on disk still shows the names, sizes and hashes."
    return [
        f"The files and their names are encrypted. Without {key} nobody can ever read them, so keep it on paper in "
        f"two places, and try it on this pool with `dnarchive restore` before you order."
        + shown
        * bool(result.addition and result.addition.catalogue)
    ]


def pool_facts(pool: "ArchiveResult") -> list[tuple[str, object]]:
    stored = f", stored in {format_size(pool.stored_bytes)}" if pool.stored_bytes != pool.input_bytes else ""
    parts = f"{pool.data_oligos:,} data, {pool.parity_oligos:,} parity, {pool.descriptor_oligos:,} descriptor"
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
