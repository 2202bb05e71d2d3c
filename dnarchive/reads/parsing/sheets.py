"""An order sheet in a workbook, as rows of text."""

import zipfile
from collections.abc import Iterator
from typing import IO

from dnarchive.errors import DnarchiveError
from dnarchive.reads.faults import Faults
from dnarchive.reads.opening import text_encoding
from dnarchive.reads.parsing.rows import holds_rows

MAX_SHEET_BYTES = 1 << 29  # unpacked; a full worksheet of a million 350-nt oligos is smaller


def sheet_text(file: IO[bytes], faults: Faults) -> Iterator[bytes]:
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_SHEET_BYTES:
                cause = f"this workbook is over the limit of {MAX_SHEET_BYTES >> 20} MB for a sheet."
                raise faults.unusable(cause, "Save it as CSV.")
        yield from _workbook_rows(file)
    except DnarchiveError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl share no error class
        faults.lose(f"the workbook is damaged ({error}). What can be read is used.")


def _workbook_rows(file: IO[bytes]) -> Iterator[bytes]:
    import openpyxl

    for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # some writers state them wrongly
        rows = ("\t".join(cell for cell in row if isinstance(cell, str)) for row in sheet.iter_rows(values_only=True))
        head, blocks = text_encoding.look_ahead((row.replace("\n", " ") + "\n").encode() for row in rows)
        if holds_rows(head.decode("latin-1")):  # other sheets hold notes
            yield from blocks
