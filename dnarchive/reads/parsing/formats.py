"""One file becomes chunks of named reads. Its content decides how: container, then encoding, then format."""

import re
from collections.abc import Iterator
from enum import Enum
from functools import partial

import numpy as np

from dnarchive.reads.faults import MAX_READ_BASES, Faults
from dnarchive.reads.opening import text_encoding
from dnarchive.reads.opening.byte_stream import BLOCK_BYTES, ByteStream
from dnarchive.reads.opening.decompression import codec_of, decompressed, first_text
from dnarchive.reads.parsing import fastq, rows
from dnarchive.reads.parsing.bam import BAM_MAGIC, bam_records
from dnarchive.reads.parsing.fasta import FastaParser
from dnarchive.reads.parsing.records import Records
from dnarchive.reads.parsing.sheets import ZIP_MAGIC, sheet_text

CHUNK_BYTES = 8 << 20  # about 20,000 reads: enough to hide the cost of a call, and little memory
MAX_RECORD_BYTES = 2 * MAX_READ_BASES + (1 << 20)  # bases, qualities, and room for titles and line breaks
MAX_BARREN_BYTES = 1 << 26  # so much text without a read is no hole in a file, but a bomb or something else

_TITLE_AND_LINE = re.compile(r"^ *([@>])[^\n]*+\n\s*+([^@>\n][^\n]*)", re.MULTILINE)
_REMEDIES = (
    ((b"\x8bPOD", b"\x89HDF"), "This is raw signal: basecall it first."),
    ((b"@HD\t", b"@SQ\t", b"CRAM"), "Convert SAM or CRAM with `samtools fastq`."),
)
_USUAL_REMEDY = "Give FASTQ, FASTA, BAM, one read a line or an order sheet, and unpack tar or zip files first."


class Format(Enum):
    FASTQ = fastq.FastqParser
    FASTA = FastaParser
    ROWS = rows.RowParser


def format_of(head: bytes) -> Format | None:
    start = head.decode("latin-1")
    titled = next((found for found in _TITLE_AND_LINE.finditer(start) if _is_sequence(found[2])), None)
    if titled and titled[1] == ">" and not start.startswith("@"):
        return Format.FASTA
    if titled or (start.lstrip().startswith("@") and fastq.RECORD.search(start)):
        return Format.FASTQ
    return Format.ROWS if rows.holds_rows(start) else None


def read_records(data: ByteStream, faults: Faults, chunk_bytes: int, known: Format | None = None) -> Iterator[Records]:
    """The file's reads, in chunks that are never empty. A file in a `known` format is plain text."""
    codec = None if known else codec_of(data)
    if codec and first_text(data, codec, len(BAM_MAGIC)) == BAM_MAGIC:
        yield from bam_records(data, faults, chunk_bytes)
        return
    zipped = not known and data.peek(len(ZIP_MAGIC)) == ZIP_MAGIC
    if zipped:
        blocks = sheet_text(data, faults)
    elif codec:
        blocks = decompressed(data, codec, faults)
    else:
        blocks = iter(partial(data.read, min(BLOCK_BYTES, chunk_bytes)), b"")
    head, blocks = text_encoding.look_ahead(blocks if known else text_encoding.normalised(blocks))
    if head and (found := known or format_of(head)):
        yield from _parsed(found, text_encoding.chunked(blocks, chunk_bytes), faults)
    elif head.strip() or len(head) == text_encoding.HEAD_BYTES or (zipped and not faults.count):
        remedy = next((remedy for magics, remedy in _REMEDIES if head.startswith(magics)), _USUAL_REMEDY)
        raise faults.unusable("it holds no reads in a known format.", remedy)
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


def _parsed(found: Format, chunks: Iterator[tuple[list[bytes], bool]], faults: Faults) -> Iterator[Records]:
    _keep_freed_memory()
    parser = found.value(faults)
    rest, barren, any_read = b"", 0, False
    for blocks, last in chunks:
        place = f"line {parser.line:,} or soon after"
        ending = b"\n" if last and not blocks[-1].endswith(b"\n") else b""
        records, rest = parser.parse(b"".join((rest, *blocks, ending)), last)
        if rest.endswith(b"\0"):  # a failed copy leaves a hole of zeros, which is no long line
            rest = rest.rstrip(b"\0") + b"\0"
        any_read = any_read or len(records) > 0
        if len(rest) > MAX_RECORD_BYTES and any_read and not _starts_a_long_read(rest):
            # Corrupt gzip data can decode to such text, long before its checksum tells.
            faults.warn(f"over {MAX_RECORD_BYTES >> 20} MB of text form no record. They are skipped.", place)
            rest = b""
        if len(rest) > MAX_RECORD_BYTES or np.diff(records.reads.offsets).max(initial=0) > MAX_READ_BASES:
            raise faults.too_long(place)
        barren = 0 if len(records) else barren + sum(map(len, blocks))
        if barren > MAX_BARREN_BYTES:
            faults.warn(f"no read in {MAX_BARREN_BYTES >> 20} MB of text. The rest of the file is skipped.", place)
            return
        if len(records):
            yield records
