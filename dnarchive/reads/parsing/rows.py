"""One sequence a row: bare lines of bases, and order sheets as text or in a workbook.

A sheet's sequence is the cell that holds bases, so its separator, quotes, title rows and column order do not matter.
"""

import csv
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

from dnarchive.errors import DnarchiveError
from dnarchive.reads.faults import Faults
from dnarchive.reads.opening import text_encoding
from dnarchive.reads.parsing.records import SEPARATOR, Records

MIN_CELL_BASES = 40  # longer than the indexes and adapters in a sample sheet, and shorter than any payload
MAX_TITLE_ROWS = 20  # a file whose first sequence comes later is some report that quotes sequences

_BASES = re.compile(r"[ACGTURYSWKMBDHVN.\-]++", re.IGNORECASE | re.ASCII)
_CELL_BORDER = re.compile(r"""[,;\t|"'=]""")
_HEADER = re.compile(r"""(^|[,;\t|"])\s*sequence\s*($|[,;\t|"])""", re.IGNORECASE)
_SEQUENCE_CELL = r"""[ "'=]*(?:sequence(?! ?name)|[ACGTN]{20,}+)[ "']*"""
_BESIDE_SEQUENCE = re.compile(rf"([,;\t|]){_SEQUENCE_CELL}|^{_SEQUENCE_CELL}([,;\t|])", re.IGNORECASE)
_NAME_HEADER = re.compile(r"name|(?<![a-z])id$", re.IGNORECASE)
_SOME_BASES = re.compile("[ACGT]{20}", re.IGNORECASE)
_EMPTY = re.compile(rf"{SEPARATOR}|\s*")
_HEADING = re.compile(r"[\t\r -~]{1,100}")  # in a list of bare reads, if it is not one of them

MAX_SHEET_BYTES = 1 << 29  # unpacked; a full worksheet of a million 350-nt oligos is smaller


def sequence_in(row: str) -> str:
    """The row's sequence, or nothing."""
    if _BASES.fullmatch(bare := row.strip()):
        return bare
    cells = ("".join(cell.replace("\xc2\xa0", " ").split()) for cell in _CELL_BORDER.split(row))
    return max((cell for cell in cells if len(cell) >= MIN_CELL_BASES and _BASES.fullmatch(cell)), key=len, default="")


def cells_of(row: str) -> list[str]:
    """The separator is the one beside the sequence, or beside its header, since a name may hold any other."""
    beside = _BESIDE_SEQUENCE.search(row)
    separator = (beside[1] or beside[2]) if beside else ","
    text = row.replace("\r", "").replace("\0", "")[: csv.field_size_limit() - 1]
    cells = next(csv.reader([text], delimiter=separator))
    return [cell.replace("\xc2\xa0", " ").strip(" \t") for cell in cells]  # other blanks may be bytes of UTF-8


def is_mostly_bases(sequence: str) -> bool:
    return 2 * sum(map(sequence.upper().count, "ACGTUN")) > len(sequence)


def _is_empty(row: str) -> bool:
    return bool(_EMPTY.fullmatch(row)) and not _SOME_BASES.search(row)


def _is_heading(row: str) -> bool:
    return bool(_HEADING.fullmatch(row)) and not (is_mostly_bases(row) or _SOME_BASES.search(row))


def holds_rows(head: str) -> bool:
    """Whether sequences start near the top of `head`, and fill most of its rows from there."""
    found = [is_mostly_bases(sequence_in(row)) for row in head.split("\n") if not _is_empty(row)]
    if not any(found[: MAX_TITLE_ROWS + 1]):
        return False
    return 2 * sum(found) >= len(found) - found.index(True)


class RowParser:
    def __init__(self, faults: Faults) -> None:
        self.line = 1  # the number of the first line not yet parsed
        self._faults = faults
        self._in_body = False  # past the title rows
        self._is_sheet = False  # it has a header or cells, so that every row should hold a sequence
        self._name_column: int | None = None

    def parse(self, chunk: bytes, last: bool) -> tuple[Records, bytes]:
        """The sequences in the whole lines of `chunk`, and the rest, which the next chunk is to start with."""
        *rows, rest = chunk.decode("latin-1").split("\n")
        sequences, names = [], []
        for number, row in enumerate(rows, self.line):
            if not (bare := row.strip()):
                continue
            if (sequence := sequence_in(bare)).strip(".-"):
                sequences.append(sequence)
                names.append("" if sequence == bare else self._name_in(row))
                self._in_body = True
                self._is_sheet = self._is_sheet or sequence != bare
            elif _HEADER.search(row):
                self._in_body = self._is_sheet = True
                named = (column for column, cell in enumerate(cells_of(row)) if _NAME_HEADER.search(cell))
                self._name_column = next(named, None)
            elif _is_empty(row) or (not self._is_sheet and _is_heading(row)):
                continue
            elif (self._in_body or _SOME_BASES.search(row)) and not row.startswith("#"):
                self._faults.warn("this row holds no valid sequence. It is skipped.", f"line {number:,}")
        self.line += len(rows)
        return replace(Records.of_strings(sequences), row_names=names), rest.encode("latin-1")

    def _name_in(self, row: str) -> str:
        """Without a header that tells, it is the first cell that holds something else than the sequence."""
        cells = cells_of(row)
        named = cells[self._name_column :][:1] if self._name_column is not None else cells
        return next((cell for cell in named if cell and len(sequence_in(cell)) < MIN_CELL_BASES), "")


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
        cells = sheet.iter_rows(values_only=True)
        rows = ("\t".join("" if cell is None else str(cell) for cell in row) for row in cells)
        head, blocks = text_encoding.look_ahead((row.replace("\n", " ") + "\n").encode() for row in rows)
        if holds_rows(head.decode("latin-1")):  # other sheets hold notes
            yield from blocks
