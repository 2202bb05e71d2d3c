"""The bytes of one file become chunks of named reads. Their content decides the encoding and the format."""

import re
from collections.abc import Iterator
from enum import Enum

import numpy as np

from dnarchive.reads.faults import MAX_READ_BASES, BarrenStretch, Faults
from dnarchive.reads.opening import text_encoding
from dnarchive.reads.parsing import bam, cram, fastq, rows, sam, traces
from dnarchive.reads.parsing.fasta import FastaParser
from dnarchive.reads.parsing.other_formats import named_format, refuse_other_formats, unknown_format
from dnarchive.reads.parsing.records import Records

CHUNK_BYTES = 8 << 20  # about 20,000 reads: enough to hide the cost of a call, and little memory
MAX_RECORD_BYTES = 2 * MAX_READ_BASES + (1 << 20)  # bases, qualities, and room for titles and line breaks

_TITLE_AND_LINE = re.compile(r"^ *([@>])[^\n]*+\n\s*+([^@>\n][^\n]*)", re.MULTILINE)


class Format(Enum):
    FASTQ = fastq.FastqParser
    FASTA = FastaParser
    SAM = sam.SamParser
    ROWS = rows.RowParser


def format_of(head: bytes) -> Format | None:
    start = head.decode("latin-1")
    if sam.is_sam(start):
        return Format.SAM
    titled = next((found for found in _TITLE_AND_LINE.finditer(start) if _is_sequence(found[2])), None)
    if titled and titled[1] == ">" and not start.startswith("@"):
        return Format.FASTA
    if titled and "\n+" not in start and start.count("\n@") > 1 and rows.holds_rows(start):
        return Format.ROWS  # under headings
    if titled or (start.lstrip().startswith("@") and fastq.RECORD.search(start)):
        return Format.FASTQ
    return Format.ROWS if rows.holds_rows(start) else None


def read_records(blocks: Iterator[bytes], faults: Faults, chunk_bytes: int) -> Iterator[Records]:
    """The reads in a file's uncompressed bytes, in chunks that are never empty."""
    head, blocks = text_encoding.look_ahead(blocks)
    refuse_other_formats(head, faults)
    # Damage at the start of a compressed file may have taken BAM's magic bytes.
    if head.startswith(bam.BAM_MAGIC) or (faults.count and bam.holds_records(head)):
        yield from bam.bam_records(blocks, faults, chunk_bytes)
        return
    if head.startswith(cram.CRAM_MAGICS):
        yield from parse_text(Format.SAM, cram.sam_text(blocks, faults), faults, chunk_bytes)
        return
    if kind := traces.trace_format(head):
        yield from traces.trace_records(kind, blocks, faults)
        return
    head, blocks = text_encoding.look_ahead(text_encoding.normalised(blocks))
    if head and (found := format_of(head)):
        yield from parse_text(found, blocks, faults, chunk_bytes)
    elif head.strip() or len(head) == text_encoding.HEAD_BYTES or named_format(faults):
        raise unknown_format(faults)
    elif not faults.count:
        faults.warn("the file is empty.")


def _is_sequence(line: str) -> bool:
    return rows.is_mostly_bases(line) and "".join(line.split()).replace(".", "").replace("-", "").isalpha()


def _starts_a_long_read(unparsed: bytes) -> bool:
    return _is_sequence(unparsed[MAX_READ_BASES - text_encoding.HEAD_BYTES : MAX_READ_BASES].decode("latin-1"))


def _keep_freed_memory() -> None:
    """glibc keeps up to twice the largest block ever freed, if that is under 32 MB, and hands back the rest.

    Freeing one such block, never touched, saves mapping each chunk's buffers anew, which is half the cost of reading.
    """
    np.empty(30 << 20, np.uint8)


def parse_text(found: Format, text: Iterator[bytes], faults: Faults, chunk_bytes: int) -> Iterator[Records]:
    _keep_freed_memory()
    parser = found.value(faults)
    rest, barren, any_read = b"", BarrenStretch(), False
    waiting: list[Records] = []  # empty reads only matter beside others, as the mates of another file's
    for blocks, last in text_encoding.chunked(text, chunk_bytes):
        place = f"line {parser.line:,} or soon after"
        ending = b"\n" if last and blocks and not blocks[-1].endswith(b"\n") else b""
        records, rest = parser.parse(b"".join((rest, *blocks, ending)), last)
        if rest.endswith(b"\0"):  # a failed copy leaves a hole of zeros, which is no long line
            rest = rest.rstrip(b"\0") + b"\0"
        has_bases = len(records.reads.symbols) > 0
        any_read = any_read or has_bases
        if len(rest) > MAX_RECORD_BYTES and any_read and not _starts_a_long_read(rest):
            # Corrupt gzip data can decode to such text, long before its checksum tells.
            faults.lose(f"over {MAX_RECORD_BYTES >> 20} MB of text form no record. They are skipped.", place)
            rest = b""
        if len(rest) > MAX_RECORD_BYTES or np.diff(records.reads.offsets).max(initial=0) > MAX_READ_BASES:
            raise faults.too_long(place)
        if barren.is_too_long(blocks, has_bases):
            faults.give_up(place)
            return
        waiting += [records] if len(records) else []
        if has_bases or (last and any_read):
            yield from waiting
            waiting = []
