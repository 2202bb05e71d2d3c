"""Order sheets in a zip container, a workbook or zipped CSV, as rows of text."""

import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

from dnarchive.reads.faults import Faults, UnusableFile
from dnarchive.reads.opening import text_encoding
from dnarchive.reads.opening.byte_stream import ByteStream
from dnarchive.reads.parsing.rows import holds_rows

ZIP_MAGIC = b"PK\x03\x04"
MAX_SHEET_BYTES = 1 << 29  # unpacked; a full worksheet of a million 350-nt oligos is smaller
BLOCK_BYTES = 1 << 18


def sheet_text(data: ByteStream, faults: Faults) -> Iterator[bytes]:
    with _seekable(data, faults) as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_SHEET_BYTES:
                    raise _too_large(faults)
                if "xl/workbook.xml" in archive.namelist():
                    yield from _workbook_rows(file)
                else:
                    yield from _zipped_rows(archive)
        except UnusableFile:
            raise
        except Exception as error:  # zipfile, zlib, the XML parser and openpyxl share no error class
            faults.warn(f"the zip file or workbook is damaged ({error}). What can be read is used.")
        data.count_to(file.seek(0, 2))


def _too_large(faults: Faults) -> UnusableFile:
    return faults.unusable(f"this zip file is over the limit of {MAX_SHEET_BYTES >> 20} MB for a sheet.", "Unpack it.")


@contextmanager
def _seekable(data: ByteStream, faults: Faults) -> Iterator[IO[bytes]]:
    """A zip file's directory is at its end, so a stream goes to a temporary file first."""
    if data.seekable:
        yield data.file
        return
    with tempfile.TemporaryFile() as copy:
        while block := data.read(BLOCK_BYTES):
            if data.position > MAX_SHEET_BYTES:
                raise _too_large(faults)
            copy.write(block)
        yield copy


def _workbook_rows(file: IO[bytes]) -> Iterator[bytes]:
    import openpyxl

    for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # some writers state them wrongly
        rows = ("\t".join(cell for cell in row if isinstance(cell, str)) for row in sheet.iter_rows(values_only=True))
        yield from _if_sequences((row.replace("\n", " ") + "\n").encode() for row in rows)


def _zipped_rows(archive: zipfile.ZipFile) -> Iterator[bytes]:
    for member in archive.infolist():
        with archive.open(member) as file:
            yield from _if_sequences(text_encoding.normalised(iter(partial(file.read, BLOCK_BYTES), b"")))


def _if_sequences(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Leaves out the notes that may come with a sheet, and zipped FASTQ or FASTA, which would lose its names."""
    head, blocks = text_encoding.look_ahead(blocks)
    if not head.startswith((b"@", b">")) and holds_rows(head.decode("latin-1")):
        yield from blocks
        yield b"\n"
