"""The order job: a pool is checked against a vendor's limits and written as that vendor's upload sheet."""

import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, dropwhile, islice
from lzma import LZMAError
from pathlib import Path
from typing import cast

from Bio.SeqIO.FastaIO import SimpleFastaParser
from xopen import xopen

from dnarchive.errors import DnarchiveError
from dnarchive.jobs.inspect import inspect
from dnarchive.jobs.proofread import TWINS
from dnarchive.lab.order_sheets import MAX_ROWS, PLAIN_SUFFIXES, agilent_sheet, idt_sheet, plain_sheet, safe_names
from dnarchive.lab.vendors import VENDORS, Cost, Vendor, estimate_cost, find_vendor
from dnarchive.reads.opening.text_encoding import MARKS
from dnarchive.system.leftovers import temporary_folder
from dnarchive.system.notebook import Tabular
from dnarchive.system.output import STDOUT, atomic_output, check_not_input, check_output
from dnarchive.tube.designs import OWN_TITLE

_NOT_A_BASE = re.compile("[^ACGT]")
_REMEDY = "Give the FASTA file that `dnarchive archive` or `refill` wrote."


@dataclass(frozen=True)
class OrderResult(Tabular):
    output: str
    vendor: str
    oligos: int
    shortest: int  # nt, primers included
    longest: int
    bases: int
    pools: int  # more than one where the vendor limits a pool's size
    renamed: int  # oligos whose name in the sheet is not the first word of their title
    cost: Cost | None
    notes: tuple[str, ...]


def order(pool: str | Path, vendor: str, output: str | Path, *, force: bool = False) -> OrderResult:
    """Write the sheet that `vendor` takes: CSV for twist, a workbook for idt, zipped CSV for agilent.

    Any `other` gets a plain sheet, of the kind that `output` ends in: .csv, .xlsx, or .txt for bare sequences.
    """
    firm = find_vendor(vendor)
    if firm not in VENDORS.values() and (suffix := Path(output).suffix.lower()) in PLAIN_SUFFIXES:
        firm = replace(firm, suffix=suffix)
    check_not_input(output, [pool])
    check_output(output, force)
    titles, sequences = _read_pool(str(pool))
    shortest, longest = min(map(len, sequences)), max(map(len, sequences))
    _check_lengths(firm, shortest, longest)
    doubts = _proofread(str(pool), titles, sequences)

    pools = -(-len(sequences) // firm.pool_limit) if firm.pool_limit else 1
    stem = "" if str(output) == STDOUT else "_".join(Path(output).stem.split())
    renamed = 0
    if firm is VENDORS["idt"]:
        sheet = idt_sheet(safe_names([f"{stem}_{part + 1}" for part in range(pools)], "pool"), sequences)
    else:
        names = safe_names(titles, "oligo")
        renamed = sum([name] != title.split()[:1] for name, title in zip(names, titles, strict=True))
        if firm is VENDORS["agilent"]:
            sheet = agilent_sheet(names, sequences, *safe_names([stem], "pool"))
        else:
            sheet = plain_sheet(names, sequences, firm.suffix)
    with atomic_output(output, force) as file:
        file.write(sheet)
    return OrderResult(
        output=str(output),
        vendor=vendor.strip().lower(),
        oligos=len(sequences),
        shortest=shortest,
        longest=longest,
        bases=sum(map(len, sequences)),
        pools=pools,
        renamed=renamed,
        cost=estimate_cost(vendor, len(sequences), longest),
        notes=(*doubts, *_notes(firm, str(output), pools, renamed)),
    )


def _proofread(name: str, titles: list[str], sequences: list[str]) -> list[str]:
    """Refuse a pool that would not restore, and name any lesser fault."""
    with temporary_folder() as folder:
        copy = Path(folder, "pool.fasta")
        own = (title if OWN_TITLE.fullmatch(title) else "" for title in map(str.strip, titles))
        copy.write_text("".join(f">{title}\n{bases}\n" for title, bases in zip(own, sequences, strict=True)))
        found = inspect(copy)
    if not found.restore.archives:
        return ["No dnarchive archive is in these oligos, so they were not verified."]
    if any(archive.has_twin for archive in found.restore.archives):
        raise DnarchiveError(f"{name} is not safe to order. {TWINS}")
    if found.kind == "refill":
        if not found.whole:
            raise DnarchiveError(f"{name} is not safe to order. {found.message}")
        return [found.message]
    if not found.complete:
        raise DnarchiveError(f"{name} would not restore, so it is not worth ordering. {found.message} {_REMEDY}")
    return [] if found.whole else [found.message]


def _read_pool(path: str) -> tuple[list[str], list[str]]:
    """Titles and sequences. Unlike reads, a pool to be ordered is refused for any fault, never mended."""
    shown = "Standard input" if path == STDOUT else path
    try:
        with xopen(path, "rb", threads=0) as stored:
            file = io.BufferedReader(cast(io.RawIOBase, stored))
            # PowerShell's `>` writes UTF-16.
            encoding = next((name for mark, name in MARKS if file.peek().startswith(mark)), "utf-8")
            lines = dropwhile(str.isspace, io.TextIOWrapper(file, encoding, errors="replace"))
            if not (first := next(lines, "")).startswith(">"):
                raise DnarchiveError(f"{shown} is not a FASTA file. {_REMEDY}")
            records = list(islice(SimpleFastaParser(chain([first], lines)), MAX_ROWS + 1))
    except (OSError, EOFError, LZMAError, zlib.error) as error:
        raise DnarchiveError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. {_REMEDY}") from None
    if len(records) > MAX_ROWS:
        raise DnarchiveError(f"A sheet holds at most {MAX_ROWS:,} oligos. Split the pool, and order each part.")
    sequences = [bases.upper() for _, bases in records]
    for number, sequence in enumerate(sequences, 1):
        if wrong := _NOT_A_BASE.search(sequence):
            raise DnarchiveError(f"Oligo {number:,} holds {wrong[0]!r}, which is not A, C, G or T. {_REMEDY}")
        if not sequence:
            raise DnarchiveError(f"Oligo {number:,} has no bases: the file may be cut short. {_REMEDY}")
    return [title for title, _ in records], sequences


def _check_lengths(firm: Vendor, shortest: int, longest: int) -> None:
    if firm.shortest <= shortest and longest <= firm.longest:
        return
    found, change = (longest, "shorter") if longest > firm.longest else (shortest, "longer")
    by = longest - firm.longest if longest > firm.longest else firm.shortest - shortest
    others = [name for name, other in VENDORS.items() if other.shortest <= shortest and longest <= other.longest]
    raise DnarchiveError(
        f"{firm.title} makes oligos of {firm.shortest} to {firm.longest} nt, but this pool has some of {found:,} nt, "
        f"primers included. Archive again with a --length {by:,} nt {change}"
        + (f", or order from {' or '.join(others)}." if others else ".")
    )


def _notes(firm: Vendor, output: str, pools: int, renamed: int) -> Iterator[str]:
    if pools > 1:
        yield f"{firm.title} takes {firm.pool_limit:,} oligos a pool, so there are {pools}. Order and mix them all."
    if renamed:
        yield f"Names changed, so that each is distinct and stays text in a spreadsheet: {renamed:,}."
    if output != STDOUT and not output.lower().endswith(firm.suffix):
        yield f"The sheet is a {firm.suffix} file. Give it a name that ends so before you upload it."
    if firm not in VENDORS.values():
        yield "This is a plain sheet. We know nothing of this vendor's form, lengths or pool sizes, so check them."
    if firm.second_hand:
        yield f"What we know of the limits of {firm.title} is second-hand. Check them before you order."
